//! The library `struct`: values as the fields of a C structure.

use super::limits::MAX_RESULTS;
use super::output::Output;
use super::text::until_nul;
use crate::interpreter::{Fault, Native, Result, Stack, truncate};

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

const FUNCTIONS: &[Native] =
    &[Native::new("pack", pack), Native::new("unpack", unpack), Native::new("size", size)];

pub fn push_library(stack: &mut Stack<'_>) -> Result {
    stack.push_library(FUNCTIONS, ())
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
    is_big_endian: bool,
    max_alignment: usize,
}

impl<'a> Format<'a> {
    fn new(text: &'a [u8]) -> Self {
        let rest = until_nul(text);
        Self { rest, is_big_endian: cfg!(target_endian = "big"), max_alignment: 1 }
    }

    /// The next field's kind and size.
    #[inline]
    fn next_field(&mut self, stack: &Stack<'_>) -> Result<Option<(Kind, usize)>> {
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
                    self.apply_setting(stack, option)?;
                    continue;
                }
            }));
        }
        Ok(None)
    }

    fn apply_setting(&mut self, stack: &Stack<'_>, option: u8) -> Result {
        match option {
            b' ' => {}
            b'<' | b'>' => self.is_big_endian = option == b'>',
            b'!' => match self.count_or(NATIVE_ALIGNMENT)? {
                alignment if alignment.is_power_of_two() => self.max_alignment = alignment,
                other => return Err(Fault::new(format!("alignment {other} is not a power of 2"))),
            },
            _ => {
                let reason = format!("invalid format option '{}'", option.escape_ascii());
                return Err(stack.bad(1, reason));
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
        let append =
            |count: i32, digit: &u8| count.checked_mul(10)?.checked_add((digit - b'0').into());
        let count = digits.iter().try_fold(0, append);
        Ok(count.ok_or_else(|| Fault::new("integral size overflow"))? as usize)
    }

    /// The bytes to skip at `offset` before a field.
    fn padding(&self, offset: usize, kind: Kind, size: usize) -> usize {
        if size == 0 || kind == Kind::Characters {
            return 0;
        }
        let alignment = size.min(self.max_alignment);
        (alignment - (offset & (alignment - 1))) & (alignment - 1)
    }

    /// Writes a number's bits as a field. One of more than eight bytes is filled up with zeros.
    fn write_bits(&self, output: &mut Output, bits: u64, size: usize) -> Result {
        (0..size).try_for_each(|index| {
            let rank = if self.is_big_endian { size - 1 - index } else { index };
            output.write([bits.unbounded_shr(8 * rank as u32) as u8])
        })
    }

    /// The low 64 bits of a field.
    fn read_bits(&self, field: &[u8]) -> u64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        match self.is_big_endian {
            true => field.iter().fold(0, append),
            false => field.iter().rev().fold(0, append),
        }
    }
}

fn pack(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    let text = stack.string(1)?;
    let (mut format, mut output, mut position) = (Format::new(text), Output::new(stack), 1);
    while let Some((kind, size)) = format.next_field(stack)? {
        let padding = format.padding(output.bytes.len(), kind, size);
        format.write_bits(&mut output, 0, padding)?;
        position += usize::from(kind != Kind::Padding);
        let bits = match kind {
            Kind::Padding => 0,
            Kind::Float if size == 4 => (stack.number(position)? as f32).to_bits().into(),
            Kind::Float => stack.number(position)?.to_bits(),
            Kind::Signed | Kind::Unsigned => match stack.number(position)? {
                negative @ ..0.0 => truncate(negative) as u64,
                number => number as u64,
            },
            Kind::Characters | Kind::Terminated => {
                let string = stack.string(position)?;
                let field = string.get(..if size == 0 { string.len() } else { size });
                output.write(field.ok_or_else(|| stack.bad(position + 1, "string too short"))?)?;
                output.write(if kind == Kind::Terminated { "\0" } else { "" })?;
                continue;
            }
        };
        format.write_bits(&mut output, bits, size)?;
    }
    stack.push_string(output.bytes)
}

fn unpack(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    let (text, data) = (stack.string(1)?, stack.string(2)?);
    let too_short = |stack: &Stack<'_>| stack.bad(2, "data string too short");
    let mut offset = match stack.integer_or(3, 1)? {
        0 => return Err(stack.bad(3, "offset must be 1 or greater")),
        start => usize::try_from(start).map_err(|_| too_short(stack))? - 1,
    };
    let mut format = Format::new(text);
    while let Some((kind, mut size)) = format.next_field(stack)? {
        if stack.pushed() == MAX_RESULTS {
            return Err(Fault::new("stack overflow (too many results)"));
        }
        offset += format.padding(offset, kind, size);
        let rest = data.get(offset..).ok_or_else(|| too_short(stack))?;
        if kind == Kind::Terminated {
            size =
                memchr::memchr(0, rest).ok_or_else(|| Fault::new("unfinished string in data"))?;
        } else if kind == Kind::Characters && size == 0 {
            let length = stack.pop_number();
            let length = length.ok_or_else(|| Fault::new("format 'c0' needs a previous size"))?;
            size = usize::try_from(truncate(length)).map_err(|_| too_short(stack))?;
        }
        let field = rest.get(..size).ok_or_else(|| too_short(stack))?;
        offset += size + usize::from(kind == Kind::Terminated);
        match kind {
            Kind::Padding => {}
            Kind::Characters | Kind::Terminated => stack.push_string(field)?,
            _ => stack.push_number(read_number(&format, kind, field))?,
        }
    }
    stack.push_number(offset as f64 + 1.0)
}

fn read_number(format: &Format<'_>, kind: Kind, field: &[u8]) -> f64 {
    let (bits, size) = (format.read_bits(field), field.len());
    let unused_bits = 64 - 8 * size.clamp(1, 8);
    match kind {
        Kind::Float if size == 4 => f32::from_bits(bits as u32).into(),
        Kind::Float => f64::from_bits(bits),
        Kind::Signed => ((bits << unused_bits) as i64 >> unused_bits) as f64,
        _ => bits as f64,
    }
}

fn size(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    let text = stack.string(1)?;
    let (mut format, mut total) = (Format::new(text), 0);
    while let Some(field) = format.next_field(stack)? {
        total += match field {
            (Kind::Terminated, _) => return Err(stack.bad(1, "option 's' has no fixed size")),
            (Kind::Characters, 0) => return Err(stack.bad(1, "option 'c0' has no fixed size")),
            (kind, size) => format.padding(total, kind, size) + size,
        };
    }
    stack.push_number(total as f64)
}
