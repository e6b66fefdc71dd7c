//! Leaves and branches, and the shifting, splitting and merging that keeps them full.

use std::sync::Arc;

use super::row::{CAPACITY, Row, Slot};
use crate::value::Item;

/// A node that a removal leaves narrower than this merges with a neighbour, or takes from it.
const MIN_WIDTH: usize = CAPACITY * 2 / 5;

pub(super) type Leaf = Row<Item>;
/// Has two children at least, all of one height.
pub(super) type Branch = Row<Child>;

#[derive(Clone)]
pub(super) enum Node {
    Leaf(Arc<Leaf>),
    Branch(Arc<Branch>),
}

#[derive(Clone)]
pub(super) struct Child {
    /// Always the very first item below, so that a branch never keeps a removed item alive.
    first: Item,
    /// The number of entries below.
    pub count: usize,
    pub node: Node,
}

impl Slot for Child {
    #[inline]
    fn item(&self) -> &Item {
        &self.first
    }
}

/// Which way to go at each branch.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Entry(u64, &'a [u8]),
    Rank(usize),
}

impl Node {
    #[inline]
    pub fn width(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.len(),
            Self::Branch(branch) => branch.len(),
        }
    }

    #[inline]
    pub fn first(&self) -> (u64, &Item) {
        match self {
            Self::Leaf(leaf) => leaf.entry(0),
            Self::Branch(branch) => branch.entry(0),
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.len(),
            Self::Branch(branch) => branch.count_before(branch.len()),
        }
    }

    /// The bytes of the nodes, from this one down, that nothing else holds.
    pub fn own_bytes(&self) -> usize {
        match self {
            Self::Leaf(leaf) if Arc::strong_count(leaf) == 1 => size_of::<Leaf>(),
            Self::Branch(branch) if Arc::strong_count(branch) == 1 => {
                size_of::<Branch>() + branch.slots().map(|it| it.node.own_bytes()).sum::<usize>()
            }
            _ => 0,
        }
    }

    /// The node must not be full.
    pub fn insert(&mut self, weight: u64, item: Item, copied_bytes: &mut usize) {
        match self {
            Self::Leaf(leaf) => {
                let (Ok(index) | Err(index)) = leaf.search(weight, item.name());
                open(leaf, copied_bytes).insert(index, weight, item);
            }
            Self::Branch(branch) => {
                let branch = open(branch, copied_bytes);
                let mut index = branch.child_for(weight, item.name());
                if branch.slot(index).node.width() == CAPACITY {
                    branch.make_room(index, weight, item.name(), copied_bytes);
                    index = branch.child_for(weight, item.name());
                }
                let child = branch.slot_mut(index);
                child.count += 1;
                child.node.insert(weight, item, copied_bytes);
                // Any other child was chosen because its first entry comes before the new one.
                if index == 0 {
                    branch.refresh_first(0);
                }
            }
        }
    }

    pub fn renew_leaf(&mut self, rank: usize) {
        match self {
            Self::Leaf(leaf) => {
                if let Some(entries) = Arc::get_mut(leaf) {
                    *leaf = Arc::new(std::mem::replace(entries, Leaf::new()));
                }
            }
            Self::Branch(branch) => {
                if let Some(branch) = Arc::get_mut(branch) {
                    let (index, rank) = branch.child_at(rank);
                    branch.slot_mut(index).node.renew_leaf(rank);
                }
            }
        }
    }

    /// Lets `remove` take entries from the target's leaf, starting at the target's index there.
    /// Returns how many it took.
    pub fn remove(
        &mut self,
        target: Target<'_>,
        copied_bytes: &mut usize,
        remove: impl FnOnce(&mut Leaf, usize),
    ) -> usize {
        match self {
            Self::Leaf(leaf) => {
                let found = match target {
                    Target::Entry(weight, name) => leaf.search(weight, name),
                    Target::Rank(rank) => Ok(rank),
                };
                let (Ok(index), len) = (found, leaf.len()) else { return 0 };
                remove(open(leaf, copied_bytes), index);
                len - leaf.len()
            }
            Self::Branch(branch) => {
                let branch = open(branch, copied_bytes);
                let (index, target) = match target {
                    Target::Entry(weight, name) => (branch.child_for(weight, name), target),
                    Target::Rank(rank) => {
                        let (index, rank) = branch.child_at(rank);
                        (index, Target::Rank(rank))
                    }
                };
                let child = branch.slot_mut(index);
                let removed = child.node.remove(target, copied_bytes, remove);
                child.count -= removed;
                if child.node.width() < MIN_WIDTH {
                    branch.refill(index, copied_bytes);
                } else {
                    branch.refresh_first(index);
                }
                removed
            }
        }
    }
}

impl Branch {
    /// The node must not be empty.
    pub fn push(&mut self, node: Node) {
        let (weight, first) = node.first();
        self.insert(self.len(), weight, Child { first: first.clone(), count: node.count(), node });
    }

    #[inline]
    pub fn count_before(&self, index: usize) -> usize {
        self.slots().take(index).map(|child| child.count).sum()
    }

    /// The child that holds, or would hold, this entry.
    #[inline]
    pub fn child_for(&self, weight: u64, name: &[u8]) -> usize {
        self.search(weight, name).unwrap_or_else(|index| index.saturating_sub(1))
    }

    /// The child that holds this rank, and the rank within it.
    #[inline]
    pub fn child_at(&self, mut rank: usize) -> (usize, usize) {
        let mut index = 0;
        while let Some(rest) = rank.checked_sub(self.slot(index).count) {
            (index, rank) = (index + 1, rest);
        }
        (index, rank)
    }

    fn width_of(&self, index: usize) -> usize {
        self.slot(index).node.width()
    }

    fn pair_width(&self, left: usize) -> usize {
        self.width_of(left) + self.width_of(left + 1)
    }

    /// Makes room in a full child for the given entry. Shifting into a neighbour before
    /// splitting keeps leaves about six sevenths full, where splitting alone gives two thirds.
    fn make_room(&mut self, index: usize, weight: u64, name: &[u8], copied_bytes: &mut usize) {
        let pairs = index.saturating_sub(1)..(index + 1).min(self.len() - 1);
        if let Some(left) = pairs.min_by_key(|&left| self.pair_width(left))
            && self.pair_width(left) <= 2 * (CAPACITY - 1)
        {
            return self.rebalance(left, self.pair_width(left) / 2, copied_bytes);
        }
        let (node, kept) = match &self.slot(index).node {
            Node::Branch(_) => (Node::Branch(Arc::new(Row::new())), CAPACITY / 2),
            Node::Leaf(leaf) => {
                // Entries that arrive in order leave full leaves behind them.
                let kept = match leaf.search(weight, name) {
                    Err(0) => 1,
                    Err(CAPACITY) => CAPACITY - 1,
                    _ => CAPACITY / 2,
                };
                (Node::Leaf(Arc::new(Row::new())), kept)
            }
        };
        let first = self.slot(index).first.clone();
        self.insert(index + 1, weight, Child { first, count: 0, node });
        self.rebalance(index, kept, copied_bytes);
    }

    fn refill(&mut self, index: usize, copied_bytes: &mut usize) {
        let left = index.saturating_sub(1);
        let width = self.pair_width(left);
        self.rebalance(left, if width < CAPACITY { width } else { width / 2 }, copied_bytes);
    }

    /// Moves entries between a child and the next until the first is `width` wide, and removes
    /// the second if that empties it.
    fn rebalance(&mut self, left: usize, width: usize, copied_bytes: &mut usize) {
        let (first, second) = self.pair_mut(left);
        match (&mut first.node, &mut second.node) {
            (Node::Leaf(first), Node::Leaf(second)) => {
                open(first, copied_bytes).trade(open(second, copied_bytes), width);
            }
            (Node::Branch(first), Node::Branch(second)) => {
                open(first, copied_bytes).trade(open(second, copied_bytes), width);
            }
            _ => unreachable!("neighbours have the same height"),
        }
        (first.count, second.count) = (first.node.count(), second.node.count());
        if second.count == 0 {
            self.remove(left + 1);
        } else {
            self.refresh_first(left + 1);
        }
        self.refresh_first(left);
    }

    #[inline]
    fn refresh_first(&mut self, index: usize) {
        let child = self.slot_mut(index);
        let (weight, first) = child.node.first();
        if !child.first.is(first) {
            child.first = first.clone();
        }
        self.set_weight(index, weight);
    }
}

/// A row for writing. If that copies it, the copy is added to `copied_bytes`.
#[inline]
fn open<'a, T: Slot>(row: &'a mut Arc<Row<T>>, copied_bytes: &mut usize) -> &'a mut Row<T> {
    if Arc::strong_count(row) > 1 {
        *copied_bytes += size_of::<Row<T>>();
    }
    Arc::make_mut(row)
}
