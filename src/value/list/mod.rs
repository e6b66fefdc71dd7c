//! Lists: one listpack while they are small, then a deque of listpacks.

mod edit;
mod limit;
mod node;
mod quicklist;
#[cfg(test)]
mod tests;

use std::ops::{ControlFlow, Range};

use perdura_storage_format::listpack::{Element, Listpack, ListpackRef};

pub use node::Node;
pub use quicklist::Quicklist;

/// One end of a list. Commands call the front `LEFT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

#[derive(Clone)]
pub enum List {
    Listpack(Listpack),
    Quicklist(Quicklist),
}

/// A list to read. A node may be compressed, so elements are lent to a closure, not returned.
#[derive(Clone, Copy)]
pub enum ListRef<'a> {
    Listpack(ListpackRef<'a>),
    Quicklist(&'a Quicklist),
}

impl Default for List {
    fn default() -> Self {
        Self::Listpack(Listpack::new())
    }
}

impl List {
    #[inline]
    pub fn view(&self) -> ListRef<'_> {
        match self {
            Self::Listpack(listpack) => ListRef::Listpack(listpack.view()),
            Self::Quicklist(quicklist) => ListRef::Quicklist(quicklist),
        }
    }
}

impl ListRef<'_> {
    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.len(),
            Self::Quicklist(quicklist) => quicklist.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn encoding(self) -> &'static str {
        match self {
            Self::Listpack(_) => "listpack",
            Self::Quicklist(_) => "quicklist",
        }
    }

    pub fn estimated_bytes(self) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.as_bytes().len(),
            Self::Quicklist(quicklist) => quicklist.estimated_bytes(),
        }
    }

    /// Visits the elements with an index in `range`, in order.
    pub fn for_each(self, range: Range<usize>, visit: impl FnMut(Element<'_>)) {
        self.visit(End::Front, range.start, range.len(), visit);
    }

    /// The index of the first element that is equal to `wanted`.
    pub fn position(self, wanted: &[u8]) -> Option<usize> {
        let (wanted, mut index) = (Element::from_bytes(wanted), 0);
        let search = self.walk(End::Front, 0, |element| {
            if element == wanted {
                return ControlFlow::Break(());
            }
            index += 1;
            ControlFlow::Continue(())
        });
        search.is_break().then_some(index)
    }

    /// Passes `skip` elements at one end, and visits the rest until `visit` breaks.
    #[inline]
    pub fn walk(
        self,
        from: End,
        skip: usize,
        mut visit: impl FnMut(Element<'_>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        match self {
            Self::Listpack(listpack) => node::walk(listpack, from, skip, &mut visit),
            Self::Quicklist(quicklist) => quicklist.walk(from, skip, &mut visit),
        }
    }

    /// Passes `skip` elements at one end, and visits up to `count`.
    #[inline]
    pub fn visit(
        self,
        from: End,
        skip: usize,
        mut count: usize,
        mut visit: impl FnMut(Element<'_>),
    ) {
        if count > 0 {
            let _ = self.walk(from, skip, |element| {
                visit(element);
                count -= 1;
                if count == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
        }
    }
}
