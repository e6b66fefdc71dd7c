//! Strings: binary-safe, and stored as integers when they spell one.

mod chunked;
mod head;
#[cfg(test)]
mod tests;
mod undo;
mod view;

use std::mem;
use std::ops::Range;

use bytes::Bytes;
pub use chunked::{CHUNK_BYTES, Chunked};
pub use undo::{Piece, UndoList};
pub use view::{Contiguous, StrRef};

use super::Edit;
use crate::protocol::MIN_SHARED_BYTES;

/// A string that is too long to pack, or is being edited.
#[derive(Clone, Debug)]
pub enum Str {
    /// Under [`MIN_SHARED_BYTES`], or up to [`CHUNK_BYTES`] if it has grown by edits.
    Flat(Vec<u8>),
    Chunked(Chunked),
}

impl Default for Str {
    fn default() -> Self {
        Self::Flat(Vec::new())
    }
}

impl Str {
    #[inline]
    pub fn view(&self) -> StrRef<'_> {
        match self {
            Self::Flat(bytes) => StrRef::Edited(bytes),
            Self::Chunked(chunked) => StrRef::Chunked(chunked),
        }
    }
}

impl From<Vec<u8>> for Str {
    #[inline]
    fn from(bytes: Vec<u8>) -> Self {
        if bytes.len() < MIN_SHARED_BYTES { Self::Flat(bytes) } else { Bytes::from(bytes).into() }
    }
}

/// Takes [`MIN_SHARED_BYTES`] or more without a copy, whoever else holds them. The string keeps their
/// whole allocation alive, so that should hold little else.
impl From<Bytes> for Str {
    fn from(bytes: Bytes) -> Self {
        match bytes.len() {
            ..MIN_SHARED_BYTES => Self::Flat(bytes.to_vec()),
            _ => Self::Chunked(Chunked::adopt(bytes)),
        }
    }
}

/// Shares the bytes of a chunked string, and copies any other's.
impl From<StrRef<'_>> for Str {
    fn from(string: StrRef<'_>) -> Self {
        match string {
            StrRef::Chunked(chunked) => Self::Chunked(chunked.clone()),
            _ if string.len() < MIN_SHARED_BYTES => Self::Flat(string.to_vec()),
            _ => Self::Chunked(Chunked::copy_of(&string.text())),
        }
    }
}

impl Edit<'_, Str> {
    /// The bytes for writing, unless the string is chunked. Counts as a change.
    pub fn flat_mut(&mut self) -> Option<&mut [u8]> {
        // An undo list has no use for this: its string is flat only after all of it was replaced.
        let Str::Flat(bytes) = self.value else { return None };
        self.editor.count_changes(1);
        Some(bytes)
    }

    pub fn replace(&mut self, bytes: Vec<u8>) {
        self.editor.count_changes(1);
        self.before_write(0..usize::MAX);
        *self.value = bytes.into();
    }

    /// Writes `bytes` at `offset`, after padding the string with zeros to hold them. Returns its
    /// new length.
    pub fn write_at(&mut self, offset: usize, bytes: &[u8]) -> usize {
        self.editor.count_changes(1);
        let end = offset + bytes.len();
        self.before_write(offset..end);
        if let Str::Flat(flat) = self.value
            && end > CHUNK_BYTES
        {
            *self.value = Str::Chunked(Chunked::starting_with(mem::take(flat)));
        }
        match self.value {
            Str::Chunked(chunked) => chunked.write(offset, bytes, self.editor),
            Str::Flat(flat) => {
                if end > flat.capacity() {
                    flat.reserve_exact(roomy_length(flat.len(), end).min(CHUNK_BYTES) - flat.len());
                }
                flat.resize(end.max(flat.len()), 0);
                flat[offset..end].copy_from_slice(bytes);
            }
        }
        self.view().len()
    }

    #[inline]
    fn before_write(&mut self, range: Range<usize>) {
        if let Some(super::UndoList::String(undo)) = self.editor.undo.as_deref_mut() {
            self.editor.tally.undo_bytes += undo.before_write(self.value.view(), range);
        }
    }
}

/// How much room to make for a string that grows. Doubling would waste up to half of it, and a
/// quarter keeps appends linear.
fn roomy_length(old: usize, new: usize) -> usize {
    new.max(old + old / 4)
}

#[inline]
pub(super) fn pack_integer(value: i64, scratch: &mut [u8; 8]) -> &[u8] {
    *scratch = value.to_le_bytes();
    let bits = 65 - (value ^ value >> 63).leading_zeros() as usize;
    &scratch[..bits.div_ceil(8)]
}

#[inline]
pub(super) fn unpack_integer(bytes: &[u8]) -> i64 {
    let sign = bytes.last().map_or(0, |&top| i64::from(top as i8) >> 8);
    bytes.iter().rfold(sign, |value, &byte| value << 8 | i64::from(byte))
}
