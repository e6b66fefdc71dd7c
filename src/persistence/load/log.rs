//! Replaying a log: a base, then increments.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use perdura_storage_format::log::{Commands, Damage, DamageKind, Reader};
use perdura_storage_format::manifest::Manifest;
use perdura_storage_format::rdb::{Position, Snapshot};

use super::{LoadError, Loader};
use crate::command::{self, BATCH_REQUESTS};
use crate::engine::Engine;
use crate::persistence::folder::Folder;
use crate::protocol::Request;

/// What replaying has found so far.
#[derive(Default)]
pub struct Replayed {
    /// The commit that the first of the increments' commits follows.
    pub base_commit: Option<u64>,
    pub last_commit: Option<u64>,
    /// The last record was written by Redis, and so has no number.
    pub ends_unframed: bool,
    /// The last file has a commit as its last record.
    pub ends_with_commit: bool,
    pub torn: Option<(PathBuf, Damage)>,
}

impl Loader {
    pub(super) fn load_log(
        &mut self,
        folder: &Folder,
        manifest: &Manifest,
    ) -> Result<Replayed, LoadError> {
        let position =
            manifest.lineage.map(|l| Position { history: l.history, commit: l.base_commit });
        if let Some(base) = &manifest.base {
            self.load_base(&folder.path_of(base), position)?;
        }
        let base_commit = position.map(|position| position.commit);
        let mut replayed =
            Replayed { base_commit, last_commit: base_commit, ..Replayed::default() };
        for increment in &manifest.increments {
            let path = folder.path_of(increment);
            let bytes = self.map(&path)?;
            // A file is synced before the next gets a byte, so only the last with any can be torn.
            if let Some((torn_path, damage)) = replayed.torn.as_ref().filter(|_| !bytes.is_empty())
            {
                return Err(LoadError::damaged(
                    torn_path,
                    Damage { kind: DamageKind::Corruption, ..*damage },
                ));
            }
            let reader = Reader::new(&bytes, 0).written_by_us(position.is_some());
            self.replay(&path, &bytes, reader, &mut replayed)?;
        }
        Ok(replayed)
    }

    /// Loads a log from before Redis 7: one file, which may start with a snapshot.
    pub(super) fn load_single_file(&mut self, path: &Path) -> Result<Replayed, LoadError> {
        let bytes = self.map(path)?;
        let start = match Snapshot::is_recognized(&bytes) {
            true => self.load_snapshot(path, &bytes)?.end_offset,
            false => 0,
        };
        let mut replayed = Replayed::default();
        self.replay(path, &bytes, Reader::new(&bytes, start), &mut replayed).map(|()| replayed)
    }

    /// A base was synced before it was listed, so no damage to it is a torn tail.
    fn load_base(&mut self, path: &Path, expected: Option<Position>) -> Result<(), LoadError> {
        let bytes = self.map(path)?;
        let mut start = 0;
        if Snapshot::is_recognized(&bytes) {
            let loaded = self.load_snapshot(path, &bytes)?;
            if loaded
                .facts
                .position
                .zip(expected)
                .is_some_and(|(own, other)| own.commit != other.commit)
            {
                return Err(LoadError::damaged(
                    path,
                    "it is not the base that the manifest was written for",
                ));
            }
            start = loaded.end_offset;
        }
        let mut replayed = Replayed::default();
        let last_length =
            self.replay_records(path, &bytes, Reader::new(&bytes, start), &mut replayed)?;
        if let Some((_, damage)) = replayed.torn {
            return Err(LoadError::damaged(
                path,
                Damage { kind: DamageKind::Corruption, ..damage },
            ));
        }
        let lacks_end = match last_length {
            Some(length) => replayed.ends_with_commit && length > 0,
            None => bytes.is_empty() && expected.is_some_and(|position| position.commit > 0),
        };
        if lacks_end {
            return Err(LoadError::damaged(
                path,
                format_args!("it is cut short at byte {}", bytes.len()),
            ));
        }
        Ok(())
    }

    fn replay(
        &mut self,
        path: &Path,
        bytes: &[u8],
        reader: Reader<'_>,
        replayed: &mut Replayed,
    ) -> Result<(), LoadError> {
        let reader = replayed.last_commit.into_iter().fold(reader, Reader::expect_after);
        self.replay_records(path, bytes, reader, replayed).map(drop)
    }

    /// Returns the length of the last record's payload.
    fn replay_records(
        &mut self,
        path: &Path,
        bytes: &[u8],
        reader: Reader<'_>,
        replayed: &mut Replayed,
    ) -> Result<Option<usize>, LoadError> {
        let (mut queue, mut last_length) = (Queue::new(path, bytes), None);
        replayed.ends_with_commit = false;
        self.engine.as_client(self.client, |engine| {
            engine.keyspace.select(0);
            for record in reader {
                let record = match record {
                    Ok(record) => record,
                    Err(damage) if damage.kind == DamageKind::TornTail => {
                        replayed.torn = Some((path.into(), damage));
                        break;
                    }
                    Err(damage) => return Err(LoadError::damaged(path, damage)),
                };
                if let Some(header) = record.header {
                    let previous = header.sequence.saturating_sub((header.length > 0).into());
                    replayed.base_commit.get_or_insert(previous);
                    replayed.last_commit = Some(header.sequence);
                }
                replayed.ends_with_commit = record.header.is_some();
                replayed.ends_unframed = record.header.is_none();
                last_length = Some(record.payload.len());
                queue.push(engine, record.end - record.payload.len()..record.end)?;
                self.loaded_bytes.store(self.finished_bytes + record.end as u64, Ordering::Relaxed);
            }
            queue.apply(engine)
        })?;
        self.finished_bytes += bytes.len() as u64;
        Ok(last_length)
    }
}

/// Commands waiting to be applied together, so that their keys can be prefetched.
struct Queue<'a> {
    path: &'a Path,
    file: &'a [u8],
    words: Vec<Range<usize>>,
    /// Each command's range of `words`, and its offset in the file.
    commands: Vec<(Range<usize>, usize)>,
    parsed_words: Vec<Range<usize>>,
}

impl<'a> Queue<'a> {
    fn new(path: &'a Path, file: &'a [u8]) -> Self {
        Self { path, file, words: Vec::new(), commands: Vec::new(), parsed_words: Vec::new() }
    }

    fn push(&mut self, engine: &mut Engine, payload: Range<usize>) -> Result<(), LoadError> {
        let (start, mut commands) = (payload.start, Commands::new(&self.file[payload]));
        loop {
            let offset = start + commands.offset();
            let malformed =
                |error| LoadError::damaged(self.path, format_args!("at byte {offset}: {error}"));
            if !commands.next_into(&mut self.parsed_words).map_err(malformed)? {
                return Ok(());
            }
            let first = self.words.len();
            self.words
                .extend(self.parsed_words.iter().map(|word| start + word.start..start + word.end));
            self.commands.push((first..self.words.len(), offset));
            if self.commands.len() == BATCH_REQUESTS {
                self.apply(engine)?;
            }
        }
    }

    fn apply(&mut self, engine: &mut Engine) -> Result<(), LoadError> {
        let requests = self
            .commands
            .iter()
            .map(|(words, _)| Request::new(self.file, &self.words[words.clone()]));
        command::replay(engine, requests).map_err(|(index, reason)| {
            let offset = self.commands[index].1;
            LoadError::unsupported(
                self.path,
                format_args!("the command at byte {offset} fails: {reason}"),
            )
        })?;
        drop(engine.keyspace.take_garbage());
        self.words.clear();
        self.commands.clear();
        Ok(())
    }
}

/// The last commit of a log that is not being loaded, if it is ours.
pub fn last_position(folder: &Folder, manifest: &Manifest) -> Result<Option<Position>, LoadError> {
    let Some(lineage) = manifest.lineage else { return Ok(None) };
    let mut commit = lineage.base_commit;
    for increment in &manifest.increments {
        let Some(bytes) = folder.disk.map(&folder.path_of(increment))? else { continue };
        let records = Reader::new(&bytes, 0).map_while(Result::ok);
        match records.last().map(|record| record.header) {
            Some(Some(header)) => commit = header.sequence,
            Some(None) => return Ok(None),
            None => {}
        }
    }
    Ok(Some(Position { history: lineage.history, commit }))
}
