//! Commands about the server.

mod command_log;
mod commands;
mod config;
mod documentation;
mod info;
mod latency;
mod memory;
#[cfg(test)]
mod tests;
pub mod unsupported;

use super::prelude::*;
use crate::engine::Modes;

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::container("config", config::SUBCOMMANDS).about("Reads and changes settings.", ""),
    Command::server("info", -1, info::info, &[Loading, Stale])
        .categories(&[Category::Dangerous])
        .syntax("[section]...")
        .about("Reports the server's state and counters.", "INFO everything"),
    commands::COMMAND,
    Command::container("slowlog", command_log::SLOWLOG).about("Reports slow commands.", ""),
    Command::container("commandlog", command_log::COMMANDLOG)
        .about("Reports slow commands, large requests and large replies.", ""),
    Command::container("latency", latency::SUBCOMMANDS).about("Reports delays.", ""),
    Command::container("memory", memory::SUBCOMMANDS).about("Reports the use of memory.", ""),
    Command::server("monitor", 1, monitor, &[Admin, NoScript, Loading, Stale])
        .about("Streams every command that the server runs.", "MONITOR"),
    Command::server("time", 1, time, &[Loading, Stale, Fast])
        .about("Returns the Unix time, in seconds and microseconds.", "TIME"),
    Command::server("lolwut", -1, lolwut, &[ReadOnly, Fast])
        .syntax("[VERSION version:integer]")
        .about("Returns a motto.", "LOLWUT"),
];

fn monitor(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    if call.origin.is_atomic() {
        return Err(Error::new("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    // As in Redis, a second request is not answered.
    if !call.client().modes.contains(Modes::MONITOR) {
        call.engine.start_monitoring(call.client_id);
        call.reply.ok();
    }
    Ok(())
}

fn time(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let now_us = call.engine.atomic_started_us().unwrap_or_else(|| call.engine.host.now_us());
    call.reply.bulks([now_us / 1_000_000, now_us % 1_000_000].map(|part| part.to_string()));
    Ok(())
}

fn lolwut(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    if arguments.accept("VERSION") {
        arguments.next().map(Word::integer).transpose()?;
    }
    let version = env!("CARGO_PKG_VERSION");
    call.reply.text(format!("What is written, stays. Perdura ver. {version}\n"));
    Ok(())
}
