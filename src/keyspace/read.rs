//! Looking keys up.

use super::expiry::MAX_FREED_ON_SIGHT;
use super::{Entry, Event, Keyspace, WrongType};
use crate::settings::KeyspaceEvents;
use crate::value::table::{KeyHash, Place};
use crate::value::{HashRef, Kind, Type, ValueRef};

impl Keyspace {
    /// The value of `key`, which must be a `T` if it exists.
    #[inline]
    pub fn get<T: Type>(&mut self, key: &[u8]) -> Result<Option<T::Ref<'_>>, WrongType> {
        // Only a hash has parts that expire, and the others' reads should not pay for that.
        let value = match T::KIND {
            Kind::Hash => self.value(key),
            _ => self.lookup(key).map(Entry::value),
        };
        value.map(|value| T::downcast(value).ok_or(WrongType)).transpose()
    }

    /// The value of `key`, of any type.
    #[inline(always)]
    pub fn value(&mut self, key: &[u8]) -> Option<ValueRef<'_>> {
        if self.moment.keeps_expired {
            return self.value_without_expired_fields(key);
        }
        let now_ms = self.expiry_time_ms();
        self.lookup(key).map(|entry| entry.value().as_of(now_ms))
    }

    /// A compact hash has no way to hide fields, so one with any to hide is read from a copy.
    #[inline(never)]
    fn value_without_expired_fields(&mut self, key: &[u8]) -> Option<ValueRef<'_>> {
        let now_ms = self.expiry_time_ms();
        let has_due_fields = self.lookup(key)?.due().is_some_and(|due_ms| due_ms < now_ms);
        let value = self.databases[self.selected].table().get(key)?.value();
        let ValueRef::Hash(hash @ HashRef::ListpackWithDeadlines(_)) = value else {
            return Some(value.as_of(now_ms));
        };
        if has_due_fields {
            self.unexpired_fields = hash.compact_copy_as_of(now_ms);
            return Some(ValueRef::Hash(self.unexpired_fields.view()));
        }
        Some(value)
    }

    /// The values of several keys at once, each of which must be a `T` if it exists.
    pub fn get_all<'k, T: Type>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
    ) -> Result<Vec<Option<T::Ref<'_>>>, WrongType> {
        let typed = |value| T::downcast(value).ok_or(WrongType);
        self.lookup_all(keys).into_iter().map(|value| value.map(typed).transpose()).collect()
    }

    /// The entry of `key`, of any type. This is a use of the key, and a hit or a miss. A big hash is as
    /// it is stored, perhaps with expired fields, which [`ValueRef::as_of`] hides.
    #[inline(always)]
    pub fn lookup(&mut self, key: &[u8]) -> Option<&Entry> {
        let (_, place) = self.locate(key);
        self.count_lookup(key, place.is_some());
        let entry = self.entry_at(place?);
        self.mark_read(entry);
        Some(entry)
    }

    /// Like [`Keyspace::lookup`], for commands such as `TYPE` that do not count as using the key.
    #[inline]
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        let (_, place) = self.locate(key);
        self.count_lookup(key, place.is_some());
        place.map(|place| self.entry_at(place))
    }

    /// The type of `key`, if it exists. This is neither a use nor a hit or a miss.
    pub fn kind_of(&mut self, key: &[u8]) -> Option<Kind> {
        self.locate(key).1.map(|place| self.entry_at(place).value().kind())
    }

    /// The values of several keys at once, of any type.
    pub fn lookup_all<'k>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
    ) -> Vec<Option<ValueRef<'_>>> {
        // Expiring one key moves others, so that is finished before any is borrowed.
        for key in keys.clone() {
            self.lookup(key);
        }
        let (table, now_ms) = (self.databases[self.selected].table(), self.expiry_time_ms());
        let live = |key| table.get(key).filter(|entry| !self.has_expired(entry));
        keys.map(|key| Some(live(key)?.value().as_of(now_ms))).collect()
    }

    /// The number of keys, including any that are past their deadline but not yet freed.
    pub fn len(&mut self) -> usize {
        self.visibility.read_all();
        self.databases[self.selected].len()
    }

    /// One step of a scan, which visits no expired key, and frees the first few that it meets.
    /// See [`crate::value::table::Table::scan`].
    pub fn scan(&mut self, cursor: u64, count: usize, mut visit: impl FnMut(&Entry)) -> u64 {
        self.visibility.read_all();
        let mut expired = Vec::new();
        let next = self.databases[self.selected].table().scan(cursor, count, |entry| {
            if !self.has_expired(entry) {
                visit(entry);
            } else if expired.len() < MAX_FREED_ON_SIGHT {
                expired.push(entry.key().to_vec());
            }
        });
        for key in expired {
            self.locate(&key);
        }
        next
    }

    /// The entry of `key` as it is stored, even if it is past its deadline.
    pub fn stored_entry(&self, key: &[u8]) -> Option<&Entry> {
        self.databases[self.selected].table().get(key)
    }

    pub fn random_key(&mut self, random: &mut fastrand::Rng) -> Option<Vec<u8>> {
        self.visibility.read_all();
        for _ in 0..MAX_FREED_ON_SIGHT {
            let place = self.databases[self.selected].table().random(random)?;
            let key = self.entry_at(place).key().to_vec();
            if self.locate(&key).1.is_some() {
                return Some(key);
            }
        }
        // Nearly all have expired, and passing over them is far quicker than freeing them.
        let table = self.databases[self.selected].table();
        let start = random.usize(..=table.len());
        let mut entries = table.iter().skip(start).chain(table.iter().take(start));
        entries.find(|entry| !self.has_expired(entry)).map(|entry| entry.key().to_vec())
    }

    /// Finds a key, after expiring whatever of it is due.
    #[inline]
    pub(super) fn locate(&mut self, key: &[u8]) -> (KeyHash, Option<Place>) {
        let hash = self.hasher().hash(key);
        self.visibility.read(hash);
        let place = self.databases[self.selected].table().find(hash, key);
        (hash, place.and_then(|place| self.expire_if_due(place)))
    }

    #[inline]
    pub(super) fn entry_at(&self, place: Place) -> &Entry {
        self.databases[self.selected].table().at(place)
    }

    #[inline]
    fn count_lookup(&mut self, key: &[u8], found: bool) {
        if !self.moment.counts_lookups {
            return;
        }
        if found {
            self.stats.hits += 1;
        } else {
            self.stats.misses += 1;
            self.notify(Event::new(KeyspaceEvents::KEY_MISS, "keymiss"), key);
        }
    }
}
