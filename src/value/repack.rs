//! Moving the parts of a big value to new allocations, a few at a time.

use std::convert::identity;
use std::mem;

use super::block::Block;
use super::sorted_set::weight;
use super::table::{Element, Table};
use super::tree::Tree;
use super::{Editor, Hash, Item, List, Set, SortedSet, Value};

/// Says whether an allocation is on a page that is worth emptying.
pub type IsSparse<'a> = &'a dyn Fn(Block) -> bool;

/// An allocation over this size has pages of its own, so moving it gains nothing.
pub const MAX_SLAB_BYTES: usize = 16 * 1024;
/// From here on, a cursor is past the table and counts the ranks of the tree.
const TREE_CURSOR: u64 = 1 << 63;

/// A table, and the tree that also holds those of its items that have a number.
struct Indexed<'a> {
    table: &'a mut Table<Item>,
    tree: &'a mut Tree,
    weight_of_number: fn(u64) -> u64,
}

impl Value {
    /// Moves the parts at `cursor`, and returns the next cursor. A pass starts and ends at zero.
    pub fn repack(&mut self, cursor: u64, is_sparse: IsSparse<'_>, editor: &mut Editor) -> u64 {
        let (table, tree, weight_of_number): (_, _, fn(u64) -> u64) = match self {
            Self::List(List::Quicklist(list)) => return list.renew_node(cursor as usize) as u64,
            Self::Set(Set::Table(table)) => (table, &mut Tree::default(), identity),
            Self::Hash(Hash::Table(hash)) => (&mut hash.fields, &mut hash.by_deadline, identity),
            Self::SortedSet(SortedSet::Big(set)) => {
                (&mut set.table, &mut set.tree, |bits| weight(f64::from_bits(bits)))
            }
            _ => return 0,
        };
        match cursor.checked_sub(TREE_CURSOR) {
            Some(rank) => {
                tree.renew_leaf(rank as usize).map_or(0, |next| TREE_CURSOR + next as u64)
            }
            None => Indexed { table, tree, weight_of_number }.repack(cursor, is_sparse, editor),
        }
    }
}

impl Indexed<'_> {
    fn repack(self, cursor: u64, is_sparse: IsSparse<'_>, editor: &mut Editor) -> u64 {
        let (places, next) = self.table.renew_segment(cursor);
        for place in places {
            let item = self.table.at(place);
            if !is_sparse(item.block()) {
                continue;
            }
            let moved = Item::new(item.name(), item.value(), item.number());
            if let Some(weight) = item.number().map(self.weight_of_number) {
                self.tree.remove(weight, item.name(), &mut editor.tally.displaced_bytes);
                self.tree.insert(weight, moved.clone(), &mut editor.tally.displaced_bytes);
            }
            editor.retire(self.table.update(place, |item| mem::replace(item, moved)));
        }
        if next == 0 { TREE_CURSOR } else { next }
    }
}
