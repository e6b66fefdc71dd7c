//! A heap block whose handle has room for a 16-bit tag.
//!
//! User-space addresses fit in 48 bits. Keeping hash bits in the other 16 lets a table slot be one
//! word, and lets a lookup pass over other keys without touching their memory.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::NonNull;

#[cfg(not(target_pointer_width = "64"))]
compile_error!("Perdura needs 64-bit pointers");

const ADDRESS_BITS: u32 = 48;
const ADDRESS_MASK: usize = (1 << ADDRESS_BITS) - 1;
const ALIGNMENT: usize = 8;

/// A tagged pointer to bytes on the heap. Its holder knows the size, and frees it.
#[derive(Clone, Copy)]
pub struct Block(NonNull<u8>);

impl Block {
    /// Allocates `size` uninitialised bytes, aligned to 8, with a tag of zero.
    #[inline]
    pub fn allocate(size: usize) -> Self {
        let layout = layout(size);
        // SAFETY: `layout` never has a size of zero.
        let address = unsafe { alloc::alloc(layout) };
        let Some(address) = NonNull::new(address) else { alloc::handle_alloc_error(layout) };
        assert!(address.addr().get() <= ADDRESS_MASK, "the allocator gave an address over 48 bits");
        Self(address)
    }

    /// # Safety
    /// `size` is what the block was allocated with, and no copy of this handle is used again.
    #[inline]
    pub unsafe fn free(self, size: usize) {
        // SAFETY: the caller vouches for the size, and so for the layout.
        unsafe { alloc::dealloc(self.address(), layout(size)) }
    }

    #[inline]
    pub fn address(self) -> *mut u8 {
        self.0.as_ptr().map_addr(|tagged| tagged & ADDRESS_MASK)
    }

    #[inline]
    pub fn tag(self) -> u16 {
        (self.0.addr().get() >> ADDRESS_BITS) as u16
    }

    #[inline]
    pub fn set_tag(&mut self, tag: u16) {
        let tagged = self.address().map_addr(|address| address | usize::from(tag) << ADDRESS_BITS);
        // SAFETY: the address bits are those of an allocation, which are not all zero.
        self.0 = unsafe { NonNull::new_unchecked(tagged) };
    }

    /// # Safety
    /// The range is inside the block and initialised, and stays alive and unchanged for `'a`.
    #[inline]
    pub unsafe fn bytes<'a>(self, offset: usize, length: usize) -> &'a [u8] {
        // SAFETY: as the caller vouches.
        unsafe { std::slice::from_raw_parts(self.address().add(offset), length) }
    }

    /// # Safety
    /// An initialised `T` is at `offset`, aligned or not.
    #[inline]
    pub unsafe fn read<T: Copy>(self, offset: usize) -> T {
        // SAFETY: as the caller vouches.
        unsafe { self.address().add(offset).cast::<T>().read_unaligned() }
    }

    /// # Safety
    /// A `T` fits at `offset`, and nothing else refers to those bytes.
    #[inline]
    pub unsafe fn write<T: Copy>(self, offset: usize, value: T) {
        // SAFETY: as the caller vouches.
        unsafe { self.address().add(offset).cast::<T>().write_unaligned(value) }
    }

    /// Reads two lengths, of one byte each or, if `wide`, of four.
    ///
    /// # Safety
    /// [`Block::write_lengths`] wrote them at `offset`, in this width.
    #[inline]
    pub unsafe fn read_lengths(self, offset: usize, wide: bool) -> [usize; 2] {
        // SAFETY: as the caller vouches.
        unsafe {
            match wide {
                false => self.read::<[u8; 2]>(offset).map(usize::from),
                true => self.read::<[u32; 2]>(offset).map(|length| length as usize),
            }
        }
    }

    /// # Safety
    /// As for [`Block::write`]. Unless `wide`, each length fits in a byte.
    #[inline]
    pub unsafe fn write_lengths(self, offset: usize, wide: bool, lengths: [usize; 2]) {
        // SAFETY: as the caller vouches.
        unsafe {
            match wide {
                false => self.write(offset, lengths.map(|length| length as u8)),
                true => self.write(offset, lengths.map(|n| u32::try_from(n).expect("under 4 GiB"))),
            }
        }
    }

    /// # Safety
    /// `bytes` fits at `offset`, and nothing else refers to those bytes of the block.
    #[inline]
    pub unsafe fn write_bytes(self, offset: usize, bytes: &[u8]) {
        // SAFETY: as the caller vouches; `bytes` is a reference, so it is not part of the target.
        unsafe { self.address().add(offset).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) }
    }
}

#[inline]
fn layout(size: usize) -> Layout {
    Layout::from_size_align(size.max(ALIGNMENT), ALIGNMENT).expect("blocks hold what is in memory")
}

/// Asks the processor to start loading the cache line at `address`, which need not be valid.
#[inline]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults and changes nothing, and every AArch64 processor has it.
    unsafe {
        std::arch::asm!(
            "prfm pldl1keep, [{}]",
            in(reg) address,
            options(nostack, readonly, preserves_flags)
        );
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
