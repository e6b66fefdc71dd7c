//! Changing the table of a collection, which a snapshot may be reading.

use super::{KeyHash, Place, Table};
use crate::value::{Edit, Editor, Item, UndoList};

impl Edit<'_, Table<Item>> {
    /// See [`Table::insert_new`].
    #[inline]
    pub(in crate::value) fn insert_new(&mut self, hash: KeyHash, item: Item) {
        if let Some(UndoList::Table(undo)) = self.editor.undo.as_deref_mut() {
            self.editor.tally.undo_bytes += undo.before_insert(self.value, hash);
        }
        self.value.insert_new(hash, item);
        self.count_copies();
    }

    /// See [`Table::update`]. An item that `change` replaces goes to [`Editor::retire`].
    #[inline]
    pub(in crate::value) fn update<R>(
        &mut self,
        place: Place,
        change: impl FnOnce(&mut Item, &mut Editor) -> R,
    ) -> R {
        self.before_change(place);
        let result = self.value.update(place, |item| change(item, self.editor));
        self.count_copies();
        result
    }

    /// The item goes to [`Editor::retire`] once the collection has it nowhere else.
    #[inline]
    pub(in crate::value) fn remove(&mut self, place: Place) -> Item {
        self.before_change(place);
        let item = self.value.remove(place);
        self.count_copies();
        item
    }

    #[inline]
    fn before_change(&mut self, place: Place) {
        if let Some(UndoList::Table(undo)) = self.editor.undo.as_deref_mut() {
            self.editor.tally.undo_bytes += undo.before_change(self.value, place);
        }
    }

    #[inline]
    fn count_copies(&mut self) {
        self.editor.count_displaced(self.value.take_copied_bytes());
    }
}
