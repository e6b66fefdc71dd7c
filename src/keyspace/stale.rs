//! Expired strings that are kept for a while, so that a cache can serve them while it refreshes.
//!
//! Each database keeps them in a second database of its own, which only `GETSTALE` looks into. There
//! an entry's mark says that a caller has been told to refresh it, and its access clock says when.

use super::databases::Due;
use super::{Database, Entry, Keyspace, WrongType};
use crate::settings::Settings;
use crate::value::table::KeyHash;
use crate::value::{Kind, Str, StrRef, Type};

/// At this rate the 24-bit clock wraps after 46 hours, which is longer than any refresh timeout.
const CLOCK_TICK_MS: u64 = 10;
const CLOCK_MASK: u32 = (1 << 24) - 1;

/// What the `stale-*` settings come to.
#[derive(Clone, Copy)]
pub(super) struct StaleRules {
    /// Zero when nothing is kept.
    retention_ms: u64,
    refresh_timeout_ms: u64,
}

impl From<&Settings> for StaleRules {
    fn from(settings: &Settings) -> Self {
        let retention_seconds = match settings.stale_max_ttl {
            0 => 0,
            longest => (2 * longest).max(settings.stale_min_retention),
        };
        let refresh_timeout_ms = settings.stale_refresh_timeout * 1000;
        Self { retention_ms: retention_seconds * 1000, refresh_timeout_ms }
    }
}

/// A string that may have expired.
pub struct MaybeStale<'a> {
    pub value: StrRef<'a>,
    /// Zero while it is live.
    pub expired_for_ms: u64,
    /// This caller is the one to refresh it.
    pub must_refresh: bool,
}

impl Keyspace {
    /// The string at `key` or, if that has expired, what is kept of it.
    pub fn get_maybe_stale(&mut self, key: &[u8]) -> Result<Option<MaybeStale<'_>>, WrongType> {
        if self.kind_of(key).is_some() {
            let live = |value| MaybeStale { value, expired_for_ms: 0, must_refresh: false };
            return Ok(self.get::<Str>(key)?.map(live));
        }
        self.lookup(key);
        let (now_ms, rules) = (self.moment.now_ms, self.stale_rules);
        let stale = self.databases[self.selected].stale.as_deref();
        let entry = stale.and_then(|stale| stale.table().get(key));
        let Some(entry) = entry.filter(|entry| rules.keeps(entry.deadline(), now_ms)) else {
            return Ok(None);
        };
        let clock = (now_ms / CLOCK_TICK_MS) as u32 & CLOCK_MASK;
        let waited_ms = u64::from(clock.wrapping_sub(entry.access()) & CLOCK_MASK) * CLOCK_TICK_MS;
        let must_refresh = !entry.mark() || waited_ms > rules.refresh_timeout_ms;
        if must_refresh {
            entry.set_mark(true);
            entry.set_access(clock);
        }
        self.stats.stale_hits += 1;
        let expired_for_ms = now_ms.saturating_sub(entry.deadline().unwrap_or(0)).max(1);
        let stale = |value| MaybeStale { value, expired_for_ms, must_refresh };
        Ok(Str::downcast(entry.value()).map(stale))
    }

    /// How many expired strings are kept.
    pub fn stale_count(&self) -> usize {
        self.databases.totals().stale_values
    }

    /// Drops up to `limit` of those whose time is up, and returns whether there are more.
    pub fn drop_overdue_stale(&mut self, limit: usize) -> bool {
        for _ in 0..limit {
            if !self.has_overdue_stale() {
                return false;
            }
            self.drop_oldest_stale();
        }
        self.has_overdue_stale()
    }

    pub fn has_overdue_stale(&self) -> bool {
        let is_kept = |due: Due| self.stale_rules.keeps(Some(due.deadline_ms), self.moment.now_ms);
        self.databases.totals().oldest_stale.is_some_and(|due| !is_kept(due))
    }

    /// Drops the one that expired first, and returns whether there was any.
    pub fn drop_oldest_stale(&mut self) -> bool {
        let oldest = self.databases.totals().oldest_stale;
        oldest.map(|due| self.drop_first_stale(due.database)).is_some()
    }

    pub fn drop_all_stale(&mut self) {
        let all =
            (0..self.databases.len()).filter_map(|number| self.databases[number].stale.take());
        self.garbage.extend(all.map(|stale| stale as _));
    }

    /// Takes an entry of the selected database that has just expired.
    pub(super) fn keep_or_discard(&mut self, entry: Entry) {
        if !self.stale_rules.keeps(entry.deadline(), self.moment.now_ms)
            || entry.value().kind() != Kind::String
        {
            return self.discard(entry);
        }
        entry.set_mark(false);
        let new = || Box::new(Database::new(self.editor.new_table(0)));
        let stale = self.databases[self.selected].stale.get_or_insert_with(new);
        stale.insert_new(stale.table().hash(entry.key()), entry);
    }

    /// For a key that does not exist, and is being written or deleted.
    #[inline]
    pub(super) fn forget_stale(&mut self, hash: KeyHash, key: &[u8]) {
        if let Some(stale) = &mut self.databases[self.selected].stale
            && let Some(place) = stale.table().find(hash, key)
        {
            let entry = stale.remove(place);
            self.discard(entry);
        }
    }

    fn drop_first_stale(&mut self, number: usize) {
        if let Some(stale) = &mut self.databases[number].stale
            && let Some(place) = stale.next_to_expire()
        {
            let entry = stale.remove(place);
            self.discard(entry);
        }
    }
}

impl StaleRules {
    fn keeps(self, deadline: Option<u64>, now_ms: u64) -> bool {
        let is_recent = |deadline| now_ms.saturating_sub(deadline) <= self.retention_ms;
        self.retention_ms > 0 && deadline.is_some_and(is_recent)
    }
}
