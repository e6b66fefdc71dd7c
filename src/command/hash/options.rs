//! Parsing the commands that have a `FIELDS` block. They differ in their errors, as in Redis.

use perdura_storage_format::rdb::MAX_FIELD_DEADLINE_MS;

use crate::command::arguments::Only;
use crate::command::deadline::{TimeForm, invalid_expire_time};
use crate::command::prelude::*;
use crate::keyspace::Keyspace;
use crate::protocol::Request;
use crate::value::hash::NewDeadline;

const MISSING_FIELDS: Error = Error::fixed("ERR missing FIELDS argument");
const REPEATED_FIELDS: Error = Error::fixed("ERR FIELDS keyword specified multiple times");
const BAD_COUNT: Error = Error::fixed("ERR Number of fields must be a positive integer");

/// Which fields take a new deadline, by the one that they have. None is later than any.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    HasNone,
    HasOne,
    Later,
    Sooner,
}

impl Condition {
    pub fn allows(self, old_ms: Option<u64>, new_ms: u64) -> bool {
        match self {
            Self::HasNone => old_ms.is_none(),
            Self::HasOne => old_ms.is_some(),
            Self::Later => old_ms.is_some_and(|old_ms| new_ms > old_ms),
            Self::Sooner => old_ms.is_none_or(|old_ms| new_ms < old_ms),
        }
    }
}

/// What follows the key in `HEXPIRE` and its kin.
pub struct Expire<'a> {
    pub deadline_ms: u64,
    pub condition: Option<Condition>,
    pub names: Request<'a>,
}

impl<'a> Expire<'a> {
    pub fn parse(
        mut arguments: Arguments<'a>,
        form: TimeForm,
        keyspace: &Keyspace,
    ) -> Result<Self> {
        let deadline_ms = deadline(arguments.word()?, form, arguments.name, keyspace)?;
        let (mut names, mut condition, mut conflict) = (None, None, false);
        while let Some(word) = arguments.next() {
            let named = match &*word.keyword() {
                "FIELDS" if names.is_some() => return Err(REPEATED_FIELDS),
                "FIELDS" if arguments.len() < 2 => {
                    let text = "ERR FIELDS requires at least numfields and one field argument";
                    return Err(Error::fixed(text));
                }
                "FIELDS" => {
                    let text = "ERR Parameter `numFields` should be greater than 0";
                    names = Some(block(&mut arguments, 1, Error::fixed(text))?);
                    continue;
                }
                "NX" => Condition::HasNone,
                "XX" => Condition::HasOne,
                "GT" => Condition::Later,
                "LT" => Condition::Sooner,
                _ => return Err(unknown_argument(word)),
            };
            conflict |= condition.replace(named).is_some_and(|earlier| earlier != named);
        }
        let names = names.ok_or(MISSING_FIELDS)?;
        if conflict {
            return Err(Error::fixed("ERR Multiple condition flags specified"));
        }
        Ok(Self { deadline_ms, condition, names })
    }
}

/// Whether a command with [`Options`] is `HGETEX` or `HSETEX`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Get,
    Set,
}

/// What follows the key in `HGETEX` and `HSETEX`.
pub struct Options<'a> {
    pub deadline: Option<NewDeadline>,
    /// Whether all the fields must exist (`FXX`), or none may (`FNX`).
    pub only: Option<Only>,
    /// Names or, for `HSETEX`, names and values.
    pub fields: Request<'a>,
}

impl<'a> Options<'a> {
    pub fn parse(
        mut arguments: Arguments<'a>,
        access: Access,
        keyspace: &Keyspace,
    ) -> Result<Self> {
        let (words_each, timeless) = match access {
            Access::Get => (1, "PERSIST"),
            Access::Set => (2, "KEEPTTL"),
        };
        let only_one = |of: &str, last: &str| {
            Error::new(format_args!("Only one of {of} or {last} arguments can be specified"))
        };
        let (mut fields, mut new_deadline, mut only) = (None, None, None);
        while let Some(word) = arguments.next() {
            let keyword = word.keyword();
            match (&*keyword, TimeForm::from_keyword(&keyword)) {
                ("PERSIST" | "KEEPTTL", _) | (_, Some(_)) if new_deadline.is_some() => {
                    return Err(only_one("EX, PX, EXAT, PXAT", timeless));
                }
                ("PERSIST", _) => new_deadline = Some(NewDeadline::Clear),
                ("KEEPTTL", _) => new_deadline = Some(NewDeadline::Keep),
                (_, Some(form)) => {
                    let time = arguments.next().ok_or(Error::fixed("ERR missing expire time"))?;
                    let deadline_ms = deadline(time, form, arguments.name, keyspace)?;
                    new_deadline = Some(NewDeadline::At(deadline_ms));
                }
                ("FIELDS", _) if fields.is_some() => return Err(REPEATED_FIELDS),
                ("FIELDS", _) => {
                    let bad_count = Error::fixed("ERR invalid number of fields");
                    fields = Some(block(&mut arguments, words_each, bad_count)?);
                }
                ("FXX" | "FNX", _) if only.is_some() => return Err(only_one("FXX", "FNX")),
                ("FXX", _) => only = Some(Only::IfPresent),
                ("FNX", _) => only = Some(Only::IfMissing),
                // Valkey's conditions on the key, which held if the command reached its log.
                ("NX" | "XX", _) if access == Access::Set && keyspace.replaying => {}
                _ => return Err(unknown_argument(word)),
            }
        }
        let has_foreign_option = match access {
            Access::Get => new_deadline == Some(NewDeadline::Keep) || only.is_some(),
            Access::Set => new_deadline == Some(NewDeadline::Clear),
        };
        let fields = fields.ok_or(MISSING_FIELDS)?;
        if has_foreign_option {
            return Err(Error::fixed("ERR unknown argument"));
        }
        Ok(Self { deadline: new_deadline, only, fields })
    }
}

/// Reads `FIELDS numfields field [field ...]`, with nothing before or after.
pub fn names_alone(mut arguments: Arguments<'_>) -> Result<Request<'_>> {
    if !arguments.accept("FIELDS") {
        let text = "ERR Mandatory argument FIELDS is missing or not at the right position";
        return Err(Error::fixed(text));
    }
    if arguments.word()?.count_from(1, BAD_COUNT)? != arguments.len() {
        let text = "ERR The `numfields` parameter must match the number of arguments";
        return Err(Error::fixed(text));
    }
    Ok(arguments.rest())
}

/// Reads what follows `FIELDS`: a count, and that many fields.
fn block<'a>(
    arguments: &mut Arguments<'a>,
    words_each: usize,
    bad_count: Error,
) -> Result<Request<'a>> {
    let count = arguments.next().ok_or_else(|| arguments.wrong_number())?;
    let count = count.integer().ok().filter(|count| (1..=i32::MAX.into()).contains(count));
    let words = count.ok_or(bad_count)? as usize * words_each;
    arguments.take_words(words).ok_or(Error::fixed("ERR wrong number of arguments"))
}

fn deadline(time: &[u8], form: TimeForm, command: &str, keyspace: &Keyspace) -> Result<u64> {
    let time = time.integer()?;
    if time < 0 {
        return Err(Error::fixed("ERR invalid expire time, must be >= 0"));
    }
    // Valkey allows later deadlines, and its log must load.
    let allowed = |&deadline_ms: &i64| deadline_ms <= MAX_FIELD_DEADLINE_MS || keyspace.replaying;
    let deadline_ms = form.deadline(time, keyspace.now_ms()).filter(allowed);
    let deadline_ms = deadline_ms.ok_or_else(|| invalid_expire_time(command))?;
    Ok(deadline_ms.min(MAX_FIELD_DEADLINE_MS).unsigned_abs())
}

fn unknown_argument(word: &[u8]) -> Error {
    Error::quoting("unknown argument: ", word, "")
}
