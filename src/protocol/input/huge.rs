//! A word so long that it is read straight into the allocation that will hold it as a value.

use bytes::{Bytes, BytesMut};

/// A word that lacks this much is worth the extra reads. A shorter one is copied once it is whole.
pub const MIN_MISSING_BYTES: usize = 256 * 1024;
/// The buffer is never more than this many times what has come, and the last copy is of this
/// fraction of the word.
const GROWTH: usize = 8;

/// The part of a huge word that has arrived.
pub struct HugeWord {
    received: BytesMut,
    length: usize,
}

impl HugeWord {
    pub fn new(start: &[u8], length: usize) -> Self {
        Self { received: with_room(start, length), length }
    }

    #[inline]
    pub fn is_whole(&self) -> bool {
        self.received.len() >= self.length
    }

    pub fn memory_bytes(&self) -> usize {
        self.received.capacity()
    }

    /// The buffer to read into, whose room ends no later than the word.
    pub fn buffer(&mut self) -> &mut BytesMut {
        if self.received.len() == self.received.capacity() {
            self.received = with_room(&self.received, self.length);
        }
        &mut self.received
    }

    /// Moves whatever was put after the word's end to `following`.
    pub fn trim(&mut self, following: &mut BytesMut) {
        following.extend_from_slice(self.received.get(self.length..).unwrap_or_default());
        self.received.truncate(self.length);
    }

    pub fn finish(self) -> Bytes {
        self.received.freeze()
    }
}

fn with_room(received: &[u8], length: usize) -> BytesMut {
    let mut capacity = length;
    while capacity.div_ceil(GROWTH) > received.len().max(1) {
        capacity = capacity.div_ceil(GROWTH);
    }
    let mut buffer = BytesMut::with_capacity(capacity);
    buffer.extend_from_slice(received);
    buffer
}
