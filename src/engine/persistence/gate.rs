//! Holding replies back until the log covers them.

use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::Notify;

use crate::keyspace::Commit;

/// The last commit whose replies may be sent.
pub struct Gate {
    released: AtomicU64,
    moved: Notify,
}

impl Gate {
    /// With no log, nothing is held back.
    pub const OPEN: Commit = Commit(u64::MAX);

    pub(super) fn new() -> Self {
        Self { released: AtomicU64::new(Self::OPEN.0), moved: Notify::new() }
    }

    #[inline]
    pub fn has_released(&self, commit: Commit) -> bool {
        self.released.load(Ordering::Acquire) >= commit.0
    }

    /// Waits until it next releases a commit, counting from this call.
    pub fn moved(&self) -> impl Future<Output = ()> {
        self.moved.notified()
    }

    pub fn release(&self, commit: Commit) {
        if self.released.fetch_max(commit.0, Ordering::AcqRel) < commit.0 {
            self.moved.notify_waiters();
        }
    }

    /// Starts holding back everything after `commit`, unless the gate already holds something.
    pub fn close_after(&self, commit: Commit) {
        self.released.fetch_min(commit.0, Ordering::AcqRel);
    }
}
