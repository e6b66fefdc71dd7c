//! Applying the commands of a log.

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::Ordering;

use perdura_storage_format::log::{Commands, Record};
use perdura_storage_format::rdb::Position;

use super::{LoadError, Loader, Sink};
use crate::command::{self, BATCH_REQUESTS};
use crate::engine::Engine;
use crate::persistence::disk::Mapped;
use crate::protocol::Request;

impl Sink for Loader {
    fn open(&mut self, path: &Path) -> Result<Mapped, LoadError> {
        self.map(path)
    }

    fn snapshot(
        &mut self,
        path: &Path,
        bytes: &[u8],
    ) -> Result<(Option<Position>, usize), LoadError> {
        self.load_snapshot(path, bytes).map(|loaded| (loaded.facts.position, loaded.end_offset))
    }

    fn records<'a>(
        &mut self,
        path: &Path,
        bytes: &'a [u8],
        records: impl Iterator<Item = Record<'a>>,
    ) -> Result<(), LoadError> {
        let mut queue = Queue {
            path,
            file: bytes,
            words: Vec::new(),
            commands: Vec::new(),
            skipped_commands: self.skipped_commands.as_mut(),
        };
        let mut words = Vec::new();
        self.engine.as_client(self.client, |engine| {
            engine.keyspace.select(0);
            for record in records {
                for_each_command(path, &record, &mut words, |words, offset| {
                    queue.push(engine, record.end - record.payload.len(), words, offset)
                })?;
                self.loaded_bytes.store(self.finished_bytes + record.end as u64, Ordering::Relaxed);
            }
            queue.apply(engine)
        })?;
        self.finished_bytes += bytes.len() as u64;
        Ok(())
    }
}

/// Hands `visit` each command's words, as ranges of the payload, and its offset in the file.
#[inline]
pub fn for_each_command<E: From<LoadError>>(
    path: &Path,
    record: &Record<'_>,
    words: &mut Vec<Range<usize>>,
    mut visit: impl FnMut(&[Range<usize>], usize) -> Result<(), E>,
) -> Result<(), E> {
    let mut commands = Commands::new(record.payload);
    loop {
        let offset = record.end - record.payload.len() + commands.offset();
        let malformed = |error| LoadError::damaged(path, format_args!("at byte {offset}: {error}"));
        if !commands.next_into(words).map_err(malformed)? {
            return Ok(());
        }
        visit(words, offset)?;
    }
}

/// Commands waiting to be applied together, so that their keys can be prefetched.
struct Queue<'a> {
    path: &'a Path,
    file: &'a [u8],
    words: Vec<Range<usize>>,
    /// Each command's range of `words`, and its offset in the file.
    commands: Vec<(Range<usize>, usize)>,
    skipped_commands: Option<&'a mut u64>,
}

impl Queue<'_> {
    /// `words` count from `start`.
    #[inline]
    fn push(
        &mut self,
        engine: &mut Engine,
        start: usize,
        words: &[Range<usize>],
        offset: usize,
    ) -> Result<(), LoadError> {
        let first = self.words.len();
        self.words.extend(words.iter().map(|word| start + word.start..start + word.end));
        self.commands.push((first..self.words.len(), offset));
        if self.commands.len() == BATCH_REQUESTS { self.apply(engine) } else { Ok(()) }
    }

    fn apply(&mut self, engine: &mut Engine) -> Result<(), LoadError> {
        let request =
            |(words, _): &(Range<usize>, _)| Request::new(self.file, &self.words[words.clone()]);
        let mut rest = &self.commands[..];
        while let Err((index, reason)) = command::replay(engine, rest.iter().map(request)) {
            let Some(skipped) = &mut self.skipped_commands else {
                return Err(LoadError::failing_command(self.path, rest[index].1, &reason));
            };
            **skipped += 1;
            rest = &rest[index + 1..];
        }
        drop(engine.keyspace.take_garbage());
        self.words.clear();
        self.commands.clear();
        Ok(())
    }
}
