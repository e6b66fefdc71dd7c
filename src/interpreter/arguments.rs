//! Taking arguments, and refusing them, as Lua's C functions do.

use std::fmt::Display;

use super::fault::{Fault, Result};
use super::stack::Stack;
use super::value::Value;

impl<'a> Stack<'a> {
    #[cold]
    pub fn bad(&self, position: usize, reason: impl Display) -> Fault {
        Fault::new(format_args!("bad argument #{position} to '{}' ({reason})", self.name))
    }

    #[inline]
    pub fn number(&self, position: usize) -> Result<f64> {
        self.argument_as_number(position).ok_or_else(|| self.mistyped(position, "number"))
    }

    #[inline]
    pub fn integer(&self, position: usize) -> Result<i64> {
        self.number(position).map(truncate)
    }

    pub fn integer_or(&self, position: usize, default: i64) -> Result<i64> {
        match self.argument(position) {
            Value::Nil => Ok(default),
            _ => self.integer(position),
        }
    }

    #[inline]
    pub fn string(&mut self, position: usize) -> Result<&'a [u8]> {
        self.argument_as_string(position).ok_or_else(|| self.mistyped(position, "string"))
    }

    #[cold]
    fn mistyped(&self, position: usize, expected: &str) -> Fault {
        let is_given = position <= self.argument_count();
        let found = if is_given { self.argument(position).type_name() } else { "no value" };
        self.bad(position, format_args!("{expected} expected, got {found}"))
    }
}

/// Drops the fraction. What does not fit becomes the lowest integer, as in Redis on x86-64.
#[inline]
pub fn truncate(number: f64) -> i64 {
    if number.abs() < i64::MAX as f64 { number as i64 } else { i64::MIN }
}
