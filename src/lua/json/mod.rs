//! The library `cjson`.

mod decode;
mod dialect;
mod encode;

use std::ops::RangeInclusive;
use std::sync::Arc;

use mlua::{IntoLuaMulti, Lua, Table, Value};
use parking_lot::Mutex;

use self::dialect::{DEFAULTS, Options, Switch};
use super::native::{Exports, Parameters, Result};

const ANY_DEPTH: RangeInclusive<i64> = 1..=i32::MAX as i64;
const ON_OFF: &[Switch] = &[Switch::On, Switch::Off];
const ON_OFF_NULL: &[Switch] = &[Switch::On, Switch::Off, Switch::Null];

/// One instance of the library in the making.
struct Instance<'a> {
    exports: Exports<'a>,
    options: Arc<Mutex<Options>>,
}

impl Instance<'_> {
    /// Adds a function that takes a number of arguments in `arity`.
    fn add<R: IntoLuaMulti + 'static>(
        &self,
        name: &'static str,
        arity: RangeInclusive<usize>,
        function: fn(&Lua, &Parameters, &mut Options) -> Result<R>,
    ) -> mlua::Result<()> {
        let options = self.options.clone();
        self.exports.add(name, move |lua, parameters| match arity.start() {
            _ if arity.contains(&parameters.len()) => {
                function(lua, parameters, &mut options.lock())
            }
            0 => Err(parameters.bad(arity.end() + 1, "found too many arguments")),
            _ => Err(parameters.bad(1, "expected 1 argument")),
        })
    }
}

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    let json = Instance { exports: Exports::new(lua)?, options: Arc::new(Mutex::new(DEFAULTS)) };
    json.add("encode", 1..=1, |lua, given, options| {
        encode::encode(lua, &given.values[0], options)
    })?;
    json.add("decode", 1..=1, |lua, given, options| {
        decode::decode(lua, &given.string(lua, 1)?.as_bytes(), options)
    })?;
    json.add("encode_sparse_array", 0..=3, |lua, given, options| {
        Ok((
            switch(lua, given, &mut options.sparse_arrays_as_objects, ON_OFF)?,
            count(lua, given, 2, &mut options.sparse_ratio, 0..=*ANY_DEPTH.end())?,
            count(lua, given, 3, &mut options.sparse_safe_length, 0..=*ANY_DEPTH.end())?,
        ))
    })?;
    json.add("encode_max_depth", 0..=1, |lua, given, options| {
        count(lua, given, 1, &mut options.encode_max_depth, ANY_DEPTH)
    })?;
    json.add("decode_max_depth", 0..=1, |lua, given, options| {
        count(lua, given, 1, &mut options.decode_max_depth, ANY_DEPTH)
    })?;
    json.add("encode_number_precision", 0..=1, |lua, given, options| {
        count(lua, given, 1, &mut options.precision, 1..=14)
    })?;
    json.add("encode_keep_buffer", 0..=1, |lua, given, options| {
        switch(lua, given, &mut options.keep_buffer, ON_OFF)
    })?;
    json.add("encode_invalid_numbers", 0..=1, |lua, given, options| {
        switch(lua, given, &mut options.encode_invalid_numbers, ON_OFF_NULL)
    })?;
    json.add("decode_invalid_numbers", 0..=1, |lua, given, options| {
        switch(lua, given, &mut options.decode_invalid_numbers, ON_OFF)
    })?;
    json.add("decode_array_with_array_mt", 0..=1, |lua, given, options| {
        switch(lua, given, &mut options.mark_arrays, ON_OFF)
    })?;
    json.exports.add("new", |lua, _| Ok(library(lua)?))?;
    let table = json.exports.table;
    table.raw_set("null", Value::NULL)?;
    table.raw_set("_NAME", "cjson")?;
    table.raw_set("_VERSION", "2.1.0")?;
    Ok(table)
}

/// Sets an option from the first argument, if there is one, and returns its value.
fn switch(lua: &Lua, given: &Parameters, option: &mut Switch, choices: &[Switch]) -> Result<Value> {
    *option = match given.get(1) {
        None => *option,
        Some(Value::Boolean(false)) => Switch::Off,
        Some(Value::Boolean(true)) => Switch::On,
        Some(_) => match &*given.string(lua, 1)?.to_string_lossy() {
            "off" => Switch::Off,
            "on" => Switch::On,
            "null" if choices.contains(&Switch::Null) => Switch::Null,
            other => return Err(given.bad(1, format_args!("invalid option '{other}'"))),
        },
    };
    Ok(match *option {
        Switch::Null => Value::String(lua.create_string("null")?),
        option => Value::Boolean(option == Switch::On),
    })
}

/// Sets an option from an argument, if it is there, and returns its value.
fn count(
    lua: &Lua,
    given: &Parameters,
    position: usize,
    option: &mut usize,
    range: RangeInclusive<i64>,
) -> Result<usize> {
    let value = given.integer_or(lua, position, *option as i64)?;
    if !range.contains(&value) {
        let (low, high) = range.into_inner();
        return Err(given.bad(1, format_args!("expected integer between {low} and {high}")));
    }
    *option = value as usize;
    Ok(*option)
}
