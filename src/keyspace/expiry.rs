//! Expiring keys and hash fields: lazily when they are looked up, and actively in deadline order.

use super::door::Edited;
use super::{Event, Keyspace};
use crate::settings::KeyspaceEvents;
use crate::value::table::Place;
use crate::value::{Hash, Kind};

/// Something that expired or was evicted, which the log must hear of before whatever comes next.
#[derive(Debug, PartialEq, Eq)]
pub struct Expired {
    pub database: usize,
    pub key: Vec<u8>,
    /// Empty when the key itself is gone.
    pub fields: Vec<Vec<u8>>,
}

/// The earliest deadline of all, and where it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Due {
    pub deadline_ms: u64,
    pub database: usize,
}

/// What expiring one key came to.
struct Expiry {
    /// Of keys or fields.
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

    /// Whether a stored deadline has passed. As in Redis, a key lives through its last millisecond.
    #[inline]
    pub(super) fn has_passed(&self, deadline_ms: u64) -> bool {
        !self.replaying && deadline_ms < self.moment.now_ms
    }

    pub fn next_due(&self) -> Option<Due> {
        let dues = self.databases.iter().map(|database| database.next_due());
        dues.enumerate()
            .filter_map(|(number, due)| Some(Due { deadline_ms: due?, database: number }))
            .min()
    }

    /// Expires about `limit` keys or fields, and returns whether more are due.
    pub fn expire_due(&mut self, mut limit: usize) -> bool {
        while self.expires_actively
            && let Some(Due { deadline_ms, database: number }) = self.next_due()
            && self.has_passed(deadline_ms)
        {
            if limit == 0 {
                return true;
            }
            self.in_database(number, |keyspace| {
                while limit > 0
                    && keyspace.databases[number].next_due().is_some_and(|d| keyspace.has_passed(d))
                    && let Some(place) = keyspace.databases[number].next_to_expire()
                {
                    limit = limit.saturating_sub(keyspace.expire(place, limit).count);
                }
            });
        }
        false
    }

    /// Takes what has expired or been evicted since the last call.
    #[inline]
    pub fn drain_expired(&mut self) -> Option<impl Iterator<Item = Expired>> {
        (!self.expired.is_empty()).then(|| self.expired.drain(..))
    }

    /// Returns the place again, unless the key is now gone.
    #[inline]
    pub(super) fn expire_if_due(&mut self, place: Place) -> Option<Place> {
        let entry = self.entry_at(place);
        if entry.is_timed() && entry.due().is_some_and(|due| self.has_passed(due)) {
            return self.expire(place, usize::MAX).survivor;
        }
        Some(place)
    }

    /// Expires a key that is due, or up to `limit` of its fields.
    ///
    /// Replies need not wait for this to reach the log: after a crash it would happen again.
    #[cold]
    fn expire(&mut self, place: Place, limit: usize) -> Expiry {
        let entry = self.entry_at(place);
        let (key, mut fields) = (entry.key().to_vec(), Vec::new());
        let mut is_gone = true;
        if entry.deadline().is_some_and(|deadline| self.has_passed(deadline)) {
            let entry = self.unlink(place);
            self.keep_or_discard(entry);
            self.stats.expired_keys += 1;
            self.notify(Event::new(KeyspaceEvents::EXPIRED, "expired"), &key);
        } else {
            let now_ms = self.moment.now_ms;
            Edited { is_void: is_gone, .. } = self.edit_at::<Hash, _>(place, |hash| {
                hash.remove_due(now_ms, limit, |field| fields.push(field.to_vec()));
            });
            self.stats.expired_fields += fields.len() as u64;
            self.notify(Event::of(Kind::Hash, "hexpired"), &key);
            if is_gone {
                self.delete(place);
                self.notify(Event::generic("del"), &key);
            }
        }
        self.observers.touch(self.selected, &key);
        let count = fields.len().max(1);
        self.expired.push(Expired { database: self.selected, key, fields });
        Expiry { count, survivor: (!is_gone).then_some(place) }
    }
}
