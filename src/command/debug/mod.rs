//! `DEBUG`: the subcommands that test suites use. It is off unless `enable-debug-command` allows it.

mod digest;
mod protocol;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::prelude::*;
use super::string::check_length;
use crate::engine::{Awaited, Order, Origin, Source};
use crate::keyspace::{Keyspace, Ttl};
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
    &[Command::server("debug", -2, debug, &[Admin, NoScript, Loading, Stale, Debugging])
        .syntax("subcommand [argument]...")
        .about("Tools for test suites.", "DEBUG POPULATE 3; DEBUG DIGEST")];

fn debug(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let name = arguments.word()?;
    if matches!(call.origin, Origin::Script(_)) && !name.is("PROTOCOL") && !name.is("SLEEP") {
        return Err(Error::NOT_FROM_SCRIPT);
    }
    let is_local = call.client().peer.is_local;
    if !call.engine.settings().enable_debug_command.allows(is_local) {
        return Err(NOT_ALLOWED);
    }
    match (&*name.keyword(), arguments.len()) {
        ("HELP", 0) => {
            call.reply.array(HELP.len());
            HELP.iter().for_each(|line| call.reply.status(line));
        }
        ("DIGEST", 0) => call.reply.status(digest::of_everything(&mut call.engine.keyspace).hex()),
        ("DIGEST-VALUE", count) => {
            call.reply.array(count);
            for key in arguments {
                call.reply.status(digest::of_key(&mut call.engine.keyspace, key).hex());
            }
        }
        ("LOADAOF", 0) => reload(call, Order::Reload { source: Source::Log, save_first: false })?,
        ("RELOAD", _) => {
            let save_first = !arguments.accept("NOSAVE");
            arguments.finish()?;
            reload(call, Order::Reload { source: Source::Snapshot, save_first })?;
        }
        ("OBJECT", 1) => object(call, arguments.word()?)?,
        ("POPULATE", 1..=3) => populate(call, arguments)?,
        ("SET-ACTIVE-EXPIRE", 1) => {
            call.engine.keyspace.expires_actively = arguments.word()?.integer()? != 0;
            call.reply.ok();
        }
        ("SET-DISABLE-DENY-SCRIPTS", 1) => {
            call.engine.scripts.may_call_debug = arguments.word()?.integer()? != 0;
            call.reply.ok();
        }
        ("PROTOCOL", 1) => protocol::sample(call.reply, arguments.word()?)?,
        ("LOG", 1) => {
            tracing::warn!("DEBUG LOG: {}", arguments.word()?.escape_ascii());
            call.reply.ok();
        }
        ("QUICKLIST-PACKED-THRESHOLD", 1) => {
            tracing::warn!("DEBUG QUICKLIST-PACKED-THRESHOLD has no effect in Perdura");
            call.reply.ok();
        }
        ("SLEEP", 1) => {
            let duration = Duration::try_from_secs_f64(arguments.word()?.double()?);
            call.engine.host.sleep(duration.map_err(|_| Error::NOT_FLOAT)?);
            call.reply.ok();
        }
        _ => {
            let before = "unknown subcommand or wrong number of arguments for '";
            return Err(Error::quoting(before, name, "'. Try DEBUG HELP."));
        }
    }
    Ok(())
}

fn reload(call: &mut ServerCall<'_>, order: Order) -> Result {
    if !call.origin.may_wait() || call.engine.persistence.loading().is_some() {
        return Err(Error::new(
            "the data cannot be reloaded inside a transaction or during a load",
        ));
    }
    call.engine.persistence.order(order, Some(call.client_id));
    call.client().wait_for(Awaited::Manager, None);
    Ok(())
}

fn object(call: &mut ServerCall<'_>, key: &[u8]) -> Result {
    /// A `DUMP` payload's type, version and checksum.
    const PAYLOAD_FRAMING_BYTES: usize = 11;
    let now_ms = call.engine.keyspace.now_ms();
    call.engine.keyspace.observe_everything();
    let entry = call.engine.keyspace.stored_entry(key).ok_or(Error::NO_SUCH_KEY)?;
    call.reply.status(format!(
        "Value at:0x0 refcount:1 encoding:{} serializedlength:{} lru:{} lru_seconds_idle:{}",
        entry.value().encoding(),
        codec::dump(entry.value(), true).len() - PAYLOAD_FRAMING_BYTES,
        entry.access(),
        Keyspace::idle_seconds(now_ms, entry.access()),
    ));
    Ok(())
}

/// Unlike Redis's, these writes are logged.
fn populate(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let count = arguments.word()?.count_from(0, Error::NOT_POSITIVE)?;
    let prefix = arguments.next().unwrap_or(b"key");
    let size = arguments.next().map_or(Ok(0), |size| size.count_from(0, Error::NOT_POSITIVE))?;
    check_length(&call.data(), size)?;
    if call.engine.persistence.loading().is_some() || !call.engine.persistence.orders().is_empty() {
        return Err(Error::new("the data is being loaded or saved for the last time"));
    }
    super::durability::check_role_allows_writes(call.engine)?;
    super::durability::check_persistence(call.engine)?;
    if call.engine.must_keep_expired() {
        return Err(Error::new("writes are paused"));
    }
    for number in 0..count {
        let key = [prefix, format!(":{number}").as_bytes()].concat();
        if call.engine.keyspace.kind_of(&key).is_none() {
            let mut value = format!("value:{number}").into_bytes();
            value.resize(if size == 0 { value.len() } else { size }, 0);
            call.engine.keyspace.set_string(&key, StrRef::Whole(&value), Ttl::Clear);
            call.data().effects.log("SET").word(key).word(value);
            call.engine.log_effects(None);
        }
    }
    call.reply.ok();
    Ok(())
}
