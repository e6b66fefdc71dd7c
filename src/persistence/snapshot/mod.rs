//! The snapshot writer: takes keys from the keyspace in slices, and writes them off the lock.

mod commands;
mod helpers;
mod pace;
mod rdb;

use std::collections::VecDeque;
use std::io;

pub use commands::CommandFormat;
pub use rdb::{RdbFormat, rdb_key};

use self::pace::Pace;
use super::{SharedEngine, TempFile, lock_soon};
use crate::engine::{Engine, SnapshotError};
use crate::keyspace::{Batch, Keyspace, SavedKey, SharedRecord};
use crate::value::ValueRef;
use crate::value::codec::Step;

/// A value over this size is written in steps, between which others get their turn.
pub const BIG_VALUE_BYTES: usize = 512 * 1024;

/// A way to write keys to a file.
pub trait Format: Send {
    /// Writes a key. This may come between the steps of a big value.
    fn write(&mut self, key: SavedKey<&[u8]>, value: ValueRef<'_>) -> io::Result<()>;

    /// Says how many other cores it may use for now.
    fn set_spare_cores(&mut self, _count: usize) {}

    fn begin_big(&mut self, record: SharedRecord) -> io::Result<()>;

    fn step_big(&mut self) -> io::Result<Step>;

    /// Ends the file, which is then ready to install.
    fn finish(self: Box<Self>) -> io::Result<TempFile>;
}

/// One snapshot, from its cut to its last key.
pub struct SnapshotWriter {
    engine: SharedEngine,
    /// The first error. After it the walk only marks entries, which the next cut needs done.
    format: Result<Box<dyn Format>, SnapshotError>,
    batch: Batch,
    big_values: VecDeque<SharedRecord>,
    /// What is still charged for the big value that is being written.
    big_charge: Option<usize>,
    freed_bytes: usize,
    pace: Pace,
    /// The most memory that the snapshot has held on its own.
    pub peak_bytes: usize,
}

impl SnapshotWriter {
    /// The keyspace has just been cut.
    pub fn new(engine: SharedEngine, format: io::Result<Box<dyn Format>>, cores: usize) -> Self {
        if format.is_err() {
            engine.lock().advance_snapshot(Keyspace::abandon_snapshot);
        }
        let format = format.map_err(SnapshotError::from);
        let ((batch, big_values, big_charge), pace) = (Default::default(), Pace::new(cores));
        Self { engine, format, batch, big_values, big_charge, freed_bytes: 0, pace, peak_bytes: 0 }
    }

    /// Does a little more, and returns false once the keyspace is done with. `cancellation` is
    /// asked, under the lock, for a reason to give up.
    pub fn step(&mut self, cancellation: impl FnOnce(&Engine) -> Option<&'static str>) -> bool {
        let mut engine = lock_soon(&self.engine).unwrap_or_else(|| self.engine.lock());
        let cancellation = cancellation(&engine).filter(|_| self.format.is_ok());
        let share = self.pace.review(&engine);
        let has_more = engine.advance_snapshot(|keyspace| {
            self.peak_bytes = self.peak_bytes.max(keyspace.snapshot_debt_bytes());
            keyspace.repay_snapshot(std::mem::take(&mut self.freed_bytes));
            if self.big_charge.is_none() && self.big_values.is_empty() {
                return keyspace.next_snapshot_batch(&mut self.batch);
            }
            keyspace.take_handed_batch(&mut self.batch);
            true
        });
        drop(engine);

        if let Ok(format) = &mut self.format {
            format.set_spare_cores(share.spare_cores);
        }
        if let Some(reason) = cancellation {
            self.give_up(SnapshotError::Cancelled(reason));
        } else if let Err(error) = self.write_batch() {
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
        self.freed_bytes += self.batch.charged_bytes;
        for record in self.batch.shared.drain(..) {
            if record.value.view().estimated_bytes() > BIG_VALUE_BYTES {
                self.big_values.push_back(record);
            } else {
                format.write(record.key.as_ref(), record.value.view())?;
                self.freed_bytes += record.charged_bytes;
            }
        }

        if self.big_charge.is_none()
            && let Some(record) = self.big_values.pop_front()
        {
            self.big_charge = Some(record.charged_bytes);
            format.begin_big(record)?;
        }
        if let Some(charge) = self.big_charge {
            let step = format.step_big()?;
            // What the steps free repays the value's own charge first, and the last repays the rest.
            let charge = charge.saturating_sub(step.freed_bytes);
            self.freed_bytes += step.freed_bytes + if step.is_last { charge } else { 0 };
            self.big_charge = (!step.is_last).then_some(charge);
        }
        Ok(())
    }

    fn give_up(&mut self, error: SnapshotError) {
        self.engine.lock().advance_snapshot(Keyspace::abandon_snapshot);
        self.big_values.clear();
        (self.format, self.big_charge) = (Err(error), None);
    }
}
