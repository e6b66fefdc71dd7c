//! Telling a torn tail, which a crash leaves, from corruption, which needs an operator.

use super::header::{self, HeaderLine, MARKER};
use super::reader::Record;
use super::resp::{Item, SyntaxError, parse_item};

/// The point where a log stops being readable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{kind} at byte {offset}: {reason}")]
pub struct Damage {
    /// Where the last good record ends, which is where to cut the file.
    pub offset: usize,
    /// What is wrong with the next record.
    pub reason: Reason,
    /// Whether a crash explains it.
    pub kind: DamageKind,
}

/// Whether a crash explains some [`Damage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DamageKind {
    /// Nothing from here on is known to have reached the disk.
    #[error("torn tail")]
    TornTail,
    /// Bytes that were once whole have changed.
    #[error("corruption")]
    Corruption,
}

/// What is wrong with a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Reason {
    /// The header is cut short, altered, or not at the offset it was written for.
    #[error("a commit's header is incomplete or fails its check")]
    Header,
    /// The file ends inside the payload.
    #[error("a commit is cut short")]
    IncompleteCommit,
    /// The payload is not what the header describes.
    #[error("a commit fails its checksum")]
    Checksum,
    /// A commit is missing or repeated.
    #[error("commit {found} comes after commit {previous}")]
    Sequence {
        /// The sequence of the last good commit.
        previous: u64,
        /// The sequence of the commit after it.
        found: u64,
    },
    /// Bytes outside any commit are not a command or an annotation.
    #[error(transparent)]
    Syntax(#[from] SyntaxError),
    /// The file ends between `MULTI` and `EXEC`.
    #[error("a transaction is cut short")]
    IncompleteTransaction,
    /// `EXEC` has no `MULTI`, or a transaction holds another `MULTI` or a commit.
    #[error("MULTI and EXEC do not pair up")]
    UnbalancedTransaction,
}

/// The evidence around a bad record.
pub(super) struct Scene<'a> {
    pub(super) file: &'a [u8],
    /// Where the bad record starts.
    pub(super) start: usize,
    /// Only annotations are between this and `start`.
    pub(super) last_record_end: usize,
    pub(super) follows_our_writing: bool,
}

impl Scene<'_> {
    /// The decision table of `README.md`, row by row.
    pub(super) fn judge(&self, reason: Reason, rest_is_unfinished: bool) -> DamageKind {
        let start = self.start as u64;
        let synced = synced_offsets(self.file, self.start).max();
        if matches!(reason, Reason::Sequence { .. }) || synced > Some(start) || self.was_edited() {
            DamageKind::Corruption
        } else if self.is_ours() || synced == Some(start) {
            // Power loss may spare or lose each unsynced sector, so anything can follow.
            DamageKind::TornTail
        } else if rest_is_unfinished && synced.is_none() {
            DamageKind::TornTail
        } else {
            DamageKind::Corruption
        }
    }

    /// The table for a file that ends with padding, in which a lost sector reads as an annotation.
    pub(super) fn judge_padded(&self, reason: Reason) -> DamageKind {
        let synced = synced_offsets(self.file, self.last_record_end).max();
        let follows_gap = self.follows_our_writing && self.start > self.last_record_end;
        let skips_commit = matches!(reason, Reason::Sequence { .. }) && !follows_gap;
        if skips_commit || synced > Some(self.last_record_end as u64) {
            DamageKind::Corruption
        } else {
            DamageKind::TornTail
        }
    }

    fn is_ours(&self) -> bool {
        // We write no command outside a commit.
        let is_command = matches!(self.file[self.start..], [b'*', b'0'..=b'9', ..]);
        header::starts_at(self.file, self.start) || (self.follows_our_writing && !is_command)
    }

    /// Whether well-formed commands lead out of the bad commit, or to a header that was written
    /// for another offset. Lost sectors cause neither. Redis does, when it appends to a torn
    /// commit, and so does an editor, which leaves no later header valid to vouch for the file.
    fn was_edited(&self) -> bool {
        let commit_end = HeaderLine::parse(self.file, self.start)
            .filter(|line| line.is_valid || line.verified_payload(self.file).is_some())
            .map_or(usize::MAX, |line| line.end());
        let mut offset = self.start;
        while let Ok((item, end)) = parse_item(self.file, offset, |_| {}) {
            if matches!(item, Item::Command { .. }) && end > commit_end {
                return true;
            }
            if let Some(line) = HeaderLine::parse(self.file, end) {
                // A lost sector can end in the marker, and leave the rest of the line.
                return !line.is_valid && !self.file[end..end + MARKER.len()].contains(&0);
            }
            offset = end;
        }
        false
    }
}

/// Searches for the commits from `offset` on that are whole and verified: what is lost, besides
/// the damaged record, by cutting the file there.
pub fn intact_commits(file: &[u8], offset: usize) -> impl Iterator<Item = Record<'_>> {
    valid_headers(file, offset).filter_map(|(start, line)| Record::commit(file, start, &line).ok())
}

/// How far each valid header from `offset` on says that the file was synced.
pub(super) fn synced_offsets(file: &[u8], offset: usize) -> impl Iterator<Item = u64> {
    valid_headers(file, offset).map(|(_, line)| line.header.synced)
}

fn valid_headers(file: &[u8], offset: usize) -> impl Iterator<Item = (usize, HeaderLine)> {
    memchr::memmem::find_iter(file.get(offset..).unwrap_or_default(), MARKER)
        .filter_map(move |found| Some((offset + found, HeaderLine::parse(file, offset + found)?)))
        .filter(|(_, line)| line.is_valid)
}
