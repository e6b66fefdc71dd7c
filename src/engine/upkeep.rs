//! What the passing of time does: it ends pauses, times out clients and moves the rates.

use std::mem;

use super::{ClientId, Engine, Modes};

/// How often [`Engine::tick`] is called.
pub const TICK_INTERVAL_MS: u64 = 100;
const SWEEP_INTERVAL_MS: u64 = 1000;
const PATCHES_MERGED_PER_TICK: usize = 128;
const TRACKED_KEYS_EVICTED_PER_TICK: usize = 1000;

/// A `CLIENT PAUSE` in force.
#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub until_ms: u64,
    pub includes_reads: bool,
}

impl Engine {
    /// Does the periodic work.
    pub fn tick(&mut self) {
        let now_ms = self.host.now_ms();
        self.freeze_time(now_ms);
        self.pause_at(now_ms);
        self.wake_due_retries(now_ms);
        let allocated_bytes = self.measure_memory();
        self.stats.sample(now_ms, allocated_bytes);
        self.review_fragmentation(allocated_bytes);
        self.evict_tracked_keys(TRACKED_KEYS_EVICTED_PER_TICK);
        self.keyspace.merge_patches(PATCHES_MERGED_PER_TICK);
        if now_ms.abs_diff(self.last_sweep_ms) >= SWEEP_INTERVAL_MS {
            self.last_sweep_ms = now_ms;
            let clients: Vec<_> = self.clients.iter().map(|client| client.id).collect();
            for client in clients {
                self.enforce_output_limit(client, now_ms);
                self.enforce_idle_timeout(client, now_ms);
            }
        }
    }

    /// Whether work that no request asks for, such as expiry, may change the data now.
    pub fn may_work_unasked(&self) -> bool {
        self.pause.is_none()
            && self.persistence.loading().is_none()
            && self.persistence.orders().is_empty()
            && !self.keyspace.is_over_snapshot_budget()
    }

    /// The pause, unless it has run out, in which case this ends it.
    #[inline]
    pub fn pause_at(&mut self, now_ms: u64) -> Option<Pause> {
        if self.pause?.until_ms <= now_ms {
            self.unpause();
        }
        self.pause
    }

    /// A pause never shortens or loosens one that is in force.
    pub fn extend_pause(&mut self, pause: Pause) {
        let earlier = self.pause.unwrap_or(pause);
        self.pause = Some(Pause {
            until_ms: pause.until_ms.max(earlier.until_ms),
            includes_reads: pause.includes_reads || earlier.includes_reads,
        });
    }

    pub fn unpause(&mut self) {
        self.pause = None;
        self.clients.release_held();
    }

    fn enforce_idle_timeout(&mut self, client: ClientId, now_ms: u64) {
        let (state, timeout_ms) = (&mut self.clients[client], self.settings.timeout * 1000);
        // A client that is working through a long reply is not idle.
        let unsent_bytes = state.traffic.unsent_bytes();
        if mem::replace(&mut state.traffic.unsent_bytes_at_last_sweep, unsent_bytes) != unsent_bytes
        {
            state.last_active_ms = now_ms;
        }
        if state.is_blocked()
            || state.modes.intersects(Modes::SUBSCRIBED | Modes::MONITOR | Modes::BACKUP)
        {
            return;
        }
        if timeout_ms > 0 && now_ms.saturating_sub(state.last_active_ms) > timeout_ms {
            state.hang_up();
        }
    }
}
