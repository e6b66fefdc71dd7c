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

/// A big hash as it is at some time. The fields that have expired by then are hidden.
#[derive(Clone, Copy)]
pub struct BigHashRef<'a> {
    hash: &'a BigHash,
    /// Zero shows every field.
    now_ms: u64,
}

impl<'a> BigHashRef<'a> {
    #[inline]
    pub(super) fn as_of(self, now_ms: u64) -> Self {
        Self { now_ms, ..self }
    }

    /// The table, with the hidden fields in it.
    #[inline]
    pub(in crate::value) fn stored(self) -> &'a Table<Item> {
        &self.hash.fields
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        self.stored().len() - self.hidden_len()
    }

    pub(super) fn estimated_bytes(self) -> usize {
        self.stored().estimated_bytes() + self.hash.by_deadline.estimated_bytes()
    }

    #[inline]
    pub(super) fn next_deadline(self) -> Option<u64> {
        let first = match self.hidden_len() {
            0 => self.hash.by_deadline.first(),
            hidden => self.hash.by_deadline.range(hidden..usize::MAX).next(),
        };
        first.map(|(deadline_ms, _)| deadline_ms)
    }

    pub(super) fn last_deadline(self) -> Option<u64> {
        let rank = self.stored().len().checked_sub(1)?;
        self.hash.by_deadline.range(rank..usize::MAX).next().map(|(deadline_ms, _)| deadline_ms)
    }

    #[inline]
    pub(super) fn shows(self, item: &Item) -> bool {
        item.number().is_none_or(|deadline_ms| deadline_ms >= self.now_ms)
    }

    #[inline]
    pub(super) fn get(self, name: &[u8]) -> Option<&'a Item> {
        self.stored().get(name).filter(|item| self.shows(item))
    }

    /// The tree passes over the hidden fields at once, but has none of those without a deadline.
    /// The table is searched for these, and only until the last of them is found.
    pub(super) fn iter(self) -> impl Iterator<Item = &'a Item> {
        let (table, tree) = (self.stored(), &self.hash.by_deadline);
        let hidden = self.hidden_len();
        let (ranks, table_len) = match hidden {
            0 => (0..0, table.len()),
            _ => (hidden..tree.len(), table.len() - tree.len()),
        };
        let from_table =
            table.read_all().filter(move |item| hidden == 0 || item.number().is_none());
        tree.range(ranks).map(|(_, item)| item).chain(from_table.take(table_len))
    }

    #[inline]
    fn hidden_len(self) -> usize {
        match self.now_ms {
            0 => 0,
            now_ms => self.hash.by_deadline.partition_point(|deadline_ms, _| deadline_ms < now_ms),
        }
    }
}

impl BigHash {
    pub(super) fn with_capacity(capacity: usize, editor: &mut Editor) -> Self {
        Self { fields: editor.new_table(capacity), by_deadline: Tree::default() }
    }

    #[inline]
    pub(super) fn view(&self) -> BigHashRef<'_> {
        BigHashRef { hash: self, now_ms: 0 }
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

    /// Removes a field if its deadline is before `now_ms`, and tells the editor.
    #[inline]
    pub(super) fn expire_if_due(&mut self, name: &[u8], now_ms: u64, editor: &mut Editor) {
        if self.by_deadline.first().is_some_and(|(deadline_ms, _)| deadline_ms < now_ms)
            && let Some(place) = self.fields.find(self.fields.hash(name), name)
            && !self.view().as_of(now_ms).shows(self.fields.at(place))
        {
            self.remove_at(place, editor);
            editor.expired_fields.push(name.to_vec());
        }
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
