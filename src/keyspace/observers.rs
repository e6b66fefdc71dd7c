//! Who wants to know that a key changed: `WATCH`, blocked clients, keyspace notifications and
//! clients that cache.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::mem;

use super::Keyspace;
use crate::settings::KeyspaceEvents;
use crate::value::Kind;

/// A keyspace event's name, and the class by which `notify-keyspace-events` selects it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: KeyspaceEvents,
    pub name: &'static str,
}

impl Event {
    #[inline]
    pub fn new(class: KeyspaceEvents, name: &'static str) -> Self {
        Self { class, name }
    }

    #[inline]
    pub fn generic(name: &'static str) -> Self {
        Self::new(KeyspaceEvents::GENERIC, name)
    }

    #[inline]
    pub fn of(kind: Kind, name: &'static str) -> Self {
        let class = match kind {
            Kind::String => KeyspaceEvents::STRING,
            Kind::List => KeyspaceEvents::LIST,
            Kind::Set => KeyspaceEvents::SET,
            Kind::SortedSet => KeyspaceEvents::SORTED_SET,
            Kind::Hash => KeyspaceEvents::HASH,
            Kind::Stream => KeyspaceEvents::STREAM,
        };
        Self::new(class, name)
    }
}

/// An event that happened, waiting to be published.
#[derive(Debug, PartialEq, Eq)]
pub struct Notification {
    pub name: &'static str,
    pub database: usize,
    pub key: Vec<u8>,
}

/// What clients that cache have yet to hear of.
pub enum Changed {
    Keys(BTreeSet<Vec<u8>>),
    /// A whole database has changed.
    Everything,
}

/// The clients that observe one key.
#[derive(Default)]
struct Interest {
    version: u64,
    watchers: usize,
    /// Tickets, which order blocked clients by when they came.
    waiters: BTreeSet<u64>,
    is_ready: bool,
}

pub(super) struct Observers {
    pub wanted_events: KeyspaceEvents,
    /// By database number: an interest stays behind when `SWAPDB` moves the keys.
    interests: Vec<HashMap<Vec<u8>, Interest>>,
    ready: VecDeque<(usize, Vec<u8>)>,
    notifications: Vec<Notification>,
    records_changed: bool,
    changed: Changed,
    has_news: bool,
}

impl Observers {
    pub fn new(databases: usize) -> Self {
        Self {
            wanted_events: KeyspaceEvents::empty(),
            interests: (0..databases).map(|_| HashMap::new()).collect(),
            ready: VecDeque::new(),
            notifications: Vec::new(),
            records_changed: false,
            changed: Changed::Keys(BTreeSet::new()),
            has_news: false,
        }
    }

    #[inline]
    pub fn touch(&mut self, database: usize, key: &[u8]) {
        if self.records_changed {
            self.record_changed(key);
        }
        let interests = &mut self.interests[database];
        if !interests.is_empty()
            && let Some(interest) = interests.get_mut(key)
        {
            interest.version += 1;
            if !interest.waiters.is_empty() && !mem::replace(&mut interest.is_ready, true) {
                self.ready.push_back((database, key.to_vec()));
            }
        }
    }

    #[inline(never)]
    fn record_changed(&mut self, key: &[u8]) {
        self.has_news = true;
        if let Changed::Keys(changed) = &mut self.changed {
            changed.insert(key.to_vec());
        }
    }

    fn all_interests(&self) -> impl Iterator<Item = &Interest> {
        self.interests.iter().flat_map(HashMap::values)
    }

    fn enter(&mut self, database: usize, key: &[u8]) -> &mut Interest {
        self.interests[database].entry(key.to_vec()).or_default()
    }

    fn leave(&mut self, database: usize, key: &[u8], leave: impl FnOnce(&mut Interest)) {
        if let Some(interest) = self.interests[database].get_mut(key) {
            leave(interest);
            if interest.watchers == 0 && interest.waiters.is_empty() {
                self.interests[database].remove(key);
            }
        }
    }
}

impl Keyspace {
    /// Raises an event. The door raises a change's own; this is for any that come with it.
    #[inline]
    pub fn notify(&mut self, event: Event, key: &[u8]) {
        if self.observers.wanted_events.intersects(event.class) {
            let (name, database) = (event.name, self.selected);
            self.observers.notifications.push(Notification { name, database, key: key.to_vec() });
            self.observers.has_news = true;
        }
    }

    /// Whether there is anything to take, be it notifications or changed keys.
    #[inline]
    pub fn has_news(&self) -> bool {
        self.observers.has_news
    }

    pub fn take_notifications(&mut self) -> Vec<Notification> {
        mem::take(&mut self.observers.notifications)
    }

    pub fn record_changed_keys(&mut self, is_wanted: bool) {
        self.observers.records_changed = is_wanted;
    }

    pub fn take_changed(&mut self) -> Changed {
        self.observers.has_news = !self.observers.notifications.is_empty();
        mem::replace(&mut self.observers.changed, Changed::Keys(BTreeSet::new()))
    }

    pub fn watched_key_count(&self) -> usize {
        self.observers.all_interests().filter(|interest| interest.watchers > 0).count()
    }

    pub fn awaited_key_count(&self) -> usize {
        self.observers.all_interests().filter(|interest| !interest.waiters.is_empty()).count()
    }

    /// Starts watching a key, and returns its version.
    pub fn watch(&mut self, key: &[u8]) -> u64 {
        self.observers.enter(self.selected, key).watchers += 1;
        self.watched_version(key)
    }

    /// A number that grows when a watched key changes or expires.
    pub fn watched_version(&mut self, key: &[u8]) -> u64 {
        // Nothing has told of the fields that are only hidden.
        if self.locate(key).1.is_some_and(|place| self.is_due(self.entry_at(place))) {
            self.observers.touch(self.selected, key);
        }
        self.observers.interests[self.selected].get(key).map_or(0, |interest| interest.version)
    }

    pub fn unwatch(&mut self, database: usize, key: &[u8]) {
        self.observers.leave(database, key, |interest| interest.watchers -= 1);
    }

    pub fn add_waiter(&mut self, database: usize, key: &[u8], ticket: u64) {
        self.observers.enter(database, key).waiters.insert(ticket);
    }

    pub fn remove_waiter(&mut self, database: usize, key: &[u8], ticket: u64) {
        self.observers.leave(database, key, |interest| {
            interest.waiters.remove(&ticket);
        });
    }

    /// The first ticket after `after` that waits for this key.
    pub fn next_waiter(&self, database: usize, key: &[u8], after: u64) -> Option<u64> {
        self.observers.interests[database].get(key)?.waiters.range(after + 1..).next().copied()
    }

    /// Has the clients that wait for a key try again, though it has not changed.
    pub fn mark_ready(&mut self, database: usize, key: &[u8]) {
        self.observers.ready.push_back((database, key.to_vec()));
    }

    /// The next key, with its database, that has changed while clients were waiting for it.
    #[inline]
    pub fn next_ready(&mut self) -> Option<(usize, Vec<u8>)> {
        let (database, key) = self.observers.ready.pop_front()?;
        if let Some(interest) = self.observers.interests[database].get_mut(&key) {
            interest.is_ready = false;
        }
        Some((database, key))
    }

    /// Expires what is due in `other` of the keys that are observed in `database`, so that a key which
    /// is already dead does not arrive there as a change.
    pub(super) fn expire_observed_keys(&mut self, database: usize, other: usize) {
        let keys: BTreeSet<_> = self.observers.interests[database].keys().cloned().collect();
        self.in_database(other, |keyspace| keys.iter().for_each(|key| _ = keyspace.locate(key)));
    }

    /// Touches the observed keys of `database` that exist there or in `other`.
    pub(super) fn touch_observed_keys(&mut self, database: usize, other: usize) {
        if self.observers.records_changed {
            (self.observers.changed, self.observers.has_news) = (Changed::Everything, true);
        }
        let exists = |key: &&Vec<u8>| {
            [database, other]
                .iter()
                .any(|&number| self.databases[number].table().get(key).is_some())
        };
        let keys: BTreeSet<_> =
            self.observers.interests[database].keys().filter(exists).cloned().collect();
        keys.iter().for_each(|key| self.observers.touch(database, key));
    }
}
