//! The ends of ranges by score and by name, and their direction.

use std::ops::Range;

use super::{SortedSetRef, compact, weight};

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

#[derive(Clone, Copy, Debug)]
pub struct ScoreBound {
    pub score: f64,
    pub exclusive: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum NameBound<'a> {
    Lowest,
    Inclusive(&'a [u8]),
    Exclusive(&'a [u8]),
    Highest,
}

impl NameBound<'_> {
    /// Whether `name` sorts below the bound. An inclusive bound's own name gives `at_inclusive`.
    #[inline]
    fn is_above(self, name: &[u8], at_inclusive: bool) -> bool {
        match self {
            Self::Lowest => false,
            Self::Inclusive(bound) => name < bound || (at_inclusive && name == bound),
            Self::Exclusive(bound) => name < bound || (!at_inclusive && name == bound),
            Self::Highest => true,
        }
    }
}

impl SortedSetRef<'_> {
    /// The ranks of the members whose scores are from `min` to `max`.
    pub fn ranks_by_score(self, min: ScoreBound, max: ScoreBound) -> Range<usize> {
        // Only NaN has the greatest weight, so neither sum overflows.
        let low = weight(min.score) + u64::from(min.exclusive);
        let high = weight(max.score) + u64::from(!max.exclusive);
        match self {
            Self::Listpack(listpack) => {
                let mut pairs = compact::iter(listpack);
                let start = pairs.pass(|(_, score)| weight(score) < low);
                if max.score == f64::INFINITY && !max.exclusive {
                    return start..self.len();
                }
                start..start + pairs.pass(|(_, score)| weight(score) < high)
            }
            Self::Big(big) => {
                let [start, end] = [low, high].map(|to| big.tree.partition_point(|w, _| w < to));
                start..end.max(start)
            }
        }
    }

    /// The ranks of the members from `min` to `max`, given that all have the same score.
    pub fn ranks_by_name(self, min: NameBound<'_>, max: NameBound<'_>) -> Range<usize> {
        match self {
            Self::Listpack(listpack) => {
                let names = listpack.iter().step_by(2).map(|member| member.text());
                walk(names, |name| min.is_above(name, false), |name| max.is_above(name, true))
            }
            Self::Big(big) => {
                let start = big.tree.partition_point(|_, item| min.is_above(item.name(), false));
                let end = big.tree.partition_point(|_, item| max.is_above(item.name(), true));
                start..end.max(start)
            }
        }
    }
}

fn walk<T>(
    keys: impl Iterator<Item = T>,
    is_before_start: impl Fn(&T) -> bool,
    is_before_end: impl Fn(&T) -> bool,
) -> Range<usize> {
    let mut start = 0;
    let rest = keys.skip_while(|key| is_before_start(key).then(|| start += 1).is_some());
    let len = rest.take_while(is_before_end).count();
    start..start + len
}
