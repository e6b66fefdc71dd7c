//! Freeing the memory of big strings that were written while something else held their bytes.
//!
//! Such a string holds those parts twice until its [patches are merged](Chunked::merge_patch), which
//! changes nothing that can be read.

use std::collections::BTreeSet;
use std::ops::Bound;

use super::{Database, Entry, Keyspace};
use crate::value::string::Chunked;
use crate::value::table::Place;
use crate::value::{Str, StrRef, Value, ValueRef};

/// How many keys of a database to look at in one go. Some stay as they are for good.
const MAX_VISITS: usize = 64;

/// The keys of a database whose strings may have patches.
#[derive(Default)]
pub(super) struct Patched {
    keys: BTreeSet<Vec<u8>>,
    last_visited: Vec<u8>,
}

impl Patched {
    fn visit_next(&mut self) -> Option<Vec<u8>> {
        let later = (Bound::Excluded(&self.last_visited[..]), Bound::Unbounded);
        let key = self.keys.range::<[u8], _>(later).next().or(self.keys.first())?;
        self.last_visited.clone_from(key);
        Some(key.clone())
    }
}

impl Keyspace {
    /// Merges up to `limit` patches.
    pub fn merge_patches(&mut self, mut limit: usize) {
        // A copy would add to what a snapshot holds, and is not needed once that has let go.
        let may_copy = self.snapshot.is_none();
        self.patched_databases.retain(|&number| {
            let database = &mut self.databases[number];
            for _ in 0..database.patched.keys.len().min(MAX_VISITS) {
                let Some(key) = database.patched.visit_next().filter(|_| limit > 0) else { break };
                visit(database, &key, |string| {
                    while limit > 0 && string.merge_patch(may_copy) {
                        limit -= 1;
                    }
                });
            }
            !database.patched.keys.is_empty()
        });
    }

    /// Remembers an entry of the selected database, if its string has patches.
    pub(super) fn note_patches(&mut self, place: Place) {
        let database = &mut self.databases[self.selected];
        let entry = database.table().at(place);
        if is_patched(entry) && !database.patched.keys.contains(entry.key()) {
            let key = entry.key().to_vec();
            database.patched.keys.insert(key);
            self.patched_databases.insert(self.selected);
        }
    }
}

fn visit(database: &mut Database, key: &[u8], merge: impl FnOnce(&mut Chunked)) {
    let table = database.table();
    let place = table.find(table.hash(key), key).filter(|&place| is_patched(table.at(place)));
    match place {
        None => _ = database.patched.keys.remove(key),
        Some(place) if table.at(place).holds_value_alone() => database.update(place, |entry| {
            entry.edit(|value| {
                if let Value::String(Str::Chunked(string)) = value {
                    merge(string);
                }
                (false, ())
            });
        }),
        Some(_) => {}
    }
}

#[inline]
fn is_patched(entry: &Entry) -> bool {
    entry.is_shared()
        && matches!(entry.value(), ValueRef::String(StrRef::Chunked(it)) if it.is_patched())
}
