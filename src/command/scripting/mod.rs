//! Lua scripts and functions.
//!
//! A script is one atomic unit whose commands go through the usual dispatch, so the log gets their
//! effects and never the script. Function libraries are data: they are logged and saved as source.

mod common;
mod eval;
mod function;
#[cfg(test)]
mod tests;

use self::common::sample;
use super::prelude::*;
use super::table::Flag;

const RUNS: &[Flag] = &[NoScript, Stale, SkipMonitor, NoMandatoryKeys, MayWrite];
const READS: &[Flag] = &[ReadOnly, NoScript, Stale, SkipMonitor, NoMandatoryKeys];
const UPDATED_KEYS: &[Keys] = &[Keys::counted(2, KeyUse::READ_UPDATE)];
const READ_KEYS: &[Keys] = &[Keys::counted(2, KeyUse::READ)];

pub const FAMILY: Family = Family::new("scripting", Some(Category::Scripting), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::script("eval", &eval::BY_SOURCE, RUNS)
        .keys(UPDATED_KEYS)
        .syntax("script numkeys [key]... [argument]...")
        .about(
            "Runs a Lua script as one atomic unit.",
            r#"EVAL "return redis.call('INCRBY', KEYS[1], ARGV[1])" 1 counter 5"#,
        ),
    Command::script("eval_ro", &eval::BY_SOURCE, READS)
        .keys(READ_KEYS)
        .syntax("script numkeys [key]... [argument]...")
        .about(
            "Runs a Lua script that may not write.",
            r#"EVAL_RO "return redis.call('GET', KEYS[1])" 1 string"#,
        ),
    Command::script("evalsha", &eval::BY_DIGEST, RUNS)
        .keys(UPDATED_KEYS)
        .syntax("sha1 numkeys [key]... [argument]...")
        .about("Runs a cached script, named by its SHA-1.", sample!(script, "EVALSHA")),
    Command::script("evalsha_ro", &eval::BY_DIGEST, READS)
        .keys(READ_KEYS)
        .syntax("sha1 numkeys [key]... [argument]...")
        .about("Runs a cached script that may not write.", sample!(script, "EVALSHA_RO")),
    Command::script("fcall", &function::BY_NAME, RUNS)
        .keys(UPDATED_KEYS)
        .syntax("function numkeys [key]... [argument]...")
        .about("Runs a function as one atomic unit.", sample!(library, "; FCALL get 1 string")),
    Command::script("fcall_ro", &function::BY_NAME, READS)
        .keys(READ_KEYS)
        .syntax("function numkeys [key]... [argument]...")
        .about("Runs a function that may not write.", sample!(library, "; FCALL_RO get 1 string")),
    Command::container("script", eval::SUBCOMMANDS).about("Manages cached scripts.", ""),
    Command::container("function", function::SUBCOMMANDS).about("Manages function libraries.", ""),
];
