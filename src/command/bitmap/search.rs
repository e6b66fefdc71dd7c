//! Counting and finding bits in a range.

use std::ops::{ControlFlow, Range};

use super::field::EMPTY;
use crate::command::prelude::*;
use crate::command::vector::vectorized;
use crate::value::{Str, StrRef};

/// Inclusive indexes, which count from the end when negative.
struct Span {
    first: i64,
    last: i64,
    unit_bits: usize,
}

/// `BITCOUNT key [first last [BYTE | BIT]]`
pub fn bitcount(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let span = match arguments.len() {
        0 => Span { first: 0, last: -1, unit_bits: 8 },
        2 | 3 => Span {
            first: arguments.word()?.integer()?,
            last: arguments.word()?.integer()?,
            unit_bits: parse_unit(arguments.next())?,
        },
        _ => return Err(Error::SYNTAX),
    };
    let string = call.keyspace.get::<Str>(key)?.unwrap_or(EMPTY);
    let is_backwards = span.last < span.first && span.first < 0;
    let bits = span.bits(string.len()).filter(|_| !is_backwards);
    call.reply.count(bits.map_or(0, |bits| count(string, bits)));
    Ok(())
}

/// `BITPOS key bit [first [last [BYTE | BIT]]]`
pub fn bitpos(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, bit] = arguments.words()?;
    let wanted = match bit.integer()? {
        bit @ (0 | 1) => bit == 1,
        _ => return Err(Error::fixed("ERR The bit argument must be 1 or 0.")),
    };
    let [first, last, unit] = [(); 3].map(|()| arguments.next());
    arguments.finish()?;
    let span = Span {
        first: first.map_or(Ok(0), Word::integer)?,
        unit_bits: parse_unit(unit)?,
        last: last.map_or(Ok(-1), Word::integer)?,
    };
    let position = match call.keyspace.get::<Str>(key)? {
        None => (!wanted).then_some(0),
        Some(string) => span.bits(string.len()).and_then(|bits| {
            // With no end given, zeros are taken to follow the string.
            let padding = (!wanted && last.is_none()).then_some(bits.end);
            find(string, bits, wanted).or(padding)
        }),
    };
    call.reply.integer(position.map_or(-1, |position| position as i64));
    Ok(())
}

fn parse_unit(word: Option<&[u8]>) -> Result<usize> {
    match word.map(Word::keyword).as_deref() {
        None | Some("BYTE") => Ok(8),
        Some("BIT") => Ok(1),
        Some(_) => Err(Error::SYNTAX),
    }
}

impl Span {
    /// The bits that it covers in a string of `length` bytes, if there are any.
    fn bits(&self, length: usize) -> Option<Range<usize>> {
        let units = length * 8 / self.unit_bits;
        let from_start = |index: i64| if index < 0 { index + units as i64 } else { index }.max(0);
        let start = from_start(self.first) as usize;
        let end = units.min(from_start(self.last) as usize + 1);
        (start < end).then(|| start * self.unit_bits..end * self.unit_bits)
    }
}

fn count(string: StrRef<'_>, bits: Range<usize>) -> usize {
    let (bytes, mut ones) = (bits.start / 8..bits.end.div_ceil(8), 0);
    let before = byte_at(string, bytes.start) & !(0xff >> (bits.start % 8));
    let after = byte_at(string, bytes.end - 1) & 0x7f >> ((bits.end - 1) % 8);
    string.for_each_slice(bytes, |slice| ones += count_ones(slice));
    ones - (before.count_ones() + after.count_ones()) as usize
}

fn count_ones(bytes: &[u8]) -> usize {
    let (words, rest) = bytes.as_chunks();
    vectorized(
        #[inline(always)]
        || {
            let mut ones = 0;
            for &word in words {
                ones += u64::from_ne_bytes(word).count_ones() as usize;
            }
            for byte in rest {
                ones += byte.count_ones() as usize;
            }
            ones
        },
    )
}

fn find(string: StrRef<'_>, bits: Range<usize>, wanted: bool) -> Option<usize> {
    let unwanted = if wanted { 0 } else { 0xff };
    let mut index = bits.start / 8;
    let mut matches = (byte_at(string, index) ^ unwanted) & 0xff >> (bits.start % 8);
    if matches == 0 {
        index += 1;
        let found = string.try_for_each_slice(index..bits.end.div_ceil(8), |slice| {
            let skipped = count_leading(slice, unwanted);
            index += skipped;
            slice.get(skipped).map_or(ControlFlow::Continue(()), |&byte| ControlFlow::Break(byte))
        });
        matches = found.break_value()? ^ unwanted;
    }
    Some(index * 8 + matches.leading_zeros() as usize).filter(|&found| found < bits.end)
}

fn count_leading(bytes: &[u8], byte: u8) -> usize {
    let mut count = vectorized(
        #[inline(always)]
        || count_leading_blocks::<256>(bytes, byte),
    );
    count += count_leading_blocks::<8>(&bytes[count..], byte);
    count + count_leading_blocks::<1>(&bytes[count..], byte)
}

/// How many bytes are in the leading blocks that hold nothing but `byte`.
#[inline(always)]
fn count_leading_blocks<const BLOCK: usize>(bytes: &[u8], byte: u8) -> usize {
    let mut count = 0;
    for block in bytes.as_chunks::<BLOCK>().0 {
        // With no way out inside a block, its bytes are compared all at once.
        if block.iter().fold(0, |differences, other| differences | (other ^ byte)) != 0 {
            break;
        }
        count += BLOCK;
    }
    count
}

fn byte_at(string: StrRef<'_>, index: usize) -> u8 {
    let mut byte = [0];
    string.read_at(index, &mut byte);
    byte[0]
}
