//! The library `bit`: operations on 32-bit integers.

use mlua::{Lua, Table};

use super::native::{Exports, Parameters, Result};

type Binary = fn(i32, i32) -> i32;

const FOLDS: [(&str, Binary); 3] =
    [("band", |a, b| a & b), ("bor", |a, b| a | b), ("bxor", |a, b| a ^ b)];

/// Each uses the low five bits of its count.
const SHIFTS: [(&str, Binary); 5] = [
    ("lshift", |bits, count| bits.wrapping_shl(count as u32)),
    ("rshift", |bits, count| (bits as u32).wrapping_shr(count as u32) as i32),
    ("arshift", |bits, count| bits.wrapping_shr(count as u32)),
    ("rol", |bits, count| bits.rotate_left(count as u32)),
    ("ror", |bits, count| bits.rotate_right(count as u32)),
];

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    let bit = Exports::new(lua)?;
    bit.add("tobit", |lua, parameters| bits(lua, parameters, 1))?;
    bit.add("bnot", |lua, parameters| Ok(!bits(lua, parameters, 1)?))?;
    bit.add("bswap", |lua, parameters| Ok(bits(lua, parameters, 1)?.swap_bytes()))?;
    bit.add("tohex", tohex)?;
    for (name, combine) in FOLDS {
        bit.add(name, move |lua, parameters| {
            (2..=parameters.len()).try_fold(bits(lua, parameters, 1)?, |result, position| {
                Ok(combine(result, bits(lua, parameters, position)?))
            })
        })?;
    }
    for (name, shift) in SHIFTS {
        bit.add(name, move |lua, parameters| {
            Ok(shift(bits(lua, parameters, 1)?, bits(lua, parameters, 2)?))
        })?;
    }
    Ok(bit.table)
}

/// The nearest integer, modulo 2^32. Adding 1.5 × 2^52 moves it to the low bits of the mantissa.
fn bits(lua: &Lua, parameters: &Parameters, position: usize) -> Result<i32> {
    Ok((parameters.number(lua, position)? + (3_u64 << 51) as f64).to_bits() as i32)
}

fn tohex(lua: &Lua, parameters: &Parameters) -> Result<String> {
    let value = bits(lua, parameters, 1)?;
    let digits = if parameters.len() < 2 { 8 } else { bits(lua, parameters, 2)? };
    let mut text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    Ok(text.split_off(8 - digits.unsigned_abs().min(8) as usize))
}
