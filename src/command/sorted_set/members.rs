//! Commands on members one by one.

use super::listing::{Layout, Order, write_score};
use crate::command::picks::Picks;
use crate::command::prelude::*;
use crate::command::scan::{Scan, Step};
use crate::number::format_double;
use crate::protocol::Reply;
use crate::value::sorted_set::StoredScore;
use crate::value::{Sample, SortedSet, SortedSetRef};

/// `ZCARD key`
pub fn zcard(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let set = call.keyspace.get::<SortedSet>(arguments.word()?)?;
    call.reply.count(set.map_or(0, SortedSetRef::len));
    Ok(())
}

/// `ZSCORE key member`
pub fn zscore(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let set = call.keyspace.get::<SortedSet>(arguments.word()?)?;
    write_score_of(call.reply, set, arguments.word()?);
    Ok(())
}

/// `ZMSCORE key member [member ...]`
pub fn zmscore(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let set = call.keyspace.get::<SortedSet>(arguments.word()?)?;
    call.reply.array(arguments.len());
    arguments.for_each(|member| write_score_of(call.reply, set, member));
    Ok(())
}

fn write_score_of(reply: &mut Reply, set: Option<SortedSetRef<'_>>, member: &[u8]) {
    match set.and_then(|set| set.stored_score(member)) {
        Some(score) => write_score(reply, score),
        None => reply.null(),
    }
}

/// `ZRANK key member [WITHSCORE]` and `ZREVRANK`
pub fn zrank(call: &mut Call<'_>, mut arguments: Arguments<'_>, order: Order) -> Result {
    let [key, member] = arguments.words()?;
    if arguments.len() > 1 {
        return Err(arguments.wrong_number());
    }
    let with_score = arguments.accept("WITHSCORE");
    arguments.finish()?;

    let Call { keyspace, reply, .. } = call;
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
pub fn zrem(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let removed = call.keyspace.edit::<SortedSet, _>(arguments.word()?, "zrem", |set| {
        arguments.filter(|member| set.remove(member)).count()
    })?;
    call.reply.count(removed.unwrap_or(0));
    Ok(())
}

/// `ZRANDMEMBER key [count [WITHSCORES]]`
pub fn zrandmember(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let picks = Picks::parse(call, arguments, Some("WITHSCORES"))?;
    let set = call.keyspace.get::<SortedSet>(key)?;
    let Some(picks) = picks else {
        let picked = set.and_then(|set| set.pick(call.random));
        call.reply.element_or_null(picked.map(|(member, _)| member));
        return Ok(());
    };
    let layout = if picks.paired { Layout::Flat } else { Layout::Members };
    picks.reply(set, call.reply, call.random, |reply, picked| layout.write(reply, picked))
}

/// `ZSCAN key cursor [MATCH pattern] [COUNT count]`
pub fn zscan(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    Scan::collection::<SortedSet>(call, arguments, |set, scan, reply| {
        let mut items = 0;
        let next = set.scan(scan.cursor, scan.count, |member, score| {
            if scan.matches(&member.text()) {
                reply.element(member);
                // A string even in RESP3.
                match score {
                    StoredScore::Text(text) => reply.element(text),
                    StoredScore::Number(score) => reply.bulk(&*format_double(score)),
                }
                items += 2;
            }
        });
        Step { next_cursor: next, items }
    })
}
