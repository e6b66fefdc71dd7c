//! One field or member of a big collection, in a single reference-counted allocation.
//!
//! ```text
//! holders: u32 | shape: u8 | name and value lengths: 2 × u8, or 2 × u32 | [number: u64] | name | value
//! ```
//!
//! Counting holders per item means that copying a chunk during a snapshot copies pointers only.
#![allow(unsafe_code)]

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering, fence};

use bytes::Bytes;

use super::block::{Block, prefetch};
use super::table::Element;

const SHAPE_OFFSET: usize = 4;
const LENGTHS_OFFSET: usize = 5;
const WIDE: u8 = 1;
const NUMBERED: u8 = 2;

/// A name, a value (empty in sets) and perhaps a number (a score, or a field's deadline).
pub struct Item(Block);

// SAFETY: the bytes change only through `&mut self` of the sole holder, and the count is atomic.
unsafe impl Send for Item {}
// SAFETY: as for `Send`.
unsafe impl Sync for Item {}

struct Shape {
    name_offset: usize,
    name_length: usize,
    value_length: usize,
}

impl Shape {
    #[inline]
    fn new(flags: u8, name_length: usize, value_length: usize) -> Self {
        let lengths = if flags & WIDE == 0 { 2 } else { 8 };
        let number = if flags & NUMBERED == 0 { 0 } else { 8 };
        Self { name_offset: LENGTHS_OFFSET + lengths + number, name_length, value_length }
    }

    #[inline]
    fn value_offset(&self) -> usize {
        self.name_offset + self.name_length
    }

    #[inline]
    fn size(&self) -> usize {
        self.value_offset() + self.value_length
    }
}

impl Item {
    /// The name and the value are each under 4 GiB, as requests and files guarantee.
    pub fn new(name: &[u8], value: &[u8], number: Option<u64>) -> Self {
        let wide = name.len().max(value.len()) > usize::from(u8::MAX);
        let flags = if wide { WIDE } else { 0 } | if number.is_some() { NUMBERED } else { 0 };
        let shape = Shape::new(flags, name.len(), value.len());
        let block = Block::allocate(shape.size());
        // SAFETY: the block is new, and `shape` sized it for exactly these writes.
        unsafe {
            block.write(0, 1_u32);
            block.write(SHAPE_OFFSET, flags);
            block.write_lengths(LENGTHS_OFFSET, wide, [name.len(), value.len()]);
            if let Some(number) = number {
                block.write(shape.name_offset - 8, number);
            }
            block.write_bytes(shape.name_offset, name);
            block.write_bytes(shape.value_offset(), value);
        }
        Self(block)
    }

    #[inline]
    pub fn name(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: `new` wrote the name there, and it never changes.
        unsafe { self.0.bytes(shape.name_offset, shape.name_length) }
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: `new` wrote the value there, and it cannot change while `self` is borrowed.
        unsafe { self.0.bytes(shape.value_offset(), shape.value_length) }
    }

    /// A handle to the value, which keeps the item as it is.
    pub fn share_value(&self) -> Bytes {
        struct ValueOf(Item);
        impl AsRef<[u8]> for ValueOf {
            fn as_ref(&self) -> &[u8] {
                self.0.value()
            }
        }
        Bytes::from_owner(ValueOf(self.clone()))
    }

    #[inline]
    pub fn number(&self) -> Option<u64> {
        // SAFETY: a numbered item has its number just before its name.
        (self.flags() & NUMBERED != 0).then(|| unsafe { self.0.read(self.shape().name_offset - 8) })
    }

    /// Overwrites the value and the number where they are, if this is the sole holder and they
    /// take the same room. Otherwise changes nothing, and returns false.
    #[inline]
    pub fn overwrite(&mut self, value: &[u8], number: Option<u64>) -> bool {
        let shape = self.shape();
        let fits = value.len() == shape.value_length && number.is_some() == self.number().is_some();
        if !fits || self.is_shared() {
            return false;
        }
        // SAFETY: the layout is the same, and the sole holder is borrowed exclusively.
        unsafe {
            self.0.write_bytes(shape.value_offset(), value);
            if let Some(number) = number {
                self.0.write(shape.name_offset - 8, number);
            }
        }
        true
    }

    #[inline]
    pub fn is_shared(&self) -> bool {
        self.holders().load(Ordering::Acquire) > 1
    }

    /// Whether both are holders of one allocation.
    #[inline]
    pub fn is(&self, other: &Self) -> bool {
        self.0.address() == other.0.address()
    }

    /// The bytes that the item takes on the heap.
    #[inline]
    pub fn size(&self) -> usize {
        self.shape().size()
    }

    /// Starts loading up to three cache lines after its first, which this waits for.
    #[inline]
    pub fn prefetch_rest(&self) {
        let last = self.size() - 1;
        for offset in [64, 128, 192] {
            prefetch(self.0.address().wrapping_add(last.min(offset)));
        }
    }

    #[inline]
    fn holders(&self) -> &AtomicU32 {
        // SAFETY: the block is aligned, starts with the count, and outlives its holders.
        unsafe { AtomicU32::from_ptr(self.0.address().cast()) }
    }

    #[inline]
    fn flags(&self) -> u8 {
        // SAFETY: every item has its flags there.
        unsafe { self.0.read(SHAPE_OFFSET) }
    }

    #[inline]
    fn shape(&self) -> Shape {
        let flags = self.flags();
        // SAFETY: the flags tell the width in which `new` wrote the lengths.
        let [name, value] = unsafe { self.0.read_lengths(LENGTHS_OFFSET, flags & WIDE != 0) };
        Shape::new(flags, name, value)
    }
}

impl Clone for Item {
    #[inline]
    fn clone(&self) -> Self {
        let holders = self.holders().fetch_add(1, Ordering::Relaxed);
        assert!(holders < u32::MAX / 2, "too many holders of one item");
        Self(self.0)
    }
}

impl Drop for Item {
    #[inline]
    fn drop(&mut self) {
        if !self.is_shared() || self.holders().fetch_sub(1, Ordering::Release) == 1 {
            fence(Ordering::Acquire);
            // SAFETY: this was the last holder, and the size is the one that `new` allocated.
            unsafe { self.0.free(self.size()) }
        }
    }
}

impl Element for Item {
    type Slots = Arc<[Option<Self>]>;

    #[inline]
    fn key(&self) -> &[u8] {
        self.name()
    }

    #[inline]
    fn block(&self) -> Block {
        self.0
    }

    #[inline]
    fn counted_bytes(&self) -> usize {
        self.size()
    }

    #[inline]
    fn set_tag(&mut self, tag: u16) {
        self.0.set_tag(tag);
    }
}

impl fmt::Debug for Item {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, value) = (self.name().escape_ascii(), self.value().escape_ascii());
        write!(formatter, "Item({name}, {value}, {:?})", self.number())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_what_it_was_given_in_every_shape() {
        for name_length in [0, 1, 255, 256, 70_000] {
            for value_length in [0, 255, 256] {
                for number in [None, Some(0), Some(u64::MAX)] {
                    let (name, value) = (vec![b'n'; name_length], vec![b'v'; value_length]);
                    let item = Item::new(&name, &value, number);
                    assert_eq!((item.name(), item.value()), (&name[..], &value[..]));
                    assert_eq!(item.number(), number);
                }
            }
        }
    }

    #[test]
    fn only_the_sole_holder_overwrites() {
        let mut item = Item::new(b"name", b"old", Some(1));
        let other = item.clone();
        assert!(!item.overwrite(b"new", Some(2)));
        drop(other);
        assert!(!item.overwrite(b"longer", Some(2)));
        assert!(!item.overwrite(b"new", None));
        assert!(item.overwrite(b"new", Some(2)));
        assert_eq!(
            (item.name(), item.value(), item.number()),
            (&b"name"[..], &b"new"[..], Some(2))
        );
    }
}
