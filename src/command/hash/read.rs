//! Reading fields.

use perdura_storage_format::listpack::Element;

use crate::command::picks::Picks;
use crate::command::prelude::*;
use crate::command::scan::{Scan, Step};
use crate::protocol::Reply;
use crate::value::hash::Field;
use crate::value::{Hash, HashRef, Sample};

/// `HGET key field`
pub fn hget(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name] = arguments.words()?;
    call.reply.element_or_null(value_of(call.keyspace.get::<Hash>(key)?, name));
    Ok(())
}

/// `HMGET key field [field ...]`
pub fn hmget(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let hash = call.keyspace.get::<Hash>(arguments.word()?)?;
    write_values(call.reply, hash, arguments);
    Ok(())
}

/// `HEXISTS key field`
pub fn hexists(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name] = arguments.words()?;
    call.reply.integer(value_of(call.keyspace.get::<Hash>(key)?, name).is_some());
    Ok(())
}

/// `HSTRLEN key field`
pub fn hstrlen(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name] = arguments.words()?;
    call.reply.count(value_of(call.keyspace.get::<Hash>(key)?, name).map_or(0, Element::len));
    Ok(())
}

/// `HLEN key`
pub fn hlen(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let hash = call.keyspace.get::<Hash>(arguments.word()?)?;
    call.reply.count(hash.map_or(0, HashRef::len));
    Ok(())
}

/// `HGETALL key`
pub fn hgetall(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    list(call, arguments, Reply::map, |reply, field| write_field(reply, field, true))
}

/// `HKEYS key`
pub fn hkeys(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    list(call, arguments, Reply::array, |reply, field| reply.element(field.name))
}

/// `HVALS key`
pub fn hvals(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    list(call, arguments, Reply::array, |reply, field| reply.element(field.value))
}

/// `HRANDFIELD key [count [WITHVALUES]]`
pub fn hrandfield(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let picks = Picks::parse(call, arguments, Some("WITHVALUES"))?;
    let Call { keyspace, reply, random, .. } = call;
    let hash = keyspace.get::<Hash>(key)?;
    let Some(picks) = picks else {
        reply.element_or_null(hash.and_then(|hash| hash.pick(random)).map(|field| field.name));
        return Ok(());
    };
    picks.reply(hash, reply, random, |reply, field| write_field(reply, field, picks.paired))
}

/// `HSCAN key cursor [MATCH pattern] [COUNT count] [NOVALUES]`
pub fn hscan(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Scan::collection::<Hash>(call, arguments, |hash, scan, reply| {
        let mut items = 0;
        let next = hash.scan(scan.cursor, scan.count, |field| {
            if scan.matches(&field.name.text()) {
                write_field(reply, field, !scan.no_values);
                items += if scan.no_values { 1 } else { 2 };
            }
        });
        Step { next_cursor: next, items }
    })
}

pub fn write_values<'a>(
    reply: &mut Reply,
    hash: Option<HashRef<'_>>,
    names: impl ExactSizeIterator<Item = &'a [u8]>,
) {
    reply.array(names.len());
    names.for_each(|name| reply.element_or_null(value_of(hash, name)));
}

#[inline]
fn value_of<'a>(hash: Option<HashRef<'a>>, name: &[u8]) -> Option<Element<'a>> {
    Some(hash?.get(name)?.value)
}

fn list(
    call: &mut Call<'_>,
    mut arguments: Arguments<'_>,
    header: fn(&mut Reply, usize),
    write: impl Fn(&mut Reply, Field<'_>),
) -> Result {
    let hash = call.keyspace.get::<Hash>(arguments.word()?)?;
    header(call.reply, hash.map_or(0, HashRef::len));
    hash.into_iter().flat_map(HashRef::iter).for_each(|field| write(call.reply, field));
    Ok(())
}

#[inline]
fn write_field(reply: &mut Reply, field: Field<'_>, with_value: bool) {
    reply.element(field.name);
    if with_value {
        reply.element(field.value);
    }
}
