//! A listpack that is cheap to edit at its front.

use std::mem;

use super::entry::Encoded;
use super::{Element, HEADER_LEN, Listpack, ListpackRef, Position, UNKNOWN_COUNT, reserve_gently};

/// A listpack with room before its header, so that an edit at the front moves the header
/// instead of every element.
pub struct TwoEnded {
    bytes: Vec<u8>,
    start: usize,
}

impl TwoEnded {
    /// Borrows the listpack for reading.
    #[inline]
    pub fn view(&self) -> ListpackRef<'_> {
        ListpackRef::from_trusted(&self.bytes[self.start..])
    }

    /// The size of the allocation in bytes.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Adds an element at the start.
    #[inline]
    pub fn push_front(&mut self, element: Element<'_>) {
        let (encoded, count) = (Encoded::new(element), self.view().len());
        if self.start < encoded.len() {
            self.make_room(encoded.len());
        }
        self.start -= encoded.len();
        encoded.write(&mut self.bytes[self.start + HEADER_LEN..]);
        self.write_header(count + 1);
    }

    /// Removes the first `count` elements, or as many as there are.
    #[inline]
    pub fn remove_front(&mut self, count: usize) {
        let view = self.view();
        let (rest, left) = (view.skip(Position::START, count), view.len().saturating_sub(count));
        self.start += rest.0 - HEADER_LEN;
        self.write_header(left);
    }

    /// Makes any other edit, after moving the listpack to the start of its allocation.
    #[inline]
    pub fn edit<R>(&mut self, edit: impl FnOnce(&mut Listpack) -> R) -> R {
        if self.start > 0 {
            self.bytes.drain(..mem::take(&mut self.start));
        }
        let mut listpack = Listpack::from_trusted(mem::take(&mut self.bytes));
        let result = edit(&mut listpack);
        self.bytes = listpack.into_bytes();
        result
    }

    /// Moves the listpack to the end of an allocation that has `room` bytes to spare.
    #[cold]
    fn make_room(&mut self, room: usize) {
        reserve_gently(&mut self.bytes, room - self.start);
        let used = self.start..self.bytes.len();
        self.bytes.resize(self.bytes.capacity(), 0);
        self.start = self.bytes.len() - used.len();
        self.bytes.copy_within(used, self.start);
    }

    #[inline]
    fn write_header(&mut self, count: usize) {
        let bytes = &mut self.bytes[self.start..];
        let total = u32::try_from(bytes.len()).expect("a listpack stays below 4 GiB");
        let count = u16::try_from(count).unwrap_or(UNKNOWN_COUNT);
        bytes[..4].copy_from_slice(&total.to_le_bytes());
        bytes[4..HEADER_LEN].copy_from_slice(&count.to_le_bytes());
    }
}

impl From<Listpack> for TwoEnded {
    #[inline]
    fn from(listpack: Listpack) -> Self {
        Self { bytes: listpack.into_bytes(), start: 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_bytes_of_a_plain_listpack() {
        let (mut two_ended, mut plain) = (TwoEnded::from(Listpack::new()), Listpack::new());
        for step in 0..500 {
            let text = vec![b'x'; step * 7 % 200];
            let element = Element::Bytes(&text);
            if step % 5 == 0 {
                two_ended.remove_front(step % 7 + 1);
                plain.remove(Position::START, step % 7 + 1);
            } else if step % 13 == 0 {
                two_ended.edit(|listpack| listpack.push_back(element));
                plain.push_back(element);
            } else {
                two_ended.push_front(element);
                plain.push_front(element);
            }
            assert_eq!(two_ended.view().as_bytes(), plain.view().as_bytes());
        }
    }
}
