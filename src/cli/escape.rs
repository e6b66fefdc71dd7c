//! Keeping what comes from files from adding a line, steering the terminal or reordering text.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};

/// The text, with an escape for each letter that would not show as itself.
pub fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for letter in text.to_string().chars() {
        if is_control(letter) { shown.extend(letter.escape_default()) } else { shown.push(letter) }
    }
    shown
}

/// Writes JSON that is as safe to show, and that parses to the same value.
pub fn write_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    Ok(value.serialize(&mut Serializer::with_formatter(out, Escaping))?)
}

/// C0, DEL and C1, Unicode's line and paragraph separators, and its controls of direction.
fn is_control(letter: char) -> bool {
    letter.is_control()
        || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// JSON itself requires escapes only for C0.
struct Escaping;

impl Formatter for Escaping {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        let mut written = 0;
        for (offset, letter) in text.char_indices().filter(|&(_, letter)| is_control(letter)) {
            write!(out, "{}\\u{:04x}", &text[written..offset], u32::from(letter))?;
            written = offset + letter.len_utf8();
        }
        out.write_all(&text.as_bytes()[written..])
    }
}
