//! The memory of a Lua state: counted, limited, and reused.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// That of a double or a pointer, which is all that Lua stores.
pub const ALIGNMENT: usize = 8;
const CLASS_BYTES: usize = 16;
const CLASSES: usize = 24;
/// The collector frees in bursts that would overflow the general allocator's own cache.
const SPARE_BYTES_PER_CLASS: usize = 48 << 10;

/// Freed blocks of one size. Each starts with the address of the next.
#[derive(Default)]
struct Spares {
    first: Cell<*mut u8>,
    bytes: Cell<usize>,
}

#[derive(Default)]
pub struct Heap {
    /// Written only by the thread whose turn it is.
    pub used_bytes: Arc<AtomicUsize>,
    pub limit_bytes: Cell<usize>,
    /// Whether an allocation may fail, which raises an error. Only while Lua is sure to catch it.
    pub may_refuse: Cell<bool>,
    spares: [Spares; CLASSES],
}

impl Heap {
    #[inline]
    pub fn has_room(&self, bytes: usize) -> bool {
        self.used_bytes.load(Relaxed).saturating_add(bytes) <= self.limit_bytes.get()
    }

    /// Allocates, moves or frees a block. Null, for a size above zero, is a refusal.
    ///
    /// # Safety
    /// `block` came from here with the size `old`, or else it is null and `old` is zero.
    #[inline]
    pub unsafe fn resize(&self, block: *mut u8, old: usize, new: usize) -> *mut u8 {
        if new > old && !self.has_room(new - old) && self.may_refuse.get() {
            return ptr::null_mut();
        }
        self.used_bytes.store(self.used_bytes.load(Relaxed) - old + new, Relaxed);
        // SAFETY: the caller vouches for the block, and each size that is passed on is above zero.
        unsafe {
            match (old, new) {
                (0, 0) => ptr::null_mut(),
                (0, _) => self.take(new),
                (_, 0) => {
                    self.give_back(block, old);
                    ptr::null_mut()
                }
                _ => self.relocate(block, old, new),
            }
        }
    }

    #[inline]
    fn spares_of(&self, size: usize) -> Option<&Spares> {
        self.spares.get((size - 1) / CLASS_BYTES)
    }

    #[inline]
    unsafe fn take(&self, size: usize) -> *mut u8 {
        let Some(spares) = self.spares_of(size).filter(|it| !it.first.get().is_null()) else {
            // SAFETY: the size is above zero.
            return unsafe { allocate(size) };
        };
        spares.bytes.set(spares.bytes.get() - size.next_multiple_of(CLASS_BYTES));
        // SAFETY: `give_back` wrote the link.
        spares.first.replace(unsafe { spares.first.get().cast::<*mut u8>().read() })
    }

    #[inline]
    unsafe fn give_back(&self, block: *mut u8, size: usize) {
        match self.spares_of(size).filter(|it| it.bytes.get() < SPARE_BYTES_PER_CLASS) {
            Some(spares) => {
                spares.bytes.set(spares.bytes.get() + size.next_multiple_of(CLASS_BYTES));
                // SAFETY: the block is free, aligned, and big enough for a link.
                unsafe { block.cast::<*mut u8>().write(spares.first.replace(block)) }
            }
            // SAFETY: it was allocated for a size with the same layout.
            None => unsafe { release(block, size) },
        }
    }

    #[inline(never)]
    unsafe fn relocate(&self, block: *mut u8, old: usize, new: usize) -> *mut u8 {
        // SAFETY: the block has the layout of `old`, and both blocks hold the bytes that are copied.
        unsafe {
            if self.spares_of(old.min(new)).is_none() {
                return granted(alloc::realloc(block, layout(old), layout(new).size()), new);
            }
            let moved = self.take(new);
            moved.copy_from_nonoverlapping(block, old.min(new));
            self.give_back(block, old);
            moved
        }
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        for (spares, size) in self.spares.iter().zip((CLASS_BYTES..).step_by(CLASS_BYTES)) {
            while !spares.first.get().is_null() {
                // SAFETY: the block is a spare of this size.
                unsafe { release(self.take(size), size) }
            }
        }
    }
}

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size.next_multiple_of(CLASS_BYTES), ALIGNMENT)
        .expect("the limit is far below the highest size")
}

#[inline(never)]
unsafe fn allocate(size: usize) -> *mut u8 {
    // SAFETY: the caller's size is above zero.
    granted(unsafe { alloc::alloc(layout(size)) }, size)
}

#[inline(never)]
unsafe fn release(block: *mut u8, size: usize) {
    // SAFETY: the caller's block has this layout.
    unsafe { alloc::dealloc(block, layout(size)) }
}

fn granted(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() { alloc::handle_alloc_error(layout(size)) } else { block }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_keep_their_bytes_and_are_counted() {
        let (heap, mut rng) = (Heap::default(), fastrand::Rng::with_seed(1));
        let mut blocks = [(ptr::null_mut(), 0); 50];
        for step in 0..5000 + blocks.len() {
            let index = step % blocks.len();
            let new = if step < 5000 { rng.usize(..900) >> rng.u8(..10) } else { 0 };
            let (block, old) = blocks[index];
            // SAFETY: each block is passed back with its size, and is used only within that.
            unsafe {
                let block = heap.resize(block, old, new);
                assert!((0..old.min(new)).all(|at| *block.add(at) == index as u8));
                (0..new).for_each(|at| block.add(at).write(index as u8));
                blocks[index] = (block, new);
            }
            assert_eq!(heap.used_bytes.load(Relaxed), blocks.iter().map(|it| it.1).sum::<usize>());
        }
    }
}
