//! Commands about the connection itself.

mod client;
mod listing;
#[cfg(test)]
mod tests;
mod tracking;

use self::client::client_name;
pub use self::listing::describe as describe_client;
use super::keys::database_number;
use super::prelude::*;
use super::server::REDIS_VERSION;
use super::table::Flag;
use super::{acl, transaction};
use crate::engine::Modes;
use crate::protocol::Protocol;

const ALWAYS: &[Flag] = &[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy];
const AT_ONCE: &[Flag] = &[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy, NeverQueued];

pub const FAMILY: Family = Family::new("connection", Some(Category::Connection), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("ping", -1, ping, &[Fast]).about("Checks that the server answers.", "PING"),
    Command::new("echo", 2, echo, &[Loading, Stale, Fast])
        .about("Returns its argument.", "ECHO hi"),
    Command::new("select", 2, select, &[Loading, Stale, Fast])
        .about("Chooses a database.", "SELECT 1"),
    Command::new("hello", -1, hello, ALWAYS).about("Chooses the protocol's version.", "HELLO 3"),
    Command::new("auth", -2, acl::auth, ALWAYS).about("Logs in as a user.", "AUTH default secret"),
    Command::new("quit", -1, quit, AT_ONCE).about("Closes the connection.", "QUIT"),
    Command::new("reset", 1, reset, AT_ONCE).about("Makes the connection as good as new.", "RESET"),
    Command::container("client", client::SUBCOMMANDS).about("Shows and controls connections.", ""),
];

fn ping(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let is_listening =
        !engine.reply.is_resp3() && engine.caller().modes.contains(Modes::SUBSCRIBED);
    match (arguments.next(), arguments.next()) {
        (message, None) if is_listening => {
            engine.reply.bulks([b"pong", message.unwrap_or_default()])
        }
        (None, _) => engine.reply.status("PONG"),
        (Some(message), None) => engine.reply.bulk(message),
        _ => return Err(arguments.wrong_number()),
    }
    Ok(())
}

fn echo(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    engine.reply.bulk(arguments.word()?);
    Ok(())
}

fn select(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    engine.keyspace.select(database_number(engine, arguments.word()?)?);
    engine.reply.ok();
    Ok(())
}

fn quit(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.caller().is_closing = true;
    engine.reply.ok();
    Ok(())
}

fn reset(engine: &mut Engine, _: Arguments<'_>) -> Result {
    transaction::abandon(engine);
    engine.leave_all_modes(engine.caller_id());
    engine.log_out();
    engine.is_no_touch = false;
    engine.caller().name = None;
    engine.keyspace.select(0);
    engine.set_protocol(Protocol::Resp2);
    engine.reply.status("RESET");
    Ok(())
}

fn hello(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let protocol = match arguments.next().map(Word::integer) {
        None => engine.reply.protocol,
        Some(Ok(2)) => Protocol::Resp2,
        Some(Ok(3)) => Protocol::Resp3,
        Some(Ok(_)) => return Err(Error::fixed("NOPROTO unsupported protocol version")),
        Some(Err(_)) => {
            return Err(Error::new("Protocol version is not an integer or out of range"));
        }
    };
    let (mut name, mut credentials) = (None, None);
    while let Some(option) = arguments.next() {
        match &*option.keyword() {
            "AUTH" if arguments.len() >= 2 => credentials = arguments.take_words(2),
            "SETNAME" if !arguments.is_empty() => name = Some(client_name(arguments.word()?)?),
            _ => return Err(Error::quoting("Syntax error in HELLO option '", option, "'")),
        }
    }
    if let Some(words) = credentials {
        acl::log_in(engine, acl::credentials_in(words, engine.access.users())?)?;
    }
    if engine.caller().login.must_authenticate {
        return Err(Error::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO \
             <proto> AUTH <user> <pass> option can be used to authenticate the client and select the \
             RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        engine.caller().name = name;
    }

    let id = engine.caller_id().number;
    engine.set_protocol(protocol);
    let reply = &mut engine.reply;
    reply.map(7);
    ["server", "redis", "version", REDIS_VERSION, "proto"].into_iter().for_each(|w| reply.bulk(w));
    reply.integer(if protocol == Protocol::Resp3 { 3 } else { 2 });
    reply.bulk("id");
    reply.unsigned(id);
    ["mode", "standalone", "role", "master", "modules"].into_iter().for_each(|w| reply.bulk(w));
    reply.array(0);
    Ok(())
}
