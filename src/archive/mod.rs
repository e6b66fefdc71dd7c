//! The archive: the log, copied continuously to an object store, and brought back from there.
//!
//! Everything here is synchronous, and has no thread or clock of its own. [`Archiver::step`] reads
//! the log's files and makes a few requests of a [`Store`], so a store that is down holds up nothing
//! else. `storage-format/ARCHIVE.md` says what the objects are.

mod archiver;
mod base;
mod catalog;
mod claim;
mod fault;
mod fence;
mod fetch;
mod merge;
mod retention;
mod session;
mod source;
mod start;
mod store;
mod upkeep;
mod verify;
mod walk;
mod writer;

pub use archiver::{Archiver, Next};
pub use catalog::UNFINISHED;
pub use fetch::{Reached, Selection, fetch};
pub use start::prepare_start;
pub use store::{Created, Listed, Opener, Store};
pub use verify::{Depth, Overview, verify};
pub use walk::{Progress, ReadError};
