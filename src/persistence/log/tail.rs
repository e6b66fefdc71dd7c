//! The file at the end of the log: what is written, what is synced, and what is reserved.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use perdura_storage_format::log::{write_header, write_timestamp};

use crate::persistence::disk::File;

/// How much space to keep reserved beyond what is needed now.
const RESERVE_AHEAD_BYTES: u64 = 8 << 20;
const KEPT_BUFFER_BYTES: usize = 4 << 20;

/// A place in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    pub length: u64,
    pub commit: u64,
}

/// The increment that commits are appended to.
pub struct Tail {
    pub file: Arc<dyn File>,
    pub path: PathBuf,
    pub written: Point,
    pub synced: Point,
    /// When the oldest write that no finished sync covers was made.
    pub unsynced_since_ms: Option<u64>,
    /// The same, leaving out what the sync in progress covers.
    pub uncovered_since_ms: Option<u64>,
    /// Frames that go at `written`. They stay here until a write succeeds.
    frames: Vec<u8>,
    framed_commit: u64,
    reserved_to: u64,
    timestamp_seconds: u64,
}

impl Tail {
    /// `end` is the end of the file, all of which is synced.
    pub fn new(file: Box<dyn File>, path: PathBuf, end: Point) -> Self {
        Self {
            file: file.into(),
            path,
            written: end,
            synced: end,
            unsynced_since_ms: None,
            uncovered_since_ms: None,
            frames: Vec::new(),
            framed_commit: end.commit,
            reserved_to: end.length,
            timestamp_seconds: 0,
        }
    }

    /// Makes the file's first commit the one after this.
    pub fn start_after(&mut self, commit: u64) {
        (self.written.commit, self.synced.commit, self.framed_commit) = (commit, commit, commit);
    }

    pub fn frame(&mut self, commit: u64, payload: &[u8], now_ms: u64, with_timestamp: bool) {
        if with_timestamp && self.timestamp_seconds < now_ms / 1000 {
            self.timestamp_seconds = now_ms / 1000;
            write_timestamp(&mut self.frames, self.timestamp_seconds);
        }
        let offset = self.written.length + self.frames.len() as u64;
        write_header(&mut self.frames, offset, commit, now_ms, self.synced.length, payload);
        self.frames.extend_from_slice(payload);
        self.framed_commit = commit;
    }

    /// Frames an empty commit, which records how far the file is synced.
    pub fn frame_mark(&mut self, now_ms: u64) {
        self.frame(self.framed_commit, b"", now_ms, false);
    }

    pub fn buffer_bytes(&self) -> usize {
        self.frames.capacity()
    }

    pub fn unwritten_bytes(&self) -> u64 {
        self.frames.len() as u64
    }

    /// A failed write is safe to repeat: the same bytes go to the same place.
    pub fn write(&mut self, now_ms: u64) -> io::Result<()> {
        if self.frames.is_empty() {
            return Ok(());
        }
        self.file.write_at(self.written.length, &self.frames)?;
        let length = self.written.length + self.unwritten_bytes();
        self.written = Point { length, commit: self.framed_commit };
        self.unsynced_since_ms.get_or_insert(now_ms);
        self.uncovered_since_ms.get_or_insert(now_ms);
        self.frames.clear();
        self.frames.shrink_to(KEPT_BUFFER_BYTES);
        Ok(())
    }

    /// The reserved space that is left after all that is framed.
    pub fn room(&self) -> u64 {
        self.reserved_to.saturating_sub(self.written.length + self.unwritten_bytes())
    }

    pub fn is_low_on_room(&self, needed: u64) -> bool {
        self.room() < needed + RESERVE_AHEAD_BYTES / 2
    }

    /// Reserves room for `needed` bytes, and as much more as the disk will readily give.
    pub fn reserve(&mut self, needed: u64) -> io::Result<()> {
        let mut ahead = RESERVE_AHEAD_BYTES;
        loop {
            let end = self.written.length + self.unwritten_bytes() + needed + ahead;
            if end <= self.reserved_to {
                return Ok(());
            }
            match self.file.reserve(self.reserved_to.max(self.written.length)..end) {
                Ok(()) => self.reserved_to = end,
                Err(error) if ahead == 0 => return Err(error),
                Err(_) => ahead = if ahead > 4096 { ahead / 8 } else { 0 },
            }
        }
    }
}
