//! Bytes on their way to a socket or the log, which refer to big values instead of copying them.

mod encoding;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::IoSlice;
use std::mem;
use std::ops::Range;

use bytes::{Buf, Bytes};

/// Fewer bytes than this are cheaper to copy than to share.
pub const MIN_SHARED_BYTES: usize = 16 * 1024;
/// The tail stops growing here, so a long rope is never moved and is freed as it is sent.
const MAX_TAIL_BYTES: usize = 256 * 1024;
const MIN_TAIL_BYTES: usize = 64;

/// A run of immutable *pieces*, and then a *tail* that small writes are copied to.
///
/// Past its limit a rope *overflows*: it counts what is written and keeps none of it. The limit is
/// looked at only when a piece is added, so it costs a small write nothing.
#[derive(Debug)]
pub struct Rope {
    pieces: VecDeque<Bytes>,
    tail_start: usize,
    tail: Vec<u8>,
    limit_bytes: usize,
    /// Where the pieces end, if what came after them was not kept.
    overflow_start: Option<usize>,
}

impl Default for Rope {
    #[inline]
    fn default() -> Self {
        let (pieces, tail) = Default::default();
        Self { pieces, tail_start: 0, tail, limit_bytes: usize::MAX, overflow_start: None }
    }
}

impl Rope {
    #[inline]
    pub fn len(&self) -> usize {
        self.tail_start + self.tail.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The memory that it holds, by itself or with others.
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.kept_piece_bytes() + self.tail.capacity()
    }

    /// The most that a tail holds of this many bytes, which is also the most room that it has left.
    #[inline]
    pub fn tail_bytes_of(length: usize) -> usize {
        length.min(MAX_TAIL_BYTES)
    }

    #[inline]
    pub fn set_limit(&mut self, limit_bytes: usize) {
        self.limit_bytes = limit_bytes;
    }

    /// Whether bytes are missing. Only a truncation to before them makes it whole again.
    #[inline]
    pub fn has_overflowed(&self) -> bool {
        self.overflow_start.is_some()
    }

    /// The buffer at the end, for code that appends to a `Vec` or lends it one.
    #[inline]
    pub fn tail_mut(&mut self) -> &mut Vec<u8> {
        &mut self.tail
    }

    #[inline]
    pub fn extend_from_slice(&mut self, bytes: &[u8]) {
        if bytes.len() <= self.tail.capacity() - self.tail.len() {
            self.tail.extend_from_slice(bytes);
        } else {
            self.extend_past_capacity(bytes);
        }
    }

    /// Appends bytes without a copy, if they are enough to be worth it.
    pub fn share(&mut self, bytes: Bytes) {
        if bytes.len() < MIN_SHARED_BYTES {
            self.extend_from_slice(&bytes);
        } else if self.admits(bytes.len()) {
            self.seal_tail();
            self.tail_start += bytes.len();
            self.pieces.push_back(bytes);
        }
    }

    /// Moves all of `other` to the end of this.
    #[inline]
    pub fn append(&mut self, other: &mut Self) {
        if self.is_empty() && other.tail_start == 0 {
            mem::swap(&mut self.tail, &mut other.tail);
        } else {
            self.extend_from_rope(other, 0..other.len());
            other.clear();
        }
    }

    /// Appends a part of `other`, and shares what is big of it.
    pub fn extend_from_rope(&mut self, other: &Self, range: Range<usize>) {
        if other.has_overflowed() {
            return self.discard(range.len());
        }
        other.pieces_in(range.clone()).for_each(|(piece, part)| self.share(piece.slice(part)));
        self.extend_from_slice(other.tail_in(range));
    }

    /// The bytes in `range`, none of which has overflowed. The last slice may be empty.
    #[inline]
    pub fn slices(&self, range: Range<usize>) -> impl Iterator<Item = &[u8]> + Clone {
        debug_assert!(self.overflow_start.is_none_or(|start| range.end <= start));
        let pieces = self.pieces_in(range.clone()).map(|(piece, part)| &piece[part]);
        pieces.chain([self.tail_in(range)])
    }

    /// Gives `write` the bytes in `range` as a vectored write takes them.
    #[inline]
    pub fn with_io_slices<R>(
        &self,
        range: Range<usize>,
        write: impl FnOnce(&mut [IoSlice<'_>]) -> R,
    ) -> R {
        match self.tail_start {
            0 => write(&mut [IoSlice::new(&self.tail[range])]),
            _ => write(&mut Vec::from_iter(self.slices(range).map(IoSlice::new))),
        }
    }

    /// All the bytes in one place, which takes a copy if there are pieces.
    #[inline]
    pub fn contiguous(&self) -> Cow<'_, [u8]> {
        match self.tail_start {
            0 => Cow::Borrowed(&self.tail),
            _ => Cow::Owned(Vec::from_iter(self.slices(0..self.len())).concat()),
        }
    }

    /// None beyond the end, and perhaps after an overflow.
    #[inline]
    pub fn byte_at(&self, position: usize) -> Option<u8> {
        match position.checked_sub(self.tail_start) {
            Some(offset) => self.tail.get(offset).copied(),
            None => {
                self.pieces_in(position..position + 1).next().map(|(piece, at)| piece[at.start])
            }
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        match len.checked_sub(self.tail_start) {
            Some(tail_len) => self.tail.truncate(tail_len),
            None => self.truncate_pieces(len),
        }
    }

    /// Moves the bytes from `start` on back to `position`, as a header that is known last must be.
    #[inline]
    pub fn move_back(&mut self, start: usize, position: usize) {
        if let Some(offset) = position.checked_sub(self.tail_start) {
            let moved_bytes = self.len() - start;
            self.tail[offset..].rotate_right(moved_bytes);
        } else if !self.has_overflowed() {
            self.seal_tail();
            let (first, first_moved) = (self.split_at(position), self.split_at(start));
            self.pieces.make_contiguous()[first..].rotate_left(first_moved - first);
        }
    }

    /// Drops the first `count` bytes.
    #[inline]
    pub fn advance(&mut self, mut count: usize) {
        assert!(!self.has_overflowed(), "what has overflowed is never sent");
        if count == self.len() {
            return self.clear();
        }
        if count > self.tail_start {
            self.seal_tail();
        }
        self.tail_start -= count;
        while let Some(piece) = self.pieces.pop_front_if(|piece| piece.len() <= count) {
            count -= piece.len();
        }
        self.pieces.front_mut().into_iter().for_each(|piece| piece.advance(count));
    }

    #[cold]
    fn extend_past_capacity(&mut self, mut bytes: &[u8]) {
        if self.tail.len() + bytes.len() > MAX_TAIL_BYTES && !self.admits(bytes.len()) {
            return;
        }
        while !bytes.is_empty() {
            if self.tail.len() >= MAX_TAIL_BYTES {
                self.seal_tail();
                self.tail.reserve_exact(MAX_TAIL_BYTES);
            }
            let end = MAX_TAIL_BYTES.min(self.tail.len() + bytes.len());
            let (part, rest) = bytes.split_at(end - self.tail.len());
            self.tail.reserve_exact(end.next_power_of_two().max(MIN_TAIL_BYTES) - self.tail.len());
            self.tail.extend_from_slice(part);
            bytes = rest;
        }
    }

    /// Whether this many more bytes are to be kept. If not, they are counted as written.
    fn admits(&mut self, length: usize) -> bool {
        let fits = !self.has_overflowed() && self.len() + length <= self.limit_bytes;
        if !fits {
            self.discard(length);
        }
        fits
    }

    fn discard(&mut self, length: usize) {
        self.seal_tail();
        self.overflow_start.get_or_insert(self.tail_start);
        self.tail_start += length;
    }

    fn seal_tail(&mut self) {
        self.tail_start += self.tail.len();
        if self.has_overflowed() || self.tail.is_empty() {
            self.tail.clear();
        } else if self.tail.len() > self.tail.capacity() / 2 {
            self.pieces.push_back(mem::take(&mut self.tail).into());
        } else {
            self.pieces.push_back(Bytes::copy_from_slice(&self.tail));
            self.tail.clear();
        }
    }

    #[cold]
    fn truncate_pieces(&mut self, len: usize) {
        self.tail.clear();
        if len <= self.kept_piece_bytes() {
            let count = self.split_at(len);
            self.pieces.truncate(count);
            self.overflow_start = None;
        }
        self.tail_start = len;
        if len == 0 {
            self.pieces.shrink_to_fit();
        }
    }

    /// Makes a piece start at `position`, unless they all end there, and returns its index.
    fn split_at(&mut self, position: usize) -> usize {
        let (mut index, mut start) = (self.pieces.len(), self.kept_piece_bytes());
        while start > position {
            index -= 1;
            start -= self.pieces[index].len();
        }
        if start < position {
            let rest = self.pieces[index].split_off(position - start);
            index += 1;
            self.pieces.insert(index, rest);
        }
        index
    }

    #[inline]
    fn kept_piece_bytes(&self) -> usize {
        self.overflow_start.unwrap_or(self.tail_start)
    }

    /// The pieces that `range` meets, each with its part of it.
    #[inline]
    fn pieces_in(
        &self,
        range: Range<usize>,
    ) -> impl Iterator<Item = (&Bytes, Range<usize>)> + Clone {
        let parts = self.pieces.iter().scan(0, move |next, piece| {
            let start = mem::replace(next, *next + piece.len());
            let part = || range.start.saturating_sub(start)..piece.len().min(range.end - start);
            (start < range.end).then(|| (piece, part()))
        });
        parts.filter(|(_, part)| !part.is_empty())
    }

    #[inline]
    fn tail_in(&self, range: Range<usize>) -> &[u8] {
        let offset = |position: usize| position.saturating_sub(self.tail_start);
        &self.tail[offset(range.start)..offset(range.end)]
    }
}
