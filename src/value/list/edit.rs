//! Changing a list, and moving it between its two encodings.

use std::mem;

use perdura_storage_format::listpack::{Element, Listpack};

use super::limit::NodeLimit;
use super::node::{self, Matches};
use super::{End, List, Quicklist};
use crate::value::{Edit, Editor};

impl List {
    /// Takes a validated listpack, and splits it if it is over the limit.
    pub fn adopt(listpack: Listpack, editor: &mut Editor) -> Self {
        editor.build(|list: &mut Edit<'_, Self>| list.append_listpack(listpack))
    }
}

impl Edit<'_, List> {
    /// Adds each element in turn at one end.
    #[inline]
    pub fn push<'e>(&mut self, end: End, elements: impl Iterator<Item = &'e [u8]> + Clone) {
        self.make_room(elements.clone());
        for element in elements.map(Element::from_bytes) {
            match self.value {
                List::Listpack(listpack) if end == End::Front => listpack.push_front(element),
                List::Listpack(listpack) => listpack.push_back(element),
                List::Quicklist(quicklist) => self.editor.edit(quicklist).push(end, element),
            }
            self.editor.count_changes(1);
        }
    }

    /// Adds the elements of a validated listpack at the back, without a copy if it is within
    /// the limit. This is how a list is loaded.
    pub fn append_listpack(&mut self, listpack: Listpack) {
        let view = listpack.view();
        self.editor.count_changes(view.len());
        if !self.limit().allows(view.as_bytes().len(), view.len()) {
            let mut quicklist = self.expand();
            view.iter().for_each(|element| quicklist.push(End::Back, element));
        } else if self.view().is_empty() {
            *self.value = List::Listpack(listpack);
        } else if !view.is_empty() {
            self.expand().push_node(End::Back, listpack);
        }
    }

    /// Removes up to `count` elements at one end, and shows each to `visit`, outermost first.
    #[inline]
    pub fn pop(&mut self, end: End, count: usize, visit: impl FnMut(Element<'_>)) {
        self.view().visit(end, 0, count, visit);
        self.discard(end, count);
    }

    /// Removes up to `count` elements at one end.
    #[inline]
    pub fn discard(&mut self, end: End, count: usize) {
        let count = count.min(self.view().len());
        if count == 0 {
            return;
        }
        match self.value {
            List::Listpack(listpack) => node::discard(listpack, end, count),
            List::Quicklist(quicklist) => self.editor.edit(quicklist).discard(end, count),
        }
        self.editor.count_changes(count);
        self.compact();
    }

    /// Inserts an element so that it has this index, which is at most the length.
    pub fn insert(&mut self, index: usize, element: &[u8]) {
        assert!(index <= self.view().len(), "the index is within the list");
        self.make_room([element].into_iter());
        let element = Element::from_bytes(element);
        match self.value {
            List::Listpack(listpack) => listpack.insert(node::seek(listpack, index), &[element]),
            List::Quicklist(quicklist) => self.editor.edit(quicklist).insert(index, element),
        }
        self.editor.count_changes(1);
    }

    /// Overwrites the element with this index, which is less than the length.
    pub fn replace(&mut self, index: usize, element: &[u8]) {
        assert!(index < self.view().len(), "the index is within the list");
        self.make_room([element].into_iter());
        let element = Element::from_bytes(element);
        match self.value {
            List::Listpack(listpack) => listpack.replace(node::seek(listpack, index), element),
            List::Quicklist(quicklist) => self.editor.edit(quicklist).replace(index, element),
        }
        self.editor.count_changes(1);
        self.compact();
    }

    /// Removes the `limit` elements equal to `wanted` that are nearest to one end, and returns
    /// how many there were.
    pub fn remove_equal(&mut self, wanted: &[u8], from: End, limit: usize) -> usize {
        let wanted = Element::from_bytes(wanted);
        let removed = match self.value {
            List::Listpack(listpack) => {
                let matches = Matches::find(listpack.view(), wanted, from, limit);
                matches.remove(listpack);
                matches.count
            }
            List::Quicklist(quicklist) => {
                self.editor.edit(quicklist).remove_equal(wanted, from, limit)
            }
        };
        if removed > 0 {
            self.editor.count_changes(removed);
            self.compact();
        }
        removed
    }

    #[inline]
    fn limit(&self) -> NodeLimit {
        NodeLimit::new(&self.editor.limits)
    }

    /// Leaves the listpack encoding if these texts would take it over the limit.
    #[inline]
    fn make_room<'e>(&mut self, elements: impl Iterator<Item = &'e [u8]>) {
        if let List::Listpack(listpack) = &*self.value {
            let held = (listpack.view().as_bytes().len(), listpack.view().len());
            let (bytes, len) = elements.fold(held, |sum, text| (sum.0 + text.len(), sum.1 + 1));
            if !self.limit().allows(bytes, len) {
                self.expand();
            }
        }
    }

    fn expand(&mut self) -> Edit<'_, Quicklist> {
        if let List::Listpack(listpack) = self.value {
            let (first, mut quicklist) = (mem::take(listpack), Quicklist::default());
            if !first.view().is_empty() {
                self.editor.edit(&mut quicklist).push_node(End::Back, first);
            }
            *self.value = List::Quicklist(quicklist);
        }
        let List::Quicklist(quicklist) = self.value else { unreachable!("it was converted above") };
        self.editor.edit(quicklist)
    }

    /// Returns to the listpack encoding once the list is well under the limit.
    #[inline]
    fn compact(&mut self) {
        let limit = self.limit().halved();
        if let List::Quicklist(quicklist) = self.value
            && let Some(listpack) = quicklist.to_listpack(limit)
        {
            let len = quicklist.len();
            self.editor.edit(quicklist).discard(End::Back, len);
            *self.value = List::Listpack(listpack);
        }
    }
}
