//! Taking elements from the ends of lists, and waiting for them.

use std::iter;

use super::ends::{parse_end, pop_command, pop_event, push_event};
use crate::command::deadline::timeout_in_seconds;
use crate::command::prelude::*;
use crate::command::sequence::MultiPop;
use crate::engine::Block;
use crate::keyspace::{Event, Want};
use crate::protocol::{Reply, Request};
use crate::value::list::End;
use crate::value::{Kind, List};

pub fn lpop(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    pop(call, arguments, End::Front)
}

pub fn rpop(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    pop(call, arguments, End::Back)
}

fn pop(call: &mut Call<'_>, mut arguments: Arguments<'_>, end: End) -> Result {
    if arguments.len() > 2 {
        return Err(arguments.wrong_number());
    }
    let key = arguments.word()?;
    if let Some(count) = arguments.next() {
        let count = count.count_from(0, Error::NOT_POSITIVE)?;
        if take(call, key, end, count, Reply::array)?.is_none() {
            call.reply.null_array();
        }
    } else if take(call, key, end, 1, |_, _| ())?.is_none() {
        call.reply.null();
    }
    Ok(())
}

pub fn blpop(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    pop_or_block(call, arguments, End::Front)
}

pub fn brpop(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    pop_or_block(call, arguments, End::Back)
}

fn pop_or_block(call: &mut Call<'_>, mut arguments: Arguments<'_>, end: End) -> Result {
    let keys = arguments.take_words(arguments.len() - 1).ok_or(Error::SYNTAX)?;
    let until_ms = timeout_in_seconds(arguments.word()?, call.keyspace.now_ms())?;
    for key in keys.iter() {
        if take(call, key, end, 1, |reply, _| pair_with_key(reply, key))?.is_some() {
            call.effects.log(pop_command(end)).word(key);
            return Ok(());
        }
    }
    block(call, arguments, keys, until_ms);
    Ok(())
}

pub fn lmpop(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    if !MultiPop::parse(arguments, parse_end)?.run(call)? {
        call.reply.null_array();
    }
    Ok(())
}

pub fn blmpop(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let timeout = arguments.word()?;
    let pop = MultiPop::parse(arguments, parse_end)?;
    let until_ms = timeout_in_seconds(timeout, call.keyspace.now_ms())?;
    if !pop.run(call)? {
        block(call, arguments, pop.keys, until_ms);
    }
    Ok(())
}

impl MultiPop<'_, End> {
    /// Returns whether there was a list, and so a reply.
    fn run(&self, call: &mut Call<'_>) -> Result<bool> {
        for key in self.keys.iter() {
            let header = |reply: &mut Reply, count| {
                pair_with_key(reply, key);
                reply.array(count);
            };
            if let Some(count) = take(call, key, self.end, self.count, header)? {
                call.effects.log(pop_command(self.end)).word(key).integer(count);
                return Ok(true);
            }
        }
        Ok(false)
    }
}

pub fn lmove(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    Move::parse(&mut arguments)?.run_or_null(call)
}

pub fn rpoplpush(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    Move::parse_keys(&mut arguments)?.run_or_null(call)
}

pub fn blmove(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    Move::parse(&mut arguments)?.run_or_block(call, arguments, "LMOVE")
}

pub fn brpoplpush(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    Move::parse_keys(&mut arguments)?.run_or_block(call, arguments, "RPOPLPUSH")
}

/// One element from an end of the first key's list to an end of the second's.
struct Move<'a> {
    source: Request<'a>,
    target: &'a [u8],
    from: End,
    to: End,
}

impl<'a> Move<'a> {
    fn parse_keys(arguments: &mut Arguments<'a>) -> Result<Self> {
        let source = arguments.take_words(1).ok_or(Error::SYNTAX)?;
        Ok(Self { source, target: arguments.word()?, from: End::Back, to: End::Front })
    }

    fn parse(arguments: &mut Arguments<'a>) -> Result<Self> {
        let keys = Self::parse_keys(arguments)?;
        let [from, to] = arguments.words()?;
        Ok(Self { from: parse_end(from)?, to: parse_end(to)?, ..keys })
    }

    fn run_or_null(&self, call: &mut Call<'_>) -> Result {
        if !self.run(call)? {
            call.reply.null();
        }
        Ok(())
    }

    /// Only the timeout is left in `arguments`. The rest are logged under the name `logged_as`.
    fn run_or_block(
        &self,
        call: &mut Call<'_>,
        mut arguments: Arguments<'_>,
        logged_as: &str,
    ) -> Result {
        let until_ms = timeout_in_seconds(arguments.word()?, call.keyspace.now_ms())?;
        if self.run(call)? {
            let words = arguments.request.iter();
            call.effects.log(logged_as).words(words.take(arguments.request.len() - 1).skip(1));
        } else if call.origin.may_wait() {
            block(call, arguments, self.source, until_ms);
        } else {
            call.reply.null();
        }
        Ok(())
    }

    /// Returns whether there was an element, and so a reply.
    fn run(&self, call: &mut Call<'_>) -> Result<bool> {
        let (keyspace, source) = (&mut *call.keyspace, &self.source[0]);
        let Some(list) = keyspace.get::<List>(source)? else { return Ok(false) };
        let mut moved = Vec::new();
        list.visit(self.from, 0, 1, |element| moved.extend_from_slice(&element.text()));

        // Pushing comes first: it is what can fail, and Redis raises its event first. A list that
        // rotates is edited once, so that it is never empty and keeps its deadline.
        let (rotates, changes) = (source == self.target, keyspace.changes());
        keyspace.edit_or_create::<List, _>(self.target, push_event(self.to), |list| {
            list.discard(self.from, usize::from(rotates));
            list.push(self.to, iter::once(&moved[..]));
        })?;
        if rotates {
            keyspace.notify(Event::of(Kind::List, pop_event(self.from)), source);
        } else {
            keyspace
                .edit::<List, _>(source, pop_event(self.from), |list| list.discard(self.from, 1))?;
        }
        keyspace.discount_changes(changes, 1);
        call.reply.bulk(moved);
        Ok(true)
    }
}

/// If the list exists, moves up to `count` of its elements into the reply, after what `header`
/// writes for their number, and returns that number.
#[inline]
fn take(
    call: &mut Call<'_>,
    key: &[u8],
    end: End,
    count: usize,
    header: impl FnOnce(&mut Reply, usize),
) -> Result<Option<usize>> {
    Ok(call.keyspace.edit::<List, _>(key, pop_event(end), |list| {
        let count = count.min(list.view().len());
        header(call.reply, count);
        list.pop(end, count, |element| call.reply.element(element));
        count
    })?)
}

fn block(call: &mut Call<'_>, arguments: Arguments<'_>, keys: Request<'_>, until_ms: Option<u64>) {
    let request = arguments.request;
    call.block(Block { request, keys, want: &|_| Want::ListElements(1), until_ms });
}

/// Starts a reply of two parts, the first of which says which list the second came from.
fn pair_with_key(reply: &mut Reply, key: &[u8]) {
    reply.array(2);
    reply.bulk(key);
}
