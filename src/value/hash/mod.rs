//! Hashes: a listpack while small, then a table of fields. Any field may have a deadline.
//!
//! A table can hold more expired fields than any one command should remove. [`HashRef::as_of`]
//! hides them until they have been.

mod big;
mod edit;
mod packed;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use perdura_storage_format::listpack::{Element, Listpack, ListpackRef};

use super::table::Table;
use super::{Editor, Item, Sample};
pub use big::{BigHash, BigHashRef};
pub use edit::NewDeadline;
use packed::Packed;

/// Picking from a table is tried again on a hidden field, if at least one in this many is not.
const MAX_TRIES_PER_PICK: usize = 16;

/// Named values.
#[derive(Clone)]
pub enum Hash {
    /// Each field's name and value.
    Listpack(Listpack),
    /// Each field's name, value and deadline, by deadline. Those without have zero, and come last.
    ListpackWithDeadlines(Listpack),
    Table(BigHash),
}

/// A hash, borrowed for reading.
#[derive(Clone, Copy)]
pub enum HashRef<'a> {
    Listpack(ListpackRef<'a>),
    ListpackWithDeadlines(ListpackRef<'a>),
    Table(BigHashRef<'a>),
}

/// One field of a hash.
#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    pub name: Element<'a>,
    pub value: Element<'a>,
    pub deadline_ms: Option<u64>,
}

impl<'a> From<&'a Item> for Field<'a> {
    #[inline]
    fn from(item: &'a Item) -> Self {
        let (name, value) = (Element::Bytes(item.name()), Element::Bytes(item.value()));
        Self { name, value, deadline_ms: item.number() }
    }
}

impl Default for Hash {
    fn default() -> Self {
        Self::Listpack(Listpack::new())
    }
}

impl Hash {
    /// An empty hash in the big encoding, with room for `capacity` fields.
    pub fn with_capacity(capacity: usize, editor: &mut Editor) -> Self {
        Self::Table(BigHash::with_capacity(capacity, editor))
    }

    #[inline]
    pub fn view(&self) -> HashRef<'_> {
        match self {
            Self::Listpack(listpack) => HashRef::Listpack(listpack.view()),
            Self::ListpackWithDeadlines(listpack) => {
                HashRef::ListpackWithDeadlines(listpack.view())
            }
            Self::Table(big) => HashRef::Table(big.view()),
        }
    }
}

/// A view with the two compact encodings folded into one.
enum Form<'a> {
    Packed(Packed<'a>),
    Big(BigHashRef<'a>),
}

impl<'a> HashRef<'a> {
    /// Hides the fields of a table whose deadline is before `now_ms`. A listpack hides none.
    #[inline]
    pub fn as_of(self, now_ms: u64) -> Self {
        if let Self::Table(big) = self { Self::Table(big.as_of(now_ms)) } else { self }
    }

    /// A listpack of the fields of a compact hash that have not expired by `now_ms`.
    pub fn compact_copy_as_of(self, now_ms: u64) -> Hash {
        let live = self.iter().filter(|field| field.deadline_ms.is_none_or(|ms| ms >= now_ms));
        Hash::ListpackWithDeadlines(live.flat_map(packed::triple).collect())
    }

    #[inline]
    pub fn len(self) -> usize {
        match self.form() {
            Form::Packed(packed) => packed.len(),
            Form::Big(big) => big.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn encoding(self) -> &'static str {
        match self {
            Self::Listpack(_) => "listpack",
            Self::ListpackWithDeadlines(_) => "listpackex",
            Self::Table(_) => "hashtable",
        }
    }

    pub fn estimated_bytes(self) -> usize {
        match self.form() {
            Form::Packed(packed) => packed.size(),
            Form::Big(big) => big.estimated_bytes(),
        }
    }

    /// The earliest deadline of any field.
    #[inline]
    pub fn next_deadline(self) -> Option<u64> {
        match self {
            Self::Listpack(_) => None,
            Self::ListpackWithDeadlines(listpack) => {
                Packed::triples(listpack).fields().next()?.deadline_ms
            }
            Self::Table(big) => big.next_deadline(),
        }
    }

    /// When the last field expires, if every one does.
    pub fn last_deadline(self) -> Option<u64> {
        match self.form() {
            Form::Packed(packed) => packed.fields().last()?.deadline_ms,
            Form::Big(big) => big.last_deadline(),
        }
    }

    #[inline]
    pub fn get(self, name: &[u8]) -> Option<Field<'a>> {
        match self.form() {
            Form::Packed(packed) => packed.find(name).map(|(_, field)| field),
            Form::Big(big) => big.get(name).map(Field::from),
        }
    }

    /// A handle to a field's value, unless the hash is compact.
    pub fn share(self, name: &[u8]) -> Option<Bytes> {
        let Self::Table(big) = self else { return None };
        big.get(name).map(Item::share_value)
    }

    pub fn iter(self) -> impl Iterator<Item = Field<'a>> {
        let (packed, items) = match self.form() {
            Form::Packed(packed) => (Some(packed.fields()), None),
            Form::Big(big) => (None, Some(big.iter().map(Field::from))),
        };
        packed.into_iter().flatten().chain(items.into_iter().flatten())
    }

    /// One step of a scan, as for a table. A compact hash is visited whole.
    pub fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut(Field<'a>)) -> u64 {
        if let Self::Table(big) = self {
            return big.stored().scan(cursor, count, |item| {
                if big.shows(item) {
                    visit(item.into());
                }
            });
        }
        self.iter().for_each(visit);
        0
    }

    #[inline]
    fn form(self) -> Form<'a> {
        match self {
            Self::Listpack(listpack) => Form::Packed(Packed::pairs(listpack)),
            Self::ListpackWithDeadlines(listpack) => Form::Packed(Packed::triples(listpack)),
            Self::Table(big) => Form::Big(big),
        }
    }
}

impl<'a> Sample<'a> for HashRef<'a> {
    type Member = Field<'a>;

    fn population(self) -> usize {
        self.len()
    }

    fn members(self) -> impl Iterator<Item = Field<'a>> {
        self.iter()
    }

    fn table(self) -> Option<&'a Table<Item>> {
        let Self::Table(big) = self else { return None };
        Some(big.stored()).filter(|table| table.len() < big.len() * MAX_TRIES_PER_PICK)
    }

    fn member_at(self, index: usize) -> Option<Field<'a>> {
        match self.form() {
            Form::Packed(packed) => packed.field_at(index),
            Form::Big(_) => self.iter().nth(index),
        }
    }

    fn shows(self, item: &Item) -> bool {
        matches!(self, Self::Table(big) if big.shows(item))
    }

    fn member_of(item: &'a Item) -> Field<'a> {
        item.into()
    }
}
