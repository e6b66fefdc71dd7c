//! The settings: one typed table, filled from files, the environment and flags.

mod change;
mod choices;
mod events;
mod kind;
mod lists;
mod load;
mod row;
mod table;
#[cfg(test)]
mod tests;
pub mod words;

pub use change::ChangeError;
pub use choices::*;
pub use events::KeyspaceEvents;
pub use lists::{BindAddress, OutputBufferLimit, OutputBufferLimits, SaveRule};
pub use load::{LoadError, Loaded, load};
pub use table::Settings;

const NOT_UTF8: &str = "argument must be valid UTF-8";
