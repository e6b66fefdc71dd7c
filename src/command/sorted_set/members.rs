//! Commands on members one by one.

use super::listing::{Layout, Order};
use crate::command::picks::Picks;
use crate::command::prelude::*;
use crate::command::scan::Scan;
use crate::number::format_double;
use crate::protocol::Reply;
use crate::value::{Sample, SortedSet, SortedSetRef};

/// `ZCARD key`
pub fn zcard(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let set = engine.keyspace.get::<SortedSet>(arguments.word()?)?;
    engine.reply.count(set.map_or(0, SortedSetRef::len));
    Ok(())
}

/// `ZSCORE key member`
pub fn zscore(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let set = engine.keyspace.get::<SortedSet>(arguments.word()?)?;
    write_score(&mut engine.reply, set, arguments.word()?);
    Ok(())
}

/// `ZMSCORE key member [member ...]`
pub fn zmscore(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let set = engine.keyspace.get::<SortedSet>(arguments.word()?)?;
    engine.reply.array(arguments.len());
    arguments.for_each(|member| write_score(&mut engine.reply, set, member));
    Ok(())
}

fn write_score(reply: &mut Reply, set: Option<SortedSetRef<'_>>, member: &[u8]) {
    match set.and_then(|set| set.score(member)) {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

/// `ZRANK key member [WITHSCORE]` and `ZREVRANK`
pub fn zrank(engine: &mut Engine, mut arguments: Arguments<'_>, order: Order) -> Result {
    let [key, member] = arguments.words()?;
    if arguments.len() > 1 {
        return Err(arguments.wrong_number());
    }
    let with_score = arguments.accept("WITHSCORE");
    arguments.finish()?;

    let Engine { keyspace, reply, .. } = engine;
    let found = keyspace.get::<SortedSet>(key)?.and_then(|set| {
        let (rank, score) = set.rank(member)?;
        Some((order.ranks(rank..rank + 1, 0..set.len()).start, score))
    });
    match (found, with_score) {
        (None, false) => reply.null(),
        (None, true) => reply.null_array(),
        (Some((rank, _)), false) => reply.count(rank),
        (Some((rank, score)), true) => {
            reply.array(2);
            reply.count(rank);
            reply.double(score);
        }
    }
    Ok(())
}

/// `ZREM key member [member ...]`
pub fn zrem(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let removed = engine.keyspace.edit::<SortedSet, _>(arguments.word()?, "zrem", |set| {
        arguments.filter(|member| set.remove(member)).count()
    })?;
    engine.reply.count(removed.unwrap_or(0));
    Ok(())
}

/// `ZRANDMEMBER key [count [WITHSCORES]]`
pub fn zrandmember(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let picks = Picks::parse(engine, arguments, Some("WITHSCORES"))?;
    let set = engine.keyspace.get::<SortedSet>(key)?;
    let Some(picks) = picks else {
        let picked = set.and_then(|set| set.pick(&mut engine.random));
        engine.reply.element_or_null(picked.map(|(member, _)| member));
        return Ok(());
    };
    let layout = if picks.paired { Layout::Flat } else { Layout::Members };
    picks.reply(set, &mut engine.reply, &mut engine.random, |reply, picked| {
        layout.write(reply, picked)
    })
}

/// `ZSCAN key cursor [MATCH pattern] [COUNT count]`
pub fn zscan(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    Scan::collection::<SortedSet>(engine, arguments, |set, scan, reply| {
        let mut items = 0;
        let next = set.scan(scan.cursor, scan.count, |(member, score)| {
            if scan.matches(&member.text()) {
                reply.element(member);
                // A string even in RESP3.
                reply.bulk(&*format_double(score));
                items += 2;
            }
        });
        (next, items)
    })
}
