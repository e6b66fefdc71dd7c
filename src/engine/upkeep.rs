//! What the passing of time does, and how the work that it leaves is shared with the clients'.
//!
//! Expiry keeps pace in two ways. Requests that set deadlines pay for more than as many that have
//! passed, so no load can make it fall behind. A backlog from before gets a share of the time.

use std::mem;
use std::time::{Duration, Instant};

use super::{ClientId, Engine, Modes, Restrictions};

/// How often [`Engine::tick`] is due.
pub const TICK_INTERVAL_MS: u64 = 100;
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
const PATCHES_MERGED_PER_TICK: usize = 128;
const TRACKED_KEYS_EVICTED_PER_TICK: usize = 1000;

/// Above one, so that a load which has fallen behind catches up.
const EXPIRIES_PER_NEW_DEADLINE: usize = 2;
/// How many keys or fields expire between two looks at the clock, and about how long that takes.
const STEP_KEYS: usize = if cfg!(test) { 2 } else { 64 };
const STEP: Duration = Duration::from_micros(25);
/// While it is behind, upkeep runs for one part in this many of the time that clients have had.
const CLIENTS_SHARE: u32 = 4;
const MIN_SLICE: Duration = Duration::from_micros(100);
const MAX_SLICE: Duration = Duration::from_millis(10);
/// The longest rest, and so the latest that a deadline set meanwhile is acted on.
const MAX_REST_MS: u64 = 25;

/// When upkeep last did each part of its work.
#[derive(Debug)]
pub struct Upkeep {
    next_tick: Instant,
    next_sweep: Instant,
    /// When the last slice ended, if it left work undone.
    behind_since: Option<Instant>,
}

impl Upkeep {
    pub fn new(now: Instant) -> Self {
        Self { next_tick: now, next_sweep: now + SWEEP_INTERVAL, behind_since: None }
    }
}

/// A `CLIENT PAUSE` in force.
#[derive(Clone, Copy, Debug)]
pub struct Pause {
    pub until_ms: u64,
    pub includes_reads: bool,
}

impl Engine {
    pub fn is_tick_due(&self) -> bool {
        self.host.instant() >= self.upkeep.next_tick
    }

    /// Does the periodic work: ends pauses, times out clients and moves the rates.
    pub fn tick(&mut self) {
        let (now, now_ms) = (self.host.instant(), self.host.now_ms());
        self.upkeep.next_tick = now + Duration::from_millis(TICK_INTERVAL_MS);
        self.freeze_time(now_ms);
        self.pause_at(now_ms);
        if self.may_work_unasked() {
            self.wake_due_retries(now_ms);
        }
        let allocated_bytes = self.measure_memory();
        self.stats.sample(now_ms, allocated_bytes);
        self.review_fragmentation(allocated_bytes);
        self.evict_tracked_keys(TRACKED_KEYS_EVICTED_PER_TICK);
        self.keyspace.merge_patches(PATCHES_MERGED_PER_TICK);
        self.tick_replication(now);
        if now >= self.upkeep.next_sweep {
            self.upkeep.next_sweep = now + SWEEP_INTERVAL;
            let clients: Vec<_> = self.clients.iter().map(|client| client.id).collect();
            for client in clients {
                self.enforce_output_limit(client, now_ms);
                self.enforce_idle_timeout(client, now_ms);
            }
        }
    }

    /// Does a slice of expiry, eviction or defragmentation, and returns how long to rest.
    pub fn work_unasked(&mut self) -> Duration {
        if self.is_collector_behind() {
            // The estimate misses what the collector has freed.
            self.measure_memory();
        }
        self.review_collector();
        self.freeze_time(self.host.now_ms());
        let started = self.host.instant();
        let waited = started - self.upkeep.behind_since.take().unwrap_or(started);
        let slice = (waited / CLIENTS_SHARE).clamp(MIN_SLICE, MAX_SLICE);
        // Counting the steps too ends the slice under a clock that stands still.
        for _ in 0..slice.as_micros() / STEP.as_micros() {
            let has_more = self.expire_if_allowed(STEP_KEYS) | self.make_room();
            if !has_more {
                let rest_ms = self.defragment().unwrap_or(MAX_REST_MS).min(self.longest_rest_ms());
                return Duration::from_millis(rest_ms);
            }
            if self.host.instant() - started >= slice {
                break;
            }
        }
        self.upkeep.behind_since = Some(self.host.instant());
        Duration::ZERO
    }

    /// Has the requests that have just run do their part of the upkeep.
    #[inline]
    pub fn keep_pace(&mut self) {
        if let deadlines @ 1.. = self.keyspace.take_new_deadlines() {
            self.expire_if_allowed(deadlines * EXPIRIES_PER_NEW_DEADLINE);
        }
        self.review_collector();
        if self.has_stream() {
            self.attend_to_replicas();
        }
    }

    /// Expires up to `limit` keys and fields, and as many stale values. Returns whether more are due.
    pub fn expire_due(&mut self, limit: usize) -> bool {
        let started_us = self.host.now_us();
        self.freeze_time(started_us / 1000);
        let has_more = self.keyspace.expire_due(limit) | self.keyspace.drop_overdue_stale(limit);
        self.log_expired();
        self.announce_removals();
        let duration_us = self.host.now_us().saturating_sub(started_us);
        self.stats.expiry_us += duration_us;
        self.note_latency("expire-cycle", duration_us);
        has_more
    }

    /// Tells of what has expired or been evicted, which is also news of the writes that came before.
    pub(super) fn announce_removals(&mut self) {
        self.keyspace.replace_observed_commit(self.journal.last_commit());
        self.announce_changes(None);
    }

    fn expire_if_allowed(&mut self, limit: usize) -> bool {
        let has_work = self.keyspace.has_due() || self.keyspace.has_overdue_stale();
        has_work
            && self.may_work_unasked()
            && !self.replication.is_replica()
            && self.expire_due(limit)
    }

    fn longest_rest_ms(&self) -> u64 {
        if self.is_collector_behind() {
            return 1;
        }
        // One that has passed already is waiting for something other than time.
        let now_ms = self.keyspace.now_ms();
        let wait_ms = self.keyspace.next_due().and_then(|due| due.deadline_ms.checked_sub(now_ms));
        wait_ms.map_or(MAX_REST_MS, |wait_ms| wait_ms.min(MAX_REST_MS - 1) + 1)
    }

    /// Whether work that no request asks for, such as expiry, may change the data now.
    pub fn may_work_unasked(&self) -> bool {
        self.pause.is_none()
            && self.replication.failover().is_none()
            && self.persistence.loading().is_none()
            && self.persistence.orders().is_empty()
            && !self.keyspace.is_over_snapshot_budget()
    }

    /// Whether a read must leave in place the expired keys that it meets, since the stream is not to
    /// grow or is not this server's to add to.
    #[inline]
    pub fn must_keep_expired(&self) -> bool {
        let restrictions = Restrictions::READ_ONLY | Restrictions::FAILING_OVER;
        self.pause.is_some() | self.replication.restrictions().intersects(restrictions)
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
        let links = Modes::PRIMARY | Modes::REPLICA | Modes::BACKUP;
        if state.is_blocked() || state.modes.intersects(Modes::SUBSCRIBED | Modes::MONITOR | links)
        {
            return;
        }
        if timeout_ms > 0 && now_ms.saturating_sub(state.last_active_ms) > timeout_ms {
            state.hang_up();
        }
    }
}
