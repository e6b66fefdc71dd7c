//! Commands about the server.

mod commands;
mod config;
mod info;
mod latency;
mod memory;
mod slowlog;
#[cfg(test)]
mod tests;
pub mod unsupported;

use super::prelude::*;
use crate::engine::{Context, Modes};

/// The version of Redis whose behaviour this is. Clients choose their commands by it.
pub const REDIS_VERSION: &str = "8.4.0";

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::container("config", config::SUBCOMMANDS).about("Reads and changes settings.", ""),
    Command::new("info", -1, info::info, &[Loading, Stale])
        .categories(&[Category::Dangerous])
        .about("Reports the server's state and counters.", "INFO everything"),
    commands::COMMAND,
    Command::container("slowlog", slowlog::SUBCOMMANDS).about("Reports slow commands.", ""),
    Command::container("latency", latency::SUBCOMMANDS).about("Reports delays.", ""),
    Command::container("memory", memory::SUBCOMMANDS).about("Reports the use of memory.", ""),
    Command::new("monitor", 1, monitor, &[Admin, NoScript, Loading, Stale])
        .about("Streams every command that the server runs.", "MONITOR"),
    Command::new("time", 1, time, &[Loading, Stale, Fast])
        .about("Returns the Unix time, in seconds and microseconds.", "TIME"),
    Command::new("role", 1, role, &[NoScript, Loading, Stale, Fast])
        .categories(&[Category::Admin, Category::Dangerous])
        .about("Says that this is a master with no replicas.", "ROLE"),
    Command::new("lolwut", -1, lolwut, &[ReadOnly, Fast]).about("Returns a motto.", "LOLWUT"),
];

fn monitor(engine: &mut Engine, _: Arguments<'_>) -> Result {
    if engine.context != Context::Alone {
        return Err(Error::new("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    // As in Redis, a second request is not answered.
    if !engine.caller().modes.contains(Modes::MONITOR) {
        engine.start_monitoring();
        engine.reply.ok();
    }
    Ok(())
}

fn time(engine: &mut Engine, _: Arguments<'_>) -> Result {
    let now_us = match engine.context {
        Context::Alone => engine.host.now_us(),
        Context::Atomic { started_us } => started_us,
    };
    engine.reply.bulks([now_us / 1_000_000, now_us % 1_000_000].map(|part| part.to_string()));
    Ok(())
}

fn role(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.reply.array(3);
    engine.reply.bulk("master");
    engine.reply.integer(0);
    engine.reply.array(0);
    Ok(())
}

fn lolwut(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    if arguments.accept("VERSION") {
        arguments.next().map(Word::integer).transpose()?;
    }
    let version = env!("CARGO_PKG_VERSION");
    engine.reply.text(format!("What is written, stays. Perdura ver. {version}\n"));
    Ok(())
}
