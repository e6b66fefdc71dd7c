//! One frame of Lua's stack: arguments, which stay, and above them the values that Rust pushes.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::{ptr, slice};

use mlua_sys::*;

use super::fault::{Fault, Result};
use super::growth::grow_stack;
use super::registry::{Handle, Name, Slot};
use super::shared::Shared;
use super::value::Value;

/// Lua raises an error when a part of a table would outgrow this.
const MAX_TABLE_ENTRIES: usize = 1 << 26;
const ITEM_BYTES: usize = 16;
const FIELD_BYTES: usize = 40;

pub struct Stack<'a> {
    pub(super) state: *mut lua_State,
    pub(super) shared: &'a Shared,
    /// That of the function, for its errors.
    pub(super) name: &'static str,
    pub(super) arguments: c_int,
    pub(super) top: c_int,
    /// The highest top that there is room for.
    capacity: c_int,
}

impl<'a> Stack<'a> {
    /// # Safety
    /// `state` is in a C function or in none, has `LUA_MINSTACK` places free, and is used by nothing
    /// else during `'a`. Its heap may not refuse.
    #[inline]
    pub(super) unsafe fn new(
        state: *mut lua_State,
        shared: &'a Shared,
        name: &'static str,
    ) -> Self {
        // SAFETY: the state is valid.
        let top = unsafe { lua_gettop(state) };
        Self { state, shared, name, arguments: top, top, capacity: top + LUA_MINSTACK }
    }

    #[inline]
    pub fn argument_count(&self) -> usize {
        self.arguments as usize
    }

    /// The argument at a position, counted from 1 as in Lua's errors. A missing one is nil.
    #[inline(always)]
    pub fn argument(&self, position: usize) -> Value<'_> {
        // SAFETY: the place exists, and nothing changes it while `self` is borrowed.
        self.place_of(position).map_or(Value::Nil, |index| unsafe { Value::at(self.state, index) })
    }

    /// An argument that is a string, or a number, which becomes one.
    #[inline]
    pub(super) fn argument_as_string(&mut self, position: usize) -> Option<&'a [u8]> {
        let mut length = 0;
        // SAFETY: Lua gives null, or a string's address and length. That argument stays a string.
        unsafe {
            let start = lua_tolstring(self.state, self.place_of(position)?, &mut length);
            (!start.is_null()).then(|| slice::from_raw_parts(start.cast(), length))
        }
    }

    /// An argument that is a number, or a string that spells one.
    #[inline]
    pub(super) fn argument_as_number(&self, position: usize) -> Option<f64> {
        self.number_at(self.place_of(position)?)
    }

    #[inline]
    fn place_of(&self, position: usize) -> Option<c_int> {
        (1..=self.argument_count()).contains(&position).then_some(position as c_int)
    }

    #[inline]
    fn number_at(&self, index: c_int) -> Option<f64> {
        // SAFETY: each caller's place exists. Neither function changes it.
        unsafe {
            let number = lua_tonumber(self.state, index);
            (number != 0.0 || lua_isnumber(self.state, index) != 0).then_some(number)
        }
    }

    /// How many pushed values there are. They are a native function's results.
    #[inline]
    pub fn pushed(&self) -> usize {
        (self.top - self.arguments) as usize
    }

    /// The value that was pushed last, or nil.
    #[inline]
    pub fn last(&self) -> Value<'_> {
        // SAFETY: the place exists, and nothing changes it while `self` is borrowed.
        if self.pushed() == 0 { Value::Nil } else { unsafe { Value::at(self.state, self.top) } }
    }

    /// Pops the last value, if there is one, and returns the number that it is or spells.
    pub fn pop_number(&mut self) -> Option<f64> {
        let number = (self.pushed() > 0).then(|| self.number_at(self.top))?;
        self.pop(1);
        number
    }

    #[inline]
    pub fn pop(&mut self, count: usize) {
        assert!(count <= self.pushed());
        self.top -= count as c_int;
        // SAFETY: only pushed values go.
        unsafe { lua_settop(self.state, self.top) }
    }

    /// Moves the last value beneath the `count` before it.
    pub fn sink(&mut self, count: usize) {
        assert!(count < self.pushed());
        // SAFETY: only pushed values move.
        unsafe { lua_insert(self.state, self.top - count as c_int) }
    }

    /// Makes sure of `count` free places.
    #[inline]
    pub(super) fn make_room(&mut self, count: c_int) -> Result {
        if self.top + count > self.capacity {
            // SAFETY: the state is this frame's.
            unsafe { grow_stack(self.state, count)? };
            self.capacity = self.top + count;
        }
        Ok(())
    }

    /// Counts a value that the caller is about to push, for which there is then room.
    #[inline]
    pub(super) fn claim_place(&mut self) -> Result<*mut lua_State> {
        self.make_room(1)?;
        self.top += 1;
        Ok(self.state)
    }

    #[inline]
    pub(super) fn require_memory(&self, bytes: usize) -> Result {
        if self.shared.heap.has_room(bytes) { Ok(()) } else { Err(Fault::OutOfMemory) }
    }

    /// How much memory the state may hold.
    #[inline]
    pub fn limit_bytes(&self) -> usize {
        self.shared.heap.limit_bytes.get()
    }

    #[inline]
    pub fn push_nil(&mut self) -> Result {
        // SAFETY: the place is claimed.
        self.claim_place().map(|state| unsafe { lua_pushnil(state) })
    }

    /// Pushes `cjson.null`.
    pub fn push_null(&mut self) -> Result {
        // SAFETY: the place is claimed.
        self.claim_place().map(|state| unsafe { lua_pushlightuserdata(state, ptr::null_mut()) })
    }

    #[inline]
    pub fn push_boolean(&mut self, flag: bool) -> Result {
        // SAFETY: the place is claimed.
        self.claim_place().map(|state| unsafe { lua_pushboolean(state, flag.into()) })
    }

    #[inline]
    pub fn push_number(&mut self, number: impl Into<f64>) -> Result {
        // SAFETY: the place is claimed.
        self.claim_place().map(|state| unsafe { lua_pushnumber(state, number.into()) })
    }

    #[inline]
    pub fn push_string(&mut self, text: impl AsRef<[u8]>) -> Result {
        let text = text.as_ref();
        self.require_memory(text.len())?;
        // An empty slice may have an address that C must not be given.
        let start = if text.is_empty() { c"".as_ptr() } else { text.as_ptr().cast() };
        // SAFETY: the place is claimed, and Lua copies the bytes.
        self.claim_place().map(|state| unsafe { lua_pushlstring_(state, start, text.len()) })
    }

    #[inline]
    pub fn push_name(&mut self, name: Name) -> Result {
        self.push_registered(name.place())
    }

    #[inline]
    pub fn push_slot(&mut self, slot: Slot) -> Result {
        self.push_registered(slot.place())
    }

    #[inline]
    pub fn push_kept(&mut self, handle: &Handle) -> Result {
        self.push_registered(handle.place())
    }

    #[inline]
    fn push_registered(&mut self, place: c_int) -> Result {
        // SAFETY: the place is claimed.
        self.claim_place().map(|state| unsafe { lua_rawgeti_(state, LUA_REGISTRYINDEX, place) })
    }

    /// Pushes a table with room for so many items and other fields.
    #[inline]
    pub fn push_table(&mut self, items: usize, fields: usize) -> Result {
        require_entries(items.max(fields))?;
        self.require_memory(items * ITEM_BYTES + fields * FIELD_BYTES)?;
        // SAFETY: the place is claimed, and the sizes are in range.
        self.claim_place().map(|state| unsafe { lua_createtable(state, items as _, fields as _) })
    }

    /// Replaces the last `count` values with an array of them, as it would be after growing by itself.
    pub fn gather_items(&mut self, count: usize) -> Result {
        self.push_table(if count == 0 { 0 } else { count.next_power_of_two() }, 0)?;
        self.sink(count);
        self.top -= count as c_int;
        for index in (1..=count as c_int).rev() {
            // SAFETY: the table lies beneath the values, the last of which is popped.
            unsafe { lua_rawseti_(self.state, self.top, index) }
        }
        Ok(())
    }

    /// Replaces the last value, a table, with its first `count` items.
    pub fn spread_items(&mut self, count: usize) -> Result {
        require_entries(count)?;
        let table = self.pop_above_table(0);
        self.make_room(count as c_int)?;
        // SAFETY: the table is there, and there is room for the items.
        unsafe {
            (1..=count as c_int).for_each(|index| lua_rawgeti_(self.state, table, index));
            lua_remove(self.state, table);
        }
        self.top += count as c_int - 1;
        Ok(())
    }

    /// Pops a value into the table beneath it.
    ///
    /// A table that grows here or in [`Self::set_pair`] may pass the limit on memory once, by as
    /// much as its own size, before that is noticed.
    #[inline]
    pub fn set_item(&mut self, index: usize) -> Result {
        require_entries(index)?;
        let table = self.pop_above_table(1);
        // SAFETY: the table and the value are there.
        unsafe { lua_rawseti_(self.state, table, index as c_int) };
        self.require_memory(0)
    }

    /// Pops a key and its value into the table beneath them, as its `ordinal`th pair at most.
    #[inline]
    pub fn set_pair(&mut self, ordinal: usize) -> Result {
        require_entries(ordinal)?;
        assert!(self.pushed() > 2);
        let key = self.top - 1;
        // SAFETY: the table, the key and the value are there, and Lua is given no key that it refuses.
        unsafe {
            match lua_type(self.state, key) {
                LUA_TNIL => return Err(Fault::reply("table index is nil")),
                LUA_TNUMBER if lua_tonumber(self.state, key).is_nan() => {
                    return Err(Fault::reply("table index is NaN"));
                }
                _ => lua_rawset(self.state, self.pop_above_table(2)),
            }
        }
        self.require_memory(0)
    }

    /// Sets a field of the small table that was pushed last to the value that `push` pushes.
    #[inline]
    pub fn set_field(&mut self, name: Name, push: impl FnOnce(&mut Self) -> Result) -> Result {
        self.push_name(name)?;
        push(self)?;
        self.set_pair(1)
    }

    /// Pops a table, which becomes the metatable of the table beneath it.
    pub fn set_metatable(&mut self) {
        assert!(matches!(self.last(), Value::Table(_)));
        // SAFETY: both tables are there.
        unsafe { lua_setmetatable(self.state, self.pop_above_table(1)) };
    }

    /// Counts `count` values as popped, which the caller sees to, and returns the place of the table
    /// that is then the last.
    #[inline]
    fn pop_above_table(&mut self, count: usize) -> c_int {
        let table = self.top - count as c_int;
        // SAFETY: the place is that of a pushed value.
        assert!(count < self.pushed() && unsafe { lua_type(self.state, table) } == LUA_TTABLE);
        self.top = table;
        table
    }
}

#[inline]
fn require_entries(count: usize) -> Result {
    if count > MAX_TABLE_ENTRIES { Err(Fault::new("table overflow")) } else { Ok(()) }
}
