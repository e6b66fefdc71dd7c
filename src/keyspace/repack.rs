//! Moving entries and values to new allocations, so that sparsely used pages empty.
//!
//! Nothing here is a change. An entry keeps its snapshot mark, and whatever a snapshot or a copy
//! also holds stays where it is.

use super::pending::Location;
use super::{Database, Entry, Keyspace};
use crate::value::table::Element;
use crate::value::{IsSparse, MAX_SLAB_BYTES};

/// One pass over all the databases.
#[derive(Debug)]
pub struct Sweep {
    /// Counts each database twice: its keys, and then its stale values.
    table: usize,
    /// Absent once the table's last segment is done.
    cursor: Option<u64>,
    /// The keys of the last segment whose values are outside their entries.
    keys: Vec<Vec<u8>>,
    /// How far the last of those values has got.
    value_cursor: u64,
}

impl Default for Sweep {
    fn default() -> Self {
        Self { table: 0, cursor: Some(0), keys: Vec::new(), value_cursor: 0 }
    }
}

impl Keyspace {
    /// Does one segment of a table or one part of a value, and returns false once all is done.
    pub fn repack(&mut self, sweep: &mut Sweep, is_sparse: IsSparse<'_>) -> bool {
        if sweep.keys.is_empty() && sweep.cursor.is_none() {
            (sweep.table, sweep.cursor) = (sweep.table + 1, Some(0));
        }
        if sweep.table / 2 >= self.databases.len() {
            return false;
        }
        let database = &mut self.databases[sweep.table / 2];
        let database = if sweep.table.is_multiple_of(2) {
            Some(database)
        } else {
            database.stale.as_deref_mut()
        };
        let Some(database) = database else {
            (sweep.cursor, sweep.keys, sweep.value_cursor) = Default::default();
            return true;
        };
        let Some(key) = sweep.keys.last() else {
            self.stats.repacked_keys += repack_segment(database, sweep, is_sparse);
            return true;
        };
        // Moving what a snapshot has yet to write would leave it the old copy.
        let location = Location { database: sweep.table / 2, key };
        let is_pending =
            self.snapshot.as_ref().is_some_and(|it| it.pending.find(location).is_some());
        let (editor, cursor) = (&mut self.editor, sweep.value_cursor);
        let place = database.table().find(database.table().hash(key), key).filter(|_| !is_pending);
        let place = place.filter(|&place| database.table().at(place).holds_value_alone());
        sweep.value_cursor = place.map_or(0, |place| {
            database.update(place, |entry| {
                // An edit clones a value that has another holder, and the clone is what stays.
                let is_small = cursor == 0 && entry.value().estimated_bytes() <= MAX_SLAB_BYTES;
                let old = entry.share().filter(|_| is_small);
                entry.edit(|value| {
                    drop(old);
                    (false, value.repack(cursor, is_sparse, editor))
                })
            })
        });
        if sweep.value_cursor == 0 {
            sweep.keys.pop();
        }
        self.editor.take_tally();
        true
    }
}

/// Returns how many entries it moved.
fn repack_segment(database: &mut Database, sweep: &mut Sweep, is_sparse: IsSparse<'_>) -> u64 {
    let (places, next) = database.renew_segment(sweep.cursor.unwrap_or(0));
    sweep.cursor = (next != 0).then_some(next);
    let mut moved = 0;
    for place in places {
        let entry = database.table().at(place);
        if entry.is_shared() {
            sweep.keys.push(entry.key().to_vec());
        }
        if is_sparse(entry.block()) {
            database.update(place, Entry::relocate);
            moved += 1;
        }
    }
    moved
}
