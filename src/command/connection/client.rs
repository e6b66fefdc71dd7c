//! `CLIENT`: its table, and the subcommands that set a connection's state or hold others up.

use super::{listing, tracking};
use crate::command::deadline::timeout_in_milliseconds;
use crate::command::prelude::*;
use crate::command::table::{Flag, finish_subcommand};
use crate::engine::{Awaited, Modes, Pause};

const OWN: &[Flag] = &[NoScript, Loading, Stale];
const ADMIN: &[Flag] = &[Admin, NoScript, Loading, Stale];

pub const SUBCOMMANDS: &[Command] = &[
    Command::new("client|id", 2, id, OWN).about("Returns the connection's number.", "CLIENT ID"),
    Command::new("client|info", 2, listing::info, OWN)
        .about("Describes the connection.", "CLIENT INFO"),
    Command::new("client|list", -2, listing::list, ADMIN)
        .about("Describes connections.", "CLIENT LIST TYPE normal"),
    Command::new("client|kill", -3, listing::kill, ADMIN)
        .about("Closes the connections that match filters.", "CLIENT KILL TYPE pubsub"),
    Command::new("client|setname", 3, setname, OWN)
        .about("Names the connection.", "CLIENT SETNAME worker"),
    Command::new("client|getname", 2, getname, OWN)
        .about("Returns the connection's name.", "CLIENT GETNAME"),
    Command::new("client|setinfo", 4, setinfo, OWN)
        .about("Records the client library's name or version.", "CLIENT SETINFO LIB-VER 1.0"),
    Command::new("client|pause", -3, pause, ADMIN)
        .about("Holds back all commands, or writes, for a time.", "CLIENT PAUSE 0 WRITE"),
    Command::new("client|unpause", 2, unpause, ADMIN).about("Ends a pause.", "CLIENT UNPAUSE"),
    Command::new("client|unblock", -3, unblock, ADMIN)
        .about("Ends another client's blocking command.", "CLIENT UNBLOCK 1"),
    Command::new("client|reply", 3, reply, OWN)
        .about("Turns replies on or off, or skips the next.", "CLIENT REPLY ON"),
    Command::new("client|no-evict", 3, |e, a| switch(e, a, Modes::NO_EVICT), ADMIN)
        .about("Exempts the connection from client eviction.", "CLIENT NO-EVICT ON"),
    Command::new("client|no-touch", 3, no_touch, OWN)
        .about("Keeps the connection's reads from counting as uses.", "CLIENT NO-TOUCH ON"),
    Command::new("client|tracking", -3, tracking::tracking, OWN)
        .about("Asks to be told when cached keys change.", "CLIENT TRACKING ON"),
    Command::new("client|caching", 3, tracking::caching, OWN).about(
        "Says whether the next command's keys are cached.",
        "CLIENT TRACKING ON OPTIN; CLIENT CACHING YES",
    ),
    Command::new("client|getredir", 2, tracking::getredir, OWN)
        .about("Returns the client that is sent the invalidations.", "CLIENT GETREDIR"),
    Command::new("client|trackinginfo", 2, tracking::trackinginfo, OWN)
        .about("Returns the connection's tracking options.", "CLIENT TRACKINGINFO"),
    Command::help("client|help"),
];

/// An empty name is no name.
pub fn client_name(name: &[u8]) -> Result<Option<Vec<u8>>> {
    Ok(Some(label("Client names", name)?).filter(|name| !name.is_empty()))
}

/// Text that is shown in `CLIENT LIST`, where a space would start another field.
fn label(what: &str, text: &[u8]) -> Result<Vec<u8>> {
    if !text.iter().all(u8::is_ascii_graphic) {
        let problem = "cannot contain spaces, newlines or special characters.";
        return Err(Error::new(format_args!("{what} {problem}")));
    }
    Ok(text.to_vec())
}

fn id(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.reply.unsigned(engine.caller_id().number);
    Ok(())
}

fn setname(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    engine.caller().name = client_name(arguments.word()?)?;
    engine.reply.ok();
    Ok(())
}

fn getname(engine: &mut Engine, _: Arguments<'_>) -> Result {
    let caller = engine.caller_id();
    engine.reply.bulk_or_null(engine.clients[caller].name.as_ref());
    Ok(())
}

fn setinfo(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [attribute, value] = arguments.words()?;
    let field = match &*attribute.keyword() {
        "LIB-NAME" => &mut engine.caller().library_name,
        "LIB-VER" => &mut engine.caller().library_version,
        _ => return Err(Error::quoting("Unrecognized option '", attribute, "'")),
    };
    *field = label(&String::from_utf8_lossy(attribute), value)?;
    engine.reply.ok();
    Ok(())
}

fn pause(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let (timeout, mode) = (arguments.word()?, arguments.next().unwrap_or(b"ALL"));
    finish_subcommand(arguments)?;
    if !mode.is("ALL") && !mode.is("WRITE") {
        return Err(Error::new("CLIENT PAUSE mode must be WRITE or ALL"));
    }
    if let Some(until_ms) = timeout_in_milliseconds(timeout, engine.keyspace.now_ms())? {
        engine.extend_pause(Pause { until_ms, includes_reads: mode.is("ALL") });
    }
    engine.reply.ok();
    Ok(())
}

fn unpause(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.unpause();
    engine.reply.ok();
    Ok(())
}

fn unblock(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    const UNBLOCKED: &str = "UNBLOCKED client unblocked via CLIENT UNBLOCK";
    let (number, reason) = (arguments.word()?, arguments.next().unwrap_or(b"TIMEOUT"));
    finish_subcommand(arguments)?;
    if !reason.is("TIMEOUT") && !reason.is("ERROR") {
        return Err(Error::new("CLIENT UNBLOCK reason should be TIMEOUT or ERROR"));
    }
    // A save or a shutdown has no answer that means that time ran out.
    let blocked = engine.clients.numbered(number.integer()?).filter(|client| {
        client.wait.as_ref().is_some_and(|wait| !matches!(wait.awaited, Awaited::Manager))
    });
    let blocked = blocked.map(|client| client.id);
    match blocked {
        Some(client) if reason.is("ERROR") => {
            engine.answer(client, |reply| reply.error(UNBLOCKED));
            engine.stats.count_error(UNBLOCKED.as_bytes());
        }
        Some(client) => engine.time_out(client),
        None => {}
    }
    engine.reply.integer(blocked.is_some());
    Ok(())
}

/// Dispatch takes back the replies that are not wanted, this one's included.
fn reply(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let modes = &mut engine.caller().modes;
    match &*arguments.word()?.keyword() {
        "ON" => *modes -= Modes::REPLIES_OFF | Modes::SKIP_ONE_REPLY,
        "OFF" => *modes |= Modes::REPLIES_OFF,
        "SKIP" if modes.contains(Modes::REPLIES_OFF) => {}
        "SKIP" => *modes |= Modes::SKIP_TWO_REPLIES,
        _ => return Err(Error::SYNTAX),
    }
    engine.reply.ok();
    Ok(())
}

fn no_touch(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    switch(engine, arguments, Modes::NO_TOUCH)?;
    engine.is_no_touch = engine.caller().modes.contains(Modes::NO_TOUCH);
    Ok(())
}

fn switch(engine: &mut Engine, mut arguments: Arguments<'_>, mode: Modes) -> Result {
    engine.caller().modes.set(mode, is_on(arguments.word()?)?);
    engine.reply.ok();
    Ok(())
}

pub fn is_on(word: &[u8]) -> Result<bool> {
    match &*word.keyword() {
        "ON" => Ok(true),
        "OFF" => Ok(false),
        _ => Err(Error::SYNTAX),
    }
}
