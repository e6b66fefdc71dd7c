//! Memory that does not count towards `maxmemory`, since no eviction would free it any sooner.
//! Redis reports its own as `mem_not_counted_for_evict`.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// The sum of some [`UncountedBytes`], which any thread may hold.
#[derive(Debug, Default)]
pub struct UncountedMemory {
    bytes: AtomicUsize,
    releases: AtomicU64,
}

impl UncountedMemory {
    pub fn add(self: &Arc<Self>, bytes: usize) -> UncountedBytes {
        self.bytes.fetch_add(bytes, SeqCst);
        UncountedBytes { all: self.clone(), bytes }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes.load(SeqCst)
    }

    /// A number that grows whenever such memory has been freed, which another thread may do.
    #[inline]
    pub fn releases(&self) -> u64 {
        self.releases.load(SeqCst)
    }

    pub fn note_release(&self) {
        self.releases.fetch_add(1, SeqCst);
    }
}

/// Leaves some bytes out of the count until it is dropped, which is after they are freed.
#[derive(Debug)]
pub struct UncountedBytes {
    all: Arc<UncountedMemory>,
    bytes: usize,
}

impl UncountedBytes {
    #[inline]
    pub fn resize(&mut self, bytes: usize) {
        if bytes > self.bytes {
            self.all.bytes.fetch_add(bytes - self.bytes, SeqCst);
        } else if bytes < self.bytes {
            // In this order, whoever reads the smaller sum also learns of the release.
            self.all.note_release();
            self.all.bytes.fetch_sub(self.bytes - bytes, SeqCst);
        }
        self.bytes = bytes;
    }
}

impl Drop for UncountedBytes {
    fn drop(&mut self) {
        self.resize(0);
    }
}
