//! The library `bit`: operations on 32-bit integers.

use crate::interpreter::{Native, Result, Stack};

const FUNCTIONS: &[Native] = &[
    Native::new("tobit", |stack, ()| stack.push_number(bits(stack, 1)?)),
    Native::new("bnot", |stack, ()| stack.push_number(!bits(stack, 1)?)),
    Native::new("bswap", |stack, ()| stack.push_number(bits(stack, 1)?.swap_bytes())),
    Native::new("tohex", tohex),
    Native::new("band", |stack, ()| fold(stack, |a, b| a & b)),
    Native::new("bor", |stack, ()| fold(stack, |a, b| a | b)),
    Native::new("bxor", |stack, ()| fold(stack, |a, b| a ^ b)),
    Native::new("lshift", |stack, ()| shift(stack, i32::wrapping_shl)),
    Native::new("rshift", |stack, ()| {
        shift(stack, |bits, by| (bits as u32).wrapping_shr(by) as i32)
    }),
    Native::new("arshift", |stack, ()| shift(stack, i32::wrapping_shr)),
    Native::new("rol", |stack, ()| shift(stack, i32::rotate_left)),
    Native::new("ror", |stack, ()| shift(stack, i32::rotate_right)),
];

pub fn push_library(stack: &mut Stack<'_>) -> Result {
    stack.push_library(FUNCTIONS, ())
}

/// The nearest integer, modulo 2^32. Adding 1.5 × 2^52 moves it to the low bits of the mantissa.
#[inline]
fn bits(stack: &Stack<'_>, position: usize) -> Result<i32> {
    Ok((stack.number(position)? + (3_u64 << 51) as f64).to_bits() as i32)
}

fn fold(stack: &mut Stack<'_>, combine: impl Fn(i32, i32) -> i32) -> Result {
    let mut result = bits(stack, 1)?;
    for position in 2..=stack.argument_count() {
        result = combine(result, bits(stack, position)?);
    }
    stack.push_number(result)
}

/// Each shift uses the low five bits of its count.
fn shift(stack: &mut Stack<'_>, apply: impl Fn(i32, u32) -> i32) -> Result {
    stack.push_number(apply(bits(stack, 1)?, bits(stack, 2)? as u32))
}

fn tohex(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    let value = bits(stack, 1)?;
    let count = if stack.argument_count() < 2 { 8 } else { bits(stack, 2)? };
    let digits = if count < 0 { b"0123456789ABCDEF" } else { b"0123456789abcdef" };
    let text = [28, 24, 20, 16, 12, 8, 4, 0].map(|shift| digits[(value >> shift) as usize & 0xF]);
    stack.push_string(&text[8 - count.unsigned_abs().min(8) as usize..])
}
