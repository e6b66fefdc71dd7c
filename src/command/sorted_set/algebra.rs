//! Unions, intersections and differences. A missing key is an empty set.

use std::collections::HashSet;

use super::listing::{Layout, Order};
use super::source::{Source, zero_if_nan};
use crate::command::prelude::*;
use crate::keyspace::{Event, Keyspace};
use crate::number::format_double;
use crate::value::sorted_set::{Scored, SortedSetBuilder};
use crate::value::{Editor, Kind, SortedSetRef};

const MEMBERS_PER_EFFECT: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Union,
    Intersection,
    Difference,
}

/// What becomes of the result, which decides the options that a command takes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    Listed,
    Stored,
    Counted,
}

/// How the scores that a member has in several sources become one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Aggregate {
    Sum,
    /// The sum, with every score taken as one.
    Count,
    Min,
    Max,
}

/// `numkeys key [key ...] [WEIGHTS weight ...] [AGGREGATE how] [WITHSCORES] [LIMIT limit]`
struct Query<'a> {
    operation: Operation,
    /// Never empty.
    sources: Vec<Source<'a>>,
    aggregate: Aggregate,
    with_scores: bool,
    /// Zero means none.
    limit: usize,
}

/// `ZUNION numkeys key [key ...] [options]`, `ZINTER` and `ZDIFF`
pub fn list(call: &mut Call<'_>, arguments: Arguments<'_>, operation: Operation) -> Result {
    let mut editor = call.keyspace.editor().fork();
    let query = Query::parse(call.keyspace, arguments, operation, Output::Listed)?;
    // A listpack would drop the sign of a zero.
    let result = query.compute(&mut editor).finish_big();
    let (set, layout) = (SortedSetRef::Big(&result), Layout::new(query.with_scores, call.reply));
    layout.list(call.reply, set, 0..set.len(), Order::Ascending);
    Ok(())
}

/// `ZUNIONSTORE destination numkeys key [key ...] [options]`, `ZINTERSTORE` and `ZDIFFSTORE`
pub fn store(call: &mut Call<'_>, mut arguments: Arguments<'_>, operation: Operation) -> Result {
    let (destination, mut editor) = (arguments.word()?, call.keyspace.editor().fork());
    let query = Query::parse(call.keyspace, arguments, operation, Output::Stored)?;
    let (result, is_portable) =
        (query.compute(&mut editor).finish(), query.aggregate != Aggregate::Count);
    call.reply.count(result.view().len());
    if !is_portable && call.is_logged {
        log_result(call, destination, result.view());
    }
    call.keyspace.store(destination, result, Event::of(Kind::SortedSet, arguments.name));
    Ok(())
}

/// For a request that older servers could not replay.
fn log_result(call: &mut Call<'_>, key: &[u8], result: SortedSetRef<'_>) {
    if call.keyspace.kind_of(key).is_some() {
        call.effects.log("DEL").word(key);
    }
    for (index, (member, score)) in result.iter().enumerate() {
        if index % MEMBERS_PER_EFFECT == 0 {
            call.effects.log("ZADD").word(key);
        }
        call.effects.word(&*format_double(score)).word(&*member.text());
    }
}

/// `ZINTERCARD numkeys key [key ...] [LIMIT limit]`
pub fn zintercard(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let query = Query::parse(call.keyspace, arguments, Operation::Intersection, Output::Counted)?;
    let limit = if query.limit == 0 { usize::MAX } else { query.limit };
    let is_common =
        |&(member, _): &Scored<'_>| query.sources[1..].iter().all(|it| it.contains(member));
    call.reply.count(query.sources[0].iter().filter(is_common).take(limit).count());
    Ok(())
}

impl<'a> Query<'a> {
    /// As in Redis, a key of the wrong type is reported before a bad option.
    fn parse(
        keyspace: &'a mut Keyspace,
        mut arguments: Arguments<'_>,
        operation: Operation,
        output: Output,
    ) -> Result<Self> {
        let Ok(count @ 1..) = usize::try_from(arguments.word()?.integer()?) else {
            let name = arguments.name;
            return Err(Error::new(format_args!(
                "at least 1 input key is needed for '{name}' command"
            )));
        };
        let keys = arguments.take_words(count).ok_or(Error::SYNTAX)?;
        let sources =
            keyspace.lookup_all(keys.iter()).into_iter().map(Source::new).collect::<Result<_>>()?;
        let mut query =
            Self { operation, sources, aggregate: Aggregate::Sum, with_scores: false, limit: 0 };

        let combines_scores = operation != Operation::Difference && output != Output::Counted;
        while let Some(option) = arguments.next() {
            match &*option.keyword() {
                "WEIGHTS" if combines_scores => {
                    let weights = arguments.take_words(count).ok_or(Error::SYNTAX)?;
                    for (source, weight) in query.sources.iter_mut().zip(weights.iter()) {
                        let not_float = |_| Error::fixed("ERR weight value is not a float");
                        source.weight = weight.double().map_err(not_float)?;
                    }
                }
                "AGGREGATE" if combines_scores => {
                    query.aggregate = Aggregate::parse(arguments.word()?)?
                }
                "WITHSCORES" if output == Output::Listed => query.with_scores = true,
                "LIMIT" if output == Output::Counted => {
                    let negative = Error::fixed("ERR LIMIT can't be negative");
                    query.limit = arguments.word()?.count_from(0, negative)?;
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        if query.aggregate == Aggregate::Count {
            query.sources.iter_mut().for_each(|source| source.ignores_scores = true);
        }
        if operation != Operation::Difference {
            // Redis adds scores in this order too, and rounding depends on it.
            query.sources.sort_by_key(Source::len);
        }
        Ok(query)
    }

    fn compute(&self, editor: &mut Editor) -> SortedSetBuilder {
        // Counting the members first saves the table from growing, but a union's repeat.
        let mut distinct = Vec::new();
        let capacity = match self.operation {
            Operation::Union => self.sources.last().map_or(0, Source::len),
            Operation::Intersection => {
                distinct.extend(self.intersection());
                distinct.len()
            }
            Operation::Difference => {
                self.visit_difference(|member| distinct.push(member));
                distinct.len()
            }
        };
        let mut result = SortedSetBuilder::new(editor, capacity);
        let add = |(member, score): Scored<'_>| {
            result.merge(&member.text(), score, |so_far| self.aggregate.apply(so_far, score));
        };
        match self.operation {
            Operation::Union => self.sources.iter().flat_map(|source| source.iter()).for_each(add),
            _ => distinct.into_iter().for_each(add),
        }
        result
    }

    /// Walks the smallest source, and looks its members up in the others.
    fn intersection(&self) -> impl Iterator<Item = Scored<'a>> {
        self.sources[0].iter().filter_map(|(member, score)| {
            let combine = |so_far, other: &Source<'_>| {
                Some(self.aggregate.apply(so_far, other.score(member)?))
            };
            Some((member, self.sources[1..].iter().try_fold(score, combine)?))
        })
    }

    /// Each other source costs about its own length: one that is nearly as long as the first is
    /// asked about the first's members, and a shorter one has its own gathered.
    fn visit_difference(&self, visit: impl FnMut(Scored<'a>)) {
        let first = self.sources[0];
        let (short, long): (Vec<Source<'_>>, Vec<_>) =
            self.sources[1..].iter().partition(|other| other.len() < first.len() / 4);
        let members = short.into_iter().flat_map(Source::iter);
        let excluded: HashSet<_> = members.map(|(member, _)| member.text().to_vec()).collect();
        let is_unique = |&(member, _): &Scored<'_>| {
            (excluded.is_empty() || !excluded.contains(&*member.text()))
                && !long.iter().any(|other| other.contains(member))
        };
        first.iter().filter(is_unique).for_each(visit);
    }
}

impl Aggregate {
    fn parse(word: &[u8]) -> Result<Self> {
        match &*word.keyword() {
            "SUM" => Ok(Self::Sum),
            "COUNT" => Ok(Self::Count),
            "MIN" => Ok(Self::Min),
            "MAX" => Ok(Self::Max),
            _ => Err(Error::SYNTAX),
        }
    }

    /// Never gives NaN, even for a `score` that is.
    fn apply(self, so_far: f64, score: f64) -> f64 {
        match self {
            Self::Sum | Self::Count => zero_if_nan(so_far + score),
            Self::Min if score < so_far => score,
            Self::Max if score > so_far => score,
            Self::Min | Self::Max => so_far,
        }
    }
}
