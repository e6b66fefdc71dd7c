//! Growing Lua's stack from Rust, within the limit on memory.

#![allow(unsafe_code)]

use std::ffi::c_int;

use mlua_sys::*;

use super::fault::{Fault, Result};
use super::shared::Shared;

/// The most places that Lua gives a C function.
const MAX_FRAME_PLACES: c_int = 8000;

/// Makes sure of `count` free places. Those that the stack already has are never refused.
///
/// # Safety
/// `state` belongs to an interpreter, and runs no Lua code meanwhile.
pub unsafe fn grow_stack(state: *mut lua_State, count: c_int) -> Result {
    // SAFETY: the vendored `lua_checkstack` catches a refusal itself, and leaves the stack as it was.
    unsafe {
        let may_refuse = &Shared::of(state).heap.may_refuse;
        let before = may_refuse.replace(true);
        let has_room = lua_checkstack(state, count) != 0;
        may_refuse.set(before);
        if has_room {
            Ok(())
        } else if lua_gettop(state) + count > MAX_FRAME_PLACES {
            Err(Fault::new("stack overflow"))
        } else {
            Err(Fault::OutOfMemory)
        }
    }
}
