//! The commands: one declarative table, its dispatch, and a module for each family.
//!
//! A family lists its commands as rows, and dispatch does the rest. By the time a handler runs, its
//! arity has been checked. It parses its [`Arguments`], acts on `engine.keyspace`, and writes
//! `engine.reply`, or returns an [`Error`] *before* it has changed anything. A write that changes
//! something is logged as it came, unless the handler names `engine.effects` instead. To block,
//! it calls `engine.block`, and is run again when one of the keys is ready.

mod acl;
mod admission;
mod arguments;
mod backup;
mod bitmap;
mod connection;
mod deadline;
mod debug;
mod dispatch;
mod dump;
mod error;
mod geo;
mod hash;
mod hyperloglog;
mod keys;
mod list;
mod memory_limit;
mod migrate;
mod observation;
mod persistence;
mod picks;
mod prefetch;
mod pubsub;
mod scan;
mod scripting;
mod sequence;
mod server;
mod set;
mod sort;
mod sorted_set;
mod stream;
mod string;
mod table;
#[cfg(test)]
pub mod testing;
mod transaction;

use crate::engine::glob;

pub use acl::{check_access, configure_access};
pub use dispatch::{BATCH_REQUESTS, Flow, replay, replay_refusal, run_batch, serve_waiters, tick};
pub use scripting::{Answer, Bystander, SCRIPT_STACK_BYTES, load_libraries};

/// What every family's module needs.
mod prelude {
    pub(super) use super::arguments::{Arguments, Word};
    pub(super) use super::error::{Error, Result};
    pub(super) use super::table::Flag::*;
    pub(super) use super::table::{Category, Command, Family, KeyUse, Keys};
    pub(super) use crate::engine::Engine;
}

const FAMILIES: &[&table::Family] = &[
    &string::FAMILY,
    &keys::FAMILY,
    &dump::FAMILY,
    &sort::FAMILY,
    &list::FAMILY,
    &hash::FAMILY,
    &set::FAMILY,
    &sorted_set::FAMILY,
    &stream::FAMILY,
    &bitmap::FAMILY,
    &hyperloglog::FAMILY,
    &geo::FAMILY,
    &pubsub::FAMILY,
    &scripting::FAMILY,
    &transaction::FAMILY,
    &connection::FAMILY,
    &acl::FAMILY,
    &persistence::FAMILY,
    &backup::FAMILY,
    &server::FAMILY,
    &debug::FAMILY,
    &server::unsupported::FAMILY,
];
