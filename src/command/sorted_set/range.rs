//! Reading, counting, copying and removing ranges.
//!
//! Where scores differ, a range by name is not well defined, and depends on the shape of the tree.
//! A write by name is therefore logged with the ranks that it came to.

use std::ops::Range;

use super::listing::{Layout, Order};
use super::selection::{By, Selection};
use crate::command::prelude::*;
use crate::engine::Effects;
use crate::keyspace::Event;
use crate::value::sorted_set::SortedSetBuilder;
use crate::value::{Kind, SortedSet, SortedSetRef};

/// What a command's name settles, so that its options cannot.
pub type Form = (By, Order);

/// `start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]`
struct Query<'a> {
    selection: Selection<'a>,
    order: Order,
    /// Which of the selected members to keep, counting in `order`.
    limit: Range<usize>,
    with_scores: bool,
}

/// `ZRANGE key start stop [options]` or, with a `form`, one of its older spellings.
pub fn zrange(call: &mut Call<'_>, mut arguments: Arguments<'_>, form: Option<Form>) -> Result {
    let key = arguments.word()?;
    let query = Query::parse(arguments, form)?;
    let layout = Layout::new(query.with_scores, call.reply);
    match call.keyspace.get::<SortedSet>(key)? {
        Some(set) => layout.list(call.reply, set, query.ranks(set), query.order),
        None => call.reply.array(0),
    }
    Ok(())
}

/// `ZRANGESTORE destination source start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count]`
pub fn zrangestore(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [destination, source] = arguments.words()?;
    let query = Query::parse(arguments, None)?;
    let mut editor = call.keyspace.editor().fork();
    let set = call.keyspace.get::<SortedSet>(source)?;
    let ranks = set.map_or(0..0, |set| query.ranks(set));
    let mut builder = SortedSetBuilder::new(&mut editor, ranks.len());
    for (member, score) in set.into_iter().flat_map(|set| set.range(ranks.clone())) {
        builder.insert(&member.text(), score);
    }

    let changes = call.keyspace.changes();
    call.keyspace.store(destination, builder.finish(), Event::of(Kind::SortedSet, "zrangestore"));
    call.reply.count(ranks.len());
    if matches!(query.selection, Selection::Names(..)) && call.keyspace.changes() != changes {
        if ranks.is_empty() {
            call.effects.log("DEL").word(destination);
        } else {
            log_ranks(call.effects.log("ZRANGESTORE").words([destination, source]), ranks);
        }
    }
    Ok(())
}

/// `ZCOUNT key min max` and `ZLEXCOUNT`
pub fn zcount(call: &mut Call<'_>, mut arguments: Arguments<'_>, by: By) -> Result {
    let [key, min, max] = arguments.words()?;
    let selection = Selection::parse(by, min, max)?;
    let set = call.keyspace.get::<SortedSet>(key)?;
    call.reply.count(set.map_or(0, |set| selection.ranks(set).len()));
    Ok(())
}

/// `ZREMRANGEBYRANK key start stop`, `ZREMRANGEBYSCORE` and `ZREMRANGEBYLEX`
pub fn zremrange(call: &mut Call<'_>, mut arguments: Arguments<'_>, by: By) -> Result {
    let [key, min, max] = arguments.words()?;
    let selection = Selection::parse(by, min, max)?;
    let removed = call.keyspace.edit::<SortedSet, _>(key, arguments.name, |set| {
        let ranks = selection.ranks(set.view());
        set.remove_ranks(ranks.clone());
        ranks
    })?;
    let ranks = removed.unwrap_or_default();
    call.reply.count(ranks.len());
    if by == By::Name && !ranks.is_empty() {
        log_ranks(call.effects.log("ZREMRANGEBYRANK").word(key), ranks);
    }
    Ok(())
}

fn log_ranks(effect: &mut Effects, ranks: Range<usize>) {
    effect.integer(ranks.start).integer(ranks.end - 1);
}

impl<'a> Query<'a> {
    fn parse(mut arguments: Arguments<'a>, form: Option<Form>) -> Result<Self> {
        let [start, stop] = arguments.words()?;
        let (mut by, mut order) = form.unzip();
        let (mut offset, mut count, mut with_scores) = (0, -1, false);
        while let Some(option) = arguments.next() {
            match &*option.keyword() {
                "WITHSCORES" if arguments.name != "zrangestore" => with_scores = true,
                "LIMIT" => {
                    let words = arguments.words::<2>()?;
                    (offset, count) = (words[0].integer()?, words[1].integer()?);
                }
                "REV" if order.is_none() => order = Some(Order::Descending),
                "BYSCORE" if by.is_none() => by = Some(By::Score),
                "BYLEX" if by.is_none() => by = Some(By::Name),
                _ => return Err(Error::SYNTAX),
            }
        }

        let (by, order) = (by.unwrap_or(By::Rank), order.unwrap_or(Order::Ascending));
        if by == By::Rank && count != -1 {
            return Err(Error::fixed(
                "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
            ));
        }
        if by == By::Name && with_scores {
            return Err(Error::fixed(
                "ERR syntax error, WITHSCORES not supported in combination with BYLEX",
            ));
        }
        let swapped = order == Order::Descending && by != By::Rank;
        let (min, max) = if swapped { (stop, start) } else { (start, stop) };
        // A negative offset skips everything, and a negative count keeps everything.
        let [offset, count] = [offset, count].map(|n| usize::try_from(n).unwrap_or(usize::MAX));
        let limit = offset..offset.saturating_add(count);
        Ok(Self { selection: Selection::parse(by, min, max)?, order, limit, with_scores })
    }

    fn ranks(&self, set: SortedSetRef<'_>) -> Range<usize> {
        let selected = self.selection.ranks(set);
        match self.selection {
            Selection::Ranks(..) => self.order.ranks(selected, 0..set.len()),
            _ => self.order.ranks(self.limit.clone(), selected),
        }
    }
}
