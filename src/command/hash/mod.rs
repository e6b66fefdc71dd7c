//! Hash commands.
//!
//! The keyspace removes a hash's expired fields before a handler sees it. Effects are spelled with
//! `HSET`, `HDEL`, `HPEXPIREAT` and `HPERSIST`, so a log needs Redis 7.4 only if it has deadlines.

mod expiry;
mod options;
mod read;
#[cfg(test)]
mod tests;
mod write;

use super::deadline::TimeForm::{Milliseconds, Seconds, UnixMilliseconds, UnixSeconds};
use super::prelude::*;
use expiry::{hexpire, httl};

const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const PEEK: &[Keys] = &[Keys::at(1, KeyUse::PEEK)];
const UPDATE: &[Keys] = &[Keys::at(1, KeyUse::UPDATE)];
const READ_UPDATE: &[Keys] = &[Keys::at(1, KeyUse::READ_UPDATE)];

pub const FAMILY: Family = Family::new("hash", Some(Category::Hash), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("hset", -4, write::hset, &[Write, DenyOom, Fast])
        .keys(UPDATE)
        .syntax("key <field value>...")
        .about("Writes fields of a hash, and counts the new ones.", "HSET hash a 5 z 6"),
    Command::new("hmset", -4, write::hmset, &[Write, DenyOom, Fast])
        .keys(UPDATE)
        .syntax("key <field value>...")
        .about("Writes fields of a hash.", "HMSET hash a 5 z 6"),
    Command::new("hsetnx", 4, write::hsetnx, &[Write, DenyOom, Fast])
        .keys(&[Keys::at(1, KeyUse::INSERT)])
        .syntax("key field value")
        .about("Writes a field unless it exists.", "HSETNX hash z 6"),
    Command::new("hsetex", -6, write::hsetex, &[Write, DenyOom, Fast])
        .keys(UPDATE)
        .syntax(
            "key [FNX | FXX] [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-ms | \
             KEEPTTL] FIELDS numfields <field value>...",
        )
        .about("Writes fields and their deadline.", "HSETEX hash EX 100 FIELDS 2 a 5 z 6"),
    Command::new("hincrby", 4, write::hincrby, &[Write, DenyOom, Fast])
        .keys(READ_UPDATE)
        .syntax("key field amount")
        .about("Adds an integer to a field.", "HINCRBY hash a 5"),
    Command::new("hincrbyfloat", 4, write::hincrbyfloat, &[Write, DenyOom, Fast])
        .keys(READ_UPDATE)
        .syntax("key field amount:double")
        .about("Adds a number to a field.", "HEXPIRE hash 9 FIELDS 1 a; HINCRBYFLOAT hash a 0.1"),
    Command::new("hdel", -3, write::hdel, &[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::DELETE)])
        .syntax("key field...")
        .about("Removes fields from a hash.", "HDEL hash a z"),
    Command::new("hget", 3, read::hget, &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key field")
        .about("Reads a field.", "HGET hash a"),
    Command::new("hmget", -3, read::hmget, &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key field...")
        .about("Reads several fields.", "HMGET hash a z"),
    Command::new("hexists", 3, read::hexists, &[ReadOnly, Fast])
        .keys(PEEK)
        .syntax("key field")
        .about("Tells whether a hash has a field.", "HEXISTS hash a"),
    Command::new("hstrlen", 3, read::hstrlen, &[ReadOnly, Fast])
        .keys(PEEK)
        .syntax("key field")
        .about("Gives the length of a field's value.", "HSTRLEN hash a"),
    Command::new("hlen", 2, read::hlen, &[ReadOnly, Fast])
        .keys(PEEK)
        .syntax("key")
        .about("Counts a hash's fields.", "HLEN hash"),
    Command::new("hgetall", 2, read::hgetall, &[ReadOnly])
        .keys(READ)
        .syntax("key")
        .about("Lists a hash's fields with their values.", "HGETALL hash"),
    Command::new("hkeys", 2, read::hkeys, &[ReadOnly])
        .keys(READ)
        .syntax("key")
        .about("Lists the names of a hash's fields.", "HKEYS hash"),
    Command::new("hvals", 2, read::hvals, &[ReadOnly])
        .keys(READ)
        .syntax("key")
        .about("Lists the values of a hash's fields.", "HVALS hash"),
    Command::new("hrandfield", -2, read::hrandfield, &[ReadOnly])
        .keys(READ)
        .syntax("key [count [WITHVALUES]]")
        .about("Picks random fields of a hash.", "HRANDFIELD hash 2 WITHVALUES"),
    Command::new("hscan", -3, read::hscan, &[ReadOnly])
        .keys(READ)
        .syntax("key cursor [MATCH pattern] [COUNT count] [NOVALUES]")
        .about("Lists a hash's fields a few at a time.", "HSCAN hash 0"),
    Command::new("hgetdel", -5, expiry::hgetdel, &[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::READ_DELETE)])
        .syntax("key FIELDS numfields field...")
        .about("Reads fields, and removes them.", "HGETDEL hash FIELDS 2 a z"),
    Command::new("hgetex", -5, expiry::hgetex, &[Write, Fast])
        .keys(READ_UPDATE)
        .syntax(
            "key [EX seconds | PX milliseconds | EXAT unix-seconds | PXAT unix-ms | PERSIST] \
             FIELDS numfields field...",
        )
        .about("Reads fields, and changes their deadline.", "HGETEX hash EX 100 FIELDS 2 a z"),
    Command::new("hexpire", -6, |c, a| hexpire(c, a, Seconds), &[Write, Fast])
        .keys(UPDATE)
        .syntax("key seconds [NX | XX | GT | LT] FIELDS numfields field...")
        .about("Gives fields some seconds to live.", "HEXPIRE hash 100 FIELDS 2 a z"),
    Command::new("hpexpire", -6, |c, a| hexpire(c, a, Milliseconds), &[Write, Fast])
        .keys(UPDATE)
        .syntax("key milliseconds [NX | XX | GT | LT] FIELDS numfields field...")
        .about("Gives fields some milliseconds to live.", "HPEXPIRE hash 100000 NX FIELDS 1 a"),
    Command::new("hexpireat", -6, |c, a| hexpire(c, a, UnixSeconds), &[Write, Fast])
        .keys(UPDATE)
        .syntax("key unix-seconds [NX | XX | GT | LT] FIELDS numfields field...")
        .about("Gives fields a deadline in Unix seconds.", "HEXPIREAT hash 1 FIELDS 1 a"),
    Command::new("hpexpireat", -6, |c, a| hexpire(c, a, UnixMilliseconds), &[Write, Fast])
        .keys(UPDATE)
        .syntax("key unix-ms [NX | XX | GT | LT] FIELDS numfields field...")
        .about(
            "Gives fields a deadline in Unix milliseconds.",
            "HPEXPIREAT hash 9000000000000 FIELDS 1 a",
        ),
    Command::new("hpersist", -5, expiry::hpersist, &[Write, Fast])
        .keys(UPDATE)
        .syntax("key FIELDS numfields field...")
        .about(
            "Takes the deadlines of fields away.",
            "HEXPIRE hash 100 FIELDS 2 a b; HPERSIST hash FIELDS 1 a",
        ),
    Command::new("httl", -5, |c, a| httl(c, a, Seconds), &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key FIELDS numfields field...")
        .about("Gives the seconds that fields have left.", "HTTL hash FIELDS 1 a"),
    Command::new("hpttl", -5, |c, a| httl(c, a, Milliseconds), &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key FIELDS numfields field...")
        .about("Gives the milliseconds that fields have left.", "HPTTL hash FIELDS 1 a"),
    Command::new("hexpiretime", -5, |c, a| httl(c, a, UnixSeconds), &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key FIELDS numfields field...")
        .about("Gives fields' deadlines in Unix seconds.", "HEXPIRETIME hash FIELDS 1 a"),
    Command::new("hpexpiretime", -5, |c, a| httl(c, a, UnixMilliseconds), &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key FIELDS numfields field...")
        .about("Gives fields' deadlines in Unix milliseconds.", "HPEXPIRETIME hash FIELDS 1 a"),
];
