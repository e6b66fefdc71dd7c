//! Lua values as JSON.

use mlua::{Lua, LuaString, Table, Value};

use super::super::native::{Fault, MAX_DEPTH, Output, Result, number, type_name};
use super::dialect::{ARRAY_MARK, ESCAPES, Options, Switch};

pub(super) fn encode(lua: &Lua, value: &Value, options: &Options) -> Result<LuaString> {
    let mut encoder = Encoder { output: Output::new(), options };
    encoder.value(value, 0)?;
    encoder.output.finish(lua)
}

struct Encoder<'a> {
    output: Output,
    options: &'a Options,
}

impl Encoder<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result {
        match *value {
            Value::String(ref text) => self.string(&text.as_bytes()),
            Value::Integer(integer) => self.number(integer as f64),
            Value::Number(number) => self.number(number),
            Value::Boolean(flag) => self.output.write(if flag { "true" } else { "false" }),
            Value::Table(ref table) => self.table(table, depth + 1),
            _ if value.is_nil() || value.is_null() => self.output.write("null"),
            _ => Err(refusal(type_name(value), "type not supported")),
        }
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result {
        if depth > self.options.encode_max_depth.min(MAX_DEPTH) {
            return Err(Fault::new(format_args!("Cannot serialise, excessive nesting ({depth})")));
        }
        if let Some(length) = self.array_length(table)? {
            self.output.write("[")?;
            for index in 1..=length {
                self.output.write(if index == 1 { "" } else { "," })?;
                self.value(&table.raw_get(index)?, depth)?;
            }
            return self.output.write("]");
        }
        self.output.write("{")?;
        for (index, pair) in table.pairs().enumerate() {
            let (key, value) = pair?;
            self.output.write(if index == 0 { "" } else { "," })?;
            self.key(&key)?;
            self.value(&value, depth)?;
        }
        self.output.write("}")
    }

    /// The highest index, if the table is to be an array.
    fn array_length(&self, table: &Table) -> Result<Option<usize>> {
        if table.metatable().map(|meta| meta.raw_get(ARRAY_MARK)).transpose()? == Some(true) {
            return Ok(Some(table.raw_len()));
        }
        let (mut highest, mut count) = (0, 0_usize);
        for pair in table.pairs::<Value, Value>() {
            let index = number(&pair?.0).filter(|index| *index >= 1.0 && index.fract() == 0.0);
            let Some(index) = index else { return Ok(None) };
            (highest, count) = (highest.max(index as usize), count + 1);
        }
        let Options { sparse_ratio, sparse_safe_length, .. } = *self.options;
        if sparse_ratio == 0 || highest <= sparse_safe_length.max(count * sparse_ratio) {
            return Ok(Some(highest).filter(|_| count > 0));
        }
        match self.options.sparse_arrays_as_objects {
            Switch::Off => Err(refusal("table", "excessively sparse array")),
            _ => Ok(None),
        }
    }

    fn key(&mut self, key: &Value) -> Result {
        if let Value::String(text) = key {
            self.string(&text.as_bytes())?;
            return self.output.write(":");
        }
        let rule = "table key must be a number or string";
        let number = number(key).ok_or_else(|| refusal(type_name(key), rule))?;
        self.output.write("\"")?;
        self.number(number)?;
        self.output.write("\":")
    }

    fn string(&mut self, mut text: &[u8]) -> Result {
        let needs_escape = |byte: &u8| byte.is_ascii_control() || b"\"\\/".contains(byte);
        self.output.write("\"")?;
        while let Some(index) = text.iter().position(needs_escape) {
            self.output.write(&text[..index])?;
            match ESCAPES.iter().find(|(_, byte)| *byte == text[index]) {
                Some(&(letter, _)) => self.output.write([b'\\', letter])?,
                None => self.output.write(format!("\\u{:04x}", text[index]))?,
            }
            text = &text[index + 1..];
        }
        self.output.write(text)?;
        self.output.write("\"")
    }

    fn number(&mut self, number: f64) -> Result {
        let precision = self.options.precision;
        if number.is_finite() {
            let is_short_integer = number as i64 as f64 == number
                && (number != 0.0 || number.is_sign_positive())
                && (number as i64).unsigned_abs() < 10_u64.pow(precision as u32);
            return match is_short_integer {
                true => self.output.write(itoa::Buffer::new().format(number as i64)),
                false => self.output.write(significant_digits(number, precision)),
            };
        }
        match self.options.encode_invalid_numbers {
            Switch::Off => Err(refusal("number", "must not be NaN or Inf")),
            Switch::Null => self.output.write("null"),
            Switch::On => self.output.write(number.to_string().to_lowercase()),
        }
    }
}

/// A finite number as C's `%g` writes it.
fn significant_digits(number: f64, precision: usize) -> String {
    let trimmed = |digits: &str| match digits.contains('.') {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits.to_owned(),
    };
    let scientific = format!("{number:.*e}", precision - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    match exponent.parse().unwrap_or(0) {
        exponent if (-4..precision as i32).contains(&exponent) => {
            trimmed(&format!("{number:.*}", (precision as i32 - 1 - exponent) as usize))
        }
        exponent => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}

fn refusal(type_name: &str, reason: &str) -> Fault {
    Fault::new(format_args!("Cannot serialise {type_name}: {reason}"))
}
