//! Perdura: a durable single-node datastore that works with Redis clients, tools and files.
//!
//! [`Server`] runs it inside a Rust program or test, and [`run_command_line`] is the `perdura` program.
//!
//! The modules are private, and each uses only those listed after it:
//!
//! | Module | Job |
//! |---|---|
//! | `cli` | the command line |
//! | `server` | tokio: listeners, connections, signals |
//! | `simulation` | (tests only) all that follows, on a simulated disk and clock |
//! | `tools` | check, repair, inspect, convert, restore |
//! | `persistence` | the manager, the log, snapshots, loading |
//! | `connection` | one client's connection, as a state machine with no I/O |
//! | `dispatch` | admission and execution: batches, transactions, scripts, replay |
//! | `command` | the command table, and a module for each family |
//! | `lua` | the sandbox that scripts run in, and its libraries |
//! | `engine` | the state that commands act on |
//! | `interpreter` | a safe interface to Lua's stack and memory |
//! | `keyspace` | databases, entries, expiry, the snapshot cut |
//! | `value` | the data types, and the table that they share |
//! | `protocol` | RESP requests and replies |
//! | `settings`, `number` | the table of settings; floating-point text |

mod archive;
#[cfg(feature = "benchmarks")]
#[doc(hidden)]
pub mod benchmarks;
mod cli;
mod command;
mod connection;
mod dispatch;
mod engine;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(test)]
mod generated_docs;
mod interpreter;
mod keyspace;
mod lua;
mod number;
mod persistence;
mod protocol;
mod replication;
mod server;
mod settings;
#[cfg(test)]
mod simulation;
mod tools;
mod value;

pub use cli::run as run_command_line;
pub use server::Server;
