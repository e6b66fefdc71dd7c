//! Readers for the encodings that listpack replaced.
//!
//! They check the whole structure. What the elements mean (pairs, scores, no field twice) is the
//! caller's to check, as it is for a listpack.

#[cfg(test)]
mod tests;
mod ziplist;
mod zipmap;

pub use ziplist::ziplist_to_listpack;
pub use zipmap::zipmap_to_listpack;

use crate::listpack::{self, Element, Listpack};

const TERMINATOR: u8 = 0xff;
/// Stands for a length that takes the next four bytes.
const LONG_LENGTH: u8 = 0xfe;

/// Why some bytes are not a ziplist or a zipmap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The size, count or tail offset in the header is not the real one.
    #[error("the ziplist or zipmap differs from its header")]
    Header,
    /// The last byte is not the terminator.
    #[error("the ziplist or zipmap has no terminator")]
    Terminator,
    /// The entry at this offset has an unknown encoding or a wrong length.
    #[error("the ziplist or zipmap entry at byte {0} is malformed")]
    Entry(usize),
    /// The elements do not fit in a listpack.
    #[error("the ziplist or zipmap is too large")]
    TooLarge,
}

/// Reads the bytes before the terminator.
struct Cursor<'a> {
    bytes: &'a [u8],
    offset: usize,
}

impl<'a> Cursor<'a> {
    fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        Ok(Self { bytes: bytes.strip_suffix(&[TERMINATOR]).ok_or(Error::Terminator)?, offset: 0 })
    }

    fn is_at_end(&self) -> bool {
        self.offset == self.bytes.len()
    }

    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let taken = self.bytes[self.offset..].get(..len)?;
        self.offset += len;
        Some(taken)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    fn byte(&mut self) -> Option<u8> {
        self.array().map(|[byte]| byte)
    }

    fn little_endian_u32(&mut self) -> Option<usize> {
        self.array().map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    /// A length of one or five bytes, which both formats write alike.
    fn length(&mut self) -> Option<usize> {
        match self.byte()? {
            TERMINATOR => None,
            LONG_LENGTH => self.little_endian_u32(),
            short => Some(short.into()),
        }
    }
}

fn push(listpack: &mut Listpack, element: Element<'_>) -> Result<(), Error> {
    if element.encoded_len() > listpack::MAX_LEN - listpack.view().as_bytes().len() {
        return Err(Error::TooLarge);
    }
    listpack.push_back(element);
    Ok(())
}
