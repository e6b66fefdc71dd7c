//! The inputs of unions, intersections and differences.

use perdura_storage_format::listpack::Element;

use crate::command::prelude::*;
use crate::value::sorted_set::Scored;
use crate::value::{SetRef, SortedSetRef, ValueRef};

/// The score of every member of a plain set.
const SET_SCORE: f64 = 1.0;

/// A sorted set, a set or a missing key, and the factor for its scores.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    members: Members<'a>,
    pub weight: f64,
    /// Whether it is read as a plain set.
    pub ignores_scores: bool,
}

#[derive(Clone, Copy)]
enum Members<'a> {
    None,
    Plain(SetRef<'a>),
    Scored(SortedSetRef<'a>),
}

impl<'a> Source<'a> {
    pub fn new(value: Option<ValueRef<'a>>) -> Result<Self> {
        let members = match value {
            None => Members::None,
            Some(ValueRef::Set(set)) => Members::Plain(set),
            Some(ValueRef::SortedSet(set)) => Members::Scored(set),
            Some(_) => return Err(Error::WRONG_TYPE),
        };
        Ok(Self { members, weight: 1.0, ignores_scores: false })
    }

    pub fn len(&self) -> usize {
        match self.members {
            Members::None => 0,
            Members::Plain(set) => set.len(),
            Members::Scored(set) => set.len(),
        }
    }

    pub fn contains(&self, member: Element<'_>) -> bool {
        match self.members {
            Members::None => false,
            Members::Plain(set) => set.contains(member),
            Members::Scored(set) => set.stored_score(&member.text()).is_some(),
        }
    }

    /// A member's weighted score, which is NaN for zero times infinity.
    pub fn score(&self, member: Element<'_>) -> Option<f64> {
        let score = match self.members {
            Members::None => None,
            Members::Plain(set) => set.contains(member).then_some(SET_SCORE),
            Members::Scored(set) => set.score(&member.text()),
        };
        score.map(|score| self.weigh(score))
    }

    fn weigh(&self, score: f64) -> f64 {
        self.weight * if self.ignores_scores { SET_SCORE } else { score }
    }

    /// The members with their weighted scores, where NaN counts as zero.
    pub fn iter(self) -> impl Iterator<Item = Scored<'a>> {
        let members: Box<dyn Iterator<Item = Scored<'a>>> = match self.members {
            Members::None => Box::new(std::iter::empty()),
            Members::Plain(set) => Box::new(set.iter().map(|member| (member, SET_SCORE))),
            Members::Scored(set) => Box::new(set.iter()),
        };
        members.map(move |(member, score)| (member, zero_if_nan(self.weigh(score))))
    }
}

pub fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}
