//! Applying the commands of a log.

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::mpsc;
use std::{io, mem, panic, thread};

use perdura_storage_format::log::{Commands, Record};

use super::{LoadError, Loader, Preamble, Sink};
use crate::dispatch::{self, BATCH_REQUESTS, ReplayError};
use crate::engine::{ClientId, Engine};
use crate::lua::SCRIPT_STACK_BYTES;
use crate::persistence::disk::Mapped;
use crate::protocol::Request;
use crate::value::block::prefetch;

/// A run is handed over at this size. With the queue, its bytes stay in the cache.
const RUN_WORDS: usize = 8192;
const QUEUED_RUNS: usize = 4;
/// A smaller file is not worth a second thread.
const OVERLAP_FROM_BYTES: usize = 1 << 20;

impl Sink for Loader {
    fn open(&mut self, path: &Path) -> Result<Mapped, LoadError> {
        self.map(path)
    }

    fn snapshot(&mut self, path: &Path, bytes: &[u8]) -> Result<Preamble, LoadError> {
        let loaded = self.load_snapshot(path, bytes)?;
        Ok(Preamble { position: loaded.facts.position, end_offset: loaded.end_offset })
    }

    fn records<'a>(
        &mut self,
        path: &Path,
        bytes: &'a [u8],
        records: impl Iterator<Item = Record<'a>>,
    ) -> Result<(), LoadError> {
        let Self {
            engine, client, skipped_commands, loaded_bytes, finished_bytes, database, ..
        } = self;
        engine.keyspace.set_roomy(true);
        engine.clients[*client].database = 0;
        let mut apply = |run: &Run| {
            run.apply(engine, *client, path, bytes, skipped_commands)?;
            if !run.commands.is_empty() {
                *database = Some(engine.clients[*client].database);
            }
            loaded_bytes.store(*finished_bytes + run.end as u64, Ordering::Relaxed);
            Ok(())
        };
        if self.threads > 1 && bytes.len() >= OVERLAP_FROM_BYTES {
            overlap(path, records, apply)?;
        } else {
            parse(path, records, |run| apply(&run))?;
        }
        self.engine.keyspace.set_roomy(false);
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

/// Verifies and parses on this thread, while another applies.
fn overlap<'a>(
    path: &Path,
    records: impl Iterator<Item = Record<'a>>,
    mut apply: impl FnMut(&Run) -> Result<(), LoadError> + Send,
) -> Result<(), LoadError> {
    let (sender, runs) = mpsc::sync_channel(QUEUED_RUNS);
    thread::scope(|scope| {
        // An old log may hold scripts.
        let builder = thread::Builder::new().name("loader".into()).stack_size(SCRIPT_STACK_BYTES);
        let applier =
            builder.spawn_scoped(scope, || runs.into_iter().try_for_each(|run| apply(&run)))?;
        let stopped = |_| io::Error::other("applying has failed").into();
        let parsed = parse(path, records, move |run| sender.send(run).map_err(stopped));
        applier.join().unwrap_or_else(|payload| panic::resume_unwind(payload)).and(parsed)
    })
}

fn parse<'a>(
    path: &Path,
    records: impl Iterator<Item = Record<'a>>,
    mut deliver: impl FnMut(Run) -> Result<(), LoadError>,
) -> Result<(), LoadError> {
    let (mut run, mut words) = (Run::default(), Vec::new());
    for record in records {
        let start = record.end - record.payload.len();
        for_each_command(path, &record, &mut words, |words, offset| {
            let first = run.words.len();
            run.words.extend(words.iter().map(|word| start + word.start..start + word.end));
            run.commands.push(Parsed { words: first..run.words.len(), offset });
            run.end = offset;
            if run.words.len() < RUN_WORDS { Ok(()) } else { deliver(mem::take(&mut run)) }
        })?;
    }
    deliver(run)
}

/// Some consecutive commands.
#[derive(Default)]
struct Run {
    /// Ranges of the file.
    words: Vec<Range<usize>>,
    commands: Vec<Parsed>,
    /// About how far into the file they reach.
    end: usize,
}

/// One command of a run.
struct Parsed {
    /// A range of the run's words.
    words: Range<usize>,
    /// Where it is in the file.
    offset: usize,
}

impl Run {
    fn apply(
        &self,
        engine: &mut Engine,
        client: ClientId,
        path: &Path,
        file: &[u8],
        skipped_commands: &mut Option<u64>,
    ) -> Result<(), LoadError> {
        let request = |command: &Parsed| Request::new(file, &self.words[command.words.clone()]);
        let mut batches = self.commands.chunks(BATCH_REQUESTS).peekable();
        while let Some(mut rest) = batches.next() {
            // Another core has parsed them, so their bytes are not in this one's cache.
            for command in batches.peek().copied().unwrap_or_default() {
                prefetch(file.as_ptr().wrapping_add(command.offset));
                prefetch(file.as_ptr().wrapping_add(command.offset + 64));
            }
            while let Err(ReplayError { index, reason }) =
                dispatch::replay(engine, client, rest.iter().map(request))
            {
                let Some(skipped) = skipped_commands else {
                    let reason = engine.settings().for_log(&reason);
                    return Err(LoadError::failing_command(path, rest[index].offset, reason));
                };
                *skipped += 1;
                rest = &rest[index + 1..];
            }
            drop(engine.keyspace.take_garbage());
        }
        Ok(())
    }
}
