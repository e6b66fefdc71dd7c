//! `XINFO`.

use super::common::{no_group, sample};
use super::producers::default_limits;
use super::range::{write_each, write_entries, write_entry};
use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::Stream;
use crate::value::stream::{Consumer, Entries, Group, Id, ProducerLimits, Producers};

const KEY: &[Keys] = &[Keys::at(2, KeyUse::READ)];
/// How many of each kind of entry `FULL` lists, unless it is told.
const DEFAULT_COUNT: usize = 10;

pub const SUBCOMMANDS: &[Command] = &[
    Command::new("xinfo|stream", -3, stream, &[ReadOnly])
        .keys(KEY)
        .syntax("key [FULL [COUNT count]]")
        .about("Describes a stream, briefly or in full.", sample!("XINFO STREAM new FULL")),
    Command::new("xinfo|groups", 3, groups, &[ReadOnly])
        .keys(KEY)
        .syntax("key")
        .about("Describes a stream's consumer groups.", sample!("XINFO GROUPS new")),
    Command::new("xinfo|consumers", 4, consumers, &[ReadOnly])
        .keys(KEY)
        .syntax("key group")
        .about("Describes a group's consumers.", sample!("XINFO CONSUMERS new g")),
    Command::help("xinfo|help"),
];

/// Writes the name of a map's next value.
fn field<'r>(reply: &'r mut Reply, name: &str) -> &'r mut Reply {
    reply.bulk(name);
    reply
}

fn integer_or_null(reply: &mut Reply, value: Option<i64>) {
    match value {
        Some(value) => reply.integer(value),
        None => reply.null(),
    }
}

fn stream(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (defaults, now_ms) = (default_limits(call), call.keyspace.now_ms());
    let stream = call.keyspace.get::<Stream>(arguments.word()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let (is_full, mut count) = (arguments.accept("FULL"), DEFAULT_COUNT);
    if is_full && arguments.len() == 2 && arguments.accept("COUNT") {
        count = match arguments.word()?.integer()? {
            0 => usize::MAX,
            count => count.try_into().unwrap_or(DEFAULT_COUNT),
        };
    }
    arguments.finish().map_err(|_| arguments.bad_subcommand())?;

    let (reply, entries) = (&mut *call.reply, stream.entries());
    reply.map(if is_full { 15 } else { 16 });
    field(reply, "length").count(entries.len());
    // There is no radix tree. These are the figures of one with a leaf for each node.
    field(reply, "radix-tree-keys").count(entries.node_count());
    field(reply, "radix-tree-nodes").count(entries.node_count() + 1);
    field(reply, "last-generated-id").bulk(entries.last_id.text());
    field(reply, "max-deleted-entry-id").bulk(entries.max_deleted_id.text());
    field(reply, "entries-added").unsigned(entries.added);
    field(reply, "recorded-first-entry-id").bulk(entries.first_id().text());
    write_producers(reply, stream.producers(), defaults, now_ms);
    if is_full {
        write_entries(field(reply, "entries"), entries.up_from(Id::ZERO).take(count));
        field(reply, "groups").array(stream.group_count());
        stream.groups().for_each(|group| write_full_group(reply, group, entries, count));
        return Ok(());
    }
    field(reply, "groups").count(stream.group_count());
    let first = entries.get(entries.first_id());
    for (name, entry) in [("first-entry", first), ("last-entry", entries.last())] {
        match entry {
            Some(entry) => write_entry(field(reply, name), &entry, 0),
            None => field(reply, name).null(),
        }
    }
    Ok(())
}

/// Writes six fields.
fn write_producers(
    reply: &mut Reply,
    producers: Option<&Producers>,
    defaults: ProducerLimits,
    now_ms: u64,
) {
    let limits = producers.map_or(defaults, |it| it.limits);
    let remembered: Vec<_> = producers.iter().flat_map(|it| it.remembered(now_ms)).collect();
    field(reply, "idmp-duration").unsigned(limits.duration_s);
    field(reply, "idmp-maxsize").unsigned(limits.max_messages);
    field(reply, "pids-tracked").count(remembered.len());
    field(reply, "iids-tracked").count(remembered.iter().sum());
    field(reply, "iids-added").unsigned(producers.map_or(0, |it| it.added));
    field(reply, "iids-duplicates").unsigned(producers.map_or(0, |it| it.duplicates));
}

/// Writes three fields.
fn write_progress(reply: &mut Reply, group: &Group, entries: &Entries) {
    let progress = group.progress;
    field(reply, "last-delivered-id").bulk(progress.last_id.text());
    integer_or_null(field(reply, "entries-read"), progress.entries_read.map(u64::cast_signed));
    integer_or_null(field(reply, "lag"), progress.lag(entries));
}

fn write_full_group(reply: &mut Reply, group: &Group, entries: &Entries, count: usize) {
    let released = group.released_count();
    reply.map(7 + usize::from(released > 0));
    field(reply, "name").bulk(&*group.name);
    write_progress(reply, group, entries);
    field(reply, "pel-count").count(group.pending_count());
    // Redis 8.6 has no such field, and some clients refuse one that they do not know.
    if released > 0 {
        field(reply, "nacked-count").count(released);
    }
    let pending = group.pending_from(Id::ZERO).take(count);
    write_each(field(reply, "pending"), pending, |reply, pending| {
        reply.array(4);
        reply.bulk(pending.id.text());
        reply.bulk(pending.shown_owner());
        reply.unsigned(pending.shown_delivered_ms());
        reply.unsigned(pending.deliveries);
    });
    field(reply, "consumers").array(group.consumer_count());
    group.consumers().for_each(|consumer| write_full_consumer(reply, consumer, group, count));
}

fn write_full_consumer(reply: &mut Reply, consumer: &Consumer, group: &Group, count: usize) {
    reply.map(5);
    field(reply, "name").bulk(&*consumer.name);
    field(reply, "seen-time").unsigned(consumer.seen_ms);
    field(reply, "active-time").integer(consumer.active_ms.map_or(-1, u64::cast_signed));
    field(reply, "pel-count").count(consumer.pending_count());
    let owned = group.owned_from(&consumer.name, Id::ZERO).take(count);
    write_each(field(reply, "pending"), owned, |reply, pending| {
        reply.array(3);
        reply.bulk(pending.id.text());
        reply.unsigned(pending.delivered_ms);
        reply.unsigned(pending.deliveries);
    });
}

fn groups(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let stream = call.keyspace.get::<Stream>(arguments.word()?)?.ok_or(Error::NO_SUCH_KEY)?;
    write_each(call.reply, stream.groups(), |reply, group| {
        reply.map(6);
        field(reply, "name").bulk(&*group.name);
        field(reply, "consumers").count(group.consumer_count());
        field(reply, "pending").count(group.pending_count());
        write_progress(reply, group, stream.entries());
    });
    Ok(())
}

fn consumers(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let ([key, name], now_ms) = (arguments.words()?, call.keyspace.now_ms());
    let stream = call.keyspace.get::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let group = stream.group(name).ok_or_else(|| no_group(key, name))?;
    let since = |time_ms| now_ms.saturating_sub(time_ms).cast_signed();
    write_each(call.reply, group.consumers(), |reply, consumer| {
        reply.map(4);
        field(reply, "name").bulk(&*consumer.name);
        field(reply, "pending").count(consumer.pending_count());
        field(reply, "idle").integer(since(consumer.seen_ms));
        field(reply, "inactive").integer(consumer.active_ms.map_or(-1, since));
    });
    Ok(())
}
