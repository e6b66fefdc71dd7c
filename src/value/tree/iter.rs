//! Walking a range of ranks from either end.

use std::ops::Range;

use super::Tree;
use super::node::Leaf;
use crate::value::Item;
use crate::value::table::Element;

/// Entries in order. Each end descends from the root once per leaf.
#[derive(Clone)]
pub struct Iter<'a> {
    tree: &'a Tree,
    ranks: Range<usize>,
    /// The leaf last used, and the rank of its first entry.
    leaf: Option<(&'a Leaf, usize)>,
}

impl<'a> Iter<'a> {
    pub(super) fn new(tree: &'a Tree, ranks: Range<usize>) -> Self {
        Self { tree, ranks, leaf: None }
    }

    #[inline]
    fn entry(&mut self, rank: usize) -> Option<(u64, &'a Item)> {
        let (leaf, start) = match self.leaf {
            Some((leaf, start)) if (start..start + leaf.len()).contains(&rank) => (leaf, start),
            _ => {
                let (leaf, index) = self.tree.leaf_at(rank)?;
                let start = rank - index;
                let to_come = self.ranks.start.max(start)..self.ranks.end.min(start + leaf.len());
                to_come.for_each(|rank| leaf.slot(rank - start).prefetch());
                *self.leaf.insert((leaf, start))
            }
        };
        Some(leaf.entry(rank - start))
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = (u64, &'a Item);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.ranks.next().and_then(|rank| self.entry(rank))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.ranks.size_hint()
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.ranks.next_back().and_then(|rank| self.entry(rank))
    }
}

impl ExactSizeIterator for Iter<'_> {}
