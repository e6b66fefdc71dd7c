//! The hash table of the keyspace and of big hashes, sets and sorted sets.
//!
//! A key's hash gives it a 64-bit *position*. The top bits choose a segment through a directory,
//! and the next 16 are its tag there, so the whole table is sorted by position. Segments grow,
//! split and merge one at a time: there is no rehash pause and no doubling spike, and a scan's
//! cursor, being a position, is unaffected by any of it.

mod edit;
mod hasher;
mod pieces;
mod segment;
#[cfg(test)]
mod tests;
mod undo;

use std::mem;

pub use hasher::{Hasher, KeyHash};
pub use pieces::{Piece, Pieces};
use segment::{Segment, Slots};
pub use undo::UndoList;

use super::block::{Block, prefetch};

/// See [`Table::region_of`].
pub const REGIONS: usize = 256;
const MAX_DEPTH: u8 = 32;
/// A cursor is a position without the bits that no tag reaches. It fits a double exactly.
const CURSOR_SHIFT: u32 = 16;

/// What a table holds: a one-word handle that carries the table's tag.
pub trait Element: Sized {
    type Slots: Slots<Self>;

    fn key(&self) -> &[u8];

    fn block(&self) -> Block;

    fn set_tag(&mut self, tag: u16);

    /// Its size, if its table is to keep the sum of them.
    #[inline]
    fn counted_bytes(&self) -> usize {
        0
    }

    #[inline]
    fn tag(&self) -> u16 {
        self.block().tag()
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.block().address());
    }
}

/// Where an element is. Valid until the next insertion or removal.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    segment: u32,
    slot: u32,
}

/// A set of elements with distinct keys. Cloning it shares its segments.
pub struct Table<T: Element> {
    hasher: Hasher,
    /// Gives each table an order of its own. Filling one table in the order of another would
    /// otherwise crowd every element into the same few slots.
    salt: u64,
    /// A segment's index for each value of a position's top `depth` bits.
    directory: Vec<u32>,
    depth: u8,
    segments: Vec<Segment<T>>,
    /// How many segments are as deep as the directory. When none is, the directory halves.
    deepest: u32,
    len: usize,
    /// See [`Element::counted_bytes`].
    element_bytes: usize,
    copied_bytes: usize,
    /// See [`Table::set_roomy`].
    is_roomy: bool,
}

impl<T: Element<Slots: Clone>> Clone for Table<T> {
    fn clone(&self) -> Self {
        Self {
            hasher: self.hasher.clone(),
            directory: self.directory.clone(),
            segments: self.segments.clone(),
            copied_bytes: 0,
            ..*self
        }
    }
}

impl<T: Element> Table<T> {
    /// Neighbours merge well below the size at which they split, so that they do not flap.
    const MERGE_LEN: usize = T::Slots::SPLIT_SLOTS * 3 / 8;

    /// A table that takes about `capacity` elements without splitting.
    pub fn with_capacity(hasher: Hasher, salt: u64, capacity: usize) -> Self {
        let count = capacity.div_ceil(T::Slots::SPLIT_SLOTS * 25 / 32).next_power_of_two();
        let depth = count.ilog2() as u8;
        let room = capacity / count + capacity / count / 16;
        let prefix = |index: usize| ((index as u64) << (32 - depth)) as u32;
        Self {
            hasher,
            salt,
            directory: (0..count as u32).collect(),
            depth,
            segments: (0..count)
                .map(|i| Segment::new(prefix(i), depth, Vec::new(), room))
                .collect(),
            deepest: count as u32,
            len: 0,
            element_bytes: 0,
            copied_bytes: 0,
            is_roomy: false,
        }
    }

    /// A roomy table gives each segment that grows its full size at once, which makes filling it
    /// quicker. Turning that off gives the spare room back, in one pass over the segments.
    pub fn set_roomy(&mut self, is_roomy: bool) {
        if mem::replace(&mut self.is_roomy, is_roomy) && !is_roomy {
            for segment in self.segments.iter_mut().filter(|segment| segment.has_spare_room()) {
                segment.resize(segment.len() + segment.len() / 16, &mut self.copied_bytes);
            }
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn hash(&self, key: &[u8]) -> KeyHash {
        self.hasher.hash(key)
    }

    #[inline]
    pub fn find(&self, hash: KeyHash, key: &[u8]) -> Option<Place> {
        let (index, tag) = self.locate(hash);
        let mut candidates = self.segments[index].candidates(tag);
        let (slot, _) = candidates.find(|(_, element)| element.key() == key)?;
        Some(Place { segment: index as u32, slot: slot as u32 })
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.find(self.hash(key), key).map(|place| self.at(place))
    }

    #[inline]
    pub fn at(&self, place: Place) -> &T {
        let slot = &self.segments[place.segment as usize].slots()[place.slot as usize];
        slot.as_ref().expect("a place names an element")
    }

    /// Lets `change` alter or replace an element, whose key must stay the same.
    #[inline]
    pub fn update<R>(&mut self, place: Place, change: impl FnOnce(&mut T) -> R) -> R {
        let slots = self.segments[place.segment as usize].slots_mut(&mut self.copied_bytes);
        let element = slots[place.slot as usize].as_mut().expect("a place names an element");
        let tag = element.tag();
        self.element_bytes -= element.counted_bytes();
        let result = change(element);
        self.element_bytes += element.counted_bytes();
        element.set_tag(tag);
        result
    }

    /// Adds an element whose key, with this hash, is not in the table.
    #[inline]
    pub fn insert_new(&mut self, hash: KeyHash, mut element: T) {
        self.element_bytes += element.counted_bytes();
        loop {
            let (index, tag) = self.locate(hash);
            element.set_tag(tag);
            match self.segments[index].insert(element, &mut self.copied_bytes) {
                Ok(()) => break,
                Err(refused) => element = refused,
            }
            self.make_room(index);
        }
        self.len += 1;
    }

    pub fn remove(&mut self, place: Place) -> T {
        let index = place.segment as usize;
        let segment = &mut self.segments[index];
        let element = segment.remove(place.slot as usize, &mut self.copied_bytes);
        self.len -= 1;
        self.element_bytes -= element.counted_bytes();
        if segment.is_sparse() {
            segment.resize(segment.len() * 3 / 2, &mut self.copied_bytes);
        }
        if segment.len() <= Self::MERGE_LEN / 2 {
            self.merge(index);
        }
        element
    }

    /// Which of [`REGIONS`] equal runs of segments this key belongs in.
    #[inline]
    pub fn region_of(&self, hash: KeyHash) -> usize {
        (self.position(hash) >> (64 - REGIONS.ilog2())) as usize
    }

    /// Starts loading the slots where this key would be. The first step of a pipelined lookup.
    #[inline]
    pub fn prefetch_slots(&self, hash: KeyHash) {
        let (index, tag) = self.locate(hash);
        self.segments[index].prefetch_home(tag);
    }

    /// The element that most likely has this key, found without touching it. The second step.
    #[inline]
    pub fn candidate(&self, hash: KeyHash) -> Option<&T> {
        let (index, tag) = self.locate(hash);
        self.segments[index].candidates(tag).next().map(|(_, element)| element)
    }

    /// The elements in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.segments.iter().flat_map(Segment::iter)
    }

    /// Like [`Table::iter`], for a pass that reads every element, and so loads them ahead.
    pub fn read_all(&self) -> impl Iterator<Item = &T> + Clone {
        self.segments.iter().inspect(|segment| segment.prefetch_elements()).flat_map(Segment::iter)
    }

    /// Visits about `count` elements from `cursor` on, and returns the next cursor. A scan starts
    /// and ends at zero, and visits every element that is in the table throughout.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(&'a T)) -> u64 {
        let (mut position, mut visited) = (cursor << CURSOR_SHIFT, 0);
        loop {
            let segment = &self.segments[self.segment_at(position)];
            let rest = &segment.slots()[segment.seek(segment.tag_of(position))..];
            let mut last_tag = None;
            for element in rest.iter().flatten() {
                // A cursor cannot point between elements that share a tag.
                if visited >= count && last_tag.is_some_and(|tag| tag != element.tag()) {
                    return segment.position_of(element.tag()) >> CURSOR_SHIFT;
                }
                visit(element);
                visited += 1;
                last_tag = Some(element.tag());
            }
            match segment.end() {
                None => return 0,
                Some(end) if visited >= count => return end >> CURSOR_SHIFT,
                Some(end) => position = end,
            }
        }
    }

    /// Moves the segment at `cursor` to a new allocation, unless it is shared. Returns the places of
    /// its elements if so, and the next cursor, as a scan would.
    pub fn renew_segment(&mut self, cursor: u64) -> (Vec<Place>, u64) {
        let index = self.segment_at(cursor << CURSOR_SHIFT);
        let segment = &mut self.segments[index];
        let next = segment.end().map_or(0, |end| end >> CURSOR_SHIFT);
        if segment.is_shared() {
            return (Vec::new(), next);
        }
        segment.resize(segment.len() + segment.len() / 16, &mut self.copied_bytes);
        segment.prefetch_elements();
        let filled = (0..).zip(segment.slots()).filter(|(_, slot)| slot.is_some());
        (filled.map(|(slot, _)| Place { segment: index as u32, slot }).collect(), next)
    }

    /// Picks an element, each as likely as any other.
    pub fn random(&self, random: &mut fastrand::Rng) -> Option<Place> {
        if self.len == 0 {
            return None;
        }
        loop {
            let segment = random.usize(..self.segments.len());
            let slots = self.segments[segment].slots();
            // Drawing from the same range in every segment keeps small ones from being favoured.
            let range =
                if self.depth == 0 { slots.len() } else { slots.len().max(T::Slots::SPLIT_SLOTS) };
            let slot = random.usize(..range);
            if matches!(slots.get(slot), Some(Some(_))) {
                return Some(Place { segment: segment as u32, slot: slot as u32 });
            }
        }
    }

    /// The bytes copied out of shared segments since the last call.
    #[inline]
    pub fn take_copied_bytes(&mut self) -> usize {
        mem::take(&mut self.copied_bytes)
    }

    /// An estimate, in constant time, of the bytes that the table takes without its elements.
    pub fn overhead_bytes(&self) -> usize {
        self.directory_bytes() + self.segments.len() * self.segments[0].slot_bytes()
    }

    /// What a clone does not share.
    pub fn directory_bytes(&self) -> usize {
        size_of_val(&self.segments[..]) + size_of_val(&self.directory[..])
    }

    #[inline]
    fn position(&self, hash: KeyHash) -> u64 {
        position(hash, self.salt)
    }

    #[inline]
    fn segment_at(&self, position: u64) -> usize {
        self.directory[(position >> 32 >> (32 - self.depth)) as usize] as usize
    }

    #[inline]
    fn locate(&self, hash: KeyHash) -> (usize, u16) {
        let position = self.position(hash);
        let index = self.segment_at(position);
        (index, self.segments[index].tag_of(position))
    }

    #[cold]
    fn make_room(&mut self, index: usize) {
        let segment = &mut self.segments[index];
        let room = segment.len() + segment.len() / 16 + 1;
        if Segment::<T>::capacity_for(room) > T::Slots::SPLIT_SLOTS && segment.depth < MAX_DEPTH {
            self.split(index);
        } else {
            let least_room = if self.is_roomy { T::Slots::SPLIT_LEN } else { 0 };
            segment.resize(room.max(least_room), &mut self.copied_bytes);
        }
    }

    fn split(&mut self, index: usize) {
        let (prefix, depth) = (self.segments[index].prefix, self.segments[index].depth + 1);
        if depth > self.depth {
            self.directory = self.directory.iter().flat_map(|&segment| [segment; 2]).collect();
            (self.depth, self.deepest) = (depth, 0);
        }
        self.deepest += if depth == self.depth { 2 } else { 0 };

        // The new tags have one more bit of each hash, which only the keys can give.
        self.segments[index].prefetch_elements();
        let mut halves =
            [Vec::with_capacity(T::Slots::SPLIT_SLOTS), Vec::with_capacity(T::Slots::SPLIT_SLOTS)];
        for mut element in self.segments[index].drain(&mut self.copied_bytes) {
            let rest = self.position(self.hash(element.key())) << (depth - 1);
            element.set_tag((rest << 1 >> 48) as u16);
            let half = &mut halves[(rest >> 63) as usize];
            let after = half.iter().rposition(|earlier: &T| earlier.tag() <= element.tag());
            half.insert(after.map_or(0, |slot| slot + 1), element);
        }
        let least_room = if self.is_roomy { T::Slots::SPLIT_LEN } else { 0 };
        let half = |prefix, elements: Vec<T>| {
            let room = (elements.len() + elements.len() / 16).max(least_room);
            Segment::new(prefix, depth, elements, room)
        };
        let [low, high] = halves;
        self.segments[index] = half(prefix, low);
        self.segments.push(half(prefix | 1 << (32 - depth), high));
        self.point_directory_at(self.segments.len() - 1);
    }

    /// Joins a segment with the other half of its parent, for as long as both are small.
    fn merge(&mut self, mut index: usize) {
        while let Some(other) = self.sibling(index)
            && self.segments[index].len() + self.segments[other].len() <= Self::MERGE_LEN
        {
            let mut halves = [index, other];
            halves.sort_by_key(|&half| self.segments[half].prefix);
            let (prefix, depth) = (self.segments[halves[0]].prefix, self.segments[index].depth);
            let mut elements = Vec::with_capacity(Self::MERGE_LEN);
            for (half, top_bit) in halves.into_iter().zip([0, 1 << 15]) {
                for mut element in self.segments[half].drain(&mut self.copied_bytes) {
                    element.set_tag(top_bit | element.tag() >> 1);
                    elements.push(element);
                }
            }

            let freed = index.max(other);
            index = index.min(other);
            self.segments[index] = Segment::new(prefix, depth - 1, elements, 0);
            self.segments.swap_remove(freed);
            self.point_directory_at(index);
            if freed < self.segments.len() {
                self.point_directory_at(freed);
            }
            self.deepest -= if depth == self.depth { 2 } else { 0 };
            if self.deepest == 0 {
                self.halve_directory();
            }
        }
    }

    fn sibling(&self, index: usize) -> Option<usize> {
        let segment = &self.segments[index];
        let last_bit = 1_u64.checked_shl(64 - u32::from(segment.depth))?;
        let other = self.segment_at(segment.position_of(0) ^ last_bit);
        (self.segments[other].depth == segment.depth).then_some(other)
    }

    fn halve_directory(&mut self) {
        self.directory = self.directory.iter().copied().step_by(2).collect();
        self.depth -= 1;
        self.deepest =
            self.segments.iter().filter(|segment| segment.depth == self.depth).count() as u32;
        self.segments.shrink_to(self.segments.len() * 2);
    }

    fn point_directory_at(&mut self, index: usize) {
        let segment = &self.segments[index];
        let first = (u64::from(segment.prefix) >> (32 - self.depth)) as usize;
        self.directory[first..][..1 << (self.depth - segment.depth)].fill(index as u32);
    }
}

#[inline]
fn position(hash: KeyHash, salt: u64) -> u64 {
    // The product's top bits depend on all the bits of the hash and of the salt.
    (hash.0 ^ salt).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
