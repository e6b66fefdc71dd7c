//! A whole server on a simulated disk and clock, crashed again and again.
//!
//! Everything runs on one thread, so a seed reproduces a run. What other threads would do during
//! an I/O call is done inside that call. `docs/durability.md` describes the method.

mod client;
mod cluster;
mod data;
mod disk;
mod host;
mod intruder;
mod machine;
mod model;
mod process;
mod replies;
mod run;
mod store;
mod tests;
mod variables;
mod workload;
