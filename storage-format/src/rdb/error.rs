//! What can be wrong with an RDB, and where.

use std::fmt;

use crate::{intset, legacy, listpack, lz4, lzf};

/// What is wrong.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    /// The bytes begin like neither an RDB nor an LZ4 frame that holds one.
    #[error("this is not an RDB file")]
    NotRdb,
    /// The bytes end too early.
    #[error("the data is cut short")]
    Truncated,
    /// A checksum fails, or the bytes break the format.
    #[error("{0}")]
    Damaged(Box<str>),
    /// The bytes may be sound, but they hold the named thing, which we cannot.
    #[error("{0} is not supported")]
    Unsupported(Box<str>),
    /// The caller's closure stopped for a reason of its own.
    #[error("{0}")]
    Stopped(Box<dyn std::error::Error + Send + Sync>),
}

impl Problem {
    /// A [`Problem::Damaged`] with this text.
    #[cold]
    pub fn damaged(text: impl fmt::Display) -> Self {
        Self::Damaged(text.to_string().into())
    }

    /// A [`Problem::Unsupported`] with this name.
    #[cold]
    pub fn unsupported(name: impl fmt::Display) -> Self {
        Self::Unsupported(name.to_string().into())
    }

    /// Places the problem outside any key.
    #[cold]
    pub fn at(self, offset: usize) -> Error {
        Error { problem: self, offset, key: None, type_name: None }
    }
}

impl From<lz4::Error> for Problem {
    fn from(error: lz4::Error) -> Self {
        match error {
            lz4::Error::Truncated => Self::Truncated,
            lz4::Error::Damaged(_) => Self::damaged(error),
            lz4::Error::Unsupported(name) => Self::unsupported(name),
        }
    }
}

macro_rules! damage_from {
    ($($module:ident),*) => {$(
        impl From<$module::Error> for Problem {
            fn from(error: $module::Error) -> Self {
                Self::damaged(error)
            }
        }
    )*};
}
damage_from!(intset, legacy, listpack, lzf);

/// A problem and its place.
#[derive(Debug, thiserror::Error)]
pub struct Error {
    /// What is wrong.
    pub problem: Problem,
    /// Where in the file the record or chunk begins; in an LZ4 file, where its block does.
    pub offset: usize,
    /// The key that was being read.
    pub key: Option<Box<[u8]>>,
    /// The name of that key's type.
    pub type_name: Option<&'static str>,
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_KEY_LEN: usize = 200;
        write!(formatter, "at offset {}", self.offset)?;
        if let Some(key) = &self.key {
            let (shown, rest) = key.split_at(key.len().min(SHOWN_KEY_LEN));
            let more = if rest.is_empty() { "" } else { "..." };
            write!(formatter, ", key \"{}\"{more}", shown.escape_ascii())?;
        }
        if let Some(type_name) = self.type_name {
            write!(formatter, " ({type_name})")?;
        }
        write!(formatter, ": {}", self.problem)
    }
}
