//! C functions that stand between running code and Lua: the hook, the handler of errors, and guards
//! in front of standard functions.
//!
//! These may raise errors, so none holds a value with a destructor. Lua calls each with a valid
//! state, inside a protected call, and with 20 free places, which is more than any of them uses.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::mem;

use mlua_sys::*;

use super::registry::{Name, Slot};
use super::shared::Shared;
use super::shortcuts::{name_type, proceed, read_integer, write_integer};
use super::value::Value;

/// How many instructions run between two looks at the clock.
const HOOK_PERIOD: c_int = 100_000;
/// Lua 5.1 matches patterns by recursion, one level for each repetition or capture, with no limit.
const MAX_PATTERN_LEVELS: usize = 10_000;

/// What stands in front of standard functions: mostly so that none changes a sealed table, overflows
/// a stack or outlives a kill.
const GUARDS: [(&CStr, &[&CStr], lua_CFunction); 12] = [
    (c"_G", &[c"rawset", c"setmetatable"], refuse_sealed),
    (c"table", &[c"insert"], refuse_sealed),
    (c"_G", &[c"rawget", c"next"], read_sealed),
    (c"_G", &[c"unpack"], check_range),
    (c"string", &[c"match", c"gmatch", c"gfind", c"gsub"], check_pattern),
    (c"string", &[c"find"], check_pattern_unless_plain),
    (c"coroutine", &[c"create", c"wrap"], check_clock),
    (c"_G", &[c"pcall"], catch_as_text),
    (c"_G", &[c"xpcall"], catch_with_handler),
    (c"_G", &[c"type"], name_type),
    (c"_G", &[c"tonumber"], read_integer),
    (c"_G", &[c"tostring"], write_integer),
];

/// # Safety
/// The state is new, has its standard libraries and its slots, and its heap may not refuse.
pub unsafe fn install(state: *mut lua_State) {
    // SAFETY: the tables and functions exist, and each guard gets the two upvalues that it reads.
    unsafe {
        for (library, names, guard) in GUARDS {
            lua_getglobal_(state, library.as_ptr());
            for name in names {
                lua_getfield_(state, -1, name.as_ptr());
                lua_rawgeti_(state, LUA_REGISTRYINDEX, Slot::Sealed.place());
                lua_pushcclosure(state, guard, 2);
                lua_setfield(state, -2, name.as_ptr());
            }
            lua_pop(state, 1);
        }
        // `pairs` returns its upvalue, which is to be the `next` that sees into sealed tables.
        lua_getglobal_(state, c"pairs".as_ptr());
        lua_getglobal_(state, c"next".as_ptr());
        lua_setupvalue(state, -2, 1);
        lua_pop(state, 1);
    }
}

/// Starts to count instructions afresh.
///
/// # Safety
/// The state is an interpreter's.
pub unsafe fn watch(state: *mut lua_State) {
    // SAFETY: the hook works in any such state.
    unsafe { lua_sethook(state, Some(hook), LUA_MASKCOUNT, HOOK_PERIOD) };
}

/// Tells the watcher where an error was raised, and passes the error on.
pub unsafe extern "C-unwind" fn note_position(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment. All zeroes is a valid `lua_Debug`, and "S" sets `source`.
    unsafe {
        let accept = Shared::of(state).watcher.accept_position;
        let (mut frame, mut level) = (mem::zeroed::<lua_Debug>(), 1);
        while lua_getstack(state, level, &mut frame) != 0 {
            lua_getinfo(state, c"Sl".as_ptr(), &mut frame);
            let source = CStr::from_ptr(frame.source).to_bytes();
            if frame.currentline > 0 && accept(source, frame.currentline) {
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
    // SAFETY: see the module's comment. The watcher knows the reason, so the error needs no value.
    unsafe {
        if (Shared::of(state).watcher.must_stop)() {
            lua_sethook(state, Some(hook), LUA_MASKCOUNT, 1);
            lua_pushnil(state);
            lua_error(state)
        }
    }
}

/// Replaces the first argument with its contents if it is a sealed table, and says whether it was.
unsafe fn unseal(state: *mut lua_State) -> bool {
    // SAFETY: see the module's comment. The second upvalue is a table.
    unsafe {
        // Most tables have no metatable, and every sealed one has.
        if lua_getmetatable(state, 1) == 0 {
            return false;
        }
        lua_pop(state, 1);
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
        if let Value::String(pattern) = Value::at(state, 2)
            && pattern.len() > MAX_PATTERN_LEVELS
            && levels(pattern) > MAX_PATTERN_LEVELS
        {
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

/// Calls the function at `place` with the values above it. Its results or its error follow a status
/// at the bottom of the frame.
///
/// The standard functions push that status last, when many results may have filled the frame. That
/// stays within the stack, but breaks the rules of Lua's API, which a debug build enforces.
unsafe fn call_protected(state: *mut lua_State, place: c_int, handler: c_int) -> bool {
    // SAFETY: see the module's comment. An error leaves just one value in the function's place.
    unsafe {
        lua_pushboolean(state, 1);
        lua_insert(state, 1);
        let arguments = lua_gettop(state) - place - 1;
        let handler = if handler == 0 { 0 } else { handler + 1 };
        let has_succeeded = lua_pcall(state, arguments, LUA_MULTRET, handler) == 0;
        if !has_succeeded {
            lua_pushboolean(state, 0);
            lua_replace(state, 1);
        }
        has_succeeded
    }
}

/// `pcall`. Commands fail with a table, but scripts expect it to give them text.
unsafe extern "C-unwind" fn catch_as_text(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment. There are two values after an error.
    unsafe {
        luaL_checkany(state, 1);
        if !call_protected(state, 1, 0) && lua_istable(state, 2) != 0 {
            lua_rawgeti_(state, LUA_REGISTRYINDEX, Name::Error.place());
            if lua_rawget(state, 2) == LUA_TSTRING {
                lua_replace(state, 2)
            } else {
                lua_pop(state, 1)
            }
        }
        lua_gettop(state)
    }
}

/// `xpcall`.
unsafe extern "C-unwind" fn catch_with_handler(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment. The handler ends up between the status and the results.
    unsafe {
        luaL_checkany(state, 2);
        lua_settop(state, 2);
        lua_insert(state, 1);
        call_protected(state, 2, 1);
        lua_remove(state, 2);
        lua_gettop(state)
    }
}
