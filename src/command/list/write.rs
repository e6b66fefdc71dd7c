//! Adding, overwriting and removing elements.

use super::ends::{directed_count, push_event};
use crate::command::prelude::*;
use crate::command::sequence::{element_index, index_range};
use crate::keyspace::Event;
use crate::value::list::End;
use crate::value::{Edit, Kind, List};

pub fn lpush(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    push(call, arguments, End::Front)
}

pub fn rpush(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    push(call, arguments, End::Back)
}

pub fn lpushx(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    push_if_exists(call, arguments, End::Front)
}

pub fn rpushx(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    push_if_exists(call, arguments, End::Back)
}

fn push(call: &mut Call<'_>, mut arguments: Arguments<'_>, end: End) -> Result {
    let key = arguments.word()?;
    let len = call.keyspace.edit_or_create(key, push_event(end), pushing(arguments, end))?;
    call.reply.count(len);
    Ok(())
}

fn push_if_exists(call: &mut Call<'_>, mut arguments: Arguments<'_>, end: End) -> Result {
    let key = arguments.word()?;
    let len = call.keyspace.edit(key, push_event(end), pushing(arguments, end))?;
    call.reply.count(len.unwrap_or(0));
    Ok(())
}

/// An edit that adds the elements, and returns the new length.
fn pushing(elements: Arguments<'_>, end: End) -> impl FnOnce(&mut Edit<'_, List>) -> usize {
    move |list| {
        list.push(end, elements);
        list.view().len()
    }
}

pub fn linsert(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    const NO_PIVOT: i64 = -1;
    let [key, side, pivot, element] = arguments.words()?;
    let offset = match &*side.keyword() {
        "BEFORE" => 0,
        "AFTER" => 1,
        _ => return Err(Error::SYNTAX),
    };
    let length = call.keyspace.edit::<List, _>(key, "linsert", |list| {
        let Some(index) = list.view().position(pivot) else { return NO_PIVOT };
        list.insert(index + offset, element);
        list.view().len() as i64
    })?;
    call.reply.integer(length.unwrap_or(0));
    Ok(())
}

pub fn lset(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, index, element] = arguments.words()?;
    let outcome = call.keyspace.edit::<List, Result>(key, "lset", |list| {
        let index = element_index(index.integer()?, list.view().len());
        list.replace(index.ok_or(Error::fixed("ERR index out of range"))?, element);
        Ok(())
    })?;
    outcome.unwrap_or(Err(Error::NO_SUCH_KEY))?;
    call.reply.ok();
    Ok(())
}

pub fn lrem(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, count, element] = arguments.words()?;
    let (from, count) = directed_count(count)?;
    let limit = if count == 0 { usize::MAX } else { count };
    let removed = call
        .keyspace
        .edit::<List, _>(key, "lrem", |list| list.remove_equal(element, from, limit))?;
    call.reply.count(removed.unwrap_or(0));
    Ok(())
}

pub fn ltrim(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, start, stop] = arguments.words()?;
    let (start, stop) = (start.integer()?, stop.integer()?);
    let kept_all = call.keyspace.edit::<List, _>(key, "ltrim", |list| {
        let len = list.view().len();
        let kept = index_range(start, stop, len);
        list.discard(End::Front, kept.start);
        list.discard(End::Back, len - kept.end);
        kept.len() == len
    })?;
    // Redis raises this event even when there was nothing to trim.
    if kept_all == Some(true) {
        call.keyspace.notify(Event::of(Kind::List, "ltrim"), key);
    }
    call.reply.ok();
    Ok(())
}
