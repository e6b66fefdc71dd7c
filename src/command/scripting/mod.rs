//! Lua scripts and functions.
//!
//! A script is one atomic unit whose commands go through the usual dispatch, so the log gets their
//! effects and never the script. Function libraries are data: they are logged and saved as source.

mod busy;
mod eval;
mod function;
mod header;
mod library;
mod lua;
mod run;
#[cfg(test)]
mod tests;

pub use busy::{Answer, Bystander};
pub use library::load_libraries;
pub use lua::SCRIPT_STACK_BYTES;

use super::prelude::*;
use super::table::Flag;
use crate::engine::{Digest, ScriptFlags};
use crate::protocol::Request;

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
    Command::new("eval", -3, eval::eval, RUNS).keys(UPDATED_KEYS).about(
        "Runs a Lua script as one atomic unit.",
        r#"EVAL "return redis.call('INCRBY', KEYS[1], ARGV[1])" 1 counter 5"#,
    ),
    Command::new("eval_ro", -3, eval::eval, READS).keys(READ_KEYS).about(
        "Runs a Lua script that may not write.",
        r#"EVAL_RO "return redis.call('GET', KEYS[1])" 1 string"#,
    ),
    Command::new("evalsha", -3, eval::evalsha, RUNS)
        .keys(UPDATED_KEYS)
        .about("Runs a cached script, named by its SHA-1.", sample!(script, "EVALSHA")),
    Command::new("evalsha_ro", -3, eval::evalsha, READS)
        .keys(READ_KEYS)
        .about("Runs a cached script that may not write.", sample!(script, "EVALSHA_RO")),
    Command::new("fcall", -3, function::fcall, RUNS)
        .keys(UPDATED_KEYS)
        .about("Runs a function as one atomic unit.", sample!(library, "; FCALL get 1 string")),
    Command::new("fcall_ro", -3, function::fcall, READS)
        .keys(READ_KEYS)
        .about("Runs a function that may not write.", sample!(library, "; FCALL_RO get 1 string")),
    Command::container("script", eval::SUBCOMMANDS).about("Manages cached scripts.", ""),
    Command::container("function", function::SUBCOMMANDS).about("Manages function libraries.", ""),
];

fn digest_of(bytes: &[u8]) -> Digest {
    let hash = sha1_smol::Sha1::from(bytes).digest().bytes();
    let nibble = |index: usize| hash[index / 2] >> (4 * (1 - index % 2)) & 0xF;
    std::array::from_fn(|index| b"0123456789abcdef"[usize::from(nibble(index))])
}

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

/// The flags of the script or function that a request calls, if it calls one that declares any.
pub fn declared_flags(
    engine: &mut Engine,
    name: &str,
    request: Request<'_>,
) -> Option<ScriptFlags> {
    let script = request.get(1)?;
    match name.trim_end_matches("_ro") {
        "eval" => header::of_script(script).ok()?.0,
        "evalsha" => engine.scripts.cache.touch(&eval::parse_digest(script)?)?.flags,
        "fcall" => Some(engine.scripts.libraries.function(script)?.flags),
        _ => None,
    }
}
