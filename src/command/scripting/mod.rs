//! Lua scripts and functions.
//!
//! A script is one atomic unit whose commands go through the usual dispatch, so the log gets their
//! effects and never the script. Function libraries are data: they are logged and saved as source.

mod eval;
mod function;
#[cfg(test)]
mod tests;

use super::prelude::*;
use super::table::{Answer, BusyCall, Flag};
use crate::engine::ScriptKind;
use crate::protocol::Request;

const NOT_BUSY: Error = Error::fixed("NOTBUSY No scripts in execution right now.");
const UNKILLABLE: Error = Error::fixed(
    "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
     either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE \
     command.",
);

const RUNS: &[Flag] = &[NoScript, Stale, SkipMonitor, NoMandatoryKeys, MayWrite];
const READS: &[Flag] = &[ReadOnly, NoScript, Stale, SkipMonitor, NoMandatoryKeys];
const UPDATED_KEYS: &[Keys] = &[Keys::counted(2, KeyUse::READ_UPDATE)];
const READ_KEYS: &[Keys] = &[Keys::counted(2, KeyUse::READ)];

/// A sample of the table that starts by loading a script or a library.
macro_rules! sample {
    (script, $command:literal) => {
        concat!("SCRIPT LOAD 'return 1'; ", $command, " e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0")
    };
    (library, $request:literal) => {
        concat!(
            "FUNCTION LOAD REPLACE \"#!lua name=sample\\n",
            "redis.register_function{function_name='get', flags={'no-writes'}, ",
            "callback=function(keys) return redis.call('GET', keys[1]) end}\"",
            $request
        )
    };
}
use sample;

pub const FAMILY: Family = Family::new("scripting", Some(Category::Scripting), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::script("eval", &eval::BY_SOURCE, RUNS).keys(UPDATED_KEYS).about(
        "Runs a Lua script as one atomic unit.",
        r#"EVAL "return redis.call('INCRBY', KEYS[1], ARGV[1])" 1 counter 5"#,
    ),
    Command::script("eval_ro", &eval::BY_SOURCE, READS).keys(READ_KEYS).about(
        "Runs a Lua script that may not write.",
        r#"EVAL_RO "return redis.call('GET', KEYS[1])" 1 string"#,
    ),
    Command::script("evalsha", &eval::BY_DIGEST, RUNS)
        .keys(UPDATED_KEYS)
        .about("Runs a cached script, named by its SHA-1.", sample!(script, "EVALSHA")),
    Command::script("evalsha_ro", &eval::BY_DIGEST, READS)
        .keys(READ_KEYS)
        .about("Runs a cached script that may not write.", sample!(script, "EVALSHA_RO")),
    Command::script("fcall", &function::BY_NAME, RUNS)
        .keys(UPDATED_KEYS)
        .about("Runs a function as one atomic unit.", sample!(library, "; FCALL get 1 string")),
    Command::script("fcall_ro", &function::BY_NAME, READS)
        .keys(READ_KEYS)
        .about("Runs a function that may not write.", sample!(library, "; FCALL_RO get 1 string")),
    Command::container("script", eval::SUBCOMMANDS).about("Manages cached scripts.", ""),
    Command::container("function", function::SUBCOMMANDS).about("Manages function libraries.", ""),
];

/// Splits the rest of a request into `count` keys and the other arguments.
fn keys_and_arguments(count: i64, rest: Arguments<'_>) -> Result<[Request<'_>; 2]> {
    let count = count.try_into().map_err(|_| Error::new("Number of keys can't be negative"))?;
    let split = rest.rest().split_at(count).map(Into::into);
    split.ok_or(Error::fixed("ERR Number of keys can't be greater than number of args"))
}

/// Whether the options of a `FLUSH` are at most one of `SYNC` and `ASYNC`, which do the same.
fn is_flush_mode(mut options: Arguments<'_>) -> bool {
    options.len() <= 1 && options.all(|mode| mode.is("SYNC") || mode.is("ASYNC"))
}

/// `SCRIPT KILL` and `FUNCTION KILL`, each of which stops only its own kind.
fn kill(call: &mut BusyCall<'_>, kind: ScriptKind) -> Result<Answer> {
    if call.script.kind != kind {
        return Err(call.script.refusal());
    }
    if call.script.has_written {
        return Err(UNKILLABLE);
    }
    call.script.is_killed = true;
    call.reply.ok();
    Ok(Answer::Given)
}
