//! Settings in TOML: top-level keys with the names of redis.conf.
//!
//! The parser behind `config` does not tell where a key was, and errors and rewrites both need to
//! know. So the file is fed to it one statement at a time.

use std::collections::BTreeSet;

use config::{FileFormat, Format};
use serde::Deserialize;

use super::text::is_blank_or_comment;
use super::{Directive, Statement, place};
use crate::settings::kind::Shape;
use crate::settings::layer::{Assignment, LoadError};
use crate::settings::row::Row;
use crate::settings::{NOT_UTF8, words};

#[derive(Deserialize, PartialEq)]
#[serde(untagged)]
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
    let mut statements = Vec::new();
    let mut names = BTreeSet::new();
    let mut start = 0;
    while start < lines.len() {
        if is_blank_or_comment(&lines[start]) {
            start += 1;
            continue;
        }
        let place = place(origin, start);
        let fail = |problem| LoadError::new(&place, problem);
        let end = start + statement_length(&lines[start..]).map_err(fail)?;
        let (name, value) = key_and_value(&lines[start..end]).map_err(fail)?;
        let directive = directive(&name, value, &lines[start..end], &place).map_err(fail)?;
        if !names.insert(name.clone()) {
            return Err(fail(format!("{name} is given twice, which TOML forbids")));
        }
        statements.push(Statement { lines: start..end, directive });
        start = end;
    }
    Ok(statements)
}

fn document(lines: &[Vec<u8>]) -> Result<config::Map<String, config::Value>, String> {
    let text = lines.join(&b'\n');
    FileFormat::Toml.parse(None, &String::from_utf8_lossy(&text)).map_err(|error| {
        // The lines before the last quote the file, which may hold a password.
        format!("invalid TOML: {}", error.to_string().lines().last().unwrap_or_default())
    })
}

/// The fewest lines that are valid TOML. Only arrays and triple quotes take more than one.
fn statement_length(lines: &[Vec<u8>]) -> Result<usize, String> {
    let Err(problem) = document(&lines[..1]) else { return Ok(1) };
    let holds = |line: &[u8], bracket: &str| {
        [bracket, "\"\"\"", "'''"]
            .iter()
            .any(|mark| memchr::memmem::find(line, mark.as_bytes()).is_some())
    };
    if !holds(&lines[0], "[") {
        return Err(problem);
    }
    (2..=lines.len())
        .find(|&length| holds(&lines[length - 1], "]") && document(&lines[..length]).is_ok())
        .ok_or_else(|| document(lines).err().unwrap_or(problem))
}

fn key_and_value(lines: &[Vec<u8>]) -> Result<(String, Value), String> {
    let (name, value) = document(lines)?.into_iter().next().ok_or("expected a setting")?;
    match value.try_deserialize() {
        Ok(value) => Ok((name, value)),
        Err(_) => Err(format!("{name:?} is a table, but settings are top-level keys")),
    }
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
    let whole = key_and_value(lines);
    let comment = |(index, line): (usize, &Vec<u8>)| {
        let start = memchr::memchr_iter(b'#', line).find(|&start| {
            let mut without = lines.to_vec();
            without[index].truncate(start);
            key_and_value(&without) == whole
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
