//! Lua values as JSON.

use std::mem;

use super::super::limits::MAX_DEPTH;
use super::super::number_text::significant_digits;
use super::super::output::Output;
use super::dialect::{ESCAPES, Options, Switch};
use crate::interpreter::{Fault, Name, Result, Stack, Table, Value};
use crate::number::format_double;

const NEEDS_ESCAPE: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < 0x80 {
        table[byte as usize] = matches!(byte, ..b' ' | b'"' | b'\\' | b'/' | 0x7F);
        byte += 1;
    }
    table
};

/// Pushes the first argument's JSON.
pub(super) fn encode(stack: &mut Stack<'_>, options: &Options) -> Result {
    let mut encoder = Encoder { output: Output::new(stack), options };
    encoder.value(stack.argument(1), 0)?;
    stack.push_string(encoder.output.bytes)
}

struct Encoder<'a> {
    output: Output,
    options: &'a Options,
}

impl Encoder<'_> {
    #[inline]
    fn value(&mut self, value: Value<'_>, depth: usize) -> Result {
        match value {
            Value::String(text) => self.string(text),
            Value::Number(number) => self.number(number),
            Value::Boolean(true) => self.output.write("true"),
            Value::Boolean(false) => self.output.write("false"),
            Value::Table(table) => self.table(table, depth + 1),
            Value::Nil | Value::Null => self.output.write("null"),
            _ => Err(refusal(value.type_name(), "type not supported")),
        }
    }

    #[inline(never)]
    fn table(&mut self, table: Table<'_>, depth: usize) -> Result {
        if depth > self.options.encode_max_depth.min(MAX_DEPTH) {
            return Err(Fault::new(format_args!("Cannot serialise, excessive nesting ({depth})")));
        }
        let mut is_first = true;
        let mut separate =
            |output: &mut Output| if mem::take(&mut is_first) { Ok(()) } else { output.write(",") };
        if let Some(length) = self.array_length(table)? {
            self.output.write("[")?;
            table.for_items(length, |item| {
                separate(&mut self.output)?;
                self.value(item, depth)
            })?;
            return self.output.write("]");
        }
        self.output.write("{")?;
        table.for_pairs(|key, value| {
            separate(&mut self.output)?;
            self.key(key)?;
            self.value(value, depth)
        })?;
        self.output.write("}")
    }

    /// The highest index, if the table is to be an array.
    fn array_length(&self, table: Table<'_>) -> Result<Option<usize>> {
        if table.meta_field(Name::ArrayMark, |mark| Ok(mark.is_true()))? {
            return Ok(Some(table.border()));
        }
        let (mut highest, mut count) = (0, 0_usize);
        let has_only_indexes = table.all_keys(|key| {
            count += 1;
            key.as_index().inspect(|&index| highest = highest.max(index as usize)).is_some()
        })?;
        if !has_only_indexes {
            return Ok(None);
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

    fn key(&mut self, key: Value<'_>) -> Result {
        match key {
            Value::String(text) => self.string(text)?,
            Value::Number(number) => {
                self.output.write("\"")?;
                self.number(number)?;
                self.output.write("\"")?;
            }
            _ => return Err(refusal(key.type_name(), "table key must be a number or string")),
        }
        self.output.write(":")
    }

    fn string(&mut self, mut text: &[u8]) -> Result {
        self.output.write("\"")?;
        while let Some(index) = text.iter().position(|&byte| NEEDS_ESCAPE[usize::from(byte)]) {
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
        match self.options.encode_invalid_numbers {
            _ if number.is_finite() => {}
            Switch::Off => return Err(refusal("number", "must not be NaN or Inf")),
            Switch::Null => return self.output.write("null"),
            Switch::On => {}
        }
        // The bits tell zero from negative zero.
        if (number as i64 as f64).to_bits() == number.to_bits()
            && (number as i64).unsigned_abs() < 10_u64.pow(precision as u32)
        {
            return self.output.write(itoa::Buffer::new().format(number as i64));
        }
        // Digits that name a number exactly, if there are few enough, are also its rounding.
        if (1e-4..1e14).contains(&number.abs()) {
            let text = format_double(number);
            let marks = text.iter().filter(|byte| !byte.is_ascii_digit()).count();
            if text.len() - marks <= precision && !text.contains(&b'e') {
                return self.output.write(&*text);
            }
        }
        self.output.write(significant_digits(number, precision))
    }
}

#[cold]
fn refusal(type_name: &str, reason: &str) -> Fault {
    Fault::new(format_args!("Cannot serialise {type_name}: {reason}"))
}
