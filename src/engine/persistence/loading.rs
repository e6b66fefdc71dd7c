//! How a load is going, and how the last one went.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use super::Persistence;
use crate::engine::{Host, UnixTime};

/// A start's load, during which commands on data are refused.
pub struct Loading {
    pub start_time: UnixTime,
    pub started: Instant,
    pub total_bytes: u64,
    pub loaded_bytes: Arc<AtomicU64>,
}

/// The files to load from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Snapshot,
    Log,
}

/// How the start went.
#[derive(Clone, Copy, Debug, Default)]
pub struct Recovery {
    pub source: Option<Source>,
    /// The size of a torn tail, which was not loaded.
    pub torn_bytes: u64,
    /// A file that may have other writes was not loaded.
    pub has_passed_over: bool,
    pub duration: Duration,
}

/// What the last load found.
#[derive(Clone, Copy, Debug, Default)]
pub struct LoadSummary {
    pub keys: usize,
    pub expired_keys: usize,
}

impl Persistence {
    #[inline]
    pub fn loading(&self) -> Option<&Loading> {
        self.loading.as_ref()
    }

    pub fn last_load(&self) -> LoadSummary {
        self.last_load
    }

    pub fn recovery(&self) -> Recovery {
        self.recovery
    }

    pub fn begin_loading(&mut self, host: &dyn Host) {
        let (start_time, started) = (host.unix_time(), host.instant());
        self.loading =
            Some(Loading { start_time, started, total_bytes: 0, loaded_bytes: Arc::default() });
    }

    /// Returns the counter through which `INFO` follows a start's progress through files of this size.
    pub fn track_progress(&mut self, total_bytes: u64) -> Arc<AtomicU64> {
        let loaded_bytes = Arc::default();
        if let Some(loading) = &mut self.loading {
            (loading.total_bytes, loading.loaded_bytes) = (total_bytes, Arc::clone(&loaded_bytes));
        }
        loaded_bytes
    }

    pub fn note_load(&mut self, summary: LoadSummary) {
        self.last_load = summary;
    }

    pub fn end_loading(&mut self, recovery: Recovery) {
        (self.loading, self.recovery) = (None, recovery);
        self.snapshots.forget_first_rewrite();
        self.manager.wake_by_ref();
    }
}
