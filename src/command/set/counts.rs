//! The sizes of intersections, unions and differences.

use std::cmp::Reverse;

use super::algebra::{Sources, difference, intersection, sift};
use crate::command::hyperloglog::Estimator;
use crate::command::prelude::*;
use crate::command::sequence::NO_KEYS;
use crate::protocol::Request;
use crate::value::set::Seen;
use crate::value::{Editor, Set, SetRef};

/// Up to this many sets, looking each member up in the others costs less than building the result.
const MAX_SIFTED_SETS: usize = 4;
/// An estimate is compared with the limit once for this many members.
const MEMBERS_PER_ESTIMATE: usize = 1024;

struct Query<'a> {
    keys: Request<'a>,
    limit: usize,
    is_approximate: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Estimates {
    Offered,
    Refused,
}

impl<'a> Query<'a> {
    fn parse(mut arguments: Arguments<'a>, estimates: Estimates) -> Result<Self> {
        let count = arguments.word()?.count_from(1, NO_KEYS)?;
        let too_many = Error::fixed("ERR Number of keys can't be greater than number of args");
        let keys = arguments.take_words(count).ok_or(too_many)?;
        let (mut limit, mut is_approximate) = (0, false);
        while let Some(word) = arguments.next() {
            match &*word.keyword() {
                "LIMIT" => {
                    let negative = Error::fixed("ERR LIMIT can't be negative");
                    limit = arguments.word()?.count_from(0, negative)?;
                }
                "APPROX" if estimates == Estimates::Offered => is_approximate = true,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(Self { keys, limit: if limit == 0 { usize::MAX } else { limit }, is_approximate })
    }
}

pub fn sintercard(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let query = Query::parse(arguments, Estimates::Refused)?;
    let members = intersection(call.keyspace.get_all::<Set>(query.keys.iter())?);
    call.reply.count(members.take(query.limit).count());
    Ok(())
}

pub fn sdiffcard(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let query = Query::parse(arguments, Estimates::Refused)?;
    let mut editor = call.keyspace.editor().fork();
    let sources = call.keyspace.get_all::<Set>(query.keys.iter())?;
    let count = match &sources[..] {
        [Some(first), others @ ..] if sources.len() <= MAX_SIFTED_SETS => {
            sift(*first, largest_first(others.to_vec()), false).take(query.limit).count()
        }
        _ => editor.build::<Set>(|result| difference(sources, result)).view().len(),
    };
    call.reply.count(count.min(query.limit));
    Ok(())
}

pub fn sunioncard(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let query = Query::parse(arguments, Estimates::Offered)?;
    let mut editor = call.keyspace.editor().fork();
    let sources = call.keyspace.get_all::<Set>(query.keys.iter())?;
    let count = match query.is_approximate {
        true => estimate_union(sources, query.limit),
        false => count_union(&largest_first(sources), query.limit, &mut editor),
    };
    call.reply.count(count.min(query.limit));
    Ok(())
}

fn largest_first(sources: Sources<'_>) -> Vec<SetRef<'_>> {
    let mut sets: Vec<_> = sources.into_iter().flatten().collect();
    sets.sort_by_key(|set| Reverse(set.len()));
    sets
}

/// The largest set, which is the first, is never walked. It stops at `limit` or beyond.
fn count_union(sets: &[SetRef<'_>], limit: usize, editor: &mut Editor) -> usize {
    let Some((largest, others)) = sets.split_first() else { return 0 };
    let wanted = limit.saturating_sub(largest.len());
    if sets.len() <= MAX_SIFTED_SETS {
        let new_in = |index: usize| sift(sets[index], sets[..index].to_vec(), false);
        return largest.len() + (1..sets.len()).flat_map(new_in).take(wanted).count();
    }
    let rest = editor.build::<Set>(|rest| {
        let mut members = others.iter().flat_map(|&set| sift(set, vec![*largest], false));
        let mut seen = Seen::default();
        while rest.view().len() < wanted
            && let Some(member) = members.next()
        {
            rest.insert_noting(member, &mut seen);
        }
    });
    largest.len() + rest.view().len()
}

fn estimate_union(sources: Sources<'_>, limit: usize) -> usize {
    let mut estimator = Estimator::default();
    for (member, seen) in sources.into_iter().flatten().flat_map(SetRef::iter).zip(1_usize..) {
        estimator.observe(&member.text());
        let is_due = limit < usize::MAX && seen >= limit && seen % MEMBERS_PER_ESTIMATE == 0;
        if is_due && estimator.count() >= limit {
            break;
        }
    }
    estimator.count()
}
