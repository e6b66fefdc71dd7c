//! Every way to change a key. Each takes the keyspace event that the change raises.

use std::mem;

use super::snapshot::Fate;
use super::{Database, Entry, Event, Keyspace, WrongType};
use crate::settings::KeyspaceEvents;
use crate::value::table::{KeyHash, Place};
use crate::value::{Audience, Edit, Kind, StrRef, Type, Value, ValueRef};

/// What becomes of a key's deadline when its value is replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ttl {
    Clear,
    Keep,
    /// Unix milliseconds.
    At(u64),
}

/// What came of an edit.
pub(super) struct Edited<R> {
    result: R,
    changes: u64,
    /// Nothing is left of the value, so whoever edited it must delete it.
    is_void: bool,
}

impl Keyspace {
    /// Edits the value of `key`, which must be a `T`, if it exists. If that changes it, `event` is
    /// raised in the type's class. A collection left empty is deleted.
    #[inline]
    pub fn edit<T: Type, R>(
        &mut self,
        key: &[u8],
        event: impl Into<Option<&'static str>>,
        edit: impl FnOnce(&mut Edit<'_, T>) -> R,
    ) -> Result<Option<R>, WrongType> {
        let (hash, Some(place)) = self.locate(key) else { return Ok(None) };
        self.edit_existing(hash, place, key, event.into(), edit).map(Some)
    }

    /// Like [`Keyspace::edit`], but a missing key starts out empty. It is created only if the edit
    /// changes it.
    #[inline]
    pub fn edit_or_create<T: Type, R>(
        &mut self,
        key: &[u8],
        event: impl Into<Option<&'static str>>,
        edit: impl FnOnce(&mut Edit<'_, T>) -> R,
    ) -> Result<R, WrongType> {
        let (hash, place) = self.locate(key);
        if let Some(place) = place {
            return self.edit_existing(hash, place, key, event.into(), edit);
        }
        let mut created = T::default();
        let result = edit(&mut self.editor.edit(&mut created));
        let (changes, value): (_, Value) = (self.editor.take_tally().changes, created.into());
        if changes > 0 && !value.view().is_void() {
            self.create(hash, key, Entry::new(key, value, None));
            self.record_change(
                hash,
                key,
                changes,
                event.into().map(|name| Event::of(T::KIND, name)),
            );
        }
        Ok(result)
    }

    /// Makes `key` a string, whatever it held.
    #[inline]
    pub fn set_string(&mut self, key: &[u8], value: StrRef<'_>, ttl: Ttl) {
        let replaced = self.store_string(key, value, ttl);
        self.notify_overwritten(key, replaced, Kind::String);
        self.notify(Event::of(Kind::String, "set"), key);
    }

    /// Stores the next value of a counter, which keeps its deadline.
    #[inline]
    pub fn update_string(&mut self, key: &[u8], value: StrRef<'_>, event: &'static str) {
        self.store_string(key, value, Ttl::Keep);
        self.notify(Event::of(Kind::String, event), key);
    }

    /// Makes `key` hold `value` with no deadline, whatever it held. An empty collection deletes it.
    pub fn store(&mut self, key: &[u8], value: impl Into<Value>, event: Event) {
        let value = value.into();
        if value.view().is_void() {
            self.remove(key);
        } else {
            self.insert(key, Entry::new(key, value, None), event);
        }
    }

    /// Puts an entry under `key`, which is its own, whatever that held.
    pub fn insert(&mut self, key: &[u8], entry: Entry, event: Event) {
        debug_assert_eq!(key, entry.key());
        let (hash, place) = self.locate(key);
        let (kind, is_shared) = (entry.value().kind(), entry.is_shared());
        self.new_deadlines += usize::from(entry.is_timed());
        let replaced = place.map(|place| self.entry_at(place).value().kind());
        match place {
            None => self.create(hash, key, entry),
            Some(place) => self.replace(place, entry),
        }
        if is_shared {
            self.note_arrival(hash, key);
        }
        self.notify_overwritten(key, replaced, kind);
        self.record_change(hash, key, 1, Some(event));
    }

    /// Deletes a key, and returns whether it existed.
    pub fn remove(&mut self, key: &[u8]) -> bool {
        self.remove_with(key, Event::generic("del"))
    }

    /// Like [`Keyspace::remove`], with another event than `del`.
    #[inline]
    pub fn remove_with(&mut self, key: &[u8], event: Event) -> bool {
        let (hash, place) = self.locate(key);
        let Some(place) = place else {
            self.forget_stale(hash, key);
            return false;
        };
        self.delete(place);
        self.record_change(hash, key, 1, Some(event));
        true
    }

    /// Takes a key out, so that its entry can be inserted elsewhere.
    pub fn take(&mut self, key: &[u8], event: Event) -> Option<Entry> {
        let (hash, Some(place)) = self.locate(key) else { return None };
        self.preserve(place, Fate::Moved);
        let entry = self.databases[self.selected].remove(place);
        self.record_change(hash, key, 1, Some(event));
        Some(entry)
    }

    /// Sets or clears the deadline of a key, if it exists. See also [`Keyspace::is_past`].
    pub fn set_deadline(&mut self, key: &[u8], deadline: Option<u64>) {
        let (hash, Some(place)) = self.locate(key) else { return };
        self.preserve(place, Fate::Edited);
        self.databases[self.selected].update(place, |entry| entry.set_deadline(deadline));
        self.new_deadlines += usize::from(deadline.is_some());
        let event = Event::generic(if deadline.is_some() { "expire" } else { "persist" });
        self.record_change_for(&Audience::Nobody, hash, key, 1, Some(event));
    }

    /// Deletes every key of a database, in constant time.
    pub fn flush(&mut self, number: usize) {
        self.touch_observed_keys(number, number);
        let empty = Database::new(self.editor.new_table(0));
        let flushed = mem::replace(&mut self.databases[number], empty);
        self.record_wide_change(flushed.len().max(usize::from(number == self.selected)) as u64);
        self.discard_database(number, flushed);
    }

    pub fn flush_all(&mut self) {
        self.flush(self.selected);
        while let Some(number) = self.databases.any_filled() {
            self.flush(number);
        }
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        self.expire_observed_keys(first, second);
        self.expire_observed_keys(second, first);
        self.touch_observed_keys(first, second);
        self.touch_observed_keys(second, first);
        self.databases.swap(first, second);
        self.patched_databases.extend([first, second]);
        if let Some(pending) = self.pending() {
            pending.note_swap(first, second);
        }
        self.record_wide_change(1);
    }

    /// Replaces all the data with that of a keyspace that has the same hasher and number of
    /// databases. No snapshot is running in either.
    pub fn adopt(&mut self, loaded: Self) {
        assert!(self.snapshot.is_none() && loaded.snapshot.is_none());
        assert_eq!(self.databases.len(), loaded.databases.len());
        debug_assert_eq!(self.hasher().hash(b"").0, loaded.hasher().hash(b"").0);
        self.epoch = loaded.epoch;
        self.uncounted.note_release();
        for (number, database) in loaded.databases.into_vec().into_iter().enumerate() {
            self.touch_observed_keys(number, number);
            let replaced = mem::replace(&mut self.databases[number], database);
            self.patched_databases.insert(number);
            self.discard_database(number, replaced);
            self.touch_observed_keys(number, number);
        }
    }

    /// Counts a change that is not to one key, such as a flush.
    pub fn record_wide_change(&mut self, changes: u64) {
        self.changes += changes;
        self.visibility.write_all(self.moment.commit);
    }

    #[inline]
    fn edit_existing<T: Type, R>(
        &mut self,
        hash: KeyHash,
        place: Place,
        key: &[u8],
        event: Option<&'static str>,
        edit: impl FnOnce(&mut Edit<'_, T>) -> R,
    ) -> Result<R, WrongType> {
        let entry = self.entry_at(place);
        if entry.value().kind() != T::KIND {
            return Err(WrongType);
        }
        self.mark_used(entry);
        let Edited { result, changes, is_void } = self.edit_at(place, edit);
        if T::KIND == Kind::Hash
            && let Some(fields) = self.editor.take_expired_fields()
        {
            self.record_expired_fields(key.to_vec(), fields);
        }
        if changes > 0 {
            // Most of what is done to a stream, such as `XACK`, gives its readers nothing new.
            let audience = match T::KIND {
                Kind::Stream => self.editor.take_audience(),
                _ => Audience::Everyone,
            };
            let event = event.map(|name| Event::of(T::KIND, name));
            self.record_change_for(&audience, hash, key, changes, event);
        }
        if is_void {
            self.delete(place);
            self.notify(Event::generic("del"), key);
        }
        Ok(result)
    }

    /// Edits an entry that holds a `T`.
    #[inline]
    pub(super) fn edit_at<T: Type, R>(
        &mut self,
        place: Place,
        edit: impl FnOnce(&mut Edit<'_, T>) -> R,
    ) -> Edited<R> {
        let pending = self.preserve(place, Fate::Edited);
        self.begin_pending_edit(pending);
        let (now_ms, editor) = (self.expiry_time_ms(), &mut self.editor);
        let (result, tally, is_void) = self.databases[self.selected].update(place, |entry| {
            entry.edit(|value| {
                let typed = T::downcast_mut(value).expect("the caller checked the type");
                let result = edit(&mut editor.edit_as_of(typed, now_ms));
                let tally = editor.take_tally();
                (tally.changes > 0, (result, tally, value.view().is_void()))
            })
        });
        self.end_pending_edit(pending, tally);
        if T::KIND == Kind::String && tally.displaced_bytes > 0 {
            self.note_patches(place);
        }
        Edited { result, changes: tally.changes, is_void }
    }

    /// Returns the type of the value that was there.
    #[inline]
    fn store_string(&mut self, key: &[u8], value: StrRef<'_>, ttl: Ttl) -> Option<Kind> {
        let (hash, place) = self.locate(key);
        let old = place.map(|place| self.entry_at(place));
        let replaced = old.map(|entry| entry.value().kind());
        let deadline = match ttl {
            Ttl::Clear => None,
            Ttl::Keep => old.and_then(Entry::deadline),
            Ttl::At(deadline) => {
                self.new_deadlines += 1;
                Some(deadline)
            }
        };
        match place {
            None => self.create(hash, key, Entry::string(key, value, deadline)),
            Some(place) => {
                self.preserve(place, Fate::Dropped);
                self.mark_used(self.entry_at(place));
                let overwrite =
                    |entry: &mut Entry| entry.overwrite(ValueRef::String(value), deadline);
                if !self.databases[self.selected].update(place, overwrite) {
                    self.replace(place, Entry::string(key, value, deadline));
                }
            }
        }
        self.record_change(hash, key, 1, None);
        replaced
    }

    #[inline]
    fn create(&mut self, hash: KeyHash, key: &[u8], entry: Entry) {
        self.forget_stale(hash, key);
        self.admit(&entry);
        self.databases[self.selected].insert_new(hash, entry);
        self.notify(Event::new(KeyspaceEvents::NEW, "new"), key);
    }

    #[inline]
    fn replace(&mut self, place: Place, entry: Entry) {
        self.preserve(place, Fate::Dropped);
        // How often a key is used does not depend on its value.
        if self.access_rules.counts_frequency() && entry.access() == 0 {
            entry.set_access(self.entry_at(place).access());
        }
        self.admit(&entry);
        let old = self.databases[self.selected].update(place, |slot| mem::replace(slot, entry));
        self.discard(old);
    }

    /// A value that has come from another key brings along what was noted of it there.
    fn note_arrival(&mut self, hash: KeyHash, key: &[u8]) {
        let place = self.databases[self.selected].table().find(hash, key);
        let place = place.expect("it has just been put in");
        self.note_patches(place);
        if let Some(snapshot) = &mut self.snapshot {
            let entry = self.databases[self.selected].table().at(place);
            snapshot.pending.note_arrival(self.selected, entry);
        }
    }

    /// An entry that comes after the cut is none of the snapshot's business.
    #[inline]
    fn admit(&self, entry: &Entry) {
        entry.set_mark(self.epoch);
        if entry.access() == 0 {
            entry.set_access(self.access_rules.bits(self.moment.now_ms, None));
        }
    }

    pub(super) fn delete(&mut self, place: Place) {
        let entry = self.unlink(place);
        self.discard(entry);
    }

    pub(super) fn unlink(&mut self, place: Place) -> Entry {
        self.preserve(place, Fate::Dropped);
        self.databases[self.selected].remove(place)
    }

    #[inline]
    pub(super) fn record_change(
        &mut self,
        hash: KeyHash,
        key: &[u8],
        changes: u64,
        event: Option<Event>,
    ) {
        self.record_change_for(&Audience::Everyone, hash, key, changes, event);
    }

    #[inline]
    fn record_change_for(
        &mut self,
        audience: &Audience,
        hash: KeyHash,
        key: &[u8],
        changes: u64,
        event: Option<Event>,
    ) {
        self.changes += changes;
        self.visibility.write(hash, self.moment.commit);
        self.observers.touch_for(audience, self.selected, key);
        if let Some(event) = event {
            self.notify(event, key);
        }
    }

    #[inline]
    fn notify_overwritten(&mut self, key: &[u8], replaced: Option<Kind>, kind: Kind) {
        if let Some(replaced) = replaced {
            self.notify(Event::new(KeyspaceEvents::OVERWRITTEN, "overwritten"), key);
            if replaced != kind {
                self.notify(Event::new(KeyspaceEvents::TYPE_CHANGED, "type_changed"), key);
            }
        }
    }
}
