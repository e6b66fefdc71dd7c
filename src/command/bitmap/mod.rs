//! Strings as arrays of bits. Bit 0 is the highest bit of the first byte.

mod combine;
mod field;
mod search;
#[cfg(test)]
mod tests;

use super::prelude::*;

const READ: &[Keys] = &[Keys::at(1, KeyUse::READ)];

pub const FAMILY: Family = Family::new("bitmap", Some(Category::Bitmap), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("getbit", 3, field::getbit, &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key offset")
        .about("Returns one bit of a string.", "GETBIT string 1"),
    Command::new("setbit", 4, field::setbit, &[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::READ_UPDATE)])
        .syntax("key offset bit")
        .about("Sets or clears one bit of a string.", "SETBIT string 100 1"),
    Command::new("bitfield", -2, field::bitfield, &[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::READ_UPDATE).narrowed(|request| {
            let writes = request.iter().skip(2).any(|word| word.is("SET") || word.is("INCRBY"));
            if writes { KeyUse::READ_UPDATE } else { KeyUse::READ }
        })])
        .syntax(
            "key [GET type position | SET type position value:integer | INCRBY type position \
             amount | OVERFLOW <WRAP | SAT | FAIL>]...",
        )
        .about(
            "Reads, sets and increments integers of any width in a string.",
            "BITFIELD string SET u4 #1 3 OVERFLOW SAT INCRBY i13 50 -7",
        ),
    Command::new("bitfield_ro", -2, field::bitfield, &[ReadOnly, Fast])
        .keys(READ)
        .syntax("key [GET type position]...")
        .about("Reads integers of any width in a string.", "BITFIELD_RO string GET i13 5"),
    Command::new("bitcount", -2, search::bitcount, &[ReadOnly])
        .keys(READ)
        .syntax("key [start end [BYTE | BIT]]")
        .about("Counts the bits that are set in a string.", "BITCOUNT string 3 -3 BIT"),
    Command::new("bitpos", -3, search::bitpos, &[ReadOnly])
        .keys(READ)
        .syntax("key bit [start [end [BYTE | BIT]]]")
        .about("Finds the first set or clear bit in a string.", "BITPOS string 1 2"),
    Command::new("bitop", -4, combine::bitop, &[Write, DenyOom])
        .keys(&[Keys::at(2, KeyUse::OVERWRITE), Keys::from(3, KeyUse::READ)])
        .syntax("<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destination key...")
        .about(
            "Combines strings bit by bit and stores the result.",
            "BITOP DIFF list string counter",
        ),
];
