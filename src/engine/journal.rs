//! Effects on their way to the log, grouped into numbered commits.
//!
//! Commits are numbered while the log is off too, so that a snapshot can always say how far into
//! the data's history it was taken.
//!
//! Once a server has replicated, the commits are also its replication stream, byte for byte. The one
//! exception is a commit that records the replication state, which is for this server alone.

use std::mem;
use std::ops::Range;

use perdura_storage_format::log::MAX_HEADER_LEN;
use perdura_storage_format::replication::State;

use super::backlog::Backlog;
use crate::keyspace::Commit;
use crate::protocol::{Blob, Rope};

/// At most what the log adds to a commit: its header and a timestamp.
const FRAMING_BYTES: usize = MAX_HEADER_LEN + 32;

/// Whole commits, in order, each as plain RESP.
#[derive(Default)]
pub struct Commits {
    bytes: Rope,
    /// Each commit's number, and where it ends in `bytes`.
    ends: Vec<(Commit, usize)>,
}

impl Commits {
    /// Each commit, and its part of [`Commits::bytes`].
    pub fn iter(&self) -> impl Iterator<Item = (Commit, Range<usize>)> {
        let mut start = 0;
        self.ends.iter().map(move |&(number, end)| (number, mem::replace(&mut start, end)..end))
    }

    pub fn bytes(&self) -> &Rope {
        &self.bytes
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// The part of the bytes that is in no commit yet.
    #[inline]
    fn unsealed(&self) -> Range<usize> {
        self.ends.last().map_or(0, |&(_, end)| end)..self.bytes.len()
    }

    #[inline]
    pub fn buffer_bytes(&self) -> usize {
        self.bytes.memory_bytes() + self.ends.capacity() * size_of::<(Commit, usize)>()
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Atomic {
    #[default]
    Outside,
    /// In a transaction or script that has not written yet.
    Entered,
    Opened,
}

/// The commits that the log writer has yet to take, and the open one that effects go into.
pub struct Journal {
    /// Whether effects are written out, for the log or for replicas.
    is_recording: bool,
    is_logging: bool,
    /// On a replica, the primary's own bytes are recorded in place of the effects.
    is_following: bool,
    backlog: Option<Backlog>,
    pending: Commits,
    open_commit: Commit,
    last_commit: Commit,
    /// The database that was selected last.
    database: usize,
    /// Whether every reader has seen that, as one that starts here has not.
    is_database_known: bool,
    atomic: Atomic,
    /// Disk space that is reserved for the log and not yet written.
    reserved_bytes: u64,
}

impl Default for Journal {
    fn default() -> Self {
        Self {
            is_recording: false,
            is_logging: false,
            is_following: false,
            backlog: None,
            pending: Commits::default(),
            open_commit: Commit::default().next(),
            last_commit: Commit::default(),
            database: 0,
            is_database_known: false,
            atomic: Atomic::Outside,
            reserved_bytes: 0,
        }
    }
}

impl Journal {
    #[inline]
    pub fn is_recording(&self) -> bool {
        self.is_recording
    }

    /// The commit that the next effect will be part of.
    #[inline]
    pub fn open_commit(&self) -> Commit {
        self.open_commit
    }

    /// The last commit that has any effect in it.
    #[inline]
    pub fn last_commit(&self) -> Commit {
        self.last_commit
    }

    /// Continues from loaded data. The next commit comes after `highest_used`, which is later than
    /// `last_commit` when newer files were passed over.
    pub fn resume(&mut self, last_commit: Commit, highest_used: Commit) {
        (self.last_commit, self.open_commit) = (last_commit, last_commit.max(highest_used).next());
    }

    /// Starts logging for a new file, whose first commit will follow the returned one.
    pub fn start_file(&mut self) -> Commit {
        self.seal();
        (self.is_logging, self.is_database_known) = (true, false);
        self.review_recording();
        self.last_commit = self.open_commit.previous();
        self.last_commit
    }

    /// Stops logging, and drops whatever has not been taken.
    pub fn stop(&mut self) {
        self.seal();
        (self.is_logging, self.pending) = (false, Commits::default());
        self.review_recording();
    }

    #[inline]
    pub fn append<'a>(&mut self, database: usize, words: impl ExactSizeIterator<Item = Blob<'a>>) {
        self.last_commit = self.open_commit;
        if !self.is_recording {
            return;
        }
        let bytes = &mut self.pending.bytes;
        if !self.is_database_known || self.database != database {
            (self.database, self.is_database_known) = (database, true);
            write_select(bytes, database);
        }
        if self.atomic == Atomic::Entered {
            bytes.write_request(["MULTI"].into_iter());
            self.atomic = Atomic::Opened;
        }
        bytes.write_request(words);
    }

    /// A commit is atomic by itself here. `MULTI` and `EXEC` are for when Redis reads the log.
    pub fn begin_atomic(&mut self) {
        self.atomic = Atomic::Entered;
    }

    pub fn end_atomic(&mut self) {
        if mem::take(&mut self.atomic) == Atomic::Opened {
            self.pending.bytes.write_request(["EXEC"].into_iter());
        }
    }

    /// Ends the open commit, unless it is empty.
    pub fn seal(&mut self) {
        if self.last_commit == self.open_commit {
            if let Some(backlog) = &mut self.backlog {
                backlog.append(self.open_commit, &self.pending.bytes, self.pending.unsealed());
            }
            self.end_commit();
        }
    }

    #[inline]
    fn end_commit(&mut self) {
        match self.is_logging {
            true => self.pending.ends.push((self.open_commit, self.pending.bytes.len())),
            false => self.pending.bytes.clear(),
        }
        self.open_commit = self.open_commit.next();
    }

    /// Trades an empty `commits` for all that is pending.
    pub fn take(&mut self, commits: &mut Commits) {
        self.seal();
        mem::swap(&mut self.pending, commits);
        let framed_bytes = commits.size() + commits.ends.len() * FRAMING_BYTES;
        self.reserved_bytes = self.reserved_bytes.saturating_sub(framed_bytes as u64);
    }

    pub fn pending_bytes(&self) -> usize {
        self.pending.size()
    }

    #[inline]
    pub fn buffer_bytes(&self) -> usize {
        self.pending.buffer_bytes()
    }

    /// Notes how much reserved space the log has after all that it has taken.
    pub fn set_reserved(&mut self, bytes: u64) {
        self.reserved_bytes = bytes;
    }

    /// Whether `bytes` more are sure to fit on the disk.
    #[inline]
    pub fn has_room_for(&self, bytes: usize) -> bool {
        !self.is_logging || (self.pending.size() + bytes) as u64 <= self.reserved_bytes
    }

    fn review_recording(&mut self) {
        self.is_recording = (self.is_logging || self.backlog.is_some()) && !self.is_following;
    }
}

/// The replication stream.
impl Journal {
    /// None until the server first replicates. The open commit is not in it.
    #[inline]
    pub fn backlog(&self) -> Option<&Backlog> {
        self.backlog.as_ref()
    }

    pub fn backlog_mut(&mut self) -> Option<&mut Backlog> {
        self.backlog.as_mut()
    }

    /// The length of the stream so far.
    #[inline]
    pub fn stream_offset(&self) -> u64 {
        let unsealed_bytes = self.pending.unsealed().len() as u64;
        self.backlog.as_ref().map_or(0, |backlog| backlog.offsets().end + unsealed_bytes)
    }

    /// The database that the stream has selected.
    pub fn database(&self) -> usize {
        self.database
    }

    /// Makes the commits from here on a stream that has this length and database.
    pub fn start_stream(&mut self, offset: u64, database: usize) {
        self.seal();
        self.backlog = Some(Backlog::starting_at(offset));
        (self.database, self.is_database_known) = (database, false);
        self.review_recording();
    }

    pub fn set_following(&mut self, is_following: bool) {
        (self.is_following, self.is_database_known) = (is_following, false);
        self.review_recording();
    }

    /// Has the next effect select its database, for a replica that starts here.
    pub fn select_again(&mut self) {
        self.is_database_known = false;
    }

    /// Adds a command that is only for replicas, and needs no database.
    pub fn append_for_replicas(&mut self, words: &[&str]) {
        debug_assert!(self.is_recording && self.atomic == Atomic::Outside);
        self.last_commit = self.open_commit;
        self.pending.bytes.write_request(words.iter().copied());
    }

    /// Adds commands as the primary sent them. They leave `database` selected.
    #[inline]
    pub fn append_received(&mut self, commands: &[u8], database: usize) {
        (self.last_commit, self.database) = (self.open_commit, database);
        self.pending.bytes.extend_from_slice(commands);
    }

    /// Makes a commit of the replication state. It selects the stream's database, since a file may
    /// start with it.
    pub fn append_state(&mut self, state: &State) {
        // A command from the primary that was cut short leaves a commit open with nothing in it.
        if !self.pending.unsealed().is_empty() {
            self.seal();
        }
        self.last_commit = self.open_commit;
        self.pending.bytes.extend_from_slice(state.to_string().as_bytes());
        write_select(&mut self.pending.bytes, self.database);
        self.end_commit();
    }
}

fn write_select(bytes: &mut Rope, database: usize) {
    bytes.write_request(["SELECT", itoa::Buffer::new().format(database)].into_iter());
}
