//! Keeping memory within `maxmemory`.

use super::Engine;
use crate::keyspace::Moment;

/// How many keys a slice evicts, once it has made up for what was allocated since the last one.
const SLICE_KEYS: usize = 100;
/// The most that a slice evicts, however much was allocated.
const MAX_SLICE_KEYS: usize = 4096;
/// At most what the log needs for an eviction, besides the key.
const LOGGED_DELETE_BYTES: usize = 256;

/// Where the server stands with its limit.
#[derive(Debug, Default)]
pub struct Memory {
    pub(super) is_exhausted: bool,
    /// What counted towards the limit at the last look.
    counted_bytes: u64,
    /// The count of releases that the host's estimate is known to include.
    seen_releases: u64,
}

impl Engine {
    /// Whether memory was over the limit with nothing to evict, when room was last to be made.
    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.memory.is_exhausted
    }

    /// The allocated memory that the limit leaves out: the buffers of the log and of a snapshot, and
    /// what is about to be freed.
    #[inline]
    pub fn uncounted_bytes(&self) -> u64 {
        (self.journal.buffer_bytes() + self.keyspace.uncounted_bytes()) as u64
    }

    /// Evicts a slice of keys if memory is over the limit, and returns whether another is needed.
    pub fn make_room(&mut self) -> bool {
        debug_assert!(self.atomic.is_none(), "nothing is evicted inside a transaction or script");
        let earlier_bytes = self.memory.counted_bytes;
        let is_over = self.is_over_limit();
        self.memory.is_exhausted = false;
        if !is_over {
            return false;
        }
        let has_more = self.may_work_unasked()
            && self.persistence.log().state().failure().is_none()
            && self.keyspace.can_evict()
            && self.evict_slice(earlier_bytes);
        self.memory.is_exhausted = !self.keyspace.can_evict() && self.is_over_limit();
        has_more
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
        if self.settings.maxmemory == 0 {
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
        let has_more = loop {
            if !self.evict_one() || !self.is_over_limit() {
                break false;
            }
            evicted += 1;
            let has_caught_up = self.memory.counted_bytes <= earlier_bytes;
            if evicted >= if has_caught_up { SLICE_KEYS } else { MAX_SLICE_KEYS } {
                break true;
            }
        };
        self.announce_changes(None);
        // The caller's reply waits for these deletes only if its command comes upon one of them.
        self.keyspace.replace_observed_commit(observed_commit);
        self.note_latency("eviction-cycle", self.host.now_us().saturating_sub(started_us));
        has_more
    }

    fn evict_one(&mut self) -> bool {
        if self.keyspace.drop_oldest_stale() {
            return true;
        }
        if self.keyspace.is_over_snapshot_budget() {
            return false;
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
