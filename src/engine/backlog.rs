//! The latest bytes of the replication stream. The log's files have the earlier ones.

use std::collections::VecDeque;
use std::ops::Range;

use crate::keyspace::Commit;
use crate::protocol::Rope;

/// The unit in which bytes are freed.
const SEGMENT_BYTES: usize = if cfg!(test) { 64 } else { 64 * 1024 };

struct Segment {
    start: u64,
    bytes: Rope,
    last_commit: Commit,
}

impl Segment {
    fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

/// A run of the stream's bytes, by their offsets.
pub struct Backlog {
    segments: VecDeque<Segment>,
    offsets: Range<u64>,
}

impl Backlog {
    pub fn starting_at(offset: u64) -> Self {
        Self { segments: VecDeque::new(), offsets: offset..offset }
    }

    #[inline]
    pub fn offsets(&self) -> Range<u64> {
        self.offsets.clone()
    }

    #[inline]
    pub fn len(&self) -> u64 {
        self.offsets.end - self.offsets.start
    }

    /// Adds a commit, which is a part of `commits`.
    pub fn append(&mut self, commit: Commit, commits: &Rope, part: Range<usize>) {
        if self.segments.back().is_none_or(|last| last.bytes.len() >= SEGMENT_BYTES) {
            let (start, bytes) = (self.offsets.end, Rope::default());
            self.segments.push_back(Segment { start, bytes, last_commit: commit });
        }
        let last = self.segments.back_mut().expect("there is one now");
        last.bytes.extend_from_rope(commits, part);
        (last.last_commit, self.offsets.end) = (commit, last.end());
    }

    /// Appends the bytes at these offsets, all of which it has, to `out`.
    pub fn read(&self, wanted: Range<u64>, out: &mut Rope) {
        let first = self.segments.partition_point(|segment| segment.end() <= wanted.start);
        for segment in self.segments.range(first..).take_while(|it| it.start < wanted.end) {
            let inside =
                |offset: u64| (offset.clamp(segment.start, segment.end()) - segment.start) as usize;
            out.extend_from_rope(&segment.bytes, inside(wanted.start)..inside(wanted.end));
        }
    }

    /// Frees what comes before `offset`, as far as `is_logged` says that the log has it.
    pub fn trim(&mut self, offset: u64, is_logged: impl Fn(Commit) -> bool) {
        let is_spare = |first: &mut Segment| first.end() <= offset && is_logged(first.last_commit);
        while let Some(first) = self.segments.pop_front_if(is_spare) {
            self.offsets.start = first.end();
        }
    }
}
