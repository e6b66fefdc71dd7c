//! Memory that does not count towards `maxmemory`, since no eviction would free it any sooner.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// The sum of some [`Exemption`]s, which any thread may hold.
#[derive(Debug, Default)]
pub struct Exemptions {
    bytes: AtomicUsize,
    releases: AtomicU64,
}

impl Exemptions {
    pub fn grant(self: &Arc<Self>, bytes: usize) -> Exemption {
        self.bytes.fetch_add(bytes, SeqCst);
        Exemption { all: self.clone(), bytes }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes.load(SeqCst)
    }

    /// A number that grows whenever exempt memory has been freed, which another thread may do.
    #[inline]
    pub fn releases(&self) -> u64 {
        self.releases.load(SeqCst)
    }

    pub fn note_release(&self) {
        self.releases.fetch_add(1, SeqCst);
    }
}

/// Exempts some bytes until it is dropped, which is after they are freed.
#[derive(Debug)]
pub struct Exemption {
    all: Arc<Exemptions>,
    bytes: usize,
}

impl Exemption {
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

impl Drop for Exemption {
    fn drop(&mut self) {
        self.resize(0);
    }
}
