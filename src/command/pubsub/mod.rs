//! Publishing and subscribing.

#[cfg(test)]
mod tests;

use super::prelude::*;
use super::table::{ChannelWords, Flag};
use crate::engine::Topic;
use crate::protocol::Blob;

const SUBSCRIPTION: &[Flag] = &[PubSub, NoScript, Loading, Stale, Subscription, ForSubscribers];
const PUBLICATION: &[Flag] = &[PubSub, Loading, Stale, Fast, Publishes, InStream];
const QUERY: &[Flag] = &[PubSub, Loading, Stale];
const SHARD_CHANNELS: &[Keys] = &[Keys::from(1, KeyUse::CHANNEL)];

pub const FAMILY: Family = Family::new("pubsub", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::server("subscribe", -2, |c, a| subscribe(c, a, Topic::Channel), SUBSCRIPTION)
        .channels(ChannelWords::All)
        .syntax("channel...")
        .about("Listens to channels.", "SUBSCRIBE news"),
    Command::server("psubscribe", -2, |c, a| subscribe(c, a, Topic::Pattern), SUBSCRIPTION)
        .channels(ChannelWords::Patterns)
        .syntax("pattern...")
        .about("Listens to the channels that match patterns.", "PSUBSCRIBE news.*"),
    Command::server("ssubscribe", -2, |c, a| subscribe(c, a, Topic::Shard), SUBSCRIPTION)
        .channels(ChannelWords::All)
        .keys(SHARD_CHANNELS)
        .syntax("channel...")
        .about("Listens to shard channels.", "SSUBSCRIBE news"),
    Command::server("unsubscribe", -1, |c, a| unsubscribe(c, a, Topic::Channel), SUBSCRIPTION)
        .syntax("[channel]...")
        .about("Stops listening to some channels, or to all.", "UNSUBSCRIBE news"),
    Command::server("punsubscribe", -1, |c, a| unsubscribe(c, a, Topic::Pattern), SUBSCRIPTION)
        .syntax("[pattern]...")
        .about("Stops listening to some patterns, or to all.", "PUNSUBSCRIBE news.*"),
    Command::server("sunsubscribe", -1, |c, a| unsubscribe(c, a, Topic::Shard), SUBSCRIPTION)
        .keys(SHARD_CHANNELS)
        .syntax("[channel]...")
        .about("Stops listening to some shard channels, or to all.", "SUNSUBSCRIBE news"),
    Command::server("publish", 3, |c, a| publish(c, a, Engine::publish), PUBLICATION)
        .channels(ChannelWords::First)
        .syntax("channel message")
        .about("Sends a message to a channel's listeners.", "PUBLISH news hello"),
    Command::server("spublish", 3, |c, a| publish(c, a, Engine::publish_to_shard), PUBLICATION)
        .channels(ChannelWords::First)
        .keys(&[Keys::at(1, KeyUse::CHANNEL)])
        .syntax("channel message")
        .about("Sends a message to a shard channel's listeners.", "SPUBLISH news hello"),
    Command::container("pubsub", QUERIES).about("Reports on subscriptions.", ""),
];

const QUERIES: &[Command] = &[
    Command::server("pubsub|channels", -2, |c, a| channels(c, a, Topic::Channel), QUERY)
        .syntax("[pattern]")
        .about("Returns the channels that have listeners.", "PUBSUB CHANNELS n*"),
    Command::server("pubsub|shardchannels", -2, |c, a| channels(c, a, Topic::Shard), QUERY)
        .syntax("[pattern]")
        .about("Returns the shard channels that have listeners.", "PUBSUB SHARDCHANNELS"),
    Command::server("pubsub|numsub", -2, |c, a| numsub(c, a, Topic::Channel), QUERY)
        .syntax("[channel]...")
        .about("Returns how many listen to each channel.", "PUBSUB NUMSUB news"),
    Command::server("pubsub|shardnumsub", -2, |c, a| numsub(c, a, Topic::Shard), QUERY)
        .syntax("[channel]...")
        .about("Returns how many listen to each shard channel.", "PUBSUB SHARDNUMSUB news"),
    Command::server("pubsub|numpat", 2, numpat, QUERY)
        .about("Returns how many patterns have listeners.", "PUBSUB NUMPAT"),
    Command::help("pubsub|help"),
];

fn subscribe(call: &mut ServerCall<'_>, names: Arguments<'_>, topic: Topic) -> Result {
    // Redis allows the other two in a transaction only because it always has.
    if topic == Topic::Shard && call.origin.is_atomic() {
        return Err(Error::new("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    for name in names {
        call.engine.subscribe(call.client_id, topic, name);
        confirm(call, names.name, topic, Some(name));
    }
    Ok(())
}

fn unsubscribe(call: &mut ServerCall<'_>, arguments: Arguments<'_>, topic: Topic) -> Result {
    let mut names: Vec<_> = arguments.map(<[u8]>::to_vec).collect();
    if names.is_empty() {
        names.extend(call.client().subscriptions.of(topic).iter().cloned());
    }
    if names.is_empty() {
        confirm(call, arguments.name, topic, None);
    }
    for name in &names {
        call.engine.unsubscribe(call.client_id, topic, name);
        confirm(call, arguments.name, topic, Some(name));
    }
    Ok(())
}

fn confirm(call: &mut ServerCall<'_>, command: &str, topic: Topic, name: Option<&[u8]>) {
    let subscriptions = &call.client().subscriptions;
    let count = match topic {
        Topic::Shard => subscriptions.of(Topic::Shard).len(),
        _ => subscriptions.of(Topic::Channel).len() + subscriptions.of(Topic::Pattern).len(),
    };
    call.reply.push(3);
    call.reply.bulk(command);
    call.reply.bulk_or_null(name);
    call.reply.count(count);
}

fn publish(
    call: &mut ServerCall<'_>,
    mut arguments: Arguments<'_>,
    send: fn(&mut Engine, &[u8], Blob<'_>) -> usize,
) -> Result {
    let (channel, message) = (arguments.word()?, arguments.blob()?);
    let copies = send(call.engine, channel, message);
    call.engine.propagate_message([arguments.name.into(), channel.into(), message]);
    call.reply.count(copies);
    Ok(())
}

fn channels(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>, topic: Topic) -> Result {
    let pattern = arguments.next().unwrap_or(b"*");
    arguments.finish_subcommand()?;
    call.reply.bulks(Vec::from_iter(call.engine.channels().matching(topic, pattern)));
    Ok(())
}

fn numsub(call: &mut ServerCall<'_>, names: Arguments<'_>, topic: Topic) -> Result {
    call.reply.array(2 * names.len());
    for name in names {
        call.reply.bulk(name);
        let subscribers = call.engine.channels().of(topic).get(name);
        call.reply.count(subscribers.map_or(0, |clients| clients.len()));
    }
    Ok(())
}

fn numpat(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.count(call.engine.channels().of(Topic::Pattern).len());
    Ok(())
}
