//! The file at the end of the log: what is written, what is synced, and what is ready for more.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use perdura_storage_format::log::{CommitHeader, padding, write_timestamp};

use super::padding::{Padding, SMALL_WRITE_BYTES};
use super::{Offset, Point};
use crate::engine::UnixTime;
use crate::keyspace::Commit;
use crate::persistence::disk::{File, HEAD_BYTES, Reservation, is_full};
use crate::protocol::Rope;

/// How much space to keep reserved beyond what is needed now.
const RESERVE_AHEAD_BYTES: u64 = 8 << 20;
/// What a file may take beyond its bytes, for the file system's own records and rounding.
const ALLOCATION_SLACK_BYTES: u64 = 64 * 1024;
/// After this many small writes in a row, more are expected.
const SMALL_WRITES_TO_PAD: u64 = if cfg!(test) { 2 } else { 64 };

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
    /// Whether the settings call for padding.
    pub may_pad: bool,
    padding: Option<Padding>,
    /// How many have come in a row. None if the file cannot be overwritten.
    small_writes: Option<u64>,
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
            may_pad: false,
            padding: None,
            small_writes: Some(0),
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
        let start = self.frames.len();
        header.write(self.frames.tail_mut(), offset.0);
        if self.padding.is_some() && !padding::can_start_at(self.framed_end().0 + header.length) {
            self.frames.truncate(start);
            self.frames.extend_from_slice(padding::FILLER);
            header.write(self.frames.tail_mut(), offset.0 + padding::FILLER.len() as u64);
        }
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
        self.frames.memory_bytes() + self.padding.as_ref().map_or(0, Padding::buffer_bytes)
    }

    fn framed_end(&self) -> Offset {
        self.written.end + self.frames.len() as u64
    }

    /// A failed write is safe to repeat: the same bytes go to the same place. Nothing is written
    /// while [`Tail::must_cut_padding`].
    pub fn write(&mut self, now: Instant) -> io::Result<()> {
        if self.frames.is_empty() || self.must_cut_padding() {
            return Ok(());
        }
        let (frames, offset) = (&self.frames, self.written.end);
        match &mut self.padding {
            Some(padding) => padding.overwrite(&*self.file, offset, frames)?,
            None => frames
                .with_io_slices(0..frames.len(), |it| self.file.write_slices_at(offset.0, it))?,
        }
        let is_small = self.may_pad && frames.len() <= SMALL_WRITE_BYTES;
        self.small_writes = self.small_writes.map(|count| if is_small { count + 1 } else { 0 });
        self.written = Point { end: self.framed_end(), commit: self.framed_commit };
        self.unsynced_since.get_or_insert(now);
        self.uncovered_since.get_or_insert(now);
        self.frames.clear();
        Ok(())
    }

    /// Whether there is padding that is not wanted, or that the frames do not fit in.
    pub fn must_cut_padding(&self) -> bool {
        let takes_frames = |padding: &Padding| padding.takes(self.written.end, self.frames.len());
        self.padding.as_ref().is_some_and(|padding| !self.may_pad || !takes_frames(padding))
    }

    /// Adds padding, if it would pay and little is left. No other sync may be under way.
    pub fn pad(&mut self) -> io::Result<()> {
        let end = self.written.end;
        let is_wanted = self.may_pad && self.small_writes >= Some(SMALL_WRITES_TO_PAD);
        if !is_wanted || self.synced.end < self.framed_end() {
            return Ok(());
        }
        // A file is known by its head, which therefore must not change.
        if self.padding.is_none() && end.0 >= HEAD_BYTES as u64 && padding::can_start_at(end.0) {
            match self.file.can_overwrite()? {
                true => self.padding = Some(Padding::new(&*self.file, end)?),
                false => self.small_writes = None,
            }
        }
        let Some(padding) = &mut self.padding else { return Ok(()) };
        let outcome = match padding.shortfall(end) {
            None => return Ok(()),
            Some(missing) if missing.end <= self.reserved_to => {
                padding.extend_to(&*self.file, missing.end)
            }
            Some(_) => Err(io::ErrorKind::StorageFull.into()),
        };
        outcome.or_else(|error| if is_full(&error) { self.cut_padding() } else { Err(error) })
    }

    /// Ends the file with its last commit again, durably. No other sync may be under way.
    pub fn cut_padding(&mut self) -> io::Result<()> {
        if self.padding.is_none() {
            return Ok(());
        }
        if self.synced.end < self.written.end {
            self.file.sync()?;
        }
        (self.padding, self.small_writes) = (None, Some(0));
        let wanted_end = self.truncate()?;
        self.file.sync()?;
        // A full disk is met again, and reported, when room is next asked for.
        self.reserve_to(wanted_end)
            .or_else(|error| if is_full(&error) { Ok(()) } else { Err(error) })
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

    fn give_back_excess(&mut self) -> io::Result<()> {
        let wanted_end = self.reserved_to.max(self.file_end());
        if self.file.allocated_bytes()? <= wanted_end.0 + ALLOCATION_SLACK_BYTES {
            return Ok(());
        }
        self.truncate().and_then(|wanted_end| self.reserve_to(wanted_end))
    }

    /// Only a truncation frees space beyond a file's end, and it frees all of that. Returns how far
    /// space was reserved.
    fn truncate(&mut self) -> io::Result<Offset> {
        let (wanted_end, end) = (self.reserved_to, self.file_end());
        self.reserved_to = end;
        self.file.truncate(end.0).map(|()| wanted_end)
    }

    fn file_end(&self) -> Offset {
        self.padding.as_ref().map_or(self.written.end, Padding::end)
    }
}
