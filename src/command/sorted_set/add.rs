//! Adding members and changing their scores.

use crate::command::prelude::*;
use crate::value::SortedSet;
use crate::value::sorted_set::Outcome;

#[derive(Default)]
struct Options {
    only_new: bool,
    only_existing: bool,
    only_greater: bool,
    only_less: bool,
    counts_updates: bool,
    increments: bool,
}

/// `ZADD key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]`, and
/// `ZINCRBY key increment member`
pub fn zadd(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let options = Options::parse(&mut arguments)?;
    let mut pairs = arguments.pairs()?.map(|(score, member)| Ok((score.double()?, member)));
    let first = pairs.next().unwrap_or(Err(Error::SYNTAX))?;
    if options.increments {
        return increment(call, key, &options, first);
    }
    // The usual lone pair leaves this empty, and so allocates nothing.
    let others = pairs.collect::<Result<Vec<_>>>()?;

    let count = call.keyspace.edit_or_create::<SortedSet, _>(key, "zadd", |set| {
        set.reserve(1 + others.len());
        let outcomes = [first].into_iter().chain(others).map(|(score, member)| {
            set.update(member, |old| options.allow(old, score).then_some(score))
        });
        outcomes.filter(|&outcome| options.count(outcome)).count()
    })?;
    call.reply.count(count);
    Ok(())
}

fn increment(
    call: &mut Call<'_>,
    key: &[u8],
    options: &Options,
    (increment, member): (f64, &[u8]),
) -> Result {
    let mut sum = None;
    call.keyspace.edit_or_create::<SortedSet, _>(key, "zincr", |set| {
        set.update(member, |old| {
            let new = old.map_or(increment, |old| old + increment);
            sum = options.allow(old, new).then_some(new);
            sum.filter(|sum| !sum.is_nan())
        })
    })?;
    match sum {
        Some(sum) if sum.is_nan() => {
            return Err(Error::fixed("ERR resulting score is not a number (NaN)"));
        }
        Some(sum) => call.reply.double(sum),
        None => call.reply.null(),
    }
    Ok(())
}

impl Options {
    /// Reads up to the first score, and checks that whole pairs follow.
    fn parse(arguments: &mut Arguments<'_>) -> Result<Self> {
        let mut options = Self { increments: arguments.name == "zincrby", ..Self::default() };
        while let Some(word) = arguments.peek()
            && word.first().is_some_and(u8::is_ascii_alphabetic)
        {
            match &*word.keyword() {
                "NX" => options.only_new = true,
                "XX" => options.only_existing = true,
                "GT" => options.only_greater = true,
                "LT" => options.only_less = true,
                "CH" => options.counts_updates = true,
                "INCR" => options.increments = true,
                _ => break,
            }
            arguments.next();
        }

        let Self { only_new, only_greater, only_less, .. } = options;
        if arguments.peek().is_none() || !arguments.len().is_multiple_of(2) {
            Err(Error::SYNTAX)
        } else if only_new && options.only_existing {
            Err(Error::fixed("ERR XX and NX options at the same time are not compatible"))
        } else if u8::from(only_new) + u8::from(only_greater) + u8::from(only_less) > 1 {
            Err(Error::fixed("ERR GT, LT, and/or NX options at the same time are not compatible"))
        } else if options.increments && arguments.len() > 2 {
            Err(Error::fixed("ERR INCR option supports a single increment-element pair"))
        } else {
            Ok(options)
        }
    }

    /// `GT` and `LT` let NaN through, so that it is reported.
    #[inline]
    fn allow(&self, old: Option<f64>, new: f64) -> bool {
        let Some(old) = old else { return !self.only_existing };
        !(self.only_new || (self.only_greater && new <= old) || (self.only_less && new >= old))
    }

    fn count(&self, outcome: Outcome) -> bool {
        outcome == Outcome::Added || (outcome == Outcome::Updated && self.counts_updates)
    }
}
