//! One database: a table of entries, and a heap of those that expire, kept in step.
//!
//! The heap points at entries instead of copying their keys. That is sound because entries enter,
//! change and leave only through this type, which updates the heap each time.
#![allow(unsafe_code)]

use super::UncountedBytes;
use super::entry::Entry;
use super::heap::{Heap, Member};
use super::patches::Patched;
use crate::value::block::Block;
use crate::value::table::{Element, KeyHash, Place, Table};

/// How far the heap is searched for the earliest deadline of a whole key.
const MAX_SEARCHED_NODES: usize = 1024;

/// The keys that `SELECT` chooses among.
pub struct Database {
    table: Table<Entry>,
    heap: Heap<Timed>,
    census: Census,
    /// The snapshot's progress, until it has taken every entry that was here at the cut.
    pub(super) walk: Option<Walk>,
    /// Covers it from when it is flushed until it is freed.
    pub(super) uncounted: Option<UncountedBytes>,
    /// Strings that have expired here, and are kept for `GETSTALE`.
    pub(super) stale: Option<Box<Database>>,
    pub(super) patched: Patched,
}

/// Counts of a database's keys that expire.
#[derive(Clone, Copy, Debug, Default)]
pub struct Census {
    pub keys_with_deadline: usize,
    pub deadline_sum: u128,
    pub hashes_with_field_deadlines: usize,
}

/// Where a snapshot is in a database. It follows the keys through `SWAPDB` and `FLUSHDB`.
#[derive(Clone, Copy)]
pub(super) struct Walk {
    /// The database's number at the cut.
    pub number: usize,
    pub cursor: u64,
}

/// An entry of the same database's table.
#[derive(Clone, Copy)]
struct Timed(Block);

// SAFETY: it moves between threads only together with the table that owns the entry.
unsafe impl Send for Timed {}

impl Member for Timed {
    #[inline]
    fn moved_to(self, position: usize) {
        // SAFETY: the heap calls only its members, which are live entries of the table.
        unsafe { Entry::borrow_block(self.0) }.set_heap_position(position);
    }
}

impl Database {
    pub(super) fn new(table: Table<Entry>) -> Self {
        Self {
            table,
            heap: Heap::default(),
            census: Census::default(),
            walk: None,
            uncounted: None,
            stale: None,
            patched: Patched::default(),
        }
    }

    #[inline]
    pub(super) fn table(&self) -> &Table<Entry> {
        &self.table
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub(super) fn stale_len(&self) -> usize {
        self.stale.as_deref().map_or(0, Self::len)
    }

    pub fn census(&self) -> Census {
        self.census
    }

    /// When the next key or hash field expires.
    #[inline]
    pub fn next_due(&self) -> Option<u64> {
        self.heap.first().map(|(due, _)| due)
    }

    /// The entry that expires next.
    pub(super) fn next_to_expire(&self) -> Option<Place> {
        self.place_of(self.heap.first()?.1)
    }

    /// The key with the earliest deadline. If very many hashes have fields that expire before it,
    /// this settles for a later one, or for none.
    pub(super) fn earliest_deadline(&self) -> Option<&Entry> {
        if self.census.keys_with_deadline == 0 {
            return None;
        }
        let member = self.heap.least_by(MAX_SEARCHED_NODES, |member| self.deadline_of(member))?;
        Some(self.table.at(self.place_of(member)?))
    }

    pub(super) fn random_with_deadline(&self, random: &mut fastrand::Rng) -> Option<&Entry> {
        let mut members = self.heap.members_from_random(random);
        let member = members.find(|&member| self.deadline_of(member).is_some())?;
        Some(self.table.at(self.place_of(member)?))
    }

    /// The bytes of the table and of the heap, without the entries.
    pub fn overhead_bytes(&self) -> [usize; 2] {
        [self.table.overhead_bytes(), self.heap.node_bytes()]
    }

    fn place_of(&self, Timed(block): Timed) -> Option<Place> {
        // SAFETY: members of the heap are live entries, and `self` is borrowed throughout.
        let entry = unsafe { Entry::borrow_block(block) };
        self.table.find(self.table.hash(entry.key()), entry.key())
    }

    fn deadline_of(&self, Timed(block): Timed) -> Option<u64> {
        // SAFETY: members of the heap are live entries, and `self` is borrowed throughout.
        unsafe { Entry::borrow_block(block) }.deadline()
    }

    #[inline]
    pub(super) fn insert_new(&mut self, hash: KeyHash, entry: Entry) {
        if let Some(due) = due_in_heap(&entry) {
            self.heap.push(due, Timed(entry.block()));
            self.census.add(&entry);
        }
        self.table.insert_new(hash, entry);
    }

    pub(super) fn remove(&mut self, place: Place) -> Entry {
        let entry = self.table.remove(place);
        if let Some(position) = entry.heap_position() {
            self.heap.remove(position);
            self.census.subtract(&entry);
        }
        entry
    }

    pub(super) fn set_roomy(&mut self, is_roomy: bool) {
        self.table.set_roomy(is_roomy);
    }

    /// See [`Table::renew_segment`].
    pub(super) fn renew_segment(&mut self, cursor: u64) -> (Vec<Place>, u64) {
        self.table.renew_segment(cursor)
    }

    /// Lets `change` alter or replace an entry, whose key must stay the same.
    #[inline]
    pub(super) fn update<R>(&mut self, place: Place, change: impl FnOnce(&mut Entry) -> R) -> R {
        self.table.update(place, |entry| {
            let position = entry.heap_position();
            if position.is_some() {
                self.census.subtract(entry);
            }
            // The heap may point at freed memory from here until the match, which never reads it.
            let result = change(entry);
            match (position, due_in_heap(entry)) {
                (None, None) => return result,
                (None, Some(due)) => self.heap.push(due, Timed(entry.block())),
                (Some(position), Some(due)) => {
                    self.heap.replace(position, due, Timed(entry.block()))
                }
                (Some(position), None) => self.heap.remove(position),
            }
            self.census.add(entry);
            result
        })
    }
}

/// A timed entry is in the heap, always, even a hash whose last expiring field is gone.
#[inline]
fn due_in_heap(entry: &Entry) -> Option<u64> {
    entry.is_timed().then(|| entry.due().unwrap_or(u64::MAX))
}

impl Census {
    fn of(entry: &Entry) -> Self {
        Self {
            keys_with_deadline: entry.deadline().is_some().into(),
            deadline_sum: entry.deadline().unwrap_or(0).into(),
            hashes_with_field_deadlines: entry.value().next_field_deadline().is_some().into(),
        }
    }

    fn add(&mut self, entry: &Entry) {
        let counts = Self::of(entry);
        self.keys_with_deadline += counts.keys_with_deadline;
        self.deadline_sum += counts.deadline_sum;
        self.hashes_with_field_deadlines += counts.hashes_with_field_deadlines;
    }

    fn subtract(&mut self, entry: &Entry) {
        let counts = Self::of(entry);
        self.keys_with_deadline -= counts.keys_with_deadline;
        self.deadline_sum -= counts.deadline_sum;
        self.hashes_with_field_deadlines -= counts.hashes_with_field_deadlines;
    }
}
