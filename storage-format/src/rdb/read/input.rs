//! The bytes of an RDB, straight from the file or unpacked from LZ4 as they are needed.

use std::borrow::Cow;
use std::ops::Range;

use crate::rdb::codes::prefix;
use crate::rdb::{MAX_STRING_LEN, Problem, checksum};
use crate::{lz4, lzf};

/// Bytes are checksummed in runs of this size, while they are still in the cache.
const CHECKSUM_RUN_LEN: usize = 128 << 10;

/// Room to unpack chunks in. Keep one for each thread that reads them.
#[derive(Debug, Default)]
pub struct Buffer(Vec<u8>);

pub(super) struct Input<'a> {
    /// The whole file, or the unpacked blocks that are being read.
    window: Cow<'a, [u8]>,
    cursor: usize,
    /// Where the window's content ends.
    end: usize,
    blocks: Option<lz4::Blocks<'a>>,
    /// Where the block that was unpacked last is in the file.
    block_offset: usize,
    /// Where the bytes begin that are read, but not yet checksummed or counted.
    settled: usize,
    settled_len: u64,
    redis_checksum: crc_fast::Digest,
    chunk_checksum: Option<crc64fast::Digest>,
    /// The last string, if it does not lie in the window.
    decoded: Vec<u8>,
}

impl<'a> Input<'a> {
    pub(super) fn plain(file: &'a [u8], offset: usize) -> Self {
        Self::new(Cow::Borrowed(file), offset.min(file.len())..file.len(), None)
    }

    pub(super) fn lz4(blocks: lz4::Blocks<'a>, buffer: Buffer) -> Self {
        Self::new(Cow::Owned(buffer.0), 0..0, Some(blocks))
    }

    fn new(window: Cow<'a, [u8]>, content: Range<usize>, blocks: Option<lz4::Blocks<'a>>) -> Self {
        Self {
            window,
            cursor: content.start,
            end: content.end,
            blocks,
            block_offset: 0,
            settled: content.start,
            settled_len: 0,
            redis_checksum: checksum::redis_digest(),
            chunk_checksum: None,
            decoded: Vec::new(),
        }
    }

    pub(super) fn into_buffer(self) -> Buffer {
        match self.window {
            Cow::Borrowed(_) => Buffer::default(),
            Cow::Owned(bytes) => Buffer(bytes),
        }
    }

    /// Where the next byte, or its block, is in the file.
    #[inline]
    pub(super) fn file_offset(&self) -> usize {
        match &self.blocks {
            None => self.cursor,
            Some(blocks) if self.cursor == self.end => blocks.offset(),
            Some(_) => self.block_offset,
        }
    }

    /// The number of RDB bytes read so far.
    #[inline]
    pub(super) fn read_len(&self) -> u64 {
        self.settled_len + (self.cursor - self.settled) as u64
    }

    /// The number of bytes left, of which some may be packed.
    pub(super) fn unread_len(&self) -> usize {
        self.end - self.cursor + self.blocks.as_ref().map_or(0, lz4::Blocks::unread_len)
    }

    /// Redis's CRC of the bytes read so far.
    pub(super) fn redis_checksum(&mut self) -> u64 {
        self.settle();
        self.redis_checksum.finalize()
    }

    pub(super) fn start_chunk_checksum(&mut self) {
        self.settle();
        self.chunk_checksum = Some(crc64fast::Digest::new());
    }

    /// The checksum of the bytes read since it was started.
    pub(super) fn end_chunk_checksum(&mut self) -> u64 {
        self.settle();
        self.chunk_checksum.take().map_or(0, |digest| digest.sum64())
    }

    #[inline]
    pub(super) fn settle_if_due(&mut self) {
        if self.cursor - self.settled >= CHECKSUM_RUN_LEN {
            self.settle();
        }
    }

    fn settle(&mut self) {
        let bytes = &self.window[self.settled..self.cursor];
        self.redis_checksum.update(bytes);
        if let Some(digest) = &mut self.chunk_checksum {
            digest.write(bytes);
        }
        self.settled_len += bytes.len() as u64;
        self.settled = self.cursor;
    }

    /// Ends the RDB, and gives the offset of whatever follows it in the file.
    pub(super) fn finish(&mut self) -> Result<usize, Problem> {
        if let Some(blocks) = &mut self.blocks {
            if self.cursor != self.end {
                return Err(Problem::damaged("the LZ4 frame holds more than an RDB"));
            }
            blocks.finish()?;
        }
        Ok(self.file_offset())
    }

    #[cold]
    fn refill(&mut self, len: usize) -> Result<(), Problem> {
        self.settle();
        let Some(blocks) = &mut self.blocks else { return Err(Problem::Truncated) };
        let window = self.window.to_mut();
        window.copy_within(self.cursor..self.end, 0);
        self.end -= self.cursor;
        (self.cursor, self.settled) = (0, 0);
        while self.end < len {
            self.block_offset = blocks.offset();
            self.end += blocks.unpack(window, self.end)?;
        }
        Ok(())
    }

    /// The next `len` bytes, which stay unread.
    #[inline]
    pub(super) fn peek(&mut self, len: usize) -> Result<&[u8], Problem> {
        if self.end - self.cursor < len {
            self.refill(len)?;
        }
        Ok(&self.window[self.cursor..self.cursor + len])
    }

    #[inline]
    fn advance(&mut self, len: usize) -> Result<Range<usize>, Problem> {
        self.peek(len)?;
        self.cursor += len;
        Ok(self.cursor - len..self.cursor)
    }

    #[inline]
    pub(super) fn take(&mut self, len: usize) -> Result<&[u8], Problem> {
        let range = self.advance(len)?;
        Ok(&self.window[range])
    }

    #[inline]
    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Problem> {
        self.take(N)?.try_into().map_err(|_| Problem::Truncated)
    }

    #[inline]
    pub(super) fn byte(&mut self) -> Result<u8, Problem> {
        self.array().map(|[byte]| byte)
    }

    #[inline]
    pub(super) fn time(&mut self) -> Result<i64, Problem> {
        self.array().map(i64::from_le_bytes)
    }

    #[inline]
    pub(super) fn length(&mut self) -> Result<u64, Problem> {
        let first = self.byte()?;
        self.length_after(first)
    }

    #[inline]
    fn length_after(&mut self, first: u8) -> Result<u64, Problem> {
        match first {
            ..prefix::LENGTH_14 => Ok(first.into()),
            prefix::LENGTH_14..prefix::LENGTH_32 => {
                Ok(u16::from_be_bytes([first - prefix::LENGTH_14, self.byte()?]).into())
            }
            prefix::LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Problem::damaged("a length has an unknown encoding")),
        }
    }

    #[inline]
    pub(super) fn string(&mut self) -> Result<&[u8], Problem> {
        match self.byte()? {
            first @ prefix::INTEGER_8..=prefix::LZF => self.encoded_string(first),
            first => {
                let len = string_len(self.length_after(first)?)?;
                self.take(len)
            }
        }
    }

    /// Reads a string that must outlive the next read.
    #[inline]
    pub(super) fn string_into(&mut self, out: &mut Vec<u8>) -> Result<(), Problem> {
        out.clear();
        out.extend_from_slice(self.string()?);
        Ok(())
    }

    fn encoded_string(&mut self, first: u8) -> Result<&[u8], Problem> {
        self.decoded.clear();
        let integer = match first {
            prefix::INTEGER_8 => i8::from_le_bytes(self.array()?).into(),
            prefix::INTEGER_16 => i16::from_le_bytes(self.array()?).into(),
            prefix::INTEGER_32 => i32::from_le_bytes(self.array()?),
            _ => {
                let packed_len = string_len(self.length()?)?;
                let len = string_len(self.length()?)?;
                let packed = self.advance(packed_len)?;
                lzf::decompress(&self.window[packed], len, &mut self.decoded)?;
                return Ok(&self.decoded);
            }
        };
        self.decoded.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes());
        Ok(&self.decoded)
    }
}

#[inline]
fn string_len(len: u64) -> Result<usize, Problem> {
    if len > MAX_STRING_LEN as u64 {
        return Err(Problem::damaged("a string claims to have about 4 GiB or more"));
    }
    Ok(len as usize)
}
