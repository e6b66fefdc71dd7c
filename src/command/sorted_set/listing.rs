//! Replies that list members.

use std::ops::Range;

use crate::protocol::Reply;
use crate::value::SortedSetRef;
use crate::value::sorted_set::Scored;

/// The order in which to go through a sorted set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Ascending,
    Descending,
}

impl Order {
    /// Turns places in this order, among the ranks `within`, into ranks.
    pub fn ranks(self, places: Range<usize>, within: Range<usize>) -> Range<usize> {
        let [start, end] = [places.start, places.end].map(|place| place.min(within.len()));
        match self {
            Self::Ascending => within.start + start..within.start + end,
            Self::Descending => within.end - end..within.end - start,
        }
    }
}

/// How an array shows each member.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Members,
    /// Followed by its score.
    Flat,
    /// In an array with its score.
    Pairs,
}

impl Layout {
    /// What the caller's protocol makes of `WITHSCORES`, or of its absence.
    pub fn new(with_scores: bool, reply: &Reply) -> Self {
        match (with_scores, reply.is_resp3()) {
            (false, _) => Self::Members,
            (true, false) => Self::Flat,
            (true, true) => Self::Pairs,
        }
    }

    /// Writes the array of the members with these ranks.
    pub fn list(self, reply: &mut Reply, set: SortedSetRef<'_>, ranks: Range<usize>, order: Order) {
        reply.array(if self == Self::Flat { ranks.len() * 2 } else { ranks.len() });
        let write = |member| self.write(reply, member);
        match order {
            Order::Ascending => set.range(ranks).for_each(write),
            Order::Descending => set.range(ranks).rev().for_each(write),
        }
    }

    #[inline]
    pub fn write(self, reply: &mut Reply, (member, score): Scored<'_>) {
        if self == Self::Pairs {
            reply.array(2);
        }
        reply.element(member);
        if self != Self::Members {
            reply.double(score);
        }
    }
}
