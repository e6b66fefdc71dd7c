//! What an entry's 24 access bits say: when the key was last used or, under an LFU policy, how often.
//!
//! ```text
//! recency:    Unix seconds: u24
//! frequency:  Unix minutes of the last use: u16 | logarithmic counter: u8
//! ```

use perdura_storage_format::rdb::Usage;

use super::{Entry, Keyspace};
use crate::settings::{EvictionPolicy, Ranking, Settings};

const CLOCK_MASK: u64 = (1 << 24) - 1;
/// A new key starts above zero, so that it is not evicted before it could be used again.
const NEW_KEY_FREQUENCY: u8 = 5;

/// How access bits are read and written under the current settings.
#[derive(Clone, Copy, Debug)]
pub struct AccessRules {
    pub(super) policy: EvictionPolicy,
    log_factor: u64,
    decay_minutes: u64,
}

impl From<&Settings> for AccessRules {
    fn from(settings: &Settings) -> Self {
        Self {
            policy: settings.maxmemory_policy,
            log_factor: settings.lfu_log_factor,
            decay_minutes: settings.lfu_decay_time,
        }
    }
}

impl AccessRules {
    #[inline]
    pub fn counts_frequency(self) -> bool {
        self.policy.ranking() == Some(Ranking::Frequency)
    }

    /// The bits of a new key, which may come with a history. One of the other kind is ignored.
    #[inline]
    pub fn bits(self, now_ms: u64, usage: Option<Usage>) -> u32 {
        match (self.counts_frequency(), usage) {
            (true, Some(Usage::Frequency(counter))) => frequency_bits(now_ms, counter),
            (true, _) => frequency_bits(now_ms, NEW_KEY_FREQUENCY),
            (false, Some(Usage::IdleSeconds(seconds))) => Keyspace::access_clock(now_ms, seconds),
            (false, _) => Keyspace::access_clock(now_ms, 0),
        }
    }

    /// What a snapshot keeps of these bits: nothing, unless the policy ranks keys by them.
    #[inline]
    pub(super) fn usage(self, now_ms: u64, bits: u32) -> Option<Usage> {
        match self.policy.ranking()? {
            Ranking::Use | Ranking::Change => {
                Some(Usage::IdleSeconds(Keyspace::idle_seconds(now_ms, bits)))
            }
            Ranking::Frequency => Some(Usage::Frequency(self.frequency(now_ms, bits))),
            Ranking::Deadline | Ranking::Random => None,
        }
    }

    /// The counter, less one for each `lfu-decay-time` since the last use.
    pub fn frequency(self, now_ms: u64, bits: u32) -> u8 {
        let idle_minutes = minutes(now_ms).wrapping_sub((bits >> 8) as u16);
        let periods = u64::from(idle_minutes).checked_div(self.decay_minutes).unwrap_or(0);
        (bits as u8).saturating_sub(periods.try_into().unwrap_or(u8::MAX))
    }
}

fn minutes(now_ms: u64) -> u16 {
    (now_ms / 60_000) as u16
}

fn frequency_bits(now_ms: u64, counter: u8) -> u32 {
    u32::from(minutes(now_ms)) << 8 | u32::from(counter)
}

impl Keyspace {
    #[inline]
    pub fn access_rules(&self) -> AccessRules {
        self.access_rules
    }

    /// The access clock of a key that was last used `idle_seconds` before `now_ms`.
    #[inline]
    pub fn access_clock(now_ms: u64, idle_seconds: u64) -> u32 {
        ((now_ms / 1000).wrapping_sub(idle_seconds.min(CLOCK_MASK)) & CLOCK_MASK) as u32
    }

    /// How long before `now_ms` a key with this access clock was last used.
    pub fn idle_seconds(now_ms: u64, clock: u32) -> u64 {
        (now_ms / 1000).wrapping_sub(clock.into()) & CLOCK_MASK
    }

    #[inline]
    pub(super) fn mark_read(&self, entry: &Entry) {
        if !self.moment.no_touch && self.access_rules.policy.ranking() != Some(Ranking::Change) {
            self.mark_used(entry);
        }
    }

    #[inline]
    pub(super) fn mark_used(&self, entry: &Entry) {
        let bits = match self.access_rules.counts_frequency() {
            true => self.count_use(entry.access()),
            false => Self::access_clock(self.moment.now_ms, 0),
        };
        // Skipping the store leaves the cache line clean.
        if entry.access() != bits {
            entry.set_access(bits);
        }
    }

    /// The higher a counter is, the less likely a use is to raise it.
    fn count_use(&self, bits: u32) -> u32 {
        let (rules, now_ms) = (self.access_rules, self.moment.now_ms);
        let counter = rules.frequency(now_ms, bits);
        let odds = u64::from(counter.saturating_sub(NEW_KEY_FREQUENCY)) * rules.log_factor;
        let rises = self.random.borrow_mut().u64(..=odds) == 0;
        frequency_bits(now_ms, counter.saturating_add(rises.into()))
    }
}
