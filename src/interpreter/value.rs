//! Reading values where they lie on Lua's stack.
//!
//! A value borrows its place, and nothing can be pushed or popped meanwhile. What is read out of a
//! table lies above the top for as long as a closure lasts. Reading never runs the collector, so
//! even a weak table is the same each time.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::marker::PhantomData;
use std::slice;

use mlua_sys::*;

use super::fault::{Fault, Result};
use super::growth::grow_stack;
use super::registry::{Handle, Name};
use super::shared::Shared;

/// The places that reading a table takes: a key, a value, and one to keep that value with.
const READING_ROOM: c_int = 3;

#[derive(Clone, Copy)]
pub enum Value<'a> {
    Nil,
    Boolean(bool),
    Number(f64),
    String(&'a [u8]),
    Table(Table<'a>),
    Function(Object<'a>),
    Thread(Object<'a>),
    /// `cjson.null`, the only userdata that scripts can reach.
    Null,
}

/// A value that is known by its place.
#[derive(Clone, Copy)]
pub struct Object<'a> {
    state: *mut lua_State,
    /// Counted from the bottom.
    index: c_int,
    place: PhantomData<&'a ()>,
}

#[derive(Clone, Copy)]
pub struct Table<'a>(Object<'a>);

impl Value<'_> {
    /// # Safety
    /// `index` is a place on the stack, counted from the bottom, that keeps its value meanwhile.
    #[inline(always)]
    pub(super) unsafe fn at(state: *mut lua_State, index: c_int) -> Self {
        let object = Object { state, index, place: PhantomData };
        // SAFETY: each value is read as the type that it has, which converts nothing.
        unsafe {
            match lua_type(state, index) {
                LUA_TSTRING => {
                    let mut length = 0;
                    let start = lua_tolstring(state, index, &mut length);
                    Self::String(slice::from_raw_parts(start.cast(), length))
                }
                LUA_TNUMBER => Self::Number(lua_tonumber(state, index)),
                LUA_TTABLE => Self::Table(Table(object)),
                LUA_TBOOLEAN => Self::Boolean(lua_toboolean(state, index) != 0),
                LUA_TFUNCTION => Self::Function(object),
                LUA_TTHREAD => Self::Thread(object),
                LUA_TNIL | LUA_TNONE => Self::Nil,
                _ => Self::Null,
            }
        }
    }

    pub fn is_true(self) -> bool {
        !matches!(self, Self::Nil | Self::Boolean(false))
    }

    /// The number, if it is one that an array could have as an index.
    #[inline]
    pub fn as_index(self) -> Option<f64> {
        let Self::Number(number) = self else { return None };
        let is_whole = number as i64 as f64 == number || number.fract() == 0.0;
        (number >= 1.0 && is_whole).then_some(number)
    }

    pub fn type_name(self) -> &'static str {
        match self {
            Self::Nil => "nil",
            Self::Boolean(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Table(_) => "table",
            Self::Function(_) => "function",
            Self::Thread(_) => "thread",
            Self::Null => "userdata",
        }
    }
}

impl Object<'_> {
    pub fn address(self) -> usize {
        // SAFETY: the place is valid.
        unsafe { lua_topointer(self.state, self.index).addr() }
    }

    pub fn keep(self) -> Result<Handle> {
        self.make_room()?;
        // SAFETY: there is room for the copy, which `luaL_ref` pops, and for that function's own use.
        unsafe {
            lua_pushvalue(self.state, self.index);
            let index = luaL_ref(self.state, LUA_REGISTRYINDEX);
            Ok(Handle::new(index, &Shared::of(self.state).released))
        }
    }

    /// Makes room above the top, and returns the top.
    #[inline]
    fn make_room(self) -> Result<c_int> {
        // SAFETY: the state is valid, and every frame starts with `LUA_MINSTACK` places.
        unsafe {
            let top = lua_gettop(self.state);
            if top + READING_ROOM > LUA_MINSTACK {
                grow_stack(self.state, READING_ROOM)?;
            }
            Ok(top)
        }
    }

    /// Reads the one value that lies above `top`, and pops it.
    #[inline(always)]
    unsafe fn consume<R>(self, top: c_int, read: impl FnOnce(Value<'_>) -> R) -> R {
        // SAFETY: the caller has pushed the value, and `read` cannot keep it.
        unsafe {
            let result = read(Value::at(self.state, top + 1));
            lua_settop(self.state, top);
            result
        }
    }
}

impl Table<'_> {
    /// What `#` gives.
    pub fn border(self) -> usize {
        // SAFETY: the place is valid.
        unsafe { lua_objlen(self.0.state, self.0.index) }
    }

    /// How many items come before the first nil.
    pub fn sequence_len(self) -> Result<usize> {
        let (Object { state, index, .. }, top) = (self.0, self.0.make_room()?);
        // SAFETY: there is room for the item, which is popped.
        let is_present = |position: &c_int| unsafe {
            lua_rawgeti_(state, index, *position);
            let is_present = lua_type(state, top + 1) != LUA_TNIL;
            lua_settop(state, top);
            is_present
        };
        Ok((1..c_int::MAX).take_while(is_present).count())
    }

    #[inline]
    pub fn field<R>(self, name: Name, read: impl FnOnce(Value<'_>) -> Result<R>) -> Result<R> {
        let (Object { state, index, .. }, top) = (self.0, self.0.make_room()?);
        // SAFETY: there is room for the key, which the value replaces.
        unsafe {
            lua_rawgeti_(state, LUA_REGISTRYINDEX, name.place());
            lua_rawget_(state, index);
            self.0.consume(top, read)
        }
    }

    /// Reads a field of the metatable, which is nil if there is none.
    #[inline]
    pub fn meta_field<R>(self, name: Name, read: impl FnOnce(Value<'_>) -> Result<R>) -> Result<R> {
        let (Object { state, index, .. }, top) = (self.0, self.0.make_room()?);
        // SAFETY: there is room for the metatable, which is pushed only if there is one.
        unsafe {
            if lua_getmetatable(state, index) == 0 {
                return read(Value::Nil);
            }
            self.0.consume(top, |_| Table(Object { index: top + 1, ..self.0 }).field(name, read))
        }
    }

    /// Visits the items from 1 to `count`, nil or not.
    #[inline]
    pub fn for_items(self, count: usize, mut visit: impl FnMut(Value<'_>) -> Result) -> Result {
        let (Object { state, index, .. }, top) = (self.0, self.0.make_room()?);
        for position in 0..c_int::try_from(count).map_err(|_| Fault::OutOfMemory)? {
            // SAFETY: there is room for the item.
            unsafe {
                lua_rawgeti_(state, index, position + 1);
                self.0.consume(top, &mut visit)?;
            }
        }
        Ok(())
    }

    /// Visits each key with its value.
    #[inline]
    pub fn for_pairs(self, mut visit: impl FnMut(Value<'_>, Value<'_>) -> Result) -> Result {
        let Object { state, .. } = self.0;
        // SAFETY: `walk` has the key at this place and its value in the next.
        let mut pair = |key| unsafe { visit(Value::at(state, key), Value::at(state, key + 1)) };
        self.walk(|key| pair(key).map(|()| true)).map(drop)
    }

    /// Visits keys until one fails the test, and returns whether all passed.
    #[inline]
    pub fn all_keys(self, mut test: impl FnMut(Value<'_>) -> bool) -> Result<bool> {
        // SAFETY: `walk` has the key at this place.
        self.walk(|key| Ok(test(unsafe { Value::at(self.0.state, key) })))
    }

    pub fn pair_count(self) -> Result<usize> {
        let mut count = 0;
        self.walk(|_| {
            count += 1;
            Ok(true)
        })?;
        Ok(count)
    }

    /// Gives `step` the place of each key for as long as it says to go on.
    #[inline(always)]
    fn walk(self, mut step: impl FnMut(c_int) -> Result<bool>) -> Result<bool> {
        let (Object { state, index, .. }, top) = (self.0, self.0.make_room()?);
        // SAFETY: there is room for a pair. Nothing can change the table or the key meanwhile, so
        // `lua_next` finds that key again.
        unsafe {
            lua_pushnil(state);
            while lua_next(state, index) != 0 {
                match step(top + 1) {
                    Ok(true) => lua_settop(state, top + 1),
                    ending => {
                        lua_settop(state, top);
                        return ending;
                    }
                }
            }
        }
        Ok(true)
    }
}
