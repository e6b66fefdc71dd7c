//! How long a connection may keep its thread before the others have theirs.

use crate::dispatch::SLICE_US;

/// About what a socket carries in a microsecond, since sends and reads are not timed.
const BYTES_PER_US: u64 = 2048;

/// What a connection has done since it last let others run.
#[derive(Default)]
pub struct Turn {
    running_us: u64,
    carried_bytes: u64,
}

impl Turn {
    #[inline]
    pub fn note_batch(&mut self, duration_us: u64) {
        self.running_us += duration_us;
    }

    #[inline]
    pub fn note_carried(&mut self, bytes: usize) {
        self.carried_bytes += bytes as u64;
    }

    #[inline]
    pub fn is_over(&self) -> bool {
        self.running_us + self.carried_bytes / BYTES_PER_US >= SLICE_US
    }
}
