//! The manifest that lists the files of a log.

mod lineage;
#[cfg(test)]
mod tests;
mod words;

use std::collections::HashSet;

pub use lineage::Lineage;

use crate::listpack::parse_integer;

/// The files of a log.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    /// Present if we wrote the manifest. Redis drops it when it writes its own.
    pub lineage: Option<Lineage>,
    /// The snapshot, or the rewritten log, that the increments start from.
    pub base: Option<File>,
    /// The logs to replay after the base, in order.
    pub increments: Vec<File>,
    /// Files that a rewrite has replaced, which wait to be deleted.
    pub history: Vec<File>,
}

/// A file in the manifest's folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct File {
    /// The name, which is never a path.
    pub name: String,
    /// The number that the next file of its type counts on from. It is at least 1.
    pub sequence: u64,
}

impl File {
    /// A base that holds an RDB, named as Redis would for this `appendfilename`.
    pub fn rdb_base(appendfilename: &str, sequence: u64) -> Self {
        Self::named(appendfilename, sequence, "base.rdb")
    }

    /// A base that holds commands, named as Redis would for this `appendfilename`.
    pub fn aof_base(appendfilename: &str, sequence: u64) -> Self {
        Self::named(appendfilename, sequence, "base.aof")
    }

    /// An increment, named as Redis would for this `appendfilename`.
    pub fn increment(appendfilename: &str, sequence: u64) -> Self {
        Self::named(appendfilename, sequence, "incr.aof")
    }

    fn named(appendfilename: &str, sequence: u64, suffix: &str) -> Self {
        Self { name: format!("{appendfilename}.{sequence}.{suffix}"), sequence }
    }
}

/// Why some bytes are not a manifest.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct Error {
    /// The number of the line, from 1.
    pub line: usize,
    /// What is wrong with it.
    pub problem: Problem,
}

/// What is wrong with a line of a manifest.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    /// The quotes do not pair up, or the name, sequence or type is missing or invalid.
    #[error("expected `file NAME seq NUMBER type b|i|h`")]
    Syntax,
    /// The name is empty, is a path, or is not UTF-8.
    #[error("{0:?} is not a plain file name")]
    Name(String),
    /// An earlier line has the same name.
    #[error("{0:?} is listed twice")]
    Duplicate(String),
    /// An earlier line has a base.
    #[error("there is more than one base file")]
    SecondBase,
    /// An earlier increment has the same sequence or a higher one.
    #[error("the incremental files are out of order")]
    Order,
    /// There is neither a base nor an increment.
    #[error("the manifest lists no file to load")]
    Empty,
    /// The lineage line does not fit the rest.
    #[error(
        "the manifest fails its checksum; if it was edited on purpose, remove this line and it \
         is accepted as it stands"
    )]
    Checksum,
    /// The lineage line has this format number, which is above ours.
    #[error("the manifest has format {0}, which needs a newer Perdura")]
    NewerFormat(u64),
}

impl Manifest {
    /// The name of the manifest itself for this `appendfilename`.
    pub fn file_name(appendfilename: &str) -> String {
        format!("{appendfilename}.manifest")
    }

    /// Reads a manifest of ours or of Redis's.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut manifest = Self::default();
        let (mut names, mut line, mut offset) = (HashSet::new(), 0, 0);
        for text in bytes.split_inclusive(|&byte| byte == b'\n') {
            line += 1;
            offset += text.len();
            let at_line = |problem| Error { line, problem };
            if Lineage::resembles(text) {
                if line > 1 {
                    return Err(at_line(Problem::Checksum));
                }
                manifest.lineage = Some(Lineage::parse(text, &bytes[offset..]).map_err(at_line)?);
            } else if !matches!(text.trim_ascii(), [] | [b'#', ..]) {
                manifest.add_line(text, &mut names).map_err(at_line)?;
            }
        }
        if manifest.base.is_none() && manifest.increments.is_empty() {
            return Err(Error { line: line.max(1), problem: Problem::Empty });
        }
        Ok(manifest)
    }

    /// The bytes of the manifest.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut lines = String::new();
        for (kind, files) in
            [('b', self.base.as_slice()), ('h', &self.history), ('i', &self.increments)]
        {
            for File { name, sequence } in files {
                lines += &format!("file {} seq {sequence} type {kind}\n", words::quote(name));
            }
        }
        let first_line = self.lineage.map(|lineage| lineage.line(lines.as_bytes()));
        (first_line.unwrap_or_default() + &lines).into_bytes()
    }

    fn add_line(&mut self, text: &[u8], names: &mut HashSet<String>) -> Result<(), Problem> {
        let words = words::split(text).ok_or(Problem::Syntax)?;
        let (pairs, []) = words.as_chunks() else { return Err(Problem::Syntax) };
        let value = |wanted: &[u8]| {
            let pair = pairs.iter().rfind(|[key, _]| key.eq_ignore_ascii_case(wanted));
            pair.map(|[_, value]| value.as_slice()).ok_or(Problem::Syntax)
        };
        let sequence = parse_count(value(b"seq")?).filter(|&sequence| sequence > 0);
        let sequence = sequence.ok_or(Problem::Syntax)?;
        let file = File { name: parse_name(value(b"file")?)?, sequence };
        if !names.insert(file.name.clone()) {
            return Err(Problem::Duplicate(file.name));
        }
        match value(b"type")? {
            b"b" if self.base.is_some() => return Err(Problem::SecondBase),
            b"b" => self.base = Some(file),
            b"i" if self.increments.last().is_some_and(|last| last.sequence >= sequence) => {
                return Err(Problem::Order);
            }
            b"i" => self.increments.push(file),
            b"h" => self.history.push(file),
            _ => return Err(Problem::Syntax),
        }
        Ok(())
    }
}

fn parse_count(text: &[u8]) -> Option<u64> {
    parse_integer(text)?.try_into().ok()
}

fn parse_name(bytes: &[u8]) -> Result<String, Problem> {
    match str::from_utf8(bytes) {
        Ok(name) if !matches!(name, "" | "." | "..") && !name.contains(['/', '\\', '\0']) => {
            Ok(name.to_owned())
        }
        _ => Err(Problem::Name(String::from_utf8_lossy(bytes).into_owned())),
    }
}
