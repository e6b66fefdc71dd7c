//! Who wants to know that a key changed: `WATCH`, blocked clients, keyspace notifications and
//! clients that cache.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::mem;
use std::ops::{Add, Sub};

use super::waiters::{Queues, Want};
use super::{Entry, Keyspace};
use crate::settings::KeyspaceEvents;
use crate::value::{Audience, Kind};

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
            Kind::Json => KeyspaceEvents::MODULE,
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
    waiters: Queues,
    /// Which of them the changes since they were last served may be of use to.
    audience: Audience,
}

/// How many keys are observed, and in what way.
#[derive(Clone, Copy, Debug, Default)]
pub struct ObservedKeys {
    pub watched: usize,
    pub awaited: usize,
    /// By a client that is answered if the key is deleted.
    pub awaited_for_removal: usize,
}

impl ObservedKeys {
    /// Adds a key's part to the counts, or takes it away.
    fn count(&mut self, interest: &Interest, apply: fn(usize, usize) -> usize) {
        self.watched = apply(self.watched, (interest.watchers > 0).into());
        if !interest.waiters.is_empty() {
            self.awaited = apply(self.awaited, 1);
            self.awaited_for_removal =
                apply(self.awaited_for_removal, interest.waiters.awaits_removal().into());
        }
    }
}

pub(super) struct Observers {
    pub wanted_events: KeyspaceEvents,
    /// By database number: an interest stays behind when `SWAPDB` moves the keys.
    interests: Vec<HashMap<Vec<u8>, Interest>>,
    counts: ObservedKeys,
    /// The keys whose interest has an audience, with their databases.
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
            counts: ObservedKeys::default(),
            ready: VecDeque::new(),
            notifications: Vec::new(),
            records_changed: false,
            changed: Changed::Keys(BTreeSet::new()),
            has_news: false,
        }
    }

    #[inline]
    pub fn touch(&mut self, database: usize, key: &[u8]) {
        self.touch_for(&Audience::Everyone, database, key);
    }

    /// Notes a change that only some of the key's waiters may have a use for.
    #[inline]
    pub fn touch_for(&mut self, audience: &Audience, database: usize, key: &[u8]) {
        if self.records_changed {
            self.record_changed(key);
        }
        let interests = &mut self.interests[database];
        if !interests.is_empty()
            && let Some(interest) = interests.get_mut(key)
        {
            interest.version += 1;
            if interest.alert(audience) {
                self.ready.push_back((database, key.to_vec()));
            }
        }
    }

    #[inline]
    pub fn has_ready_key(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn next_ready_key(&mut self) -> Option<(usize, Vec<u8>)> {
        self.ready.pop_front()
    }

    pub fn take_audience(&mut self, database: usize, key: &[u8]) -> Audience {
        let interest = self.interests[database].get_mut(key);
        interest.map(|interest| mem::take(&mut interest.audience)).unwrap_or_default()
    }

    pub fn queues(&self, database: usize, key: &[u8]) -> Option<&Queues> {
        self.interests[database].get(key).map(|interest| &interest.waiters)
    }

    #[inline(never)]
    fn record_changed(&mut self, key: &[u8]) {
        self.has_news = true;
        if let Changed::Keys(changed) = &mut self.changed {
            changed.insert(key.to_vec());
        }
    }

    /// Changes who observes a key. An interest is kept only while somebody does.
    fn edit(&mut self, database: usize, key: &[u8], change: impl FnOnce(&mut Interest)) {
        let interest = self.interests[database].entry(key.to_vec()).or_default();
        self.counts.count(interest, usize::sub);
        change(interest);
        self.counts.count(interest, usize::add);
        if interest.watchers == 0 && interest.waiters.is_empty() {
            self.interests[database].remove(key);
        }
    }
}

impl Interest {
    /// Returns whether that makes the key ready, as it was not before.
    fn alert(&mut self, audience: &Audience) -> bool {
        if self.waiters.is_empty() || *audience == Audience::Nobody {
            return false;
        }
        let was_idle = self.audience == Audience::Nobody;
        self.audience.widen(audience.clone());
        was_idle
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

    pub fn observed_keys(&self) -> ObservedKeys {
        self.observers.counts
    }

    /// Starts watching a key, and returns its version.
    pub fn watch(&mut self, key: &[u8]) -> u64 {
        self.observers.edit(self.selected, key, |interest| interest.watchers += 1);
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
        self.observers.edit(database, key, |interest| interest.watchers -= 1);
    }

    pub fn add_waiter(&mut self, database: usize, key: &[u8], want: &Want, ticket: u64) {
        self.observers.edit(database, key, |interest| interest.waiters.join(want, ticket));
    }

    pub fn remove_waiter(&mut self, database: usize, key: &[u8], want: &Want, ticket: u64) {
        self.observers.edit(database, key, |interest| interest.waiters.leave(want, ticket));
    }

    /// Has some of the clients that wait for a key try again, though it has not changed.
    pub fn mark_ready(&mut self, audience: &Audience, database: usize, key: &[u8]) {
        let interest = self.observers.interests[database].get_mut(key);
        if interest.is_some_and(|interest| interest.alert(audience)) {
            self.observers.ready.push_back((database, key.to_vec()));
        }
    }

    /// Expires what is due in `other` of the keys that are observed in `database`, so that a key which
    /// is already dead does not arrive there as a change.
    pub(super) fn expire_observed_keys(&mut self, database: usize, other: usize) {
        let keys = self.observed_keys_in(database, other);
        self.in_database(other, |keyspace| keys.iter().for_each(|key| _ = keyspace.locate(key)));
    }

    /// Touches the observed keys of `database` that exist there or in `other`.
    pub(super) fn touch_observed_keys(&mut self, database: usize, other: usize) {
        if self.observers.records_changed {
            (self.observers.changed, self.observers.has_news) = (Changed::Everything, true);
        }
        let mut keys = self.observed_keys_in(database, database);
        keys.append(&mut self.observed_keys_in(database, other));
        keys.iter().for_each(|key| self.observers.touch(database, key));
    }

    /// The keys that are observed in `database` and exist in `other`, by a pass over the fewer.
    fn observed_keys_in(&self, database: usize, other: usize) -> BTreeSet<Vec<u8>> {
        let (observed, table) =
            (&self.observers.interests[database], self.databases[other].table());
        if table.len() < observed.len() {
            let keys = table.iter().map(Entry::key);
            keys.filter(|&key| observed.contains_key(key)).map(<[u8]>::to_vec).collect()
        } else {
            observed.keys().filter(|key| table.get(key).is_some()).cloned().collect()
        }
    }
}
