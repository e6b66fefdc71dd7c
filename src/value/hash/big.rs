//! The big encoding: a table of all the fields, and a tree of those that have a deadline.

use std::mem;

use super::NewDeadline;
use crate::value::table::{Pieces, Place, Table};
use crate::value::tree::Tree;
use crate::value::{Editor, Item};

/// Fields whose items have their deadline as their number. The tree holds the same items.
#[derive(Clone)]
pub struct BigHash {
    pub(in crate::value) fields: Table<Item>,
    pub(in crate::value) by_deadline: Tree,
}

impl BigHash {
    pub(super) fn with_capacity(capacity: usize, editor: &mut Editor) -> Self {
        Self { fields: editor.new_table(capacity), by_deadline: Tree::default() }
    }

    #[inline]
    pub(in crate::value) fn fields(&self) -> &Table<Item> {
        &self.fields
    }

    #[inline]
    pub(super) fn next_deadline(&self) -> Option<u64> {
        self.by_deadline.first().map(|(deadline_ms, _)| deadline_ms)
    }

    pub(super) fn estimated_bytes(&self) -> usize {
        self.fields.estimated_bytes() + self.by_deadline.estimated_bytes()
    }

    /// The fields, a chunk at a time. The tree goes first, since it would keep them all alive.
    pub fn into_pieces(self) -> Pieces {
        self.fields.into_pieces().after_freeing(self.by_deadline.release())
    }

    #[inline]
    pub(super) fn set(
        &mut self,
        name: &[u8],
        value: &[u8],
        deadline: NewDeadline,
        editor: &mut Editor,
    ) -> bool {
        let hash = self.fields.hash(name);
        if let Some(place) = self.fields.find(hash, name) {
            let deadline_ms = deadline.after(self.fields.at(place).number());
            self.rewrite(place, editor, |item| {
                (!item.overwrite(value, deadline_ms)).then(|| Item::new(name, value, deadline_ms))
            });
            return false;
        }
        let item = Item::new(name, value, deadline.after(None));
        index(&mut self.by_deadline, &item, editor);
        editor.edit(&mut self.fields).insert_new(hash, item);
        true
    }

    pub(super) fn set_deadline(
        &mut self,
        name: &[u8],
        deadline_ms: Option<u64>,
        editor: &mut Editor,
    ) {
        if let Some(place) = self.fields.find(self.fields.hash(name), name) {
            self.rewrite(place, editor, |item| Some(Item::new(name, item.value(), deadline_ms)));
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, name: &[u8], editor: &mut Editor) -> bool {
        let place = self.fields.find(self.fields.hash(name), name);
        place.map(|place| self.remove_at(place, editor)).is_some()
    }

    /// Returns how many fields it removed.
    pub(super) fn remove_due(
        &mut self,
        now_ms: u64,
        limit: usize,
        mut removed: impl FnMut(&[u8]),
        editor: &mut Editor,
    ) -> usize {
        let mut count = 0;
        while count < limit
            && let Some((deadline_ms, item)) = self.by_deadline.first()
            && deadline_ms < now_ms
        {
            let name = item.name();
            removed(name);
            let place = self.fields.find(self.fields.hash(name), name);
            self.remove_at(place.expect("the table has every field of the tree"), editor);
            count += 1;
        }
        count
    }

    #[inline]
    fn remove_at(&mut self, place: Place, editor: &mut Editor) {
        let item = editor.edit(&mut self.fields).remove(place);
        unindex(&mut self.by_deadline, &item, editor);
        editor.retire(item);
    }

    /// Lets `change` alter a field's item, or return another to take its place.
    #[inline]
    fn rewrite(
        &mut self,
        place: Place,
        editor: &mut Editor,
        change: impl FnOnce(&mut Item) -> Option<Item>,
    ) {
        editor.edit(&mut self.fields).update(place, |item, editor| {
            unindex(&mut self.by_deadline, item, editor);
            if let Some(new) = change(item) {
                editor.retire(mem::replace(item, new));
            }
            index(&mut self.by_deadline, item, editor);
        });
    }
}

#[inline]
fn index(by_deadline: &mut Tree, item: &Item, editor: &mut Editor) {
    if let Some(deadline_ms) = item.number() {
        by_deadline.insert(deadline_ms, item.clone(), &mut editor.tally.displaced_bytes);
    }
}

#[inline]
fn unindex(by_deadline: &mut Tree, item: &Item, editor: &mut Editor) {
    if let Some(deadline_ms) = item.number() {
        by_deadline.remove(deadline_ms, item.name(), &mut editor.tally.displaced_bytes);
    }
}
