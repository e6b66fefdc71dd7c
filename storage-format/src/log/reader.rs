//! Cutting a log file into verified records.

use std::iter::FusedIterator;

use super::damage::{Damage, Reason, Scene, synced_offsets};
use super::header::{self, CommitHeader, HeaderLine};
use super::padding::Padding;
use super::resp::{Item, SyntaxError, parse_item};

/// What is replayed whole or not at all: a verified commit or, where Redis wrote the log, one
/// command or one `MULTI` … `EXEC`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// Where the record starts in the file, its header included.
    pub offset: usize,
    /// Where the record ends in the file.
    pub end: usize,
    /// The header, if the record is a commit.
    pub header: Option<CommitHeader>,
    /// The commit's time or else that of the latest `#TS:` since the last commit.
    pub time_ms: Option<u64>,
    /// The commands, for [`Commands`](super::Commands) to parse.
    pub payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// The commit that a valid header at `offset` opens.
    pub(super) fn commit(file: &'a [u8], offset: usize, line: &HeaderLine) -> Result<Self, Reason> {
        let (header, end) = (line.header, line.end());
        let reason = if end > file.len() { Reason::IncompleteCommit } else { Reason::Checksum };
        let payload = line.verified_payload(file).ok_or(reason)?;
        Ok(Self { offset, end, header: Some(header), time_ms: Some(header.time_ms), payload })
    }
}

/// The records of one log file. It ends with the file, or with the first [`Damage`].
#[derive(Clone)]
pub struct Reader<'a> {
    file: &'a [u8],
    /// Where the next record or annotation starts.
    cursor: usize,
    last_record_end: usize,
    last_sequence: Option<u64>,
    timestamp_ms: Option<u64>,
    /// Whether we, and not Redis, were the last to write before the cursor.
    follows_our_writing: bool,
    padding: Option<Padding>,
    is_done: bool,
}

impl<'a> Reader<'a> {
    /// Reads a whole file from `start`, which is zero or the end of an RDB preamble.
    pub fn new(file: &'a [u8], start: usize) -> Self {
        Self { padding: Padding::find(file), ..Self::of_synced(file, start) }
    }

    /// Reads from a record's start, for a caller that stops at a commit which it knows to be synced.
    /// The file's end, which may be changing, is not looked at unless there is damage before it.
    pub fn of_synced(file: &'a [u8], start: usize) -> Self {
        Self {
            file,
            cursor: start,
            last_record_end: start,
            last_sequence: None,
            timestamp_ms: None,
            follows_our_writing: false,
            padding: None,
            is_done: false,
        }
    }

    /// Requires the first commit to follow on from `sequence`, the previous file's last.
    #[must_use]
    pub fn expect_after(self, sequence: u64) -> Self {
        Self { last_sequence: Some(sequence), ..self }
    }

    /// Says that we created the file, so that damage before its first record can be a torn tail
    /// whatever it looks like. What Redis has appended is still judged as Redis's.
    #[must_use]
    pub fn written_by_us(self, written_by_us: bool) -> Self {
        Self { follows_our_writing: written_by_us, ..self }
    }

    /// The sequence of the last good commit, or else the one given to
    /// [`expect_after`](Self::expect_after).
    pub fn last_sequence(&self) -> Option<u64> {
        self.last_sequence
    }

    /// The file's length without its padding, if it ends with any. Once all is read without damage,
    /// this is where the next commit goes.
    pub fn unpadded_len(&self) -> Option<usize> {
        self.padding.map(|padding| padding.start.max(self.cursor))
    }

    /// Moves the cursor past annotations, and reads the record there without passing it.
    fn read_record(&mut self) -> Result<Option<Record<'a>>, Reason> {
        let intact_padding = self.padding.filter(|padding| padding.is_intact);
        while self.cursor < intact_padding.map_or(self.file.len(), |padding| padding.start) {
            if header::starts_at(self.file, self.cursor) {
                return self.read_commit().map(Some);
            }
            let (item, end) = parse_item(self.file, self.cursor, |_| {})?;
            match item {
                Item::Command { .. } if !self.may_be_unframed() => return Err(Reason::Header),
                Item::Command { name } => return self.read_unframed(name, end).map(Some),
                Item::Timestamp { time_ms } => self.timestamp_ms = Some(time_ms),
                Item::Annotation => {}
            }
            self.cursor = end;
        }
        Ok(None)
    }

    fn read_commit(&mut self) -> Result<Record<'a>, Reason> {
        let line = HeaderLine::parse(self.file, self.cursor).filter(|line| line.is_valid);
        let line = line.ok_or(Reason::Header)?;
        let found = line.header.sequence;
        if let Some(previous) = self.last_sequence
            && !line.header.follows(previous)
        {
            return Err(Reason::Sequence { previous, found });
        }
        let record = Record::commit(self.file, self.cursor, &line)?;
        self.last_sequence = Some(found);
        self.timestamp_ms = None;
        Ok(record)
    }

    /// Where a power cut has left the padding in place of a header, commands follow that Redis did
    /// not write. We pad only after a commit has vouched for all that it did.
    fn may_be_unframed(&self) -> bool {
        let follows_commit = self.follows_our_writing && self.last_record_end > 0;
        let is_vouched =
            || synced_offsets(self.written(), self.cursor).any(|it| it > self.cursor as u64);
        self.padding.is_none() || !follows_commit || is_vouched()
    }

    /// What was there when the reader was made. A running server may have overwritten the rest.
    fn written(&self) -> &'a [u8] {
        self.padding.map_or(self.file, |padding| &self.file[..=padding.start])
    }

    /// Reads the record whose first command has this name and ends at `end`.
    fn read_unframed(&mut self, name: &[u8], mut end: usize) -> Result<Record<'a>, Reason> {
        if name.eq_ignore_ascii_case(b"MULTI") {
            end = self.find_transaction_end(end)?;
        } else if name.eq_ignore_ascii_case(b"EXEC") {
            return Err(Reason::UnbalancedTransaction);
        }
        let (offset, time_ms) = (self.cursor, self.timestamp_ms);
        Ok(Record { offset, end, header: None, time_ms, payload: &self.file[offset..end] })
    }

    fn find_transaction_end(&mut self, mut offset: usize) -> Result<usize, Reason> {
        loop {
            let (item, end) = match parse_item(self.file, offset, |_| {}) {
                Err(SyntaxError::Incomplete) => return Err(Reason::IncompleteTransaction),
                parsed => parsed?,
            };
            match item {
                Item::Command { name } if name.eq_ignore_ascii_case(b"EXEC") => return Ok(end),
                Item::Command { name } if !name.eq_ignore_ascii_case(b"MULTI") => {}
                Item::Timestamp { time_ms } => self.timestamp_ms = Some(time_ms),
                Item::Annotation if !header::starts_at(self.file, offset) => {}
                _ => return Err(Reason::UnbalancedTransaction),
            }
            offset = end;
        }
    }

    /// Whether all that is left is the start of a command or transaction, and then zeros.
    fn rest_is_unfinished(&self) -> bool {
        let zeros = self.file[self.cursor..].iter().rev().take_while(|&&byte| byte == 0).count();
        let mut trimmed = Self::new(&self.file[..self.file.len() - zeros], self.cursor);
        matches!(
            trimmed.read_record(),
            Ok(None) | Err(Reason::Syntax(SyntaxError::Incomplete) | Reason::IncompleteTransaction)
        )
    }

    #[cold]
    fn damage(&self, reason: Reason) -> Damage {
        let scene = Scene {
            file: self.written(),
            start: self.cursor,
            last_record_end: self.last_record_end,
            follows_our_writing: self.follows_our_writing,
        };
        let kind = match self.padding {
            Some(_) => scene.judge_padded(reason),
            None => scene.judge(reason, self.rest_is_unfinished()),
        };
        Damage { offset: self.last_record_end, reason, kind }
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = Result<Record<'a>, Damage>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_done {
            return None;
        }
        match self.read_record().transpose()? {
            Ok(record) => {
                (self.cursor, self.last_record_end) = (record.end, record.end);
                self.follows_our_writing = record.header.is_some();
                Some(Ok(record))
            }
            Err(reason) => {
                self.is_done = true;
                Some(Err(self.damage(reason)))
            }
        }
    }
}

impl FusedIterator for Reader<'_> {}
