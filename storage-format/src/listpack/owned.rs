//! Building and editing a listpack.

use std::fmt;
use std::ops::Range;

use super::entry::{Encoded, decode, entry_len};
use super::{EMPTY_LEN, Element, HEADER_LEN, ListpackRef, Position, TERMINATOR, UNKNOWN_COUNT};

/// Makes room for `additional` bytes, growing by an eighth where a `Vec` would double.
#[inline]
pub(crate) fn reserve_gently(bytes: &mut Vec<u8>, additional: usize) {
    if bytes.capacity() - bytes.len() < additional {
        // Allocators round up to 16 bytes anyway.
        let capacity = (bytes.len() + additional.max(bytes.len() / 8)).next_multiple_of(16);
        bytes.reserve_exact(capacity - bytes.len());
    }
}

/// An owned listpack. Read it through [`view`](Self::view).
///
/// An edit that would take it past [`MAX_LEN`](super::MAX_LEN) panics: callers move to another
/// encoding long before that.
#[derive(Clone, PartialEq, Eq)]
pub struct Listpack {
    bytes: Vec<u8>,
}

impl Listpack {
    /// An empty listpack.
    pub fn new() -> Self {
        Self::with_capacity(EMPTY_LEN)
    }

    /// An empty listpack that can grow to `capacity` bytes without allocating.
    pub fn with_capacity(capacity: usize) -> Self {
        let mut bytes = Vec::with_capacity(capacity.max(EMPTY_LEN));
        bytes.extend_from_slice(&[EMPTY_LEN as u8, 0, 0, 0, 0, 0, TERMINATOR]);
        Self { bytes }
    }

    /// Takes bytes that were built or validated here. Other bytes may cause a panic later.
    #[inline]
    pub fn from_trusted(bytes: Vec<u8>) -> Self {
        Self { bytes }
    }

    /// Borrows the listpack for reading.
    #[inline]
    pub fn view(&self) -> ListpackRef<'_> {
        ListpackRef::from_trusted(&self.bytes)
    }

    /// The whole encoding.
    #[inline]
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// The size of the allocation in bytes.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Gives spare capacity back.
    pub fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
    }

    /// Adds an element at the end.
    #[inline]
    pub fn push_back(&mut self, element: Element<'_>) {
        let encoded = Encoded::new(element);
        let total = self.bytes.len() + encoded.len();
        let header = u32::try_from(total).expect("a listpack stays below 4 GiB");
        reserve_gently(&mut self.bytes, encoded.len());
        self.bytes.pop();
        encoded.append_to(&mut self.bytes);
        self.bytes.push(TERMINATOR);
        self.bytes[..4].copy_from_slice(&header.to_le_bytes());
        self.count_added(1);
    }

    /// Adds an element at the start.
    #[inline]
    pub fn push_front(&mut self, element: Element<'_>) {
        self.insert(Position::START, &[element]);
    }

    /// Inserts elements before `position`, which may be the end.
    pub fn insert(&mut self, position: Position, elements: &[Element<'_>]) {
        let len = elements.iter().map(|element| element.encoded_len()).sum();
        let mut gap = self.resize_span(position.0..position.0, len);
        for &element in elements {
            let written = Encoded::new(element).write(gap);
            gap = &mut gap[written..];
        }
        self.count_added(elements.len());
    }

    /// Overwrites the element at `position`, which must not be the end.
    pub fn replace(&mut self, position: Position, element: Element<'_>) {
        assert!(position < self.view().end(), "the position is that of an element");
        let encoded = Encoded::new(element);
        let end = self.view().skip(position, 1);
        encoded.write(self.resize_span(position.0..end.0, encoded.len()));
    }

    /// Removes `count` elements from `position` on, or as many as there are.
    pub fn remove(&mut self, position: Position, count: usize) {
        let mut elements = self.view().iter_from(position);
        let removed = elements.advance(count);
        self.resize_span(position.0..elements.position().0, 0);
        self.count_removed(removed);
    }

    /// Moves the elements from `position` on into a new listpack.
    pub fn split_off(&mut self, position: Position) -> Self {
        let span = position.0..self.view().end().0;
        let moved = self.view().iter_from(position).count();
        let mut tail = Self::with_capacity(EMPTY_LEN + span.len());
        tail.append_entries(&self.bytes[span.clone()], moved);
        self.resize_span(span, 0);
        self.count_removed(moved);
        tail
    }

    /// Copies the elements of `other` to the end.
    pub fn append(&mut self, other: ListpackRef<'_>) {
        self.append_entries(&other.as_bytes()[HEADER_LEN..other.end().0], other.len());
    }

    /// Keeps the elements that `keep` accepts. It sees each once, in order.
    pub fn retain(&mut self, mut keep: impl FnMut(Element<'_>) -> bool) {
        self.retain_groups(|[element]| keep(element));
    }

    /// Like [`retain`](Self::retain), for runs of `N` elements such as a field and its value.
    /// An incomplete last run is kept.
    pub fn retain_groups<const N: usize>(
        &mut self,
        mut keep: impl FnMut([Element<'_>; N]) -> bool,
    ) {
        const { assert!(N > 0) };
        let (mut read, mut write, mut removed) = (HEADER_LEN, HEADER_LEN, 0);
        while let Some((group, len)) = decode_group(&self.bytes[read..]) {
            if keep(group) {
                if read != write {
                    self.bytes.copy_within(read..read + len, write);
                }
                write += len;
            } else {
                removed += N;
            }
            read += len;
        }
        self.resize_span(write..read, 0);
        self.count_removed(removed);
    }

    fn append_entries(&mut self, entries: &[u8], count: usize) {
        let end = self.view().end().0;
        self.resize_span(end..end, entries.len()).copy_from_slice(entries);
        self.count_added(count);
    }

    /// Moves what follows `span` so that it is `len` bytes long, and returns it to be filled.
    #[inline]
    fn resize_span(&mut self, span: Range<usize>, len: usize) -> &mut [u8] {
        if len != span.len() {
            let old_total = self.bytes.len();
            let total = old_total - span.len() + len;
            let header = u32::try_from(total).expect("a listpack stays below 4 GiB");
            if total > old_total {
                reserve_gently(&mut self.bytes, total - old_total);
                self.bytes.resize(total, 0);
            }
            self.bytes.copy_within(span.end..old_total, span.start + len);
            self.bytes.truncate(total);
            self.bytes[..4].copy_from_slice(&header.to_le_bytes());
        }
        &mut self.bytes[span.start..span.start + len]
    }

    #[inline]
    fn count_added(&mut self, added: usize) {
        if let Some(len) = self.view().known_len() {
            self.set_count(len + added);
        }
    }

    fn count_removed(&mut self, removed: usize) {
        let view = self.view();
        self.set_count(view.known_len().map_or_else(|| view.len(), |len| len - removed));
    }

    #[inline]
    fn set_count(&mut self, count: usize) {
        let count = u16::try_from(count).unwrap_or(UNKNOWN_COUNT);
        self.bytes[4..HEADER_LEN].copy_from_slice(&count.to_le_bytes());
    }
}

/// The `N` elements that `entries` starts with, and their length.
fn decode_group<const N: usize>(entries: &[u8]) -> Option<([Element<'_>; N], usize)> {
    let (mut group, mut len) = ([Element::Integer(0); N], 0);
    for slot in &mut group {
        let (element, body_len) = decode(&entries[len..])?;
        *slot = element;
        len += entry_len(&entries[len..], body_len);
    }
    Some((group, len))
}

impl Default for Listpack {
    fn default() -> Self {
        Self::new()
    }
}

impl From<ListpackRef<'_>> for Listpack {
    fn from(view: ListpackRef<'_>) -> Self {
        Self { bytes: view.as_bytes().to_vec() }
    }
}

impl<'a> FromIterator<Element<'a>> for Listpack {
    fn from_iter<I: IntoIterator<Item = Element<'a>>>(elements: I) -> Self {
        let mut listpack = Self::new();
        elements.into_iter().for_each(|element| listpack.push_back(element));
        listpack
    }
}

impl fmt::Debug for Listpack {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(formatter)
    }
}
