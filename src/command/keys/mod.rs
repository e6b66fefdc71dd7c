//! Commands on keys of any type, and on whole databases.

mod database;
mod expiry;
mod object;
#[cfg(test)]
mod tests;
mod transfer;

pub use database::database_number;
pub use expiry::{expire_at, remove_deadline};

use super::prelude::*;
use super::scan::{Scan, Step};
use super::table::Flag;
use crate::engine::glob;
use crate::protocol::Reply;

const READ_FAST: &[Flag] = &[ReadOnly, Fast];
const WRITE_FAST: &[Flag] = &[Write, Fast];
const DANGEROUS: &[Category] = &[Category::Dangerous];
const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const UPDATE: &[Keys] = &[Keys::at(1, KeyUse::UPDATE)];

pub const FAMILY: Family = Family::new("generic", Some(Category::Keyspace), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("del", -2, del, &[Write])
        .keys(&[Keys::from(1, KeyUse::REMOVE)])
        .syntax("key...")
        .about("Deletes keys. Big values are freed in the background.", "DEL string list hash"),
    Command::new("unlink", -2, del, WRITE_FAST)
        .keys(&[Keys::from(1, KeyUse::REMOVE)])
        .syntax("key...")
        .about("The same as DEL.", "UNLINK set zset"),
    Command::new("exists", -2, exists, READ_FAST)
        .keys(&[Keys::from(1, KeyUse::PEEK)])
        .syntax("key...")
        .about("Counts the keys that exist.", "EXISTS string new"),
    Command::new("touch", -2, touch, &[ReadOnly, Fast, AlwaysTouches])
        .keys(&[Keys::from(1, KeyUse::PEEK)])
        .syntax("key...")
        .about("Marks keys as just used.", "TOUCH string"),
    Command::new("type", 2, type_of, READ_FAST)
        .keys(&[Keys::at(1, KeyUse::PEEK)])
        .syntax("key")
        .about("Returns the type of a key's value.", "TYPE list"),
    Command::container("object", object::SUBCOMMANDS).about("Tells how a key is stored.", ""),
    Command::new("keys", 2, keys, &[ReadOnly])
        .categories(DANGEROUS)
        .syntax("pattern")
        .about("Returns every key that matches a pattern.", "KEYS *"),
    Command::new("scan", -2, scan, &[ReadOnly])
        .syntax("cursor [MATCH pattern] [COUNT count] [TYPE type]")
        .about("Walks the keys, a few at a time.", "SCAN 0"),
    Command::new("randomkey", 1, randomkey, &[ReadOnly]).about("Returns any key.", "RANDOMKEY"),
    Command::new("rename", 3, transfer::rename, &[Write])
        .keys(&[Keys::at(1, KeyUse::READ_DELETE), Keys::at(2, KeyUse::OVERWRITE)])
        .syntax("source destination")
        .about(
            "Renames a key, replacing any of that name.",
            "RENAME hash list; RENAME expiring hash",
        ),
    Command::new("renamenx", 3, transfer::renamenx, WRITE_FAST)
        .keys(&[Keys::at(1, KeyUse::READ_DELETE), Keys::at(2, KeyUse::CREATE)])
        .syntax("source destination")
        .about("Renames a key, unless the name is taken.", "RENAMENX zset new"),
    Command::new("copy", -3, transfer::copy, &[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::READ), Keys::at(2, KeyUse::OVERWRITE)])
        .syntax("source destination [DB database] [REPLACE]")
        .about("Copies a key. A big value shares its chunks.", "COPY set list REPLACE"),
    Command::new("move", 3, transfer::move_key, WRITE_FAST)
        .keys(&[Keys::at(1, KeyUse::READ_UPDATE)])
        .syntax("key database")
        .about("Moves a key to another database.", "MOVE expiring 1"),
    Command::new("expire", -3, expiry::expire, WRITE_FAST)
        .keys(UPDATE)
        .syntax("key seconds [NX | XX] [GT | LT]")
        .about("Sets a TTL in seconds.", "EXPIRE list 100"),
    Command::new("pexpire", -3, expiry::pexpire, WRITE_FAST)
        .keys(UPDATE)
        .syntax("key milliseconds [NX | XX] [GT | LT]")
        .about("Sets a TTL in milliseconds.", "PEXPIRE expiring 100000 LT"),
    Command::new("expireat", -3, expiry::expireat, WRITE_FAST)
        .keys(UPDATE)
        .syntax("key unix-seconds [NX | XX] [GT | LT]")
        .about("Sets a deadline in Unix seconds.", "EXPIREAT hash 1"),
    Command::new("pexpireat", -3, expiry::pexpireat, WRITE_FAST)
        .keys(UPDATE)
        .syntax("key unix-ms [NX | XX] [GT | LT]")
        .about("Sets a deadline in Unix milliseconds.", "PEXPIREAT zset 4000000000000"),
    Command::new("persist", 2, expiry::persist, WRITE_FAST)
        .keys(UPDATE)
        .syntax("key")
        .about("Removes a TTL.", "PERSIST expiring"),
    Command::new("ttl", 2, expiry::ttl, READ_FAST)
        .keys(READ)
        .syntax("key")
        .about("Returns a TTL in seconds.", "TTL expiring"),
    Command::new("pttl", 2, expiry::pttl, READ_FAST)
        .keys(READ)
        .syntax("key")
        .about("Returns a TTL in milliseconds.", "PTTL expiring"),
    Command::new("expiretime", 2, expiry::expiretime, READ_FAST)
        .keys(READ)
        .syntax("key")
        .about("Returns a deadline in Unix seconds.", "EXPIRETIME expiring"),
    Command::new("pexpiretime", 2, expiry::pexpiretime, READ_FAST)
        .keys(READ)
        .syntax("key")
        .about("Returns a deadline in Unix milliseconds.", "PEXPIRETIME expiring"),
    Command::new("dbsize", 1, database::dbsize, READ_FAST).about("Counts the keys.", "DBSIZE"),
    Command::new("swapdb", 3, database::swapdb, WRITE_FAST)
        .categories(DANGEROUS)
        .syntax("database1:integer database2:integer")
        .about("Exchanges two databases.", "SWAPDB 0 1"),
    Command::server("flushdb", -1, database::flushdb, &[Write])
        .categories(DANGEROUS)
        .syntax("[ASYNC | SYNC]")
        .about("Deletes every key of the selected database.", "FLUSHDB"),
    Command::server("flushall", -1, database::flushall, &[Write])
        .categories(DANGEROUS)
        .syntax("[ASYNC | SYNC]")
        .about("Deletes every key of every database.", "FLUSHALL ASYNC"),
];

fn del(call: &mut Call<'_>, keys: Arguments<'_>) -> Result {
    call.reply.count(keys.filter(|key| call.keyspace.remove(key)).count());
    Ok(())
}

fn exists(call: &mut Call<'_>, keys: Arguments<'_>) -> Result {
    call.reply.count(keys.filter(|key| call.keyspace.inspect(key).is_some()).count());
    Ok(())
}

fn touch(call: &mut Call<'_>, keys: Arguments<'_>) -> Result {
    call.reply.count(keys.filter(|key| call.keyspace.lookup(key).is_some()).count());
    Ok(())
}

fn type_of(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let entry = call.keyspace.inspect(arguments.word()?);
    call.reply.status(entry.map_or("none", |entry| entry.value().kind().name()));
    Ok(())
}

fn keys(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let pattern = arguments.word()?;
    call.reply.counted(Reply::array, |reply| {
        let mut count = 0;
        call.keyspace.scan(0, usize::MAX, |entry| {
            if glob::matches(pattern, entry.key()) {
                reply.bulk(entry.key());
                count += 1;
            }
        });
        count
    });
    Ok(())
}

fn scan(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let scan = Scan::of_keyspace(arguments)?;
    Scan::reply(call.reply, |reply| {
        let mut count = 0;
        let next = call.keyspace.scan(scan.cursor, scan.count, |entry| {
            let has_type = scan.type_name.is_none_or(|name| name.is(entry.value().kind().name()));
            if has_type && scan.matches(entry.key()) {
                reply.bulk(entry.key());
                count += 1;
            }
        });
        Step { next_cursor: next, items: count }
    });
    Ok(())
}

fn randomkey(call: &mut Call<'_>, _: Arguments<'_>) -> Result {
    call.reply.bulk_or_null(call.keyspace.random_key(call.random));
    Ok(())
}
