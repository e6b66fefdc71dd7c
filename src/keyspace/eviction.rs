//! Choosing the keys that make room under `maxmemory`.

use perdura_storage_format::rdb::Usage;

use super::databases::Totals;
use super::{Entry, Event, Expired, Keyspace};
use crate::settings::{KeyspaceEvents, Ranking};

/// How many of the best candidates are remembered from one choice to the next.
const POOL_SIZE: usize = 16;

/// A key that may be evicted.
pub struct Candidate {
    pub key: Vec<u8>,
    database: usize,
    /// The higher, the sooner it goes.
    score: u64,
}

impl Keyspace {
    /// Whether the policy lets any key go, or there is something that any policy lets go: a stale
    /// value, or a key or field that is due.
    pub fn can_evict(&self) -> bool {
        let (evicts, totals) =
            (self.access_rules.policy.ranking().is_some(), self.databases.totals());
        (evicts && self.evictable_keys(totals) > 0) || totals.stale_values > 0 || self.has_due()
    }

    /// The key that the policy would have go next, judging by `samples` keys and those in the pool.
    pub fn choose_victim(&mut self, samples: usize) -> Option<Candidate> {
        let (database, entry) = match self.access_rules.policy.ranking()? {
            Ranking::Random => self.sample()?,
            Ranking::Deadline => self.soonest_to_expire().or_else(|| self.sample())?,
            Ranking::Use | Ranking::Change | Ranking::Frequency => return self.coldest(samples),
        };
        Some(Candidate { key: entry.key().to_vec(), database, score: 0 })
    }

    /// Deletes a key that has just been chosen. Like one that expires, it is then in
    /// [`Keyspace::drain_expired`]. But a crash would bring it back, so this counts as a write for
    /// the replies that show it.
    pub fn evict(&mut self, Candidate { key, database, .. }: Candidate) {
        let hash = self.hasher().hash(&key);
        let Some(place) = self.databases[database].table().find(hash, &key) else { return };
        self.in_database(database, |keyspace| {
            keyspace.delete(place);
            let event = Event::new(KeyspaceEvents::EVICTED, "evicted");
            keyspace.record_change(hash, &key, 0, Some(event));
        });
        self.stats.evicted_keys += 1;
        self.expired.push(Expired { database, key, fields: Vec::new() });
    }

    fn evictable_keys(&self, totals: Totals) -> usize {
        if self.access_rules.policy.is_volatile() { totals.keys_with_deadline } else { totals.keys }
    }

    /// A key that may be evicted, with its database. Keys of small databases are no more likely.
    fn sample(&self) -> Option<(usize, &Entry)> {
        let random = &mut *self.random.borrow_mut();
        let number = self.databases.pick(random, |totals| self.evictable_keys(totals))?;
        let database = &self.databases[number];
        let entry = match self.access_rules.policy.is_volatile() {
            true => database.random_with_deadline(random)?,
            false => database.table().at(database.table().random(random)?),
        };
        Some((number, entry))
    }

    fn soonest_to_expire(&self) -> Option<(usize, &Entry)> {
        let due = self.next_due()?;
        if let Some(entry) = self.databases[due.database].earliest_deadline()
            && entry.deadline() == Some(due.deadline_ms)
        {
            return Some((due.database, entry));
        }
        // What is due first is a field, which says nothing about where the first key is.
        let databases = self.databases.iter().enumerate();
        let firsts = databases.filter_map(|(number, it)| Some((number, it.earliest_deadline()?)));
        firsts.min_by_key(|(_, entry)| entry.deadline())
    }

    fn coldest(&mut self, samples: usize) -> Option<Candidate> {
        loop {
            for _ in 0..samples {
                self.sample_into_pool()?;
            }
            while let Some(candidate) = self.eviction_pool.pop() {
                if self.is_still_cold(&candidate) {
                    return Some(candidate);
                }
            }
        }
    }

    /// Returns None if there is no key to sample.
    fn sample_into_pool(&mut self) -> Option<()> {
        let (database, entry) = self.sample()?;
        let (score, pool) = (self.score(entry), &self.eviction_pool);
        let is_known = |known: &Candidate| known.database == database && known.key == entry.key();
        if (pool.len() < POOL_SIZE || score > pool[0].score) && !pool.iter().any(is_known) {
            let candidate = Candidate { key: entry.key().to_vec(), database, score };
            let pool = &mut self.eviction_pool;
            if pool.len() == POOL_SIZE {
                pool.remove(0);
            }
            pool.insert(pool.partition_point(|other| other.score < score), candidate);
        }
        Some(())
    }

    /// A key may have been used, deleted or made persistent since it was sampled.
    fn is_still_cold(&self, candidate: &Candidate) -> bool {
        self.databases[candidate.database].table().get(&candidate.key).is_some_and(|entry| {
            self.score(entry) >= candidate.score
                && (entry.deadline().is_some() || !self.access_rules.policy.is_volatile())
        })
    }

    fn score(&self, entry: &Entry) -> u64 {
        match self.access_rules.usage(self.moment.now_ms, entry.access()) {
            Some(Usage::IdleSeconds(seconds)) => seconds,
            Some(Usage::Frequency(counter)) => (u8::MAX - counter).into(),
            None => 0,
        }
    }
}
