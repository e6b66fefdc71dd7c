//! The big form: a table by member and a tree by score, which hold the same items.

use std::ops::Range;

use perdura_storage_format::listpack::Element;

use super::{Outcome, Scored, weight};
use crate::value::table::{Pieces, Table};
use crate::value::tree::Tree;
use crate::value::{Editor, Item};

/// Each item's name is a member, and its number is the bits of the score.
#[derive(Clone)]
pub struct BigSortedSet {
    pub(in crate::value) table: Table<Item>,
    pub(in crate::value) tree: Tree,
}

#[inline]
pub(super) fn new_item(member: &[u8], score: f64) -> Item {
    Item::new(member, b"", Some(score.to_bits()))
}

#[inline]
pub(super) fn score_of(item: &Item) -> f64 {
    f64::from_bits(item.number().expect("a member has a score"))
}

#[inline]
pub fn scored(item: &Item) -> Scored<'_> {
    (Element::Bytes(item.name()), score_of(item))
}

impl BigSortedSet {
    /// The members, a chunk at a time. The tree goes first, since it would keep them all alive.
    pub fn into_pieces(self) -> Pieces {
        self.table.into_pieces().after_freeing(self.tree.release())
    }

    pub(super) fn update(
        &mut self,
        editor: &mut Editor,
        member: &[u8],
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Outcome {
        let hash = self.table.hash(member);
        let place = self.table.find(hash, member);
        let old = place.map(|place| score_of(self.table.at(place)));
        let Some(score) = decide(old).filter(|&score| Some(score) != old) else {
            return Outcome::Unchanged;
        };
        let (item, outcome) = if let Some((place, old)) = place.zip(old) {
            self.tree.remove(weight(old), member, &mut editor.tally.displaced_bytes);
            let item = editor.edit(&mut self.table).update(place, |item, editor| {
                if !item.overwrite(b"", Some(score.to_bits())) {
                    editor.retire(std::mem::replace(item, new_item(member, score)));
                }
                item.clone()
            });
            (item, Outcome::Updated)
        } else {
            let item = new_item(member, score);
            editor.edit(&mut self.table).insert_new(hash, item.clone());
            (item, Outcome::Added)
        };
        self.tree.insert(weight(score), item, &mut editor.tally.displaced_bytes);
        outcome
    }

    pub(super) fn remove(&mut self, editor: &mut Editor, member: &[u8]) -> bool {
        let Some(item) = take(&mut self.table, member, editor) else { return false };
        self.tree.remove(weight(score_of(&item)), member, &mut editor.tally.displaced_bytes);
        editor.retire(item);
        true
    }

    pub(super) fn remove_ranks(&mut self, editor: &mut Editor, ranks: Range<usize>) {
        let mut copied_bytes = 0;
        self.tree.drain(ranks, &mut copied_bytes, |item| {
            take(&mut self.table, item.name(), editor);
            editor.retire(item);
        });
        editor.count_displaced(copied_bytes);
    }
}

fn take(table: &mut Table<Item>, member: &[u8], editor: &mut Editor) -> Option<Item> {
    table.find(table.hash(member), member).map(|place| editor.edit(table).remove(place))
}
