//! How Rust code that works on Lua values fails.

use std::fmt::Display;

use crate::protocol::error::Error;

pub type Result<T = ()> = std::result::Result<T, Fault>;

/// What a native function raises.
pub enum Fault {
    /// Text, which gets the caller's position in front.
    Message(String),
    /// A table with the field `err`.
    Reply(Error),
    /// The value that it pushed last.
    Pushed,
    OutOfMemory,
}

impl Fault {
    pub(super) const OUT_OF_MEMORY_TEXT: &str = "not enough memory";

    #[cold]
    pub fn new(message: impl Display) -> Self {
        Self::Message(message.to_string())
    }

    #[cold]
    pub fn reply(message: impl Display) -> Self {
        Self::Reply(Error::new(message))
    }

    /// Its text, where there is no Lua code to raise it to.
    pub fn describe(self) -> String {
        match self {
            Self::Message(message) => message,
            Self::Reply(error) => String::from_utf8_lossy(error.text()).into_owned(),
            Self::Pushed => "unknown error".to_owned(),
            Self::OutOfMemory => Self::OUT_OF_MEMORY_TEXT.to_owned(),
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Reply(error)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Reply(error) => error,
            other => Self::new(other.describe()),
        }
    }
}
