//! Bytes on their way to becoming a Lua string.

use crate::interpreter::{Fault, Result, Stack};

/// Enough for most, which then take one allocation.
const FIRST_CAPACITY_BYTES: usize = 512;

/// It is held to the memory limit as it grows, since a small table that holds another many times
/// over can describe any amount of bytes.
pub struct Output {
    pub bytes: Vec<u8>,
    limit_bytes: usize,
}

impl Output {
    pub fn new(stack: &Stack<'_>) -> Self {
        Self { bytes: Vec::with_capacity(FIRST_CAPACITY_BYTES), limit_bytes: stack.limit_bytes() }
    }

    #[inline(always)]
    pub fn write(&mut self, bytes: impl AsRef<[u8]>) -> Result {
        if self.bytes.len() + bytes.as_ref().len() > self.limit_bytes {
            return Err(Fault::OutOfMemory);
        }
        self.bytes.extend_from_slice(bytes.as_ref());
        Ok(())
    }
}
