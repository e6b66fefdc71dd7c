//! Settings in TOML: top-level keys with the names of redis.conf.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

use super::{Directive, Statement, place};
use crate::settings::kind::Shape;
use crate::settings::layer::{Assignment, LoadError};
use crate::settings::row::Row;
use crate::settings::{NOT_UTF8, words};

#[derive(Deserialize, PartialEq)]
#[serde(untagged, expecting = "settings are top-level keys, with no tables or dates")]
enum Value {
    Switch(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    List(Vec<Value>),
}

impl Value {
    /// The scalars in order, as redis.conf spells them.
    fn words(&self) -> Vec<String> {
        match self {
            Self::Switch(on) => vec![if *on { "yes" } else { "no" }.into()],
            Self::Integer(number) => vec![number.to_string()],
            Self::Float(number) => vec![number.to_string()],
            Self::Text(text) => vec![text.clone()],
            Self::List(items) => items.iter().flat_map(Self::words).collect(),
        }
    }

    /// An item of a list of lines, which is the line itself or a list of its words.
    fn line(&self) -> Option<String> {
        match self {
            Self::Text(line) if line.contains(' ') => Some(line.clone()),
            Self::List(_) => Some(words::join(self.words())),
            _ => None,
        }
    }
}

pub(super) fn parse(lines: &[Vec<u8>], origin: &str) -> Result<Vec<Statement>, LoadError> {
    let text = joined(lines);
    let line_ends: Vec<_> = memchr::memchr_iter(b'\n', text.as_bytes()).collect();
    let line_of = |offset| line_ends.partition_point(|&end| end < offset);
    let document: BTreeMap<Spanned<String>, Spanned<Value>> =
        toml::from_str(&text).map_err(|error| {
            // The error's full text quotes the line, which may hold a password.
            let line = line_of(error.span().unwrap_or_default().start);
            LoadError::new(place(origin, line), format!("invalid TOML: {}", error.message()))
        })?;

    let mut entries: Vec<_> = document.into_iter().collect();
    entries.sort_by_key(|(name, _)| name.span().start);
    let statement = |(name, value): (Spanned<String>, Spanned<Value>)| {
        let range = line_of(name.span().start)..line_of(value.span().end) + 1;
        let place = place(origin, range.start);
        let directive =
            directive(name.get_ref(), value.into_inner(), &lines[range.clone()], &place)
                .map_err(|problem| LoadError::new(place, problem))?;
        Ok(Statement { lines: range, directive })
    };
    entries.into_iter().map(statement).collect()
}

fn joined(lines: &[Vec<u8>]) -> String {
    String::from_utf8_lossy(&lines.join(&b'\n')).into()
}

fn directive(
    name: &str,
    value: Value,
    lines: &[Vec<u8>],
    place: &str,
) -> Result<Directive, String> {
    let is_lossy = lines.iter().any(|line| str::from_utf8(line).is_err());
    if is_lossy && value.words().concat().contains(char::REPLACEMENT_CHARACTER) {
        return Err(NOT_UTF8.into());
    }
    if name.eq_ignore_ascii_case("include") {
        return Ok(Directive::Include(value.words()));
    }
    let row = Row::look_up(name)?;
    let text = match (row.form.shape(), &value) {
        (Shape::Word, Value::List(_)) => return Err(row.explain("expected one value, not a list")),
        (Shape::Lines, Value::List(items)) => {
            let lines: Option<Vec<_>> = items.iter().map(Value::line).collect();
            lines.ok_or_else(|| row.explain("each item must be a whole line"))?.join("\n")
        }
        // The mode is read as octal digits, so `770` and `0o770` must give the same ones.
        (_, Value::Integer(mode)) if row.name() == "unixsocketperm" && is_octal(&lines[0]) => {
            format!("{mode:o}")
        }
        _ => value.words().join(" "),
    };
    Ok(Directive::Assign(Assignment::new(row, text, place)))
}

fn is_octal(line: &[u8]) -> bool {
    line.split(|&byte| byte == b'=')
        .nth(1)
        .is_some_and(|value| value.trim_ascii().starts_with(b"0o"))
}

/// The comments in a statement. A `#` starts one if the value is the same without it.
pub(super) fn comments(lines: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let value = |lines: &[Vec<u8>]| toml::from_str::<BTreeMap<String, Value>>(&joined(lines)).ok();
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
