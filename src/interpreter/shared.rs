//! What every thread of a Lua state can find of its owner.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::Arc;

use mlua_sys::{lua_State, lua_getallocf};
use parking_lot::Mutex;

use super::heap::Heap;

/// Follows running code.
pub struct Watcher {
    /// Asked now and then. Once it says so, every instruction fails.
    pub must_stop: fn() -> bool,
    /// Offered the source and line of each caller of an uncaught error, from the innermost on,
    /// until it accepts one.
    pub accept_position: fn(&[u8], i32) -> bool,
}

pub struct Shared {
    pub heap: Heap,
    pub watcher: Watcher,
    /// The places in the registry whose handles have been dropped.
    pub released: Arc<Mutex<Vec<c_int>>>,
}

impl Shared {
    /// # Safety
    /// `state` belongs to an interpreter, which outlives `'a`.
    #[inline]
    pub unsafe fn of<'a>(state: *mut lua_State) -> &'a Self {
        let mut shared = ptr::null_mut();
        // SAFETY: an interpreter gives its `Shared` to Lua as the allocator's data.
        unsafe {
            lua_getallocf(state, &mut shared);
            &*shared.cast()
        }
    }

    /// The `lua_Alloc` whose data is a `Shared`.
    pub unsafe extern "C" fn allocate(
        shared: *mut c_void,
        block: *mut c_void,
        old: usize,
        new: usize,
    ) -> *mut c_void {
        // SAFETY: Lua passes a block with its size, or null with zero.
        unsafe { (*shared.cast::<Self>()).heap.resize(block.cast(), old, new).cast() }
    }
}
