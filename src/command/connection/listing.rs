//! Describing clients, and disconnecting them.

use super::filter::{BAD_NUMBER, Filters};
use crate::command::client_info;
use crate::command::prelude::*;
use crate::engine::ClientId;

pub fn info(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let line = describe(call, call.client_id);
    call.reply.text(line);
    Ok(())
}

pub fn list(call: &mut ServerCall<'_>, arguments: Arguments<'_>) -> Result {
    let clients = listed(call, arguments)?;
    // Before the reply grows, since the line gives its size.
    let (own_line, engine) = (describe(call, call.client_id), &*call.engine);
    call.reply.text_in_parts(clients.into_iter().map(|id| match &engine.clients[id] {
        _ if id == call.client_id => own_line.clone(),
        client => client_info::describe(client, &client.output, engine.keyspace.now_ms()),
    }));
    Ok(())
}

/// A plain list of IDs is answered as Redis does: in the order given, and with its own error.
fn listed(call: &ServerCall<'_>, arguments: Arguments<'_>) -> Result<Vec<ClientId>> {
    let mut rest = arguments;
    let starts_with_id = rest.len() >= 2 && rest.accept("ID");
    if starts_with_id && let Ok(numbers) = rest.map(Word::integer).collect::<Result<Vec<_>>>() {
        let clients = numbers.into_iter().filter_map(|number| call.engine.clients.numbered(number));
        return Ok(clients.map(|client| client.id).collect());
    }
    match Filters::parse(call.engine, arguments, false) {
        Err(error) if starts_with_id && [Error::SYNTAX, BAD_NUMBER].contains(&error) => {
            Err(Error::new("Invalid client ID"))
        }
        filters => Ok(filters?.select(call.engine, call.client_id)),
    }
}

pub fn kill(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let is_old_form = arguments.len() == 1;
    let filters = match is_old_form {
        true => Filters::address(arguments.word()?),
        false => Filters::parse(call.engine, arguments, true)?,
    };
    let clients = filters.select(call.engine, call.client_id);
    match clients.len() {
        0 if is_old_form => return Err(Error::new("No such client")),
        _ if is_old_form => call.reply.ok(),
        count => call.reply.count(count),
    }
    clients.into_iter().for_each(|client| call.engine.dismiss(client));
    Ok(())
}

fn describe(call: &ServerCall<'_>, id: ClientId) -> String {
    let client = &call.engine.clients[id];
    let output = if id == call.client_id { &*call.reply } else { &client.output };
    client_info::describe(client, output, call.engine.keyspace.now_ms())
}
