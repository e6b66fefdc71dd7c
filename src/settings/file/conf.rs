//! The syntax of redis.conf: on each line a name, then its words.

use super::{Directive, Statement, place};
use crate::settings::kind::Shape;
use crate::settings::layer::{Assignment, LoadError, utf8};
use crate::settings::row::Row;
use crate::settings::words;

pub(super) fn parse(lines: &[Vec<u8>], origin: &str) -> Result<Vec<Statement>, LoadError> {
    let statement = |(index, line): (usize, &Vec<u8>)| {
        let place = place(origin, index);
        let directive =
            directive(line, &place).map_err(|problem| LoadError::new(place, problem))?;
        Ok(Statement { lines: index..index + 1, directive })
    };
    lines.iter().enumerate().filter(|(_, line)| !is_blank_or_comment(line)).map(statement).collect()
}

fn is_blank_or_comment(line: &[u8]) -> bool {
    let line = String::from_utf8_lossy(line);
    matches!(line.trim_start().chars().next(), None | Some('#'))
}

fn directive(line: &[u8], place: &str) -> Result<Directive, String> {
    let words = words::split(line).map_err(|error| error.to_string())?;
    let words: Vec<_> = words.into_iter().map(utf8).collect::<Result<_, _>>()?;
    let (name, values) = words.split_first().ok_or("expected the name of a setting")?;
    if name.eq_ignore_ascii_case("include") {
        return Ok(Directive::Include(values.into()));
    }
    // What follows `=` may be a password, so it is kept out of the message.
    if name.contains('=') || matches!(values, [sign, _, ..] if sign == "=") {
        return Err(
            "expected a name and a value without `=`; a TOML file's name ends in .toml".into()
        );
    }
    let row = Row::look_up(name)?;
    // In an ACL rule, `#` starts the hash of a password.
    if row.form.shape() != Shape::Lines && values.iter().skip(1).any(|word| word.starts_with('#')) {
        return Err(format!("{}: a comment needs a line of its own", row.name()));
    }
    Assignment::from_words(row, values, place).map(Directive::Assign)
}

/// A value as it follows its name on a line.
pub fn spell(row: &Row, text: &str) -> String {
    match row.form.shape() {
        // A lone word loses two levels of quotes when it is read.
        Shape::Words if text.contains(['"', '\'']) => {
            words::quote(words::join(text.split_ascii_whitespace()).as_bytes())
        }
        // As words of their own, `#` and `=` would be taken for mistakes.
        Shape::Words | Shape::Groups(_) if !text.is_empty() && !text.contains(['#', '=']) => {
            words::join(text.split_ascii_whitespace())
        }
        Shape::Lines if !text.is_empty() => text.into(),
        _ => words::quote(text.as_bytes()),
    }
}

/// The lines that give `row` this value. `is_included` says that another file sets it before them.
pub(super) fn write(row: &Row, text: &str, is_included: bool) -> Vec<String> {
    let values = match row.form.shape() {
        Shape::Lines => text.lines().map(String::from).collect(),
        Shape::Groups(size) if !text.is_empty() => {
            let words: Vec<_> = text.split(' ').collect();
            let fresh_start = is_included.then(String::new);
            fresh_start.into_iter().chain(words.chunks(size).map(|group| group.join(" "))).collect()
        }
        _ => vec![text.into()],
    };
    values.iter().map(|value| format!("{} {}", row.name(), spell(row, value))).collect()
}
