//! Looking keys up.

use super::{Entry, Event, Keyspace, WrongType};
use crate::settings::KeyspaceEvents;
use crate::value::table::{KeyHash, Place};
use crate::value::{Kind, Type, ValueRef};

impl Keyspace {
    /// The value of `key`, which must be a `T` if it exists.
    #[inline]
    pub fn get<T: Type>(&mut self, key: &[u8]) -> Result<Option<T::Ref<'_>>, WrongType> {
        self.lookup(key).map(|entry| T::downcast(entry.value()).ok_or(WrongType)).transpose()
    }

    /// The values of several keys at once, each of which must be a `T` if it exists.
    pub fn get_all<'k, T: Type>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
    ) -> Result<Vec<Option<T::Ref<'_>>>, WrongType> {
        let typed = |value| T::downcast(value).ok_or(WrongType);
        self.lookup_all(keys).into_iter().map(|value| value.map(typed).transpose()).collect()
    }

    /// The entry of `key`, of any type. This is a use of the key, and a hit or a miss.
    #[inline]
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
        let table = self.databases[self.selected].table();
        keys.map(|key| table.get(key).map(Entry::value)).collect()
    }

    /// The number of keys, including any that are past their deadline but not yet freed.
    pub fn len(&mut self) -> usize {
        self.visibility.read_all();
        self.databases[self.selected].len()
    }

    /// One step of a scan, which frees the expired keys that it meets instead of visiting them.
    /// See [`crate::value::table::Table::scan`].
    pub fn scan(&mut self, cursor: u64, count: usize, mut visit: impl FnMut(&Entry)) -> u64 {
        self.visibility.read_all();
        let mut expired = Vec::new();
        let next = self.databases[self.selected].table().scan(cursor, count, |entry| {
            match entry.deadline().is_some_and(|deadline| self.has_passed(deadline)) {
                true => expired.push(entry.key().to_vec()),
                false => visit(entry),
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
        loop {
            let place = self.databases[self.selected].table().random(random)?;
            let key = self.entry_at(place).key().to_vec();
            if self.locate(&key).1.is_some() {
                return Some(key);
            }
        }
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
