//! The line that describes a client, in `CLIENT LIST` and in `ACL LOG`.

use std::fmt::{Display, Write};

use crate::engine::{Client, Interest, Modes, Topic, Tracking};
use crate::protocol::Reply;

const USUAL_LINE_BYTES: usize = 384;

/// `output` is the client's reply buffer, which is lent out while it is being served.
pub fn describe(client: &Client, output: &Reply, now_ms: u64) -> String {
    let (traffic, transaction) = (&client.traffic, client.transaction.as_ref());
    let subscribed = |topic| client.subscriptions.of(topic).len();
    let queued_bytes = transaction.map_or(0, |transaction| transaction.size);
    let fields: &[(&str, &dyn Display)] = &[
        ("id", &client.id.number),
        ("addr", &client.peer.address),
        ("laddr", &client.peer.local_address),
        ("fd", &client.link.descriptor()),
        ("name", &String::from_utf8_lossy(client.name.as_deref().unwrap_or_default())),
        ("age", &(now_ms.saturating_sub(client.connected_ms) / 1000)),
        ("idle", &(now_ms.saturating_sub(client.last_active_ms) / 1000)),
        ("flags", &flags(client)),
        ("db", &client.database),
        ("sub", &subscribed(Topic::Channel)),
        ("psub", &subscribed(Topic::Pattern)),
        ("ssub", &subscribed(Topic::Shard)),
        ("multi", &transaction.map_or(-1, |transaction| transaction.requests.len() as i64)),
        ("watch", &client.watches.len()),
        ("qbuf", &traffic.unread_bytes),
        // Parsers expect these two, though `qbuf` counts all of the input.
        ("qbuf-free", &0),
        ("argv-mem", &0),
        ("multi-mem", &queued_bytes),
        ("rbs", &output.bytes.memory_bytes()),
        ("rbp", &output.bytes.len()),
        ("obl", &output.bytes.len()),
        ("oll", &u8::from(traffic.unsent_bytes() > 0)),
        ("omem", &client.backlog_bytes()),
        ("tot-mem", &(size_of::<Client>() + client.buffered_bytes())),
        ("events", &if traffic.unsent_bytes() > 0 { "rw" } else { "r" }),
        ("cmd", &client.last_command),
        ("user", &String::from_utf8_lossy(&client.login.user.name)),
        ("redir", &redirect_number(client)),
        ("resp", &if output.is_resp3() { 3 } else { 2 }),
        ("lib-name", &String::from_utf8_lossy(&client.library_name)),
        ("lib-ver", &String::from_utf8_lossy(&client.library_version)),
        // Connections move between threads.
        ("io-thread", &0),
        ("tot-net-in", &traffic.received_bytes),
        ("tot-net-out", &traffic.sent_bytes),
        ("tot-cmds", &traffic.commands),
    ];
    let mut line = String::with_capacity(USUAL_LINE_BYTES);
    for (name, value) in fields {
        line.extend([if line.is_empty() { "" } else { " " }, name, "="]);
        write!(line, "{value}").expect("a string takes any text");
    }
    line + "\n"
}

/// Its letters, as `CLIENT LIST` shows them.
pub fn flags(client: &Client) -> String {
    let tracking = client.tracking.as_ref();
    let letters = [
        ('O', client.modes.contains(Modes::MONITOR)),
        ('S', client.modes.contains(Modes::REPLICA)),
        ('M', client.modes.contains(Modes::PRIMARY)),
        ('P', client.modes.contains(Modes::SUBSCRIBED)),
        ('x', client.transaction.is_some()),
        ('b', client.is_blocked()),
        ('t', tracking.is_some()),
        ('R', tracking.is_some_and(|tracking| tracking.is_redirect_broken)),
        ('B', tracking.is_some_and(|tracking| tracking.interest == Interest::Broadcast)),
        ('c', client.is_closing),
        ('U', client.peer.address.contains('/')),
        ('e', client.modes.contains(Modes::NO_EVICT)),
        ('T', client.modes.contains(Modes::NO_TOUCH)),
    ];
    let flags: String = letters.iter().filter(|(_, is_set)| *is_set).map(|pair| pair.0).collect();
    if flags.is_empty() { "N".into() } else { flags }
}

/// -1 without tracking, and 0 without redirection.
pub fn redirect_number(client: &Client) -> i64 {
    let number = |tracking: &Tracking| tracking.redirect.map_or(0, |id| id.number as i64);
    client.tracking.as_ref().map_or(-1, number)
}
