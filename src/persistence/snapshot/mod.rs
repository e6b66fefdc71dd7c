//! The snapshot writer: takes keys from the keyspace in slices, and writes them off the lock.

mod commands;
mod helpers;
mod pace;
mod parking;
mod rdb;

use std::collections::BTreeMap;
use std::{io, mem};

pub use commands::CommandFormat;
pub use rdb::{RdbFormat, rdb_key};

use self::pace::Pace;
use super::{SharedEngine, TempFile, lock_soon};
use crate::engine::{Engine, SnapshotError};
use crate::keyspace::{Batch, EarlyPart, Keyspace, PendingId, SavedKey, SharedRecord, Written};
use crate::value::codec::{Input, Source, Step};
use crate::value::{ValueHeader, ValueRef};

/// A way to write keys to a file.
pub trait Format: Send {
    /// Writes a key. This may come between the steps of a big value.
    fn write(&mut self, key: SavedKey<&[u8]>, value: ValueRef<'_>) -> io::Result<()>;

    /// Says how many other cores it may use for now.
    fn set_spare_cores(&mut self, _count: usize) {}

    fn begin_big(&mut self, record: SharedRecord) -> io::Result<()>;

    /// There is input if the last step needed it.
    fn step_big(&mut self, input: Option<Input>) -> io::Result<Step>;

    /// Writes some items of a big value that has not begun. Returns the bytes that this frees.
    fn write_early(
        &mut self,
        key: SavedKey<&[u8]>,
        header: ValueHeader,
        early: EarlyPart,
    ) -> io::Result<usize>;

    /// Ends the file, which is then ready to install.
    fn finish(self: Box<Self>) -> io::Result<TempFile>;
}

/// One snapshot, from its cut to its last key.
pub struct SnapshotWriter {
    engine: SharedEngine,
    /// The first error. After it the walk only marks entries, which the next cut needs done.
    format: Result<Box<dyn Format>, SnapshotError>,
    batch: Batch,
    /// The big values whose turn has not come.
    waiting: BTreeMap<PendingId, SharedRecord>,
    /// The latest step of the big value that is being written.
    streaming: Option<Written>,
    /// What the keyspace has yet to hear of.
    written: Vec<Written>,
    written_batch_bytes: usize,
    pace: Pace,
    /// The most memory that the snapshot has held on its own.
    pub peak_bytes: usize,
}

/// What the writer fetches of the values that are read in place.
#[derive(Default)]
struct Fetched {
    input: Option<Input>,
    early_parts: Vec<EarlyPart>,
}

impl SnapshotWriter {
    /// The keyspace has just been cut.
    pub fn new(engine: SharedEngine, format: io::Result<Box<dyn Format>>, cores: usize) -> Self {
        if format.is_err() {
            engine.lock().advance_snapshot(Keyspace::abandon_snapshot);
        }
        Self {
            engine,
            format: format.map_err(SnapshotError::from),
            batch: Batch::default(),
            waiting: BTreeMap::new(),
            streaming: None,
            written: Vec::new(),
            written_batch_bytes: 0,
            pace: Pace::new(cores),
            peak_bytes: 0,
        }
    }

    /// Does a little more, and returns false once the keyspace is done with. `cancellation` is
    /// asked, under the lock, for a reason to give up.
    pub fn step(&mut self, cancellation: impl FnOnce(&Engine) -> Option<&'static str>) -> bool {
        let mut engine = lock_soon(&self.engine).unwrap_or_else(|| self.engine.lock());
        let cancellation = cancellation(&engine).filter(|_| self.format.is_ok());
        let share = self.pace.review(&engine);
        let mut fetched = Fetched::default();
        let has_more = engine.advance_snapshot(|keyspace| {
            self.peak_bytes = self.peak_bytes.max(keyspace.snapshot_held_bytes());
            keyspace.note_snapshot_progress(
                mem::take(&mut self.written_batch_bytes),
                self.written.drain(..),
            );
            if self.streaming.is_none() && self.waiting.is_empty() {
                return keyspace.next_snapshot_batch(&mut self.batch);
            }
            let awaited = self.streaming.filter(|latest| latest.step.needs_input);
            fetched.input = awaited.map(|latest| keyspace.next_input(latest.id));
            fetched.early_parts = keyspace.take_early_parts(|id| self.waiting.contains_key(&id));
            keyspace.take_handed_batch(&mut self.batch);
            true
        });
        drop(engine);

        if let Ok(format) = &mut self.format {
            format.set_spare_cores(share.spare_cores);
        }
        if let Some(reason) = cancellation {
            self.give_up(SnapshotError::Cancelled(reason));
        } else if let Err(error) = self.write_batch().and_then(|()| self.write_big_values(fetched))
        {
            self.give_up(error.into());
        }
        share.rest.into_iter().for_each(std::thread::sleep);
        self.batch.prefetch_upcoming();
        self.batch.clear();
        has_more
    }

    /// The whole file, or why there is none.
    pub fn finish(self) -> Result<TempFile, SnapshotError> {
        Ok(self.format?.finish()?)
    }

    fn write_batch(&mut self) -> io::Result<()> {
        let Ok(format) = &mut self.format else { return Ok(()) };
        self.batch.packed().try_for_each(|(key, value)| format.write(key, value))?;
        for record in self.batch.shared.drain(..) {
            if let Some(value) = record.source.small_value() {
                format.write(record.key.as_ref(), value)?;
                let step = Step { is_last: true, ..Step::default() };
                self.written.extend(record.id.map(|id| Written { id, step }));
            } else {
                self.waiting.insert(record.id.expect("a big value is pending"), record);
            }
        }
        self.written_batch_bytes += self.batch.charged_bytes;
        Ok(())
    }

    fn write_big_values(&mut self, fetched: Fetched) -> io::Result<()> {
        let Ok(format) = &mut self.format else { return Ok(()) };
        for early in fetched.early_parts {
            let (id, record) = (early.id, &self.waiting[&early.id]);
            let Source::InPlace(header) = record.source else {
                unreachable!("it has an undo list")
            };
            let freed_bytes = format.write_early(record.key.as_ref(), header, early)?;
            self.written.push(Written { id, step: Step { freed_bytes, ..Step::default() } });
        }

        let id = match self.streaming {
            Some(latest) => latest.id,
            None => {
                let Some((id, record)) = self.waiting.pop_first() else { return Ok(()) };
                format.begin_big(record)?;
                id
            }
        };
        let written = Written { id, step: format.step_big(fetched.input)? };
        self.streaming = (!written.step.is_last).then_some(written);
        self.written.push(written);
        Ok(())
    }

    fn give_up(&mut self, error: SnapshotError) {
        self.engine.lock().advance_snapshot(Keyspace::abandon_snapshot);
        self.waiting.clear();
        (self.format, self.streaming) = (Err(error), None);
    }
}
