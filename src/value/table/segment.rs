//! One segment of a table: an array of one-word slots, sorted by tag.
//!
//! An element sits at its tag's home slot, or as soon after it as the order allows. Order makes
//! a miss stop early, lets a segment be resized without touching its elements, and needs no
//! tombstones.

use std::ops::Deref;
use std::sync::Arc;

use super::Element;
use crate::value::block::prefetch;

const MIN_SLOTS: usize = 8;

/// How a segment owns its slots: alone, or shared with snapshots and copies until it is written.
pub trait Slots<T>: Deref<Target = [Option<T>]> + FromIterator<Option<T>> {
    /// The words that the allocation spends on other things than slots.
    const HEADER_WORDS: usize;
    /// A segment that would need more slots than this splits instead.
    const SPLIT_SLOTS: usize;
    /// About how many elements that is.
    const SPLIT_LEN: usize = (Self::SPLIT_SLOTS - Self::HEADER_WORDS) * 7 / 8;

    fn is_shared(&self) -> bool;

    fn make_mut(&mut self) -> &mut [Option<T>];
}

impl<T> Slots<T> for Box<[Option<T>]> {
    const HEADER_WORDS: usize = 0;
    const SPLIT_SLOTS: usize = 1024;

    #[inline]
    fn is_shared(&self) -> bool {
        false
    }

    #[inline]
    fn make_mut(&mut self) -> &mut [Option<T>] {
        self
    }
}

impl<T: Clone> Slots<T> for Arc<[Option<T>]> {
    const HEADER_WORDS: usize = 2;
    /// Smaller, because a write during a snapshot copies a whole segment.
    const SPLIT_SLOTS: usize = 512;

    #[inline]
    fn is_shared(&self) -> bool {
        Arc::strong_count(self) > 1
    }

    #[inline]
    fn make_mut(&mut self) -> &mut [Option<T>] {
        Arc::make_mut(self)
    }
}

/// The elements whose positions begin with the top `depth` bits of `prefix`.
pub struct Segment<T: Element> {
    slots: T::Slots,
    pub(super) prefix: u32,
    len: u16,
    pub(super) depth: u8,
}

impl<T: Element<Slots: Clone>> Clone for Segment<T> {
    fn clone(&self) -> Self {
        Self { slots: self.slots.clone(), ..*self }
    }
}

impl<T: Element> Segment<T> {
    /// Lays out `elements`, which are sorted by tag, with room for at least `room` of them.
    pub(super) fn new(prefix: u32, depth: u8, elements: Vec<T>, room: usize) -> Self {
        let mut capacity = Self::capacity_for(room.max(elements.len()));
        // Runs do not wrap around, so the last one must end inside the array with a slot to spare.
        while end_of_layout(&elements, capacity) >= capacity {
            capacity = Self::size_class(capacity + 1);
        }
        let len = u16::try_from(elements.len()).expect("a keyed hash spreads elements out");
        let mut slots: T::Slots = (0..capacity).map(|_| None).collect();
        let (array, mut next) = (slots.make_mut(), 0);
        for element in elements {
            next = next.max(home(element.tag(), capacity));
            array[next] = Some(element);
            next += 1;
        }
        Self { slots, prefix, len, depth }
    }

    /// The slots that `len` elements need. Memory is given out in size classes, so it fills one.
    pub(super) fn capacity_for(len: usize) -> usize {
        Self::size_class((len * 8).div_ceil(7).max(MIN_SLOTS))
    }

    fn size_class(slots: usize) -> usize {
        let words = slots + T::Slots::HEADER_WORDS;
        let step = words.next_power_of_two() / 8;
        words.next_multiple_of(step) - T::Slots::HEADER_WORDS
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline]
    pub(super) fn slots(&self) -> &[Option<T>] {
        &self.slots
    }

    /// The bytes of the slot array, without the elements that it points to.
    pub fn slot_bytes(&self) -> usize {
        size_of_val(self.slots())
    }

    pub fn is_shared(&self) -> bool {
        self.slots.is_shared()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.slots.iter().flatten()
    }

    /// Starts loading every element, ahead of a pass over them.
    pub fn prefetch_elements(&self) {
        // An empty slot asks for a line that is at hand, which costs less than a wrong guess.
        let at_hand = self.slots.as_ptr().cast::<u8>();
        for slot in self.slots() {
            prefetch(slot.as_ref().map_or(at_hand, |element| element.block().address()));
        }
    }

    /// The tag, in this segment, of a position in the table.
    #[inline]
    pub(super) fn tag_of(&self, position: u64) -> u16 {
        (position << self.depth >> 48) as u16
    }

    /// The first position that has this tag.
    pub(super) fn position_of(&self, tag: u16) -> u64 {
        u64::from(self.prefix) << 32 | u64::from(tag) << 48 >> self.depth
    }

    /// The first position after this segment, unless it is the last.
    pub(super) fn end(&self) -> Option<u64> {
        (self.position_of(0) | u64::MAX >> self.depth).checked_add(1)
    }

    #[inline]
    pub(super) fn prefetch_home(&self, tag: u16) {
        let home = self.slots.as_ptr().wrapping_add(home(tag, self.slots.len()));
        prefetch(home);
        prefetch(home.wrapping_add(4));
        if T::Slots::HEADER_WORDS > 0 {
            prefetch(self.slots.as_ptr().wrapping_sub(T::Slots::HEADER_WORDS));
        }
    }

    /// The slot where elements with this tag start, or would.
    #[inline]
    pub(super) fn seek(&self, tag: u16) -> usize {
        let mut slot = home(tag, self.slots.len());
        while matches!(self.slots.get(slot), Some(Some(element)) if element.tag() < tag) {
            slot += 1;
        }
        slot
    }

    /// The elements that have this tag, with their slots.
    #[inline(always)]
    pub(super) fn candidates(&self, tag: u16) -> impl Iterator<Item = (usize, &T)> {
        let first = self.seek(tag);
        let run = self.slots[first..].iter().map_while(Option::as_ref);
        (first..).zip(run.take_while(move |element| element.tag() == tag))
    }

    /// The slots for writing. If that copies them, the copy is added to `copied_bytes`.
    #[inline]
    pub(super) fn slots_mut(&mut self, copied_bytes: &mut usize) -> &mut [Option<T>] {
        if self.is_shared() {
            *copied_bytes += self.slot_bytes();
            self.prefetch_elements();
        }
        self.slots.make_mut()
    }

    /// Adds a tagged element, or gives it back if the segment is too full for it.
    #[inline]
    pub(super) fn insert(&mut self, element: T, copied_bytes: &mut usize) -> Result<(), T> {
        if (self.len() + 1) * 8 > self.slots.len() * 7 {
            return Err(element);
        }
        let slot = self.seek(element.tag());
        let Some(distance) = self.slots[slot..].iter().position(Option::is_none) else {
            return Err(element);
        };
        let run = &mut self.slots_mut(copied_bytes)[slot..=slot + distance];
        run.rotate_right(1);
        run[0] = Some(element);
        self.len += 1;
        Ok(())
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: usize, copied_bytes: &mut usize) -> T {
        let slots = self.slots_mut(copied_bytes);
        let element = slots[slot].take().expect("a place names an element");
        let mut end = slot + 1;
        while matches!(slots.get(end), Some(Some(next)) if home(next.tag(), slots.len()) < end) {
            end += 1;
        }
        slots[slot..end].rotate_left(1);
        self.len -= 1;
        element
    }

    /// Empties the segment, and returns its elements in order.
    pub(super) fn drain(&mut self, copied_bytes: &mut usize) -> Vec<T> {
        let mut elements = Vec::with_capacity(self.len());
        elements.extend(self.slots_mut(copied_bytes).iter_mut().filter_map(Option::take));
        self.len = 0;
        elements
    }

    pub(super) fn resize(&mut self, room: usize, copied_bytes: &mut usize) {
        *self = Self::new(self.prefix, self.depth, self.drain(copied_bytes), room);
    }

    pub(super) fn has_spare_room(&self) -> bool {
        self.slots.len() > Self::capacity_for(self.len() + self.len() / 16)
    }

    pub(super) fn is_sparse(&self) -> bool {
        self.slots.len() > 2 * MIN_SLOTS && self.len() * 3 < self.slots.len()
    }
}

/// Homes stop short of the array's end, which leaves room for the last run to spill into.
#[inline]
fn home(tag: u16, capacity: usize) -> usize {
    (usize::from(tag) * (capacity - capacity / 32 - 2)) >> 16
}

fn end_of_layout<T: Element>(elements: &[T], capacity: usize) -> usize {
    elements.iter().fold(0, |next, element| next.max(home(element.tag(), capacity)) + 1)
}
