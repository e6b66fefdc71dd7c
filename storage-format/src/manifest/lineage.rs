//! The comment on a manifest's first line, which ties it to its commits and checks the rest.

use super::Problem;
use crate::log::checksum;

const FORMAT: u64 = 1;

/// Where a log stands among the files of one dataset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lineage {
    /// Identifies the run of commits. Sequences compare only within one history.
    pub history: u64,
    /// The sequence of the last commit that the base holds.
    pub base_commit: u64,
}

impl Lineage {
    /// Whether `line` is meant as a lineage. Either of two signs will do, so that damage to one
    /// cannot turn the line into a plain comment and the checksum off.
    pub(super) fn resembles(line: &[u8]) -> bool {
        matches!(line.strip_prefix(b"# perdura "), Some([b'0'..=b'9', ..]))
            || (line.starts_with(b"#") && memchr::memmem::find(line, b" base-commit ").is_some())
    }

    /// Reads `line`, and checks it and the `rest` of the manifest by writing it again.
    pub(super) fn parse(line: &[u8], rest: &[u8]) -> Result<Self, Problem> {
        let text = String::from_utf8_lossy(line);
        let number = |index, radix| {
            let word = text.split_ascii_whitespace().nth(index).ok_or(Problem::Checksum)?;
            u64::from_str_radix(word, radix).map_err(|_| Problem::Checksum)
        };
        let format = number(2, 10)?;
        if format > FORMAT {
            return Err(Problem::NewerFormat(format));
        }
        let lineage = Self { history: number(4, 16)?, base_commit: number(6, 10)? };
        if lineage.line(rest) == text { Ok(lineage) } else { Err(Problem::Checksum) }
    }

    /// The line to put before the `rest` of the manifest.
    pub(super) fn line(self, rest: &[u8]) -> String {
        let Self { history, base_commit } = self;
        let fields = format!(
            "# perdura {FORMAT} history {history:016x} base-commit {base_commit} checksum "
        );
        format!("{fields}{:016x}\n", checksum(&[fields.as_bytes(), rest]))
    }
}
