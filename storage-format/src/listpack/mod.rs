//! The listpack: a packed sequence of strings and integers, in the bytes that Redis uses.
//!
//! [`ListpackRef`] reads borrowed bytes and [`Listpack`] owns and edits them. Bytes from outside
//! go through [`ListpackRef::validate`] once; after that nothing is checked again.

mod element;
mod entry;
mod owned;
mod search;
#[cfg(test)]
mod tests;
mod two_ended;
mod view;

pub use element::{Element, Text, parse_integer};
pub use owned::Listpack;
pub(crate) use owned::reserve_gently;
pub use two_ended::TwoEnded;
pub use view::{Iter, ListpackRef};

/// The total size (4 bytes) and the element count (2 bytes).
const HEADER_LEN: usize = 6;
const TERMINATOR: u8 = 0xff;
/// The count in the header when the elements must be walked to be counted.
const UNKNOWN_COUNT: u16 = u16::MAX;

/// The size in bytes of a listpack with no elements.
pub const EMPTY_LEN: usize = HEADER_LEN + 1;
/// The size in bytes that no listpack can exceed.
pub const MAX_LEN: usize = u32::MAX as usize;

/// The byte offset of an element, or of the end of the listpack.
///
/// An edit keeps the positions up to and including its own valid, and no later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position(usize);

impl Position {
    /// Where the first element is, or would be inserted.
    pub const START: Self = Self(HEADER_LEN);

    /// The distance in bytes from the start of the listpack.
    #[inline]
    pub fn offset(self) -> usize {
        self.0
    }
}

/// Why some bytes are not a listpack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The header is cut short, or gives another size than the real one.
    #[error("the listpack's size differs from its header")]
    Size,
    /// The last byte is not the terminator.
    #[error("the listpack has no terminator")]
    Terminator,
    /// The entry at this offset has an unknown encoding, or a wrong length or back-length.
    #[error("the listpack's entry at byte {0} is malformed")]
    Entry(usize),
    /// The header gives another number of elements than the real one.
    #[error("the listpack's element count differs from its header")]
    Count,
}
