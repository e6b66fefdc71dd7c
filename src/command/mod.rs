//! The commands: one declarative table, and a module for each family.
//!
//! A family lists its commands as rows, and dispatch does the rest. By the time a handler runs, its
//! request has been admitted. It parses its [`Arguments`], acts on `call.keyspace`, and writes
//! `call.reply`, or returns an error *before* it has changed anything. A write that changes
//! something is logged as it came, unless the handler names `call.effects` instead. To block, it
//! calls `call.block`, and is run again when one of the keys is ready.
//!
//! A data command gets a [`Call`](crate::engine::Call), which reaches nothing else. Only a row made
//! with [`Command::server`] gets a [`ServerCall`], with its client and the engine.

pub mod acl;
mod arguments;
mod bitmap;
mod client_info;
mod connection;
mod deadline;
mod debug;
mod dump;
pub mod durability;
mod geo;
mod hash;
mod hyperloglog;
mod json;
mod keys;
mod list;
mod local_backup;
mod migrate;
mod persistence;
mod picks;
mod prelude;
mod pubsub;
#[cfg(test)]
mod reference;
mod replication;
mod scan;
mod scripting;
mod sequence;
mod server;
mod set;
mod sort;
mod sorted_set;
mod stream;
mod string;
mod string_reply;
#[cfg(test)]
mod syntax_tests;
mod table;
mod transaction;
mod vector;

use std::sync::LazyLock;

pub use arguments::{Arguments, Word};
pub use table::{
    Action, Answer, BusyCall, BusyHandler, Category, Command, Family, Flag, Listed, ScriptLookup,
    ServerCall, Table, Unsettled,
};

use crate::engine::{Engine, Host};
use crate::settings::Settings;

const FAMILIES: &[&Family] = &[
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
    &json::FAMILY,
    &pubsub::FAMILY,
    &scripting::FAMILY,
    &transaction::FAMILY,
    &connection::FAMILY,
    &acl::FAMILY,
    &local_backup::FAMILY,
    &persistence::FAMILY,
    &replication::FAMILY,
    &server::FAMILY,
    &debug::FAMILY,
    &server::unsupported::FAMILY,
];

pub fn table() -> &'static Table {
    static TABLE: LazyLock<Table> = LazyLock::new(|| Table::new(FAMILIES));
    &TABLE
}

/// Finds what [`configure_access`] would refuse.
pub fn check_access(settings: &Settings, host: &dyn Host) -> Result<(), acl::SetupError> {
    acl::check_access(table(), settings, host)
}

/// Gives a new engine the users and renames of its settings.
pub fn configure_access(engine: &mut Engine) -> Result<(), acl::SetupError> {
    acl::configure_access(table(), engine)
}
