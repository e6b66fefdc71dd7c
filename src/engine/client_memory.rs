//! Keeping the buffers of all clients together within `maxmemory-clients`.

use super::{Client, ClientId, Engine, Modes};

/// As in Redis, a lower limit counts as this, so that the setting can always be changed back.
const MIN_LIMIT_BYTES: u64 = 128 * 1024;

impl Engine {
    /// Takes note of a client's buffers, and drops the clients with the largest while all together
    /// are over the limit.
    #[inline]
    pub(super) fn enforce_client_memory_limit(&mut self, client: ClientId) {
        if let Some(limit_bytes) = self.client_memory_limit() {
            self.clients.recount(client, counted_bytes(&self.clients[client]));
            if self.clients.counted_bytes() > limit_bytes {
                self.evict_clients(limit_bytes);
            }
        }
    }

    #[inline]
    pub(super) fn client_memory_limit(&self) -> Option<u64> {
        let limit_bytes = self.settings.maxmemory_clients.of(self.settings.maxmemory);
        (limit_bytes > 0).then(|| limit_bytes.max(MIN_LIMIT_BYTES))
    }

    #[cold]
    fn evict_clients(&mut self, limit_bytes: u64) {
        // Connections send without the lock, so the counts may be too high.
        let sizes = self.clients.iter().map(|client| (counted_bytes(client), client.id));
        let mut sizes = Vec::from_iter(sizes);
        sizes.iter().for_each(|&(bytes, client)| self.clients.recount(client, bytes));
        sizes.retain(|&(bytes, _)| bytes > 0);
        sizes.sort_unstable();
        let mut total_bytes: u64 = sizes.iter().map(|(bytes, _)| bytes).sum();
        // Stopping at the limit would bring each next message of a broadcast back here.
        let goal_bytes = limit_bytes - if total_bytes > limit_bytes { limit_bytes / 16 } else { 0 };
        while total_bytes > goal_bytes
            && let Some((bytes, client)) = sizes.pop()
        {
            tracing::warn!(
                "Dropping client {} at {}: its {bytes} bytes are the most, and maxmemory-clients \
                 is passed",
                client.number,
                self.clients[client].peer.address
            );
            self.clients[client].hang_up();
            self.clients.recount(client, 0);
            self.stats.evicted_clients += 1;
            total_bytes -= bytes;
        }
    }
}

fn counted_bytes(client: &Client) -> u64 {
    // A client that is being served is judged when its batch ends.
    let is_exempt =
        client.is_being_served || client.is_dropped || client.modes.contains(Modes::NO_EVICT);
    if is_exempt { 0 } else { client.buffered_bytes() as u64 }
}
