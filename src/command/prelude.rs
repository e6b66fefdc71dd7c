//! What every family's module needs.

pub use super::arguments::{Arguments, Word};
pub use super::table::Flag::*;
pub use super::table::{Category, Command, Family, KeyUse, Keys, ServerCall};
pub use crate::engine::{Call, Engine};
pub use crate::protocol::error::{Error, Result};
