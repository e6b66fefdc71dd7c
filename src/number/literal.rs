//! The spellings of a number that C's `strtod` takes, NaN aside.

use rustc_apfloat::Float;

/// Longer text is refused, which bounds the time that rounding it exactly can take.
const MAX_LEN: usize = 5 * 1024 - 1;
/// Past the range of every format, wherever the point is in the digits.
const MAX_EXPONENT: i32 = 60_000;

/// Rounds `text` to the nearest `F`. A number that would round to zero or infinity is refused.
pub(super) fn parse<F: Float>(text: &[u8]) -> Option<F> {
    if text.len() > MAX_LEN {
        return None;
    }
    let text = str::from_utf8(text).ok()?.to_ascii_lowercase();
    let magnitude = parse_magnitude::<F>(text.strip_prefix(['+', '-']).unwrap_or(&text))?;
    Some(if text.starts_with('-') { -magnitude } else { magnitude })
}

fn parse_magnitude<F: Float>(text: &str) -> Option<F> {
    if matches!(text, "inf" | "infinity") {
        return Some(F::INFINITY);
    }
    let (prefix, radix, marker) =
        if text.starts_with("0x") { ("0x", 16, 'p') } else { ("", 10, 'e') };
    let text = &text[prefix.len()..];
    let (digits, exponent) = text.split_once(marker).unwrap_or((text, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let exponent = parse_exponent(exponent)?;
    let all_digits = || whole.chars().chain(fraction.chars());
    if all_digits().next().is_none() || !all_digits().all(|digit| digit.is_digit(radix)) {
        return None;
    }
    if all_digits().all(|digit| digit == '0') {
        return Some(F::ZERO);
    }
    let value: F = format!("{prefix}{digits}{marker}{exponent}").parse().ok()?;
    value.is_finite_non_zero().then_some(value)
}

fn parse_exponent(text: &str) -> Option<i32> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let magnitude = digits.parse().unwrap_or(MAX_EXPONENT).min(MAX_EXPONENT);
    Some(if text.starts_with('-') { -magnitude } else { magnitude })
}
