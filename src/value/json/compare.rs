//! Comparing values.

use std::cmp::Ordering;

use super::{JsonRef, JsonType};

/// Whether `1` is equal to `1.0`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbers {
    ByValue,
    ByValueAndType,
}

impl JsonRef<'_> {
    /// The order of an object's members makes no difference.
    pub fn equals(self, other: JsonRef<'_>, numbers: Numbers) -> bool {
        match (self, other, self.json_type()) {
            (Self::Text(left), JsonRef::Text(right), _) if left == right => true,
            (_, _, own) if own != other.json_type() => false,
            (_, _, JsonType::Null | JsonType::Boolean) => false,
            (_, _, JsonType::String) => {
                self.text_len() == other.text_len() && self.text() == other.text()
            }
            (_, _, JsonType::Number) if numbers == Numbers::ByValue => {
                self.order(other) == Some(Ordering::Equal)
            }
            // Each other number has one spelling.
            (_, _, JsonType::Number) => {
                [self, other].iter().all(|it| matches!(it, JsonRef::Text(b"0.0" | b"-0.0")))
            }
            // Only the signs of zeros could differ, so a long value need not be read to refuse a short.
            _ if numbers == Numbers::ByValueAndType
                && self.text_len().abs_diff(other.text_len()) > self.text_len() / 2 =>
            {
                false
            }
            _ if self.len() != other.len() => false,
            (_, _, JsonType::Array) => {
                let mut pairs = self.members().zip(other.members());
                pairs.all(|(left, right)| left.value.equals(right.value, numbers))
            }
            (_, _, JsonType::Object) => self.members().all(|member| {
                other.member(member.name).is_some_and(|it| member.value.equals(it, numbers))
            }),
        }
    }

    /// Only values of one type have an order, and arrays and objects have none.
    pub fn order(self, other: JsonRef<'_>) -> Option<Ordering> {
        match self.json_type() {
            own if own != other.json_type() => None,
            JsonType::Null | JsonType::Boolean => Some(self.is_true().cmp(&other.is_true())),
            JsonType::Number => self.number()?.compare(other.number()?),
            JsonType::String => Some(self.string()?.cmp(&other.string()?)),
            JsonType::Array | JsonType::Object => None,
        }
    }
}
