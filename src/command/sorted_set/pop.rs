//! Taking members from either end, at once or when there are some.

use std::ops::Range;

use super::listing::{Layout, Order};
use crate::command::deadline::timeout_in_seconds;
use crate::command::prelude::*;
use crate::command::sequence::MultiPop;
use crate::engine::Block;
use crate::keyspace::Want;
use crate::protocol::{Reply, Request};
use crate::value::{SortedSet, SortedSetRef};

/// `ZPOPMIN key [count]` and `ZPOPMAX`
pub fn zpop(call: &mut Call<'_>, mut arguments: Arguments<'_>, order: Order) -> Result {
    let (key, count) = (arguments.word()?, arguments.next());
    arguments.finish()?;
    let (count, layout) = match count {
        Some(count) => (count.count_from(0, Error::NOT_POSITIVE)?, Layout::new(true, call.reply)),
        None => (1, Layout::Flat),
    };
    let write =
        |reply: &mut Reply, set: SortedSetRef<'_>, ranks| layout.list(reply, set, ranks, order);
    if !pop(call, key, order, count, write)? {
        call.reply.array(0);
    }
    Ok(())
}

/// `BZPOPMIN key [key ...] timeout` and `BZPOPMAX`
pub fn bzpop(call: &mut Call<'_>, mut arguments: Arguments<'_>, order: Order) -> Result {
    let keys = arguments.take_words(arguments.len() - 1).ok_or(Error::SYNTAX)?;
    let until_ms = timeout_in_seconds(arguments.word()?, call.keyspace.now_ms())?;
    for key in keys.iter() {
        let popped = pop(call, key, order, 1, |reply, set, ranks| {
            reply.array(3);
            reply.bulk(key);
            set.range(ranks).for_each(|member| Layout::Flat.write(reply, member));
        })?;
        if popped {
            return Ok(());
        }
    }
    block(call, arguments.request, keys, until_ms);
    Ok(())
}

/// `ZMPOP numkeys key [key ...] MIN | MAX [COUNT count]`
pub fn zmpop(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    if !MultiPop::parse(arguments, parse_order)?.run(call)? {
        call.reply.null_array();
    }
    Ok(())
}

/// `BZMPOP timeout numkeys key [key ...] MIN | MAX [COUNT count]`
pub fn bzmpop(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (timeout, request) = (arguments.word()?, MultiPop::parse(arguments, parse_order)?);
    let until_ms = timeout_in_seconds(timeout, call.keyspace.now_ms())?;
    if !request.run(call)? {
        block(call, arguments.request, request.keys, until_ms);
    }
    Ok(())
}

fn parse_order(word: &[u8]) -> Result<Order> {
    match &*word.keyword() {
        "MIN" => Ok(Order::Ascending),
        "MAX" => Ok(Order::Descending),
        _ => Err(Error::SYNTAX),
    }
}

impl MultiPop<'_, Order> {
    /// Pops from the first key that exists, and returns whether one does.
    fn run(&self, call: &mut Call<'_>) -> Result<bool> {
        for key in self.keys.iter() {
            let popped = pop(call, key, self.end, self.count, |reply, set, ranks| {
                reply.array(2);
                reply.bulk(key);
                Layout::Pairs.list(reply, set, ranks, self.end);
            })?;
            if popped {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Removes up to `count` members once `write` has replied with them, and logs that as the plain
/// pop. Returns whether the key exists.
fn pop(
    call: &mut Call<'_>,
    key: &[u8],
    order: Order,
    count: usize,
    write: impl FnOnce(&mut Reply, SortedSetRef<'_>, Range<usize>),
) -> Result<bool> {
    let (event, command) = match order {
        Order::Ascending => ("zpopmin", "ZPOPMIN"),
        Order::Descending => ("zpopmax", "ZPOPMAX"),
    };
    let popped = call.keyspace.edit::<SortedSet, _>(key, event, |set| {
        let ranks = order.ranks(0..count, 0..set.view().len());
        write(call.reply, set.view(), ranks.clone());
        set.remove_ranks(ranks.clone());
        ranks.len()
    })?;
    if let Some(count @ 1..) = popped {
        call.effects.log(command).word(key).integer(count);
    }
    Ok(popped.is_some())
}

fn block(call: &mut Call<'_>, request: Request<'_>, keys: Request<'_>, until_ms: Option<u64>) {
    call.block(Block { request, keys, want: &|_| Want::SortedSetMember, until_ms });
}
