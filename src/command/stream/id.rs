//! The ways in which commands spell entry IDs.

use crate::command::prelude::*;
use crate::value::stream::Id;

const INVALID: Error = Error::fixed("ERR Invalid stream ID specified as stream command argument");
const MAX_LENGTH: usize = 127;

/// The ID that `XADD` is asked to use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NewId {
    /// `*`
    FromClock,
    /// `time-*`
    AtTime(u64),
    Exact(Id),
}

impl NewId {
    pub fn parse(word: &[u8]) -> Result<Self> {
        match word {
            b"*" => Ok(Self::FromClock),
            [time @ .., b'-', b'*'] => number(time).map(Self::AtTime),
            _ => exact(word).map(Self::Exact),
        }
    }

    /// The ID to use after `last_id`, which must be below it.
    pub fn after(self, last_id: Id, now_ms: u64) -> Result<Id> {
        let next_id = last_id.next().ok_or(Error::fixed(
            "ERR The stream has exhausted the last possible ID, unable to add more items",
        ))?;
        let id = match self {
            Self::FromClock => next_id.max(Id::new(now_ms, 0)),
            Self::AtTime(time_ms) if time_ms == next_id.time_ms => next_id,
            Self::AtTime(time_ms) => Id::new(time_ms, 0),
            Self::Exact(id) => id,
        };
        Some(id).filter(|&id| id > last_id).ok_or(Error::fixed(
            "ERR The ID specified in XADD is equal or smaller than the target stream top item",
        ))
    }
}

/// `time-sequence`, or `time` for `time-0`.
pub fn exact(word: &[u8]) -> Result<Id> {
    parse(word, 0)
}

/// Reads them all, so that a bad one is found before anything changes.
pub fn all<'a>(words: impl Iterator<Item = &'a [u8]>) -> Result<Vec<Id>> {
    words.map(exact).collect()
}

/// Like [`exact`], but `-` and `+` are the lowest and highest IDs.
pub fn exact_or_extreme(word: &[u8]) -> Result<Id> {
    extreme(word).map_or_else(|| exact(word), Ok)
}

/// The first ID of a range. `(` leaves the given one out.
pub fn range_start(word: &[u8]) -> Result<Id> {
    match word.strip_prefix(b"(") {
        Some(word) => {
            exact(word)?.next().ok_or(Error::fixed("ERR invalid start ID for the interval"))
        }
        None => exact_or_extreme(word),
    }
}

/// The last ID of a range, which takes in all of a time that is given without a sequence.
pub fn range_end(word: &[u8]) -> Result<Id> {
    match word.strip_prefix(b"(") {
        Some(word) => parse(word, u64::MAX)?
            .previous()
            .ok_or(Error::fixed("ERR invalid end ID for the interval")),
        None => extreme(word).map_or_else(|| parse(word, u64::MAX), Ok),
    }
}

fn extreme(word: &[u8]) -> Option<Id> {
    match word {
        b"-" => Some(Id::ZERO),
        b"+" => Some(Id::MAX),
        _ => None,
    }
}

fn parse(word: &[u8], default_sequence: u64) -> Result<Id> {
    match memchr::memchr(b'-', word) {
        _ if word.len() > MAX_LENGTH => Err(INVALID),
        Some(dash) => Ok(Id::new(number(&word[..dash])?, number(&word[dash + 1..])?)),
        None => Ok(Id::new(number(word)?, default_sequence)),
    }
}

/// Unlike other integers, the halves of an ID may start with spaces, a plus sign and zeros.
fn number(digits: &[u8]) -> Result<u64> {
    str::from_utf8(digits.trim_ascii_start()).ok().and_then(|text| text.parse().ok()).ok_or(INVALID)
}
