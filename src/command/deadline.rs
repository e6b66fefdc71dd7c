//! Turning the times that commands are given into deadlines.

use super::prelude::*;
use crate::number::parse_double;

/// How a time is spelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeForm {
    Seconds,
    Milliseconds,
    UnixSeconds,
    UnixMilliseconds,
}

impl TimeForm {
    /// The form that `EX`, `PX`, `EXAT` or `PXAT` names.
    pub fn from_keyword(keyword: &str) -> Option<Self> {
        Some(match keyword {
            "EX" => Self::Seconds,
            "PX" => Self::Milliseconds,
            "EXAT" => Self::UnixSeconds,
            "PXAT" => Self::UnixMilliseconds,
            _ => return None,
        })
    }

    /// The time in Unix milliseconds, unless that overflows.
    pub fn deadline(self, time: i64, now_ms: u64) -> Option<i64> {
        match self {
            Self::Seconds => time.checked_mul(1000)?.checked_add_unsigned(now_ms),
            Self::Milliseconds => time.checked_add_unsigned(now_ms),
            Self::UnixSeconds => time.checked_mul(1000),
            Self::UnixMilliseconds => Some(time),
        }
    }

    /// Like [`TimeForm::deadline`], for the options of `SET` and its kin, which must be positive.
    pub fn positive_deadline(self, time: &[u8], now_ms: u64, command: &str) -> Result<u64> {
        let time = Some(time.integer()?).filter(|&time| time > 0);
        let deadline = time.and_then(|time| self.deadline(time, now_ms));
        deadline.map(i64::unsigned_abs).ok_or_else(|| invalid_expire_time(command))
    }
}

pub fn invalid_expire_time(command: &str) -> Error {
    Error::new(format_args!("invalid expire time in '{command}' command"))
}

/// When a blocking command gives up, from its timeout in seconds. Zero means never.
pub fn timeout_in_seconds(timeout: &[u8], now_ms: u64) -> Result<Option<u64>> {
    let seconds =
        parse_double(timeout).ok_or(Error::fixed("ERR timeout is not a float or out of range"))?;
    let milliseconds = (seconds * 1000.0).ceil();
    if milliseconds >= i64::MAX as f64 {
        return Err(TIMEOUT_OUT_OF_RANGE);
    }
    give_up_at(milliseconds as i64, now_ms)
}

/// Like [`timeout_in_seconds`], from a whole number of milliseconds.
pub fn timeout_in_milliseconds(timeout: &[u8], now_ms: u64) -> Result<Option<u64>> {
    let not_integer = |_| Error::fixed("ERR timeout is not an integer or out of range");
    give_up_at(timeout.integer().map_err(not_integer)?, now_ms)
}

const TIMEOUT_OUT_OF_RANGE: Error = Error::fixed("ERR timeout is out of range");

fn give_up_at(timeout_ms: i64, now_ms: u64) -> Result<Option<u64>> {
    if timeout_ms < 0 {
        return Err(Error::fixed("ERR timeout is negative"));
    }
    let until_ms = timeout_ms.checked_add_unsigned(now_ms).ok_or(TIMEOUT_OUT_OF_RANGE)?;
    Ok((timeout_ms > 0).then_some(until_ms.unsigned_abs()))
}
