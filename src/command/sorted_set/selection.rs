//! Ranges by rank, score and name, as commands spell them.

use std::ops::Range;

use crate::command::prelude::*;
use crate::command::sequence::index_range;
use crate::number::parse_double_leniently;
use crate::value::SortedSetRef;
use crate::value::sorted_set::{NameBound, ScoreBound};

/// What the ends of a range are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum By {
    Rank,
    Score,
    Name,
}

/// Some consecutive members, from the lower end to the upper.
#[derive(Clone, Copy)]
pub enum Selection<'a> {
    Ranks(i64, i64),
    Scores(ScoreBound, ScoreBound),
    Names(NameBound<'a>, NameBound<'a>),
}

impl<'a> Selection<'a> {
    pub fn parse(by: By, min: &'a [u8], max: &'a [u8]) -> Result<Self> {
        Ok(match by {
            By::Rank => Self::Ranks(min.integer()?, max.integer()?),
            By::Score => Self::Scores(score_bound(min)?, score_bound(max)?),
            By::Name => Self::Names(name_bound(min)?, name_bound(max)?),
        })
    }

    pub fn ranks(self, set: SortedSetRef<'_>) -> Range<usize> {
        match self {
            Self::Ranks(start, stop) => index_range(start, stop, set.len()),
            Self::Scores(min, max) => set.ranks_by_score(min, max),
            Self::Names(min, max) => set.ranks_by_name(min, max),
        }
    }
}

fn score_bound(word: &[u8]) -> Result<ScoreBound> {
    let exclusive = word.starts_with(b"(");
    let score = parse_double_leniently(&word[usize::from(exclusive)..]);
    Ok(ScoreBound { score: score.ok_or(Error::fixed("ERR min or max is not a float"))?, exclusive })
}

fn name_bound(word: &[u8]) -> Result<NameBound<'_>> {
    match word {
        [b'-'] | [b'-', 0, ..] => Ok(NameBound::Lowest),
        [b'+'] | [b'+', 0, ..] => Ok(NameBound::Highest),
        [b'[', name @ ..] => Ok(NameBound::Inclusive(name)),
        [b'(', name @ ..] => Ok(NameBound::Exclusive(name)),
        _ => Err(Error::fixed("ERR min or max not valid string range item")),
    }
}
