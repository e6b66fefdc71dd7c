//! Set commands.

mod algebra;
mod counts;
mod members;
#[cfg(test)]
mod tests;

use super::prelude::*;

const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const PEEK: &[Keys] = &[Keys::at(1, KeyUse::PEEK)];
const SOURCES: &[Keys] = &[Keys::from(1, KeyUse::READ)];
const STORE: &[Keys] = &[Keys::at(1, KeyUse::OVERWRITE), Keys::from(2, KeyUse::READ)];

pub const FAMILY: Family = Family::new("set", Some(Category::Set), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("sadd", -3, members::sadd, &[Write, DenyOom, Fast])
        .keys(&[Keys::at(1, KeyUse::INSERT)])
        .syntax("key member...")
        .about("Adds members to a set.", "SADD set a z"),
    Command::new("srem", -3, members::srem, &[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::DELETE)])
        .syntax("key member...")
        .about("Removes members from a set.", "SREM set a z"),
    Command::new("smove", 4, members::smove, &[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::READ_DELETE), Keys::at(2, KeyUse::INSERT)])
        .syntax("source destination member")
        .about("Moves a member from one set to another.", "SMOVE set set2 a"),
    Command::new("spop", -2, members::spop, &[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::READ_DELETE)])
        .syntax("key [count]")
        .about("Removes random members from a set, and returns them.", "SPOP set 2"),
    Command::new("scard", 2, members::scard, &[ReadOnly, Fast])
        .keys(PEEK)
        .syntax("key")
        .about("Counts a set's members.", "SCARD set"),
    Command::new("sismember", 3, members::sismember, &[ReadOnly, Fast])
        .keys(PEEK)
        .syntax("key member")
        .about("Tells whether a set has a member.", "SISMEMBER set a"),
    Command::new("smismember", -3, members::smismember, &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key member...")
        .about("Tells which of several members a set has.", "SMISMEMBER set a z"),
    Command::new("smembers", 2, members::smembers, &[ReadOnly])
        .keys(READ)
        .syntax("key")
        .about("Lists a set's members.", "SMEMBERS set"),
    Command::new("srandmember", -2, members::srandmember, &[ReadOnly])
        .keys(READ)
        .syntax("key [count]")
        .about("Picks random members of a set.", "SRANDMEMBER set 2"),
    Command::new("sscan", -3, members::sscan, &[ReadOnly])
        .keys(READ)
        .syntax("key cursor [MATCH pattern] [COUNT count]")
        .about("Lists a set's members a few at a time.", "SSCAN set 0"),
    Command::new("sinter", -2, algebra::sinter, &[ReadOnly])
        .keys(SOURCES)
        .syntax("key...")
        .about("Lists the members that are in every one of the sets.", "SINTER set set2"),
    Command::new("sintercard", -3, counts::sintercard, &[ReadOnly])
        .keys(&[Keys::counted(1, KeyUse::READ)])
        .syntax("numkeys key... [LIMIT count]")
        .about("Counts the members that are in every one of the sets.", "SINTERCARD 2 set set2"),
    Command::new("sinterstore", -3, algebra::sinterstore, &[Write, DenyOom])
        .keys(STORE)
        .syntax("destination key...")
        .about("Stores the intersection of sets.", "SINTERSTORE set set set2"),
    Command::new("sunion", -2, algebra::sunion, &[ReadOnly])
        .keys(SOURCES)
        .syntax("key...")
        .about("Lists the members that are in any of the sets.", "SUNION set intset"),
    Command::new("sunioncard", -3, counts::sunioncard, &[ReadOnly])
        .keys(&[Keys::counted(1, KeyUse::READ)])
        .syntax("numkeys key... [APPROX] [LIMIT count]")
        .about(
            "Counts, or estimates, the members that are in any of the sets.",
            "SUNIONCARD 2 set set2",
        ),
    Command::new("sunionstore", -3, algebra::sunionstore, &[Write, DenyOom])
        .keys(STORE)
        .syntax("destination key...")
        .about("Stores the union of sets.", "SUNIONSTORE new set intset"),
    Command::new("sdiff", -2, algebra::sdiff, &[ReadOnly])
        .keys(SOURCES)
        .syntax("key...")
        .about("Lists the members that only the first of the sets has.", "SDIFF set set2"),
    Command::new("sdiffcard", -3, counts::sdiffcard, &[ReadOnly])
        .keys(&[Keys::counted(1, KeyUse::READ)])
        .syntax("numkeys key... [LIMIT count]")
        .about("Counts the members that only the first of the sets has.", "SDIFFCARD 2 set set2"),
    Command::new("sdiffstore", -3, algebra::sdiffstore, &[Write, DenyOom])
        .keys(STORE)
        .syntax("destination key...")
        .about("Stores the members that only the first set has.", "SDIFFSTORE set2 set set2"),
];
