//! Keeping memory within `maxmemory`, and writes from taking it faster than it is freed.

use std::mem;

use super::Engine;
use crate::keyspace::Moment;

/// How many keys a slice evicts, once it has made up for what was allocated since the last one.
const SLICE_KEYS: usize = 100;
/// The most that a slice evicts, however much was allocated.
const MAX_SLICE_KEYS: usize = 4096;
/// How many due keys or fields go in the place of one eviction.
const EXPIRIES_PER_EVICTION: usize = 4;
/// Once the collector has this much to free, the process may grow by as much again and no more.
const MAX_UNCOLLECTED_BYTES: u64 = 64 << 20;
/// At most what the log needs for an eviction, besides the key.
const LOGGED_DELETE_BYTES: usize = 256;

/// Where the server stands with its limit.
#[derive(Debug, Default)]
pub struct Memory {
    /// So what clients are sent now must not count, or each eviction could call for the next.
    pub(super) is_evicting: bool,
    is_exhausted: bool,
    is_eviction_behind: bool,
    is_collector_outrun: bool,
    /// Memory is over the limit, but may not be once the collector has finished.
    awaits_collector: bool,
    /// The limit or, if that was lowered, the closest that eviction has come to it.
    eviction_goal_bytes: Option<u64>,
    /// The most that may be allocated until the collector has caught up.
    collector_goal_bytes: Option<u64>,
    /// What counted towards the limit at the last look.
    counted_bytes: u64,
    /// The count of releases that the host's estimate is known to include.
    seen_releases: u64,
}

impl Memory {
    pub fn note_limit(&mut self, maxmemory: u64) {
        self.is_exhausted &= maxmemory != 0;
        self.awaits_collector = false;
        (self.is_eviction_behind, self.eviction_goal_bytes) = (false, None);
    }
}

impl Engine {
    /// Whether eviction has yet to make up for earlier writes, when room was last to be made.
    #[inline]
    pub fn is_eviction_behind(&self) -> bool {
        self.memory.is_eviction_behind
    }

    /// Whether writes must wait for the collector: they outrun it, or need the room that it makes.
    #[inline]
    pub fn is_collector_behind(&self) -> bool {
        self.memory.is_collector_outrun || self.memory.awaits_collector
    }

    /// Whether memory was over the limit with nothing to evict, when room was last to be made.
    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.memory.is_exhausted
    }

    /// The allocated memory that the limit leaves out: the buffers of the log, replicas and a snapshot, news
    /// of evictions, and what is about to be freed.
    #[inline]
    pub fn uncounted_bytes(&self) -> u64 {
        let buffer_bytes = self.journal.buffer_bytes() + self.clients.eviction_news_memory_bytes();
        let backlog_bytes = self.journal.backlog().map_or(0, |backlog| backlog.len());
        (buffer_bytes + self.keyspace.uncounted_bytes()) as u64 + backlog_bytes
    }

    /// Evicts a slice of keys if memory is over the limit, and returns whether another is needed.
    pub fn make_room(&mut self) -> bool {
        debug_assert!(self.atomic.is_none(), "nothing is evicted inside a transaction or script");
        let earlier_bytes = self.memory.counted_bytes;
        // Asked first, since the collector may finish just after memory is looked at.
        let is_freeing_database = self.keyspace.is_freeing_database();
        if !self.is_over_limit() {
            self.set_awaits_collector(false);
            (self.memory.is_exhausted, self.memory.is_eviction_behind) = (false, false);
            self.memory.eviction_goal_bytes = Some(self.settings.maxmemory).filter(|&it| it > 0);
            return false;
        }
        let goal_bytes = self.memory.eviction_goal_bytes.unwrap_or(self.memory.counted_bytes);
        let has_more = !is_freeing_database
            && self.may_work_unasked()
            && self.persistence.log().state().failure().is_none()
            && self.keyspace.can_evict()
            && self.evict_slice(earlier_bytes);
        // What the collector has is left out of the count by an estimate, which may be too low.
        let is_freeing = is_freeing_database || self.keyspace.uncollected_bytes() > 0;
        let is_stuck = !self.keyspace.can_evict() && self.is_over_limit();
        self.memory.is_exhausted = is_stuck && !is_freeing;
        self.set_awaits_collector(is_freeing_database || (is_stuck && is_freeing));
        let counted_bytes = self.memory.counted_bytes;
        self.memory.is_eviction_behind = has_more && counted_bytes > goal_bytes;
        self.memory.eviction_goal_bytes =
            Some(goal_bytes.min(counted_bytes).max(self.settings.maxmemory));
        has_more
    }

    /// Deleting alone never puts the collector behind, however much it is left to free.
    #[inline]
    pub(super) fn review_collector(&mut self) {
        if self.keyspace.uncollected_bytes() as u64 > MAX_UNCOLLECTED_BYTES {
            self.review_growth();
        } else if self.memory.collector_goal_bytes.take().is_some() {
            self.set_collector_outrun(false);
        }
    }

    #[cold]
    fn review_growth(&mut self) {
        let goal = || self.host.measure_allocated_bytes() + MAX_UNCOLLECTED_BYTES;
        let goal_bytes = *self.memory.collector_goal_bytes.get_or_insert_with(goal);
        // The estimate misses what the collector has freed.
        self.set_collector_outrun(
            self.host.estimate_allocated_bytes() > goal_bytes
                && self.host.measure_allocated_bytes() > goal_bytes,
        );
    }

    fn set_collector_outrun(&mut self, is_outrun: bool) {
        if mem::replace(&mut self.memory.is_collector_outrun, is_outrun) && !is_outrun {
            self.clients.release_held();
        }
    }

    #[inline]
    fn set_awaits_collector(&mut self, awaits: bool) {
        if mem::replace(&mut self.memory.awaits_collector, awaits) && !awaits {
            self.clients.release_held();
        }
    }

    /// Takes in the allocator's exact figure, which the host's estimate starts from again.
    pub(super) fn measure_memory(&mut self) -> u64 {
        let uncounted_bytes = self.uncounted_bytes();
        let allocated_bytes = self.host.measure_allocated_bytes();
        let counted_bytes = allocated_bytes.saturating_sub(uncounted_bytes);
        self.keyspace.data_bytes = counted_bytes.saturating_sub(self.stats.startup_memory_bytes);
        allocated_bytes
    }

    fn is_over_limit(&mut self) -> bool {
        // What a replica holds is its primary's choice.
        if self.settings.maxmemory == 0 || self.replication.is_replica() {
            return false;
        }
        // Read first: memory that is freed meanwhile must not look as if it had started to count.
        let uncounted_bytes = self.uncounted_bytes();
        let releases = self.keyspace.uncounted().releases();
        let mut allocated_bytes = self.host.estimate_allocated_bytes();
        if allocated_bytes.saturating_sub(uncounted_bytes) > self.settings.maxmemory
            && self.memory.seen_releases != releases
        {
            // The estimate misses what other threads free.
            self.memory.seen_releases = releases;
            allocated_bytes = self.host.measure_allocated_bytes();
        }
        // The uncounted bytes err on the high side, but never cover what the server needed to start.
        let startup_bytes = self.stats.startup_memory_bytes;
        self.keyspace.data_bytes = allocated_bytes.saturating_sub(uncounted_bytes + startup_bytes);
        self.memory.counted_bytes = startup_bytes + self.keyspace.data_bytes;
        self.memory.counted_bytes > self.settings.maxmemory
    }

    /// Returns whether it stopped only because it had done its share.
    #[cold]
    fn evict_slice(&mut self, earlier_bytes: u64) -> bool {
        let started_us = self.host.now_us();
        let (now_ms, commit) = (started_us / 1000, self.journal.open_commit());
        self.keyspace.begin(Moment { now_ms, commit, ..self.keyspace.moment() });
        let observed_commit = self.keyspace.observed_commit();
        let mut evicted = 0;
        self.memory.is_evicting = true;
        let has_more = loop {
            let has_evicted = self.evict_one();
            // At once, since news that waits takes memory too.
            self.announce_removals();
            if !has_evicted || !self.is_over_limit() {
                break false;
            }
            evicted += 1;
            let has_caught_up = self.memory.counted_bytes <= earlier_bytes;
            if evicted >= if has_caught_up { SLICE_KEYS } else { MAX_SLICE_KEYS } {
                break true;
            }
        };
        self.memory.is_evicting = false;
        // The caller's reply waits for these deletes only if its command comes upon one of them.
        self.keyspace.replace_observed_commit(observed_commit);
        self.note_latency("eviction-cycle", self.host.now_us().saturating_sub(started_us));
        has_more
    }

    /// Nothing that is live goes while anything else could.
    fn evict_one(&mut self) -> bool {
        if self.keyspace.drop_oldest_stale() {
            return true;
        }
        if self.keyspace.is_over_snapshot_budget() {
            return false;
        }
        if self.keyspace.has_due() {
            self.keyspace.expire_due(EXPIRIES_PER_EVICTION);
            self.log_expired();
            return true;
        }
        let Some(victim) = self.keyspace.choose_victim(self.settings.maxmemory_samples) else {
            return false;
        };
        let log_bytes = victim.key.len() + LOGGED_DELETE_BYTES;
        if !self.journal.has_room_for(log_bytes) {
            if self.persistence.log().state().shortage().is_none() {
                self.persistence.want_log_room(log_bytes);
            }
            return false;
        }
        self.keyspace.evict(victim);
        self.log_expired();
        true
    }
}
