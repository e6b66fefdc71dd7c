//! Sending clients what they did not ask for, and dropping those that do not read it.

use super::{Client, ClientId, Engine, Modes};
use crate::keyspace::Commit;
use crate::protocol::{MAX_UNAUTHENTICATED_BYTES, Reply};
use crate::settings::{OutputBufferLimit, Settings};

/// Bytes that have crossed a socket.
#[derive(Clone, Copy, Default)]
pub struct Transferred {
    pub received_bytes: u64,
    pub sent_bytes: u64,
}

impl Engine {
    /// Adds a message to a client's output. It stays there until the log covers every write that
    /// the sender has seen, so nobody hears of one that a crash could undo.
    pub fn send(&mut self, client: ClientId, write: impl FnOnce(&mut Reply)) {
        let commit = self.settled_commit();
        if self.clients.get(client).is_none_or(|state| state.is_closing) {
            return;
        }
        let (room_bytes, state) = (self.output_room(client), &mut self.clients[client]);
        state.output.bytes.set_limit(room_bytes);
        let start = state.output.bytes.len();
        write(&mut state.output);
        if self.memory.is_evicting {
            let bytes = state.eviction_news_bytes + state.output.bytes.len() - start;
            self.clients.set_eviction_news(client, bytes);
        }
        let state = &mut self.clients[client];
        state.awaited_commit = state.awaited_commit.max(commit);
        if !state.is_being_served {
            state.link.wake();
            if let Some(unit) = &mut self.atomic {
                unit.receivers.insert(client);
            }
            self.enforce_output_limit(client, self.keyspace.now_ms());
        }
    }

    /// Tells subscribers and caching clients what has happened to keys since the last call.
    /// `writer` is the client whose command has just run, if any has.
    #[inline]
    pub fn announce_changes(&mut self, writer: Option<ClientId>) {
        if self.keyspace.has_news() {
            self.announce_news(writer);
        }
    }

    #[inline(never)]
    fn announce_news(&mut self, writer: Option<ClientId>) {
        for notification in self.keyspace.take_notifications() {
            self.publish_notification(&notification);
        }
        self.invalidate_changed_keys(writer);
    }

    /// Drops a client that has more output waiting than `client-output-buffer-limit` allows, and
    /// any that `maxmemory-clients` has no room for.
    #[inline]
    pub fn enforce_output_limit(&mut self, client: ClientId, now_ms: u64) {
        let state = &mut self.clients[client];
        debug_assert!(!state.is_being_served, "its replies are lent out");
        let limit = output_limit(&self.settings, state);
        let backlog_bytes = state.backlog_bytes();
        let reaches = |limit_bytes| limit_bytes > 0 && backlog_bytes >= limit_bytes;
        state.lagging_since_ms =
            reaches(limit.soft_bytes).then(|| state.lagging_since_ms.unwrap_or(now_ms));
        let has_lagged_too_long = state.lagging_since_ms.is_some_and(|since_ms| {
            now_ms.saturating_sub(since_ms) > limit.soft_seconds.saturating_mul(1000)
        });
        let is_stranger = state.login.must_authenticate && !state.has_logged_out;
        let hard_bytes = if is_stranger { MAX_UNAUTHENTICATED_BYTES } else { limit.hard_bytes };
        if (reaches(hard_bytes) || has_lagged_too_long) && !state.is_dropped {
            self.drop_for_output(client);
        }
        self.enforce_client_memory_limit(client);
        // Part of it is missing, even if the limit that it passed has been raised since.
        if self.clients[client].output.has_overflowed() && !self.clients[client].is_dropped {
            self.drop_for_output(client);
        }
        let state = &self.clients[client];
        if state.eviction_news_bytes > state.backlog_bytes() {
            self.clients.set_eviction_news(client, state.backlog_bytes());
        }
    }

    /// How long the output that a client's connection has yet to fetch can get before the client is
    /// sure to be dropped. Replies stop being built there.
    #[inline]
    pub fn output_room(&self, client: ClientId) -> usize {
        let state = &self.clients[client];
        let hard_bytes = Some(output_limit(&self.settings, state).hard_bytes).filter(|&it| it > 0);
        let shared_bytes =
            self.client_memory_limit().filter(|_| !state.modes.contains(Modes::NO_EVICT));
        match hard_bytes.into_iter().chain(shared_bytes.map(|bytes| bytes as usize)).min() {
            Some(limit_bytes) => limit_bytes.saturating_sub(state.traffic.unsent_bytes()),
            None => usize::MAX,
        }
    }

    #[cold]
    fn drop_for_output(&mut self, client: ClientId) {
        let state = &mut self.clients[client];
        tracing::warn!(
            "Dropping client {} at {}: its {} unread bytes are over client-output-buffer-limit",
            client.number,
            state.peer.address,
            state.backlog_bytes()
        );
        state.hang_up();
        self.stats.output_limit_disconnections += 1;
    }

    /// Adds bytes that a connection has received and sent to its counters and the server's.
    #[inline]
    pub fn count_traffic(&mut self, client: ClientId, transferred: Transferred) {
        let Transferred { received_bytes, sent_bytes } = transferred;
        let traffic = &mut self.clients[client].traffic;
        traffic.received_bytes += received_bytes;
        traffic.sent_bytes += sent_bytes;
        self.stats.input_bytes += received_bytes;
        self.stats.output_bytes += sent_bytes;
    }

    /// The last commit that the running requests have read or written.
    #[inline]
    pub fn settled_commit(&self) -> Commit {
        self.keyspace.observed_commit().min(self.journal.last_commit())
    }
}

#[inline]
fn output_limit<'a>(settings: &'a Settings, client: &Client) -> &'a OutputBufferLimit {
    let limits = &settings.client_output_buffer_limit;
    if client.modes.contains(Modes::SUBSCRIBED) { &limits.pubsub } else { &limits.normal }
}
