//! Elements, and the text form that makes an integer and its digits the same element.

use std::fmt;
use std::ops::Deref;

use super::entry::Encoded;

/// The length of `i64::MIN` in decimal.
const MAX_INTEGER_TEXT_LEN: usize = 20;

/// Parses the one spelling that formatting the integer gives back: no `+`, spaces, leading
/// zeros or `-0`.
#[inline]
pub fn parse_integer(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        [b'0'] => return Some(0),
        [b'1'..=b'9', ..] => (false, text),
        [b'-', b'1'..=b'9', ..] => (true, &text[1..]),
        _ => return None,
    };
    // Nineteen digits cannot overflow a u64, so the loop needs no check.
    if digits.len() >= MAX_INTEGER_TEXT_LEN {
        return None;
    }
    let mut magnitude = 0u64;
    for byte in digits {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        magnitude = magnitude * 10 + u64::from(digit);
    }
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
}

/// One element of a listpack. Two elements are equal when their texts are.
#[derive(Clone, Copy, Debug)]
pub enum Element<'a> {
    /// An integer, which stands for its decimal text.
    Integer(i64),
    /// A string. One that spells an integer is stored as that integer.
    Bytes(&'a [u8]),
}

impl<'a> Element<'a> {
    /// The most compact element with this text.
    #[inline]
    pub fn from_bytes(bytes: &'a [u8]) -> Self {
        parse_integer(bytes).map_or(Self::Bytes(bytes), Self::Integer)
    }

    /// The element as a client sees it.
    #[inline]
    pub fn text(self) -> Text<'a> {
        match self {
            Self::Bytes(bytes) => Text(Storage::Borrowed(bytes)),
            Self::Integer(value) => {
                let mut buffer = itoa::Buffer::new();
                let text = buffer.format(value).as_bytes();
                let mut digits = [0; MAX_INTEGER_TEXT_LEN];
                digits[..text.len()].copy_from_slice(text);
                Text(Storage::Inline { digits, len: text.len() as u8 })
            }
        }
    }

    /// The length of the text.
    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Integer(value) => {
                let digits = value.unsigned_abs().checked_ilog10().unwrap_or(0) + 1;
                digits as usize + usize::from(value < 0)
            }
        }
    }

    /// Whether this is the empty string.
    #[inline]
    pub fn is_empty(self) -> bool {
        matches!(self, Self::Bytes([]))
    }

    /// The integer that the text spells, however it is stored.
    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        match self {
            Self::Integer(value) => Some(value),
            Self::Bytes(bytes) => parse_integer(bytes),
        }
    }

    /// The bytes that the element adds to a listpack.
    #[inline]
    pub fn encoded_len(self) -> usize {
        Encoded::new(self).len()
    }
}

impl From<i64> for Element<'_> {
    #[inline]
    fn from(value: i64) -> Self {
        Self::Integer(value)
    }
}

impl PartialEq for Element<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Bytes(left), Self::Bytes(right)) => left == right,
            (Self::Integer(value), other) | (other, Self::Integer(value)) => {
                other.as_integer() == Some(value)
            }
        }
    }
}

impl Eq for Element<'_> {}

/// The text of an [`Element`], made without allocating. It dereferences to `[u8]`.
#[derive(Clone, Copy)]
pub struct Text<'a>(Storage<'a>);

#[derive(Clone, Copy)]
enum Storage<'a> {
    Borrowed(&'a [u8]),
    Inline { digits: [u8; MAX_INTEGER_TEXT_LEN], len: u8 },
}

impl<'a> From<&'a [u8]> for Text<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        Self(Storage::Borrowed(bytes))
    }
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Storage::Borrowed(bytes) => bytes,
            Storage::Inline { digits, len } => &digits[..usize::from(*len)],
        }
    }
}

impl AsRef<[u8]> for Text<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Text<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Text<'_> {}

impl fmt::Debug for Text<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "\"{}\"", self.escape_ascii())
    }
}
