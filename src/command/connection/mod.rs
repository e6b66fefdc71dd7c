//! Commands about the connection itself.

mod client;
mod filter;
mod listing;
#[cfg(test)]
mod tests;
mod tracking;

use self::client::client_name;
use super::acl;
use super::arguments::follows;
use super::keys::database_number;
use super::prelude::*;
use super::table::{Answer, BusyCall, Flag};
use crate::engine::{Modes, Origin, REDIS_VERSION};
use crate::protocol::Protocol;

const ALWAYS: &[Flag] = &[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy];
const AT_ONCE: &[Flag] =
    &[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy, NeverQueued, ForSubscribers];

pub const FAMILY: Family = Family::new("connection", Some(Category::Connection), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::server("ping", -1, ping, &[Fast, HealthCheck, ForSubscribers, InStream])
        .syntax("[message]")
        .about("Checks that the server answers.", "PING"),
    Command::server("echo", 2, echo, &[Loading, Stale, Fast])
        .syntax("message")
        .about("Returns its argument.", "ECHO hi"),
    Command::server("select", 2, select, &[Loading, Stale, Fast, InStream])
        .syntax("database")
        .about("Chooses a database.", "SELECT 1"),
    Command::server("hello", -1, hello, ALWAYS)
        .secrets(|request, index| (1..=2).any(|by| follows(request, index, by, "AUTH")))
        .syntax("[protocol:integer [AUTH username password] [SETNAME name]]")
        .about("Chooses the protocol's version.", "HELLO 3"),
    Command::server("auth", -2, acl::auth, ALWAYS)
        .secrets(|_, index| index >= 1)
        .while_busy(acl::auth_while_busy)
        .syntax("[username] password")
        .about("Logs in as a user.", "AUTH default secret"),
    Command::server("quit", -1, quit, AT_ONCE)
        .while_busy(wait_for_script)
        .about("Closes the connection.", "QUIT"),
    Command::server("reset", 1, reset, AT_ONCE)
        .while_busy(wait_for_script)
        .about("Makes the connection as good as new.", "RESET"),
    Command::container("client", client::SUBCOMMANDS)
        .flags(&[KeepsCachingChoice])
        .about("Shows and controls connections.", ""),
];

fn ping(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let is_listening = !call.reply.is_resp3() && call.client().modes.contains(Modes::SUBSCRIBED);
    match (arguments.next(), arguments.next()) {
        (message, None) if is_listening => call.reply.bulks([b"pong", message.unwrap_or_default()]),
        (None, _) => call.reply.status("PONG"),
        (Some(text), None) if call.origin == Origin::Primary => call.engine.hear_announcement(text),
        (Some(_), None) => call.reply.blob(arguments.request.blob(1)),
        _ => return Err(arguments.wrong_number()),
    }
    Ok(())
}

fn echo(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    call.reply.blob(arguments.blob()?);
    Ok(())
}

fn select(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    call.client().database = database_number(&call.engine.keyspace, arguments.word()?)?;
    call.reply.ok();
    Ok(())
}

fn quit(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.client().is_closing = true;
    call.reply.ok();
    Ok(())
}

fn reset(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.engine.discard_transaction(call.client_id);
    call.engine.leave_all_modes(call.client_id);
    call.engine.log_out(call.client_id);
    call.client().name = None;
    call.client().database = 0;
    call.set_protocol(Protocol::Resp2);
    call.reply.status("RESET");
    Ok(())
}

fn wait_for_script(_: &mut BusyCall<'_>, _: Arguments<'_>) -> Result<Answer> {
    Ok(Answer::Deferred)
}

fn hello(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let protocol = match arguments.next().map(Word::integer) {
        None => call.reply.protocol,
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
        acl::log_in(call, acl::credentials_in(words, call.engine.access.users())?)?;
    }
    if call.client().login.must_authenticate {
        return Err(Error::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO \
             <proto> AUTH <user> <pass> option can be used to authenticate the client and select the \
             RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        call.client().name = name;
    }

    let id = call.client_id.number;
    let role = if call.engine.replication.is_replica() { "replica" } else { "master" };
    call.set_protocol(protocol);
    let reply = &mut *call.reply;
    reply.map(7);
    ["server", "redis", "version", REDIS_VERSION, "proto"].into_iter().for_each(|w| reply.bulk(w));
    reply.integer(if protocol == Protocol::Resp3 { 3 } else { 2 });
    reply.bulk("id");
    reply.unsigned(id);
    ["mode", "standalone", "role", role, "modules"].into_iter().for_each(|w| reply.bulk(w));
    super::json::list_modules(reply);
    Ok(())
}
