//! `COMMANDLOG`, and `SLOWLOG`, which is the same for one of its logs.

use crate::command::prelude::*;
use crate::command::table::Flag;
use crate::engine::Excess;

const FLAGS: &[Flag] = &[Admin, Loading, Stale];
const DEFAULT_COUNT: usize = 10;
const LOG: &str = "<SLOW | LARGE-REQUEST | LARGE-REPLY>";

pub const SLOWLOG: &[Command] = &[
    Command::server("slowlog|get", -2, get_slow, FLAGS)
        .syntax("[count]")
        .about("Returns the latest slow commands, or all for -1.", "SLOWLOG GET 5"),
    Command::server("slowlog|len", 2, |call, _| len(call, Excess::Time), FLAGS)
        .about("Returns the number of slow commands kept.", "SLOWLOG LEN"),
    Command::server("slowlog|reset", 2, |call, _| reset(call, Excess::Time), FLAGS)
        .about("Empties the log.", "SLOWLOG RESET"),
    Command::help("slowlog|help"),
];

pub const COMMANDLOG: &[Command] = &[
    Command::server("commandlog|get", 4, get, FLAGS)
        .syntax("count <SLOW | LARGE-REQUEST | LARGE-REPLY>")
        .about("Returns a log's latest commands, or all for -1.", "COMMANDLOG GET 5 SLOW"),
    Command::server("commandlog|len", 3, |call, mut words| len(call, named(words.word()?)?), FLAGS)
        .syntax(LOG)
        .about("Returns the number of commands in a log.", "COMMANDLOG LEN LARGE-REPLY"),
    Command::server("commandlog|reset", 3, |c, mut words| reset(c, named(words.word()?)?), FLAGS)
        .syntax(LOG)
        .about("Empties a log.", "COMMANDLOG RESET LARGE-REQUEST"),
    Command::help("commandlog|help"),
];

fn named(name: &[u8]) -> Result<Excess> {
    match &*name.keyword() {
        "SLOW" => Ok(Excess::Time),
        "LARGE-REQUEST" => Ok(Excess::RequestBytes),
        "LARGE-REPLY" => Ok(Excess::ReplyBytes),
        _ => {
            Err(Error::new("type should be one of the following: slow, large-request, large-reply"))
        }
    }
}

fn parse_count(count: &[u8]) -> Result<usize> {
    match count {
        b"-1" => Ok(usize::MAX),
        _ => count.count_from(0, Error::new("count should be greater than or equal to -1")),
    }
}

fn get_slow(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let count = arguments.next();
    arguments.finish_subcommand()?;
    list(call, count.map_or(Ok(DEFAULT_COUNT), parse_count)?, Excess::Time)
}

fn get(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let [count, name] = arguments.words()?;
    list(call, parse_count(count)?, named(name)?)
}

fn list(call: &mut ServerCall<'_>, count: usize, excess: Excess) -> Result {
    let entries = call.engine.command_logs[excess].entries.iter().take(count);
    let reply = &mut *call.reply;
    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        reply.unsigned(entry.id);
        reply.unsigned(entry.time_seconds);
        reply.unsigned(entry.amount);
        reply.bulks(&entry.words);
        reply.bulk(&entry.address);
        reply.bulk(&entry.client_name);
    }
    Ok(())
}

fn len(call: &mut ServerCall<'_>, excess: Excess) -> Result {
    call.reply.count(call.engine.command_logs[excess].entries.len());
    Ok(())
}

fn reset(call: &mut ServerCall<'_>, excess: Excess) -> Result {
    call.engine.command_logs[excess].entries.clear();
    call.reply.ok();
    Ok(())
}
