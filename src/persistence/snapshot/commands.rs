//! Writing a snapshot as commands, for `aof-use-rdb-preamble no`.
//!
//! The commands are framed like any log's, numbered from 1, and an empty commit marks the end.

use std::io;
use std::path::Path;
use std::sync::Arc;

use perdura_storage_format::log::{write_command, write_header};

use super::Format;
use crate::engine::{Cut, UnixTime};
use crate::keyspace::{EarlyPart, SavedKey, SharedRecord};
use crate::persistence::{Disk, TempFile};
use crate::value::codec::commands::{CommandEncoder, write_value};
use crate::value::codec::{Input, Step};
use crate::value::{ValueHeader, ValueRef};

const COMMIT_BYTES: usize = 256 * 1024;

/// A base of commands under construction.
pub struct CommandFormat {
    file: TempFile,
    commands: Vec<u8>,
    commit: u64,
    time: UnixTime,
    selected: Option<usize>,
    big_value: Option<(SavedKey<Vec<u8>>, CommandEncoder)>,
}

impl CommandFormat {
    pub fn create(disk: &Arc<dyn Disk>, path: &Path, cut: &Cut) -> io::Result<Self> {
        let (file, time) = (TempFile::create(disk, path)?, cut.time);
        let mut commands = Vec::new();
        for source in &cut.libraries {
            write_command(&mut commands, [b"FUNCTION", &b"LOAD"[..], source].iter());
        }
        Ok(Self { file, commands, commit: 0, time, selected: None, big_value: None })
    }

    fn select(&mut self, database: usize) {
        if self.selected.replace(database) != Some(database) {
            write_command(&mut self.commands, ["SELECT", &database.to_string()].iter());
        }
    }

    fn write_deadline(&mut self, key: SavedKey<&[u8]>) {
        if let Some(deadline) = key.deadline.map(|deadline| deadline.to_string()) {
            write_command(&mut self.commands, [b"PEXPIREAT", key.key, deadline.as_bytes()].iter());
        }
    }

    fn commit_if_full(&mut self) -> io::Result<()> {
        if self.commands.len() < COMMIT_BYTES { Ok(()) } else { self.commit() }
    }

    /// Every commit says that all before it is synced, as it is by the time that anything reads it.
    fn commit(&mut self) -> io::Result<()> {
        self.commit += u64::from(!self.commands.is_empty());
        let (mut header, offset) = (Vec::new(), self.file.length());
        write_header(
            &mut header,
            offset,
            self.commit,
            self.time.milliseconds,
            offset,
            &self.commands,
        );
        self.file.append(&header)?;
        self.file.append(&self.commands)?;
        self.commands.clear();
        Ok(())
    }
}

impl Format for CommandFormat {
    fn write(&mut self, key: SavedKey<&[u8]>, value: ValueRef<'_>) -> io::Result<()> {
        self.select(key.database);
        write_value(&mut self.commands, key.key, value);
        self.write_deadline(key);
        self.commit_if_full()
    }

    fn begin_big(&mut self, record: SharedRecord) -> io::Result<()> {
        let encoder = CommandEncoder::new(record.key.key.clone(), record.source);
        self.big_value = Some((record.key, encoder));
        Ok(())
    }

    fn step_big(&mut self, input: Option<Input>) -> io::Result<Step> {
        let (key, mut encoder) = self.big_value.take().expect("a big value has begun");
        self.select(key.database);
        input.into_iter().for_each(|input| encoder.supply(input));
        let step = encoder.step(&mut self.commands);
        if step.is_last {
            self.write_deadline(key.as_ref());
        } else {
            self.big_value = Some((key, encoder));
        }
        self.commit_if_full().map(|()| step)
    }

    fn write_early(
        &mut self,
        key: SavedKey<&[u8]>,
        header: ValueHeader,
        early: EarlyPart,
    ) -> io::Result<usize> {
        let mut encoder = CommandEncoder::of_part(key.key.to_vec(), early.part, header);
        self.select(key.database);
        loop {
            let step = encoder.step(&mut self.commands);
            self.commit_if_full()?;
            if step.is_last {
                return Ok(step.freed_bytes);
            }
        }
    }

    fn finish(mut self: Box<Self>) -> io::Result<TempFile> {
        if !self.commands.is_empty() {
            self.commit()?;
        }
        self.commit()?;
        Ok(self.file)
    }
}
