//! Finding clients, to describe them or to disconnect them.

use super::tracking::redirect_number;
use crate::command::prelude::*;
use crate::engine::{Client, ClientId, Interest, Modes, Topic};

/// A test that a client must pass.
enum Filter<'a> {
    Number(u64),
    Address(&'a [u8]),
    LocalAddress(&'a [u8]),
    User(&'a [u8]),
    Subscribed(bool),
    /// A master or a replica, of which there are none.
    Replication,
    ConnectedBy(u64),
}

impl Filter<'_> {
    fn of_type(name: &[u8]) -> Result<Self> {
        match &*name.keyword() {
            "NORMAL" => Ok(Self::Subscribed(false)),
            "PUBSUB" => Ok(Self::Subscribed(true)),
            "MASTER" | "REPLICA" | "SLAVE" => Ok(Self::Replication),
            _ => Err(Error::quoting("Unknown client type '", name, "'")),
        }
    }

    fn accepts(&self, client: &Client) -> bool {
        match *self {
            Self::Number(number) => client.id.number == number,
            Self::Address(address) => client.peer.address.as_bytes() == address,
            Self::LocalAddress(address) => client.peer.local_address.as_bytes() == address,
            Self::User(name) => client.login.user.name == name,
            Self::Subscribed(wanted) => client.modes.contains(Modes::SUBSCRIBED) == wanted,
            Self::Replication => false,
            Self::ConnectedBy(time_ms) => client.connected_ms <= time_ms,
        }
    }
}

/// In the order in which they connected.
fn matching(engine: &Engine, filters: &[Filter<'_>]) -> Vec<ClientId> {
    let is_match = |client: &&Client| filters.iter().all(|filter| filter.accepts(client));
    let mut clients: Vec<_> = engine.clients.iter().filter(is_match).map(|c| c.id).collect();
    clients.sort_unstable();
    clients
}

pub fn info(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.reply.text(describe(engine, engine.caller_id()));
    Ok(())
}

pub fn list(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let clients = if arguments.len() == 2 && arguments.accept("TYPE") {
        matching(engine, &[Filter::of_type(arguments.word()?)?])
    } else if arguments.len() >= 2 && arguments.accept("ID") {
        let numbers: Result<Vec<_>> = arguments.map(Word::integer).collect();
        let numbers = numbers.map_err(|_| Error::new("Invalid client ID"))?;
        numbers.into_iter().filter_map(|number| Some(engine.clients.numbered(number)?.id)).collect()
    } else {
        arguments.finish()?;
        matching(engine, &[])
    };
    let lines: String = clients.into_iter().map(|client| describe(engine, client)).collect();
    engine.reply.text(lines);
    Ok(())
}

pub fn kill(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let is_old_form = arguments.len() == 1;
    let (filters, spares_caller) = if is_old_form {
        (vec![Filter::Address(arguments.word()?)], false)
    } else {
        kill_filters(engine, arguments)?
    };
    let (mut clients, caller) = (matching(engine, &filters), engine.caller_id());
    clients.retain(|&client| !(spares_caller && client == caller));
    match clients.len() {
        0 if is_old_form => return Err(Error::new("No such client")),
        _ if is_old_form => engine.reply.ok(),
        count => engine.reply.count(count),
    }
    clients.into_iter().for_each(|client| engine.dismiss(client));
    Ok(())
}

/// Also returns whether the caller is spared.
fn kill_filters<'a>(
    engine: &Engine,
    mut arguments: Arguments<'a>,
) -> Result<(Vec<Filter<'a>>, bool)> {
    let (mut filters, mut spares_caller) = (Vec::new(), true);
    while !arguments.is_empty() {
        let [name, value] = arguments.words()?;
        match &*name.keyword() {
            "ID" => {
                let number =
                    value.count_from(1, Error::new("client-id should be greater than 0"))?;
                filters.push(Filter::Number(number as u64));
            }
            "MAXAGE" => {
                let not_integer = |_| Error::new("maxage is not an integer or out of range");
                value.integer().map_err(not_integer)?;
                let seconds = value.count_from(1, Error::new("maxage should be greater than 0"))?;
                let age_ms = (seconds as u64).saturating_mul(1000);
                filters.push(Filter::ConnectedBy(engine.keyspace.now_ms().saturating_sub(age_ms)));
            }
            "TYPE" => filters.push(Filter::of_type(value)?),
            "ADDR" => filters.push(Filter::Address(value)),
            "LADDR" => filters.push(Filter::LocalAddress(value)),
            "USER" if engine.access.users().get(value).is_some() => {
                filters.push(Filter::User(value))
            }
            "USER" => return Err(Error::quoting("No such user '", value, "'")),
            "SKIPME" if value.is("YES") || value.is("NO") => spares_caller = value.is("YES"),
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok((filters, spares_caller))
}

pub fn describe(engine: &Engine, id: ClientId) -> String {
    let (client, now_ms) = (&engine.clients[id], engine.keyspace.now_ms());
    let (database, output) = match id == engine.caller_id() {
        true => (engine.keyspace.selected(), &engine.reply),
        false => (client.database, &client.output),
    };
    let (traffic, transaction) = (&client.traffic, client.transaction.as_ref());
    let subscribed = |topic| client.subscriptions.of(topic).len();
    let queued_bytes = transaction.map_or(0, |transaction| transaction.size);
    let fields: &[(&str, &dyn std::fmt::Display)] = &[
        ("id", &id.number),
        ("addr", &client.peer.address),
        ("laddr", &client.peer.local_address),
        ("fd", &client.link.descriptor()),
        ("name", &String::from_utf8_lossy(client.name.as_deref().unwrap_or_default())),
        ("age", &(now_ms.saturating_sub(client.connected_ms) / 1000)),
        ("idle", &(now_ms.saturating_sub(client.last_active_ms) / 1000)),
        ("flags", &flags(client)),
        ("db", &database),
        ("sub", &subscribed(Topic::Channel)),
        ("psub", &subscribed(Topic::Pattern)),
        ("ssub", &subscribed(Topic::Shard)),
        ("multi", &transaction.map_or(-1, |transaction| transaction.requests.len() as i64)),
        ("watch", &client.watches.len()),
        ("qbuf", &traffic.unread_bytes),
        // Parsers expect these two, though arguments are never copied out of the input.
        ("qbuf-free", &0),
        ("argv-mem", &0),
        ("multi-mem", &queued_bytes),
        ("rbs", &output.bytes.capacity()),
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
    Vec::from_iter(fields.iter().map(|(name, value)| format!("{name}={value}"))).join(" ") + "\n"
}

fn flags(client: &Client) -> String {
    let tracking = client.tracking.as_ref();
    let letters = [
        ('O', client.modes.contains(Modes::MONITOR)),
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
