//! Writing ahead of the log's end, so that a commit overwrites blocks instead of growing the file.
//!
//! Its sync then has no size and no extents to write, and so no journal to wait for. A reader knows
//! that a lost sector may look like padding only because the file *ends* with padding. So commits go
//! only over padding that is synced and reaches past them, and it is cut off only once they are
//! synced too.

use std::io;
use std::ops::Range;

use perdura_storage_format::log::padding;

use super::Offset;
use crate::persistence::disk::{BLOCK_BYTES, Blocks, File};
use crate::protocol::Rope;

/// Padding doubles the bytes that are written, which pays only while a write takes less time than a
/// commit of the file system's journal. Quick disks and slow ones write about this much in that time.
pub const SMALL_WRITE_BYTES: usize = if cfg!(test) { 4 * 1024 } else { 256 * 1024 };
/// A small write, the block that it ends in, and one that it leaves alone.
const LEAST_AHEAD_BYTES: u64 = (SMALL_WRITE_BYTES + 2 * BLOCK_BYTES) as u64;
/// Each extension adds as much as has been used, up to this, which takes about a millisecond.
const USUAL_EXTENSION_BYTES: u64 = 4 * SMALL_WRITE_BYTES as u64;
/// It may be longer to last for this many writes like the latest, which share the cost of its sync.
const WRITES_PER_EXTENSION: u64 = 12;

/// The padding at the end of a file.
pub struct Padding {
    start: Offset,
    /// A multiple of the block size, once any is synced.
    end: Offset,
    /// Has room for the blocks of a small write wherever they are aligned. They start with the bytes
    /// of the block that the log ends in.
    buffer: Box<[u8]>,
    latest_write_bytes: u64,
}

impl Padding {
    /// Prepares to pad a file that ends at `start`.
    pub fn new(file: &dyn File, start: Offset) -> io::Result<Self> {
        let buffer = vec![0; SMALL_WRITE_BYTES + 3 * BLOCK_BYTES].into();
        let mut padding = Self { start, end: start, buffer, latest_write_bytes: 0 };
        let kept = within_block(start);
        file.read_at(start.0 - kept as u64, &mut padding.blocks()[..kept])?;
        Ok(padding)
    }

    /// The file's length.
    pub fn end(&self) -> Offset {
        self.end
    }

    pub fn buffer_bytes(&self) -> usize {
        self.buffer.len()
    }

    /// Whether this many bytes can be written at `offset`.
    pub fn takes(&self, offset: Offset, length: usize) -> bool {
        let last_block_end = (offset.0 + length as u64).next_multiple_of(BLOCK_BYTES as u64);
        length <= SMALL_WRITE_BYTES && last_block_end < self.end.0
    }

    /// What to add so that any small write at `offset` is taken, if anything.
    pub fn shortfall(&self, offset: Offset) -> Option<Range<Offset>> {
        let longest = USUAL_EXTENSION_BYTES.max(WRITES_PER_EXTENSION * self.latest_write_bytes);
        let extension = offset.since(self.start).clamp(SMALL_WRITE_BYTES as u64 / 4, longest);
        let end = (offset.0 + LEAST_AHEAD_BYTES + extension).next_multiple_of(BLOCK_BYTES as u64);
        (self.end.since(offset) < LEAST_AHEAD_BYTES).then_some(self.end..Offset(end))
    }

    /// Writes and syncs more of it. After an error, any part of that may be in the file.
    pub fn extend_to(&mut self, file: &dyn File, end: Offset) -> io::Result<()> {
        let mut bytes = vec![0; end.since(self.end) as usize];
        padding::fill(&mut bytes, self.end.0);
        file.write_at(self.end.0, &bytes)?;
        file.sync()?;
        self.end = end;
        Ok(())
    }

    /// Writes frames that it [takes](Self::takes) at the log's end. A failed write can be repeated.
    pub fn overwrite(&mut self, file: &dyn File, offset: Offset, frames: &Rope) -> io::Result<()> {
        self.latest_write_bytes = frames.len() as u64;
        let (blocks, kept) = (self.blocks(), within_block(offset));
        let mut final_len = kept;
        for slice in frames.slices(0..frames.len()) {
            blocks[final_len..][..slice.len()].copy_from_slice(slice);
            final_len += slice.len();
        }
        let (bytes, end) =
            (&mut blocks[..final_len.next_multiple_of(BLOCK_BYTES)], offset + frames.len() as u64);
        padding::fill(&mut bytes[final_len..], end.0);
        file.overwrite(Blocks { offset: offset.0 - kept as u64, bytes, final_len })?;
        bytes.copy_within(final_len - within_block(end)..final_len, 0);
        Ok(())
    }

    fn blocks(&mut self) -> &mut [u8] {
        let address = self.buffer.as_ptr().addr();
        &mut self.buffer[address.next_multiple_of(BLOCK_BYTES) - address..]
    }
}

fn within_block(offset: Offset) -> usize {
    (offset.0 % BLOCK_BYTES as u64) as usize
}
