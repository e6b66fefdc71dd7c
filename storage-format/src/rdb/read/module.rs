//! Naming the data of Redis modules, and reading past it.

use super::input::Input;
use crate::rdb::Problem;

/// Reads the 64-bit ID of a module's type, and gives the nine characters in its upper 54 bits.
pub(super) fn read_name(input: &mut Input<'_>) -> Result<String, Problem> {
    const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let id = input.length()?;
    Ok((0..9).map(|index| char::from(DIGITS[(id >> (58 - 6 * index) & 63) as usize])).collect())
}

/// Reads past the tagged fields that a module has saved.
pub(super) fn skip_fields(input: &mut Input<'_>) -> Result<(), Problem> {
    const END: u64 = 0;
    const SIGNED: u64 = 1;
    const UNSIGNED: u64 = 2;
    const FLOAT: u64 = 3;
    const DOUBLE: u64 = 4;
    const STRING: u64 = 5;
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
