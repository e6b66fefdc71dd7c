//! A cap on single allocations. libFuzzer's own, `-malloc_limit_mb`, works only with a sanitizer.

use std::alloc::{GlobalAlloc, Layout, System};
use std::backtrace::Backtrace;

const LIMIT_BYTES: usize = 256 << 20;

#[global_allocator]
static ALLOCATOR: Capped = Capped;

struct Capped;

/// A null pointer would not do: `try_reserve` turns that into an ordinary error.
fn admit(size: usize) {
    if size >= LIMIT_BYTES {
        eprintln!("an allocation of {size} bytes:\n{}", Backtrace::force_capture());
        std::process::abort();
    }
}

// SAFETY: every call either goes to the system's allocator unchanged or ends the process.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        admit(layout.size());
        // SAFETY: the caller's promises are the ones that `System` asks for.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}
