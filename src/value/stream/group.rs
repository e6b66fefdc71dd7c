//! Consumer groups: how far each has read, and which consumer has yet to acknowledge what.

use std::sync::Arc;

use super::chunks::{Counted, Keyed};
use super::{Chunks, Entries, Id, MAX_COUNT};

/// A name behind a thin pointer, since every pending entry has one.
pub type Name = Arc<Vec<u8>>;

/// The consumer that owns what `XNACK` has released, which clients do not see. With an owner, such
/// an entry has a form in every server's files and commands. Its delivery time is its place in the
/// order of release, so it is the first that is claimed, there and here.
pub const RELEASED: &[u8] = b"perdura:released";

/// A consumer group.
#[derive(Clone)]
pub struct Group {
    pub name: Name,
    pub progress: Progress,
    pub(in crate::value) pending: Chunks<Pending>,
    pub(in crate::value) consumers: Chunks<Consumer>,
    /// The pending entries by when they were delivered. Only `XREADGROUP … CLAIM` needs that, so
    /// it is built when that is first used.
    pub(super) by_time: Option<Chunks<(u64, Id)>>,
    /// No [released](RELEASED) entry has a higher place.
    last_place: u64,
}

/// How far a group has read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub last_id: Id,
    /// How many entries were ever added up to `last_id`, if that is known.
    pub entries_read: Option<u64>,
}

/// An entry that was delivered and is not acknowledged. The stream may no longer have it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    pub id: Id,
    /// One of the group's consumers.
    pub owner: Name,
    pub delivered_ms: u64,
    pub deliveries: u64,
}

/// A member of a group.
#[derive(Clone)]
pub struct Consumer {
    pub name: Name,
    /// When it last asked for entries.
    pub seen_ms: u64,
    /// When it last became the owner of one.
    pub active_ms: Option<u64>,
    pub(in crate::value) owned: Chunks<Id>,
}

macro_rules! keyed {
    ($($type:ty => $key:ty: |$element:ident| $get:expr,)*) => {$(
        impl Keyed for $type {
            type Key = $key;

            fn key(&self) -> &$key {
                let $element = self;
                $get
            }
        }
    )*};
}

keyed! {
    Pending => Id: |pending| &pending.id,
    Id => Id: |id| id,
    (u64, Id) => (u64, Id): |timed| timed,
    (Id, Name) => (Id, Name): |named| named,
}

impl Keyed for Group {
    type Key = [u8];

    fn key(&self) -> &[u8] {
        &self.name
    }

    fn nested_bytes(&self, counted: Counted) -> usize {
        let index_bytes = self.by_time.as_ref().map_or(0, |by_time| by_time.bytes(counted));
        self.pending.bytes(counted) + self.consumers.bytes(counted) + index_bytes
    }
}

impl Keyed for Consumer {
    type Key = [u8];

    fn key(&self) -> &[u8] {
        &self.name
    }

    fn nested_bytes(&self, counted: Counted) -> usize {
        self.owned.bytes(counted)
    }
}

impl Group {
    pub(in crate::value) fn new(name: &[u8], progress: Progress) -> Self {
        let (pending, consumers) = Default::default();
        let name = Arc::new(name.to_vec());
        Self { name, progress, pending, consumers, by_time: None, last_place: 0 }
    }

    pub fn pending(&self, id: Id) -> Option<&Pending> {
        self.pending.get(&id)
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    pub fn pending_from(&self, start: Id) -> impl Iterator<Item = &Pending> {
        self.pending.up_from(&start)
    }

    /// The lowest and the highest pending ID.
    pub fn pending_bounds(&self) -> Option<[Id; 2]> {
        Some([self.pending.first()?.id, self.pending.last()?.id])
    }

    /// One consumer's pending entries, from `start` on.
    pub fn owned_from<'a>(
        &'a self,
        consumer: &[u8],
        start: Id,
    ) -> impl Iterator<Item = &'a Pending> + use<'a> {
        let ids =
            self.consumers.get(consumer).into_iter().flat_map(move |it| it.owned.up_from(&start));
        ids.filter_map(|&id| self.pending(id))
    }

    /// In the order of their names.
    pub fn consumers(&self) -> impl Iterator<Item = &Consumer> {
        self.consumers.iter().filter(|consumer| *consumer.name != RELEASED)
    }

    pub fn consumer_count(&self) -> usize {
        self.consumers.len() - usize::from(self.consumers.get(RELEASED).is_some())
    }

    pub fn released_count(&self) -> usize {
        self.consumers.get(RELEASED).map_or(0, Consumer::pending_count)
    }

    /// The place of the next entry to be [released](RELEASED).
    pub fn next_place(&self) -> u64 {
        if self.released_count() == 0 { 0 } else { MAX_COUNT.min(self.last_place + 1) }
    }

    /// Comes when `pending` has just been given to its owner.
    pub(in crate::value) fn note_release(&mut self, pending: &Pending) {
        if pending.is_released() {
            let floor = if self.released_count() == 1 { 0 } else { self.last_place };
            self.last_place = floor.max(pending.delivered_ms);
        }
    }

    pub fn estimated_bytes(&self) -> usize {
        let index_bytes = self.by_time.as_ref().map_or(0, |_| size_of::<(u64, Id)>());
        size_of::<Self>()
            + self.name.len()
            + self.consumers.len() * 2 * size_of::<Consumer>()
            + self.pending.len() * (size_of::<Pending>() + size_of::<Id>() + index_bytes)
    }
}

impl Progress {
    /// How many entries are still to be delivered, if that can be told.
    pub fn lag(self, entries: &Entries) -> Option<i64> {
        let first_id = entries.first_id();
        if entries.len() == 0 || (self.last_id < first_id && entries.max_deleted_id < first_id) {
            return Some(entries.len() as i64);
        }
        let counted = self.entries_read.filter(|_| !entries.has_holes_from(self.last_id));
        let read = counted.or_else(|| entries.added_through(self.last_id))?;
        Some(entries.added.cast_signed() - read.cast_signed())
    }

    /// The progress after delivering the next entry, which is `id`.
    pub(super) fn advanced_to(self, id: Id, entries: &Entries) -> Self {
        let skips_none =
            self.last_id >= entries.first_id() && !entries.has_holes_from(self.last_id);
        let counted = self.entries_read.filter(|_| skips_none).map(|read| MAX_COUNT.min(read + 1));
        Self { last_id: id, entries_read: counted.or_else(|| entries.added_through(id)) }
    }
}

impl Pending {
    pub fn is_released(&self) -> bool {
        *self.owner == RELEASED
    }

    /// As clients see it, which is empty for an entry that is released.
    pub fn shown_owner(&self) -> &[u8] {
        if self.is_released() { b"" } else { &self.owner }
    }

    /// As clients see it, which is zero for an entry that is released.
    pub fn shown_delivered_ms(&self) -> u64 {
        if self.is_released() { 0 } else { self.delivered_ms }
    }

    pub fn idle_ms(&self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.shown_delivered_ms())
    }

    /// Whether it may be claimed by one who asks for this much idle time.
    pub fn has_idled(&self, min_idle_ms: u64, now_ms: u64) -> bool {
        self.idle_ms(now_ms) >= min_idle_ms || self.is_released()
    }
}

impl Consumer {
    pub(in crate::value) fn new(name: &[u8], seen_ms: u64) -> Self {
        Self { name: Arc::new(name.to_vec()), seen_ms, active_ms: None, owned: Chunks::default() }
    }

    pub fn pending_count(&self) -> usize {
        self.owned.len()
    }
}
