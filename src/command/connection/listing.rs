//! Finding clients, to describe them or to disconnect them.

use crate::command::client_info;
use crate::command::prelude::*;
use crate::engine::{Client, ClientId, Modes};

/// A test that a client must pass.
enum Filter<'a> {
    Number(u64),
    Except(ClientId),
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
            Self::Except(spared) => client.id != spared,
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
    if let Some(&Filter::Number(number)) = filters.iter().find(|it| matches!(it, Filter::Number(_)))
    {
        return Vec::from_iter(engine.clients.numbered(number).filter(is_match).map(|c| c.id));
    }
    let mut clients: Vec<_> = engine.clients.iter().filter(is_match).map(|c| c.id).collect();
    clients.sort_unstable();
    clients
}

pub fn info(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let line = describe(call, call.client_id);
    call.reply.text(line);
    Ok(())
}

pub fn list(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let clients = if arguments.len() == 2 && arguments.accept("TYPE") {
        matching(call.engine, &[Filter::of_type(arguments.word()?)?])
    } else if arguments.len() >= 2 && arguments.accept("ID") {
        let numbers: Result<Vec<_>> = arguments.map(Word::integer).collect();
        let numbers = numbers.map_err(|_| Error::new("Invalid client ID"))?;
        numbers
            .into_iter()
            .filter_map(|number| Some(call.engine.clients.numbered(number)?.id))
            .collect()
    } else {
        arguments.finish()?;
        matching(call.engine, &[])
    };
    // Before the reply grows, since the line gives its size.
    let (own_line, engine) = (describe(call, call.client_id), &*call.engine);
    call.reply.text_in_parts(clients.into_iter().map(|id| match &engine.clients[id] {
        _ if id == call.client_id => own_line.clone(),
        client => client_info::describe(client, &client.output, engine.keyspace.now_ms()),
    }));
    Ok(())
}

pub fn kill(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let is_old_form = arguments.len() == 1;
    let filters = if is_old_form {
        vec![Filter::Address(arguments.word()?)]
    } else {
        kill_filters(call.engine, call.client_id, arguments)?
    };
    let clients = matching(call.engine, &filters);
    match clients.len() {
        0 if is_old_form => return Err(Error::new("No such client")),
        _ if is_old_form => call.reply.ok(),
        count => call.reply.count(count),
    }
    clients.into_iter().for_each(|client| call.engine.dismiss(client));
    Ok(())
}

fn kill_filters<'a>(
    engine: &Engine,
    caller: ClientId,
    mut arguments: Arguments<'a>,
) -> Result<Vec<Filter<'a>>> {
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
    filters.extend(spares_caller.then_some(Filter::Except(caller)));
    Ok(filters)
}

fn describe(call: &ServerCall<'_>, id: ClientId) -> String {
    let client = &call.engine.clients[id];
    let output = if id == call.client_id { &*call.reply } else { &client.output };
    client_info::describe(client, output, call.engine.keyspace.now_ms())
}
