//! `XLEN`, `XRANGE` and `XREVRANGE`, and how entries are sent.

use super::common::at_least_zero;
use super::id;
use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::Stream;
use crate::value::list::End;
use crate::value::stream::Entry;

/// Writes an entry's ID and fields, as the first of `2 + extra_items` items of an array.
pub fn write_entry(reply: &mut Reply, entry: &Entry<'_>, extra_items: usize) {
    reply.array(2 + extra_items);
    reply.bulk(entry.id.text());
    reply.array(2 * entry.field_count);
    entry.elements().for_each(|element| reply.element(element));
}

pub fn write_entries<'a>(reply: &mut Reply, entries: impl Iterator<Item = Entry<'a>>) {
    write_each(reply, entries, |reply, entry| write_entry(reply, &entry, 0));
}

/// Writes an array with one item for each of `items`.
pub fn write_each<T>(
    reply: &mut Reply,
    items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut Reply, T),
) {
    reply.counted(Reply::array, |reply| items.map(|item| write(reply, item)).count());
}

pub fn xlen(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let stream = call.keyspace.get::<Stream>(arguments.word()?)?;
    call.reply.count(stream.map_or(0, Stream::len));
    Ok(())
}

pub fn xrange(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, start, end] = arguments.words()?;
    range(call, key, [start, end], End::Front, arguments)
}

pub fn xrevrange(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, end, start] = arguments.words()?;
    range(call, key, [start, end], End::Back, arguments)
}

fn range(
    call: &mut Call<'_>,
    key: &[u8],
    [start, end]: [&[u8]; 2],
    from: End,
    mut options: Arguments<'_>,
) -> Result {
    let (start, end, mut count) = (id::range_start(start)?, id::range_end(end)?, usize::MAX);
    while options.accept("COUNT") {
        count = at_least_zero(options.word()?)? as usize;
    }
    options.finish()?;
    let reply = &mut *call.reply;
    match call.keyspace.get::<Stream>(key)?.map(Stream::entries) {
        None => reply.array(0),
        Some(_) if count == 0 => reply.null_array(),
        Some(entries) if from == End::Back => {
            write_entries(
                reply,
                entries.down_from(end).take_while(|it| it.id >= start).take(count),
            );
        }
        Some(entries) => {
            write_entries(reply, entries.up_from(start).take_while(|it| it.id <= end).take(count));
        }
    }
    Ok(())
}
