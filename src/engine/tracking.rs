//! Client-side caching: who has read which keys, and telling them when those change.
//!
//! As in Redis, a key is known by its name alone, whatever its database.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::mem;

use super::prefixes::prefixes_of;
use super::{ClientId, Engine, Modes};
use crate::keyspace::Changed;
use crate::protocol::Reply;

/// Where a RESP2 client, which has no pushes, hears of invalidations.
const CHANNEL: &str = "__redis__:invalidate";

type Prefix = Vec<u8>;

/// Which keys a client hears about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Interest {
    /// Those that it reads.
    #[default]
    Reads,
    /// Those that it reads straight after `CLIENT CACHING YES`.
    OptIn,
    /// Those that it reads, except straight after `CLIENT CACHING NO`.
    OptOut,
    /// All that start with one of its prefixes.
    Broadcast,
}

/// One client's `CLIENT TRACKING` options.
#[derive(Clone, Debug, Default)]
pub struct Tracking {
    pub interest: Interest,
    pub prefixes: BTreeSet<Prefix>,
    /// About how much memory those take.
    pub prefix_bytes: usize,
    /// The client that is told in its place.
    pub redirect: Option<ClientId>,
    pub is_redirect_broken: bool,
    pub ignores_own_writes: bool,
}

/// The keys that clients may have cached.
#[derive(Default)]
pub struct Trackers {
    clients: BTreeSet<ClientId>,
    /// A client that stops tracking stays here until the key changes or is evicted.
    readers_by_key: BTreeMap<Vec<u8>, BTreeSet<ClientId>>,
    reader_count: usize,
    by_prefix: BTreeMap<Prefix, BTreeSet<ClientId>>,
    /// The keys changed so far by a transaction or script, which make one message for each prefix.
    broadcasts: BTreeMap<(ClientId, Prefix), BTreeSet<Vec<u8>>>,
    /// Eviction goes round the table, so that no range of names is always the first to go.
    last_evicted: Vec<u8>,
    /// Keys that have just expired. That is not a client's own write, even in its command.
    expired: HashSet<Vec<u8>>,
}

impl Trackers {
    #[inline]
    pub fn client_count(&self) -> usize {
        self.clients.len()
    }

    pub fn key_count(&self) -> usize {
        self.readers_by_key.len()
    }

    pub fn reader_count(&self) -> usize {
        self.reader_count
    }

    pub fn prefix_count(&self) -> usize {
        self.by_prefix.len()
    }

    pub(super) fn note_expired(&mut self, key: Vec<u8>) {
        if !self.clients.is_empty() {
            self.expired.insert(key);
        }
    }
}

impl Engine {
    pub fn trackers(&self) -> &Trackers {
        &self.trackers
    }

    /// Turns tracking on or changes its options. No prefix that the client had is left out.
    pub fn start_tracking(&mut self, client: ClientId, tracking: Tracking) {
        for prefix in &tracking.prefixes {
            self.trackers.by_prefix.entry(prefix.clone()).or_default().insert(client);
        }
        self.trackers.clients.insert(client);
        self.clients[client].tracking = Some(tracking);
        self.review_observers();
    }

    pub fn stop_tracking(&mut self, client: ClientId) {
        let Some(tracking) = self.clients[client].tracking.take() else { return };
        self.clients[client].modes -= Modes::CACHING_CHOSEN;
        for prefix in &tracking.prefixes {
            if let Some(clients) = self.trackers.by_prefix.get_mut(prefix)
                && clients.remove(&client)
                && clients.is_empty()
            {
                self.trackers.by_prefix.remove(prefix);
            }
        }
        self.trackers.clients.remove(&client);
        if self.trackers.clients.is_empty() {
            self.forget_readers();
        }
        self.review_observers();
    }

    /// Whether a client wants to hear when the keys that it is now reading change.
    pub fn caches_reads(&self, client: ClientId) -> bool {
        let client = &self.clients[client];
        let has_chosen = client.modes.contains(Modes::CACHING_CHOSEN);
        client.tracking.as_ref().is_some_and(|tracking| match tracking.interest {
            Interest::Reads => true,
            Interest::OptIn => has_chosen,
            Interest::OptOut => !has_chosen,
            Interest::Broadcast => false,
        })
    }

    pub fn remember_read(&mut self, client: ClientId, key: &[u8]) {
        let readers = self.trackers.readers_by_key.entry(key.to_vec()).or_default();
        self.trackers.reader_count += usize::from(readers.insert(client));
        self.evict_tracked_keys(1);
    }

    /// Invalidates up to `limit` keys, while there are more than `tracking-table-max-keys`.
    pub(super) fn evict_tracked_keys(&mut self, limit: usize) {
        let max_keys = self.settings.tracking_table_max_keys;
        let excess =
            if max_keys == 0 { 0 } else { self.trackers.key_count().saturating_sub(max_keys) };
        for _ in 0..excess.min(limit) {
            let keys = &self.trackers.readers_by_key;
            let onward = keys.range(mem::take(&mut self.trackers.last_evicted)..);
            let Some((key, _)) = onward.chain(keys).next() else { return };
            let key = key.clone();
            self.invalidate_for_readers(&key, None);
            self.trackers.last_evicted = key;
        }
    }

    pub(super) fn invalidate_changed_keys(&mut self, writer: Option<ClientId>) {
        let (changed, expired) =
            (self.keyspace.take_changed(), mem::take(&mut self.trackers.expired));
        let Changed::Keys(keys) = changed else {
            self.forget_readers();
            for client in self.trackers.clients.clone() {
                self.send_invalidation(client, Reply::null);
            }
            return;
        };
        let mut broadcasts = mem::take(&mut self.trackers.broadcasts);
        for key in &keys {
            let writer = writer.filter(|_| !expired.contains(key));
            self.invalidate_for_readers(key, writer);
            for (prefix, clients) in prefixes_of(key, &self.trackers.by_prefix) {
                for &client in clients.iter().filter(|&&client| self.wants_news(client, writer)) {
                    broadcasts.entry((client, prefix.clone())).or_default().insert(key.clone());
                }
            }
        }
        self.trackers.broadcasts = broadcasts;
        if self.atomic.is_none() {
            self.send_broadcasts();
        }
    }

    pub(super) fn send_broadcasts(&mut self) {
        while let Some(((client, _), keys)) = self.trackers.broadcasts.pop_first() {
            if self.tracking_of(client).is_some() {
                self.send_invalidation(client, |output| output.bulks(keys));
            }
        }
    }

    fn invalidate_for_readers(&mut self, key: &[u8], writer: Option<ClientId>) {
        let readers = self.trackers.readers_by_key.remove(key).unwrap_or_default();
        self.trackers.reader_count -= readers.len();
        for reader in readers {
            let interest = self.tracking_of(reader).map(|tracking| tracking.interest);
            if interest != Some(Interest::Broadcast) && self.wants_news(reader, writer) {
                self.send_invalidation(reader, |output| output.bulks([key]));
            }
        }
    }

    fn tracking_of(&self, client: ClientId) -> Option<&Tracking> {
        self.clients.get(client)?.tracking.as_ref()
    }

    fn wants_news(&self, client: ClientId, writer: Option<ClientId>) -> bool {
        self.tracking_of(client)
            .is_some_and(|tracking| !(tracking.ignores_own_writes && writer == Some(client)))
    }

    fn send_invalidation(&mut self, client: ClientId, keys: impl FnOnce(&mut Reply)) {
        let redirect = self.tracking_of(client).and_then(|tracking| tracking.redirect);
        let receiver = redirect.unwrap_or(client);
        let Some(state) = self.clients.get(receiver).filter(|state| !state.is_dropped) else {
            return self.report_broken_redirect(client, receiver);
        };
        let header: &[&str] = if state.output.is_resp3() {
            &["invalidate"]
        } else if redirect.is_some() && state.modes.contains(Modes::SUBSCRIBED) {
            &["message", CHANNEL]
        } else {
            return;
        };
        self.send(receiver, |output| {
            output.push(header.len() + 1);
            header.iter().for_each(|word| output.bulk(word));
            keys(output);
        });
    }

    fn report_broken_redirect(&mut self, client: ClientId, receiver: ClientId) {
        let state = &mut self.clients[client];
        if let Some(tracking) = &mut state.tracking {
            tracking.is_redirect_broken = true;
        }
        if state.output.is_resp3() {
            self.send(client, |output| {
                output.push(2);
                output.bulk("tracking-redir-broken");
                output.unsigned(receiver.number);
            });
        }
    }

    fn forget_readers(&mut self) {
        if mem::take(&mut self.trackers.reader_count) > 0 {
            self.keyspace.free_later(Box::new(mem::take(&mut self.trackers.readers_by_key)));
        }
    }
}
