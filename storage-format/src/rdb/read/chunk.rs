//! Reading and verifying one chunk.

use super::Visit;
use super::input::{Buffer, Input};
use super::records::Records;
use crate::lz4;
use crate::rdb::marker::{self, Body, Marker, Role};
use crate::rdb::{Error, Problem, Record, Version, checksum};

/// A file of ours in which every marker can be seen without unpacking anything.
#[derive(Clone, Copy)]
pub(super) struct Chunked<'a> {
    pub bytes: &'a [u8],
    pub is_lz4: bool,
}

impl<'a> Chunked<'a> {
    /// What precedes a marker's own bytes.
    pub(super) fn marker_prefix_len(self) -> usize {
        if self.is_lz4 { lz4::BLOCK_HEADER_LEN } else { 0 }
    }

    pub(super) fn marker_at(self, offset: usize) -> Result<Marker, Problem> {
        let start = offset.saturating_add(self.marker_prefix_len());
        Marker::decode(self.bytes.get(start..).unwrap_or_default())
    }

    pub(super) fn input_at(self, offset: usize, buffer: Buffer) -> Input<'a> {
        if self.is_lz4 {
            Input::lz4(lz4::Blocks::inside_own_frame(self.bytes, offset), buffer)
        } else {
            Input::plain(self.bytes, offset)
        }
    }
}

/// A part of a snapshot that can be read alone, on any thread.
#[derive(Clone, Copy)]
pub struct Chunk<'a> {
    pub(super) file: Chunked<'a>,
    pub(super) offset: usize,
    pub(super) marker: Marker,
}

/// Proof that a chunk was read and found sound.
#[derive(Clone, Copy, Debug)]
pub struct Receipt {
    /// Where the chunk begins in the file.
    pub offset: usize,
    /// Where it ends.
    pub end_offset: usize,
    /// The number of its keys.
    pub keys: u64,
    pub(super) rdb_len: u64,
    pub(super) redis_checksum: u64,
}

impl Chunk<'_> {
    /// Where the chunk begins in the file.
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// The chunk's number. The head is 0.
    pub fn ordinal(&self) -> u64 {
        self.marker.ordinal
    }

    /// The number of keys, unless this is a long chunk.
    pub fn keys(&self) -> Option<u64> {
        (self.marker.role == Role::Chunk).then_some(self.marker.body.keys)
    }

    /// Hands each record to `visit`. A long chunk is verified only as it is read, so use nothing
    /// of it unless this succeeds.
    pub fn read(
        &self,
        buffer: &mut Buffer,
        mut visit: impl FnMut(Record<'_, '_>) -> Result<(), Problem>,
    ) -> Result<Receipt, Error> {
        let mut input = self.file.input_at(self.offset, std::mem::take(buffer));
        let marker = read_marker(&mut input).map_err(|problem| problem.at(self.offset))?;
        let keys = read_body(&mut input, marker, self.offset, &mut visit)?;
        let receipt = Receipt {
            offset: self.offset,
            end_offset: input.file_offset(),
            keys,
            rdb_len: input.read_len(),
            redis_checksum: input.redis_checksum(),
        };
        *buffer = input.into_buffer();
        Ok(receipt)
    }

    /// Reads the chunk only to learn whether it is sound. Any error is damage.
    pub fn verify(&self, buffer: &mut Buffer) -> Result<Receipt, Error> {
        self.read(buffer, |_| Ok(())).map_err(|error| match error.problem {
            // We write nothing that we cannot read.
            Problem::Unsupported(_) => fails_checksum(self.marker).at(self.offset),
            _ => error,
        })
    }
}

pub(super) fn read_marker(input: &mut Input<'_>) -> Result<Marker, Problem> {
    Marker::decode(input.take(marker::LEN)?)
}

/// Reads the rest of the chunk that `opening` began at `offset`, and counts its keys.
pub(super) fn read_body(
    input: &mut Input<'_>,
    opening: Marker,
    offset: usize,
    visit: &mut impl Visit,
) -> Result<u64, Error> {
    let place = |problem: Problem| problem.at(offset);
    let damaged = || place(fails_checksum(opening));
    // The versions that we write differ in nothing that the reader minds.
    let mut records = Records::new(Version::to_write(true), 0);
    let start = input.read_len();
    if opening.role == Role::Chunk {
        let Body { len, keys, checksum } = opening.body;
        let body = input.peek(len.try_into().unwrap_or(usize::MAX)).map_err(place)?;
        if checksum::xz(body) != checksum {
            return Err(damaged());
        }
        while input.read_len() - start < len {
            records.read(input, visit)?;
        }
        if (input.read_len() - start, records.keys) != (len, keys) {
            return Err(place(Problem::damaged("a chunk's records differ from its marker")));
        }
    } else {
        input.start_chunk_checksum();
        while input.peek(marker::SIGNATURE.len()).map_err(place)? != marker::SIGNATURE {
            records.read(input, visit)?;
        }
        let len = input.read_len() - start;
        let body = Body { len, keys: records.keys, checksum: input.end_chunk_checksum() };
        if read_marker(input).map_err(place)? != (Marker { role: Role::LongEnd, body, ..opening }) {
            return Err(damaged());
        }
    }
    Ok(records.keys)
}

fn fails_checksum(opening: Marker) -> Problem {
    Problem::damaged(format!("chunk {} fails its checksum", opening.ordinal))
}
