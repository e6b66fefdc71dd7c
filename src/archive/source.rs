//! Reading the commits of a log that is being written and rewritten.

use std::io;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use perdura_storage_format::archive::Commit;
use perdura_storage_format::log::Reader;
use perdura_storage_format::manifest::{File, Lineage};

use super::fault::Fault;
use crate::engine::LogFiles;
use crate::persistence::Disk;
use crate::persistence::disk::Mapped;
use crate::persistence::disk::mapping::{self, Unreadable};
use crate::persistence::folder::held::{FOR_ARCHIVE, Held};

/// The log at one moment.
pub struct Source {
    pub disk: Arc<dyn Disk>,
    pub files: Arc<LogFiles>,
    pub lineage: Lineage,
    /// No later commit is read, since a power cut could take it and give its number to another.
    pub synced: u64,
}

/// The end of a commit, or some place before the next one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor {
    pub commit: u64,
    /// The number of the increment.
    pub file: u64,
    offset: usize,
}

/// Why the reading of one file has ended.
enum Stop {
    Done,
    End,
    Damage(String),
}

impl Cursor {
    /// Somewhere before the commit after this one.
    pub fn after(commit: u64) -> Self {
        Self { commit, file: 0, offset: 0 }
    }
}

impl Source {
    pub fn held(&self) -> Held {
        Held::new(&self.disk, &self.files.folder, FOR_ARCHIVE)
    }

    pub fn path_of(&self, file: &File) -> PathBuf {
        self.files.folder.join(&file.name)
    }

    /// Where the commits after the base start.
    pub fn start(&self) -> Cursor {
        let file = self.files.manifest.increments.first().map_or(0, |file| file.sequence);
        Cursor { commit: self.lineage.base_commit, file, offset: 0 }
    }

    /// Visits at least one commit after `cursor`, and more until `visit` breaks or all that is synced
    /// has been read. It returns the end of the last. After an error, what was visited is void.
    pub fn read(
        &self,
        cursor: Cursor,
        visit: &mut dyn FnMut(Commit<'_>) -> ControlFlow<()>,
    ) -> Result<Cursor, Fault> {
        let mut numbers =
            Vec::from_iter(self.files.manifest.increments.iter().map(|it| it.sequence));
        if cursor.file < self.start().file {
            let held =
                self.held().list()?.into_iter().filter(|it| it.history == self.lineage.history);
            numbers.extend(held.map(|it| it.sequence));
        }
        numbers.retain(|&number| number >= cursor.file);
        numbers.sort_unstable();
        numbers.dedup();
        let (mut end, mut damage) = (cursor, None);
        for number in numbers {
            let Some(file) = self.map(number)? else { continue };
            let before = end;
            match file.read(|bytes| self.read_file((number, bytes), &mut end, visit)) {
                Ok(Stop::Done) => break,
                Ok(Stop::End) => {}
                Ok(Stop::Damage(detail)) => damage = Some(detail),
                Err(error) => return Err(self.judge(before, Some(unreadable(error)?))),
            }
        }
        if end == cursor { Err(self.judge(cursor, damage)) } else { Ok(end) }
    }

    /// Whether Redis has written to the log. Such commands have no numbers to be archived by.
    pub fn has_unframed_commands(&self) -> Result<bool, Fault> {
        for increment in &self.files.manifest.increments {
            let file = self.map(increment.sequence)?.ok_or(Fault::Changing)?;
            let is_unframed = |bytes: &[u8]| {
                Reader::new(bytes, 0).map_while(Result::ok).any(|it| it.header.is_none())
            };
            match file.read(is_unframed) {
                Ok(false) => {}
                Ok(true) => return Ok(true),
                Err(error) => return Err(Fault::NeedsRewrite(unreadable(error)?)),
            }
        }
        Ok(false)
    }

    fn map(&self, number: u64) -> io::Result<Option<Mapped>> {
        let listed = self.files.manifest.increments.iter().find(|file| file.sequence == number);
        match listed.map(|file| self.disk.map(&self.path_of(file))).transpose()?.flatten() {
            None => self.disk.map(&self.held().path_of(self.lineage.history, number)),
            found => Ok(found),
        }
    }

    fn read_file(
        &self,
        (file, bytes): (u64, &[u8]),
        cursor: &mut Cursor,
        visit: &mut dyn FnMut(Commit<'_>) -> ControlFlow<()>,
    ) -> Stop {
        let start = if file == cursor.file { cursor.offset } else { 0 };
        for record in Reader::of_synced(bytes, start) {
            let record = match record {
                Ok(record) => record,
                Err(damage) => return Stop::Damage(format!("increment {file} has a {damage}")),
            };
            // An empty commit repeats the number of the one before it.
            let highest = cursor.commit + u64::from(!record.payload.is_empty());
            let Some(header) = record.header.filter(|it| it.sequence <= highest) else {
                return Stop::Damage(format!(
                    "increment {file} lacks commit {}",
                    cursor.commit + 1
                ));
            };
            if header.sequence > cursor.commit {
                *cursor = Cursor { commit: header.sequence, file, offset: record.end };
                let commit = Commit {
                    sequence: header.sequence,
                    time_ms: header.time_ms,
                    payload: record.payload,
                };
                if visit(commit).is_break() || header.sequence >= self.synced {
                    return Stop::Done;
                }
            }
        }
        Stop::End
    }

    /// Why the commit after `cursor` cannot be had.
    fn judge(&self, cursor: Cursor, damage: Option<String>) -> Fault {
        match damage {
            _ if cursor.commit < self.lineage.base_commit => Fault::Gap(cursor.commit),
            Some(detail) => Fault::NeedsRewrite(detail),
            None => Fault::Changing,
        }
    }
}

/// Describes a bad sector. A file that has shrunk has only lost its padding.
fn unreadable(error: io::Error) -> Result<String, Fault> {
    match Unreadable::within(&error).map(|unreadable| &unreadable.fault) {
        Some(mapping::Fault::Shrunk) => Err(Fault::Changing),
        Some(_) => Ok(error.to_string()),
        None => Err(error.into()),
    }
}
