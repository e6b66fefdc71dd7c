//! Error replies. Their texts are Redis's, since clients match on them.

use std::borrow::Cow;
use std::fmt::Display;

/// Quoted input is cut to this length, as in Redis.
pub const QUOTED_BYTES: usize = 128;

pub type Result<T = ()> = std::result::Result<T, Error>;

/// An error reply's text, which starts with its code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Cow<'static, [u8]>);

impl Error {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const NOT_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");
    pub const NOT_FLOAT: Self = Self::fixed("ERR value is not a valid float");
    pub const NOT_POSITIVE: Self = Self::fixed("ERR value is out of range, must be positive");
    pub const OVERFLOW: Self = Self::fixed("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::fixed("ERR increment would produce NaN or Infinity");
    pub const NO_SUCH_KEY: Self = Self::fixed("ERR no such key");
    pub const NO_SUCH_DATABASE: Self = Self::fixed("ERR DB index is out of range");
    pub const NOT_FROM_SCRIPT: Self =
        Self::fixed("ERR This Redis command is not allowed from script");
    pub const STRING_TOO_LONG: Self =
        Self::fixed("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
    pub const WRONG_TYPE: Self =
        Self::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");

    /// `text` includes the code.
    pub const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    /// An error with the code `ERR`.
    pub fn new(message: impl Display) -> Self {
        Self::from_bytes(format!("ERR {message}"))
    }

    /// `text` includes the code.
    pub fn from_bytes(text: impl Into<Vec<u8>>) -> Self {
        Self(Cow::Owned(text.into()))
    }

    /// An `ERR` that repeats a client's own bytes between two texts.
    pub fn quoting(before: &str, quoted: &[u8], after: &str) -> Self {
        let quoted = &quoted[..quoted.len().min(QUOTED_BYTES)];
        Self::from_bytes([b"ERR ", before.as_bytes(), quoted, after.as_bytes()].concat())
    }

    pub fn arity(command: &str) -> Self {
        Self::new(format_args!("wrong number of arguments for '{command}' command"))
    }

    pub fn text(&self) -> &[u8] {
        &self.0
    }
}
