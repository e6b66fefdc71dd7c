//! The standard LZ4 frame, block by block.
//!
//! `lz4_flex` compresses the blocks. The frame around them is ours to write and read, because we
//! choose where blocks begin, and start reading at any of them.

use lz4_flex::block;
use xxhash_rust::xxh32::{Xxh32, xxh32};

/// The most bytes that one of our blocks holds.
pub(crate) const BLOCK_LEN: usize = 1 << 20;
/// The size of the length that precedes a block.
pub(crate) const BLOCK_HEADER_LEN: usize = 4;
/// Opens our frames: independent blocks of up to 1 MiB, without checksums of their own.
pub(crate) const FRAME_HEADER: [u8; 7] = [0x04, 0x22, 0x4d, 0x18, 0x60, 0x60, 0x51];
/// Closes a frame.
pub(crate) const END_MARK: [u8; 4] = [0; 4];

const MAGIC: u32 = 0x184d_2204;
const LEGACY_MAGIC: u32 = 0x184c_2102;
const SKIPPABLE_MAGICS: std::ops::RangeInclusive<u32> = 0x184d_2a50..=0x184d_2a5f;
/// Set in a block's length when its bytes are not compressed.
const STORED: u32 = 1 << 31;
/// How far back a linked block can refer.
const HISTORY_LEN: usize = 64 << 10;

const VERSION_MASK: u8 = 0b1100_0010;
const VERSION: u8 = 0b0100_0000;
const INDEPENDENT_BLOCKS: u8 = 1 << 5;
const BLOCK_CHECKSUMS: u8 = 1 << 4;
const CONTENT_SIZE: u8 = 1 << 3;
const CONTENT_CHECKSUM: u8 = 1 << 2;
const DICTIONARY: u8 = 1;

/// Why some bytes are not an LZ4 frame that we can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The bytes end inside a frame.
    #[error("the LZ4 frame is cut short")]
    Truncated,
    /// The named part is malformed or fails its checksum.
    #[error("the LZ4 {0} is damaged")]
    Damaged(&'static str),
    /// The frame uses the named feature.
    #[error("{0}")]
    Unsupported(&'static str),
}

/// Whether `bytes` begin as the files of the `lz4` tool do.
pub fn is_frame(bytes: &[u8]) -> bool {
    let magic = bytes.first_chunk().map_or(0, |magic| u32::from_le_bytes(*magic));
    magic == MAGIC || magic == LEGACY_MAGIC || SKIPPABLE_MAGICS.contains(&magic)
}

/// What precedes a block of `len` uncompressed bytes.
pub(crate) fn stored_header(len: usize) -> [u8; BLOCK_HEADER_LEN] {
    debug_assert!(len <= BLOCK_LEN);
    (len as u32 | STORED).to_le_bytes()
}

/// Appends `bytes` as one uncompressed block.
pub(crate) fn write_stored(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&stored_header(bytes.len()));
    out.extend_from_slice(bytes);
}

/// Appends `bytes` as blocks that are all full but the last. `scratch` is worth keeping.
pub(crate) fn write_blocks(bytes: &[u8], scratch: &mut Vec<u8>, out: &mut Vec<u8>) {
    for bytes in bytes.chunks(BLOCK_LEN) {
        grow(scratch, block::get_maximum_output_size(bytes.len()));
        match block::compress_into(bytes, scratch) {
            Ok(len) if len < bytes.len() => {
                out.extend_from_slice(&(len as u32).to_le_bytes());
                out.extend_from_slice(&scratch[..len]);
            }
            _ => write_stored(bytes, out),
        }
    }
}

/// The offset after the blocks at `offset` that [`write_blocks`] made of `content_len` bytes.
pub(crate) fn skip_blocks(file: &[u8], offset: usize, content_len: u64) -> Result<usize, Error> {
    let mut blocks = Blocks::inside_own_frame(file, offset);
    for _ in 0..content_len.div_ceil(BLOCK_LEN as u64) {
        let header = blocks.take_u32()?;
        blocks.take((header & !STORED) as usize)?;
    }
    Ok(blocks.offset)
}

/// Buffers keep their length, so that they are zeroed once and not for every block.
fn grow(buffer: &mut Vec<u8>, len: usize) {
    if buffer.len() < len {
        let mut larger = vec![0; len.max(2 * buffer.len())];
        larger[..buffer.len()].copy_from_slice(buffer);
        *buffer = larger;
    }
}

/// What we know of the frame that is being read.
struct Frame {
    flags: u8,
    block_len: usize,
    declared_len: Option<u64>,
    len: u64,
    checksum: Xxh32,
    history: Vec<u8>,
}

impl Frame {
    fn new(flags: u8, block_len: usize, declared_len: Option<u64>) -> Self {
        Self { flags, block_len, declared_len, len: 0, checksum: Xxh32::new(0), history: vec![] }
    }

    fn note(&mut self, content: &[u8]) {
        self.len += content.len() as u64;
        if self.flags & CONTENT_CHECKSUM != 0 {
            self.checksum.update(content);
        }
        if self.flags & INDEPENDENT_BLOCKS == 0 {
            self.history.extend_from_slice(&content[content.len().saturating_sub(HISTORY_LEN)..]);
            self.history.drain(..self.history.len().saturating_sub(HISTORY_LEN));
        }
    }
}

/// Unpacks the blocks of one frame, or of several in a row.
pub(crate) struct Blocks<'a> {
    file: &'a [u8],
    offset: usize,
    frame: Option<Frame>,
}

impl<'a> Blocks<'a> {
    pub(crate) fn new(file: &'a [u8]) -> Self {
        Self { file, offset: 0, frame: None }
    }

    /// Starts at a block of a frame that began with [`FRAME_HEADER`].
    pub(crate) fn inside_own_frame(file: &'a [u8], offset: usize) -> Self {
        Self { file, offset, frame: Some(Frame::new(INDEPENDENT_BLOCKS, BLOCK_LEN, None)) }
    }

    /// Where the next block is.
    pub(crate) fn offset(&self) -> usize {
        self.offset
    }

    /// The size of the blocks that are left, and of whatever follows them.
    pub(crate) fn unread_len(&self) -> usize {
        self.file.len().saturating_sub(self.offset)
    }

    /// Unpacks the next block into `buffer` from `start` on, and returns its length.
    pub(crate) fn unpack(&mut self, buffer: &mut Vec<u8>, start: usize) -> Result<usize, Error> {
        loop {
            if self.frame.is_none() {
                self.open_frame()?;
            } else if let Some(len) = self.unpack_in_frame(buffer, start)? {
                return Ok(len);
            }
        }
    }

    /// Checks that the frame ends here, with the size and checksum that it should have.
    pub(crate) fn finish(&mut self) -> Result<(), Error> {
        while let Some(len) = self.unpack_in_frame(&mut Vec::new(), 0)? {
            if len > 0 {
                return Err(Error::Damaged("frame's end"));
            }
        }
        Ok(())
    }

    fn open_frame(&mut self) -> Result<(), Error> {
        match self.take_u32()? {
            MAGIC => {}
            LEGACY_MAGIC => return Err(Error::Unsupported("the legacy LZ4 format")),
            magic if SKIPPABLE_MAGICS.contains(&magic) => {
                let len = self.take_u32()?;
                return self.take(len as usize).map(drop);
            }
            _ => return Err(Error::Damaged("frame header")),
        }
        let start = self.offset;
        let [flags, sizes] = self.take_array()?;
        let declared_len = (flags & CONTENT_SIZE != 0).then(|| self.take_array()).transpose()?;
        if flags & DICTIONARY != 0 {
            self.take_u32()?;
        }
        let checksum = (xxh32(&self.file[start..self.offset], 0) >> 8) as u8;
        let well_formed = flags & VERSION_MASK == VERSION && sizes & 0b1100_1111 == 0b0100_0000;
        if self.take_array()? != [checksum] || !well_formed {
            return Err(Error::Damaged("frame header"));
        }
        if flags & DICTIONARY != 0 {
            return Err(Error::Unsupported("an LZ4 frame with a dictionary"));
        }
        let block_len = 1 << (8 + 2 * (sizes >> 4));
        self.frame = Some(Frame::new(flags, block_len, declared_len.map(u64::from_le_bytes)));
        Ok(())
    }

    /// Gives `None` at the frame's end.
    fn unpack_in_frame(
        &mut self,
        buffer: &mut Vec<u8>,
        start: usize,
    ) -> Result<Option<usize>, Error> {
        let Some(mut frame) = self.frame.take() else { return Ok(None) };
        let header = self.take_u32()?;
        if header == 0 {
            let checked = frame.flags & CONTENT_CHECKSUM != 0;
            if checked && self.take_u32()? != frame.checksum.digest()
                || frame.declared_len.is_some_and(|len| len != frame.len)
            {
                return Err(Error::Damaged("frame's content"));
            }
            return Ok(None);
        }
        let packed_len = (header & !STORED) as usize;
        if packed_len > frame.block_len {
            return Err(Error::Damaged("block"));
        }
        let packed = self.take(packed_len)?;
        if frame.flags & BLOCK_CHECKSUMS != 0 && self.take_u32()? != xxh32(packed, 0) {
            return Err(Error::Damaged("block"));
        }
        let len = if header & STORED != 0 {
            grow(buffer, start + packed_len);
            buffer[start..start + packed_len].copy_from_slice(packed);
            packed_len
        } else {
            // No byte of a block stands for more than 255.
            let end = start + frame.block_len.min(packed_len * 255);
            grow(buffer, end);
            let out = &mut buffer[start..end];
            match frame.history.as_slice() {
                [] => block::decompress_into(packed, out),
                history => block::decompress_into_with_dict(packed, out, history),
            }
            .map_err(|_| Error::Damaged("block"))?
        };
        frame.note(&buffer[start..start + len]);
        self.frame = Some(frame);
        Ok(Some(len))
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], Error> {
        let rest = self.file.get(self.offset..).unwrap_or_default();
        let bytes = rest.get(..len).ok_or(Error::Truncated)?;
        self.offset += len;
        Ok(bytes)
    }

    fn take_array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        self.take(N)?.try_into().map_err(|_| Error::Truncated)
    }

    fn take_u32(&mut self) -> Result<u32, Error> {
        self.take_array().map(u32::from_le_bytes)
    }
}
