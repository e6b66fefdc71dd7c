//! A key and its value in one allocation.
//!
//! ```text
//! flags: u8 | access clock: u24 | key and payload lengths | [heap position: u32, deadline] | key | payload
//! ```
//!
//! A *narrow* entry has one-byte lengths and a six-byte deadline; a *wide* one has four and eight.
//! The payload is a packed value, or a pointer to a shared one. Only an entry that is in the expiry
//! heap has the bracketed part. A 16-byte key with a 16-byte string takes 38 bytes, or 48 with a TTL.
#![allow(unsafe_code)]

#[cfg(test)]
mod tests;

use std::mem::ManuallyDrop;
use std::sync::Arc;

use crate::value::block::{Block, prefetch};
use crate::value::table::Element;
use crate::value::{Json, Packing, Str, StrRef, Value, ValueRef};

const PACKING_MASK: u8 = 0x0f;
/// In place of a packing: the payload points to an `Arc<Value>`.
const SHARED: u8 = 0x0f;
const MARKED: u8 = 0x10;
const TIMED: u8 = 0x20;
const WIDE: u8 = 0x40;

const LENGTHS_OFFSET: usize = 4;
const NARROW_DEADLINE_BITS: u32 = 48;
const NO_DEADLINE: u64 = 0;

/// The longest string or JSON text to pack. A snapshot copies packed values, and shares the others.
const MAX_PACKED_STRING_BYTES: usize = 4096;
/// The longest of the values that are edited, each edit costing two copies while it is packed.
const MAX_PACKED_EDITED_BYTES: usize = 512;

/// A key, its value and its deadline.
///
/// The mark, the access clock and the heap position change through shared references, which is why
/// an entry is `Send` but not `Sync`.
pub struct Entry(Block);

// SAFETY: an entry owns its block, and the `Arc<Value>` that it may hold is `Send`.
unsafe impl Send for Entry {}

/// Where an entry is or was, which is good only for prefetching.
#[derive(Clone, Copy)]
pub(super) struct Address(usize);

impl Address {
    /// Starts loading as much as a typical entry covers. Its true size is not known until then.
    #[inline]
    pub(super) fn prefetch(self) {
        self.prefetch_about(usize::MAX);
    }

    /// The same for an entry that is likely to have this size. Lines beyond it would only take up
    /// the few misses that can be under way at once.
    #[inline]
    pub(super) fn prefetch_about(self, bytes: usize) {
        for offset in [0, 64, 128] {
            prefetch(std::ptr::without_provenance::<u8>(self.0 + offset.min(bytes)));
        }
    }
}

/// How an entry holds its value.
#[derive(Clone, Copy)]
pub enum Stored<'a> {
    Packed(Packing, &'a [u8]),
    Shared(&'a Value),
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Shape {
    key_offset: usize,
    key_length: usize,
    payload_length: usize,
}

impl Shape {
    #[inline]
    fn new(flags: u8, key_length: usize, payload_length: usize) -> Self {
        let deadline_bytes = if flags & WIDE == 0 { 6 } else { 8 };
        let timer_bytes = if flags & TIMED == 0 { 0 } else { 4 + deadline_bytes };
        Self { key_offset: timer_offset(flags) + timer_bytes, key_length, payload_length }
    }

    #[inline]
    fn payload_offset(self) -> usize {
        self.key_offset + self.key_length
    }

    #[inline]
    fn size(self) -> usize {
        self.payload_offset() + self.payload_length
    }
}

#[inline]
fn timer_offset(flags: u8) -> usize {
    LENGTHS_OFFSET + if flags & WIDE == 0 { 2 } else { 8 }
}

/// Whether the key would take the text into a size class that costs more than sharing does.
fn is_smaller_apart(key: &[u8], text: &[u8]) -> bool {
    // jemalloc has four classes for each doubling.
    let class = |bytes: usize| bytes.next_multiple_of((bytes.next_power_of_two() / 8).max(16));
    let entry = |payload_length| class(Shape::new(WIDE, key.len(), payload_length).size());
    let shared = class(size_of::<Value>() + 2 * size_of::<usize>());
    entry(size_of::<*const Value>()) + shared + class(text.len()) < entry(text.len())
}

impl Entry {
    /// Packs the value if it is small. Keys are under 4 GiB, as requests and files guarantee.
    pub fn new(key: &[u8], mut value: Value, deadline: Option<u64>) -> Self {
        Self::packed(key, value.view(), deadline).unwrap_or_else(|| {
            if let Value::Json(Json::Text(text)) = &mut value {
                text.shrink_to_fit();
            }
            Self::shared(key, Arc::new(value), deadline)
        })
    }

    #[inline]
    pub fn string(key: &[u8], value: StrRef<'_>, deadline: Option<u64>) -> Self {
        Self::packed(key, ValueRef::String(value), deadline)
            .unwrap_or_else(|| Self::shared(key, Arc::new(Str::from(value).into()), deadline))
    }

    /// Copies a value into a new entry, if it is small enough to pack.
    #[inline]
    pub fn packed(key: &[u8], value: ValueRef<'_>, deadline: Option<u64>) -> Option<Self> {
        let mut scratch = [0; 8];
        let (packing, bytes) = value.packed(&mut scratch)?;
        let limit = match packing {
            Packing::Json if is_smaller_apart(key, bytes) => return None,
            Packing::String | Packing::Json => MAX_PACKED_STRING_BYTES,
            _ => MAX_PACKED_EDITED_BYTES,
        };
        (bytes.len() <= limit).then(|| Self::of_packed(key, packing, bytes, deadline))
    }

    #[inline]
    fn of_packed(key: &[u8], packing: Packing, bytes: &[u8], deadline: Option<u64>) -> Self {
        let timed = deadline.is_some() || packing == Packing::HashWithDeadlines;
        Self::assemble(key, packing as u8, bytes, timed, deadline)
    }

    fn shared(key: &[u8], value: Arc<Value>, deadline: Option<u64>) -> Self {
        let timed = deadline.or(value.view().next_field_deadline()).is_some();
        let entry = Self::assemble(key, SHARED, &[0; size_of::<*const Value>()], timed, deadline);
        // SAFETY: the entry is new, and its payload has the size of a pointer.
        unsafe { entry.0.write(entry.shape().payload_offset(), Arc::into_raw(value)) };
        entry
    }

    #[inline]
    fn assemble(key: &[u8], kind: u8, payload: &[u8], timed: bool, deadline: Option<u64>) -> Self {
        let deadline = deadline.map_or(NO_DEADLINE, |deadline| deadline.max(1));
        let wide = key.len().max(payload.len()) > 255 || deadline >> NARROW_DEADLINE_BITS != 0;
        let flags = kind | if timed { TIMED } else { 0 } | if wide { WIDE } else { 0 };
        let shape = Shape::new(flags, key.len(), payload.len());
        let block = Block::allocate(shape.size());
        // SAFETY: the block is new, and `shape` sized it for exactly these writes.
        unsafe {
            block.write(0, [flags, 0, 0, 0]);
            block.write_lengths(LENGTHS_OFFSET, wide, [key.len(), payload.len()]);
            if timed {
                let offset = timer_offset(flags);
                block.write(offset, 0_u32);
                block.write_bytes(offset + 4, &deadline.to_le_bytes()[..if wide { 8 } else { 6 }]);
            }
            block.write_bytes(shape.key_offset, key);
            block.write_bytes(shape.payload_offset(), payload);
        }
        Self(block)
    }

    /// An entry with the same value, which it shares if it is not packed, and the same clock.
    pub fn duplicate(&self, key: &[u8], deadline: Option<u64>) -> Self {
        let copy = match self.stored() {
            Stored::Packed(packing, bytes) => Self::of_packed(key, packing, bytes, deadline),
            Stored::Shared(_) => Self::shared(key, self.share().expect("it is shared"), deadline),
        };
        copy.set_access(self.access());
        copy
    }

    /// Moves the entry to a new allocation. A shared value stays where it is.
    pub(super) fn relocate(&mut self) {
        self.succeed_by(self.duplicate(self.key(), self.deadline()));
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: `assemble` wrote the key there, and it never changes.
        unsafe { self.0.bytes(shape.key_offset, shape.key_length) }
    }

    #[inline]
    pub fn value(&self) -> ValueRef<'_> {
        match self.stored() {
            Stored::Packed(packing, bytes) => packing.view(bytes),
            Stored::Shared(value) => value.view(),
        }
    }

    #[inline]
    pub fn stored(&self) -> Stored<'_> {
        let shape = self.shape();
        // SAFETY: the payload is what the flags say, and cannot change while `self` is borrowed.
        // A pointer there came from `Arc::into_raw`, and the entry holds that reference.
        unsafe {
            match Packing::ALL.get(usize::from(self.flags() & PACKING_MASK)) {
                Some(&packing) => Stored::Packed(
                    packing,
                    self.0.bytes(shape.payload_offset(), shape.payload_length),
                ),
                None => Stored::Shared(&*self.0.read::<*const Value>(shape.payload_offset())),
            }
        }
    }

    #[inline]
    pub fn is_shared(&self) -> bool {
        self.flags() & PACKING_MASK == SHARED
    }

    /// Whether the value is not packed, and has no other holder.
    pub fn holds_value_alone(&self) -> bool {
        self.borrow_shared().is_some_and(|value| Arc::strong_count(&value) == 1)
    }

    /// Another reference to the value, unless it is packed.
    #[inline]
    pub fn share(&self) -> Option<Arc<Value>> {
        self.borrow_shared().map(|value| Arc::clone(&value))
    }

    /// Drops the entry, but not its value if that is shared.
    #[inline]
    pub fn into_shared(self) -> Option<Arc<Value>> {
        self.share()
    }

    /// Lets `edit` change the value. It returns whether it did, beside its own result.
    #[inline]
    pub fn edit<R>(&mut self, edit: impl FnOnce(&mut Value) -> (bool, R)) -> R {
        if let Stored::Packed(packing, bytes) = self.stored() {
            let mut value = packing.unpack(bytes);
            let (changed, result) = edit(&mut value);
            if changed && !self.overwrite(value.view(), self.deadline()) {
                self.succeed_by(Self::new(self.key(), value, self.deadline()));
            }
            return result;
        }
        let mut shared = self.borrow_shared().expect("it is not packed");
        if Arc::strong_count(&shared) > 1 {
            Arc::make_mut(&mut shared);
            // SAFETY: `make_mut` may have traded the entry's reference for one to a clone. The
            // payload is a pointer, and `self` is borrowed exclusively.
            unsafe { self.0.write(self.shape().payload_offset(), Arc::as_ptr(&shared)) };
        }
        let (_, result) = edit(Arc::get_mut(&mut shared).expect("only this entry holds it"));
        if self.is_timed() != self.due().is_some() {
            self.set_deadline(self.deadline());
        }
        result
    }

    /// Stores a packed value and a deadline in place, if they take the same room as the old ones.
    #[inline]
    pub fn overwrite(&mut self, value: ValueRef<'_>, deadline: Option<u64>) -> bool {
        let (flags, shape, mut scratch) = (self.flags(), self.shape(), [0; 8]);
        let Some((packing, bytes)) = value.packed(&mut scratch) else { return false };
        let fits = flags & PACKING_MASK == packing as u8 && bytes.len() == shape.payload_length;
        if !fits || !self.overwrite_deadline(deadline) {
            return false;
        }
        // SAFETY: the payload has this packing and length, and `self` is borrowed exclusively.
        unsafe { self.0.write_bytes(shape.payload_offset(), bytes) };
        true
    }

    /// When the key expires, in Unix milliseconds.
    #[inline]
    pub fn deadline(&self) -> Option<u64> {
        let flags = self.flags();
        if flags & TIMED == 0 {
            return None;
        }
        let offset = timer_offset(flags) + 4;
        // SAFETY: a timed entry has a deadline there. A narrow one is the top of the eight bytes
        // that end with it.
        let deadline = unsafe {
            match flags & WIDE {
                0 => u64::from_le(self.0.read(offset - 2)) >> 16,
                _ => u64::from_le(self.0.read(offset)),
            }
        };
        (deadline != NO_DEADLINE).then_some(deadline)
    }

    pub fn set_deadline(&mut self, deadline: Option<u64>) {
        let timed = deadline.or(self.value().next_field_deadline()).is_some();
        if timed != self.is_timed() || !self.overwrite_deadline(deadline) {
            self.succeed_by(self.duplicate(self.key(), deadline));
        }
    }

    #[inline]
    fn overwrite_deadline(&mut self, deadline: Option<u64>) -> bool {
        let (Some(_), Some(deadline)) = (self.deadline(), deadline) else {
            return self.deadline() == deadline;
        };
        let flags = self.flags();
        let width = if flags & WIDE == 0 { 6 } else { 8 };
        let fits = width == 8 || deadline >> NARROW_DEADLINE_BITS == 0;
        if fits {
            let bytes = &deadline.max(1).to_le_bytes()[..width];
            // SAFETY: the entry has a deadline of this width, and is borrowed exclusively.
            unsafe { self.0.write_bytes(timer_offset(flags) + 4, bytes) };
        }
        fits
    }

    /// When the key, or the first of its fields, expires.
    #[inline]
    pub fn due(&self) -> Option<u64> {
        let field = match self.flags() & PACKING_MASK {
            SHARED => self.value().next_field_deadline(),
            kind if kind == Packing::HashWithDeadlines as u8 => self.value().next_field_deadline(),
            _ => None,
        };
        self.deadline().into_iter().chain(field).min()
    }

    /// Whether the entry belongs in the expiry heap.
    #[inline]
    pub fn is_timed(&self) -> bool {
        self.flags() & TIMED != 0
    }

    #[inline]
    pub(super) fn heap_position(&self) -> Option<usize> {
        // SAFETY: a timed entry has its position there.
        self.is_timed().then(|| unsafe { self.0.read::<u32>(timer_offset(self.flags())) } as usize)
    }

    #[inline]
    pub(super) fn set_heap_position(&self, position: usize) {
        assert!(self.is_timed());
        let position = u32::try_from(position).expect("under 2^32 keys with a TTL in a database");
        // SAFETY: a timed entry has its position there, and no reference covers its header.
        unsafe { self.0.write(timer_offset(self.flags()), position) };
    }

    /// The snapshot mark.
    #[inline]
    pub(super) fn mark(&self) -> bool {
        self.flags() & MARKED != 0
    }

    #[inline]
    pub(super) fn set_mark(&self, mark: bool) {
        // SAFETY: the flags are the first byte, and no reference covers the header.
        unsafe { self.0.write(0, self.flags() & !MARKED | if mark { MARKED } else { 0 }) };
    }

    /// The 24 bits that say when the key was last used.
    #[inline]
    pub fn access(&self) -> u32 {
        // SAFETY: the clock is the three bytes after the flags.
        u32::from_le(unsafe { self.0.read(0) }) >> 8
    }

    #[inline]
    pub fn set_access(&self, clock: u32) {
        // SAFETY: these are the first four bytes, and no reference covers the header.
        unsafe { self.0.write(0, (clock << 8 | u32::from(self.flags())).to_le()) };
    }

    /// The bytes of the entry's own allocation.
    #[inline]
    pub fn size(&self) -> usize {
        self.shape().size()
    }

    #[inline]
    pub(super) fn address(&self) -> Address {
        Address(self.0.address().addr())
    }

    #[inline]
    pub(super) fn prefetch_whole(&self) {
        self.address().prefetch();
    }

    /// A second handle to an entry that something else owns.
    ///
    /// # Safety
    /// `block` is that of an entry, which stays alive and unmodified while the handle is used.
    #[inline]
    pub(super) unsafe fn borrow_block(block: Block) -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self(block))
    }

    fn succeed_by(&mut self, successor: Self) {
        successor.set_mark(self.mark());
        successor.set_access(self.access());
        *self = successor;
    }

    #[inline]
    fn borrow_shared(&self) -> Option<ManuallyDrop<Arc<Value>>> {
        // SAFETY: the pointer came from `Arc::into_raw`, and `ManuallyDrop` leaves its count alone.
        self.is_shared().then(|| unsafe {
            ManuallyDrop::new(Arc::from_raw(self.0.read(self.shape().payload_offset())))
        })
    }

    #[inline]
    fn flags(&self) -> u8 {
        // SAFETY: the flags are the first byte.
        unsafe { self.0.read(0) }
    }

    #[inline]
    fn shape(&self) -> Shape {
        let flags = self.flags();
        // SAFETY: the flags tell the width in which `assemble` wrote the lengths.
        let [key, payload] = unsafe { self.0.read_lengths(LENGTHS_OFFSET, flags & WIDE != 0) };
        Shape::new(flags, key, payload)
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        drop(self.borrow_shared().map(ManuallyDrop::into_inner));
        // SAFETY: the entry owns the block, and the size is the one that `assemble` allocated.
        unsafe { self.0.free(self.size()) }
    }
}

impl Element for Entry {
    type Slots = Box<[Option<Self>]>;

    #[inline]
    fn key(&self) -> &[u8] {
        self.key()
    }

    #[inline]
    fn block(&self) -> Block {
        self.0
    }

    #[inline]
    fn set_tag(&mut self, tag: u16) {
        self.0.set_tag(tag);
    }
}
