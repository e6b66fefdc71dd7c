//! Sorted set commands.

mod add;
mod algebra;
mod listing;
mod members;
mod pop;
mod range;
mod selection;
mod source;
#[cfg(test)]
mod tests;

use algebra::Operation::{Difference, Intersection, Union};
use listing::Order::{Ascending, Descending};
use members::zrank;
use pop::{bzpop, zpop};
use range::{zcount, zrange, zremrange};
use selection::By;

use super::prelude::*;
use super::table::Flag;

const READ_FAST: &[Flag] = &[ReadOnly, Fast];
const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const DELETE: &[Keys] = &[Keys::at(1, KeyUse::DELETE)];
const POP: &[Keys] = &[Keys::at(1, KeyUse::READ_DELETE)];
const POP_ANY: &[Keys] = &[Keys::range(1, -2, 1, KeyUse::READ_DELETE)];
const READ_SOURCES: &[Keys] = &[Keys::counted(1, KeyUse::READ)];
const STORE: &[Keys] = &[Keys::at(1, KeyUse::OVERWRITE), Keys::counted(2, KeyUse::READ)];

pub const FAMILY: Family = Family::new("sorted-set", Some(Category::SortedSet), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("zadd", -4, add::zadd, &[Write, DenyOom, Fast])
        .keys(&[Keys::at(1, KeyUse::UPDATE)])
        .syntax("key [NX | XX] [GT | LT] [CH] [INCR] <score member>...")
        .about("Adds members, or changes their scores.", "ZADD zset GT 9 a 0.5 z"),
    Command::new("zincrby", 4, add::zadd, &[Write, DenyOom, Fast])
        .keys(&[Keys::at(1, KeyUse::READ_UPDATE)])
        .syntax("key amount:double member")
        .about("Adds to a member's score.", "ZINCRBY zset 2.5 a"),
    Command::new("zrem", -3, members::zrem, &[Write, Fast])
        .keys(DELETE)
        .syntax("key member...")
        .about("Removes members.", "ZREM zset a c"),
    Command::new("zcard", 2, members::zcard, READ_FAST)
        .keys(&[Keys::at(1, KeyUse::PEEK)])
        .syntax("key")
        .about("Returns the number of members.", "ZCARD zset"),
    Command::new("zscore", 3, members::zscore, READ_FAST)
        .keys(READ)
        .syntax("key member")
        .about("Returns a member's score.", "ZSCORE zset b"),
    Command::new("zmscore", -3, members::zmscore, READ_FAST)
        .keys(READ)
        .syntax("key member...")
        .about("Returns the scores of several members.", "ZMSCORE zset b z"),
    Command::new("zrank", -3, |c, a| zrank(c, a, Ascending), READ_FAST)
        .keys(READ)
        .syntax("key member [WITHSCORE]")
        .about("Returns a member's rank from the lowest score.", "ZRANK zset b WITHSCORE"),
    Command::new("zrevrank", -3, |c, a| zrank(c, a, Descending), READ_FAST)
        .keys(READ)
        .syntax("key member [WITHSCORE]")
        .about("Returns a member's rank from the highest score.", "ZREVRANK zset b"),
    Command::new("zrandmember", -2, members::zrandmember, &[ReadOnly])
        .keys(READ)
        .syntax("key [count [WITHSCORES]]")
        .about("Returns random members.", "ZRANDMEMBER zset 2 WITHSCORES"),
    Command::new("zscan", -3, members::zscan, &[ReadOnly])
        .keys(READ)
        .syntax("key cursor [MATCH pattern] [COUNT count]")
        .about("Walks the members a few at a time.", "ZSCAN zset 0"),
    Command::new("zcount", 4, |c, a| zcount(c, a, By::Score), READ_FAST)
        .keys(READ)
        .syntax("key min max")
        .about("Counts the members in a range of scores.", "ZCOUNT zset (1 4"),
    Command::new("zlexcount", 4, |c, a| zcount(c, a, By::Name), READ_FAST)
        .keys(READ)
        .syntax("key min max")
        .about("Counts the members in a range of names.", "ZLEXCOUNT zset2 (d +"),
    Command::new("zrange", -4, |c, a| zrange(c, a, None), &[ReadOnly])
        .keys(READ)
        .syntax("key from to [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]")
        .about(
            "Returns a range of members by rank, score or name.",
            "ZRANGE zset 4 (1 BYSCORE REV",
        ),
    Command::new("zrevrange", -4, |c, a| zrange(c, a, Some((By::Rank, Descending))), &[ReadOnly])
        .keys(READ)
        .syntax("key start end [WITHSCORES]")
        .about("Returns a range of ranks, highest score first.", "ZREVRANGE zset 0 1"),
    Command::new(
        "zrangebyscore",
        -4,
        |c, a| zrange(c, a, Some((By::Score, Ascending))),
        &[ReadOnly],
    )
    .keys(READ)
    .syntax("key min max [WITHSCORES] [LIMIT offset count]")
    .about("Returns a range of scores, lowest first.", "ZRANGEBYSCORE zset 2 +inf"),
    Command::new(
        "zrevrangebyscore",
        -4,
        |c, a| zrange(c, a, Some((By::Score, Descending))),
        &[ReadOnly],
    )
    .keys(READ)
    .syntax("key max min [WITHSCORES] [LIMIT offset count]")
    .about("Returns a range of scores, highest first.", "ZREVRANGEBYSCORE zset 4 2"),
    Command::new("zrangebylex", -4, |c, a| zrange(c, a, Some((By::Name, Ascending))), &[ReadOnly])
        .keys(READ)
        .syntax("key min max [LIMIT offset count]")
        .about("Returns a range of names, lowest first.", "ZRANGEBYLEX zset2 - [e"),
    Command::new(
        "zrevrangebylex",
        -4,
        |c, a| zrange(c, a, Some((By::Name, Descending))),
        &[ReadOnly],
    )
    .keys(READ)
    .syntax("key max min [LIMIT offset count]")
    .about("Returns a range of names, highest first.", "ZREVRANGEBYLEX zset2 + (d"),
    Command::new("zrangestore", -5, range::zrangestore, &[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::OVERWRITE), Keys::at(2, KeyUse::READ)])
        .syntax("destination source from to [BYSCORE | BYLEX] [REV] [LIMIT offset count]")
        .about("Stores a range of members under another key.", "ZRANGESTORE zset2 zset 1 3"),
    Command::new("zremrangebyrank", 4, |c, a| zremrange(c, a, By::Rank), &[Write])
        .keys(DELETE)
        .syntax("key start end")
        .about("Removes a range of ranks.", "ZREMRANGEBYRANK zset 1 2"),
    Command::new("zremrangebyscore", 4, |c, a| zremrange(c, a, By::Score), &[Write])
        .keys(DELETE)
        .syntax("key min max")
        .about("Removes a range of scores.", "ZREMRANGEBYSCORE zset (3 +inf"),
    Command::new("zremrangebylex", 4, |c, a| zremrange(c, a, By::Name), &[Write])
        .keys(DELETE)
        .syntax("key min max")
        .about("Removes a range of names.", "ZREMRANGEBYLEX zset2 - [e"),
    Command::new("zpopmin", -2, |c, a| zpop(c, a, Ascending), &[Write, Fast])
        .keys(POP)
        .syntax("key [count]")
        .about("Takes the members with the lowest scores.", "ZPOPMIN zset 2"),
    Command::new("zpopmax", -2, |c, a| zpop(c, a, Descending), &[Write, Fast])
        .keys(POP)
        .syntax("key [count]")
        .about("Takes the members with the highest scores.", "ZPOPMAX zset"),
    Command::new("zmpop", -4, pop::zmpop, &[Write])
        .keys(&[Keys::counted(1, KeyUse::READ_DELETE)])
        .syntax("numkeys key... <MIN | MAX> [COUNT count]")
        .about(
            "Takes members from the first sorted set that has any.",
            "ZMPOP 2 new zset MIN COUNT 2",
        ),
    Command::new("bzpopmin", -3, |c, a| bzpop(c, a, Ascending), &[Write, Blocking, Fast])
        .keys(POP_ANY)
        .syntax("key... timeout")
        .about("Takes the member with the lowest score, or waits for one.", "BZPOPMIN new zset 0"),
    Command::new("bzpopmax", -3, |c, a| bzpop(c, a, Descending), &[Write, Blocking, Fast])
        .keys(POP_ANY)
        .syntax("key... timeout")
        .about("Takes the member with the highest score, or waits for one.", "BZPOPMAX zset 1"),
    Command::new("bzmpop", -5, pop::bzmpop, &[Write, Blocking])
        .keys(&[Keys::counted(2, KeyUse::READ_DELETE)])
        .syntax("timeout numkeys key... <MIN | MAX> [COUNT count]")
        .about("Like ZMPOP, but waits for members.", "BZMPOP 0 1 zset2 MAX COUNT 9"),
    Command::new("zunion", -3, |c, a| algebra::list(c, a, Union), &[ReadOnly])
        .keys(READ_SOURCES)
        .syntax(
            "numkeys key... [WEIGHTS weight...] [AGGREGATE <SUM | MIN | MAX | COUNT>] [WITHSCORES]",
        )
        .about("Returns the union of sorted sets.", "ZUNION 2 zset zset2 WITHSCORES"),
    Command::new("zunionstore", -4, |c, a| algebra::store(c, a, Union), &[Write, DenyOom])
        .keys(STORE)
        .syntax(
            "destination numkeys key... [WEIGHTS weight...] [AGGREGATE <SUM | MIN | MAX | COUNT>]",
        )
        .about("Stores the union of sorted sets.", "ZUNIONSTORE zset 2 zset set2 WEIGHTS 2 0.5"),
    Command::new("zinter", -3, |c, a| algebra::list(c, a, Intersection), &[ReadOnly])
        .keys(READ_SOURCES)
        .syntax(
            "numkeys key... [WEIGHTS weight...] [AGGREGATE <SUM | MIN | MAX | COUNT>] [WITHSCORES]",
        )
        .about("Returns the intersection of sorted sets.", "ZINTER 2 zset zset2 WITHSCORES"),
    Command::new("zinterstore", -4, |c, a| algebra::store(c, a, Intersection), &[Write, DenyOom])
        .keys(STORE)
        .syntax(
            "destination numkeys key... [WEIGHTS weight...] [AGGREGATE <SUM | MIN | MAX | COUNT>]",
        )
        .about(
            "Stores the intersection of sorted sets.",
            "ZINTERSTORE zset 2 zset set2 AGGREGATE MAX",
        ),
    Command::new("zdiff", -3, |c, a| algebra::list(c, a, Difference), &[ReadOnly])
        .keys(READ_SOURCES)
        .syntax("numkeys key... [WITHSCORES]")
        .about("Returns the difference of sorted sets.", "ZDIFF 2 zset zset2 WITHSCORES"),
    Command::new("zdiffstore", -4, |c, a| algebra::store(c, a, Difference), &[Write, DenyOom])
        .keys(STORE)
        .syntax("destination numkeys key...")
        .about("Stores the difference of sorted sets.", "ZDIFFSTORE zset 2 zset set2"),
    Command::new("zintercard", -3, algebra::zintercard, &[ReadOnly])
        .keys(READ_SOURCES)
        .syntax("numkeys key... [LIMIT count]")
        .about(
            "Counts the members that sorted sets have in common.",
            "ZINTERCARD 2 zset set LIMIT 3",
        ),
];
