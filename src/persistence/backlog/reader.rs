//! Reading the replication stream back from the log's files.
//!
//! Each increment starts with a record of the stream's ID and offset, so the reader needs no index,
//! and trusts no file for more than those records and the commits' checksums say.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use perdura_storage_format::log::{Reader, Record};
use perdura_storage_format::manifest::File;
use perdura_storage_format::replication::State;

use crate::engine::Engine;
use crate::persistence::Disk;
use crate::persistence::disk::Mapped;
use crate::persistence::folder::held::{FOR_REPLICAS, Held};
use crate::persistence::folder::{is_increment, log_files};
use crate::protocol::Rope;

/// How much of a file one call passes over while it looks for its place.
const SCAN_BYTES: usize = 8 << 20;

/// What a read has come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    /// Some of the wanted bytes, from the first on.
    Bytes,
    /// Nothing so far. Call again.
    NotYet,
    /// The files do not have them.
    Gap,
}

/// A place in the log's files.
pub struct StreamReader {
    disk: Arc<dyn Disk>,
    log_path: PathBuf,
    appendfilename: String,
    held: Held,
    /// Says which streams lead to the present one, and how far.
    lineage: State,
    cursor: Option<Cursor>,
}

struct Cursor {
    /// The number of the increment.
    sequence: u64,
    /// Where its next record starts.
    next_record: usize,
    /// The rest of a commit that has been verified, as a range of the file.
    payload: Range<usize>,
    /// The stream's offset at the start of that.
    offset: u64,
    /// How far the last record of the state vouches for the stream.
    valid_until: u64,
}

impl StreamReader {
    pub fn new(disk: &Arc<dyn Disk>, engine: &Engine) -> Self {
        let (settings, mut lineage) = (engine.settings(), engine.replication_state());
        // The present stream goes on, for as long as the replica's link lasts.
        lineage.position.offset = u64::MAX;
        let log_path = settings.dir.join(&settings.appenddirname);
        let (held, appendfilename) =
            (Held::new(disk, &log_path, FOR_REPLICAS), settings.appendfilename.clone());
        Self { disk: disk.clone(), log_path, appendfilename, held, lineage, cursor: None }
    }

    /// Appends a first part of the bytes at `wanted`, which the log has released, to `out`.
    pub fn read(&mut self, wanted: Range<u64>, out: &mut Rope) -> io::Result<Found> {
        let Some(mut cursor) = self.cursor.take() else {
            self.cursor = self.first_file_for(wanted.start)?.map(Cursor::at_start_of);
            return Ok(if self.cursor.is_some() { Found::NotYet } else { Found::Gap });
        };
        let Some(file) = self.map(cursor.sequence)? else { return Ok(Found::Gap) };
        // Nothing is given out unless the whole read turns out to have been real.
        let mut bytes = Rope::default();
        let found = file.read(|file| cursor.read(file, &self.lineage, wanted, &mut bytes))?;
        out.append(&mut bytes);
        self.cursor = match found {
            Some(_) => Some(cursor),
            None => self
                .sequences()?
                .range(cursor.sequence + 1..)
                .next()
                .copied()
                .map(Cursor::at_start_of),
        };
        Ok(found.unwrap_or(if self.cursor.is_some() { Found::NotYet } else { Found::Gap }))
    }

    /// The newest increment that does not start beyond the offset.
    fn first_file_for(&self, offset: u64) -> io::Result<Option<u64>> {
        for sequence in self.sequences()?.into_iter().rev() {
            let starts_later = |file: &[u8]| match Reader::new(file, 0).next() {
                Some(Ok(first)) => State::parse(first.payload).is_some_and(|state| {
                    state.position.offset > offset
                        && self.lineage.shared_offset(state.position.id).is_some()
                }),
                Some(Err(_)) | None => true,
            };
            if self.map(sequence)?.map(|file| file.read(starts_later)).transpose()? == Some(false) {
                return Ok(Some(sequence));
            }
        }
        Ok(None)
    }

    /// An increment is held before it leaves the log's folder, so this order misses none.
    fn sequences(&self) -> io::Result<BTreeSet<u64>> {
        let listed = log_files(&*self.disk, &self.log_path, &self.appendfilename)?;
        let listed = listed.into_iter().filter(is_increment).map(|file| file.sequence);
        Ok(listed.chain(self.held.list()?.iter().map(|increment| increment.sequence)).collect())
    }

    fn map(&self, sequence: u64) -> io::Result<Option<Mapped>> {
        let name = File::increment(&self.appendfilename, sequence).name;
        if let Some(file) = self.disk.map(&self.log_path.join(name))? {
            return Ok(Some(file));
        }
        let held = self.held.list()?.into_iter().find(|increment| increment.sequence == sequence);
        held.map_or(Ok(None), |increment| self.disk.map(&increment.path))
    }
}

impl Cursor {
    fn at_start_of(sequence: u64) -> Self {
        Self { sequence, next_record: 0, payload: 0..0, offset: 0, valid_until: 0 }
    }

    /// None at the end of the file, if nothing has been read.
    fn read(
        &mut self,
        file: &[u8],
        lineage: &State,
        mut wanted: Range<u64>,
        out: &mut Rope,
    ) -> Option<Found> {
        if self.next_record > file.len() {
            return Some(Found::Gap);
        }
        let (mut records, start) = (Reader::new(file, self.next_record), self.next_record);
        loop {
            if self.offset > wanted.start {
                return Some(if out.is_empty() { Found::Gap } else { Found::Bytes });
            }
            self.advance(wanted.start - self.offset);
            let taken = self.advance(wanted.end - wanted.start);
            wanted.start += taken.len() as u64;
            out.extend_from_slice(&file[taken]);
            let found = if out.is_empty() { Found::NotYet } else { Found::Bytes };
            if wanted.is_empty() || self.next_record - start > SCAN_BYTES {
                return Some(found);
            }
            // A torn tail is as good as the end: the next file says where the stream goes on.
            let Some(Ok(record)) = records.next() else {
                return (found == Found::Bytes).then_some(found);
            };
            self.enter(&record, lineage);
        }
    }

    /// Passes up to `count` bytes of the payload, and returns where they are.
    fn advance(&mut self, count: u64) -> Range<usize> {
        let count = count.min(self.payload.len() as u64);
        let start = self.payload.start;
        (self.payload.start, self.offset) = (start + count as usize, self.offset + count);
        start..self.payload.start
    }

    fn enter(&mut self, record: &Record<'_>, lineage: &State) {
        self.next_record = record.end;
        if let Some(State { position, .. }) = State::parse(record.payload) {
            let shared = lineage.shared_offset(position.id).filter(|&end| position.offset <= end);
            (self.offset, self.valid_until) = shared.map_or((0, 0), |end| (position.offset, end));
        } else if record.header.is_none() || record.payload.starts_with(b"#") {
            (self.offset, self.valid_until) = (0, 0);
        } else {
            let start = record.end - record.payload.len();
            let length = (record.payload.len() as u64).min(self.valid_until - self.offset);
            self.payload = start..start + length as usize;
        }
    }
}
