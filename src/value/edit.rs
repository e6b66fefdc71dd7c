//! The only way to change a value: through an [`Edit`], which keeps count of what changed.

use std::mem;
use std::ops::Deref;
use std::sync::Arc;

use super::table::{Element, Hasher, Table};
use super::{Item, UndoList};
use crate::settings::Settings;

/// No setting lets a compact value grow past this, which keeps it far from its 32-bit lengths.
pub(super) const MAX_COMPACT_BYTES: usize = 1 << 30;
/// The most room made ahead for elements that may yet turn out to be duplicates.
pub(super) const MAX_SPARE: usize = 1024;

/// The sizes past which a value leaves its compact encoding. Each is the setting of that name.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub hash_max_listpack_entries: usize,
    pub hash_max_listpack_value: usize,
    pub set_max_intset_entries: usize,
    pub set_max_listpack_entries: usize,
    pub set_max_listpack_value: usize,
    pub zset_max_listpack_entries: usize,
    pub zset_max_listpack_value: usize,
    pub list_max_listpack_size: i64,
    pub list_compress_depth: usize,
    pub stream_node_max_bytes: usize,
    pub stream_node_max_entries: usize,
}

impl From<&Settings> for Limits {
    fn from(settings: &Settings) -> Self {
        Self {
            hash_max_listpack_entries: settings.hash_max_listpack_entries,
            hash_max_listpack_value: settings.hash_max_listpack_value,
            set_max_intset_entries: settings.set_max_intset_entries,
            set_max_listpack_entries: settings.set_max_listpack_entries,
            set_max_listpack_value: settings.set_max_listpack_value,
            zset_max_listpack_entries: settings.zset_max_listpack_entries,
            zset_max_listpack_value: settings.zset_max_listpack_value,
            list_max_listpack_size: settings.list_max_listpack_size,
            list_compress_depth: settings.list_compress_depth,
            stream_node_max_bytes: settings.stream_node_max_bytes,
            stream_node_max_entries: settings.stream_node_max_entries,
        }
    }
}

#[cfg(test)]
impl Default for Limits {
    fn default() -> Self {
        Self::from(&Settings::default())
    }
}

/// What edits have done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Elements added, altered or removed. Zero means that the value is as it was.
    pub changes: u64,
    /// Bytes that the value let go of or copied, but that a clone of it still holds.
    pub displaced_bytes: usize,
    /// Bytes that only the value's undo list holds, if it has one.
    pub undo_bytes: usize,
}

/// Which of the clients that are blocked on a key a change may be of use to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Audience {
    #[default]
    Nobody,
    /// The consumers of a stream's group of this name.
    Group(Arc<Vec<u8>>),
    Everyone,
}

impl Audience {
    /// Makes it take in `other` too.
    #[inline]
    pub fn widen(&mut self, other: Self) {
        if *self == Self::Nobody {
            *self = other;
        } else if other != Self::Nobody && other != *self {
            *self = Self::Everyone;
        }
    }
}

/// Opens values for editing, and gives them what they need to choose and build an encoding.
pub struct Editor {
    pub limits: Limits,
    /// That of the value which is being edited, if a snapshot is reading it in place.
    pub undo: Option<Box<UndoList>>,
    pub(super) random: fastrand::Rng,
    pub(super) tally: Tally,
    /// Who may have a use for what was done to a stream.
    pub(super) audience: Audience,
    /// The hidden fields that writes came upon, and removed. That is no change.
    pub(super) expired_fields: Vec<Vec<u8>>,
    /// How many deadlines fields were given.
    pub(super) new_deadlines: usize,
    hasher: Hasher,
}

/// A value open for editing. Each type has its mutating methods on `Edit<'_, Type>`.
pub struct Edit<'a, T> {
    pub(super) value: &'a mut T,
    pub(super) editor: &'a mut Editor,
    /// A hash's fields whose deadline is before this are hidden.
    pub(super) now_ms: u64,
}

impl Editor {
    pub fn new(limits: Limits, hasher: Hasher, seed: u64) -> Self {
        Self {
            limits,
            undo: None,
            random: fastrand::Rng::with_seed(seed),
            tally: Tally::default(),
            audience: Audience::Nobody,
            expired_fields: Vec::new(),
            new_deadlines: 0,
            hasher,
        }
    }

    #[cfg(test)]
    pub fn for_tests(limits: Limits) -> Self {
        Self::new(limits, Hasher::from_seed(1), 1)
    }

    /// An editor for another thread.
    pub fn fork(&mut self) -> Self {
        Self::new(self.limits, self.hasher.clone(), self.random.u64(..))
    }

    #[inline]
    pub fn hasher(&self) -> &Hasher {
        &self.hasher
    }

    #[inline]
    pub fn edit<'a, T>(&'a mut self, value: &'a mut T) -> Edit<'a, T> {
        self.edit_as_of(value, 0)
    }

    /// Opens a value without what has expired by `now_ms`. See [`Editor::take_expired_fields`].
    #[inline]
    pub fn edit_as_of<'a, T>(&'a mut self, value: &'a mut T, now_ms: u64) -> Edit<'a, T> {
        Edit { value, editor: self, now_ms }
    }

    /// Makes a value that no key holds yet, so filling it counts as no change.
    pub fn build<T: Default>(&mut self, fill: impl FnOnce(&mut Edit<'_, T>)) -> T {
        let (mut value, tally) = (T::default(), self.tally);
        fill(&mut self.edit(&mut value));
        self.tally = tally;
        value
    }

    #[inline]
    pub fn take_tally(&mut self) -> Tally {
        mem::take(&mut self.tally)
    }

    #[inline]
    pub fn take_audience(&mut self) -> Audience {
        mem::take(&mut self.audience)
    }

    /// The fields that an edit has treated as gone, which the log must hear of before the edit.
    #[inline]
    pub fn take_expired_fields(&mut self) -> Option<Vec<Vec<u8>>> {
        (!self.expired_fields.is_empty()).then(|| mem::take(&mut self.expired_fields))
    }

    #[inline]
    pub fn take_new_deadlines(&mut self) -> usize {
        mem::take(&mut self.new_deadlines)
    }

    pub fn new_table<T: Element>(&mut self, capacity: usize) -> Table<T> {
        Table::with_capacity(self.hasher.clone(), self.random.u64(..), capacity)
    }

    #[inline]
    pub(super) fn count_changes(&mut self, count: usize) {
        self.tally.changes += count as u64;
    }

    #[inline]
    pub(super) fn count_displaced(&mut self, bytes: usize) {
        self.tally.displaced_bytes += bytes;
    }

    /// Drops an item that its collection no longer holds anywhere.
    #[inline]
    pub(super) fn retire(&mut self, item: Item) {
        if item.is_shared() {
            self.count_displaced(item.size());
            self.tally.undo_bytes += item.size();
        }
    }
}

impl<T> Deref for Edit<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.value
    }
}
