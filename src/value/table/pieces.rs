//! Taking a snapshot's copy of a table apart, one segment at a time.

use super::{Segment, Table};
use crate::value::Item;

/// How many segments to examine, in each step, for one that the live table has let go of.
const SEARCH_LENGTH: usize = 64;
const SIZE_SAMPLES: usize = 16;

/// The segments of a table, those that nothing else holds first: dropping these frees memory.
pub struct Pieces {
    segments: Vec<Segment<Item>>,
    searched: usize,
}

/// Some of a table's items.
pub struct Piece(Segment<Item>);

impl Table<Item> {
    pub fn into_pieces(self) -> Pieces {
        Pieces { segments: self.segments, searched: 0 }
    }

    /// An estimate, in constant time, of the bytes that the table and its items take.
    pub fn estimated_bytes(&self) -> usize {
        let sampled: usize = self.iter().take(SIZE_SAMPLES).map(Item::size).sum();
        self.overhead_bytes() + sampled * self.len / self.len.clamp(1, SIZE_SAMPLES)
    }
}

impl Iterator for Pieces {
    type Item = Piece;

    fn next(&mut self) -> Option<Piece> {
        let count = self.segments.len();
        for _ in 0..count.min(SEARCH_LENGTH) {
            self.searched = (self.searched + 1) % count;
            if !self.segments[self.searched].is_shared() {
                break;
            }
        }
        let segment = (count > 0).then(|| self.segments.swap_remove(self.searched))?;
        segment.prefetch_elements();
        segment.iter().for_each(Item::prefetch_rest);
        Some(Piece(segment))
    }
}

impl Piece {
    pub fn iter(&self) -> impl Iterator<Item = &Item> {
        self.0.iter()
    }

    /// Drops the piece, and returns the bytes that this frees.
    pub fn release(self) -> usize {
        if self.0.is_shared() {
            return 0;
        }
        let unshared = self.iter().filter(|item| !item.is_shared());
        self.0.slot_bytes() + unshared.map(Item::size).sum::<usize>()
    }
}
