//! Stream commands.

mod add;
mod claim;
mod common;
mod delete;
mod delivery;
mod group;
mod id;
mod info;
mod parts;
mod pending;
#[cfg(test)]
mod producer_tests;
mod producers;
mod range;
mod read;
mod release;
#[cfg(test)]
mod tests;

use self::common::sample;
use super::prelude::*;
use super::table::{Extent, Flag};

const GROW_FAST: &[Flag] = &[Write, DenyOom, Fast];
const WRITE_FAST: &[Flag] = &[Write, Fast];
const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const UPDATE: &[Keys] = &[Keys::at(1, KeyUse::UPDATE)];
const DELETE: &[Keys] = &[Keys::at(1, KeyUse::DELETE)];

/// The first half of the words after `STREAMS`.
const fn streams_from(index: usize) -> Keys {
    let extent = Extent::Range { last: -1, step: 1, share: 2 };
    Keys { extent, ..Keys::after("STREAMS", index, KeyUse::READ) }
}

pub const FAMILY: Family = Family::new("stream", Some(Category::Stream), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("xadd", -5, add::xadd, GROW_FAST)
        .keys(UPDATE)
        .syntax(
            "key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] [IDMPAUTO producer | IDMP producer \
             message] [<MAXLEN | MINID> [= | ~] threshold [LIMIT count]] <* | id> <field value>...",
        )
        .about(
            "Appends an entry to a stream, unless its producer has sent it before, and may trim it.",
            sample!("XADD new MAXLEN 2 * a d"),
        ),
    Command::new("xtrim", -4, add::xtrim, &[Write])
        .keys(DELETE)
        .syntax("key <MAXLEN | MINID> [= | ~] threshold [LIMIT count] [KEEPREF | DELREF | ACKED]")
        .about("Deletes a stream's oldest entries.", sample!("XTRIM new MINID 2 DELREF")),
    Command::new("xsetid", -3, add::xsetid, GROW_FAST)
        .keys(UPDATE)
        .syntax("key id [ENTRIESADDED count] [MAXDELETEDID id]")
        .about("Sets a stream's last ID and counters.", sample!("XSETID new 9 ENTRIESADDED 5")),
    Command::new("xcfgset", -2, producers::xcfgset, WRITE_FAST)
        .keys(UPDATE)
        .syntax("key [IDMP-DURATION seconds] [IDMP-MAXSIZE count]")
        .about(
            "Sets how much a stream remembers of each idempotent producer.",
            sample!("XADD new IDMPAUTO p * a b; XCFGSET new IDMP-MAXSIZE 5"),
        ),
    Command::new("xidmprecord", 5, producers::xidmprecord, GROW_FAST)
        .keys(UPDATE)
        .syntax("key producer message id")
        .about(
            "Records that an entry came from an idempotent producer's message.",
            sample!("XADD new IDMP p m * a b; XIDMPRECORD new p n 2-1"),
        ),
    Command::new("xlen", 2, range::xlen, &[ReadOnly, Fast])
        .keys(&[Keys::at(1, KeyUse::PEEK)])
        .syntax("key")
        .about("Returns the number of entries in a stream.", sample!("XLEN new")),
    Command::new("xrange", -4, range::xrange, &[ReadOnly])
        .keys(READ)
        .syntax("key min max [COUNT count]")
        .about("Returns the entries between two IDs.", sample!("XRANGE new - +")),
    Command::new("xrevrange", -4, range::xrevrange, &[ReadOnly])
        .keys(READ)
        .syntax("key max min [COUNT count]")
        .about("Returns the entries between two IDs, newest first.", sample!("XREVRANGE new + -")),
    Command::new("xread", -4, read::xread, &[ReadOnly, Blocking])
        .keys(&[streams_from(1)])
        .syntax(
            "[COUNT count] [MAXCOUNT count] [MAXSIZE bytes:integer] [BLOCK milliseconds] \
             STREAMS key... id...",
        )
        .about(
            "Returns the entries after an ID in each of some streams, and may wait for them.",
            sample!("XREAD STREAMS new 1-1"),
        ),
    Command::new("xreadgroup", -7, read::xreadgroup, &[Write, Blocking])
        .keys(&[streams_from(4)])
        .syntax(
            "GROUP group consumer [COUNT count] [MAXCOUNT count] [MAXSIZE bytes:integer] \
             [BLOCK milliseconds] [CLAIM idle-ms] [NOACK] STREAMS key... id...",
        )
        .about(
            "Delivers entries to a consumer of a group, and may wait for them.",
            sample!("XREADGROUP GROUP g d CLAIM 0 STREAMS new >"),
        ),
    Command::new("xdel", -3, delete::xdel, WRITE_FAST)
        .keys(DELETE)
        .syntax("key id...")
        .about("Deletes entries from a stream.", sample!("XDEL new 1-1")),
    Command::new("xdelex", -5, delete::xdelex, WRITE_FAST)
        .keys(DELETE)
        .syntax("key [KEEPREF | DELREF | ACKED] IDS numids id...")
        .about(
            "Deletes entries, with a choice of what to do about the groups that need them.",
            sample!("XDELEX new DELREF IDS 1 1-1"),
        ),
    Command::new("xack", -4, delete::xack, WRITE_FAST)
        .keys(UPDATE)
        .syntax("key group id...")
        .about("Takes entries off a group's pending list.", sample!("XACK new g 1-1")),
    Command::new("xackdel", -6, delete::xackdel, WRITE_FAST)
        .keys(&[Keys::at(1, KeyUse(&["RW", "update", "delete"]))])
        .syntax("key group [KEEPREF | DELREF | ACKED] IDS numids id...")
        .about("Acknowledges entries and deletes them.", sample!("XACKDEL new g ACKED IDS 1 1-1")),
    Command::new("xnack", -7, release::xnack, WRITE_FAST)
        .keys(UPDATE)
        .syntax("key group <SILENT | FAIL | FATAL> IDS numids id... [RETRYCOUNT count] [FORCE]")
        .about(
            "Releases pending entries, so that any consumer may claim them at once.",
            sample!("XNACK new g FAIL IDS 2 2-1 1-1 FORCE"),
        ),
    Command::new("xpending", -3, pending::xpending, &[ReadOnly])
        .keys(READ)
        .syntax("key group [[IDLE idle-ms] min max count [consumer]]")
        .about("Sums up or lists a group's pending entries.", sample!("XPENDING new g - + 10")),
    Command::new("xclaim", -6, claim::xclaim, WRITE_FAST)
        .keys(UPDATE)
        .syntax(
            "key group consumer idle-ms id... [IDLE milliseconds] [TIME unix-ms] [RETRYCOUNT \
             count] [FORCE] [JUSTID] [LASTID id]",
        )
        .about("Gives pending entries to another consumer.", sample!("XCLAIM new g d 0 1-1")),
    Command::new("xautoclaim", -6, claim::xautoclaim, WRITE_FAST)
        .keys(DELETE)
        .syntax("key group consumer idle-ms id [COUNT count] [JUSTID]")
        .about(
            "Scans for idle pending entries, and gives them to another consumer.",
            sample!("XAUTOCLAIM new g d 0 0"),
        ),
    Command::container("xgroup", group::SUBCOMMANDS).about("Manages consumer groups.", ""),
    Command::container("xinfo", info::SUBCOMMANDS).about("Describes streams and groups.", ""),
];
