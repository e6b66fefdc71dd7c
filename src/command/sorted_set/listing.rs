//! Replies that list members.

use std::ops::Range;

use perdura_storage_format::listpack::Element;

use crate::protocol::Reply;
use crate::value::SortedSetRef;
pub use crate::value::sorted_set::Order;
use crate::value::sorted_set::{Scored, StoredScore};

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
        set.visit(ranks, order, |member, score| self.write_stored(reply, member, score));
    }

    pub fn write(self, reply: &mut Reply, (member, score): Scored<'_>) {
        self.write_stored(reply, member, StoredScore::Number(score));
    }

    #[inline(always)]
    fn write_stored(self, reply: &mut Reply, member: Element<'_>, score: StoredScore<'_>) {
        if self == Self::Pairs {
            reply.array(2);
        }
        reply.element(member);
        if self != Self::Members {
            write_score(reply, score);
        }
    }
}

#[inline]
pub fn write_score(reply: &mut Reply, score: StoredScore<'_>) {
    match score {
        StoredScore::Text(text) => reply.formatted_double(text),
        StoredScore::Number(score) => reply.double(score),
    }
}
