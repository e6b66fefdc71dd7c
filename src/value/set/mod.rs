//! Sets: an intset or a listpack while small, then a table of members.

mod edit;
#[cfg(test)]
mod tests;

use perdura_storage_format::intset::{Intset, IntsetRef};
use perdura_storage_format::listpack::{Element, Listpack, ListpackRef};

use super::edit::MAX_COMPACT_BYTES;
use super::table::{self, Table};
use super::{Editor, Item, Limits, Sample};
pub use edit::Seen;

/// A set of strings.
#[derive(Clone)]
pub enum Set {
    Intset(Intset),
    Listpack(Listpack),
    Table(Table<Item>),
}

/// A set, borrowed for reading.
#[derive(Clone, Copy)]
pub enum SetRef<'a> {
    Intset(IntsetRef<'a>),
    Listpack(ListpackRef<'a>),
    Table(&'a Table<Item>),
}

impl Default for Set {
    fn default() -> Self {
        Self::Intset(Intset::new())
    }
}

impl Set {
    /// An empty set in the big encoding, with room for `capacity` members.
    pub fn with_capacity(capacity: usize, editor: &mut Editor) -> Self {
        Self::Table(editor.new_table(capacity))
    }

    /// Takes a compact set from a file, in the big encoding if it has too many members.
    pub fn within_limits(self, editor: &mut Editor) -> Self {
        if self.view().len() <= self.max_len(&editor.limits) {
            return self;
        }
        Self::Table(self.view().to_table(0, editor))
    }

    #[inline]
    pub fn view(&self) -> SetRef<'_> {
        match self {
            Self::Intset(intset) => SetRef::Intset(intset.view()),
            Self::Listpack(listpack) => SetRef::Listpack(listpack.view()),
            Self::Table(table) => SetRef::Table(table),
        }
    }

    /// The most members that the present encoding may hold.
    fn max_len(&self, limits: &Limits) -> usize {
        match self {
            Self::Intset(_) => limits.set_max_intset_entries.min(MAX_COMPACT_BYTES / 8),
            Self::Listpack(_) => limits.set_max_listpack_entries,
            Self::Table(_) => usize::MAX,
        }
    }
}

impl<'a> SetRef<'a> {
    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Intset(intset) => intset.len(),
            Self::Listpack(listpack) => listpack.len(),
            Self::Table(table) => table.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn encoding(self) -> &'static str {
        match self {
            Self::Intset(_) => "intset",
            Self::Listpack(_) => "listpack",
            Self::Table(_) => "hashtable",
        }
    }

    pub fn estimated_bytes(self) -> usize {
        match self {
            Self::Intset(intset) => intset.as_bytes().len(),
            Self::Listpack(listpack) => listpack.as_bytes().len(),
            Self::Table(table) => table.estimated_bytes(),
        }
    }

    #[inline]
    pub fn contains(self, member: Element<'_>) -> bool {
        match self {
            Self::Intset(intset) => member.as_integer().is_some_and(|value| intset.contains(value)),
            Self::Listpack(listpack) => listpack.find(member, 1).is_some(),
            Self::Table(table) => table.get(&member.text()).is_some(),
        }
    }

    /// Keeps the candidates that are members or, if not `wanted`, those that are not.
    pub fn sift(self, candidates: &mut Vec<Element<'_>>, wanted: bool) {
        let Self::Table(table) = self else {
            return candidates.retain(|&candidate| self.contains(candidate) == wanted);
        };
        // In passes, so that the cache misses of the lookups overlap.
        let hashes = Vec::from_iter(candidates.iter().map(|it| table.hash(&it.text())));
        hashes.iter().for_each(|&hash| table.prefetch_slots(hash));
        let likely = Vec::from_iter(hashes.iter().map(|&hash| table.candidate(hash)));
        likely.iter().flatten().copied().for_each(table::Element::prefetch);
        let mut likely = likely.into_iter();
        candidates.retain(|&candidate| {
            let is_member = likely
                .next()
                .flatten()
                .is_some_and(|item| item.name() == &*candidate.text() || self.contains(candidate));
            is_member == wanted
        });
    }

    pub fn iter(self) -> impl Iterator<Item = Element<'a>> {
        let (mut integers, mut packed, mut items) = (None, None, None);
        match self {
            Self::Intset(intset) => integers = Some(intset.iter().map(Element::Integer)),
            Self::Listpack(listpack) => packed = Some(listpack.iter()),
            Self::Table(table) => items = Some(table.read_all().map(Self::member_of)),
        }
        let compact = integers.into_iter().flatten().chain(packed.into_iter().flatten());
        compact.chain(items.into_iter().flatten())
    }

    /// One step of a scan, as in [`Table::scan`]. A compact set is visited whole.
    pub fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut(Element<'a>)) -> u64 {
        if let Self::Table(table) = self {
            return table.scan(cursor, count, |item| visit(Self::member_of(item)));
        }
        self.iter().for_each(visit);
        0
    }

    fn to_table(self, spare: usize, editor: &mut Editor) -> Table<Item> {
        let mut table = editor.new_table(self.len() + spare);
        for member in self.iter().map(Element::text) {
            table.insert_new(table.hash(&member), Item::new(&member, &[], None));
        }
        table
    }
}

impl<'a> Sample<'a> for SetRef<'a> {
    type Member = Element<'a>;

    fn population(self) -> usize {
        self.len()
    }

    fn members(self) -> impl Iterator<Item = Element<'a>> {
        self.iter()
    }

    fn member_at(self, index: usize) -> Option<Element<'a>> {
        match self {
            Self::Intset(intset) => intset.get(index).map(Element::Integer),
            Self::Listpack(listpack) => listpack.get(index),
            Self::Table(_) => self.iter().nth(index),
        }
    }

    fn table(self) -> Option<&'a Table<Item>> {
        if let Self::Table(table) = self { Some(table) } else { None }
    }

    #[inline]
    fn member_of(item: &'a Item) -> Element<'a> {
        Element::Bytes(item.name())
    }
}
