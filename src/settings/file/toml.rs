//! Settings in TOML: top-level keys with the names of redis.conf.
//!
//! `config` reads the values. It keeps neither their order nor their lines, which errors, `include`
//! and rewrites need, so the parser beneath it first finds the statements.

use config::{FileFormat, Format, Value, ValueKind};
use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue};

use super::{Directive, Statement, place};
use crate::settings::kind::Shape;
use crate::settings::layer::{Assignment, LoadError};
use crate::settings::row::Row;
use crate::settings::{NOT_UTF8, words};

const NOT_FLAT: &str = "settings are top-level keys, with no tables or dates";

pub(super) fn parse(lines: &[Vec<u8>], origin: &str) -> Result<Vec<Statement>, LoadError> {
    let text = joined(lines);
    let line_ends: Vec<_> = memchr::memchr_iter(b'\n', text.as_bytes()).collect();
    let line_of = |offset| line_ends.partition_point(|&end| end < offset);
    let document = DeTable::parse(&text).map_err(|error| {
        // The error's full text quotes the line, which may hold a password.
        let line = line_of(error.span().unwrap_or_default().start);
        let is_pasted = text.lines().nth(line).is_some_and(|line| line.contains('\u{a0}'));
        let reason =
            if is_pasted { "the line has a no-break space (U+00A0)" } else { error.message() };
        LoadError::new(place(origin, line), invalid(reason))
    })?;

    let mut entries: Vec<_> = document.into_inner().into_iter().collect();
    entries.sort_by_key(|(name, _)| name.span().start);
    let statement = |(name, spelling): (Spanned<DeString<'_>>, Spanned<DeValue<'_>>)| {
        let range = line_of(name.span().start)..line_of(spelling.span().end) + 1;
        let place = place(origin, range.start);
        let directive =
            directive(name.get_ref(), spelling.get_ref(), &lines[range.clone()], &place)
                .map_err(|problem| LoadError::new(place, problem))?;
        Ok(Statement { lines: range, directive })
    };
    entries.into_iter().map(statement).collect()
}

fn invalid(reason: &str) -> String {
    format!("invalid TOML: {reason}")
}

/// The value of the one statement on these lines.
fn value(lines: &[Vec<u8>]) -> Option<Value> {
    FileFormat::Toml.parse(None, &joined(lines)).ok()?.into_values().next()
}

/// `config` would take a date for text.
fn is_flat(spelling: &DeValue<'_>) -> bool {
    match spelling {
        DeValue::Table(_) | DeValue::Datetime(_) => false,
        DeValue::Array(items) => items.iter().all(|item| is_flat(item.get_ref())),
        _ => true,
    }
}

/// The scalars in order, as redis.conf spells them.
fn scalars(value: &Value) -> Vec<String> {
    match &value.kind {
        ValueKind::Boolean(on) => vec![if *on { "yes" } else { "no" }.into()],
        ValueKind::Array(items) => items.iter().flat_map(scalars).collect(),
        _ => vec![value.to_string()],
    }
}

/// An item of a list of lines, which is the line itself or a list of its words.
fn line(item: &Value) -> Option<String> {
    match &item.kind {
        ValueKind::String(line) if line.contains(' ') => Some(line.clone()),
        ValueKind::Array(_) => Some(words::join(scalars(item))),
        _ => None,
    }
}

fn joined(lines: &[Vec<u8>]) -> String {
    String::from_utf8_lossy(&lines.join(&b'\n')).into()
}

fn directive(
    name: &str,
    spelling: &DeValue<'_>,
    lines: &[Vec<u8>],
    place: &str,
) -> Result<Directive, String> {
    if !is_flat(spelling) {
        return Err(invalid(NOT_FLAT));
    }
    let value = value(lines).ok_or_else(|| invalid("a number is out of range"))?;
    let is_lossy = lines.iter().any(|line| str::from_utf8(line).is_err());
    if is_lossy && scalars(&value).concat().contains(char::REPLACEMENT_CHARACTER) {
        return Err(NOT_UTF8.into());
    }
    if name.eq_ignore_ascii_case("include") {
        return Ok(Directive::Include(scalars(&value)));
    }
    let row = Row::look_up(name)?;
    let is_octal = spelling.as_integer().is_some_and(|integer| integer.radix() == 8);
    let text = match (row.form.shape(), &value.kind) {
        (Shape::Word, ValueKind::Array(_)) => {
            return Err(row.explain("expected one value, not a list"));
        }
        (Shape::Lines, ValueKind::Array(items)) => {
            let lines: Option<Vec<_>> = items.iter().map(line).collect();
            lines.ok_or_else(|| row.explain("each item must be a whole line"))?.join("\n")
        }
        // The mode is read as octal digits, so `770` and `0o770` must give the same ones.
        (_, ValueKind::I64(mode)) if row.name() == "unixsocketperm" && is_octal => {
            format!("{mode:o}")
        }
        _ => scalars(&value).join(" "),
    };
    Ok(Directive::Assign(Assignment::new(row, text, place)))
}

/// The comments in a statement. A `#` starts one if the value is the same without it.
pub(super) fn comments(lines: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let whole = value(lines);
    let comment = |(index, line): (usize, &Vec<u8>)| {
        let start = memchr::memchr_iter(b'#', line).find(|&start| {
            let mut without = lines.to_vec();
            without[index].truncate(start);
            value(&without) == whole
        });
        start.map(|start| line[start..].to_vec())
    };
    lines.iter().enumerate().filter_map(comment).collect()
}

/// The lines that give `row` this value.
pub(super) fn write(row: &Row, text: &str) -> Vec<String> {
    let name = row.name();
    let is_integer = text.parse::<i64>().is_ok_and(|number| number.to_string() == text);
    match row.form.shape() {
        Shape::Lines if text.lines().all(|line| line.contains(' ')) => {
            let items = text.lines().map(|line| format!("    {},", string(line)));
            [format!("{name} = [")].into_iter().chain(items).chain(["]".into()]).collect()
        }
        Shape::Word if is_integer => vec![format!("{name} = {text}")],
        _ => vec![format!("{name} = {}", string(text))],
    }
}

fn string(text: &str) -> String {
    let escape = |character: char| match character {
        '"' | '\\' => format!("\\{character}"),
        _ if character.is_control() => format!("\\u{:04x}", u32::from(character)),
        _ => character.into(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
