//! The compact encodings: a listpack of pairs, or of triples that end in a deadline.

use std::iter;

use perdura_storage_format::listpack::{Element, Iter, Listpack, ListpackRef, Position};

use super::Field;

pub const PAIR: usize = 2;
pub const TRIPLE: usize = 3;

/// A listpack, read as fields.
#[derive(Clone, Copy)]
pub struct Packed<'a> {
    listpack: ListpackRef<'a>,
    stride: usize,
}

impl<'a> Packed<'a> {
    #[inline]
    pub fn pairs(listpack: ListpackRef<'a>) -> Self {
        Self { listpack, stride: PAIR }
    }

    #[inline]
    pub fn triples(listpack: ListpackRef<'a>) -> Self {
        Self { listpack, stride: TRIPLE }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.listpack.len() / self.stride
    }

    #[inline]
    pub fn size(self) -> usize {
        self.listpack.as_bytes().len()
    }

    #[inline]
    pub fn find(self, name: &[u8]) -> Option<(Position, Field<'a>)> {
        let position = self.listpack.find(Element::Bytes(name), self.stride)?;
        Some((position, self.read(&mut self.listpack.iter_from(position))?))
    }

    #[inline]
    pub fn fields(self) -> impl Iterator<Item = Field<'a>> {
        let mut elements = self.listpack.iter();
        iter::from_fn(move || self.read(&mut elements))
    }

    pub fn field_at(self, index: usize) -> Option<Field<'a>> {
        self.read(&mut self.listpack.iter_from(self.listpack.seek(index * self.stride)?))
    }

    /// The same fields as triples.
    pub fn to_triples(self) -> Listpack {
        self.fields().flat_map(triple).collect()
    }

    #[inline]
    fn read(self, elements: &mut Iter<'a>) -> Option<Field<'a>> {
        let (name, value) = (elements.next()?, elements.next()?);
        let deadline = if self.stride == TRIPLE { elements.next()?.as_integer() } else { None };
        let deadline_ms = deadline.filter(|&deadline| deadline != 0).map(i64::cast_unsigned);
        Some(Field { name, value, deadline_ms })
    }
}

/// Adds a field to a listpack of triples, ahead of those that are due no sooner.
pub fn insert_triple(listpack: &mut Listpack, field: Field<'_>) {
    let packed = Packed::triples(listpack.view());
    let mut position = packed.listpack.end();
    // New deadlines are mostly the latest.
    let last_ms = packed.listpack.iter().next_back().and_then(Element::as_integer).unwrap_or(0);
    let is_latest = |deadline_ms| (1..deadline_ms).contains(&last_ms.cast_unsigned());
    if let Some(deadline_ms) = field.deadline_ms.filter(|&deadline_ms| !is_latest(deadline_ms)) {
        let mut elements = packed.listpack.iter();
        loop {
            position = elements.position();
            let other_ms = packed.read(&mut elements).and_then(|other| other.deadline_ms);
            if other_ms.is_none_or(|other_ms| other_ms >= deadline_ms) {
                break;
            }
        }
    }
    listpack.insert(position, &triple(field));
}

pub fn triple(field: Field<'_>) -> [Element<'_>; TRIPLE] {
    // Zero would mean no deadline, and a millisecond later is just as much in the past.
    let deadline = field.deadline_ms.map_or(0, |deadline_ms| deadline_ms.max(1).cast_signed());
    [field.name, field.value, Element::Integer(deadline)]
}
