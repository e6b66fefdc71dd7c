//! Taking a table apart, one segment at a time.

use std::mem;

use super::{Element, Segment, Table};
use crate::value::Item;

/// How many segments to examine, in each step, for one that no clone of the table holds.
const SEARCH_LENGTH: usize = 64;

/// The segments of a table, those that nothing else holds first: dropping these frees memory.
pub struct Pieces {
    segments: Vec<Segment<Item>>,
    searched: usize,
    freed_bytes: usize,
}

/// Some of a table's items.
#[derive(Default)]
pub struct Piece {
    /// From an undo list.
    pub(super) old_items: Vec<Item>,
    pub(super) segment: Option<Segment<Item>>,
    /// Which of the segment's slots hold items of this piece.
    pub(super) slots: Vec<u32>,
    /// What goes with the piece besides its items.
    pub(super) freed_bytes: usize,
}

impl Table<Item> {
    pub fn into_pieces(self) -> Pieces {
        Pieces { segments: self.segments, searched: 0, freed_bytes: 0 }
    }

    /// An estimate, in constant time, of the bytes that the table and its items take.
    pub fn estimated_bytes(&self) -> usize {
        self.overhead_bytes() + self.element_bytes
    }
}

impl Pieces {
    /// Has the first piece report what was freed of the rest of the table's collection.
    pub fn after_freeing(self, freed_bytes: usize) -> Self {
        Self { freed_bytes, ..self }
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
        let slot_bytes = if segment.is_shared() { 0 } else { segment.slot_bytes() };
        Some(Piece {
            old_items: Vec::new(),
            slots: Piece::slots_where(&segment, |_| true),
            segment: Some(segment),
            freed_bytes: mem::take(&mut self.freed_bytes) + slot_bytes,
        })
    }
}

impl Piece {
    pub(super) fn slots_where(segment: &Segment<Item>, takes: impl Fn(&Item) -> bool) -> Vec<u32> {
        let mut slots = Vec::with_capacity(segment.len());
        let taken = (0..).zip(segment.slots()).filter(|(_, it)| it.as_ref().is_some_and(&takes));
        slots.extend(taken.map(|(slot, _)| slot));
        slots
    }

    pub fn iter(&self) -> impl Iterator<Item = &Item> + Clone {
        let all = self.segment.as_ref().map_or(&[][..], Segment::slots);
        self.old_items.iter().chain(self.slots.iter().flat_map(|&slot| &all[slot as usize]))
    }

    /// Starts loading the items, ahead of a pass over them.
    pub fn prefetch(&self) {
        self.iter().for_each(Item::prefetch);
        self.iter().for_each(Item::prefetch_rest);
    }

    /// Drops the piece, and returns the bytes that this frees.
    pub fn release(self) -> usize {
        let own_bytes = |item: &Item| if item.is_shared() { 0 } else { item.size() };
        let segment = self.segment.as_ref().filter(|segment| !segment.is_shared());
        self.freed_bytes
            + segment.map_or(0, |it| it.iter().map(own_bytes).sum())
            + size_of_val(&self.old_items[..])
            + self.old_items.iter().map(own_bytes).sum::<usize>()
    }
}
