//! Numbers, which keep the difference between `1` and `1.0`.

use std::cmp::Ordering;

use super::Json;
use super::spelling::is_surely_canonical;

#[derive(Clone, Copy, Debug)]
pub enum Number {
    Integer(i64),
    /// An integer past `i64::MAX`. It is kept exactly, but calculated with as a float.
    Unsigned(u64),
    /// It is finite.
    Float(f64),
}

impl Number {
    pub const MAX_TEXT_BYTES: usize = 24;

    /// Whether the value that `text` starts with is a number.
    #[inline]
    pub(super) fn starts(text: &[u8]) -> bool {
        matches!(text, [b'-' | b'0'..=b'9', ..])
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = Self::starts(text).then(|| str::from_utf8(text))?.ok()?;
        let integer = text.parse().map(Self::Integer).or_else(|_| text.parse().map(Self::Unsigned));
        integer.or_else(|_| text.parse().map(Self::Float)).ok()
    }

    /// Appends the canonical text of a valid number, if it is of the usual kinds.
    #[inline]
    pub(super) fn respell(spelling: &str, out: &mut Vec<u8>) -> bool {
        let text = spelling.as_bytes();
        if is_surely_canonical(text) {
            out.extend_from_slice(text);
            return true;
        }
        let has_point =
            matches!(text.iter().skip(1).find(|byte| !byte.is_ascii_digit()), Some(b'.'));
        let float = has_point.then(|| spelling.parse::<f64>().ok()).flatten();
        float.filter(|it| it.is_finite()).map(|it| Self::Float(it).write(out)).is_some()
    }

    pub fn as_float(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Unsigned(value) => value as f64,
            Self::Float(value) => value,
        }
    }

    pub fn compare(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(left), Self::Integer(right)) => Some(left.cmp(&right)),
            (Self::Unsigned(left), Self::Unsigned(right)) => Some(left.cmp(&right)),
            _ => self.as_float().partial_cmp(&other.as_float()),
        }
    }

    /// Appends its canonical text.
    #[inline]
    pub fn write(self, out: &mut Vec<u8>) {
        let mut push = |text: &str| out.extend_from_slice(text.as_bytes());
        match self {
            Self::Integer(value) => push(itoa::Buffer::new().format(value)),
            Self::Unsigned(value) => push(itoa::Buffer::new().format(value)),
            Self::Float(value) => {
                let mut buffer = zmij::Buffer::new();
                let text = buffer.format_finite(value);
                // Redis gives an exponent no plus sign. Smaller numbers have none to drop.
                if value.abs() < 1e15 { push(text) } else { text.split('+').for_each(push) }
            }
        }
    }
}

impl From<Number> for Json {
    fn from(number: Number) -> Self {
        let mut text = Vec::with_capacity(Number::MAX_TEXT_BYTES);
        number.write(&mut text);
        Self::Text(text)
    }
}
