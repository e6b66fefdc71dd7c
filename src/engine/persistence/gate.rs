//! Holding replies back until the log covers them.

use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::Notify;

/// The last commit whose replies may be sent.
pub struct Gate {
    released: AtomicU64,
    moved: Notify,
}

impl Gate {
    /// With no log, nothing is held back.
    pub const OPEN: u64 = u64::MAX;

    pub(super) fn new() -> Self {
        Self { released: AtomicU64::new(Self::OPEN), moved: Notify::new() }
    }

    #[inline]
    pub fn has_released(&self, commit: u64) -> bool {
        self.released.load(Ordering::Acquire) >= commit
    }

    pub async fn released(&self, commit: u64) {
        loop {
            let moved = self.moved.notified();
            if self.has_released(commit) {
                return;
            }
            moved.await;
        }
    }

    pub fn release(&self, commit: u64) {
        if self.released.fetch_max(commit, Ordering::AcqRel) < commit {
            self.moved.notify_waiters();
        }
    }

    /// Starts holding back everything after `commit`, unless the gate already holds something.
    pub fn close_after(&self, commit: u64) {
        self.released.fetch_min(commit, Ordering::AcqRel);
    }
}
