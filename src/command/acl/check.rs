//! Whether a user may make a request.

use crate::command::client_info;
use crate::command::prelude::*;
use crate::command::table::{ChannelWords, Listed, Start};
use crate::engine::{ClientId, Denial, KeyAccess, Origin, Reason, Selector, Topic, User};
use crate::protocol::Request;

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
pub fn may_read_any_key(call: &ServerCall<'_>, arguments: Arguments<'_>) -> bool {
    let login = &call.engine.clients[call.client_id].login;
    let listed = call.table.find(arguments.name.as_bytes());
    let is_enough = |selector: &Selector| {
        selector.allows_every_key(KeyAccess::READ)
            && listed.is_some_and(|row| first_obstacle(selector, row, arguments.request).is_none())
    };
    login.is_unrestricted || login.user.selectors().any(is_enough)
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
    let (topic, mut channels) = match command.channels? {
        ChannelWords::First => (Topic::Channel, 1..2),
        ChannelWords::All => (Topic::Channel, 1..request.len()),
        ChannelWords::Patterns => (Topic::Pattern, 1..request.len()),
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
pub fn record(engine: &mut Engine, client: ClientId, origin: Origin, denial: Denial) {
    let client = &engine.clients[client];
    let context = match origin {
        Origin::Script(_) => "lua",
        Origin::Transaction => "multi",
        _ if client.transaction.is_some() => "multi",
        _ => "toplevel",
    };
    let client = client_info::describe(client, &client.output, engine.keyspace.now_ms());
    let max_len = engine.settings().acllog_max_len;
    engine.stats.denials[denial.reason as usize] += 1;
    engine.access.denials.add(denial, context, client, engine.keyspace.now_ms());
    engine.access.denials.entries.truncate(max_len);
}

/// What the client itself is told, which names no key or channel.
pub fn refusal_text(denial: &Denial) -> Vec<u8> {
    match denial.reason {
        Reason::Key => b"No permissions to access a key".into(),
        Reason::Channel => b"No permissions to access a channel".into(),
        Reason::Auth | Reason::Certificate | Reason::Command => explanation(denial),
    }
}

pub(super) fn explanation(Denial { reason, object, username }: &Denial) -> Vec<u8> {
    let (verb, noun) = match reason {
        Reason::Key => ("access", "key"),
        Reason::Channel => ("access", "channel"),
        Reason::Auth | Reason::Certificate | Reason::Command => ("run", "command"),
    };
    let (middle, end) = (format!(" has no permissions to {verb} the '"), format!("' {noun}"));
    [b"User ", &username[..], middle.as_bytes(), object, end.as_bytes()].concat()
}
