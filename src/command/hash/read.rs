//! Reading fields.

use std::iter;

use perdura_storage_format::listpack::Element;

use crate::command::picks::Picks;
use crate::command::prelude::*;
use crate::command::scan::{Scan, Step};
use crate::protocol::{MIN_SHARED_BYTES, Reply};
use crate::value::hash::Field;
use crate::value::{Hash, HashRef, Sample};

/// `HGET key field`
pub fn hget(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name] = arguments.words()?;
    write_named(call.reply, call.keyspace.get::<Hash>(key)?, name);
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
    list(call, arguments, Reply::map, |reply, hash, field| write_field(reply, hash, field, true))
}

/// `HKEYS key`
pub fn hkeys(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    list(call, arguments, Reply::array, |reply, _, field| reply.element(field.name))
}

/// `HVALS key`
pub fn hvals(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    list(call, arguments, Reply::array, write_value)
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
    picks.reply(hash, reply, random, |reply, field| write_field(reply, hash, field, picks.paired))
}

/// `HSCAN key cursor [MATCH pattern] [COUNT count] [NOVALUES]`
pub fn hscan(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Scan::collection::<Hash>(call, arguments, |hash, scan, reply| {
        let mut items = 0;
        let next = hash.scan(scan.cursor, scan.count, |field| {
            if scan.matches(&field.name.text()) {
                write_field(reply, Some(hash), field, !scan.no_values);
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
    names.for_each(|name| write_named(reply, hash, name));
}

#[inline]
fn value_of<'a>(hash: Option<HashRef<'a>>, name: &[u8]) -> Option<Element<'a>> {
    Some(hash?.get(name)?.value)
}

fn list(
    call: &mut Call<'_>,
    mut arguments: Arguments<'_>,
    header: fn(&mut Reply, usize),
    write: impl Fn(&mut Reply, Option<HashRef<'_>>, Field<'_>),
) -> Result {
    let hash = call.keyspace.get::<Hash>(arguments.word()?)?;
    header(call.reply, hash.map_or(0, HashRef::len));
    hash.into_iter().flat_map(HashRef::iter).for_each(|field| write(call.reply, hash, field));
    Ok(())
}

#[inline]
fn write_named(reply: &mut Reply, hash: Option<HashRef<'_>>, name: &[u8]) {
    match hash.and_then(|hash| hash.get(name)) {
        Some(field) => write_value(reply, hash, field),
        None => reply.null(),
    }
}

#[inline]
fn write_field(reply: &mut Reply, hash: Option<HashRef<'_>>, field: Field<'_>, with_value: bool) {
    reply.element(field.name);
    if with_value {
        write_value(reply, hash, field);
    }
}

/// A big value is shared, for which a second lookup is a small price.
#[inline]
fn write_value(reply: &mut Reply, hash: Option<HashRef<'_>>, field: Field<'_>) {
    let is_big = matches!(field.value, Element::Bytes(bytes) if bytes.len() >= MIN_SHARED_BYTES);
    match hash.filter(|_| is_big).and_then(|hash| hash.share(&field.name.text())) {
        Some(value) => reply.bulk_in_pieces(value.len(), iter::once(value)),
        None => reply.element(field.value),
    }
}
