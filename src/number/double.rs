//! Doubles: scores, weights, timeouts and coordinates.

use std::ops::Deref;

use perdura_storage_format::listpack::parse_integer;
use rustc_apfloat::Float;
use rustc_apfloat::ieee::Double;

use super::grisu::decimal_digits;
use super::literal;

/// Whole numbers up to this size are written with all their digits.
const MAX_EXACT_INTEGER: f64 = (1_u64 << 62) as f64;

/// Parses a score: decimal, hexadecimal or an infinity. Refuses NaN, surrounding space, and
/// numbers too large or too small for a double.
#[inline]
pub fn parse_double(text: &[u8]) -> Option<f64> {
    match parse_decimal(text) {
        Some(value) if value.is_normal() || value.is_subnormal() => Some(value),
        Some(zero) if zero == 0.0 && !text.iter().any(|byte| matches!(byte, b'1'..=b'9')) => {
            Some(zero)
        }
        _ => literal::parse::<Double>(text).map(|value| f64::from_bits(value.to_bits() as u64)),
    }
}

/// Parses the bound of a score range. Unlike a score it is never hexadecimal, ends at a NUL,
/// is zero when empty, and rounds to zero or infinity when out of range.
pub fn parse_double_leniently(text: &[u8]) -> Option<f64> {
    if let Some(value) = parse_decimal(text) {
        return Some(value);
    }
    match &text[..memchr::memchr(0, text).unwrap_or(text.len())] {
        [] => Some(0.0),
        text => parse_decimal(text),
    }
}

#[inline]
fn parse_decimal(text: &[u8]) -> Option<f64> {
    if let Some(integer) = parse_integer(text) {
        return Some(integer as f64);
    }
    str::from_utf8(text).ok()?.parse().ok().filter(|value: &f64| !value.is_nan())
}

/// The value as an integer, if that is how it is written and stored. Negative zero gives zero.
#[inline]
pub fn exact_integer(value: f64) -> Option<i64> {
    (value.abs() <= MAX_EXACT_INTEGER && value as i64 as f64 == value).then_some(value as i64)
}

/// The text of a double, made without allocating. It dereferences to `[u8]`.
#[derive(Clone, Copy, Default)]
pub struct DoubleText {
    bytes: [u8; 31],
    len: u8,
}

/// Digits that read back as `value`, chosen and laid out as Redis does it.
pub fn format_double(value: f64) -> DoubleText {
    let mut text = DoubleText::default();
    if value.is_nan() {
        text.push(b"nan");
        return text;
    }
    if value.is_sign_negative() {
        text.push(b"-");
    }
    match exact_integer(value.abs()) {
        Some(integer) => text.push_integer(integer),
        None if value.is_infinite() => text.push(b"inf"),
        None => {
            let (digits, scale) = decimal_digits(value.abs());
            text.push_scaled(itoa::Buffer::new().format(digits).as_bytes(), scale);
        }
    }
    text
}

impl DoubleText {
    fn push(&mut self, bytes: &[u8]) {
        self.bytes[usize::from(self.len)..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len() as u8;
    }

    fn push_integer(&mut self, integer: i64) {
        self.push(itoa::Buffer::new().format(integer).as_bytes());
    }

    fn push_scaled(&mut self, digits: &[u8], scale: i32) {
        let zeros = |count: i32| &b"0000000"[..count as usize];
        let whole_digits = digits.len() as i32 + scale;
        let exponent = whole_digits - 1;
        if (0..=7).contains(&scale) {
            self.push(digits);
            self.push(zeros(scale));
        } else if scale > 0 || (scale < -6 && exponent.abs() > 3) {
            self.push_with_point(digits, 1);
            self.push(if exponent < 0 { b"e" } else { b"e+" });
            self.push_integer(exponent.into());
        } else if whole_digits > 0 {
            self.push_with_point(digits, whole_digits as usize);
        } else {
            self.push(b"0.");
            self.push(zeros(-whole_digits));
            self.push(digits);
        }
    }

    fn push_with_point(&mut self, digits: &[u8], point: usize) {
        self.push(&digits[..point]);
        if point < digits.len() {
            self.push(b".");
            self.push(&digits[point..]);
        }
    }
}

impl Deref for DoubleText {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }
}
