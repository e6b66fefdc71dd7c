//! Reading a string, whether or not its bytes are in one place.

use std::convert::Infallible;
use std::ops::{ControlFlow, Deref, Range};

use bytes::Bytes;
use perdura_storage_format::listpack::{Element, Text, parse_integer};

use super::Str;
use super::chunked::{Chunked, Run};
use crate::protocol::Blob;

/// The longest string that Redis calls `embstr`.
const EMBEDDED_LENGTH: usize = 44;

/// A view of a string.
#[derive(Clone, Copy, Debug)]
pub enum StrRef<'a> {
    Integer(i64),
    /// Set in one go.
    Whole(&'a [u8]),
    /// Changed in place, or too long to pack.
    Edited(&'a [u8]),
    Chunked(&'a Chunked),
}

/// All of a string's bytes in one place.
pub enum Contiguous<'a> {
    InPlace(Text<'a>),
    Joined(Vec<u8>),
}

impl<'a> StrRef<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        parse_integer(bytes).map_or(Self::Whole(bytes), Self::Integer)
    }

    /// Shows `action` a word as a string. A value that is made of that shares a big word's bytes.
    #[inline]
    pub fn with<R>(word: Blob<'_>, action: impl FnOnce(StrRef<'_>) -> R) -> R {
        match word {
            Blob::Borrowed(bytes) => action(StrRef::new(bytes)),
            Blob::Shared(bytes) => action(Str::from(bytes.clone()).view()),
        }
    }

    /// The string as one element, unless it is chunked.
    #[inline]
    pub fn element(self) -> Result<Element<'a>, &'a Chunked> {
        match self {
            Self::Integer(value) => Ok(Element::Integer(value)),
            Self::Whole(bytes) | Self::Edited(bytes) => Ok(Element::Bytes(bytes)),
            Self::Chunked(chunked) => Err(chunked),
        }
    }

    /// The string's bytes, which this copies if they are in several places. What may meet a big
    /// string should read slices instead.
    #[inline]
    pub fn text(self) -> Contiguous<'a> {
        match self.element() {
            Ok(element) => Contiguous::InPlace(element.text()),
            Err(chunked) => match Vec::from_iter(chunked.runs(0..self.len()).map(Run::slice))[..] {
                [only] => Contiguous::InPlace(only.into()),
                ref slices => Contiguous::Joined(slices.concat()),
            },
        }
    }

    pub fn to_vec(self) -> Vec<u8> {
        match self.text() {
            Contiguous::InPlace(text) => text.to_vec(),
            Contiguous::Joined(bytes) => bytes,
        }
    }

    /// Shows `visit` the bytes in `range`, which is within the string, until it breaks.
    #[inline]
    pub fn try_for_each_slice<B>(
        self,
        range: Range<usize>,
        mut visit: impl FnMut(&[u8]) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match self.element() {
            Ok(element) => visit(&element.text()[range]),
            Err(chunked) => chunked.runs(range).map(Run::slice).try_for_each(visit),
        }
    }

    #[inline]
    pub fn for_each_slice(self, range: Range<usize>, mut visit: impl FnMut(&[u8])) {
        let ControlFlow::Continue(()) = self.try_for_each_slice::<Infallible>(range, |slice| {
            visit(slice);
            ControlFlow::Continue(())
        });
    }

    /// Fills `buffer` with the bytes from `offset` on, as far as the string reaches.
    #[inline]
    pub fn read_at(self, offset: usize, buffer: &mut [u8]) {
        let (len, mut filled) = (self.len(), 0);
        self.for_each_slice(len.min(offset)..len.min(offset + buffer.len()), |slice| {
            buffer[filled..][..slice.len()].copy_from_slice(slice);
            filled += slice.len();
        });
    }

    /// Whether the string is these bytes.
    pub fn is(self, mut bytes: &[u8]) -> bool {
        let len = bytes.len();
        let compare = |slice: &[u8]| match bytes.split_off(..slice.len()) {
            Some(expected) if expected == slice => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        };
        len == self.len() && self.try_for_each_slice(0..len, compare).is_continue()
    }

    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        match self {
            Self::Integer(value) => Some(value),
            Self::Whole(bytes) | Self::Edited(bytes) => parse_integer(bytes),
            Self::Chunked(_) => None,
        }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.element().map_or_else(Chunked::len, |element| element.len())
    }

    pub fn encoding(self) -> &'static str {
        match self {
            Self::Integer(_) => "int",
            Self::Whole(bytes) if bytes.len() <= EMBEDDED_LENGTH => "embstr",
            Self::Whole(_) | Self::Edited(_) | Self::Chunked(_) => "raw",
        }
    }

    pub fn estimated_bytes(self) -> usize {
        self.element().map_or_else(Chunked::estimated_bytes, |element| element.len())
    }
}

impl Chunked {
    /// Handles to the bytes in `range`, which is within the string. They cost no copy and never
    /// change: while one lives, a write to the string copies the chunk that it touches.
    pub fn share(&self, range: Range<usize>) -> impl Iterator<Item = Bytes> {
        self.runs(range).map(Run::share)
    }
}

impl Deref for Contiguous<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::InPlace(text) => text,
            Self::Joined(bytes) => bytes,
        }
    }
}

impl AsRef<[u8]> for Contiguous<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}
