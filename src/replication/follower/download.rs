//! Receiving the primary's snapshot into a temporary file.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::{Buf, BytesMut};
use perdura_storage_format::replication::Position;

use crate::command::Word;
use crate::engine::{Delivery, Engine, LinkPhase, Ticket};
use crate::persistence::{Disk, TempFile};
use crate::replication::{Step, Wire};

const MARK_BYTES: usize = 40;
/// How much is collected for one write.
const WRITE_BYTES: usize = if cfg!(test) { 200 } else { 1 << 20 };

/// How the end of a snapshot is told.
#[derive(Clone, Copy)]
pub enum Framing {
    Length(u64),
    /// These random bytes follow it.
    Mark([u8; MARK_BYTES]),
}

impl Framing {
    pub fn parse(line: &[u8]) -> Option<Self> {
        match line.strip_prefix(b"$EOF:") {
            Some(mark) => mark.try_into().ok().map(Self::Mark),
            None => line.strip_prefix(b"$")?.integer().ok()?.try_into().ok().map(Self::Length),
        }
    }
}

pub struct Download {
    path: PathBuf,
    position: Position,
    framing: Framing,
    file: Option<TempFile>,
    /// How much of the input is known to hold no start of the mark.
    searched_bytes: usize,
    is_whole: bool,
}

impl Download {
    pub fn new(path: PathBuf, position: Position, framing: Framing) -> Self {
        Self { path, position, framing, file: None, searched_bytes: 0, is_whole: false }
    }

    /// Returns whether the snapshot has been handed to the manager.
    pub fn advance(
        &mut self,
        engine: &mut Engine,
        ticket: Ticket,
        input: &[u8],
        wire: &mut Wire,
    ) -> bool {
        if let Some(file) = self.file.take_if(|_| self.is_whole) {
            engine.deliver(Delivery { ticket, path: file.into_path(), position: self.position });
            return true;
        }
        let total_bytes =
            if let Framing::Length(length) = self.framing { Some(length) } else { None };
        let received_bytes = self.written_bytes() + input.len() as u64;
        let phase = LinkPhase::Receiving { total_bytes, received_bytes };
        engine.replication.upstream_of(ticket).into_iter().for_each(|it| it.phase = phase);
        if self.end_in(input).is_some() || input.len() >= WRITE_BYTES {
            wire.wants_input = false;
            wire.ask_for(Step::UseDisk);
        }
        false
    }

    /// Moves the input to the file, as far as it is sure to be part of the snapshot.
    pub fn write(&mut self, disk: &Arc<dyn Disk>, input: &mut BytesMut) -> io::Result<()> {
        let end = self.end_in(input);
        let (length, mark_bytes) = match self.framing {
            Framing::Length(_) => (end.unwrap_or(input.len()), 0),
            Framing::Mark(_) => (end.unwrap_or(self.searched_bytes), end.map_or(0, |_| MARK_BYTES)),
        };
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(TempFile::create(disk, &self.path)?),
        };
        file.append(&input[..length])?;
        input.advance(length + mark_bytes);
        (self.searched_bytes, self.is_whole) = (0, end.is_some());
        // Without this, a write that failed unseen would be read back as other bytes.
        if self.is_whole { file.sync() } else { Ok(()) }
    }

    fn written_bytes(&self) -> u64 {
        self.file.as_ref().map_or(0, TempFile::length)
    }

    /// Where in the input the snapshot ends, if it does.
    fn end_in(&mut self, input: &[u8]) -> Option<usize> {
        match &self.framing {
            Framing::Length(length) => usize::try_from(length - self.written_bytes())
                .ok()
                .filter(|&end| end <= input.len()),
            Framing::Mark(mark) => {
                let found = memchr::memmem::find(&input[self.searched_bytes..], mark);
                let found = found.map(|start| self.searched_bytes + start);
                self.searched_bytes = found.unwrap_or(input.len().saturating_sub(MARK_BYTES - 1));
                found
            }
        }
    }
}
