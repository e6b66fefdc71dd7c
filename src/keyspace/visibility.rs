//! Which commit a client's replies depend on, so that they can wait for the log to cover it.
//!
//! A reply must not show a write that a crash could still undo. Remembering the last commit for
//! each of a fixed number of key buckets lets most reads skip the wait that writers are in.

use std::mem;

use super::{Commit, Keyspace};
use crate::value::table::KeyHash;

const BUCKETS: usize = 1024;

pub(super) struct Visibility {
    last_write_by_bucket: Box<[Commit; BUCKETS]>,
    last_write_to_all: Commit,
    last_write: Commit,
    observed: Commit,
}

impl Default for Visibility {
    fn default() -> Self {
        let last_write_by_bucket = Box::new([Commit::default(); BUCKETS]);
        let (last_write_to_all, last_write, observed) = Default::default();
        Self { last_write_by_bucket, last_write_to_all, last_write, observed }
    }
}

impl Visibility {
    #[inline]
    pub fn read(&mut self, hash: KeyHash) {
        if self.observed < self.last_write {
            let bucket = self.last_write_by_bucket[hash.0 as usize % BUCKETS];
            self.observed = self.observed.max(bucket).max(self.last_write_to_all);
        }
    }

    pub fn read_all(&mut self) {
        self.observed = self.observed.max(self.last_write);
    }

    #[inline]
    pub fn write(&mut self, hash: KeyHash, commit: Commit) {
        self.last_write_by_bucket[hash.0 as usize % BUCKETS] = commit;
        (self.last_write, self.observed) = (commit, commit);
    }

    pub fn write_all(&mut self, commit: Commit) {
        (self.last_write_to_all, self.last_write, self.observed) = (commit, commit, commit);
    }
}

impl Keyspace {
    /// The latest commit that anything read or written since the last take belongs to.
    #[inline]
    pub fn observed_commit(&self) -> Commit {
        self.visibility.observed
    }

    /// Makes the reply depend on every write so far, for one that sums up the data.
    pub fn observe_everything(&mut self) {
        self.visibility.read_all();
    }

    /// Starts observing afresh from `commit`, and returns what had been observed.
    #[inline]
    pub fn replace_observed_commit(&mut self, commit: Commit) -> Commit {
        mem::replace(&mut self.visibility.observed, commit)
    }
}
