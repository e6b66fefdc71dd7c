//! Subscriptions, and publishing to them.

use std::collections::{BTreeMap, BTreeSet};

use super::prefixes::prefixes_of;
use super::{ClientId, Engine, Modes, glob, registration_bytes};
use crate::keyspace::Notification;
use crate::protocol::Blob;
use crate::settings::KeyspaceEvents;

/// What a subscription's name stands for. Each has names of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    Shard,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];
}

/// The names that one client is subscribed to.
#[derive(Default)]
pub struct Subscriptions {
    by_topic: [BTreeSet<Vec<u8>>; 3],
    bytes: usize,
}

impl Subscriptions {
    pub fn of(&self, topic: Topic) -> &BTreeSet<Vec<u8>> {
        &self.by_topic[topic as usize]
    }

    /// About how much memory they take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

/// The clients that are subscribed to each name. A name with none is not kept.
#[derive(Default)]
pub struct Channels {
    by_topic: [BTreeMap<Vec<u8>, BTreeSet<ClientId>>; 3],
    /// A message is tried only against the patterns that begin as its channel does.
    patterns_by_prefix: BTreeMap<Vec<u8>, BTreeSet<Vec<u8>>>,
}

impl Channels {
    pub fn of(&self, topic: Topic) -> &BTreeMap<Vec<u8>, BTreeSet<ClientId>> {
        &self.by_topic[topic as usize]
    }

    /// The names with a subscriber that match a glob.
    pub fn matching(&self, topic: Topic, pattern: &[u8]) -> impl Iterator<Item = &Vec<u8>> {
        let prefix = glob::literal_prefix(pattern);
        let onward = self.of(topic).range(prefix.to_vec()..).map(|(name, _)| name);
        onward.take_while(|name| name.starts_with(prefix)).filter(|it| glob::matches(pattern, it))
    }

    fn add(&mut self, client: ClientId, topic: Topic, name: &[u8]) {
        self.by_topic[topic as usize].entry(name.to_vec()).or_default().insert(client);
        if topic == Topic::Pattern {
            let prefix = glob::literal_prefix(name).to_vec();
            self.patterns_by_prefix.entry(prefix).or_default().insert(name.to_vec());
        }
    }

    fn remove(&mut self, client: ClientId, topic: Topic, name: &[u8]) {
        let was_last = remove_from(&mut self.by_topic[topic as usize], name, &client);
        if was_last && topic == Topic::Pattern {
            remove_from(&mut self.patterns_by_prefix, glob::literal_prefix(name), &name.to_vec());
        }
    }

    fn patterns_matching<'a>(&'a self, channel: &'a [u8]) -> BTreeSet<&'a Vec<u8>> {
        let candidates = prefixes_of(channel, &self.patterns_by_prefix).flat_map(|(_, it)| it);
        candidates.filter(|pattern| glob::matches(pattern, channel)).collect()
    }
}

/// Takes a member out of a key's set, and returns whether it was the last, so the key has gone too.
fn remove_from<T: Ord>(sets: &mut BTreeMap<Vec<u8>, BTreeSet<T>>, key: &[u8], member: &T) -> bool {
    let is_emptied = sets.get_mut(key).is_some_and(|set| set.remove(member) && set.is_empty());
    is_emptied && sets.remove(key).is_some()
}

impl Engine {
    pub fn channels(&self) -> &Channels {
        &self.channels
    }

    pub fn subscribe(&mut self, client: ClientId, topic: Topic, name: &[u8]) {
        let state = &mut self.clients[client];
        if state.subscriptions.by_topic[topic as usize].insert(name.to_vec()) {
            state.subscriptions.bytes += registration_bytes(name);
        }
        state.modes |= Modes::SUBSCRIBED;
        self.channels.add(client, topic, name);
    }

    pub fn unsubscribe(&mut self, client: ClientId, topic: Topic, name: &[u8]) {
        let state = &mut self.clients[client];
        if state.subscriptions.by_topic[topic as usize].remove(name) {
            state.subscriptions.bytes -= registration_bytes(name);
        }
        let has_others = state.subscriptions.by_topic.iter().any(|names| !names.is_empty());
        state.modes.set(Modes::SUBSCRIBED, has_others);
        self.channels.remove(client, topic, name);
    }

    pub(super) fn unsubscribe_all(&mut self, client: ClientId) {
        for topic in Topic::ALL {
            for name in
                std::mem::take(&mut self.clients[client].subscriptions.by_topic[topic as usize])
            {
                self.unsubscribe(client, topic, &name);
            }
        }
        self.clients[client].subscriptions.bytes = 0;
    }

    /// Sends a message to the subscribers of a channel and of the patterns that match it, and
    /// returns how many copies that was.
    pub fn publish(&mut self, channel: &[u8], message: Blob<'_>) -> usize {
        self.with_channels(|engine, channels| {
            let subscribers = channels.of(Topic::Channel).get(channel);
            let mut copies = engine.push_to(subscribers, &[b"message", channel], message);
            for pattern in channels.patterns_matching(channel) {
                let words = [b"pmessage", &pattern[..], channel];
                copies += engine.push_to(channels.of(Topic::Pattern).get(pattern), &words, message);
            }
            copies
        })
    }

    pub fn publish_to_shard(&mut self, channel: &[u8], message: Blob<'_>) -> usize {
        self.with_channels(|engine, channels| {
            engine.push_to(channels.of(Topic::Shard).get(channel), &[b"smessage", channel], message)
        })
    }

    pub(super) fn publish_notification(&mut self, notification: &Notification) {
        let Notification { name, database, key } = notification;
        let wanted = self.settings.notify_keyspace_events;
        if wanted.contains(KeyspaceEvents::KEYSPACE) {
            let channel = [format!("__keyspace@{database}__:").as_bytes(), key].concat();
            self.publish(&channel, (*name).into());
        }
        if wanted.contains(KeyspaceEvents::KEYEVENT) {
            self.publish(format!("__keyevent@{database}__:{name}").as_bytes(), key[..].into());
        }
    }

    /// Lends out the subscriptions, which sending never changes.
    fn with_channels(&mut self, action: impl FnOnce(&mut Self, &Channels) -> usize) -> usize {
        let channels = std::mem::take(&mut self.channels);
        let copies = action(self, &channels);
        self.channels = channels;
        copies
    }

    fn push_to(
        &mut self,
        subscribers: Option<&BTreeSet<ClientId>>,
        words: &[&[u8]],
        message: Blob<'_>,
    ) -> usize {
        for &subscriber in subscribers.into_iter().flatten() {
            self.send(subscriber, |output| {
                output.push(words.len() + 1);
                words.iter().for_each(|word| output.bulk(word));
                output.blob(message);
            });
        }
        subscribers.map_or(0, BTreeSet::len)
    }
}
