//! Sorted sets: distinct members in the order of their scores, and of their bytes on ties.
//!
//! A small one is a listpack of members and scores, and a big one is a table plus a tree. Every
//! range is first turned into a range of ranks, which is all that reading and removing need.

mod big;
mod builder;
mod compact;
mod edit;
mod range;
#[cfg(test)]
mod tests;
mod view;

use perdura_storage_format::listpack::{Element, Listpack};

pub use big::{BigSortedSet, scored};
pub use builder::SortedSetBuilder;
pub use edit::Outcome;
pub use range::{NameBound, Order, ScoreBound};
pub use view::{SortedSetRef, StoredScore};

/// A member and its score, which is never NaN.
pub type Scored<'a> = (Element<'a>, f64);

#[derive(Clone)]
pub enum SortedSet {
    Listpack(Listpack),
    Big(BigSortedSet),
}

impl Default for SortedSet {
    fn default() -> Self {
        Self::Listpack(Listpack::new())
    }
}

impl SortedSet {
    #[inline]
    pub fn view(&self) -> SortedSetRef<'_> {
        match self {
            Self::Listpack(listpack) => SortedSetRef::Listpack(listpack.view()),
            Self::Big(big) => SortedSetRef::Big(big),
        }
    }
}

/// An image of a score that orders as scores do, so the two zeros have the same one.
#[inline]
pub(super) fn weight(score: f64) -> u64 {
    let bits = (score + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}
