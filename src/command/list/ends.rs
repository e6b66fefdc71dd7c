//! How requests, events and the log name the two ends of a list.

use crate::command::prelude::*;
use crate::value::list::End;

/// Reads a number of matches, which are counted from the back when it is negative.
pub fn directed_count(count: &[u8]) -> Result<(End, usize)> {
    let count = count.integer_in(-i64::MAX..=i64::MAX)?;
    Ok((if count < 0 { End::Back } else { End::Front }, count.unsigned_abs() as usize))
}

pub fn push_event(end: End) -> &'static str {
    if end == End::Front { "lpush" } else { "rpush" }
}

pub fn parse_end(word: &[u8]) -> Result<End> {
    match &*word.keyword() {
        "LEFT" => Ok(End::Front),
        "RIGHT" => Ok(End::Back),
        _ => Err(Error::SYNTAX),
    }
}

pub fn pop_event(end: End) -> &'static str {
    if end == End::Front { "lpop" } else { "rpop" }
}

pub fn pop_command(end: End) -> &'static str {
    if end == End::Front { "LPOP" } else { "RPOP" }
}

pub fn push_command(end: End) -> &'static str {
    if end == End::Front { "LPUSH" } else { "RPUSH" }
}
