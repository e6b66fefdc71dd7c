//! Snapshots without fork.
//!
//! The cut flips the keyspace's epoch, so that every entry's mark differs from it at once. An
//! entry is then given to the writer exactly once, and marked as it goes: either the walk comes
//! to it, or the door hands it over just before changing it. Entries made later are born marked.

use std::collections::VecDeque;
use std::mem;

use perdura_storage_format::rdb::{DatabaseSize, Usage};

use super::database::Walk;
use super::{Batch, Database, Entry, Keyspace};
use crate::value::table::Place;

/// How many entries the walk looks at each time that it has the lock.
const WALK_SLICE: usize = 384;
/// One value is charged at most one of this many shares of the budget.
const BUDGET_SHARES: usize = 4;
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

/// What is about to happen to a value that the snapshot has not taken yet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Edited,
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
    /// The memory that only the snapshot still needs.
    debt_bytes: usize,
    /// The rest of the deleted values that were too big to be charged in full.
    uncharged_bytes: usize,
    progress: SnapshotProgress,
    /// The save failed. The walk goes on marking, since the next cut needs every mark to be alike.
    is_abandoned: bool,
}

impl Snapshot {
    /// About how much memory would be free if there were no snapshot.
    #[inline]
    pub(super) fn held_bytes(&self) -> usize {
        self.debt_bytes + self.uncharged_bytes + WRITER_BUFFER_BYTES
    }
}

impl Keyspace {
    /// Fixes the instant that a snapshot will show. No snapshot is running.
    pub fn begin_snapshot(&mut self) -> CutSummary {
        assert!(self.snapshot.is_none(), "snapshots do not overlap");
        let keys = self.databases.iter().map(Database::len).sum();
        let progress = SnapshotProgress { keys, taken_keys: 0 };
        self.snapshot = Some(Snapshot { progress, ..Snapshot::default() });
        self.epoch = !self.epoch;
        let mut summary = CutSummary { databases: Vec::new(), has_field_deadlines: false };
        for (number, database) in self.databases.iter_mut().enumerate() {
            if database.len() > 0 {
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
        let Some(snapshot) = &mut self.snapshot else { return false };
        self.uncounted.note_release();
        // Chunks shared by `COPY` are charged like the snapshot's own, but nothing repays them.
        if snapshot.handed.iter().all(|handed| handed.shared.is_empty()) {
            snapshot.debt_bytes = snapshot.handed.iter().map(|handed| handed.charged_bytes).sum();
            snapshot.uncharged_bytes = 0;
        }
        if self.take_handed_batch(batch) && batch.is_full() {
            return true;
        }
        let snapshot = self.snapshot.as_mut().expect("checked above");
        let mut databases = snapshot.flushed.iter_mut().chain(&mut self.databases);
        let Some(database) = databases.find(|database| database.walk.is_some()) else {
            let is_last = batch.charged_bytes == 0 && snapshot.handed.is_empty();
            if is_last {
                self.snapshot = None;
            }
            return !is_last;
        };
        let usage = |entry: &Entry| self.access_rules.usage(self.moment.now_ms, entry.access());
        let handed_keys = batch.len();
        walk(database, self.epoch, (!snapshot.is_abandoned).then_some(batch), usage);
        snapshot.progress.taken_keys += batch.len() - handed_keys;
        for finished in snapshot.flushed.extract_if(.., |database| database.walk.is_none()) {
            self.garbage.push(Box::new(finished));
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

    /// Notes that the writer has freed memory that was charged to the snapshot.
    pub fn repay_snapshot(&mut self, bytes: usize) {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.debt_bytes = snapshot.debt_bytes.saturating_sub(bytes);
            self.uncounted.note_release();
        }
    }

    /// Stops collecting keys. The writer still asks for batches, now empty, until there are none.
    pub fn abandon_snapshot(&mut self) {
        if let Some(snapshot) = &mut self.snapshot {
            let abandoned = Snapshot { is_abandoned: true, ..Snapshot::default() };
            let uncounted = self.uncounted.add(snapshot.held_bytes());
            self.garbage.push(Box::new((mem::replace(snapshot, abandoned), uncounted)));
        }
    }

    /// The memory that the running snapshot holds on its own.
    #[inline]
    pub fn snapshot_debt_bytes(&self) -> usize {
        self.snapshot.as_ref().map_or(0, |snapshot| snapshot.debt_bytes)
    }

    pub fn snapshot_progress(&self) -> SnapshotProgress {
        self.snapshot.as_ref().map(|snapshot| snapshot.progress).unwrap_or_default()
    }

    /// Whether writes must wait for the snapshot to catch up.
    #[inline]
    pub fn is_over_snapshot_budget(&self) -> bool {
        self.snapshot_debt_bytes() > self.snapshot_budget_bytes
    }

    /// Hands an entry of the selected database to the snapshot, unless it has had it already.
    #[inline]
    pub(super) fn preserve(&mut self, place: Place, fate: Fate) {
        if self.snapshot.is_some() && self.entry_at(place).mark() != self.epoch {
            self.hand_over(place, fate);
        }
    }

    fn hand_over(&mut self, place: Place, fate: Fate) {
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
        let own_bytes = batch.push(walk.number, entry, usage);
        batch.charged_bytes += own_bytes;
        snapshot.debt_bytes += own_bytes;

        // Edited chunks are charged as they are copied. No one value may use up the whole budget,
        // or clients would wait for it to be written.
        if entry.is_shared() && (fate == Fate::Dropped || !entry.value().is_chunked()) {
            let bytes =
                entry.value().estimated_bytes().min(self.snapshot_budget_bytes / BUDGET_SHARES);
            batch.shared.last_mut().expect("just pushed").charged_bytes = bytes;
            snapshot.debt_bytes += bytes;
        }
    }

    #[inline]
    pub(super) fn charge_snapshot(&mut self, bytes: usize) {
        if let Some(snapshot) = &mut self.snapshot
            && !snapshot.is_abandoned
        {
            snapshot.debt_bytes += bytes;
        }
    }

    /// Notes that a value of this size has left the keyspace, though the writer may still hold it.
    pub(super) fn note_dropped_in_snapshot(&mut self, bytes: usize) {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.uncharged_bytes +=
                bytes.saturating_sub(self.snapshot_budget_bytes / BUDGET_SHARES);
        }
    }

    /// Frees a flushed database, once the snapshot no longer needs it.
    pub(super) fn discard_database(&mut self, mut database: Database) {
        let entries = |database: &Database| (database.len() + database.stale_len()) as u64;
        if entries(&database) == 0 {
            return;
        }
        // Nothing keeps count of a database's bytes, so its keys are taken to be average ones.
        let all_entries = entries(&database) + self.databases.iter().map(entries).sum::<u64>();
        let bytes = self.data_bytes / all_entries * entries(&database);
        self.data_bytes -= bytes;
        database.uncounted = Some(self.uncounted.add(bytes as usize));
        self.stats.lazily_freed += entries(&database);
        match &mut self.snapshot {
            Some(snapshot) if database.walk.is_some() && !snapshot.is_abandoned => {
                snapshot.flushed.push(database)
            }
            _ => self.garbage.push(Box::new(database)),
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
    entries.iter().take(PREFETCH_DISTANCE).for_each(|entry| entry.prefetch_whole());
    for (index, entry) in entries.iter().enumerate() {
        if let Some(ahead) = entries.get(index + PREFETCH_DISTANCE) {
            ahead.prefetch_whole();
        }
        if entry.mark() == epoch {
            continue;
        }
        if let Some(batch) = &mut batch {
            // The cursor stays, and the marks tell the next slice where this one stopped.
            if batch.is_full() {
                return;
            }
            batch.push(number, entry, usage(entry));
        }
        entry.set_mark(epoch);
    }
    database.walk = (next != 0).then_some(Walk { number, cursor: next });
    if let Some(batch) = batch.filter(|_| next != 0) {
        database.table().scan(next, WALK_SLICE, |entry| batch.upcoming.push(entry.address()));
    }
}
