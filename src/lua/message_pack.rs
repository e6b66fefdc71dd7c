//! The library `cmsgpack`. Like Redis's, it knows neither binary strings nor extensions.

use mlua::{Lua, LuaString, MultiValue, Table, Value};

use super::native::{
    Exports, Fault, MAX_DEPTH, MAX_RESULTS, Output, Parameters, Result, number, truncate,
};

/// Deeper tables are packed as nil, which also ends cycles.
const MAX_PACKED_DEPTH: usize = 16;

const NIL: u8 = 0xC0;
const FALSE: u8 = 0xC2;
const TRUE: u8 = 0xC3;
const FLOAT: u8 = 0xCA;
const DOUBLE: u8 = 0xCB;
/// Each of these is followed by the markers of the wider forms, each twice as wide as the last.
const UNSIGNED_8: u8 = 0xCC;
const SIGNED_8: u8 = 0xD0;
const STRING_8: u8 = 0xD9;
const ARRAY_16: u8 = 0xDC;
const MAP_16: u8 = 0xDE;
/// These hold a short length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xA0;

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    let library = Exports::new(lua)?;
    library.add("pack", pack)?;
    library.add("unpack", |lua, parameters| unpack(lua, parameters, 0, 0))?;
    library.add("unpack_one", |lua, parameters| {
        unpack(lua, parameters, 1, parameters.integer_or(lua, 2, 0)?)
    })?;
    library.add("unpack_limit", |lua, parameters| {
        unpack(lua, parameters, parameters.integer(lua, 2)?, parameters.integer_or(lua, 3, 0)?)
    })?;
    library.table.raw_set("_NAME", "cmsgpack")?;
    library.table.raw_set("_VERSION", "lua-cmsgpack 0.4.0")?;
    Ok(library.table)
}

fn pack(lua: &Lua, parameters: &Parameters) -> Result<LuaString> {
    if parameters.len() == 0 {
        return Err(parameters.bad(0, "MessagePack pack needs input."));
    }
    let mut output = Output::new();
    parameters.values.iter().try_for_each(|value| write(&mut output, value, 0))?;
    output.finish(lua)
}

fn write(output: &mut Output, value: &Value, depth: usize) -> Result {
    match *value {
        Value::Boolean(flag) => output.write([if flag { TRUE } else { FALSE }]),
        Value::Integer(integer) => write_integer(output, integer),
        Value::Number(number) if truncate(number) as f64 == number => {
            write_integer(output, truncate(number))
        }
        Value::Number(number) if f64::from(number as f32) == number => {
            write_marked(output, FLOAT, (number as f32).to_bits().into(), 4)
        }
        Value::Number(number) => write_marked(output, DOUBLE, number.to_bits(), 8),
        Value::String(ref text) => {
            let text = text.as_bytes();
            match text.len() {
                length @ ..32 => output.write([SHORT_STRING | length as u8])?,
                length => write_narrowest(output, STRING_8, 1, length as u64)?,
            }
            output.write(text)
        }
        Value::Table(ref table) if depth < MAX_PACKED_DEPTH => {
            write_table(output, table, depth + 1)
        }
        _ => output.write([NIL]),
    }
}

fn write_table(output: &mut Output, table: &Table, depth: usize) -> Result {
    let (mut count, mut highest_index) = (0_u64, Some(0.0_f64));
    table.for_each(|key: Value, _: Value| {
        let index = number(&key).filter(|index| *index >= 1.0 && index.fract() == 0.0);
        highest_index = highest_index.zip(index).map(|(highest, index)| highest.max(index));
        count += 1;
        Ok(())
    })?;
    let is_array = highest_index == Some(count as f64);
    let (short, long) = if is_array { (SHORT_ARRAY, ARRAY_16) } else { (SHORT_MAP, MAP_16) };
    match count {
        ..16 => output.write([short | count as u8])?,
        _ => write_narrowest(output, long, 2, count)?,
    }
    if is_array {
        return table.sequence_values().try_for_each(|item| write(output, &item?, depth));
    }
    table.pairs().try_for_each(|pair| {
        let (key, value) = pair?;
        write(output, &key, depth)?;
        write(output, &value, depth)
    })
}

fn write_integer(output: &mut Output, integer: i64) -> Result {
    match integer {
        -32..128 => output.write([integer as u8]),
        128.. => write_narrowest(output, UNSIGNED_8, 1, integer as u64),
        _ => {
            let step = (0..3).find(|step| integer >> ((8 << step) - 1) == -1).unwrap_or(3);
            write_marked(output, SIGNED_8 + step, integer as u64, 1 << step)
        }
    }
}

/// Uses the first form that holds `value`, from the one with this marker and width on.
fn write_narrowest(output: &mut Output, marker: u8, width: usize, value: u64) -> Result {
    if width < 8 && value >> (8 * width) != 0 {
        return write_narrowest(output, marker + 1, 2 * width, value);
    }
    write_marked(output, marker, value, width)
}

fn write_marked(output: &mut Output, marker: u8, value: u64, width: usize) -> Result {
    output.write([marker])?;
    output.write(&value.to_be_bytes()[8 - width..])
}

/// With neither a limit nor an offset, returns every value. Otherwise the values follow the offset
/// of the next, or -1 if there is none.
fn unpack(lua: &Lua, parameters: &Parameters, limit: i64, offset: i64) -> Result<MultiValue> {
    let input = parameters.string(lua, 1)?.as_bytes();
    let length = input.len();
    let (Ok(start), Ok(count)) = (usize::try_from(offset), usize::try_from(limit)) else {
        let request = format!("offset of {offset} and limit of {length}");
        return Err(Fault::new(format_args!("Invalid request to unpack with {request}.")));
    };
    let rest = input.get(start..).ok_or_else(|| {
        Fault::new(format_args!("Start offset {offset} greater than input length {length}."))
    })?;
    let (mut reader, mut values) = (Reader { lua, rest }, MultiValue::new());
    let takes_all = count == 0 && start == 0;
    while !reader.rest.is_empty() && (takes_all || values.len() < count) {
        if values.len() == MAX_RESULTS {
            return Err(Fault::new(
                "stack overflow (too many return values at once; use unpack_one or unpack_limit \
                 instead.)",
            ));
        }
        values.push_back(reader.value(0)?);
    }
    if !takes_all {
        let next = if reader.rest.is_empty() { -1 } else { (length - reader.rest.len()) as i64 };
        values.push_front(Value::Integer(next));
    }
    Ok(values)
}

struct Reader<'a> {
    lua: &'a Lua,
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    fn take(&mut self, count: u64) -> Result<&'a [u8]> {
        self.rest.split_off(..count as usize).ok_or_else(|| Fault::new("Missing bytes in input."))
    }

    fn unsigned(&mut self, width: u64) -> Result<u64> {
        Ok(self.take(width)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn value(&mut self, depth: usize) -> Result<Value> {
        if depth > MAX_DEPTH {
            return Err(Fault::new("stack overflow (in function mp_decode_to_lua_array)"));
        }
        let marker = self.take(1)?[0];
        let length = match marker {
            SHORT_MAP..SHORT_STRING => u64::from(marker & 0x0F),
            SHORT_STRING..NIL => u64::from(marker & 0x1F),
            STRING_8..ARRAY_16 => self.unsigned(1 << (marker - STRING_8))?,
            ARRAY_16..=0xDF => self.unsigned(2 << (marker & 1))?,
            _ => return self.scalar(marker),
        };
        if let SHORT_STRING..NIL | STRING_8..ARRAY_16 = marker {
            return Ok(Value::String(self.lua.create_string(self.take(length)?)?));
        }
        let table = self.lua.create_table()?;
        let is_array = matches!(marker, SHORT_ARRAY..SHORT_STRING | ARRAY_16..MAP_16);
        for index in 1..=length {
            let key = if is_array { Value::Number(index as f64) } else { self.value(depth + 1)? };
            match (key, self.value(depth + 1)?) {
                (Value::Nil, _) => return Err(Fault::reply("table index is nil")),
                (Value::Number(key), _) if key.is_nan() => {
                    return Err(Fault::reply("table index is NaN"));
                }
                (key, value) => table.raw_set(key, value)?,
            }
        }
        Ok(Value::Table(table))
    }

    fn scalar(&mut self, marker: u8) -> Result<Value> {
        Ok(Value::Number(match marker {
            ..SHORT_MAP | 0xE0.. => (marker as i8).into(),
            NIL => return Ok(Value::Nil),
            FALSE | TRUE => return Ok(Value::Boolean(marker == TRUE)),
            FLOAT => f32::from_bits(self.unsigned(4)? as u32).into(),
            DOUBLE => f64::from_bits(self.unsigned(8)?),
            // As in Redis, 2^63 and above come out negative.
            UNSIGNED_8..SIGNED_8 => self.unsigned(1 << (marker - UNSIGNED_8))? as i64 as f64,
            SIGNED_8..=0xD3 => {
                let width = 1 << (marker - SIGNED_8);
                let unused_bits = 64 - 8 * width;
                ((self.unsigned(width)? << unused_bits) as i64 >> unused_bits) as f64
            }
            _ => return Err(Fault::new("Bad data format in input.")),
        }))
    }
}
