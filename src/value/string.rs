//! Strings: binary-safe, and stored as integers when they spell one.

use perdura_storage_format::listpack::{Element, Text, parse_integer};

use super::Edit;

/// The longest string that Redis calls `embstr`.
const EMBEDDED_LENGTH: usize = 44;

/// A string that is too long to pack, or is being edited.
#[derive(Clone, Debug, Default)]
pub struct Str(Vec<u8>);

/// A view of a string.
#[derive(Clone, Copy, Debug)]
pub enum StrRef<'a> {
    Integer(i64),
    /// Set in one go.
    Whole(&'a [u8]),
    /// Changed in place, or too long to pack.
    Edited(&'a [u8]),
}

impl Str {
    #[inline]
    pub fn view(&self) -> StrRef<'_> {
        StrRef::Edited(&self.0)
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl From<Vec<u8>> for Str {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

impl<'a> StrRef<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        parse_integer(bytes).map_or(Self::Whole(bytes), Self::Integer)
    }

    #[inline]
    pub fn element(self) -> Element<'a> {
        match self {
            Self::Integer(value) => Element::Integer(value),
            Self::Whole(bytes) | Self::Edited(bytes) => Element::Bytes(bytes),
        }
    }

    /// The string's bytes.
    #[inline]
    pub fn text(self) -> Text<'a> {
        self.element().text()
    }

    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        match self {
            Self::Integer(value) => Some(value),
            Self::Whole(bytes) | Self::Edited(bytes) => parse_integer(bytes),
        }
    }

    pub fn len(self) -> usize {
        self.element().len()
    }

    pub fn encoding(self) -> &'static str {
        match self {
            Self::Integer(_) => "int",
            Self::Whole(bytes) if bytes.len() <= EMBEDDED_LENGTH => "embstr",
            Self::Whole(_) | Self::Edited(_) => "raw",
        }
    }

    pub fn estimated_bytes(self) -> usize {
        self.len()
    }
}

impl Edit<'_, Str> {
    /// The bytes for writing, first padded with zeros to at least `length`. Counts as a change.
    pub fn bytes_mut(&mut self, length: usize) -> &mut [u8] {
        self.editor.count_changes(1);
        let bytes = &mut self.value.0;
        if length > bytes.capacity() {
            // Doubling would waste up to half of a big string; a quarter keeps appends linear.
            bytes.reserve_exact(length.max(bytes.len() + bytes.len() / 4) - bytes.len());
        }
        bytes.resize(length.max(bytes.len()), 0);
        bytes
    }

    pub fn replace(&mut self, bytes: Vec<u8>) {
        self.editor.count_changes(1);
        self.value.0 = bytes;
    }

    /// Writes `bytes` at `offset`, and returns the string's new length.
    pub fn write_at(&mut self, offset: usize, bytes: &[u8]) -> usize {
        let string = self.bytes_mut(offset + bytes.len());
        string[offset..][..bytes.len()].copy_from_slice(bytes);
        string.len()
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_take_the_smallest_width() {
        let widths =
            [(0, 1), (127, 1), (-128, 1), (128, 2), (-129, 2), (1 << 31, 5), (i64::MIN, 8)];
        for (value, width) in widths.into_iter().chain([(i64::MAX, 8), (-1, 1)]) {
            let mut scratch = [0; 8];
            let packed = pack_integer(value, &mut scratch);
            assert_eq!((packed.len(), unpack_integer(packed)), (width, value));
        }
    }
}
