//! Commands on the members of one set, and `SMOVE`.

use perdura_storage_format::listpack::Element;

use crate::command::picks::Picks;
use crate::command::prelude::*;
use crate::command::scan::{Scan, Step};
use crate::keyspace::Event;
use crate::protocol::Reply;
use crate::value::{Kind, Sample, Set, SetRef};

/// `SADD key member [member ...]`
pub fn sadd(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let added = call.keyspace.edit_or_create::<Set, _>(key, "sadd", |set| {
        set.prepare(Element::Bytes(arguments.peek().unwrap_or_default()), arguments.len());
        arguments.filter(|member| set.insert(Element::Bytes(member))).count()
    })?;
    call.reply.count(added);
    Ok(())
}

/// `SREM key member [member ...]`
pub fn srem(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let removed = call.keyspace.edit::<Set, _>(arguments.word()?, "srem", |set| {
        arguments.filter(|member| set.remove(Element::Bytes(member))).count()
    })?;
    call.reply.count(removed.unwrap_or(0));
    Ok(())
}

/// `SMOVE source destination member`
pub fn smove(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [source, destination, member] = arguments.words()?;
    let (keyspace, member) = (&mut *call.keyspace, Element::Bytes(member));
    let Some(set) = keyspace.get::<Set>(source)? else {
        call.reply.integer(0);
        return Ok(());
    };
    let is_member = set.contains(member);
    keyspace.get::<Set>(destination)?;
    if is_member && source != destination {
        keyspace.edit::<Set, _>(source, "srem", |set| set.remove(member))?;
        keyspace.edit_or_create::<Set, _>(destination, "sadd", |set| set.insert(member))?;
    }
    call.reply.integer(is_member);
    Ok(())
}

/// `SPOP key [count]`
pub fn spop(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, count) = (arguments.word()?, arguments.next());
    arguments.finish()?;
    let count = count.map(|count| count.count_from(0, Error::NOT_POSITIVE)).transpose()?;
    let Call { keyspace, reply, effects, .. } = call;
    if let Some(count) = count {
        match keyspace.get::<Set>(key)? {
            Some(set) if count >= set.len() => {
                write_set(reply, set);
                keyspace.notify(Event::of(Kind::Set, "spop"), key);
                keyspace.remove(key);
                effects.log("DEL").word(key);
                return Ok(());
            }
            Some(_) if count > 0 => reply.set(count),
            _ => {
                reply.set(0);
                return Ok(());
            }
        }
    }
    let popped = keyspace.edit::<Set, _>(key, "spop", |set| {
        effects.log("SREM").word(key);
        set.pop(count.unwrap_or(1), |member| {
            reply.element(member);
            effects.word(member.text());
        });
    })?;
    if popped.is_none() {
        reply.null();
    }
    Ok(())
}

/// `SCARD key`
pub fn scard(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let set = call.keyspace.get::<Set>(arguments.word()?)?;
    call.reply.count(set.map_or(0, SetRef::len));
    Ok(())
}

/// `SISMEMBER key member`
pub fn sismember(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, member] = arguments.words()?;
    call.reply.integer(has(call.keyspace.get::<Set>(key)?, member));
    Ok(())
}

/// `SMISMEMBER key member [member ...]`
pub fn smismember(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let set = call.keyspace.get::<Set>(arguments.word()?)?;
    call.reply.array(arguments.len());
    arguments.for_each(|member| call.reply.integer(has(set, member)));
    Ok(())
}

/// `SMEMBERS key`
pub fn smembers(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    match call.keyspace.get::<Set>(arguments.word()?)? {
        Some(set) => write_set(call.reply, set),
        None => call.reply.set(0),
    }
    Ok(())
}

/// `SRANDMEMBER key [count]`
pub fn srandmember(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let picks = Picks::parse(call, arguments, None)?;
    let Call { keyspace, reply, random, .. } = call;
    let set = keyspace.get::<Set>(key)?;
    match picks {
        Some(picks) => picks.reply(set, reply, random, Reply::element)?,
        None => reply.element_or_null(set.and_then(|set| set.pick(random))),
    }
    Ok(())
}

/// `SSCAN key cursor [MATCH pattern] [COUNT count]`
pub fn sscan(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Scan::collection::<Set>(call, arguments, |set, scan, reply| {
        let mut items = 0;
        let next = set.scan(scan.cursor, scan.count, |member| {
            if scan.matches(&member.text()) {
                reply.element(member);
                items += 1;
            }
        });
        Step { next_cursor: next, items }
    })
}

pub fn write_set(reply: &mut Reply, set: SetRef<'_>) {
    reply.set(set.len());
    set.iter().for_each(|member| reply.element(member));
}

#[inline]
fn has(set: Option<SetRef<'_>>, member: &[u8]) -> bool {
    set.is_some_and(|set| set.contains(Element::Bytes(member)))
}
