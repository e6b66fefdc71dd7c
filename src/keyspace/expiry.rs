//! Expiring keys and hash fields: lazily when they are looked up, and actively in deadline order.
//!
//! A command frees only a few of the expired things that it meets. The rest are hidden from it, and
//! left to active expiry. Nothing expires in a replay, so whatever a write treats as gone is removed
//! then, and logged ahead of the write.

use std::mem;

use super::databases::Due;
use super::{Entry, Event, Keyspace};
use crate::settings::KeyspaceEvents;
use crate::value::table::Place;
use crate::value::{Hash, HashRef, Kind, Type};

/// The most fields of a table, or keys of a database, that are freed because a command met them.
pub(super) const MAX_FREED_ON_SIGHT: usize = 128;

/// Something that expired or was evicted, which the log must hear of before whatever comes next.
#[derive(Debug, PartialEq, Eq)]
pub struct Expired {
    pub database: usize,
    pub key: Vec<u8>,
    /// Empty when the key itself is gone.
    pub fields: Vec<Vec<u8>>,
}

/// What expiring one key came to.
struct Expiry {
    /// Of the keys or fields that were freed one by one.
    count: usize,
    /// The key's place, if it is a hash with fields left.
    survivor: Option<Place>,
}

impl Keyspace {
    /// Whether a command that is given this deadline should delete instead of setting it.
    #[inline]
    pub fn is_past(&self, deadline_ms: u64) -> bool {
        !self.replaying && deadline_ms <= self.moment.now_ms
    }

    /// Stored deadlines before this have passed. As in Redis, a key lives through its last
    /// millisecond.
    #[inline]
    pub fn expiry_time_ms(&self) -> u64 {
        if self.replaying { 0 } else { self.moment.now_ms }
    }

    pub fn next_due(&self) -> Option<Due> {
        self.databases.totals().next_due
    }

    /// Whether active expiry has anything to do.
    #[inline]
    pub fn has_due(&self) -> bool {
        self.first_overdue().is_some()
    }

    /// Expires up to `limit` keys or fields, and returns whether more are due.
    pub fn expire_due(&mut self, mut limit: usize) -> bool {
        while limit > 0
            && let Some(Due { database, .. }) = self.first_overdue()
            && let Some(place) = self.databases[database].next_to_expire()
        {
            limit -= self.in_database(database, |keyspace| keyspace.expire(place, limit)).count;
        }
        self.has_due()
    }

    /// How many deadlines keys and fields have been given since the last call.
    #[inline]
    pub fn take_new_deadlines(&mut self) -> usize {
        mem::take(&mut self.new_deadlines) + self.editor.take_new_deadlines()
    }

    /// Takes what has expired or been evicted since the last call.
    #[inline]
    pub fn drain_expired(&mut self) -> Option<impl Iterator<Item = Expired>> {
        (!self.expired.is_empty()).then(|| self.expired.drain(..))
    }

    /// Whether the key or any of its fields is past its deadline.
    #[inline]
    pub(super) fn is_due(&self, entry: &Entry) -> bool {
        entry.is_timed() && self.has_passed(entry.due())
    }

    /// Whether the key is gone: it is past its deadline, or all of its fields are past theirs.
    #[inline]
    pub(super) fn has_expired(&self, entry: &Entry) -> bool {
        let last_field_ms = || Hash::downcast(entry.value()).and_then(HashRef::last_deadline);
        self.is_due(entry)
            && (self.has_passed(entry.deadline()) || self.has_passed(last_field_ms()))
    }

    /// Returns the place again, unless the key is now gone.
    #[inline]
    pub(super) fn expire_if_due(&mut self, place: Place) -> Option<Place> {
        if self.is_due(self.entry_at(place)) { self.expire_on_sight(place) } else { Some(place) }
    }

    /// Tells of fields that have been removed from a hash because they had expired.
    #[cold]
    pub(super) fn record_expired_fields(&mut self, key: Vec<u8>, fields: Vec<Vec<u8>>) {
        self.announce_expired_fields(&key, fields.len());
        self.record_expiry(key, fields);
    }

    #[inline]
    fn has_passed(&self, deadline_ms: Option<u64>) -> bool {
        deadline_ms.is_some_and(|deadline_ms| deadline_ms < self.expiry_time_ms())
    }

    #[inline]
    fn first_overdue(&self) -> Option<Due> {
        self.next_due()
            .filter(|due| self.expires_actively && self.has_passed(Some(due.deadline_ms)))
    }

    fn hidden_fields(&self, entry: &Entry) -> usize {
        entry.value().len() - entry.value().as_of(self.expiry_time_ms()).len()
    }

    /// Frees all that is due or none of it, so that a hash keeps its order through a transaction.
    #[cold]
    fn expire_on_sight(&mut self, place: Place) -> Option<Place> {
        let entry = self.entry_at(place);
        if self.moment.keeps_expired {
            return (!self.has_expired(entry)).then_some(place);
        }
        if self.hidden_fields(entry) > MAX_FREED_ON_SIGHT && !self.has_expired(entry) {
            return Some(place);
        }
        self.expire(place, usize::MAX).survivor
    }

    /// Expires a key that is due, or up to `limit` of its fields.
    fn expire(&mut self, place: Place, limit: usize) -> Expiry {
        let entry = self.entry_at(place);
        let key = entry.key().to_vec();
        if self.has_passed(entry.deadline()) {
            let entry = self.unlink(place);
            self.keep_or_discard(entry);
            self.stats.expired_keys += 1;
            self.notify(Event::new(KeyspaceEvents::EXPIRED, "expired"), &key);
            self.record_expiry(key, Vec::new());
            return Expiry { count: 1, survivor: None };
        }

        let (len, now_ms, mut fields) = (entry.value().len(), self.moment.now_ms, Vec::new());
        // A big hash with nothing left goes whole, to be freed like any other big value.
        let goes_whole = len > MAX_FREED_ON_SIGHT && self.has_expired(entry);
        if !goes_whole {
            self.edit_at::<Hash, _>(place, |hash| {
                hash.remove_due(now_ms, limit, |field| fields.push(field.to_vec()));
            });
        }
        let expired = if goes_whole { len } else { fields.len() };
        self.announce_expired_fields(&key, expired);
        if expired == len {
            self.delete(place);
            self.notify(Event::generic("del"), &key);
        }
        let count = fields.len().max(1);
        self.record_expiry(key, fields);
        Expiry { count, survivor: (expired < len).then_some(place) }
    }

    fn announce_expired_fields(&mut self, key: &[u8], count: usize) {
        self.stats.expired_fields += count as u64;
        self.notify(Event::of(Kind::Hash, "hexpired"), key);
    }

    /// Replies need not wait for this to reach the log: after a crash it would happen again.
    fn record_expiry(&mut self, key: Vec<u8>, fields: Vec<Vec<u8>>) {
        self.observers.touch(self.selected, &key);
        self.expired.push(Expired { database: self.selected, key, fields });
    }
}
