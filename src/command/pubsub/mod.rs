//! Publishing and subscribing.

#[cfg(test)]
mod tests;

use super::glob;
use super::prelude::*;
use super::table::{Flag, finish_subcommand};
use crate::engine::{Context, Topic};

const SUBSCRIPTION: &[Flag] = &[PubSub, NoScript, Loading, Stale, Subscription];
const PUBLICATION: &[Flag] = &[PubSub, Loading, Stale, Fast, Publishes];
const QUERY: &[Flag] = &[PubSub, Loading, Stale];
const SHARD_CHANNELS: &[Keys] = &[Keys::from(1, KeyUse::CHANNEL)];

pub const FAMILY: Family = Family::new("pubsub", None, COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("subscribe", -2, |e, a| subscribe(e, a, Topic::Channel), SUBSCRIPTION)
        .about("Listens to channels.", "SUBSCRIBE news"),
    Command::new("psubscribe", -2, |e, a| subscribe(e, a, Topic::Pattern), SUBSCRIPTION)
        .about("Listens to the channels that match patterns.", "PSUBSCRIBE news.*"),
    Command::new("ssubscribe", -2, |e, a| subscribe(e, a, Topic::Shard), SUBSCRIPTION)
        .keys(SHARD_CHANNELS)
        .about("Listens to shard channels.", "SSUBSCRIBE news"),
    Command::new("unsubscribe", -1, |e, a| unsubscribe(e, a, Topic::Channel), SUBSCRIPTION)
        .about("Stops listening to some channels, or to all.", "UNSUBSCRIBE news"),
    Command::new("punsubscribe", -1, |e, a| unsubscribe(e, a, Topic::Pattern), SUBSCRIPTION)
        .about("Stops listening to some patterns, or to all.", "PUNSUBSCRIBE news.*"),
    Command::new("sunsubscribe", -1, |e, a| unsubscribe(e, a, Topic::Shard), SUBSCRIPTION)
        .keys(SHARD_CHANNELS)
        .about("Stops listening to some shard channels, or to all.", "SUNSUBSCRIBE news"),
    Command::new("publish", 3, |e, a| publish(e, a, Engine::publish), PUBLICATION)
        .about("Sends a message to a channel's listeners.", "PUBLISH news hello"),
    Command::new("spublish", 3, |e, a| publish(e, a, Engine::publish_to_shard), PUBLICATION)
        .keys(&[Keys::at(1, KeyUse::CHANNEL)])
        .about("Sends a message to a shard channel's listeners.", "SPUBLISH news hello"),
    Command::container("pubsub", QUERIES).about("Reports on subscriptions.", ""),
];

const QUERIES: &[Command] = &[
    Command::new("pubsub|channels", -2, |e, a| channels(e, a, Topic::Channel), QUERY)
        .about("Returns the channels that have listeners.", "PUBSUB CHANNELS n*"),
    Command::new("pubsub|shardchannels", -2, |e, a| channels(e, a, Topic::Shard), QUERY)
        .about("Returns the shard channels that have listeners.", "PUBSUB SHARDCHANNELS"),
    Command::new("pubsub|numsub", -2, |e, a| numsub(e, a, Topic::Channel), QUERY)
        .about("Returns how many listen to each channel.", "PUBSUB NUMSUB news"),
    Command::new("pubsub|shardnumsub", -2, |e, a| numsub(e, a, Topic::Shard), QUERY)
        .about("Returns how many listen to each shard channel.", "PUBSUB SHARDNUMSUB news"),
    Command::new("pubsub|numpat", 2, numpat, QUERY)
        .about("Returns how many patterns have listeners.", "PUBSUB NUMPAT"),
    Command::help("pubsub|help"),
];

fn subscribe(engine: &mut Engine, names: Arguments<'_>, topic: Topic) -> Result {
    // Redis allows the other two in a transaction only because it always has.
    if topic == Topic::Shard && engine.context != Context::Alone {
        return Err(Error::new("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    for name in names {
        engine.subscribe(engine.caller_id(), topic, name);
        confirm(engine, names.name, topic, Some(name));
    }
    Ok(())
}

fn unsubscribe(engine: &mut Engine, arguments: Arguments<'_>, topic: Topic) -> Result {
    let mut names: Vec<_> = arguments.map(<[u8]>::to_vec).collect();
    if names.is_empty() {
        names.extend(engine.caller().subscriptions.of(topic).iter().cloned());
    }
    if names.is_empty() {
        confirm(engine, arguments.name, topic, None);
    }
    for name in &names {
        engine.unsubscribe(engine.caller_id(), topic, name);
        confirm(engine, arguments.name, topic, Some(name));
    }
    Ok(())
}

fn confirm(engine: &mut Engine, command: &str, topic: Topic, name: Option<&[u8]>) {
    let subscriptions = &engine.caller().subscriptions;
    let count = match topic {
        Topic::Shard => subscriptions.of(Topic::Shard).len(),
        _ => subscriptions.of(Topic::Channel).len() + subscriptions.of(Topic::Pattern).len(),
    };
    engine.reply.push(3);
    engine.reply.bulk(command);
    engine.reply.bulk_or_null(name);
    engine.reply.count(count);
}

fn publish(
    engine: &mut Engine,
    mut arguments: Arguments<'_>,
    send: fn(&mut Engine, &[u8], &[u8]) -> usize,
) -> Result {
    let [channel, message] = arguments.words()?;
    let copies = send(engine, channel, message);
    engine.reply.count(copies);
    Ok(())
}

fn channels(engine: &mut Engine, mut arguments: Arguments<'_>, topic: Topic) -> Result {
    let pattern = arguments.next().unwrap_or(b"*");
    finish_subcommand(arguments)?;
    let names = engine.channels.of(topic).keys();
    engine.reply.bulks(Vec::from_iter(names.filter(|name| glob::matches(pattern, name))));
    Ok(())
}

fn numsub(engine: &mut Engine, names: Arguments<'_>, topic: Topic) -> Result {
    engine.reply.array(2 * names.len());
    for name in names {
        engine.reply.bulk(name);
        engine.reply.count(engine.channels.of(topic).get(name).map_or(0, |clients| clients.len()));
    }
    Ok(())
}

fn numpat(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.reply.count(engine.channels.of(Topic::Pattern).len());
    Ok(())
}
