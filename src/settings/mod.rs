//! The settings: one typed table, filled from files, the environment and flags.
//!
//! `table` has a row for each of Perdura's settings, and `foreign` one for every other setting of
//! Redis and Valkey. A row's kind reads and writes its value as text, so the rest of this module
//! handles nothing but rows and text.

mod archive;
mod change;
mod choices;
mod conflict;
mod environment;
mod events;
mod file;
mod flags;
mod foreign;
mod kind;
mod layer;
mod lists;
mod load;
mod modules;
mod notices;
mod row;
mod stop;
mod table;
#[cfg(test)]
mod tests;
pub mod words;

pub use archive::ArchiveUrl;
pub use change::{has_no_effect, is_sensitive};
pub use choices::*;
pub use events::KeyspaceEvents;
#[cfg(feature = "fuzzing")]
pub use file::Includes;
pub use file::{ConfigFile, Syntax, Text, rewrite};
pub use lists::{BindAddress, OutputBufferLimit, PrimaryAddress, Rename};
pub use load::{Loaded, load};
pub use stop::StopOptions;
pub use table::{MAX_DATABASES, Settings};

const NOT_UTF8: &str = "argument must be valid UTF-8";

/// The names of Perdura's own settings.
pub fn names() -> impl Iterator<Item = &'static str> {
    table::ROWS.iter().map(row::Row::name)
}
