//! `DEBUG`: the subcommands that test suites use. It is off unless `enable-debug-command` allows it.

mod digest;
mod protocol;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::prelude::*;
use super::string::check_length;
use crate::engine::{Awaited, Order, Source};
use crate::keyspace::{Keyspace, Ttl};
use crate::protocol::Request;
use crate::value::{StrRef, codec};

const NOT_ALLOWED: Error = Error::fixed(
    "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can \
     run it from a local connection, otherwise you need to set this option in the configuration \
     file, and then restart the server.",
);

const HELP: &[&str] = &[
    "DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
    "DIGEST",
    "    Returns a hash of all the data, which is the same in Redis.",
    "DIGEST-VALUE <key> [<key> ...]",
    "    Returns a hash of each key's value.",
    "LOADAOF",
    "    Replaces the data with what the log holds.",
    "LOG <message>",
    "    Writes a message to the server's log.",
    "OBJECT <key>",
    "    Tells how a key is stored.",
    "POPULATE <count> [<prefix>] [<size>]",
    "    Creates the strings <prefix>:0 and so on, unless they exist.",
    "PROTOCOL <type>",
    "    Returns a sample of a RESP3 type.",
    "QUICKLIST-PACKED-THRESHOLD <size>",
    "    Has no effect here: every node of a list is a listpack.",
    "RELOAD [NOSAVE]",
    "    Saves a snapshot, and replaces the data with what it holds.",
    "SET-ACTIVE-EXPIRE <0|1>",
    "    With 0, keys expire only when they are looked up.",
    "SET-DISABLE-DENY-SCRIPTS <0|1>",
    "    With 1, scripts may call DEBUG PROTOCOL and DEBUG SLEEP.",
    "SLEEP <seconds>",
    "    Stops the whole server for that long.",
];

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] =
    &[Command::new("debug", -2, debug, &[Admin, NoScript, Loading, Stale])
        .about("Tools for test suites.", "DEBUG POPULATE 3; DEBUG DIGEST")];

/// Whether a script may make this request, although `DEBUG` is flagged `noscript`.
pub fn is_open_to_scripts(engine: &Engine, name: &str, request: Request<'_>) -> bool {
    let is_harmless = |word: &[u8]| word.is("PROTOCOL") || word.is("SLEEP");
    engine.scripts.may_call_debug && name == "debug" && request.get(1).is_some_and(is_harmless)
}

fn debug(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let is_local = engine.caller().peer.is_local;
    if !engine.settings().enable_debug_command.allows(is_local) {
        return Err(NOT_ALLOWED);
    }
    let name = arguments.word()?;
    match (&*name.keyword(), arguments.len()) {
        ("HELP", 0) => {
            engine.reply.array(HELP.len());
            HELP.iter().for_each(|line| engine.reply.status(line));
        }
        ("DIGEST", 0) => engine.reply.status(digest::of_everything(&mut engine.keyspace).hex()),
        ("DIGEST-VALUE", count) => {
            engine.reply.array(count);
            for key in arguments {
                engine.reply.status(digest::of_value(engine.keyspace.inspect(key)).hex());
            }
        }
        ("LOADAOF", 0) => reload(engine, Source::Log, false)?,
        ("RELOAD", _) => {
            let save_first = !arguments.accept("NOSAVE");
            arguments.finish()?;
            reload(engine, Source::Snapshot, save_first)?;
        }
        ("OBJECT", 1) => object(engine, arguments.word()?)?,
        ("POPULATE", 1..=3) => populate(engine, arguments)?,
        ("SET-ACTIVE-EXPIRE", 1) => {
            engine.keyspace.expires_actively = arguments.word()?.integer()? != 0;
            engine.reply.ok();
        }
        ("SET-DISABLE-DENY-SCRIPTS", 1) => {
            engine.scripts.may_call_debug = arguments.word()?.integer()? != 0;
            engine.reply.ok();
        }
        ("PROTOCOL", 1) => protocol::sample(&mut engine.reply, arguments.word()?)?,
        ("LOG", 1) => {
            tracing::warn!("DEBUG LOG: {}", arguments.word()?.escape_ascii());
            engine.reply.ok();
        }
        ("QUICKLIST-PACKED-THRESHOLD", 1) => {
            tracing::warn!("DEBUG QUICKLIST-PACKED-THRESHOLD has no effect in Perdura");
            engine.reply.ok();
        }
        ("SLEEP", 1) => {
            let duration = Duration::try_from_secs_f64(arguments.word()?.double()?);
            engine.host.sleep(duration.map_err(|_| Error::NOT_FLOAT)?);
            engine.reply.ok();
        }
        _ => {
            let before = "unknown subcommand or wrong number of arguments for '";
            return Err(Error::quoting(before, name, "'. Try DEBUG HELP."));
        }
    }
    Ok(())
}

fn reload(engine: &mut Engine, source: Source, save_first: bool) -> Result {
    if !engine.may_wait() || engine.persistence.loading.is_some() {
        return Err(Error::new(
            "the data cannot be reloaded inside a transaction or during a load",
        ));
    }
    engine.persistence.order(Order::Reload { source, save_first }, Some(engine.caller_id()));
    engine.wait_for(Awaited::Manager, None);
    Ok(())
}

fn object(engine: &mut Engine, key: &[u8]) -> Result {
    /// A `DUMP` payload's type, version and checksum.
    const PAYLOAD_FRAMING_BYTES: usize = 11;
    let now_ms = engine.keyspace.now_ms();
    let entry = engine.keyspace.stored_entry(key).ok_or(Error::NO_SUCH_KEY)?;
    engine.reply.status(format!(
        "Value at:0x0 refcount:1 encoding:{} serializedlength:{} lru:{} lru_seconds_idle:{}",
        entry.value().encoding(),
        codec::dump(entry.value(), true).len() - PAYLOAD_FRAMING_BYTES,
        entry.access(),
        Keyspace::idle_seconds(now_ms, entry.access()),
    ));
    Ok(())
}

/// Unlike Redis's, these writes are logged.
fn populate(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let count = arguments.word()?.count_from(0, Error::NOT_POSITIVE)?;
    let prefix = arguments.next().unwrap_or(b"key");
    let size = arguments.next().map_or(Ok(0), |size| size.count_from(0, Error::NOT_POSITIVE))?;
    check_length(engine, size)?;
    if engine.persistence.loading.is_some() || !engine.persistence.orders.is_empty() {
        return Err(Error::new("the data is being loaded or saved for the last time"));
    }
    super::admission::check_persistence(engine)?;
    for number in 0..count {
        let key = [prefix, format!(":{number}").as_bytes()].concat();
        if engine.keyspace.kind_of(&key).is_none() {
            let mut value = format!("value:{number}").into_bytes();
            value.resize(if size == 0 { value.len() } else { size }, 0);
            engine.keyspace.set_string(&key, StrRef::Whole(&value), Ttl::Clear);
            engine.effects.log("SET").word(key).word(value);
            engine.log_effects(None);
        }
    }
    engine.reply.ok();
    Ok(())
}
