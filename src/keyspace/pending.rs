//! The values that a snapshot has taken but not yet written, and the memory that each costs.
//!
//! Such a value costs nothing until its key changes. Its record here therefore follows the key, and
//! is charged for whatever a write leaves to the snapshot alone. All of the charge goes when the
//! value is written, so an error in an estimate outlasts no value.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::sync::Arc;

use super::entry::Entry;
use super::handover::{PendingId, SharedRecord};
use crate::value::codec::{Input, Step};
use crate::value::{Part, Tally, UndoList, Value};

/// No one write counts for more than the budget divided by this. Otherwise deleting one big value
/// would make every client wait until it had been written.
const BUDGET_SHARES: usize = 4;
/// From some size on, the items on an undo list are written before their value's turn. That size
/// falls as more values are pending, so that all the shorter lists fit one share of the budget.
const MIN_EARLY_PART_BYTES: usize = 512;
const MAX_EARLY_PART_BYTES: usize = 16 * 1024;
/// What one step of the writer takes of them.
const STEP_EARLY_PARTS: usize = 64;
const STEP_EARLY_BYTES: usize = 512 * 1024;

/// Memory that only the snapshot holds.
#[derive(Clone, Copy, Default)]
pub(super) struct Charge {
    pub bytes: usize,
    /// Those of them that do not count against the budget.
    exempt_bytes: usize,
}

/// A key as it is called now.
#[derive(Clone, Copy)]
pub(super) struct Location<'a> {
    pub database: usize,
    pub key: &'a [u8],
}

/// What the writer has done of a pending value.
#[derive(Clone, Copy)]
pub struct Written {
    pub id: PendingId,
    pub step: Step,
}

/// Some old items of a value whose turn has not come.
pub struct EarlyPart {
    pub id: PendingId,
    pub part: Part,
}

#[derive(Default)]
pub(super) struct PendingValues {
    values: HashMap<PendingId, Pending>,
    /// Those that a key still holds, by database.
    by_key: BTreeMap<usize, HashMap<Arc<[u8]>, PendingId>>,
    moving: Option<Moving>,
    /// Those that have an [`EarlyPart`] to give.
    long_lists: BTreeSet<PendingId>,
    last_id: PendingId,
    total: Charge,
}

/// A value on its way from one key to another.
struct Moving {
    id: PendingId,
    address: usize,
}

#[derive(Default)]
struct Pending {
    database: usize,
    /// Absent once no key holds the value, or no write to it concerns the snapshot.
    key: Option<Arc<[u8]>>,
    charge: Charge,
    state: State,
}

/// How the snapshot keeps a value as it was.
#[derive(Default)]
enum State {
    /// The writer has a reference, and a write copies the chunks that it touches.
    CopyOnWrite {
        /// What the first write clones.
        cloned_bytes: usize,
        unwritten_bytes: usize,
    },
    /// The writer reads it from its key. The editor has the list during an edit.
    InPlace(Option<Box<UndoList>>),
    /// It was read in place, and has left its key. This reference keeps it from changing.
    Detached(Arc<Value>, Box<UndoList>),
    /// The writer has all that is left of it.
    #[default]
    Delivered,
}

impl Charge {
    #[inline]
    pub fn counted_bytes(self) -> usize {
        self.bytes - self.exempt_bytes
    }
}

impl PendingValues {
    /// What a value's record takes besides its key.
    pub const RECORD_BYTES: usize =
        2 * (size_of::<(PendingId, Pending)>() + size_of::<(Arc<[u8]>, PendingId)>());

    #[inline]
    pub fn total(&self) -> Charge {
        self.total
    }

    /// Adds the value of an entry that is in `database`, to be read in place if it can be.
    pub fn add(&mut self, record: &mut SharedRecord, database: usize) {
        let state = match (record.source.read_in_place(), record.source.value()) {
            (None, Some(value)) => State::CopyOnWrite {
                cloned_bytes: value.cloned_bytes(),
                unwritten_bytes: value.estimated_bytes(),
            },
            (undo, _) => State::InPlace(undo),
        };
        let id = self.insert(record, state);
        self.attach(id, Location { database, key: &record.key.key });
    }

    /// Adds a value of a flushed database, and returns its size.
    pub fn add_flushed(&mut self, record: &mut SharedRecord) -> usize {
        let bytes = record.source.value().map_or(0, |value| value.estimated_bytes());
        let id = self.insert(record, State::Delivered);
        self.charge(id, bytes, 0);
        bytes
    }

    #[inline]
    pub fn find(&self, location: Location<'_>) -> Option<PendingId> {
        self.by_key.get(&location.database)?.get(location.key).copied()
    }

    /// Takes the undo list, if there is one, for the editor to have during an edit.
    pub fn begin_edit(&mut self, id: PendingId) -> Option<Box<UndoList>> {
        if let State::InPlace(undo) = &mut self.get(id).state { undo.take() } else { None }
    }

    pub fn end_edit(
        &mut self,
        id: PendingId,
        undo: Option<Box<UndoList>>,
        tally: Tally,
        budget: usize,
    ) {
        let long_bytes = (budget / BUDGET_SHARES / self.values.len())
            .clamp(MIN_EARLY_PART_BYTES, MAX_EARLY_PART_BYTES);
        if undo.as_ref().is_some_and(|undo| undo.old_item_bytes() >= long_bytes) {
            self.long_lists.insert(id);
        }
        let bytes = match &mut self.get(id).state {
            State::CopyOnWrite { cloned_bytes, .. } => {
                mem::take(cloned_bytes) + tally.displaced_bytes
            }
            state => {
                *state = State::InPlace(undo);
                tally.undo_bytes
            }
        };
        self.charge(id, bytes, budget / BUDGET_SHARES);
    }

    /// The entry is about to be deleted, or to have its value replaced.
    pub fn note_drop(&mut self, id: PendingId, entry: &Entry, budget: usize) {
        let bytes = self.detach(id, entry);
        self.charge(id, bytes, budget / BUDGET_SHARES);
    }

    /// The entry is about to be taken out. See [`PendingValues::note_arrival`].
    pub fn note_departure(&mut self, id: PendingId, entry: &Entry) {
        self.detach(id, entry);
        self.moving = address_of(entry).map(|address| Moving { id, address });
    }

    /// The entry has been put in. If its value has just been taken out, the record comes with it.
    pub fn note_arrival(&mut self, database: usize, entry: &Entry) {
        let moving = self.moving.take().filter(|it| Some(it.address) == address_of(entry));
        let Some(Moving { id, .. }) = moving else { return };
        let Some(pending) = self.values.get_mut(&id) else { return };
        pending.state = match mem::take(&mut pending.state) {
            State::Detached(_, undo) => State::InPlace(Some(undo)),
            State::Delivered => return,
            state => state,
        };
        self.attach(id, Location { database, key: entry.key() });
    }

    /// A database has been flushed, and `find` looks in it. Returns the bytes that this charges,
    /// none of which count: holding writes back would not free them any sooner.
    pub fn note_flush<'e>(
        &mut self,
        database: usize,
        find: impl Fn(&[u8]) -> Option<&'e Entry>,
    ) -> usize {
        let earlier_bytes = self.total.bytes;
        for (key, id) in self.by_key.remove(&database).unwrap_or_default() {
            self.note_drop(id, find(&key).expect("a record follows its key"), 0);
        }
        self.total.bytes - earlier_bytes
    }

    pub fn note_swap(&mut self, first: usize, second: usize) {
        let swapped = [(second, self.by_key.remove(&first)), (first, self.by_key.remove(&second))];
        for (database, ids) in swapped {
            let Some(ids) = ids else { continue };
            ids.values().for_each(|&id| self.get(id).database = database);
            self.by_key.insert(database, ids);
        }
    }

    /// More of a value that is read in place, all earlier parts of which have been written.
    pub fn next_input<'e>(
        &mut self,
        id: PendingId,
        find: impl FnOnce(Location<'_>) -> Option<&'e Entry>,
    ) -> Input {
        self.correct_charge(id);
        let pending = self.get(id);
        match (mem::take(&mut pending.state), &pending.key) {
            (State::Detached(value, undo), _) => Input::Rest(value, undo),
            (State::InPlace(Some(mut undo)), Some(key)) => {
                let entry = find(Location { database: pending.database, key });
                let part = undo.next_part(entry.expect("a record follows its key").value());
                let is_last = undo.is_finished();
                match is_last {
                    true => self.forget_key(id),
                    false => pending.state = State::InPlace(Some(undo)),
                }
                Input::Part { part, is_last }
            }
            _ => unreachable!("only a value that is read in place needs input"),
        }
    }

    /// Shortens the undo lists of values that wait for their turn.
    pub fn take_early_parts(&mut self, is_waiting: impl Fn(PendingId) -> bool) -> Vec<EarlyPart> {
        let waiting = self.long_lists.iter().copied().filter(|&id| is_waiting(id));
        let (mut parts, mut taken_bytes) = (Vec::new(), 0);
        for id in Vec::from_iter(waiting.take(STEP_EARLY_PARTS)) {
            self.correct_charge(id);
            let mut left_bytes = 0;
            if let State::InPlace(Some(undo)) | State::Detached(_, undo) = &mut self.get(id).state {
                let earlier_bytes = undo.old_item_bytes();
                parts.extend(undo.take_old_items().map(|part| EarlyPart { id, part }));
                left_bytes = undo.old_item_bytes();
                taken_bytes += earlier_bytes - left_bytes;
            }
            if left_bytes == 0 {
                self.long_lists.remove(&id);
            }
            if taken_bytes >= STEP_EARLY_BYTES {
                break;
            }
        }
        parts
    }

    pub fn note_written(&mut self, Written { id, step }: Written) {
        let Some(pending) = self.values.get_mut(&id) else { return };
        if let State::CopyOnWrite { unwritten_bytes, .. } = &mut pending.state {
            *unwritten_bytes = unwritten_bytes.saturating_sub(step.passed_bytes);
        }
        let bytes = pending.charge.bytes.saturating_sub(step.freed_bytes);
        self.limit_charge(id, if step.is_last { 0 } else { bytes });
        if step.is_last {
            self.forget_key(id);
            self.values.remove(&id);
            self.long_lists.remove(&id);
        }
    }

    fn insert(&mut self, record: &mut SharedRecord, state: State) -> PendingId {
        let id = self.last_id.next();
        (self.last_id, record.id) = (id, Some(id));
        self.values.insert(id, Pending { state, ..Pending::default() });
        id
    }

    fn attach(&mut self, id: PendingId, Location { database, key }: Location<'_>) {
        let (pending, key) = (self.get(id), Arc::<[u8]>::from(key));
        (pending.database, pending.key) = (database, Some(key.clone()));
        self.by_key.entry(database).or_default().insert(key, id);
    }

    /// Returns how much more the snapshot would hold alone if the entry were dropped.
    fn detach(&mut self, id: PendingId, entry: &Entry) -> usize {
        self.forget_key(id);
        let is_copied = !entry.holds_value_alone();
        let (pending, value) = (self.get(id), entry.share().expect("it is not packed"));
        match &mut pending.state {
            State::CopyOnWrite { unwritten_bytes, .. } => {
                unwritten_bytes.saturating_sub(pending.charge.bytes)
            }
            State::InPlace(undo) => {
                let bytes = if is_copied { 0 } else { value.view().estimated_bytes() };
                pending.state = State::Detached(value, undo.take().expect("no edit is under way"));
                bytes
            }
            State::Detached(..) | State::Delivered => 0,
        }
    }

    fn forget_key(&mut self, id: PendingId) {
        let pending = self.get(id);
        let (database, key) = (pending.database, pending.key.take());
        if let Some((ids, key)) = self.by_key.get_mut(&database).zip(key) {
            ids.remove(&key);
        }
    }

    fn charge(&mut self, id: PendingId, bytes: usize, most_counted_bytes: usize) {
        let pending = self.values.get_mut(&id).expect("the value is pending");
        for charge in [&mut pending.charge, &mut self.total] {
            charge.bytes += bytes;
            charge.exempt_bytes += bytes.saturating_sub(most_counted_bytes);
        }
    }

    /// An edit charges for any item that outlives it, though a `COPY` of the key may be the holder.
    fn correct_charge(&mut self, id: PendingId) {
        if let State::InPlace(Some(undo)) = &self.get(id).state {
            let bytes = undo.bytes();
            self.limit_charge(id, bytes);
        }
    }

    /// Lowers a charge to `bytes`, taking first from what counts against the budget.
    fn limit_charge(&mut self, id: PendingId, bytes: usize) {
        let charge = &mut self.get(id).charge;
        let new =
            Charge { bytes: charge.bytes.min(bytes), exempt_bytes: charge.exempt_bytes.min(bytes) };
        let old = mem::replace(charge, new);
        self.total.bytes -= old.bytes - new.bytes;
        self.total.exempt_bytes -= old.exempt_bytes - new.exempt_bytes;
    }

    fn get(&mut self, id: PendingId) -> &mut Pending {
        self.values.get_mut(&id).expect("the value is pending")
    }
}

fn address_of(entry: &Entry) -> Option<usize> {
    entry.share().map(|value| Arc::as_ptr(&value).addr())
}
