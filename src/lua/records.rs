//! The library `struct`: values as the fields of a C structure.

use mlua::{Lua, LuaString, MultiValue, Table, Value};

use super::native::{Exports, Fault, MAX_RESULTS, Output, Parameters, Result, truncate};

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    let library = Exports::new(lua)?;
    library.add("pack", pack)?;
    library.add("unpack", unpack)?;
    library.add("size", size)?;
    Ok(library.table)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// With a size of zero: a whole string, whose length is the field before when unpacking.
    Characters,
    Terminated,
}

/// A cursor over a format string, with the settings that it has made so far.
struct Format<'a> {
    rest: &'a [u8],
    parameters: &'a Parameters,
    is_big_endian: bool,
    max_alignment: usize,
}

impl<'a> Format<'a> {
    fn new(text: &'a [u8], parameters: &'a Parameters) -> Self {
        let rest = super::reply::until_nul(text);
        Self { rest, parameters, is_big_endian: cfg!(target_endian = "big"), max_alignment: 1 }
    }

    /// The next field's kind and size.
    fn next_field(&mut self) -> Result<Option<(Kind, usize)>> {
        while let Some(&option) = self.rest.split_off_first() {
            let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            return Ok(Some(match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => match self.count_or(4)? {
                    size @ ..=MAX_INTEGER_BYTES => (integer, size),
                    size => {
                        let limit = format!("is larger than limit of {MAX_INTEGER_BYTES}");
                        return Err(Fault::new(format_args!("integral size {size} {limit}")));
                    }
                },
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Float, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Characters, self.count_or(1)?),
                b's' => (Kind::Terminated, 0),
                _ => {
                    self.apply_setting(option)?;
                    continue;
                }
            }));
        }
        Ok(None)
    }

    fn apply_setting(&mut self, option: u8) -> Result {
        match option {
            b' ' => {}
            b'<' | b'>' => self.is_big_endian = option == b'>',
            b'!' => match self.count_or(NATIVE_ALIGNMENT)? {
                alignment if alignment.is_power_of_two() => self.max_alignment = alignment,
                other => return Err(Fault::new(format!("alignment {other} is not a power of 2"))),
            },
            _ => {
                let reason = format!("invalid format option '{}'", option.escape_ascii());
                return Err(self.parameters.bad(1, reason));
            }
        }
        Ok(())
    }

    fn count_or(&mut self, default: usize) -> Result<usize> {
        let digits;
        (digits, self.rest) =
            self.rest.split_at(self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
        if digits.is_empty() {
            return Ok(default);
        }
        let count = String::from_utf8_lossy(digits).parse::<i32>();
        Ok(count.map_err(|_| Fault::new("integral size overflow"))? as usize)
    }

    /// The bytes to skip at `offset` before a field.
    fn padding(&self, offset: usize, kind: Kind, size: usize) -> usize {
        if size == 0 || kind == Kind::Characters {
            return 0;
        }
        let alignment = size.min(self.max_alignment);
        (alignment - (offset & (alignment - 1))) & (alignment - 1)
    }

    /// Turns little-endian bytes into the format's order, or back.
    fn reorder(&self, bytes: &mut [u8]) {
        if self.is_big_endian {
            bytes.reverse();
        }
    }
}

fn pack(lua: &Lua, parameters: &Parameters) -> Result<LuaString> {
    let text = parameters.string(lua, 1)?.as_bytes();
    let (mut format, mut output, mut position) = (Format::new(&text, parameters), Output::new(), 1);
    while let Some((kind, size)) = format.next_field()? {
        let mut bytes = [0; MAX_INTEGER_BYTES];
        output.write(&bytes[..format.padding(output.bytes.len(), kind, size)])?;
        position += usize::from(kind != Kind::Padding);
        let bits = match kind {
            Kind::Padding => 0,
            Kind::Float if size == 4 => (parameters.number(lua, position)? as f32).to_bits().into(),
            Kind::Float => parameters.number(lua, position)?.to_bits(),
            Kind::Signed | Kind::Unsigned => match parameters.number(lua, position)? {
                negative @ ..0.0 => truncate(negative) as u64,
                number => number as u64,
            },
            Kind::Characters | Kind::Terminated => {
                let string = parameters.string(lua, position)?.as_bytes();
                let field = string.get(..if size == 0 { string.len() } else { size });
                output.write(
                    field.ok_or_else(|| parameters.bad(position + 1, "string too short"))?,
                )?;
                output.write(if kind == Kind::Terminated { "\0" } else { "" })?;
                continue;
            }
        };
        bytes[..8].copy_from_slice(&bits.to_le_bytes());
        format.reorder(&mut bytes[..size]);
        output.write(&bytes[..size])?;
    }
    output.finish(lua)
}

fn unpack(lua: &Lua, parameters: &Parameters) -> Result<MultiValue> {
    let (text, data) =
        (parameters.string(lua, 1)?.as_bytes(), parameters.string(lua, 2)?.as_bytes());
    let too_short = || parameters.bad(2, "data string too short");
    let mut offset = match parameters.integer_or(lua, 3, 1)? {
        0 => return Err(parameters.bad(3, "offset must be 1 or greater")),
        start => usize::try_from(start).map_err(|_| too_short())? - 1,
    };
    let (mut format, mut results) = (Format::new(&text, parameters), MultiValue::new());
    while let Some((kind, mut size)) = format.next_field()? {
        if results.len() == MAX_RESULTS {
            return Err(Fault::new("stack overflow (too many results)"));
        }
        offset += format.padding(offset, kind, size);
        let rest = data.get(offset..).ok_or_else(too_short)?;
        if kind == Kind::Terminated {
            size =
                memchr::memchr(0, rest).ok_or_else(|| Fault::new("unfinished string in data"))?;
        } else if kind == Kind::Characters && size == 0 {
            let length = lua.coerce_number(results.pop_back().unwrap_or_default())?;
            let length = length.ok_or_else(|| Fault::new("format 'c0' needs a previous size"))?;
            size = usize::try_from(truncate(length)).map_err(|_| too_short())?;
        }
        let field = rest.get(..size).ok_or_else(too_short)?;
        offset += size + usize::from(kind == Kind::Terminated);
        results.push_back(match kind {
            Kind::Padding => continue,
            Kind::Characters | Kind::Terminated => Value::String(lua.create_string(field)?),
            _ => Value::Number(read_number(&format, kind, field)),
        });
    }
    results.push_back(Value::Number(offset as f64 + 1.0));
    Ok(results)
}

fn read_number(format: &Format<'_>, kind: Kind, field: &[u8]) -> f64 {
    let (mut bytes, size) = ([0; MAX_INTEGER_BYTES], field.len());
    bytes[..size].copy_from_slice(field);
    format.reorder(&mut bytes[..size]);
    let bits = u64::from_le_bytes(std::array::from_fn(|index| bytes[index]));
    let unused_bits = 64 - 8 * size.clamp(1, 8);
    match kind {
        Kind::Float if size == 4 => f32::from_bits(bits as u32).into(),
        Kind::Float => f64::from_bits(bits),
        Kind::Signed => ((bits << unused_bits) as i64 >> unused_bits) as f64,
        _ => bits as f64,
    }
}

fn size(lua: &Lua, parameters: &Parameters) -> Result<usize> {
    let text = parameters.string(lua, 1)?.as_bytes();
    let (mut format, mut total) = (Format::new(&text, parameters), 0);
    while let Some(field) = format.next_field()? {
        total += match field {
            (Kind::Terminated, _) => return Err(parameters.bad(1, "option 's' has no fixed size")),
            (Kind::Characters, 0) => return Err(parameters.bad(1, "option 'c0' has no fixed size")),
            (kind, size) => format.padding(total, kind, size) + size,
        };
    }
    Ok(total)
}
