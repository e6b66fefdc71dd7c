//! Replies as Lua values, and Lua values as replies.

use mlua::{Lua, LuaString, Result, Table, Value};
use perdura_storage_format::listpack::parse_integer;

use super::native::{MAX_DEPTH, describe, number, out_of_memory, tagged, tagged_text, truncate};
use crate::engine::Stats;
use crate::protocol::error::Error;
use crate::protocol::{Protocol, Reply};

/// Marks an error that the statistics have already seen.
const COUNTED: &str = "ignore_error_stats_update";

/// Takes one reply, which a command has written, off the front of `bytes`.
pub fn read(lua: &Lua, bytes: &mut &[u8]) -> Result<Value> {
    let Some(end @ 1..) = memchr::memchr(b'\r', bytes) else { return Ok(Value::Boolean(false)) };
    let (kind, line) = (bytes[0], &bytes[1..end]);
    *bytes = &bytes[end + 2..];
    let length = || parse_integer(line).and_then(|length| usize::try_from(length).ok());
    match kind {
        b'+' => tagged_text(lua, "ok", line),
        b'-' => {
            let error = lua.create_table_from([("err", lua.create_string(line)?)])?;
            error.raw_set(COUNTED, true)?;
            Ok(Value::Table(error))
        }
        b':' => Ok(Value::Number(parse_integer(line).unwrap_or_default() as f64)),
        b'_' => Ok(Value::Nil),
        b'#' => Ok(Value::Boolean(line == b"t")),
        b'(' => tagged_text(lua, "big_number", line),
        b',' => {
            let double = str::from_utf8(line).ok().and_then(|text| text.parse().ok());
            tagged(lua, "double", Value::Number(double.unwrap_or(f64::NAN)))
        }
        _ => {
            length().map_or(Ok(Value::Boolean(false)), |length| read_body(lua, kind, length, bytes))
        }
    }
}

fn read_body(lua: &Lua, kind: u8, length: usize, bytes: &mut &[u8]) -> Result<Value> {
    if let b'$' | b'=' = kind {
        let text = &bytes[..length];
        *bytes = &bytes[length + 2..];
        if kind == b'$' {
            return lua.create_string(text).map(Value::String);
        }
        let (format, string) = (lua.create_string(&text[..3])?, lua.create_string(&text[4..])?);
        let fields = lua.create_table_from([("format", format), ("string", string)])?;
        return tagged(lua, "verbatim_string", Value::Table(fields));
    }
    if let b'*' | b'>' = kind {
        let array = lua.create_table_with_capacity(length, 0)?;
        (1..=length).try_for_each(|index| array.raw_seti(index, read(lua, bytes)?))?;
        return Ok(Value::Table(array));
    }
    let table = lua.create_table()?;
    for _ in 0..length {
        let key = read(lua, bytes)?;
        table.raw_set(key, if kind == b'~' { Value::Boolean(true) } else { read(lua, bytes)? })?;
    }
    match kind {
        // Attributes describe the reply that follows them, and scripts do not see them.
        b'|' => read(lua, bytes),
        b'~' => tagged(lua, "set", Value::Table(table)),
        _ => tagged(lua, "map", Value::Table(table)),
    }
}

/// An error that a script raised or returned.
pub struct Failure {
    pub text: Vec<u8>,
    pub is_counted: bool,
}

impl Failure {
    fn raised(value: &Value) -> Result<Self> {
        let message = match value {
            Value::Table(table) => match Self::in_table(table)? {
                Some(failure) => return Ok(failure),
                None => b"unknown error".to_vec(),
            },
            Value::String(text) => until_nul(&text.as_bytes()).to_vec(),
            Value::Error(error) => describe(error).into_bytes(),
            _ => value.to_string()?.into_bytes(),
        };
        Ok(Self { text: [b"ERR ", &message[..]].concat(), is_counted: false })
    }

    fn in_table(table: &Table) -> Result<Option<Self>> {
        let Some(text) = string_field(table, "err")? else { return Ok(None) };
        let text = until_nul(&text.as_bytes()).to_vec();
        Ok(Some(Self { text, is_counted: table.raw_get(COUNTED)? }))
    }

    pub fn write(&self, reply: &mut Reply, stats: &mut Stats) {
        reply.error(trim_line_breaks(&self.text));
        if !self.is_counted {
            stats.count_error(&self.text);
        }
    }
}

/// What Lua code returned or raised, unless it was stopped, which no script can catch.
pub fn conclude(
    outcome: std::result::Result<Value, Value>,
    stop: Option<Error>,
) -> Result<std::result::Result<Value, Failure>> {
    Ok(match (stop, outcome) {
        (Some(stop), _) => Err(Failure { text: stop.text().to_vec(), is_counted: false }),
        (None, Err(raised)) => Err(Failure::raised(&raised)?),
        (None, Ok(value)) => Ok(value),
    })
}

/// Writes what a script returned. It reads tables raw, so that no Lua code runs.
pub struct Writer<'a> {
    pub reply: &'a mut Reply,
    pub stats: &'a mut Stats,
    /// The script's own protocol, which decides what its booleans mean.
    pub protocol: Protocol,
    /// The length that `reply` may reach. A small table can hold another many times over.
    pub limit_bytes: usize,
}

impl Writer<'_> {
    pub fn write(&mut self, value: &Value, depth: usize) -> Result<()> {
        if self.reply.has_overflowed() {
            return Ok(());
        }
        if self.reply.bytes.len() > self.limit_bytes {
            return Err(out_of_memory());
        }
        match *value {
            Value::String(ref text) => self.reply.bulk(text.as_bytes()),
            Value::Integer(integer) => self.reply.integer(integer),
            Value::Number(number) => self.reply.integer(truncate(number)),
            Value::Boolean(false) if self.protocol == Protocol::Resp2 => self.reply.null(),
            Value::Boolean(flag) if self.protocol == Protocol::Resp3 => self.reply.boolean(flag),
            Value::Boolean(flag) => self.reply.integer(flag),
            Value::Table(_) if depth == MAX_DEPTH => {
                self.reply.error("ERR reached lua stack limit")
            }
            Value::Table(ref table) => {
                if !self.write_scalar(table)? {
                    self.write_collection(table, depth + 1)?;
                }
            }
            _ => self.reply.null(),
        }
        Ok(())
    }

    /// Writes a table that stands for a single value, and returns whether this one does.
    fn write_scalar(&mut self, table: &Table) -> Result<bool> {
        if let Some(failure) = Failure::in_table(table)? {
            failure.write(self.reply, self.stats);
        } else if let Some(status) = string_field(table, "ok")? {
            self.reply.status(until_nul(&status.as_bytes()));
        } else if let Some(double) = number(&table.raw_get("double")?) {
            self.reply.double(double);
        } else if let Some(digits) = string_field(table, "big_number")? {
            self.reply.big_number(&digits.as_bytes());
        } else if let Value::Table(fields) = table.raw_get("verbatim_string")?
            && let Some(format) = string_field(&fields, "format")?
            && let Some(text) = string_field(&fields, "string")?
        {
            self.write_verbatim(&format.as_bytes(), &text.as_bytes());
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn write_verbatim(&mut self, format: &[u8], text: &[u8]) {
        let format = std::array::from_fn(|index| *until_nul(format).get(index).unwrap_or(&b' '));
        self.reply.verbatim(&format, text);
    }

    fn write_collection(&mut self, table: &Table, depth: usize) -> Result<()> {
        let count = |table: &Table| table.pairs::<Value, Value>().count();
        if let Value::Table(map) = table.raw_get("map")? {
            self.reply.map(count(&map));
            return map.for_each(|key: Value, value: Value| {
                self.write(&key, depth)?;
                self.write(&value, depth)
            });
        }
        if let Value::Table(set) = table.raw_get("set")? {
            self.reply.set(count(&set));
            return set.for_each(|member: Value, _: Value| self.write(&member, depth));
        }
        // An array ends at its first nil.
        self.reply.array(table.sequence_values::<Value>().count());
        table.sequence_values().try_for_each(|item| self.write(&item?, depth))
    }
}

fn string_field(table: &Table, name: &str) -> Result<Option<LuaString>> {
    Ok(if let Value::String(text) = table.raw_get(name)? { Some(text) } else { None })
}

/// Redis reads some texts as C strings.
pub fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

pub fn trim_line_breaks(text: &[u8]) -> &[u8] {
    let text = &text[text.iter().take_while(|byte| is_line_break(byte)).count()..];
    &text[..text.len() - text.iter().rev().take_while(|byte| is_line_break(byte)).count()]
}

fn is_line_break(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}
