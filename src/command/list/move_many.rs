//! `LMOVEM` and `BLMOVEM`. They are logged as a pop and a push, which every server knows.

use super::ends::{parse_end, pop_command, pop_event, push_command, push_event};
use crate::command::deadline::timeout_in_seconds;
use crate::command::prelude::*;
use crate::engine::Block;
use crate::keyspace::{Entry, Event, Want};
use crate::protocol::{OwnedRequest, Request};
use crate::value::list::End;
use crate::value::{Kind, List};

struct Route<'a> {
    source: Request<'a>,
    target: &'a [u8],
    from: End,
    to: End,
}

/// How many elements move, and how.
struct Batch {
    least: usize,
    most: usize,
    /// Otherwise each is pushed as it is popped.
    keeps_order: bool,
}

pub fn lmovem(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let route = Route::parse(&mut arguments)?;
    if !route.run(call, &Batch::parse(arguments)?)? {
        call.reply.null_array();
    }
    Ok(())
}

pub fn blmovem(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let route = Route::parse(&mut arguments)?;
    let until_ms = timeout_in_seconds(arguments.word()?, call.keyspace.now_ms())?;
    let batch = Batch::parse(arguments)?;
    if !route.run(call, &batch)? {
        let want = |_| Want::ListElements(batch.least);
        call.block(Block { request: arguments.request, keys: route.source, want: &want, until_ms });
    }
    Ok(())
}

impl Batch {
    fn parse(mut arguments: Arguments<'_>) -> Result<Self> {
        if arguments.is_empty() {
            return Ok(Self { least: 1, most: 1, keeps_order: true });
        }
        let [kind, count, order] = arguments.words()?;
        arguments.finish()?;
        let is_exact = kind.is("EXACTLY");
        if !is_exact && !kind.is("COUNT") {
            return Err(Error::SYNTAX);
        }
        let most = count.count_from(1, Error::fixed("ERR count should be greater than 0"))?;
        let keeps_order = order.is("BULK");
        if !keeps_order && !order.is("OBO") {
            return Err(Error::SYNTAX);
        }
        Ok(Self { least: if is_exact { most } else { 1 }, most, keeps_order })
    }
}

impl<'a> Route<'a> {
    fn parse(arguments: &mut Arguments<'a>) -> Result<Self> {
        let source = arguments.take_words(1).ok_or(Error::SYNTAX)?;
        let [target, from, to] = arguments.words()?;
        Ok(Self { source, target, from: parse_end(from)?, to: parse_end(to)? })
    }

    /// Returns whether there were enough elements, and so a reply.
    fn run(&self, call: &mut Call<'_>, batch: &Batch) -> Result<bool> {
        let (keyspace, source) = (&mut *call.keyspace, &self.source[0]);
        let list = keyspace.get::<List>(source)?.filter(|list| list.len() >= batch.least);
        let Some(list) = list else { return Ok(false) };
        let (count, mut popped) = (batch.most.min(list.len()), OwnedRequest::default());
        let takes_all = count == list.len();
        list.visit(self.from, 0, count, |element| popped.push(&element.text()));
        let mut moved = Vec::from_iter(popped.view().iter());
        if batch.keeps_order && self.from == self.to {
            moved.reverse();
        }

        // A list that is its own target is edited once, so that it is never empty. Otherwise
        // pushing comes first, since it is what can fail.
        let (rotates, changes) = (source == self.target, keyspace.changes());
        let first_event = if rotates { pop_event(self.from) } else { push_event(self.to) };
        keyspace.edit_or_create::<List, _>(self.target, first_event, |list| {
            list.discard(self.from, if rotates { count } else { 0 });
            list.push(self.to, moved.iter().copied());
        })?;
        if rotates {
            keyspace.notify(Event::of(Kind::List, push_event(self.to)), source);
        } else {
            let event = pop_event(self.from);
            keyspace.edit::<List, _>(source, event, |list| list.discard(self.from, count))?;
        }
        keyspace.discount_changes(changes, count as u64);

        call.effects.log(pop_command(self.from)).word(source).integer(count);
        call.effects.log(push_command(self.to)).word(self.target).words(&moved);
        // The logged pop deletes such a list, and its deadline with it.
        let deadline = keyspace.stored_entry(source).and_then(Entry::deadline);
        if let Some(deadline) = deadline.filter(|_| takes_all) {
            call.effects.log("PEXPIREAT").word(source).integer(deadline);
        }
        if self.to == End::Front {
            moved.reverse();
        }
        call.reply.bulks(moved);
        Ok(true)
    }
}
