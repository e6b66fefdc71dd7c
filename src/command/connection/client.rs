//! `CLIENT`: its table, and the subcommands that set a connection's state or hold others up.

use super::{listing, tracking};
use crate::command::deadline::timeout_in_milliseconds;
use crate::command::prelude::*;
use crate::command::table::Flag;
use crate::engine::{Awaited, Modes, Pause};

const OWN: &[Flag] = &[NoScript, Loading, Stale, KeepsCachingChoice];
const ADMIN: &[Flag] = &[Admin, NoScript, Loading, Stale, KeepsCachingChoice];

/// The syntax of one filter.
macro_rules! filters {
    () => {
        "ID client-id... | TYPE <NORMAL | PUBSUB | MASTER | REPLICA> | USER username | ADDR \
         address | LADDR address | IP address | NAME name | LIB-NAME name | LIB-VER version | \
         DB database | FLAGS letters | CAPA letters | MAXAGE seconds | IDLE seconds | SKIPME \
         <YES | NO> | NOT-ID client-id... | NOT-TYPE <NORMAL | PUBSUB | MASTER | REPLICA> | \
         NOT-USER username | NOT-ADDR address | NOT-LADDR address | NOT-IP address | NOT-NAME \
         name | NOT-LIB-NAME name | NOT-LIB-VER version | NOT-DB database | NOT-FLAGS letters | \
         NOT-CAPA letters"
    };
}

pub const SUBCOMMANDS: &[Command] = &[
    Command::server("client|id", 2, id, OWN).about("Returns the connection's number.", "CLIENT ID"),
    Command::server("client|info", 2, listing::info, OWN)
        .about("Describes the connection.", "CLIENT INFO"),
    Command::server("client|list", -2, listing::list, ADMIN)
        .syntax(concat!("[", filters!(), "]..."))
        .about("Describes the connections that match filters.", "CLIENT LIST TYPE normal"),
    Command::server("client|kill", -3, listing::kill, ADMIN)
        .syntax(concat!("<address | <", filters!(), ">...>"))
        .about("Closes the connections that match filters.", "CLIENT KILL TYPE pubsub"),
    Command::server("client|setname", 3, setname, OWN)
        .syntax("name")
        .about("Names the connection.", "CLIENT SETNAME worker"),
    Command::server("client|getname", 2, getname, OWN)
        .about("Returns the connection's name.", "CLIENT GETNAME"),
    Command::server("client|setinfo", 4, setinfo, OWN)
        .syntax("<LIB-NAME name | LIB-VER version>")
        .about("Records the client library's name or version.", "CLIENT SETINFO LIB-VER 1.0"),
    Command::server("client|capa", -3, capa, OWN)
        .syntax("capability...")
        .about("Records what the client can handle, for the CAPA filter.", "CLIENT CAPA redirect"),
    Command::server("client|pause", -3, pause, ADMIN)
        .syntax("milliseconds [WRITE | ALL]")
        .about("Holds back all commands, or writes, for a time.", "CLIENT PAUSE 0 WRITE"),
    Command::server("client|unpause", 2, unpause, ADMIN).about("Ends a pause.", "CLIENT UNPAUSE"),
    Command::server("client|unblock", -3, unblock, ADMIN)
        .syntax("client-id [TIMEOUT | ERROR]")
        .about("Ends another client's blocking command.", "CLIENT UNBLOCK 1"),
    Command::server("client|reply", 3, reply, OWN)
        .syntax("<ON | OFF | SKIP>")
        .about("Turns replies on or off, or skips the next.", "CLIENT REPLY ON"),
    Command::server("client|no-evict", 3, |c, a| switch(c, a, Modes::NO_EVICT), ADMIN)
        .syntax("<ON | OFF>")
        .about("Exempts the connection from client eviction.", "CLIENT NO-EVICT ON"),
    Command::server("client|no-touch", 3, |c, a| switch(c, a, Modes::NO_TOUCH), OWN)
        .syntax("<ON | OFF>")
        .about("Keeps the connection's reads from counting as uses.", "CLIENT NO-TOUCH ON"),
    Command::server("client|tracking", -3, tracking::tracking, OWN)
        .syntax(
            "<ON | OFF> [REDIRECT client-id] [PREFIX prefix]... [BCAST] [OPTIN | OPTOUT] \
             [NOLOOP]",
        )
        .about("Asks to be told when cached keys change.", "CLIENT TRACKING ON"),
    Command::server("client|caching", 3, tracking::caching, OWN).syntax("<YES | NO>").about(
        "Says whether the next command's keys are cached.",
        "CLIENT TRACKING ON OPTIN; CLIENT CACHING YES",
    ),
    Command::server("client|getredir", 2, tracking::getredir, OWN)
        .about("Returns the client that is sent the invalidations.", "CLIENT GETREDIR"),
    Command::server("client|trackinginfo", 2, tracking::trackinginfo, OWN)
        .about("Returns the connection's tracking options.", "CLIENT TRACKINGINFO"),
    Command::help("client|help").flags(&[KeepsCachingChoice]),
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

fn id(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.unsigned(call.client_id.number);
    Ok(())
}

fn setname(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    call.client().name = client_name(arguments.word()?)?;
    call.reply.ok();
    Ok(())
}

fn getname(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.bulk_or_null(call.engine.clients[call.client_id].name.as_ref());
    Ok(())
}

fn setinfo(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let [attribute, value] = arguments.words()?;
    let field = match &*attribute.keyword() {
        "LIB-NAME" => &mut call.client().library_name,
        "LIB-VER" => &mut call.client().library_version,
        _ => return Err(Error::quoting("Unrecognized option '", attribute, "'")),
    };
    *field = label(&String::from_utf8_lossy(attribute), value)?;
    call.reply.ok();
    Ok(())
}

/// Unknown capabilities are passed over, so that newer clients can connect.
fn capa(call: &mut ServerCall<'_>, mut capabilities: Arguments<'_>) -> Result {
    call.client().follows_redirects |= capabilities.any(|name| name.is("REDIRECT"));
    call.reply.ok();
    Ok(())
}

fn pause(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let (timeout, mode) = (arguments.word()?, arguments.next().unwrap_or(b"ALL"));
    arguments.finish_subcommand()?;
    if !mode.is("ALL") && !mode.is("WRITE") {
        return Err(Error::new("CLIENT PAUSE mode must be WRITE or ALL"));
    }
    if let Some(until_ms) = timeout_in_milliseconds(timeout, call.engine.keyspace.now_ms())? {
        call.engine.extend_pause(Pause { until_ms, includes_reads: mode.is("ALL") });
    }
    call.reply.ok();
    Ok(())
}

fn unpause(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.engine.unpause();
    call.reply.ok();
    Ok(())
}

fn unblock(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    const UNBLOCKED: &str = "UNBLOCKED client unblocked via CLIENT UNBLOCK";
    let (number, reason) = (arguments.word()?, arguments.next().unwrap_or(b"TIMEOUT"));
    arguments.finish_subcommand()?;
    if !reason.is("TIMEOUT") && !reason.is("ERROR") {
        return Err(Error::new("CLIENT UNBLOCK reason should be TIMEOUT or ERROR"));
    }
    // A save, a shutdown or a sync has no answer that means that time ran out.
    let blocked = call.engine.clients.numbered(number.integer()?).filter(|client| {
        client
            .wait
            .as_ref()
            .is_some_and(|wait| !matches!(wait.awaited, Awaited::Manager | Awaited::Feed))
    });
    let blocked = blocked.map(|client| client.id);
    match blocked {
        Some(client) if reason.is("ERROR") => {
            call.engine.answer(client, |reply| reply.error(UNBLOCKED));
            let name = call.engine.clients[client].last_command;
            match call.table.find_by_full_name(name.as_bytes()) {
                Some(listed) => call.engine.stats.count_failure(listed.index, UNBLOCKED.as_bytes()),
                None => call.engine.stats.count_error(UNBLOCKED.as_bytes()),
            }
        }
        Some(client) => call.engine.time_out(client),
        None => {}
    }
    call.reply.integer(blocked.is_some());
    Ok(())
}

/// Dispatch takes back the replies that are not wanted, this one's included.
fn reply(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let modes = &mut call.client().modes;
    match &*arguments.word()?.keyword() {
        "ON" => *modes -= Modes::REPLIES_OFF | Modes::SKIP_ONE_REPLY,
        "OFF" => *modes |= Modes::REPLIES_OFF,
        "SKIP" if modes.contains(Modes::REPLIES_OFF) => {}
        "SKIP" => *modes |= Modes::SKIP_TWO_REPLIES,
        _ => return Err(Error::SYNTAX),
    }
    call.reply.ok();
    Ok(())
}

fn switch(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>, mode: Modes) -> Result {
    call.client().modes.set(mode, arguments.word()?.is_on()?);
    call.reply.ok();
    Ok(())
}
