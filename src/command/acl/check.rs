//! Whether a user may make a request.

use crate::command::connection::describe_client;
use crate::command::prelude::*;
use crate::command::table::{Listed, Start, find};
use crate::engine::{ClientId, Context, Denial, KeyAccess, Login, Reason, Selector, Topic, User};
use crate::protocol::Request;

/// Why a client may not make a request.
pub enum Refusal {
    Unauthenticated,
    Denied(Denial),
}

impl Refusal {
    pub fn reply(&self) -> Error {
        match self {
            Self::Unauthenticated => Error::fixed("NOAUTH Authentication required."),
            Self::Denied(denial) => {
                Error::from_bytes([b"NOPERM ", &*refusal_text(denial)].concat())
            }
        }
    }
}

/// Checks a request of the caller, and records a denial.
#[inline]
pub fn admit(engine: &mut Engine, listed: &Listed, request: Request<'_>) -> Result {
    permit(engine, listed, request, Refusal::reply)
}

/// Like [`admit`], with a choice of words.
#[inline]
pub fn permit(
    engine: &mut Engine,
    listed: &Listed,
    request: Request<'_>,
    reply: fn(&Refusal) -> Error,
) -> Result {
    if engine.caller().login.is_unrestricted {
        return Ok(());
    }
    permit_restricted(engine, listed, request, reply)
}

#[inline(never)]
fn permit_restricted(
    engine: &mut Engine,
    listed: &Listed,
    request: Request<'_>,
    reply: fn(&Refusal) -> Error,
) -> Result {
    judge_login(&engine.caller().login, listed, request).map_err(|refusal| {
        let error = reply(&refusal);
        if let Refusal::Denied(denial) = refusal {
            record(engine, engine.caller_id(), denial);
        }
        error
    })
}

pub fn judge_login(
    login: &Login,
    listed: &Listed,
    request: Request<'_>,
) -> std::result::Result<(), Refusal> {
    if login.must_authenticate && !listed.command.has(NoAuth) {
        return Err(Refusal::Unauthenticated);
    }
    judge(&login.user, listed, request).map_err(Refusal::Denied)
}

pub fn judge(
    user: &User,
    listed: &Listed,
    request: Request<'_>,
) -> std::result::Result<(), Denial> {
    // The selector that got furthest says best what is missing.
    let mut furthest = (Reason::Command, 0);
    for selector in user.selectors() {
        let Some(obstacle) = first_obstacle(selector, listed, request) else { return Ok(()) };
        furthest = furthest.max(obstacle);
    }
    let (reason, index) = furthest;
    let object = if index == 0 { listed.command.name.as_bytes() } else { &request[index] };
    Err(Denial { reason, object: object.into(), username: user.name.clone() })
}

/// Whether the caller may run a command that reads keys which its words do not name.
pub fn may_read_any_key(engine: &mut Engine, arguments: Arguments<'_>) -> bool {
    let (login, listed) = (&engine.caller().login, find(arguments.name.as_bytes()));
    let is_enough = |selector: &Selector| {
        selector.allows_every_key(KeyAccess::READ)
            && listed.is_some_and(|row| first_obstacle(selector, row, arguments.request).is_none())
    };
    login.is_unrestricted || login.user.selectors().any(is_enough)
}

/// Whether a request that names no command is a line of an HTTP request.
pub fn is_http(request: Request<'_>) -> bool {
    request[0].is("POST") || request[0].is("Host:")
}

/// What a selector does not allow, and the index of the word that asks for it.
fn first_obstacle(
    selector: &Selector,
    listed: &Listed,
    request: Request<'_>,
) -> Option<(Reason, usize)> {
    let command = listed.command;
    if !command.has(NoAuth) && !selector.allows_command(listed.index, request.get(1)) {
        return Some((Reason::Command, 0));
    }
    let mut runs = command.keys.iter().filter(|keys| keys.usage != KeyUse::CHANNEL);
    if let Some(index) = runs.find_map(|keys| forbidden_key(selector, keys, request)) {
        return Some((Reason::Key, index));
    }
    let (topic, mut channels) = match command.name {
        "publish" | "spublish" => (Topic::Channel, 1..2),
        "subscribe" | "ssubscribe" => (Topic::Channel, 1..request.len()),
        "psubscribe" => (Topic::Pattern, 1..request.len()),
        _ => return None,
    };
    let forbidden = channels.find(|&index| !selector.allows_channel(topic, &request[index]));
    forbidden.map(|index| (Reason::Channel, index))
}

/// A run of keys that is malformed has none: the command itself refuses the request.
fn forbidden_key(selector: &Selector, keys: &Keys, request: Request<'_>) -> Option<usize> {
    let wanted = access_for(keys.narrowed.map_or(keys.usage, |narrow| narrow(request)));
    if selector.allows_every_key(wanted) {
        return None;
    }
    let is_forbidden =
        |&index: &usize| request.get(index).is_some_and(|key| !selector.allows_key(key, wanted));
    let search = |start| Keys { start, ..*keys }.indexes(request)?.into_iter().find(is_forbidden);
    let Start::After { keyword, from } = keys.start else { return search(keys.start) };
    // The keyword may be repeated, or be some option's value too. Whichever the command takes, the
    // keys after it have been checked.
    let mut places = (from..request.len()).filter(|&index| request[index].is(keyword));
    places.find_map(|index| search(Start::At(index + 1)))
}

fn access_for(usage: KeyUse) -> KeyAccess {
    let access = |flag: &&str| match *flag {
        "access" => KeyAccess::READ,
        "insert" | "update" | "delete" => KeyAccess::WRITE,
        _ => KeyAccess::empty(),
    };
    usage.0.iter().map(access).collect()
}

/// Adds a denial to `ACL LOG` and to the counters of `INFO`.
pub fn record(engine: &mut Engine, client: ClientId, denial: Denial) {
    let is_in_transaction =
        engine.context != Context::Alone || engine.clients[client].transaction.is_some();
    let context = match (engine.is_in_script, is_in_transaction) {
        (true, _) => "lua",
        (false, true) => "multi",
        (false, false) => "toplevel",
    };
    engine.stats.denials[denial.reason as usize] += 1;
    let (client, max_len) = (describe_client(engine, client), engine.settings().acllog_max_len);
    engine.access.denials.add(denial, context, client, engine.keyspace.now_ms());
    engine.access.denials.entries.truncate(max_len);
}

/// What the client itself is told, which names no key or channel.
pub fn refusal_text(denial: &Denial) -> Vec<u8> {
    match denial.reason {
        Reason::Key => b"No permissions to access a key".into(),
        Reason::Channel => b"No permissions to access a channel".into(),
        Reason::Auth | Reason::Command => explanation(denial),
    }
}

pub(super) fn explanation(Denial { reason, object, username }: &Denial) -> Vec<u8> {
    let (verb, noun) = match reason {
        Reason::Key => ("access", "key"),
        Reason::Channel => ("access", "channel"),
        Reason::Auth | Reason::Command => ("run", "command"),
    };
    let (middle, end) = (format!(" has no permissions to {verb} the '"), format!("' {noun}"));
    [b"User ", &username[..], middle.as_bytes(), object, end.as_bytes()].concat()
}
