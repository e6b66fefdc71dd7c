//! The log as the backlog of replicas: keeping its increments for them, and reading the stream back.

mod reader;

use std::collections::BTreeMap;
use std::io;

use perdura_storage_format::manifest::File;

pub use self::reader::{Found, StreamReader};
use super::SharedEngine;
use super::folder::Folder;
use super::folder::held::FOR_REPLICAS;

/// The increments that are kept for replicas.
#[derive(Default)]
pub struct KeptIncrements {
    /// By number, an offset that the stream in each does not go beyond.
    ends: BTreeMap<u64, u64>,
}

impl KeptIncrements {
    /// Keeps what a rewrite is about to replace, up to `end_offset`, if a replica needs any of it.
    pub fn add(
        &mut self,
        folder: &Folder,
        engine: &SharedEngine,
        continued: Option<&File>,
        end_offset: u64,
    ) -> io::Result<()> {
        if engine.lock().least_needed_offset().is_none_or(|needed| needed >= end_offset) {
            return Ok(());
        }
        folder.hold(FOR_REPLICAS, continued)?;
        self.survey(folder, end_offset)?;
        let (held, limit_bytes) =
            (folder.held(FOR_REPLICAS), engine.lock().settings().repl_log_size);
        held.release_beyond(limit_bytes)?;
        let first = held.list()?.first().map_or(u64::MAX, |increment| increment.sequence);
        self.note_released_before(first, engine);
        Ok(())
    }

    /// Takes note of those that it does not know yet.
    pub fn survey(&mut self, folder: &Folder, end_offset: u64) -> io::Result<()> {
        for increment in folder.held(FOR_REPLICAS).list()? {
            self.ends.entry(increment.sequence).or_insert(end_offset);
        }
        Ok(())
    }

    /// Deletes those that no replica needs, or all of them if the log needs their space.
    pub fn release(&mut self, folder: &Folder, engine: &SharedEngine) -> io::Result<()> {
        let locked = engine.lock();
        let is_short = locked.persistence.log().state().shortage().is_some();
        let needed = locked.least_needed_offset().filter(|_| !is_short).unwrap_or(u64::MAX);
        drop(locked);
        let spare = self.ends.iter().take_while(|&(_, &end)| end <= needed);
        let Some((&last, _)) = spare.last() else { return Ok(()) };
        folder.held(FOR_REPLICAS).release(|increment| increment.sequence <= last)?;
        self.note_released_before(last + 1, engine);
        Ok(())
    }

    /// Deletes them all, since they no longer lead to the data.
    pub fn clear(&mut self, folder: &Folder) -> io::Result<()> {
        self.ends.clear();
        folder.held(FOR_REPLICAS).release(|_| true).map(drop)
    }

    fn note_released_before(&mut self, sequence: u64, engine: &SharedEngine) {
        let released = self.ends.extract_if(..sequence, |_, _| true);
        released.last().into_iter().for_each(|(_, end)| engine.lock().forget_replicas_before(end));
    }
}
