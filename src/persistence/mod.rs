//! Keeping the data on disk: the log, snapshots, loading, and the manager that coordinates them.
//!
//! Everything here is synchronous. [`Manager::step`] and [`Log::maintain`] are called by threads in
//! the server, and in any order by a test. A snapshot takes many short steps, and a load one long one.

mod backlog;
pub mod disk;
pub mod folder;
pub mod load;
pub mod log;
mod manager;
pub mod snapshot;
mod spin;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use parking_lot::Mutex;

pub use backlog::{Found, StreamReader};
pub use disk::{Disk, OsDisk, TempFile};
#[cfg(feature = "fuzzing")]
pub use load::snapshot::load as load_snapshot;
pub use load::{Limit, LoadError};
pub use log::Log;
pub use manager::{Manager, Next};
pub use spin::lock_soon;

use crate::engine::Engine;

/// The engine behind its one lock.
pub type SharedEngine = Arc<Mutex<Engine>>;
