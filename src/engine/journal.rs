//! Effects on their way to the log, grouped into numbered commits.
//!
//! Commits are numbered while the log is off too, so that a snapshot can always say how far into
//! the data's history it was taken.

use std::mem;
use std::ops::Range;

use perdura_storage_format::log::MAX_HEADER_LEN;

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
    is_recording: bool,
    pending: Commits,
    open_commit: Commit,
    last_commit: Commit,
    /// The database that the log's reader will have selected.
    selected: Option<usize>,
    atomic: Atomic,
    /// Disk space that is reserved for the log and not yet written.
    reserved_bytes: u64,
}

impl Default for Journal {
    fn default() -> Self {
        Self {
            is_recording: false,
            pending: Commits::default(),
            open_commit: Commit::default().next(),
            last_commit: Commit::default(),
            selected: None,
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

    /// Starts recording for a new file, whose first commit will follow the returned one.
    pub fn start_file(&mut self) -> Commit {
        self.seal();
        (self.is_recording, self.selected) = (true, None);
        self.last_commit = self.open_commit.previous();
        self.last_commit
    }

    /// Stops recording, and drops whatever has not been taken.
    pub fn stop(&mut self) {
        self.seal();
        (self.is_recording, self.pending) = (false, Commits::default());
    }

    #[inline]
    pub fn append<'a>(&mut self, database: usize, words: impl ExactSizeIterator<Item = Blob<'a>>) {
        self.last_commit = self.open_commit;
        if !self.is_recording {
            return;
        }
        let bytes = &mut self.pending.bytes;
        if self.selected.replace(database) != Some(database) {
            bytes.write_request(["SELECT", itoa::Buffer::new().format(database)].into_iter());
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
            if self.is_recording {
                self.pending.ends.push((self.open_commit, self.pending.bytes.len()));
            }
            self.open_commit = self.open_commit.next();
        }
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
        !self.is_recording || (self.pending.size() + bytes) as u64 <= self.reserved_bytes
    }
}
