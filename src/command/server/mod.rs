//! Commands about the server.

mod config;
mod info;

use super::prelude::*;

/// The version of Redis whose behaviour this is. Clients choose their commands by it.
pub const REDIS_VERSION: &str = "8.4.0";

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::container("config", config::SUBCOMMANDS).about("Reads and changes settings.", ""),
    Command::new("info", -1, info::info, &[Loading, Stale])
        .categories(&[Category::Dangerous])
        .about("Reports the server's state and counters.", "INFO everything"),
];
