//! What Lua code returned or raised, as a reply.

use super::limits::MAX_DEPTH;
use super::number_text::as_text;
use super::text::{trim_line_breaks, until_nul};
use crate::engine::Stats;
use crate::interpreter::{Fault, Name, Outcome, Result, Table, Value, truncate};
use crate::protocol::error::Error;
use crate::protocol::{Protocol, Reply};

/// The fields that make a table something other than an array. The first of the right type counts.
const TAGS: [Name; 7] = [
    Name::Error,
    Name::Status,
    Name::Double,
    Name::BigNumber,
    Name::Verbatim,
    Name::Map,
    Name::Set,
];
/// Up to this length, looking through a table's keys costs less than looking for each tag.
const SHORT_ARRAY_LEN: usize = 5;

/// An error that a script raised or returned.
pub struct Failure {
    pub text: Vec<u8>,
    pub is_counted: bool,
}

impl Failure {
    /// Why Lua code failed, if it raised `value` or was stopped, which no script can catch.
    pub fn of(outcome: Outcome, value: Value<'_>, stop: Option<Error>) -> Result<Option<Self>> {
        Ok(match (stop, outcome) {
            (Some(stop), _) => Some(Self { text: stop.text().to_vec(), is_counted: false }),
            (None, Outcome::Raised) => Some(Self::raised(value)?),
            (None, Outcome::Returned) => None,
        })
    }

    fn raised(value: Value<'_>) -> Result<Self> {
        let message = match value {
            Value::Table(table) => {
                let failure = table.field(Name::Error, |text| match text {
                    Value::String(text) => Self::in_table(table, text).map(Some),
                    _ => Ok(None),
                })?;
                match failure {
                    Some(failure) => return Ok(failure),
                    None => "unknown error".into(),
                }
            }
            Value::String(_) | Value::Number(_) => as_text(value).unwrap_or_default().into_owned(),
            Value::Function(object) | Value::Thread(object) => {
                format!("{}: {:#x}", value.type_name(), object.address()).into()
            }
            Value::Boolean(flag) => flag.to_string().into(),
            Value::Nil => "nil".into(),
            Value::Null => "null".into(),
        };
        Ok(Self { text: [b"ERR ", until_nul(&message)].concat(), is_counted: false })
    }

    fn in_table(table: Table<'_>, text: &[u8]) -> Result<Self> {
        let is_counted = table.field(Name::Counted, |mark| Ok(mark.is_true()))?;
        Ok(Self { text: until_nul(text).to_vec(), is_counted })
    }

    pub fn write(&self, reply: &mut Reply, stats: &mut Stats) {
        reply.error(trim_line_breaks(&self.text));
        if !self.is_counted {
            stats.count_error(&self.text);
        }
    }
}

/// Writes what a script returned.
pub struct Writer<'a> {
    pub reply: &'a mut Reply,
    pub stats: &'a mut Stats,
    /// The script's own protocol, which decides what its booleans mean.
    pub protocol: Protocol,
    /// The length that `reply` may reach. A small table can hold another many times over.
    pub limit_bytes: usize,
}

impl Writer<'_> {
    #[inline]
    pub fn write(&mut self, value: Value<'_>, depth: usize) -> Result {
        if self.reply.has_overflowed() {
            return Ok(());
        }
        if self.reply.bytes.len() > self.limit_bytes {
            return Err(Fault::OutOfMemory);
        }
        match value {
            Value::String(text) => self.reply.bulk(text),
            Value::Number(number) => self.reply.integer(truncate(number)),
            Value::Boolean(false) if self.protocol == Protocol::Resp2 => self.reply.null(),
            Value::Boolean(flag) if self.protocol == Protocol::Resp3 => self.reply.boolean(flag),
            Value::Boolean(flag) => self.reply.integer(flag),
            Value::Table(_) if depth == MAX_DEPTH => {
                self.reply.error("ERR reached lua stack limit")
            }
            Value::Table(table) => return self.write_table(table, depth + 1),
            _ => self.reply.null(),
        }
        Ok(())
    }

    #[inline(never)]
    fn write_table(&mut self, table: Table<'_>, depth: usize) -> Result {
        let (border, mut key_count) = (table.border(), 0);
        // Keys that are 1, 2, 3 and so on, in that order, leave no room for a tag or a nil.
        let is_short_array = border <= SHORT_ARRAY_LEN
            && table.all_keys(|key| {
                key_count += 1;
                matches!(key, Value::Number(index) if index == key_count as f64)
            })?;
        if !is_short_array {
            for tag in TAGS {
                if table.field(tag, |value| self.write_tagged(table, tag, value, depth))? {
                    return Ok(());
                }
            }
        }
        let length = if is_short_array { key_count } else { table.sequence_len()? };
        self.reply.array(length);
        table.for_items(length, |item| self.write(item, depth))
    }

    /// Writes what a table's field stands for, and returns whether it stands for anything.
    fn write_tagged(
        &mut self,
        table: Table<'_>,
        tag: Name,
        value: Value<'_>,
        depth: usize,
    ) -> Result<bool> {
        match (tag, value) {
            (Name::Error, Value::String(text)) => {
                Failure::in_table(table, text)?.write(self.reply, self.stats);
            }
            (Name::Status, Value::String(status)) => self.reply.status(until_nul(status)),
            (Name::Double, Value::Number(double)) => self.reply.double(double),
            (Name::BigNumber, Value::String(digits)) => self.reply.big_number(digits),
            (Name::Verbatim, Value::Table(fields)) => {
                return fields.field(Name::Format, |format| {
                    fields.field(Name::String, |text| Ok(self.write_verbatim(format, text)))
                });
            }
            (Name::Map, Value::Table(map)) => {
                self.reply.map(map.pair_count()?);
                map.for_pairs(|key, value| {
                    self.write(key, depth)?;
                    self.write(value, depth)
                })?;
            }
            (Name::Set, Value::Table(set)) => {
                self.reply.set(set.pair_count()?);
                set.for_pairs(|member, _| self.write(member, depth))?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Returns whether both are strings, as they must be.
    fn write_verbatim(&mut self, format: Value<'_>, text: Value<'_>) -> bool {
        let (Value::String(format), Value::String(text)) = (format, text) else { return false };
        let format = std::array::from_fn(|index| *until_nul(format).get(index).unwrap_or(&b' '));
        self.reply.verbatim(&format, text);
        true
    }
}
