//! Integers of 1 to 64 bits at any offset. A single bit is the narrowest.

use std::ops::Range;

use crate::command::prelude::*;
use crate::command::string::check_length;
use crate::value::{Edit, Str, StrRef};

/// What a missing key reads as.
pub const EMPTY: StrRef<'_> = StrRef::Whole(b"");
const BAD_OFFSET: Error = Error::fixed("ERR bit offset is not an integer or out of range");
const BAD_TYPE: Error = Error::fixed(
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
);

/// Where an integer is. Its values are held as `i128`, in which no sum overflows.
#[derive(Clone, Copy)]
struct Field {
    offset: usize,
    width: usize,
    is_signed: bool,
}

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64),
    Increment(i64),
}

/// What becomes of a value that does not fit its field.
#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

struct Step {
    field: Field,
    action: Action,
    overflow: Overflow,
}

/// `GETBIT key offset`
pub fn getbit(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, offset] = arguments.words()?;
    let field = Field::bit(call, offset)?;
    let string = call.keyspace.get::<Str>(key)?.unwrap_or(EMPTY);
    call.reply.integer(field.read(string));
    Ok(())
}

/// `SETBIT key offset bit`
pub fn setbit(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, offset, bit] = arguments.words()?;
    let field = Field::bit(call, offset)?;
    let Ok(bit @ (0 | 1)) = bit.integer() else {
        return Err(Error::fixed("ERR bit is not an integer or out of range"));
    };
    let old = call.keyspace.edit_or_create::<Str, _>(key, "setbit", |string| {
        let old = field.read(string.view());
        field.write(string, bit);
        old
    })?;
    call.reply.integer(old);
    Ok(())
}

/// `BITFIELD key [GET type offset | SET type offset value | INCRBY type offset increment |
/// OVERFLOW WRAP | SAT | FAIL] ...`, and `BITFIELD_RO`
pub fn bitfield(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let steps = parse_steps(call, arguments)?;
    let reply = &mut *call.reply;
    reply.array(steps.len());
    if steps.iter().all(|step| matches!(step.action, Action::Get)) {
        let string = call.keyspace.get::<Str>(key)?.unwrap_or(EMPTY);
        steps.iter().for_each(|step| reply.integer(step.field.read(string)));
        return Ok(());
    }
    if arguments.name == "bitfield_ro" {
        return Err(Error::fixed("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    Ok(call.keyspace.edit_or_create::<Str, _>(key, "setbit", |string| {
        for step in &steps {
            match step.apply(string) {
                Some(value) => reply.integer(value),
                None => reply.null(),
            }
        }
    })?)
}

fn parse_steps(call: &Call<'_>, mut arguments: Arguments<'_>) -> Result<Vec<Step>> {
    let (mut steps, mut overflow) = (Vec::new(), Overflow::Wrap);
    while let Some(word) = arguments.next() {
        let (field, action) = match &*word.keyword() {
            "GET" => (Field::parse(call, arguments.words()?)?, Action::Get),
            name @ ("SET" | "INCRBY") => {
                let [kind, offset, operand] = arguments.words()?;
                let action = if name == "SET" { Action::Set } else { Action::Increment };
                (Field::parse(call, [kind, offset])?, action(operand.integer()?))
            }
            "OVERFLOW" => {
                overflow = match &*arguments.word()?.keyword() {
                    "WRAP" => Overflow::Wrap,
                    "SAT" => Overflow::Saturate,
                    "FAIL" => Overflow::Fail,
                    _ => return Err(Error::fixed("ERR Invalid OVERFLOW type specified")),
                };
                continue;
            }
            _ => return Err(Error::SYNTAX),
        };
        steps.push(Step { field, action, overflow });
    }
    Ok(steps)
}

/// Reads an offset in units of `unit_bits`, which must be within the longest string.
fn parse_offset(call: &Call<'_>, word: &[u8], unit_bits: usize) -> Result<usize> {
    let offset = word.count_from(0, BAD_OFFSET)?.checked_mul(unit_bits);
    offset.filter(|offset| check_length(call, offset / 8 + 1).is_ok()).ok_or(BAD_OFFSET)
}

impl Step {
    /// Returns what to answer.
    fn apply(&self, string: &mut Edit<'_, Str>) -> Option<i64> {
        let field = self.field;
        let old = field.read(string.view());
        let wanted = match self.action {
            Action::Get => return Some(old),
            Action::Set(value) => field.interpret(value),
            Action::Increment(amount) => i128::from(old) + i128::from(amount),
        };
        let (least, greatest) = field.bounds();
        let new = match self.overflow {
            Overflow::Wrap => Some(field.wrap(wanted)),
            Overflow::Saturate => Some(wanted.clamp(least, greatest) as i64),
            Overflow::Fail => (least..=greatest).contains(&wanted).then_some(wanted as i64),
        };
        // As in Redis, a write that fails still lengthens the string.
        field.write(string, new.unwrap_or(old));
        new.map(|new| if matches!(self.action, Action::Set(_)) { old } else { new })
    }
}

impl Field {
    fn bit(call: &Call<'_>, offset: &[u8]) -> Result<Self> {
        Ok(Self { offset: parse_offset(call, offset, 1)?, width: 1, is_signed: false })
    }

    fn parse(call: &Call<'_>, [kind, offset]: [&[u8]; 2]) -> Result<Self> {
        let (is_signed, width) = match kind.split_first().map(|(sign, bits)| (sign, bits.integer()))
        {
            Some((b'i', Ok(width @ 1..=64))) => (true, width as usize),
            Some((b'u', Ok(width @ 1..=63))) => (false, width as usize),
            _ => return Err(BAD_TYPE),
        };
        let offset = match offset.strip_prefix(b"#") {
            Some(index) => parse_offset(call, index, width)?,
            None => parse_offset(call, offset, 1)?,
        };
        Ok(Self { offset, width, is_signed })
    }

    fn bounds(self) -> (i128, i128) {
        let least = if self.is_signed { -1 << (self.width - 1) } else { 0 };
        (least, least + self.mask())
    }

    /// Redis takes a value to set as unsigned if the field is, or if its distance from a narrower
    /// field's greatest value overflows. A log must replay the same there and here.
    fn interpret(self, value: i64) -> i128 {
        let is_far_below = self.width < 64 && (self.bounds().1 as i64).checked_sub(value).is_none();
        if self.is_signed && !is_far_below { value.into() } else { value.cast_unsigned().into() }
    }

    fn mask(self) -> i128 {
        (1 << self.width) - 1
    }

    /// The value that the low bits of `bits` stand for.
    fn wrap(self, bits: i128) -> i64 {
        let (least, _) = self.bounds();
        (((bits - least) & self.mask()) + least) as i64
    }

    /// The bytes that it touches, and how many of their bits come after it.
    fn extent(self) -> (Range<usize>, usize) {
        let end = self.offset % 8 + self.width;
        (self.offset / 8..self.offset / 8 + end.div_ceil(8), end.next_multiple_of(8) - end)
    }

    /// The bytes that it touches, as one number. Those past the end of the string are zero.
    fn window(self, string: StrRef<'_>) -> i128 {
        let (touched, mut window) = (self.extent().0, [0; size_of::<i128>()]);
        string.read_at(touched.start, &mut window[size_of::<i128>() - touched.len()..]);
        i128::from_be_bytes(window)
    }

    fn read(self, string: StrRef<'_>) -> i64 {
        self.wrap(self.window(string) >> self.extent().1)
    }

    /// It is no change if the string already reaches this far and holds `value`.
    fn write(self, string: &mut Edit<'_, Str>, value: i64) {
        let (touched, shift) = self.extent();
        let old = self.window(string.view());
        let new = old & !(self.mask() << shift) | (i128::from(value) & self.mask()) << shift;
        if new != old || string.view().len() < touched.end {
            let bytes = &new.to_be_bytes()[size_of::<i128>() - touched.len()..];
            string.write_at(touched.start, bytes);
        }
    }
}
