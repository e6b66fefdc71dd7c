//! The little that needs Lua's C interface, where `mlua` would change what scripts can observe.
//!
//! Lua raises errors with `longjmp`, so no function here holds a value with a destructor across a
//! call into Lua. Each is a `lua_CFunction`: Lua calls it with a valid state, inside a protected
//! call, and with 20 free stack slots, which is more than any of them uses.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CStr, c_int};
use std::ptr::NonNull;
use std::{mem, slice};

use mlua::ffi::*;
use mlua::{Function, IntoLuaMulti, Lua, Result, Table};

use super::run::Run;
use crate::number::format_double;

pub const SANDBOX_CHUNK: &str = "=sandbox";
/// How many instructions run between two looks at the clock.
const HOOK_PERIOD: c_int = 100_000;
/// Lua 5.1 matches patterns by recursion, one level for each repetition or capture, with no limit.
const MAX_PATTERN_LEVELS: usize = 10_000;

thread_local! {
    static RUN: Cell<Option<NonNull<()>>> = const { Cell::new(None) };
}

/// Makes `run` available to [`with_run`] while `action` lasts.
pub fn lend<R>(run: &mut Run<'_>, action: impl FnOnce() -> R) -> R {
    struct Restore(Option<NonNull<()>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            RUN.set(self.0);
        }
    }
    let _restore = Restore(RUN.replace(Some(NonNull::from(run).cast())));
    action()
}

/// Gives a function that Lua has called the run that it is part of. `action` runs no Lua code.
pub fn with_run<R>(action: impl FnOnce(&mut Run<'_>) -> R) -> R {
    let pointer = RUN.take().expect("Lua code runs only while a run is lent");
    // SAFETY: `lend` holds the run's exclusive borrow for as long as the pointer is set, taking the
    // pointer keeps this the only use, and `action` can assume nothing about the lifetime.
    let result = action(unsafe { pointer.cast().as_mut() });
    RUN.set(Some(pointer));
    result
}

/// Turns a function whose last result is a status into one that raises plain Lua values, as `mlua`
/// cannot. With nil it returns the other results. Otherwise it raises the one before, which with
/// `true` is a message that gets the caller's position in front.
pub fn raising(lua: &Lua, inner: Function) -> Result<Function> {
    closure(lua, call_inner, inner)
}

/// Like [`raising`], but the arguments become the run's next request. `mlua` could not hold as many.
pub fn taking_request(lua: &Lua, inner: Function) -> Result<Function> {
    closure(lua, call_inner_with_request, inner)
}

/// The function that runs a script: it calls its first argument with the others, under the hook,
/// and returns whether that went well and the result or the error.
pub fn runner(lua: &Lua) -> Result<Function> {
    closure(lua, run_protected, closure(lua, note_position, ())?)
}

/// Puts checks in front of the standard functions that could otherwise change a sealed table,
/// overflow a stack or outlive a kill. `sealed` maps each sealed table to its contents.
pub fn guard_standard_library(lua: &Lua, sealed: &Table) -> Result<()> {
    let guards: [(&str, &[&str], lua_CFunction); 7] = [
        ("_G", &["rawset", "setmetatable"], refuse_sealed),
        ("table", &["insert"], refuse_sealed),
        ("_G", &["rawget", "next"], read_sealed),
        ("_G", &["unpack"], check_range),
        ("string", &["match", "gmatch", "gfind", "gsub"], check_pattern),
        ("string", &["find"], check_pattern_unless_plain),
        ("coroutine", &["create", "wrap"], check_clock),
    ];
    for (library, names, guard) in guards {
        let library: Table = lua.globals().get(library)?;
        for &name in names {
            library.set(name, closure(lua, guard, (library.get::<Function>(name)?, sealed))?)?;
        }
    }
    // `pairs` returns its upvalue, which is to be the `next` that sees into sealed tables.
    let globals = lua.globals();
    let functions = (globals.get::<Function>("pairs")?, globals.get::<Function>("next")?);
    // SAFETY: the stack holds the two functions.
    unsafe { lua.exec_raw(functions, |state| _ = lua_setupvalue(state, -2, 1)) }
}

fn closure(lua: &Lua, function: lua_CFunction, upvalues: impl IntoLuaMulti) -> Result<Function> {
    // SAFETY: the stack holds just the upvalues, and each caller passes those that `function` reads.
    unsafe { lua.exec_raw(upvalues, |state| lua_pushcclosure(state, function, lua_gettop(state))) }
}

unsafe extern "C-unwind" fn call_inner(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment. The inner function returns a status, after any error.
    unsafe {
        lua_pushvalue(state, lua_upvalueindex(1));
        lua_insert(state, 1);
        lua_call(state, lua_gettop(state) - 1, LUA_MULTRET);
        let (succeeded, is_message) = (lua_isnil(state, -1) != 0, lua_toboolean(state, -1) != 0);
        lua_pop(state, 1);
        if succeeded {
            return lua_gettop(state);
        }
        if is_message {
            luaL_where(state, 1);
            lua_insert(state, -2);
            lua_concat(state, 2);
        }
        lua_error(state)
    }
}

unsafe extern "C-unwind" fn call_inner_with_request(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment. Reading a string or a number as such raises nothing.
    unsafe {
        with_run(|run| {
            run.begin_request();
            for index in 1..=lua_gettop(state) {
                match lua_type(state, index) {
                    // Adding zero turns a negative zero into zero.
                    LUA_TNUMBER => {
                        run.add_word(Some(&format_double(lua_tonumber(state, index) + 0.0)));
                    }
                    _ => run.add_word(string_at(state, index)),
                }
            }
        });
        lua_settop(state, 0);
        call_inner(state)
    }
}

/// The bytes of a string on the stack, which last while it stays there.
unsafe fn string_at<'a>(state: *mut lua_State, index: c_int) -> Option<&'a [u8]> {
    let mut length = 0;
    // SAFETY: Lua gives a string's address and length.
    unsafe {
        (lua_type(state, index) == LUA_TSTRING).then(|| {
            let start = lua_tolstring(state, index, &mut length);
            slice::from_raw_parts(start.cast(), length)
        })
    }
}

unsafe extern "C-unwind" fn run_protected(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment. There is at least one argument.
    unsafe {
        lua_sethook(state, Some(hook), LUA_MASKCOUNT, HOOK_PERIOD);
        lua_pushvalue(state, lua_upvalueindex(1));
        lua_insert(state, 1);
        let status = lua_pcall(state, lua_gettop(state) - 2, 1, 1);
        lua_pushboolean(state, c_int::from(status == LUA_OK));
        lua_replace(state, 1);
    }
    2
}

/// Tells the run the innermost line of the user's code, and passes the error on.
unsafe extern "C-unwind" fn note_position(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment. All zeroes is a valid `lua_Debug`, and "S" sets `source`.
    unsafe {
        let (mut frame, mut level) = (mem::zeroed::<lua_Debug>(), 1);
        while lua_getstack(state, level, &mut frame) != 0 {
            lua_getinfo(state, c"Sl".as_ptr(), &mut frame);
            let source = CStr::from_ptr(frame.source).to_bytes();
            if frame.currentline > 0 && source != SANDBOX_CHUNK.as_bytes() {
                with_run(|run| run.note_position(source, frame.currentline));
                break;
            }
            level += 1;
        }
    }
    1
}

unsafe extern "C-unwind" fn hook(state: *mut lua_State, _: *mut lua_Debug) {
    // SAFETY: a hook has the same guarantees as a function.
    unsafe { stop_if_told(state) }
}

/// Once a script is to stop, its every instruction fails, so that catching the error is no use.
unsafe fn stop_if_told(state: *mut lua_State) {
    if with_run(|run| run.check_clock()).is_err() {
        // SAFETY: see the module's comment. The run knows the reason, so the error needs no value.
        unsafe {
            lua_sethook(state, Some(hook), LUA_MASKCOUNT, 1);
            lua_pushnil(state);
            lua_error(state)
        }
    }
}

/// Continues as the guarded function, in the guard's own frame, so that its errors read as usual.
unsafe fn proceed(state: *mut lua_State) -> c_int {
    // SAFETY: the first upvalue is a function of the standard library that has no upvalues.
    unsafe { lua_tocfunction(state, lua_upvalueindex(1)).map_or(0, |guarded| guarded(state)) }
}

/// Replaces the first argument with its contents if it is a sealed table, and says whether it was.
unsafe fn unseal(state: *mut lua_State) -> bool {
    // SAFETY: see the module's comment. The second upvalue is a table.
    unsafe {
        if lua_istable(state, 1) == 0 {
            return false;
        }
        lua_pushvalue(state, 1);
        let is_sealed = lua_rawget(state, lua_upvalueindex(2)) != LUA_TNIL;
        if is_sealed {
            lua_replace(state, 1)
        } else {
            lua_pop(state, 1)
        }
        is_sealed
    }
}

unsafe extern "C-unwind" fn refuse_sealed(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        if unseal(state) {
            lua_pushliteral(state, c"Attempt to modify a readonly table");
            lua_error(state)
        }
        proceed(state)
    }
}

unsafe extern "C-unwind" fn read_sealed(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        unseal(state);
        proceed(state)
    }
}

/// `unpack` counts its results in an `int`, which may overflow.
unsafe extern "C-unwind" fn check_range(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        luaL_checktype(state, 1, LUA_TTABLE);
        let first = luaL_optinteger(state, 2, 1) as c_int;
        let last = luaL_optinteger(state, 3, lua_objlen(state, 1) as lua_Integer) as c_int;
        if first <= last && last.checked_sub(first).is_none_or(|span| span == c_int::MAX) {
            return luaL_error(state, c"too many results to unpack".as_ptr());
        }
        proceed(state)
    }
}

unsafe extern "C-unwind" fn check_pattern(state: *mut lua_State) -> c_int {
    let levels = |pattern: &[u8]| pattern.iter().filter(|byte| b"?*+-()".contains(byte)).count();
    // SAFETY: see the module's comment.
    unsafe {
        let pattern = string_at(state, 2).unwrap_or_default();
        if pattern.len() > MAX_PATTERN_LEVELS && levels(pattern) > MAX_PATTERN_LEVELS {
            return luaL_error(state, c"pattern too complex".as_ptr());
        }
        proceed(state)
    }
}

unsafe extern "C-unwind" fn check_pattern_unless_plain(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment.
    unsafe { if lua_toboolean(state, 4) != 0 { proceed(state) } else { check_pattern(state) } }
}

/// Each coroutine counts its own instructions, so many short ones would never meet the hook.
unsafe extern "C-unwind" fn check_clock(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        stop_if_told(state);
        proceed(state)
    }
}
