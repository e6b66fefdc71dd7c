//! The file at the end of the log: what is written, what is synced, and what is reserved.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use perdura_storage_format::log::{CommitHeader, write_timestamp};

use super::{Offset, Point};
use crate::engine::UnixTime;
use crate::keyspace::Commit;
use crate::persistence::disk::{File, Reservation};
use crate::protocol::Rope;

/// How much space to keep reserved beyond what is needed now.
const RESERVE_AHEAD_BYTES: u64 = 8 << 20;
/// What a file may take beyond its bytes, for the file system's own records and rounding.
const ALLOCATION_SLACK_BYTES: u64 = 64 * 1024;

/// The increment that commits are appended to.
pub struct Tail {
    pub file: Arc<dyn File>,
    pub path: PathBuf,
    pub written: Point,
    pub synced: Point,
    /// When the oldest write that no finished sync covers was made.
    pub unsynced_since: Option<Instant>,
    /// The same, leaving out what the sync in progress covers.
    pub uncovered_since: Option<Instant>,
    /// Frames that go at `written`. They stay here until a write succeeds.
    frames: Rope,
    framed_commit: Commit,
    reserved_to: Offset,
    /// None until space is first asked for.
    reservation: Option<Reservation>,
    timestamp_seconds: u64,
}

impl Tail {
    /// `last` is the end of the file, all of which is synced.
    pub fn new(file: Box<dyn File>, path: PathBuf, last: Point) -> Self {
        Self {
            file: file.into(),
            path,
            written: last,
            synced: last,
            unsynced_since: None,
            uncovered_since: None,
            frames: Rope::default(),
            framed_commit: last.commit,
            reserved_to: last.end,
            reservation: None,
            timestamp_seconds: 0,
        }
    }

    /// Makes the file's first commit the one after this.
    pub fn start_after(&mut self, commit: Commit) {
        (self.written.commit, self.synced.commit, self.framed_commit) = (commit, commit, commit);
    }

    /// Frames the annotation that Redis's tools truncate by, once for each second.
    pub fn frame_timestamp(&mut self, time: UnixTime) {
        if self.timestamp_seconds < time.seconds() {
            self.timestamp_seconds = time.seconds();
            write_timestamp(self.frames.tail_mut(), self.timestamp_seconds);
        }
    }

    /// Frames a commit, whose payload is a part of `commits`.
    pub fn frame(&mut self, commit: Commit, commits: &Rope, part: Range<usize>, time: UnixTime) {
        let (offset, payload) = (self.framed_end(), commits.slices(part.clone()));
        let header = CommitHeader::new(commit.0, time.milliseconds, self.synced.end.0, payload);
        header.write(self.frames.tail_mut(), offset.0);
        self.frames.extend_from_rope(commits, part);
        self.framed_commit = commit;
    }

    /// Frames an empty commit, which records how far the file is synced.
    pub fn frame_mark(&mut self, time: UnixTime) {
        self.frame(self.framed_commit, &Rope::default(), 0..0, time);
    }

    /// The bytes that have been written to the file.
    pub fn length(&self) -> u64 {
        self.written.end.0
    }

    pub fn buffer_bytes(&self) -> usize {
        self.frames.memory_bytes()
    }

    fn framed_end(&self) -> Offset {
        self.written.end + self.frames.len() as u64
    }

    /// A failed write is safe to repeat: the same bytes go to the same place.
    pub fn write(&mut self, now: Instant) -> io::Result<()> {
        if self.frames.is_empty() {
            return Ok(());
        }
        let all = 0..self.frames.len();
        self.frames
            .with_io_slices(all, |slices| self.file.write_slices_at(self.length(), slices))?;
        self.written = Point { end: self.framed_end(), commit: self.framed_commit };
        self.unsynced_since.get_or_insert(now);
        self.uncovered_since.get_or_insert(now);
        self.frames.clear();
        Ok(())
    }

    /// Whether "no space" from a write is about that write. A network file system gives that answer
    /// late, for earlier pages that it has dropped. One that reserves space does not, and neither
    /// does it run out inside what it has reserved.
    pub fn is_only_last_write_at_risk(&self) -> bool {
        let has_outgrown = self.framed_end() > self.reserved_to;
        self.synced.end == self.written.end
            || (self.reservation == Some(Reservation::Held) && has_outgrown)
    }

    /// The reserved space that is left after all that is framed.
    pub fn room(&self) -> u64 {
        self.reserved_to.since(self.framed_end())
    }

    pub fn is_low_on_room(&self) -> bool {
        self.room() < RESERVE_AHEAD_BYTES / 2
    }

    /// Reserves room for `needed` bytes, and as much more as the disk will readily give.
    pub fn reserve(&mut self, needed: u64) -> io::Result<()> {
        let least_end = self.framed_end() + needed;
        let (mut ahead, is_first) = (RESERVE_AHEAD_BYTES, self.reservation.is_none());
        let outcome = loop {
            match self.reserve_to(least_end + ahead) {
                Err(_) if ahead > 0 => ahead = if ahead > 4096 { ahead / 8 } else { 0 },
                outcome => break outcome,
            }
        };
        // An attempt that failed keeps the blocks that it got, be it ours or an earlier process's.
        if is_first || ahead < RESERVE_AHEAD_BYTES {
            self.give_back_excess()?;
        }
        outcome
    }

    fn reserve_to(&mut self, end: Offset) -> io::Result<()> {
        let start = self.reserved_to.max(self.written.end);
        if start < end {
            self.reservation = Some(self.file.reserve(start.0..end.0)?);
            self.reserved_to = end;
        }
        Ok(())
    }

    /// Only a truncation frees space beyond a file's end, and it frees all of that.
    fn give_back_excess(&mut self) -> io::Result<()> {
        let wanted_end = self.reserved_to.max(self.written.end);
        if self.file.allocated_bytes()? <= wanted_end.0 + ALLOCATION_SLACK_BYTES {
            return Ok(());
        }
        self.reserved_to = self.written.end;
        self.file.truncate(self.length())?;
        self.reserve_to(wanted_end)
    }
}
