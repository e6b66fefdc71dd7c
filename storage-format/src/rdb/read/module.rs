//! The data of Redis modules: reading a JSON document, and naming and reading past all else.

use super::input::Input;
use crate::rdb::Problem;
use crate::rdb::codes::module::{DOUBLE, END, FLOAT, JSON_ID, SIGNED, STRING, UNSIGNED};

/// The nine characters in the upper 54 bits of the ID of a module's type.
pub(super) fn name(id: u64) -> String {
    const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..9).map(|index| char::from(DIGITS[(id >> (58 - 6 * index) & 63) as usize])).collect()
}

pub(super) fn describe_value(id: u64) -> String {
    format!("a value of the module type {}", name(id))
}

pub(super) fn is_json(id: u64) -> bool {
    id == JSON_ID
}

/// Reads what follows the ID of a JSON document, and hands its text to `visit`.
pub(super) fn read_json<T>(
    input: &mut Input<'_>,
    visit: impl FnOnce(&[u8]) -> Result<T, Problem>,
) -> Result<T, Problem> {
    let expect = |input: &mut Input<'_>, tag| match input.length()? == tag {
        true => Ok(()),
        false => Err(Problem::damaged("a JSON document is not one string")),
    };
    expect(input, STRING)?;
    let result = visit(input.string()?)?;
    expect(input, END).map(|()| result)
}

/// Reads past the tagged fields that a module has saved.
pub(super) fn skip_fields(input: &mut Input<'_>) -> Result<(), Problem> {
    loop {
        match input.length()? {
            END => return Ok(()),
            SIGNED | UNSIGNED => input.length().map(drop)?,
            FLOAT => input.take(4).map(drop)?,
            DOUBLE => input.take(8).map(drop)?,
            STRING => input.string().map(drop)?,
            _ => return Err(Problem::damaged("a module's field has an unknown tag")),
        }
    }
}
