//! The library `cmsgpack`. Like Redis's, it knows neither binary strings nor extensions.

use super::limits::{MAX_DEPTH, MAX_RESULTS};
use super::output::Output;
use crate::interpreter::{Fault, Native, Result, Stack, Table, Value, truncate};

/// The most room that an array gets on the word of its header.
const MAX_PRESIZED_ITEMS: usize = 1024;
/// More results wait in a table, which leaves the stack room for the deepest value.
const MAX_WAITING_RESULTS: usize = 4096;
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

const FUNCTIONS: &[Native] = &[
    Native::new("pack", pack),
    Native::new("unpack", |stack, ()| unpack(stack, 0, 0)),
    Native::new("unpack_one", |stack, ()| unpack(stack, 1, stack.integer_or(2, 0)?)),
    Native::new("unpack_limit", |stack, ()| {
        unpack(stack, stack.integer(2)?, stack.integer_or(3, 0)?)
    }),
];

pub fn push_library(stack: &mut Stack<'_>) -> Result {
    stack.push_library(FUNCTIONS, ())?;
    stack.add_constant("_NAME", |stack| stack.push_string("cmsgpack"))?;
    stack.add_constant("_VERSION", |stack| stack.push_string("lua-cmsgpack 0.4.0"))
}

fn pack(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    if stack.argument_count() == 0 {
        return Err(stack.bad(0, "MessagePack pack needs input."));
    }
    let mut output = Output::new(stack);
    for position in 1..=stack.argument_count() {
        write(&mut output, stack.argument(position), 0)?;
    }
    stack.push_string(output.bytes)
}

fn write(output: &mut Output, value: Value<'_>, depth: usize) -> Result {
    match value {
        Value::Boolean(flag) => output.write([if flag { TRUE } else { FALSE }]),
        Value::Number(number) if truncate(number) as f64 == number => {
            write_integer(output, truncate(number))
        }
        Value::Number(number) if f64::from(number as f32) == number => {
            write_marked(output, FLOAT, (number as f32).to_bits().into(), 4)
        }
        Value::Number(number) => write_marked(output, DOUBLE, number.to_bits(), 8),
        Value::String(text) => {
            match text.len() {
                length @ ..32 => output.write([SHORT_STRING | length as u8])?,
                length => write_narrowest(output, STRING_8, 1, length as u64)?,
            }
            output.write(text)
        }
        Value::Table(table) if depth < MAX_PACKED_DEPTH => write_table(output, table, depth + 1),
        _ => output.write([NIL]),
    }
}

#[inline(never)]
fn write_table(output: &mut Output, table: Table<'_>, depth: usize) -> Result {
    let (mut count, mut highest) = (0_u64, 0.0_f64);
    let has_only_indexes = table.all_keys(|key| {
        count += 1;
        key.as_index().inspect(|&index| highest = highest.max(index)).is_some()
    })?;
    if has_only_indexes && highest == count as f64 {
        write_count(output, SHORT_ARRAY, ARRAY_16, count)?;
        return table.for_items(count as usize, |item| write(output, item, depth));
    }
    // Counting the pairs as they are written saves a walk, and most counts take one byte.
    let (start, mut count) = (output.bytes.len(), 0);
    output.write([SHORT_MAP])?;
    table.for_pairs(|key, value| {
        count += 1;
        write(output, key, depth)?;
        write(output, value, depth)
    })?;
    let end = output.bytes.len();
    write_count(output, SHORT_MAP, MAP_16, count)?;
    match output.bytes[end..] {
        [header] => {
            output.bytes[start] = header;
            output.bytes.truncate(end);
        }
        _ => {
            let header = output.bytes.split_off(end);
            output.bytes.splice(start..=start, header);
        }
    }
    Ok(())
}

fn write_count(output: &mut Output, short: u8, long: u8, count: u64) -> Result {
    match count {
        ..16 => output.write([short | count as u8]),
        _ => write_narrowest(output, long, 2, count),
    }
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
fn unpack(stack: &mut Stack<'_>, limit: i64, offset: i64) -> Result {
    let input = stack.string(1)?;
    let length = input.len();
    let (Ok(start), Ok(count)) = (usize::try_from(offset), usize::try_from(limit)) else {
        let request = format!("offset of {offset} and limit of {length}");
        return Err(Fault::new(format_args!("Invalid request to unpack with {request}.")));
    };
    let rest = input.get(start..).ok_or_else(|| {
        Fault::new(format_args!("Start offset {offset} greater than input length {length}."))
    })?;
    let mut reader = Reader { rest, may_hold_nil: None };
    let takes_all = count == 0 && start == 0;
    let mut results = 0;
    while !reader.rest.is_empty() && (takes_all || results < count) {
        if results == MAX_RESULTS {
            return Err(Fault::new(
                "stack overflow (too many return values at once; use unpack_one or unpack_limit \
                 instead.)",
            ));
        }
        reader.push_value(stack, 0)?;
        results += 1;
        if results == MAX_WAITING_RESULTS {
            stack.gather_items(results)?;
        } else if results > MAX_WAITING_RESULTS {
            stack.set_item(results)?;
        }
    }
    if results >= MAX_WAITING_RESULTS {
        stack.spread_items(results)?;
    }
    if !takes_all {
        let next = if reader.rest.is_empty() { -1 } else { (length - reader.rest.len()) as i64 };
        stack.push_number(next as f64)?;
        stack.sink(stack.pushed() - 1);
    }
    Ok(())
}

struct Reader<'a> {
    rest: &'a [u8],
    /// Whether any byte is the marker of nil, once that has been looked for.
    may_hold_nil: Option<bool>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, count: u64) -> Result<&'a [u8]> {
        self.rest.split_off(..count as usize).ok_or_else(|| Fault::new("Missing bytes in input."))
    }

    fn unsigned(&mut self, width: u64) -> Result<u64> {
        Ok(self.take(width)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn push_value(&mut self, stack: &mut Stack<'_>, depth: usize) -> Result {
        if depth > MAX_DEPTH {
            return Err(Fault::new("stack overflow (in function mp_decode_to_lua_array)"));
        }
        let marker = self.take(1)?[0];
        let length = match marker {
            SHORT_MAP..SHORT_STRING => u64::from(marker & 0x0F),
            SHORT_STRING..NIL => u64::from(marker & 0x1F),
            STRING_8..ARRAY_16 => self.unsigned(1 << (marker - STRING_8))?,
            ARRAY_16..=0xDF => self.unsigned(2 << (marker & 1))?,
            NIL => return stack.push_nil(),
            FALSE | TRUE => return stack.push_boolean(marker == TRUE),
            _ => return stack.push_number(self.number(marker)?),
        };
        match marker {
            SHORT_STRING..NIL | STRING_8..ARRAY_16 => stack.push_string(self.take(length)?),
            SHORT_ARRAY..SHORT_STRING | ARRAY_16..MAP_16 => {
                stack.push_table(self.array_capacity(length as usize), 0)?;
                (1..=length as usize).try_for_each(|index| {
                    self.push_value(stack, depth + 1)?;
                    stack.set_item(index)
                })
            }
            _ => {
                // Room for more, or for an index, would change the order in which keys are visited.
                let starts_with_name = matches!(self.rest, [SHORT_STRING..NIL, ..]);
                stack.push_table(0, usize::from(length > 0 && starts_with_name))?;
                (1..=length as usize).try_for_each(|ordinal| {
                    self.push_value(stack, depth + 1)?;
                    self.push_value(stack, depth + 1)?;
                    stack.set_pair(ordinal)
                })
            }
        }
    }

    /// What an array would grow to by itself. What `#` makes of its nils depends on that.
    fn array_capacity(&mut self, length: usize) -> usize {
        let rest = self.rest;
        if length == 0 || *self.may_hold_nil.get_or_insert_with(|| rest.contains(&NIL)) {
            return 0;
        }
        length.min(rest.len()).min(MAX_PRESIZED_ITEMS).next_power_of_two()
    }

    fn number(&mut self, marker: u8) -> Result<f64> {
        Ok(match marker {
            ..SHORT_MAP | 0xE0.. => (marker as i8).into(),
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
        })
    }
}
