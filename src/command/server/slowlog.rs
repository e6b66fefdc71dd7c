//! `SLOWLOG`.

use crate::command::prelude::*;
use crate::command::table::Flag;

const FLAGS: &[Flag] = &[Admin, Loading, Stale];
const DEFAULT_COUNT: usize = 10;

pub const SUBCOMMANDS: &[Command] = &[
    Command::server("slowlog|get", -2, get, FLAGS)
        .syntax("[count]")
        .about("Returns the latest slow commands, or all for -1.", "SLOWLOG GET 5"),
    Command::server("slowlog|len", 2, len, FLAGS)
        .about("Returns the number of slow commands kept.", "SLOWLOG LEN"),
    Command::server("slowlog|reset", 2, reset, FLAGS).about("Empties the log.", "SLOWLOG RESET"),
    Command::help("slowlog|help"),
];

fn get(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let count = arguments.next();
    arguments.finish_subcommand()?;
    let count = match count {
        None => DEFAULT_COUNT,
        Some(b"-1") => usize::MAX,
        Some(count) => {
            count.count_from(0, Error::new("count should be greater than or equal to -1"))?
        }
    };
    let (entries, reply) = (call.engine.delays.slow_commands.iter().take(count), &mut *call.reply);
    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        reply.unsigned(entry.id);
        reply.unsigned(entry.time_seconds);
        reply.unsigned(entry.duration_us);
        reply.bulks(&entry.words);
        reply.bulk(&entry.address);
        reply.bulk(&entry.client_name);
    }
    Ok(())
}

fn len(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.count(call.engine.delays.slow_commands.len());
    Ok(())
}

fn reset(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.engine.delays.slow_commands.clear();
    call.reply.ok();
    Ok(())
}
