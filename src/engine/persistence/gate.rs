//! Holding replies back until the log, and every member of a synchronous group, has their commit.

use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::Notify;

use crate::keyspace::Commit;

/// The last commit whose replies may be sent.
pub struct Gate {
    /// As far as the log is concerned.
    logged: AtomicU64,
    /// As far as the members are.
    confirmed: AtomicU64,
    moved: Notify,
}

impl Gate {
    /// With no log, or no member, nothing is held back for it.
    pub const OPEN: Commit = Commit(u64::MAX);

    pub(super) fn new() -> Self {
        let [logged, confirmed] = [Self::OPEN.0; 2].map(AtomicU64::new);
        Self { logged, confirmed, moved: Notify::new() }
    }

    #[inline]
    pub fn has_released(&self, commit: Commit) -> bool {
        self.has_logged(commit) && self.has_confirmed(commit)
    }

    /// Whether the log has the commit, as safely as its policy says. Replicas are sent no other.
    #[inline]
    pub fn has_logged(&self, commit: Commit) -> bool {
        self.logged.load(Ordering::Acquire) >= commit.0
    }

    #[inline]
    pub fn has_confirmed(&self, commit: Commit) -> bool {
        self.confirmed.load(Ordering::Acquire) >= commit.0
    }

    /// Waits until it next moves, counting from this call.
    pub fn moved(&self) -> impl Future<Output = ()> {
        self.moved.notified()
    }

    /// Notes that the log has the commit.
    pub fn release(&self, commit: Commit) {
        self.raise(&self.logged, commit);
    }

    /// Starts holding back everything after `commit` for the log, unless it holds something already.
    pub fn close_after(&self, commit: Commit) {
        self.logged.fetch_min(commit.0, Ordering::AcqRel);
    }

    /// Notes that every member has the commit.
    pub fn confirm(&self, commit: Commit) {
        self.raise(&self.confirmed, commit);
    }

    /// As [`Gate::close_after`], for the members.
    pub fn await_members_after(&self, commit: Commit) {
        self.confirmed.fetch_min(commit.0, Ordering::AcqRel);
    }

    fn raise(&self, mark: &AtomicU64, commit: Commit) {
        if mark.fetch_max(commit.0, Ordering::AcqRel) < commit.0 {
            self.moved.notify_waiters();
        }
    }
}
