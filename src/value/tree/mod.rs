//! A B+tree of items, ordered by a weight and then by name, that knows each entry's rank.
//!
//! Nodes are reference-counted: a clone shares them all, and a write copies only its path,
//! which it adds to `copied_bytes`.

mod iter;
mod node;
mod row;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

pub use iter::Iter;
use node::{Branch, Leaf, Node, Target};
use row::CAPACITY;

use super::Item;

/// A weight and a pointer, in leaves that are mostly full, and a share of the branches.
const BYTES_PER_ENTRY: usize = 20;

/// Entries of a weight and an item, no two with the same weight and name.
#[derive(Clone, Default)]
pub struct Tree {
    /// Never an empty node.
    root: Option<Node>,
    len: usize,
}

impl Tree {
    /// Builds a tree of full leaves from distinct entries that are already in order.
    pub fn from_sorted(entries: impl IntoIterator<Item = (u64, Item)>) -> Self {
        let mut entries = entries.into_iter().peekable();
        let mut level = Vec::new();
        while entries.peek().is_some() {
            let mut leaf = Leaf::new();
            for (weight, item) in entries.by_ref().take(CAPACITY) {
                leaf.insert(leaf.len(), weight, item);
            }
            level.push(Node::Leaf(Arc::new(leaf)));
        }
        while level.len() > 1 {
            let parents = level.len().div_ceil(CAPACITY);
            let mut nodes = level.into_iter();
            // Even shares, so that the last branch is not left with a single child.
            let share_out = |parents_left| {
                let (mut branch, share) = (Branch::new(), nodes.len() / parents_left);
                nodes.by_ref().take(share).for_each(|node| branch.push(node));
                Node::Branch(Arc::new(branch))
            };
            level = (1..=parents).rev().map(share_out).collect();
        }
        let root = level.pop();
        Self { len: root.as_ref().map_or(0, Node::count), root }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// An estimate of the bytes that the tree takes without its items.
    pub fn estimated_bytes(&self) -> usize {
        self.root.as_ref().map_or(0, |_| (self.len * BYTES_PER_ENTRY).max(size_of::<Leaf>()))
    }

    /// Drops the tree, and returns the bytes of the nodes that this frees.
    pub fn release(self) -> usize {
        self.root.as_ref().map_or(0, Node::own_bytes)
    }

    #[inline]
    pub fn first(&self) -> Option<(u64, &Item)> {
        self.root.as_ref().map(Node::first)
    }

    #[cfg(test)]
    pub fn iter(&self) -> Iter<'_> {
        self.range(0..self.len)
    }

    /// The entries with these ranks, as far as there are any.
    pub fn range(&self, ranks: Range<usize>) -> Iter<'_> {
        Iter::new(self, ranks.start..ranks.end.min(self.len))
    }

    /// The number of entries before this one, if it is in the tree.
    pub fn rank(&self, weight: u64, name: &[u8]) -> Option<usize> {
        let (leaf, before) = self.descend(|branch| branch.child_for(weight, name))?;
        Some(before + leaf.search(weight, name).ok()?)
    }

    /// The number of entries that `is_before` accepts, given that they all precede the others.
    pub fn partition_point(&self, is_before: impl Fn(u64, &Item) -> bool) -> usize {
        self.descend(|branch| branch.partition_point(&is_before).saturating_sub(1))
            .map_or(0, |(leaf, before)| before + leaf.partition_point(&is_before))
    }

    /// Adds an entry that is not in the tree.
    pub fn insert(&mut self, weight: u64, item: Item, copied_bytes: &mut usize) {
        if let Some(full) = self.root.take_if(|root| root.width() == CAPACITY) {
            let mut branch = Branch::new();
            branch.push(full);
            self.root = Some(Node::Branch(Arc::new(branch)));
        }
        self.root.get_or_insert_with(|| Node::Leaf(Arc::new(Leaf::new()))).insert(
            weight,
            item,
            copied_bytes,
        );
        self.len += 1;
    }

    pub fn remove(&mut self, weight: u64, name: &[u8], copied_bytes: &mut usize) -> Option<Item> {
        let mut item = None;
        self.remove_at(Target::Entry(weight, name), copied_bytes, |leaf, index| {
            item = Some(leaf.remove(index))
        });
        item
    }

    /// Removes the entries with these ranks, a leaf at a time, and hands over their items.
    pub fn drain(
        &mut self,
        ranks: Range<usize>,
        copied_bytes: &mut usize,
        mut receive: impl FnMut(Item),
    ) {
        let mut remaining = ranks.end.min(self.len).saturating_sub(ranks.start);
        let mut items = Vec::new();
        while remaining > 0 {
            self.remove_at(Target::Rank(ranks.start), copied_bytes, |leaf, index| {
                leaf.drain_into(index..leaf.len().min(index + remaining), &mut items);
            });
            remaining -= items.len();
            // Only now have the branches let go of them too.
            items.drain(..).for_each(&mut receive);
        }
    }

    /// Moves the leaf that holds `rank` to a new allocation, unless it is shared. Returns the first
    /// rank of the next leaf, if there was such a rank.
    pub fn renew_leaf(&mut self, rank: usize) -> Option<usize> {
        let (leaf, index) = (rank < self.len).then(|| self.leaf_at(rank))??;
        let next = rank - index + leaf.len();
        self.root.as_mut()?.renew_leaf(rank);
        Some(next)
    }

    fn remove_at(
        &mut self,
        target: Target<'_>,
        copied_bytes: &mut usize,
        remove: impl FnOnce(&mut Leaf, usize),
    ) {
        let Some(root) = &mut self.root else { return };
        self.len -= root.remove(target, copied_bytes, remove);
        match root {
            Node::Branch(branch) if branch.len() == 1 => *root = branch.slot(0).node.clone(),
            Node::Leaf(leaf) if leaf.len() == 0 => self.root = None,
            _ => {}
        }
    }

    /// The leaf that `choose` leads to, and the number of entries before it.
    #[inline]
    fn descend(&self, choose: impl Fn(&Branch) -> usize) -> Option<(&Leaf, usize)> {
        let (mut node, mut before) = (self.root.as_ref()?, 0);
        loop {
            match node {
                Node::Leaf(leaf) => return Some((leaf, before)),
                Node::Branch(branch) => {
                    let index = choose(branch);
                    before += branch.count_before(index);
                    node = &branch.slot(index).node;
                }
            }
        }
    }

    /// The leaf that holds a rank below the tree's length, and the index there.
    fn leaf_at(&self, mut rank: usize) -> Option<(&Leaf, usize)> {
        let mut node = self.root.as_ref()?;
        loop {
            match node {
                Node::Leaf(leaf) => return Some((leaf, rank)),
                Node::Branch(branch) => {
                    let index;
                    (index, rank) = branch.child_at(rank);
                    node = &branch.slot(index).node;
                }
            }
        }
    }
}
