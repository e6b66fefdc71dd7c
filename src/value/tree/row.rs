//! The sorted array that both leaves and branches are made of.

use std::ops::Range;

use crate::value::Item;

/// With its length and reference counts, a leaf just fits an allocation of 1 KiB.
pub(super) const CAPACITY: usize = 62;

/// What a row holds: an item, or a subtree that sorts as its first item does.
pub(super) trait Slot: Clone {
    fn item(&self) -> &Item;
}

impl Slot for Item {
    #[inline]
    fn item(&self) -> &Item {
        self
    }
}

/// The weights have an array of their own, so that a search touches no item except on ties.
#[derive(Clone)]
#[repr(C)]
pub(super) struct Row<T> {
    len: usize,
    weights: [u64; CAPACITY],
    slots: [Option<T>; CAPACITY],
}

impl<T: Slot> Row<T> {
    pub fn new() -> Self {
        Self { len: 0, weights: [0; CAPACITY], slots: [const { None }; CAPACITY] }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn slot(&self, index: usize) -> &T {
        self.slots[index].as_ref().expect("an index within the row")
    }

    #[inline]
    pub fn slot_mut(&mut self, index: usize) -> &mut T {
        self.slots[index].as_mut().expect("an index within the row")
    }

    /// A slot and the next.
    pub fn pair_mut(&mut self, index: usize) -> (&mut T, &mut T) {
        match &mut self.slots[index..] {
            [Some(first), Some(second), ..] => (first, second),
            _ => unreachable!("a pair within the row"),
        }
    }

    #[inline]
    pub fn slots(&self) -> impl Iterator<Item = &T> {
        self.slots[..self.len].iter().flatten()
    }

    #[inline]
    pub fn entry(&self, index: usize) -> (u64, &Item) {
        (self.weights[index], self.slot(index).item())
    }

    #[inline]
    pub fn set_weight(&mut self, index: usize, weight: u64) {
        self.weights[index] = weight;
    }

    /// The index of this entry or, as an error, the index at which it belongs.
    #[inline]
    pub fn search(&self, weight: u64, name: &[u8]) -> Result<usize, usize> {
        let weights = &self.weights[..self.len];
        // Unlike those of a binary search, these loads do not wait for one another.
        let lines = weights.iter().skip(7).step_by(8).filter(|&&other| other < weight).count();
        let line = weights[lines * 8..].iter().take(7);
        let start = lines * 8 + line.filter(|&&other| other < weight).count();
        if weights.get(start) != Some(&weight) {
            return Err(start);
        }
        let ties = weights[start..].partition_point(|&other| other == weight);
        self.slots[start..start + ties]
            .binary_search_by_key(&Some(name), |slot| slot.as_ref().map(|slot| slot.item().name()))
            .map(|index| start + index)
            .map_err(|index| start + index)
    }

    /// The number of leading entries that `is_before` accepts.
    #[inline]
    pub fn partition_point(&self, mut is_before: impl FnMut(u64, &Item) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len);
        while low < high {
            let middle = low.midpoint(high);
            let (weight, item) = self.entry(middle);
            if is_before(weight, item) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    /// The row must not be full.
    #[inline]
    pub fn insert(&mut self, index: usize, weight: u64, slot: T) {
        self.open_gap(index, 1);
        self.weights[index] = weight;
        self.slots[index] = Some(slot);
    }

    #[inline]
    pub fn remove(&mut self, index: usize) -> T {
        let slot = self.slots[index].take().expect("an index within the row");
        self.close_gap(index..index + 1);
        slot
    }

    pub fn drain_into(&mut self, range: Range<usize>, removed: &mut Vec<T>) {
        removed.extend(self.slots[range.clone()].iter_mut().filter_map(Option::take));
        self.close_gap(range);
    }

    /// Moves entries to or from the row that follows, until this one has `len`.
    pub fn trade(&mut self, next: &mut Self, len: usize) {
        if len < self.len {
            self.give(len..self.len, next, 0);
        } else {
            next.give(0..len - self.len, self, self.len);
        }
    }

    fn give(&mut self, range: Range<usize>, other: &mut Self, index: usize) {
        let gap = index..index + range.len();
        other.open_gap(index, range.len());
        other.weights[gap.clone()].copy_from_slice(&self.weights[range.clone()]);
        other.slots[gap].swap_with_slice(&mut self.slots[range.clone()]);
        self.close_gap(range);
    }

    #[inline]
    fn open_gap(&mut self, index: usize, count: usize) {
        self.weights.copy_within(index..self.len, index + count);
        self.len += count;
        self.slots[index..self.len].rotate_right(count);
    }

    #[inline]
    fn close_gap(&mut self, gap: Range<usize>) {
        self.weights.copy_within(gap.end..self.len, gap.start);
        self.slots[gap.start..self.len].rotate_left(gap.len());
        self.len -= gap.len();
    }
}
