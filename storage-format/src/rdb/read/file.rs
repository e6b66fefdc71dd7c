//! Opening an RDB, and reading it from start to end.

use super::Visit;
use super::chunk::{Chunked, read_body, read_marker};
use super::chunks::{Chunks, first_offset};
use super::input::{Buffer, Input};
use super::records::Records;
use crate::listpack::parse_integer;
use crate::lz4;
use crate::rdb::checksum::REDIS;
use crate::rdb::codes::opcode;
use crate::rdb::marker::{self, Marker, Role};
use crate::rdb::{Error, Head, Problem, Record, Version, head, replication};
use crate::replication::State;

/// The least that a key takes in a file: a type, a name and a value.
const MIN_KEY_LEN: u64 = 3;

/// An RDB, plain or in an LZ4 frame, of which only the head has been read.
#[derive(Clone)]
pub struct Snapshot<'a> {
    bytes: &'a [u8],
    /// Set if the file is ours.
    file_id: Option<u64>,
    /// The RDB version.
    pub version: Version,
    /// Our own facts, unless another program wrote the file.
    pub head: Option<Head>,
    /// When the file was made, since 1970, if it says.
    pub created_ms: Option<i64>,
    /// Where it stands in a replication stream, as far as it says.
    pub replication: Option<State>,
}

/// What is known of a file once all of it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    /// The number of keys.
    pub keys: u64,
    /// Where the RDB, or the frame around it, ends. A log may follow.
    pub end_offset: usize,
}

impl<'a> Snapshot<'a> {
    /// Whether `bytes` begin as a snapshot does, rather than as a log.
    pub fn is_recognized(bytes: &[u8]) -> bool {
        bytes.starts_with(b"REDIS") || bytes.starts_with(b"VALKEY") || lz4::is_frame(bytes)
    }

    /// Reads the version and the head, which is quick for a file of any size.
    pub fn open(bytes: &'a [u8]) -> Result<Self, Error> {
        let (mut input, version) = start(bytes)?;
        let (file_id, head, created_ms, replication) = Default::default();
        let mut snapshot = Self { bytes, file_id, version, head, created_ms, replication };
        // The shortest RDB has less than a signature left. Any other failure is met again below.
        if input.peek(marker::SIGNATURE.len()).is_ok_and(marker::resembles) {
            snapshot.read_own_head(&mut input)?;
        } else {
            snapshot.read_foreign_head(&mut start(bytes)?.0)?;
        }
        Ok(snapshot)
    }

    fn read_own_head(&mut self, input: &mut Input<'_>) -> Result<(), Error> {
        let offset = input.file_offset();
        let marker = read_marker(input)
            .and_then(|marker| marker.expect(marker.file_id, 0))
            .map_err(|problem| problem.at(offset))?;
        let mut found = None;
        if marker.role == Role::Chunk {
            read_body(input, marker, offset, &mut |record: Record<'_, '_>| {
                if let Record::Aux { name: head::AUX, value } = record {
                    found = Some(Head::decode(value, self.version, self.room())?);
                } else if let Record::Aux { name, value } = record {
                    replication::read(&mut self.replication, name, value);
                }
                Ok(())
            })?;
        }
        let head = found.ok_or_else(|| Problem::damaged("the head is missing").at(offset))?;
        self.file_id = Some(marker.file_id);
        self.created_ms = Some(head.created_ms);
        self.head = Some(head);
        Ok(())
    }

    fn read_foreign_head(&mut self, input: &mut Input<'_>) -> Result<(), Error> {
        let mut records = Records::new(self.version, 0);
        while next_code(input)? == opcode::AUX {
            records.read(input, &mut |record: Record<'_, '_>| {
                if let Record::Aux { name: b"ctime", value } = record {
                    self.created_ms = parse_integer(value).and_then(|time| time.checked_mul(1000));
                } else if let Record::Aux { name, value } = record {
                    replication::read(&mut self.replication, name, value);
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// The most keys that the file can hold.
    fn room(&self) -> u64 {
        self.bytes.len() as u64 / MIN_KEY_LEN
    }

    /// Whether the RDB is in an LZ4 frame.
    pub fn is_lz4(&self) -> bool {
        lz4::is_frame(self.bytes)
    }

    /// The chunks, unless another program wrote or compressed the file.
    pub fn chunks(&self) -> Option<Chunks<'a>> {
        let file = Chunked { bytes: self.bytes, is_lz4: self.is_lz4() };
        let magic_block = [&lz4::FRAME_HEADER[..], &lz4::stored_header(Version::MAGIC_LEN)];
        let is_aligned = !file.is_lz4
            || self.bytes.starts_with(&magic_block.concat())
                && file.marker_at(first_offset(true)).is_ok();
        self.file_id.filter(|_| is_aligned).map(|id| Chunks::new(file, self.version, id))
    }

    /// Hands each record of the file to `visit`, with the offset that reading has reached. Some
    /// checksums follow what they cover, so use nothing unless this succeeds.
    pub fn read(
        &self,
        mut visit: impl FnMut(Record<'_, '_>, usize) -> Result<(), Problem>,
    ) -> Result<Summary, Error> {
        let (mut input, _) = start(self.bytes)?;
        let keys = match self.file_id {
            Some(file_id) => read_chunks(&mut input, file_id, &mut visit)?,
            None => {
                let mut records = Records::new(self.version, self.room());
                while next_code(&mut input)? != opcode::END {
                    let offset = input.file_offset();
                    records.read(&mut input, &mut at(offset, &mut visit))?;
                    input.settle_if_due();
                }
                records.keys
            }
        };
        let offset = input.file_offset();
        let end_offset =
            read_end(&mut input, self.version, 0).map_err(|problem| problem.at(offset))?;
        Ok(Summary { keys, end_offset })
    }
}

/// Reads as far as the version.
fn start(bytes: &[u8]) -> Result<(Input<'_>, Version), Error> {
    let mut input = if lz4::is_frame(bytes) {
        Input::lz4(lz4::Blocks::new(bytes), Buffer::default())
    } else {
        Input::plain(bytes, 0)
    };
    let version = input.take(Version::MAGIC_LEN).and_then(Version::from_magic);
    Ok((input, version.map_err(|problem| problem.at(0))?))
}

fn next_code(input: &mut Input<'_>) -> Result<u8, Error> {
    let offset = input.file_offset();
    input.peek(1).map(|bytes| bytes[0]).map_err(|problem| problem.at(offset))
}

fn at(
    offset: usize,
    visit: &mut impl FnMut(Record<'_, '_>, usize) -> Result<(), Problem>,
) -> impl Visit {
    move |record: Record<'_, '_>| visit(record, offset)
}

/// Reads up to and including the last marker, and counts the keys.
fn read_chunks(
    input: &mut Input<'_>,
    file_id: u64,
    visit: &mut impl FnMut(Record<'_, '_>, usize) -> Result<(), Problem>,
) -> Result<u64, Error> {
    let (mut keys, mut ordinal) = (0, 0);
    loop {
        let offset = input.file_offset();
        let place = |problem: Problem| problem.at(offset);
        let marker = read_marker(input).and_then(|marker| marker.expect(file_id, ordinal));
        let marker = marker.map_err(place)?;
        if marker.role == Role::End {
            return check_total(marker, keys).map(|()| keys).map_err(place);
        }
        keys += read_body(input, marker, offset, &mut at(offset, visit))?;
        input.settle_if_due();
        ordinal += 1;
    }
}

pub(super) fn check_total(last: Marker, keys: u64) -> Result<(), Problem> {
    if last.role != Role::End || last.body.keys != keys {
        return Err(Problem::damaged("the chunks do not hold the keys that were written"));
    }
    Ok(())
}

/// Reads the end of the RDB, and gives the offset after it. `earlier_checksum` is Redis's CRC of
/// what came before the input's first byte.
pub(super) fn read_end(
    input: &mut Input<'_>,
    version: Version,
    earlier_checksum: u64,
) -> Result<usize, Problem> {
    if input.byte()? != opcode::END {
        return Err(Problem::damaged("the RDB does not end after its last chunk"));
    }
    if version.has_trailer() {
        let actual = REDIS.join(earlier_checksum, input.redis_checksum(), input.read_len());
        let stored = u64::from_le_bytes(input.array()?);
        if stored != 0 && stored != actual {
            return Err(Problem::damaged("the file fails the checksum at its end"));
        }
    }
    input.finish()
}
