//! Turns a file into lines, however an editor saved it.

use super::{LoadError, place};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A file's lines. They stay bytes, so that a comment in a legacy code page survives a rewrite.
pub struct Text {
    pub lines: Vec<Vec<u8>>,
    pub line_ending: &'static str,
}

impl Text {
    pub fn decode(bytes: &[u8], origin: &str) -> Result<Self, LoadError> {
        // Without a mark, UTF-16 shows in the zero half of the first character, which is ASCII.
        let decoded = match bytes {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(bytes, u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(bytes, u16::from_be_bytes),
            _ => Some(bytes.into()),
        };
        let decoded =
            decoded.ok_or_else(|| LoadError::new(origin, "the file is damaged UTF-16"))?;
        // Old Windows tools end a file with Ctrl-Z.
        let mut rest = decoded.strip_suffix(b"\x1a").unwrap_or(&decoded);

        let mut text = Self { lines: Vec::new(), line_ending: "\n" };
        while !rest.is_empty() {
            let line;
            (line, rest) = rest.split_at(memchr::memchr2(b'\r', b'\n', rest).unwrap_or(rest.len()));
            if line.contains(&0) {
                let problem = "the file is not text; save it as UTF-8";
                return Err(LoadError::new(place(origin, text.lines.len()), problem));
            }
            // Files that were joined have a mark in the middle.
            text.lines.push(line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).into());
            if let Some(after) = rest.strip_prefix(b"\r\n") {
                (rest, text.line_ending) = (after, "\r\n");
            } else {
                rest = rest.get(1..).unwrap_or_default();
            }
        }
        Ok(text)
    }

    pub fn encode(&self) -> Vec<u8> {
        self.lines
            .iter()
            .flat_map(|line| [line, self.line_ending.as_bytes()])
            .flatten()
            .copied()
            .collect()
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Vec<u8>> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok().map(String::into_bytes)
}
