//! Snapshots without fork.
//!
//! The cut flips the keyspace's epoch, so that every entry's mark differs from it at once. An
//! entry is then given to the writer exactly once, and marked as it goes: either the walk comes
//! to it, or the door hands it over just before changing it. Entries made later are born marked.

use std::collections::VecDeque;
use std::mem;

use perdura_storage_format::rdb::{DatabaseSize, Usage};

use super::database::Walk;
use super::pending::{EarlyPart, Location, PendingValues, Written};
use super::{Batch, Database, Entry, Keyspace, PendingId, SavedKey};
use crate::value::Tally;
use crate::value::codec::Input;
use crate::value::table::Place;

/// How many entries the walk looks at each time that it has the lock.
const WALK_SLICE: usize = 384;
const SPARE_BATCHES: usize = 4;
const PREFETCH_DISTANCE: usize = 12;
/// An allowance for the buffers in which the writer encodes and compresses.
const WRITER_BUFFER_BYTES: usize = 3 << 20;

/// What a snapshot's header needs to know of the data at the cut.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CutSummary {
    /// Those that have keys.
    pub databases: Vec<DatabaseSize>,
    pub has_field_deadlines: bool,
}

/// The keys at the cut, and how many of them the writer has been given.
#[derive(Clone, Copy, Debug, Default)]
pub struct SnapshotProgress {
    pub keys: usize,
    pub taken_keys: usize,
}

/// What is about to happen to an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Edited,
    /// Taken out, for its value to be put under another key.
    Moved,
    Dropped,
}

/// A snapshot in progress.
#[derive(Default)]
pub(super) struct Snapshot {
    handed: VecDeque<Batch>,
    /// Empty batches that the writer has given back, for their memory.
    spare: Vec<Batch>,
    /// Databases that were flushed before the walk had finished them.
    flushed: Vec<Database>,
    /// An estimate of their size, without what is charged to pending values.
    flushed_bytes: usize,
    /// The size of the batches that the door has filled, until they are written.
    batch_bytes: usize,
    pub pending: PendingValues,
    progress: SnapshotProgress,
    /// The save failed. The walk goes on marking, since the next cut needs every mark to be alike.
    is_abandoned: bool,
}

impl Snapshot {
    /// What the snapshot takes that is no key's, and that no flushed database answers for.
    #[inline]
    pub(super) fn uncounted_bytes(&self) -> usize {
        self.batch_bytes + self.pending.total().bytes + WRITER_BUFFER_BYTES
    }
}

impl Keyspace {
    /// What a snapshot would take, for a tool that has the keyspace to itself.
    pub fn all_entries(&self) -> impl Iterator<Item = (SavedKey<&[u8]>, &Entry)> {
        self.databases.iter().enumerate().flat_map(move |(database, it)| {
            it.table().iter().map(move |entry| {
                let usage = self.access_rules.usage(self.moment.now_ms, entry.access());
                (SavedKey { database, key: entry.key(), deadline: entry.deadline(), usage }, entry)
            })
        })
    }

    /// Fixes the instant that a snapshot will show. No snapshot is running.
    pub fn begin_snapshot(&mut self) -> CutSummary {
        assert!(self.snapshot.is_none(), "snapshots do not overlap");
        let keys = self.databases.totals().keys;
        let progress = SnapshotProgress { keys, taken_keys: 0 };
        self.snapshot = Some(Snapshot { progress, ..Snapshot::default() });
        self.epoch = !self.epoch;
        let mut summary = CutSummary { databases: Vec::new(), has_field_deadlines: false };
        for number in 0..self.databases.len() {
            if self.databases[number].len() > 0 {
                let database = &mut self.databases[number];
                let census = database.census();
                database.walk = Some(Walk { number, cursor: 0 });
                summary.databases.push(DatabaseSize {
                    database: number as u32,
                    keys: database.len() as u64,
                    deadlines: census.keys_with_deadline as u64,
                });
                summary.has_field_deadlines |= census.hashes_with_field_deadlines > 0;
            }
        }
        summary
    }

    /// Fills `batch` with more keys, for a writer that has saved all that it was given. Returns
    /// false instead when there are none left, which ends the snapshot.
    pub fn next_snapshot_batch(&mut self, batch: &mut Batch) -> bool {
        if self.snapshot.is_none() {
            return false;
        }
        if self.take_handed_batch(batch) && batch.is_full() {
            return true;
        }
        let snapshot = self.snapshot.as_mut().expect("checked above");
        let flushed = snapshot.flushed.iter_mut().map(|database| (None, database));
        let next = self.databases.totals().next_to_walk;
        let mut databases = flushed.chain(next.map(|number| (next, &mut self.databases[number])));
        let Some((index, database)) = databases.find(|(_, it)| it.walk.is_some()) else {
            let is_last = batch.charged_bytes == 0 && snapshot.handed.is_empty();
            if is_last {
                self.snapshot = None;
                self.uncounted.note_release();
            }
            return !is_last;
        };
        let usage = |entry: &Entry| self.access_rules.usage(self.moment.now_ms, entry.access());
        let (handed_keys, handed_shared) = (batch.len(), batch.shared.len());
        walk(database, self.epoch, (!snapshot.is_abandoned).then_some(batch), usage);
        snapshot.progress.taken_keys += batch.len() - handed_keys;
        for finished in snapshot.flushed.extract_if(.., |database| database.walk.is_none()) {
            self.garbage.push(Box::new((finished, self.flush_token.clone())));
        }
        for record in &mut batch.shared[handed_shared..] {
            match index {
                _ if record.source.small_value().is_some() => {}
                Some(database) => snapshot.pending.add(record, database),
                None => {
                    let bytes = snapshot.pending.add_flushed(record);
                    snapshot.flushed_bytes = snapshot.flushed_bytes.saturating_sub(bytes);
                }
            }
        }
        if snapshot.flushed.is_empty() {
            snapshot.flushed_bytes = 0;
        }
        true
    }

    /// Replaces the empty `batch` with the oldest keys that the door has handed over, if any.
    pub fn take_handed_batch(&mut self, batch: &mut Batch) -> bool {
        let Some(snapshot) = &mut self.snapshot else { return false };
        let Some(handed) = snapshot.handed.pop_front() else { return false };
        snapshot.progress.taken_keys += handed.len();
        let empty = mem::replace(batch, handed);
        if snapshot.spare.len() < SPARE_BATCHES {
            snapshot.spare.push(empty);
        }
        true
    }

    /// More of a value that is read in place, for a writer that has saved all of it that it was given.
    pub fn next_input(&mut self, id: PendingId) -> Input {
        let snapshot = self.snapshot.as_mut().expect("a value is pending");
        snapshot.pending.next_input(id, |it| self.databases[it.database].table().get(it.key))
    }

    /// See [`PendingValues::take_early_parts`].
    pub fn take_early_parts(&mut self, is_waiting: impl Fn(PendingId) -> bool) -> Vec<EarlyPart> {
        self.snapshot.as_mut().map(|it| it.pending.take_early_parts(is_waiting)).unwrap_or_default()
    }

    /// Notes what the writer has written, and so freed.
    pub fn note_snapshot_progress(
        &mut self,
        batch_bytes: usize,
        written: impl Iterator<Item = Written>,
    ) {
        if let Some(snapshot) = self.snapshot.as_mut().filter(|snapshot| !snapshot.is_abandoned) {
            snapshot.batch_bytes -= batch_bytes;
            written.for_each(|it| snapshot.pending.note_written(it));
            self.uncounted.note_release();
        }
    }

    /// Stops collecting keys. The writer still asks for batches, now empty, until there are none.
    pub fn abandon_snapshot(&mut self) {
        if let Some(snapshot) = &mut self.snapshot {
            let abandoned = Snapshot { is_abandoned: true, ..Snapshot::default() };
            let uncounted = self.uncounted.add(snapshot.uncounted_bytes());
            self.garbage.push(Box::new((mem::replace(snapshot, abandoned), uncounted)));
        }
    }

    /// The memory that the running snapshot holds on its own, without the writer's buffers.
    pub fn snapshot_held_bytes(&self) -> usize {
        let held = |it: &Snapshot| it.batch_bytes + it.pending.total().bytes + it.flushed_bytes;
        self.snapshot.as_ref().map_or(0, held)
    }

    /// How much of that counts against the budget.
    #[inline]
    pub fn snapshot_counted_bytes(&self) -> usize {
        self.snapshot.as_ref().map_or(0, |it| it.batch_bytes + it.pending.total().counted_bytes())
    }

    pub fn snapshot_progress(&self) -> SnapshotProgress {
        self.snapshot.as_ref().map(|snapshot| snapshot.progress).unwrap_or_default()
    }

    /// Whether writes must wait for the snapshot to catch up.
    #[inline]
    pub fn is_over_snapshot_budget(&self) -> bool {
        self.snapshot_counted_bytes() > self.snapshot_budget_bytes
    }

    /// Comes before an entry of the selected database changes. Hands it to the snapshot, unless
    /// that has had it already, and returns the id of a pending value that is to be edited.
    #[inline]
    pub(super) fn preserve(&mut self, place: Place, fate: Fate) -> Option<PendingId> {
        self.snapshot.as_ref()?;
        if self.entry_at(place).mark() != self.epoch {
            self.hand_over(place);
        }
        self.entry_at(place).is_shared().then(|| self.tell_pending(place, fate))?
    }

    /// Gives the editor the undo list of a pending value, if it has one.
    #[inline]
    pub(super) fn begin_pending_edit(&mut self, id: Option<PendingId>) {
        if let Some((id, snapshot)) = id.zip(self.snapshot.as_mut()) {
            self.editor.undo = snapshot.pending.begin_edit(id);
        }
    }

    #[inline]
    pub(super) fn end_pending_edit(&mut self, id: Option<PendingId>, tally: Tally) {
        if let Some((id, snapshot)) = id.zip(self.snapshot.as_mut()) {
            let undo = self.editor.undo.take();
            snapshot.pending.end_edit(id, undo, tally, self.snapshot_budget_bytes);
        }
    }

    #[inline]
    pub(super) fn pending(&mut self) -> Option<&mut PendingValues> {
        self.snapshot.as_mut().map(|snapshot| &mut snapshot.pending)
    }

    fn hand_over(&mut self, place: Place) {
        let database = &self.databases[self.selected];
        let entry = database.table().at(place);
        entry.set_mark(self.epoch);
        let (Some(snapshot), Some(walk)) = (&mut self.snapshot, database.walk) else { return };
        if snapshot.is_abandoned {
            return;
        }
        if snapshot.handed.back().is_none_or(Batch::is_full) {
            snapshot.handed.push_back(snapshot.spare.pop().unwrap_or_default());
        }
        let batch = snapshot.handed.back_mut().expect("there is one now");
        let usage = self.access_rules.usage(self.moment.now_ms, entry.access());
        let mut own_bytes = batch.push(walk.number, entry, usage);
        if entry.is_shared() {
            snapshot.pending.add(batch.shared.last_mut().expect("just pushed"), self.selected);
            own_bytes += PendingValues::RECORD_BYTES + entry.key().len();
        }
        batch.charged_bytes += own_bytes;
        snapshot.batch_bytes += own_bytes;
    }

    fn tell_pending(&mut self, place: Place, fate: Fate) -> Option<PendingId> {
        let entry = self.databases[self.selected].table().at(place);
        let pending = &mut self.snapshot.as_mut()?.pending;
        let id = pending.find(Location { database: self.selected, key: entry.key() })?;
        match fate {
            Fate::Edited => return Some(id),
            Fate::Moved => pending.note_departure(id, entry),
            Fate::Dropped => pending.note_drop(id, entry, self.snapshot_budget_bytes),
        }
        None
    }

    /// Frees the database that had this index, once the snapshot no longer needs it.
    pub(super) fn discard_database(&mut self, index: usize, mut database: Database) {
        let pending_bytes =
            self.pending().map_or(0, |it| it.note_flush(index, |key| database.table().get(key)));
        let entries = |database: &Database| (database.len() + database.stale_len()) as u64;
        if entries(&database) == 0 {
            return;
        }
        // Nothing keeps count of a database's bytes, so its keys are taken to be average ones.
        let others = self.databases.totals();
        let all_entries = entries(&database) + (others.keys + others.stale_values) as u64;
        let bytes = self.data_bytes / all_entries * entries(&database);
        self.data_bytes -= bytes;
        database.uncounted = Some(self.uncounted.add(bytes as usize));
        self.stats.lazily_freed += entries(&database);
        match &mut self.snapshot {
            Some(snapshot) if database.walk.is_some() && !snapshot.is_abandoned => {
                snapshot.flushed_bytes += (bytes as usize).saturating_sub(pending_bytes);
                snapshot.flushed.push(database);
            }
            _ => self.free_database(database, bytes as usize),
        }
    }
}

/// Marks the next slice of a database's entries, adding those that were unmarked to `batch`.
fn walk(
    database: &mut Database,
    epoch: bool,
    mut batch: Option<&mut Batch>,
    usage: impl Fn(&Entry) -> Option<Usage>,
) {
    let Some(Walk { number, cursor }) = database.walk else { return };
    let mut entries: Vec<&Entry> = Vec::with_capacity(WALK_SLICE + 8);
    let next = database.table().scan(cursor, WALK_SLICE, |entry| entries.push(entry));
    let usual_bytes = batch.as_mut().map_or(0, |batch| mem::take(&mut batch.entry_bytes));
    let prefetch = |entry: &&Entry| entry.address().prefetch_about(usual_bytes);
    entries.iter().take(PREFETCH_DISTANCE).for_each(prefetch);
    for (index, entry) in entries.iter().enumerate() {
        entries.get(index + PREFETCH_DISTANCE).into_iter().for_each(prefetch);
        if entry.mark() == epoch {
            continue;
        }
        if let Some(batch) = &mut batch {
            // The cursor stays, and the marks tell the next slice where this one stopped.
            if batch.is_full() {
                return;
            }
            batch.push(number, entry, usage(entry));
            batch.entry_bytes = batch.entry_bytes.max(entry.size());
        }
        entry.set_mark(epoch);
    }
    database.walk = (next != 0).then_some(Walk { number, cursor: next });
    if let Some(batch) = batch.filter(|_| next != 0) {
        database.table().scan(next, WALK_SLICE, |entry| batch.upcoming.push(entry.address()));
    }
}
