//! Reading a sorted set in either form.

use std::ops::Range;

use perdura_storage_format::listpack::{Element, ListpackRef, Position};

use super::big::{score_of, scored};
use super::{BigSortedSet, Order, Scored, compact, weight};
use crate::value::table::Table;
use crate::value::{Item, Sample, tree};

#[derive(Clone, Copy)]
pub enum SortedSetRef<'a> {
    Listpack(ListpackRef<'a>),
    Big(&'a BigSortedSet),
}

/// A score as its set holds it.
#[derive(Clone, Copy)]
pub enum StoredScore<'a> {
    /// What [`crate::number::format_double`] makes of it.
    Text(Element<'a>),
    Number(f64),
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

    /// A member's score, in whichever form is at hand.
    #[inline]
    pub fn stored_score(self, member: &[u8]) -> Option<StoredScore<'a>> {
        match self {
            Self::Listpack(listpack) => {
                compact::find_text(listpack, member).map(|(_, text)| StoredScore::Text(text))
            }
            Self::Big(_) => self.score(member).map(StoredScore::Number),
        }
    }

    /// Visits the members with these ranks, which must be within the set, and parses no score.
    #[inline]
    pub fn visit(
        self,
        ranks: Range<usize>,
        order: Order,
        mut visit: impl FnMut(Element<'a>, StoredScore<'a>),
    ) {
        match self.range(ranks) {
            Iter::Listpack(pairs) => {
                let mut texts = pairs.into_texts();
                while let Some((member, score)) = match order {
                    Order::Ascending => texts.next().zip(texts.next()),
                    Order::Descending => {
                        texts.next_back().zip(texts.next_back()).map(|(a, b)| (b, a))
                    }
                } {
                    visit(member, StoredScore::Text(score));
                }
            }
            Iter::Big(mut entries) => {
                while let Some((_, item)) = match order {
                    Order::Ascending => entries.next(),
                    Order::Descending => entries.next_back(),
                } {
                    visit(Element::Bytes(item.name()), StoredScore::Number(score_of(item)));
                }
            }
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
    pub fn scan(
        self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(Element<'a>, StoredScore<'a>),
    ) -> u64 {
        let Self::Big(big) = self else {
            self.visit(0..self.len(), Order::Ascending, visit);
            return 0;
        };
        big.table.scan(cursor, count, |item| {
            visit(Element::Bytes(item.name()), StoredScore::Number(score_of(item)));
        })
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

    fn member_at(self, index: usize) -> Option<Scored<'a>> {
        self.range(index..self.len()).next()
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

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Scored<'a>> {
        match self {
            Self::Listpack(pairs) => pairs.nth(skipped),
            Self::Big(entries) => entries.nth(skipped).map(|(_, item)| scored(item)),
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
