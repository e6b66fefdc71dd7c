//! Reading a listpack.

use std::fmt;
use std::iter::FusedIterator;

use super::entry::{Encoded, back_length, decode, entry_len, is_disputed, start_before};
use super::{EMPTY_LEN, Element, Error, HEADER_LEN, Position, TERMINATOR, UNKNOWN_COUNT};

/// A borrowed, well-formed listpack. Methods may panic on a [`Position`] from another listpack.
#[derive(Clone, Copy)]
pub struct ListpackRef<'a> {
    bytes: &'a [u8],
}

impl<'a> ListpackRef<'a> {
    /// Checks the size, the count, the terminator, and every entry with its back-length.
    pub fn validate(bytes: &'a [u8]) -> Result<Self, Error> {
        let declared_len = bytes.first_chunk().map(|size| u32::from_le_bytes(*size) as usize);
        if bytes.len() < EMPTY_LEN || declared_len != Some(bytes.len()) {
            return Err(Error::Size);
        }
        let Some(entries) = bytes.strip_suffix(&[TERMINATOR]) else {
            return Err(Error::Terminator);
        };
        let (mut offset, mut count) = (HEADER_LEN, 0);
        while offset < entries.len() {
            let (_, body_len) = decode(&entries[offset..]).ok_or(Error::Entry(offset))?;
            let end = offset + entry_len(&entries[offset..], body_len);
            match entries.get(offset + body_len..end) {
                Some(&[short]) if usize::from(short) == body_len => {}
                Some(long) if long.iter().copied().eq(back_length(body_len, long.len())) => {}
                _ => return Err(Error::Entry(offset)),
            }
            offset = end;
            count += 1;
        }
        let listpack = Self { bytes };
        if listpack.known_len().is_some_and(|declared| declared != count) {
            return Err(Error::Count);
        }
        Ok(listpack)
    }

    /// Wraps bytes that were built or validated here. Other bytes may cause a panic later.
    #[inline]
    pub fn from_trusted(bytes: &'a [u8]) -> Self {
        Self { bytes }
    }

    /// The whole encoding, from the header to the terminator.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub(super) fn known_len(self) -> Option<usize> {
        let count = u16::from_le_bytes([self.bytes[4], self.bytes[5]]);
        (count != UNKNOWN_COUNT).then_some(count.into())
    }

    /// The number of elements. From 65,535 on, this walks them.
    #[inline]
    pub fn len(self) -> usize {
        self.known_len().unwrap_or_else(|| self.iter().count())
    }

    /// Whether there are no elements.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.bytes.len() == EMPTY_LEN
    }

    /// Whether every Redis and Valkey reads these bytes alike. They disagree on how to store a
    /// string of 16,378, 2,097,146 or 268,435,450 bytes, so save one in another encoding.
    pub fn is_portable(self) -> bool {
        self.bytes.len() < 0x3fff
            || !self.iter().any(|element| is_disputed(Encoded::new(element).body_len()))
    }

    /// All the elements.
    #[inline]
    pub fn iter(self) -> Iter<'a> {
        self.iter_from(Position::START)
    }

    /// The elements from `position` on.
    #[inline]
    pub fn iter_from(self, position: Position) -> Iter<'a> {
        self.iter_between(position, self.end())
    }

    /// The elements from `start` up to, but without, `end`.
    #[inline]
    pub fn iter_between(self, start: Position, end: Position) -> Iter<'a> {
        Iter { entries: &self.bytes[..end.0], offset: start.0 }
    }

    /// The element with this index.
    #[inline]
    pub fn get(self, index: usize) -> Option<Element<'a>> {
        self.seek(index).map(|position| self.at(position))
    }

    /// The element at `position`, which must not be the [end](Self::end).
    #[inline]
    pub fn at(self, position: Position) -> Element<'a> {
        decode(&self.bytes[position.0..]).expect("the position is that of an element").0
    }

    /// The position after the last element, where inserting appends.
    #[inline]
    pub fn end(self) -> Position {
        Position(self.bytes.len() - 1)
    }

    /// The position of the first element.
    #[inline]
    pub fn first(self) -> Option<Position> {
        self.occupied(Position::START)
    }

    /// The position of the last element.
    #[inline]
    pub fn last(self) -> Option<Position> {
        self.previous(self.end())
    }

    /// The position of the element after the one at `position`.
    #[inline]
    pub fn next(self, position: Position) -> Option<Position> {
        self.occupied(self.skip(position, 1))
    }

    /// The position of the element before `position`, which may be the [end](Self::end).
    #[inline]
    pub fn previous(self, position: Position) -> Option<Position> {
        (position > Position::START).then(|| Position(start_before(self.bytes, position.0)))
    }

    /// The position `count` elements further on, or the [end](Self::end) if that comes first.
    #[inline]
    pub fn skip(self, position: Position, count: usize) -> Position {
        let mut elements = self.iter_from(position);
        elements.advance(count);
        elements.position()
    }

    /// The position of the element with this index, found from the nearer end.
    pub fn seek(self, index: usize) -> Option<Position> {
        match self.known_len() {
            Some(len) if index >= len => None,
            Some(len) if index > len / 2 => {
                (index..len).try_fold(self.end(), |position, _| self.previous(position))
            }
            _ => self.occupied(self.skip(Position::START, index)),
        }
    }

    #[inline]
    fn occupied(self, position: Position) -> Option<Position> {
        (position < self.end()).then_some(position)
    }
}

impl<'a> IntoIterator for ListpackRef<'a> {
    type Item = Element<'a>;
    type IntoIter = Iter<'a>;

    #[inline]
    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

impl fmt::Debug for ListpackRef<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_list().entries(self.iter().map(Element::text)).finish()
    }
}

/// The elements of a listpack, from either end.
#[derive(Clone, Debug)]
pub struct Iter<'a> {
    /// The listpack, cut after the last element that is still to come.
    entries: &'a [u8],
    offset: usize,
}

impl Iter<'_> {
    /// The position of the element that `next` gives.
    #[inline]
    pub fn position(&self) -> Position {
        Position(self.offset)
    }

    /// Passes up to `count` elements, and returns how many there were.
    #[inline(always)]
    pub(super) fn advance(&mut self, count: usize) -> usize {
        for passed in 0..count {
            // A step waits for the one before it, so the usual entries take the least arithmetic.
            match self.entries.get(self.offset) {
                Some(&tag @ 0x80..=0xbf) => self.offset += usize::from(tag) - 0x80 + 2,
                Some(0x00..=0x7f) => self.offset += 2,
                _ if self.next().is_some() => {}
                _ => return passed,
            }
        }
        count
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Element<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Element<'a>> {
        let entry = self.entries.get(self.offset..)?;
        let (element, body_len) = decode(entry)?;
        self.offset += entry_len(entry, body_len);
        Some(element)
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Element<'a>> {
        self.advance(skipped);
        self.next()
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        if self.offset >= self.entries.len() {
            return None;
        }
        let (rest, last) = self.entries.split_at(start_before(self.entries, self.entries.len()));
        self.entries = rest;
        decode(last).map(|(element, _)| element)
    }
}

impl FusedIterator for Iter<'_> {}
