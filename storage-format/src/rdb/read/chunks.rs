//! Finding the chunks of a file without parsing its keys.

use memchr::memmem;

use super::chunk::{Chunk, Chunked, Receipt, read_marker};
use super::file::{Summary, check_total, read_end};
use super::input::Buffer;
use crate::lz4;
use crate::rdb::checksum::{self, REDIS};
use crate::rdb::marker::{self, Marker, Role};
use crate::rdb::{Error, Problem, Version};

/// The chunks of a snapshot in order, the head first. An error ends them.
///
/// The file is sound only once every chunk is read and [`finish`](Self::finish) agrees.
pub struct Chunks<'a> {
    file: Chunked<'a>,
    version: Version,
    file_id: u64,
    /// The chunk that was handed out last. Its end is looked for only when the next is wanted, so
    /// that one thread can read a long chunk while another searches.
    previous: Option<Chunk<'a>>,
    /// Where the next marker is; after the last chunk, the one that ends the file.
    offset: usize,
    ordinal: u64,
    is_over: bool,
}

impl<'a> Chunks<'a> {
    pub(super) fn new(file: Chunked<'a>, version: Version, file_id: u64) -> Self {
        let offset = first_offset(file.is_lz4);
        Self { file, version, file_id, previous: None, offset, ordinal: 0, is_over: false }
    }

    fn advance(&mut self) -> Result<Option<Chunk<'a>>, Problem> {
        if let Some(previous) = self.previous.take() {
            self.offset = end_of(previous)?;
            self.ordinal += 1;
        }
        let marker = self.file.marker_at(self.offset)?.expect(self.file_id, self.ordinal)?;
        let chunk = Chunk { file: self.file, offset: self.offset, marker };
        self.previous = (marker.role != Role::End).then_some(chunk);
        Ok(self.previous)
    }

    /// Checks that `receipts`, in any order, cover all the chunks, and verifies the file's end.
    pub fn finish(self, mut receipts: Vec<Receipt>) -> Result<Summary, Error> {
        receipts.sort_unstable_by_key(|receipt| receipt.offset);
        let mut offset = first_offset(self.file.is_lz4);
        let mut redis_checksum = checksum::redis(self.version.magic().as_bytes());
        let mut keys = 0;
        for receipt in &receipts {
            if receipt.offset != offset {
                return Err(Problem::damaged("a chunk ends where no other begins").at(offset));
            }
            offset = receipt.end_offset;
            redis_checksum = REDIS.join(redis_checksum, receipt.redis_checksum, receipt.rdb_len);
            keys += receipt.keys;
        }
        let mut input = self.file.input_at(offset, Buffer::default());
        let end_offset = read_marker(&mut input)
            .and_then(|marker| marker.expect(self.file_id, receipts.len() as u64))
            .and_then(|marker| check_total(marker, keys))
            .and_then(|()| read_end(&mut input, self.version, redis_checksum))
            .map_err(|problem| problem.at(offset))?;
        Ok(Summary { keys, end_offset })
    }
}

impl<'a> Iterator for Chunks<'a> {
    type Item = Result<Chunk<'a>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_over {
            return None;
        }
        let next = self.advance().map_err(|problem| problem.at(self.offset)).transpose();
        self.is_over = !matches!(next, Some(Ok(_)));
        next
    }
}

/// Where the head's marker is.
pub(super) fn first_offset(is_lz4: bool) -> usize {
    Version::MAGIC_LEN + if is_lz4 { lz4::FRAME_HEADER.len() + lz4::BLOCK_HEADER_LEN } else { 0 }
}

fn end_of(Chunk { file, offset, marker: opening }: Chunk<'_>) -> Result<usize, Problem> {
    let marker_len = file.marker_prefix_len() + marker::LEN;
    let body_offset = offset + marker_len;
    if opening.role == Role::LongStart {
        let mut markers = markers_from(file, body_offset);
        match markers.find(|(_, marker)| marker.file_id == opening.file_id) {
            Some((offset, marker)) if marker.role == Role::LongEnd => Ok(offset + marker_len),
            Some(_) => Err(Problem::damaged("a long chunk's last marker is damaged or missing")),
            None => Err(Problem::Truncated),
        }
    } else if file.is_lz4 {
        Ok(lz4::skip_blocks(file.bytes, body_offset, opening.body.len)?)
    } else {
        let end = opening.body.len.try_into().ok().and_then(|len| body_offset.checked_add(len));
        end.filter(|&end| end <= file.bytes.len()).ok_or(Problem::Truncated)
    }
}

/// Searches for intact markers, of this file or of one that a value holds.
fn markers_from(file: Chunked<'_>, start: usize) -> impl Iterator<Item = (usize, Marker)> {
    memmem::find_iter(&file.bytes[start..], marker::SIGNATURE).filter_map(move |found| {
        let offset = (start + found).checked_sub(file.marker_prefix_len())?;
        Some((offset, file.marker_at(offset).ok()?))
    })
}

/// Searches a damaged snapshot, even one that has lost its head, for chunks whose first marker is
/// intact. Each ordinal comes at most once, and one that is missing is a lost chunk. Verify a chunk
/// to learn whether the rest of it is intact too.
pub fn salvage(bytes: &[u8]) -> impl Iterator<Item = Chunk<'_>> {
    // A value may hold a whole snapshot. That one has a head elsewhere than at the start.
    let mut embedded_ids = Vec::new();
    let first = markers_from(Chunked { bytes, is_lz4: false }, 0).find(|&(offset, marker)| {
        let at_start = offset <= first_offset(true) + lz4::BLOCK_HEADER_LEN;
        if marker.ordinal == 0 && !at_start {
            embedded_ids.push(marker.file_id);
        }
        !embedded_ids.contains(&marker.file_id)
    });
    let file_id = first.map(|(_, marker)| marker.file_id);
    let block_header = lz4::stored_header(marker::LEN);
    let is_lz4 = lz4::is_frame(bytes)
        || first.is_some_and(|(offset, _)| bytes[..offset].ends_with(&block_header));
    let file = Chunked { bytes, is_lz4 };
    let mut seen = std::collections::HashSet::new();
    markers_from(file, 0)
        .filter(move |(_, marker)| {
            Some(marker.file_id) == file_id
                && matches!(marker.role, Role::Chunk | Role::LongStart)
                && seen.insert(marker.ordinal)
        })
        .map(move |(offset, marker)| Chunk { file, offset, marker })
}
