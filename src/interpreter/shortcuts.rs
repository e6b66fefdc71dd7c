//! C functions that do the commonest work of a standard function at less cost, and leave it the rest.
//!
//! What is said of the guards holds for these.

#![allow(unsafe_code)]

use std::ffi::c_int;

use mlua_sys::*;
use perdura_storage_format::listpack::parse_integer;

use super::registry::type_name_place;
use super::value::Value;

/// Lua writes the integers below this in full.
const SHORT_INTEGERS_END: u64 = 100_000_000_000_000;

/// Continues as the standard function, in the same frame, so that its errors read as usual.
pub unsafe fn proceed(state: *mut lua_State) -> c_int {
    // SAFETY: the first upvalue is a function of the standard library that has no upvalues.
    unsafe { lua_tocfunction(state, lua_upvalueindex(1)).map_or(0, |standard| standard(state)) }
}

/// `tonumber`, without `strtod`.
pub unsafe extern "C-unwind" fn read_integer(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        if lua_gettop(state) == 1
            && let Value::String(text) = Value::at(state, 1)
            && let Some(integer) = parse_integer(text)
        {
            lua_pushnumber(state, integer as f64);
            return 1;
        }
        proceed(state)
    }
}

/// `tostring`, without `sprintf`.
pub unsafe extern "C-unwind" fn write_integer(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        // The bits tell zero from negative zero.
        if let Value::Number(number) = Value::at(state, 1)
            && (number as i64 as f64).to_bits() == number.to_bits()
            && (number as i64).unsigned_abs() < SHORT_INTEGERS_END
        {
            let mut digits = itoa::Buffer::new();
            let text = digits.format(number as i64);
            lua_pushlstring_(state, text.as_ptr().cast(), text.len());
            return 1;
        }
        proceed(state)
    }
}

/// `type`, without interning the name.
pub unsafe extern "C-unwind" fn name_type(state: *mut lua_State) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        let Some(place) = type_name_place(lua_type(state, 1)) else { return proceed(state) };
        lua_rawgeti_(state, LUA_REGISTRYINDEX, place);
    }
    1
}
