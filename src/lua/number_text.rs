//! Numbers as Lua and its libraries write them.

use std::borrow::Cow;

use crate::interpreter::Value;

/// How many significant digits Lua writes.
const LUA_PRECISION: usize = 14;

/// A string, or a number as the string that Lua would take it for.
pub fn as_text(value: Value<'_>) -> Option<Cow<'_, [u8]>> {
    match value {
        Value::String(text) => Some(text.into()),
        Value::Number(number) => {
            Some(significant_digits(number, LUA_PRECISION).into_bytes().into())
        }
        _ => None,
    }
}

/// A number as C's `%g` writes it.
pub fn significant_digits(number: f64, precision: usize) -> String {
    let scientific = format!("{:.*e}", precision - 1, number.abs());
    let Some((mantissa, exponent)) = scientific.split_once('e') else {
        return number.to_string().to_lowercase();
    };
    let (first, rest) = mantissa.split_at(1);
    let rest = rest.trim_start_matches('.').trim_end_matches('0');
    let sign = if number.is_sign_negative() { "-" } else { "" };
    let zeros = |count: usize| "0".repeat(count);
    match exponent.parse::<i32>().unwrap_or(0) {
        exponent @ -4..0 => [sign, "0.", &zeros((-exponent - 1) as usize), first, rest].concat(),
        exponent if (0..precision as i32).contains(&exponent) => {
            match rest.split_at_checked(exponent as usize) {
                Some((whole, "")) => [sign, first, whole].concat(),
                Some((whole, fraction)) => [sign, first, whole, ".", fraction].concat(),
                None => [sign, first, rest, &zeros(exponent as usize - rest.len())].concat(),
            }
        }
        exponent if rest.is_empty() => format!("{sign}{first}e{exponent:+03}"),
        exponent => format!("{sign}{first}.{rest}e{exponent:+03}"),
    }
}
