//! Writing functions for Lua in Rust, so that they take arguments and fail as C functions do.

use std::fmt::Display;

use mlua::{IntoLuaMulti, Lua, LuaString, MultiValue, Table, Value};

use super::raw;
use crate::protocol::error::Error;

/// How deep tables may nest where they are converted.
pub const MAX_DEPTH: usize = 1000;
/// The most values that a function returns. Lua gives it a stack of 8,000.
pub const MAX_RESULTS: usize = 7900;

pub type Result<T = ()> = std::result::Result<T, Fault>;

/// What a function raises.
pub enum Fault {
    /// Text, which gets the caller's position in front.
    Message(String),
    /// A table with the field `err`.
    Reply(Error),
    Lua(mlua::Error),
}

impl Fault {
    pub fn new(message: impl Display) -> Self {
        Self::Message(message.to_string())
    }

    pub fn reply(message: impl Display) -> Self {
        Self::Reply(Error::new(message))
    }

    /// The error and the status, as [`raw::raising`] takes them.
    pub fn into_results(self, lua: &Lua) -> mlua::Result<(Value, Value)> {
        let text = |text: &str| lua.create_string(text).map(Value::String);
        Ok(match self {
            Self::Message(message) => (text(&message)?, Value::Boolean(true)),
            Self::Reply(error) => (tagged_text(lua, "err", error.text())?, Value::Boolean(false)),
            Self::Lua(error) => (text(&describe(&error))?, Value::Boolean(false)),
        })
    }
}

impl From<mlua::Error> for Fault {
    fn from(error: mlua::Error) -> Self {
        Self::Lua(error)
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Reply(error)
    }
}

/// An error's text, without what `mlua` adds to it.
pub fn describe(error: &mlua::Error) -> String {
    match error {
        mlua::Error::CallbackError { cause, .. } => describe(cause),
        mlua::Error::SyntaxError { message, .. } | mlua::Error::MemoryError(message) => {
            message.clone()
        }
        _ => error.to_string(),
    }
}

/// A table of functions in the making.
pub struct Exports<'a> {
    pub lua: &'a Lua,
    pub table: Table,
}

impl<'a> Exports<'a> {
    pub fn new(lua: &'a Lua) -> mlua::Result<Self> {
        Ok(Self { lua, table: lua.create_table()? })
    }

    pub fn add<R: IntoLuaMulti>(
        &self,
        name: &'static str,
        function: impl Fn(&Lua, &Parameters) -> Result<R> + Send + 'static,
    ) -> mlua::Result<()> {
        let inner = self.lua.create_function(move |lua, values| {
            match function(lua, &Parameters { name, values }) {
                Ok(results) => {
                    let mut results = results.into_lua_multi(lua)?;
                    results.push_back(Value::Nil);
                    Ok(results)
                }
                Err(fault) => fault.into_results(lua)?.into_lua_multi(lua),
            }
        })?;
        self.table.raw_set(name, raw::raising(self.lua, inner)?)
    }
}

/// What a function was called with. Positions count from 1, as in Lua's errors.
pub struct Parameters {
    name: &'static str,
    pub values: MultiValue,
}

impl Parameters {
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// The value at a position, unless it is nil or missing.
    pub fn get(&self, position: usize) -> Option<&Value> {
        self.values.get(position - 1).filter(|value| !value.is_nil())
    }

    pub fn bad(&self, position: usize, reason: impl Display) -> Fault {
        Fault::new(format_args!("bad argument #{position} to '{}' ({reason})", self.name))
    }

    pub fn number(&self, lua: &Lua, position: usize) -> Result<f64> {
        let number = match self.get(position) {
            Some(text @ Value::String(_)) => lua.coerce_number(text.clone())?,
            value => value.and_then(number),
        };
        number.ok_or_else(|| self.mistyped(position, "number"))
    }

    pub fn integer(&self, lua: &Lua, position: usize) -> Result<i64> {
        Ok(truncate(self.number(lua, position)?))
    }

    pub fn integer_or(&self, lua: &Lua, position: usize, default: i64) -> Result<i64> {
        self.get(position).map_or(Ok(default), |_| self.integer(lua, position))
    }

    pub fn string(&self, lua: &Lua, position: usize) -> Result<LuaString> {
        let string = self.get(position).map(|value| lua.coerce_string(value.clone()));
        string.transpose()?.flatten().ok_or_else(|| self.mistyped(position, "string"))
    }

    fn mistyped(&self, position: usize, expected: &str) -> Fault {
        let found = self.values.get(position - 1).map_or("no value", type_name);
        self.bad(position, format_args!("{expected} expected, got {found}"))
    }
}

/// Lua 5.1 has one type of number, which `mlua` presents as two.
pub fn number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(integer) => Some(integer as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// Drops the fraction. What does not fit becomes the lowest integer, as in Redis on x86-64.
pub fn truncate(number: f64) -> i64 {
    if number.abs() < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

pub fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) | Value::Error(_) => "userdata",
        _ => value.type_name(),
    }
}

/// A table with one field.
pub fn tagged(lua: &Lua, tag: &str, value: Value) -> mlua::Result<Value> {
    let table = lua.create_table_with_capacity(0, 1)?;
    table.raw_set(tag, value)?;
    Ok(Value::Table(table))
}

pub fn tagged_text(lua: &Lua, tag: &str, text: &[u8]) -> mlua::Result<Value> {
    tagged(lua, tag, Value::String(lua.create_string(text)?))
}

/// Bytes on their way to becoming a Lua string. They are held to the memory limit as they grow,
/// since a small table that holds another many times over can describe any amount of them.
pub struct Output {
    pub bytes: Vec<u8>,
    limit_bytes: usize,
}

impl Output {
    pub fn new() -> Self {
        Self { bytes: Vec::new(), limit_bytes: raw::with_run(|run| run.room_bytes) }
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) -> Result {
        if self.bytes.len() + bytes.as_ref().len() > self.limit_bytes {
            return Err(out_of_memory().into());
        }
        self.bytes.extend_from_slice(bytes.as_ref());
        Ok(())
    }

    pub fn finish(self, lua: &Lua) -> Result<LuaString> {
        Ok(lua.create_string(self.bytes)?)
    }
}

pub fn out_of_memory() -> mlua::Error {
    mlua::Error::MemoryError("not enough memory".into())
}
