//! `OBJECT`.

use crate::command::prelude::*;
use crate::keyspace::{Entry, Keyspace};
use crate::protocol::Reply;

const KEY: &[Keys] = &[Keys::at(2, KeyUse::PEEK)];

pub const SUBCOMMANDS: &[Command] = &[
    Command::new("object|encoding", 3, encoding, &[ReadOnly])
        .keys(KEY)
        .syntax("key")
        .about("Returns Redis's name for the encoding of a value.", "OBJECT ENCODING hash"),
    Command::new("object|idletime", 3, idletime, &[ReadOnly])
        .keys(KEY)
        .syntax("key")
        .about("Returns the seconds since a key was last used.", "OBJECT IDLETIME hash"),
    Command::new("object|freq", 3, freq, &[ReadOnly])
        .keys(KEY)
        .syntax("key")
        .about("Returns how often a key is used, under an LFU policy.", "OBJECT FREQ new"),
    Command::new("object|refcount", 3, refcount, &[ReadOnly])
        .keys(KEY)
        .syntax("key")
        .about("Returns 1: to a client, every key has a value of its own.", "OBJECT REFCOUNT hash"),
    Command::help("object|help"),
];

fn describe(
    call: &mut Call<'_>,
    mut arguments: Arguments<'_>,
    write: impl FnOnce(&Entry, &mut Reply) -> Result,
) -> Result {
    match call.keyspace.inspect(arguments.word()?) {
        Some(entry) => write(entry, call.reply)?,
        None => call.reply.null(),
    }
    Ok(())
}

fn encoding(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    describe(call, arguments, |entry, reply| {
        reply.bulk(entry.value().encoding());
        Ok(())
    })
}

fn idletime(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let (now_ms, rules) = (call.keyspace.now_ms(), call.keyspace.access_rules());
    describe(call, arguments, |entry, reply| {
        if rules.counts_frequency() {
            return Err(untracked("selected, idle time"));
        }
        reply.unsigned(Keyspace::idle_seconds(now_ms, entry.access()));
        Ok(())
    })
}

fn freq(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let (now_ms, rules) = (call.keyspace.now_ms(), call.keyspace.access_rules());
    describe(call, arguments, |entry, reply| {
        if !rules.counts_frequency() {
            return Err(untracked("not selected, access frequency"));
        }
        reply.integer(rules.frequency(now_ms, entry.access()));
        Ok(())
    })
}

fn untracked(what: &str) -> Error {
    Error::new(format_args!(
        "An LFU maxmemory policy is {what} not tracked. Please note that when switching between \
         policies at runtime LRU and LFU data will take some time to adjust."
    ))
}

fn refcount(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    describe(call, arguments, |_, reply| {
        reply.integer(1);
        Ok(())
    })
}
