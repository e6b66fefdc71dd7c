//! What the commands on lists and on sorted sets read alike.

use std::ops::Range;

use super::prelude::*;
use crate::protocol::Request;

pub const NO_KEYS: Error = Error::fixed("ERR numkeys should be greater than 0");

/// `numkeys key [key ...] END [COUNT count]`: elements from the first of the keys that exists.
pub struct MultiPop<'a, End> {
    pub keys: Request<'a>,
    pub end: End,
    pub count: usize,
}

impl<'a, End> MultiPop<'a, End> {
    pub fn parse(
        mut arguments: Arguments<'a>,
        parse_end: fn(&[u8]) -> Result<End>,
    ) -> Result<Self> {
        let key_count = arguments.word()?.count_from(1, NO_KEYS)?;
        let keys = arguments.take_words(key_count).ok_or(Error::SYNTAX)?;
        let (end, mut count) = (parse_end(arguments.word()?)?, 1);
        if arguments.accept("COUNT") {
            let no_elements = Error::fixed("ERR count should be greater than 0");
            count = arguments.word()?.count_from(1, no_elements)?;
        }
        arguments.finish()?;
        Ok(Self { keys, end, count })
    }
}

/// A negative index counts from the end.
fn from_front(index: i64, len: usize) -> i64 {
    if index < 0 { index.saturating_add_unsigned(len as u64) } else { index }
}

/// The element that `index` stands for, if there is one.
pub fn element_index(index: i64, len: usize) -> Option<usize> {
    usize::try_from(from_front(index, len)).ok().filter(|&index| index < len)
}

/// The elements from `start` up to and including `stop`.
pub fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let clamp = |index: i64| usize::try_from(index).unwrap_or(0).min(len);
    let start = clamp(from_front(start, len));
    start..clamp(from_front(stop, len).saturating_add(1)).max(start)
}
