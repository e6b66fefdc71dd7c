//! Functions for Lua that are written in Rust.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::ptr::{self, NonNull};

use mlua_sys::*;

use super::fault::{Fault, Result};
use super::heap::{ALIGNMENT, Heap};
use super::registry::Name;
use super::shared::Shared;
use super::stack::Stack;
use super::value::Value;

/// A function that finds its arguments on the stack and pushes its results. `D` is the data that it
/// shares with the others of its library.
pub struct Native<D = ()> {
    name: &'static str,
    run: fn(&mut Stack<'_>, &mut D) -> Result,
}

impl<D> Native<D> {
    pub const fn new(name: &'static str, run: fn(&mut Stack<'_>, &mut D) -> Result) -> Self {
        Self { name, run }
    }
}

impl Stack<'_> {
    /// Pushes a table of functions, which share `data`.
    pub fn push_library<D: Copy + Send>(
        &mut self,
        natives: &'static [Native<D>],
        data: D,
    ) -> Result {
        self.push_table(0, 0)?;
        self.add_natives(natives, data)
    }

    /// Adds the value that `push` pushes to the library that was pushed last.
    pub fn add_constant(&mut self, name: &str, push: impl FnOnce(&mut Self) -> Result) -> Result {
        self.push_string(name)?;
        push(self)?;
        self.set_pair(1)
    }

    /// Adds functions, which share `data`, to the table that was pushed last.
    pub fn add_natives<D: Copy + Send>(
        &mut self,
        natives: &'static [Native<D>],
        data: D,
    ) -> Result {
        self.push_userdata(data)?;
        let data_place = self.top;
        self.push_copy(data_place - 1)?;
        for native in natives {
            self.push_string(native.name)?;
            let address = ptr::from_ref(native).cast_mut().cast();
            // SAFETY: the place is claimed.
            unsafe { lua_pushlightuserdata(self.claim_place()?, address) };
            self.push_copy(data_place)?;
            // SAFETY: the closure takes the place of the two upvalues that `call::<D>` expects.
            unsafe { lua_pushcclosure(self.state, call::<D>, 2) };
            self.top -= 1;
            self.set_pair(natives.len())?;
        }
        self.pop(2);
        Ok(())
    }

    fn push_userdata<D: Copy>(&mut self, data: D) -> Result {
        const { assert!(align_of::<D>() <= ALIGNMENT) };
        // SAFETY: the place is claimed, and the new memory has the data's size and alignment.
        unsafe { lua_newuserdata(self.claim_place()?, size_of::<D>()).cast::<D>().write(data) };
        Ok(())
    }

    fn push_copy(&mut self, index: c_int) -> Result {
        assert!(index > self.arguments);
        // SAFETY: the place is claimed, and the callers' index is not above the top.
        self.claim_place().map(|state| unsafe { lua_pushvalue(state, index) })
    }
}

/// Its upvalues are the address of a `Native<D>` and a userdata that holds a `D`.
unsafe extern "C-unwind" fn call<D: 'static>(state: *mut lua_State) -> c_int {
    // SAFETY: `add_natives` made the upvalues. A native runs no Lua code, so nothing else uses the
    // data or the state meanwhile. No value with a destructor is left when the error is raised.
    unsafe {
        let native = &*lua_touserdata(state, lua_upvalueindex(1)).cast::<Native<D>>();
        let data = match size_of::<D>() {
            0 => NonNull::dangling().as_ptr(),
            _ => lua_touserdata(state, lua_upvalueindex(2)).cast::<D>(),
        };
        let shared = Shared::of(state);
        shared.heap.may_refuse.set(false);
        let mut stack = Stack::new(state, shared, native.name);
        let results = match (native.run)(&mut stack, &mut *data) {
            Ok(()) => Some(stack.pushed() as c_int),
            Err(fault) => {
                push_fault(state, &shared.heap, fault);
                None
            }
        };
        shared.heap.may_refuse.set(true);
        results.unwrap_or_else(|| lua_error(state))
    }
}

/// Leaves the value to raise on top. A text may quote a whole argument, so it needs room as any does.
#[cold]
unsafe fn push_fault(state: *mut lua_State, heap: &Heap, fault: Fault) {
    // SAFETY: the frame is emptied, which leaves `LUA_MINSTACK` places, and the heap may not refuse.
    unsafe {
        if matches!(fault, Fault::Pushed) && lua_gettop(state) > 0 {
            return;
        }
        lua_settop(state, 0);
        let push = |text: &[u8]| _ = lua_pushlstring(state, text.as_ptr().cast(), text.len());
        match fault {
            Fault::Message(message) if heap.has_room(message.len()) => {
                // Joining them in Lua would take the room three times over.
                luaL_where(state, 1);
                let position = if let Value::String(it) = Value::at(state, 1) { it } else { b"" };
                push(&[position, message.as_bytes()].concat());
            }
            Fault::Reply(error) if heap.has_room(error.text().len()) => {
                lua_createtable(state, 0, 1);
                lua_rawgeti_(state, LUA_REGISTRYINDEX, Name::Error.place());
                push(error.text());
                lua_rawset(state, 1);
            }
            Fault::Pushed => push(fault.describe().as_bytes()),
            // Lua keeps this text interned.
            _ => push(Fault::OUT_OF_MEMORY_TEXT.as_bytes()),
        }
    }
}
