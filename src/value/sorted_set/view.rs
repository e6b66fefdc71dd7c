//! Reading a sorted set in either form.

use std::ops::Range;

use perdura_storage_format::listpack::{ListpackRef, Position};

use super::big::{score_of, scored};
use super::{BigSortedSet, Scored, compact, weight};
use crate::value::table::Table;
use crate::value::{Item, Sample, tree};

#[derive(Clone, Copy)]
pub enum SortedSetRef<'a> {
    Listpack(ListpackRef<'a>),
    Big(&'a BigSortedSet),
}

impl<'a> SortedSetRef<'a> {
    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.len() / 2,
            Self::Big(big) => big.tree.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn encoding(self) -> &'static str {
        match self {
            Self::Listpack(_) => "listpack",
            Self::Big(_) => "skiplist",
        }
    }

    pub fn estimated_bytes(self) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.as_bytes().len(),
            Self::Big(big) => big.table.estimated_bytes() + big.tree.estimated_bytes(),
        }
    }

    #[inline]
    pub fn score(self, member: &[u8]) -> Option<f64> {
        match self {
            Self::Listpack(listpack) => compact::find(listpack, member).map(|(_, score)| score),
            Self::Big(big) => big.table.get(member).map(score_of),
        }
    }

    /// The number of members before this one, and its score.
    pub fn rank(self, member: &[u8]) -> Option<(usize, f64)> {
        match self {
            Self::Listpack(listpack) => {
                let (position, score) = compact::find(listpack, member)?;
                Some((listpack.iter_between(Position::START, position).count() / 2, score))
            }
            Self::Big(big) => {
                let score = self.score(member)?;
                Some((big.tree.rank(weight(score), member)?, score))
            }
        }
    }

    pub fn iter(self) -> Iter<'a> {
        self.range(0..self.len())
    }

    /// The members with these ranks, which must be within the set.
    pub fn range(self, ranks: Range<usize>) -> Iter<'a> {
        match self {
            Self::Listpack(listpack) => Iter::Listpack(compact::range(listpack, ranks)),
            Self::Big(big) => Iter::Big(big.tree.range(ranks)),
        }
    }

    /// Visits about `count` members from `cursor` on, or all of a listpack, and returns the next
    /// cursor.
    pub fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut(Scored<'a>)) -> u64 {
        match self {
            Self::Listpack(listpack) => {
                compact::iter(listpack).for_each(visit);
                0
            }
            Self::Big(big) => big.table.scan(cursor, count, |item| visit(scored(item))),
        }
    }
}

impl<'a> Sample<'a> for SortedSetRef<'a> {
    type Member = Scored<'a>;

    fn population(self) -> usize {
        self.len()
    }

    fn members(self) -> impl Iterator<Item = Scored<'a>> {
        self.iter()
    }

    fn table(self) -> Option<&'a Table<Item>> {
        if let Self::Big(big) = self { Some(&big.table) } else { None }
    }

    fn member_of(item: &'a Item) -> Scored<'a> {
        scored(item)
    }
}

/// Members and their scores, in order.
#[derive(Clone)]
pub enum Iter<'a> {
    Listpack(compact::Pairs<'a>),
    Big(tree::Iter<'a>),
}

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        match self {
            Self::Listpack(pairs) => pairs.next(),
            Self::Big(entries) => entries.next().map(|(_, item)| scored(item)),
        }
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        match self {
            Self::Listpack(pairs) => pairs.next_back(),
            Self::Big(entries) => entries.next_back().map(|(_, item)| scored(item)),
        }
    }
}
