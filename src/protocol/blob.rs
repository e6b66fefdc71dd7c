//! A word of a request, or any other string, that can be kept without a copy if it is big.

use std::ops::Deref;

use bytes::Bytes;

/// Some bytes, and whether their allocation can be shared.
#[derive(Clone, Copy, Debug)]
pub enum Blob<'a> {
    Borrowed(&'a [u8]),
    /// They are all that their allocation holds.
    Shared(&'a Bytes),
}

impl<'a> Blob<'a> {
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }
}

impl Deref for Blob<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes()
    }
}

impl<'a> From<&'a [u8]> for Blob<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        Self::Borrowed(bytes)
    }
}

impl<'a> From<&'a str> for Blob<'a> {
    #[inline]
    fn from(text: &'a str) -> Self {
        Self::Borrowed(text.as_bytes())
    }
}

impl<'a> From<&'a Bytes> for Blob<'a> {
    #[inline]
    fn from(bytes: &'a Bytes) -> Self {
        Self::Shared(bytes)
    }
}
