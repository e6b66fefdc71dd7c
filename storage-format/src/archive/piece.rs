//! Pieces of the log. One is uploaded as a single block, and merged by joining blocks as they are.

use super::Name;
use super::object::{self, ENVELOPE_LEN, Error, Frame, take_bytes, take_numbers};

/// The size of a seal, which is a piece with no block. Any other piece is longer.
pub const SEAL_LEN: u64 = ENVELOPE_LEN as u64;

/// One commit of a piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Commit<'a> {
    /// Its number in the log.
    pub sequence: u64,
    /// When it was made, since the Unix epoch.
    pub time_ms: u64,
    /// Its payload in the log, byte for byte.
    pub payload: &'a [u8],
}

/// Consecutive commits, compressed together.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    /// The first commit.
    pub first: u64,
    /// The last commit.
    pub last: u64,
    frame: &'a [u8],
}

/// A block's commits, ready to be read.
pub struct Unpacked {
    first: u64,
    records: Vec<u8>,
}

/// Gathers consecutive commits into a piece.
pub struct PieceWriter {
    first: u64,
    count: u64,
    payload_bytes: usize,
    frame: Frame,
}

impl PieceWriter {
    /// A piece that starts with this commit.
    pub fn new(first: u64) -> Self {
        Self { first, count: 0, payload_bytes: 0, frame: Frame::after(Vec::new()) }
    }

    /// Adds the next commit.
    pub fn push(&mut self, time_ms: u64, payload: &[u8]) {
        self.frame.write([time_ms, payload.len() as u64].map(u64::to_le_bytes).as_flattened());
        self.frame.write(payload);
        self.count += 1;
        self.payload_bytes += payload.len();
    }

    /// The size of the payloads so far.
    pub fn payload_bytes(&self) -> usize {
        self.payload_bytes
    }

    /// The object, which is a seal if there was no commit.
    pub fn finish(self, name: Name) -> Vec<u8> {
        let (first, frame) = (self.first, self.frame.finish());
        let block =
            (self.count > 0).then(|| Block { first, last: first + self.count - 1, frame: &frame });
        encode_piece(name, block)
    }
}

/// The piece that is made of these blocks.
pub fn encode_piece<'a>(name: Name, blocks: impl IntoIterator<Item = Block<'a>>) -> Vec<u8> {
    let mut object = object::begin();
    for Block { first, last, frame } in blocks {
        // With room for the checksum, which would otherwise double the allocation.
        object.reserve(frame.len() + 32);
        object.extend([first, last, frame.len() as u64].map(u64::to_le_bytes).as_flattened());
        object.extend_from_slice(frame);
    }
    object::finish(name, object)
}

/// Verifies a piece, and returns its blocks. They hold exactly the commits that its name says.
pub fn blocks(name: Name, object: &[u8]) -> Result<Vec<Block<'_>>, Error> {
    let Name::Piece(_, piece) = name else { return Err(Error::Malformed) };
    let (mut rest, mut next, mut blocks) = (object::open(name, object)?, piece.first, Vec::new());
    while !rest.is_empty() {
        let [first, last, length] = take_numbers(&mut rest)?;
        if first != next || last < first || last >> 63 != 0 {
            return Err(Error::Malformed);
        }
        blocks.push(Block { first, last, frame: take_bytes(&mut rest, length)? });
        next = last + 1;
    }
    let is_whole = piece.merged.is_none_or(|merged| merged.last + 1 == next);
    if is_whole { Ok(blocks) } else { Err(Error::Malformed) }
}

impl Block<'_> {
    /// Decompresses it, and verifies that it has as many commits as it says.
    pub fn unpack(&self) -> Result<Unpacked, Error> {
        let records = object::decompress(self.frame)?;
        let mut rest = &records[..];
        (self.first..=self.last)
            .try_for_each(|sequence| take_commit(&mut rest, sequence).map(drop))?;
        if rest.is_empty() {
            Ok(Unpacked { first: self.first, records })
        } else {
            Err(Error::Malformed)
        }
    }
}

impl Unpacked {
    /// The commits, in order.
    pub fn commits(&self) -> impl Iterator<Item = Commit<'_>> {
        let mut rest = &self.records[..];
        (self.first..).map_while(move |sequence| take_commit(&mut rest, sequence).ok())
    }
}

fn take_commit<'a>(records: &mut &'a [u8], sequence: u64) -> Result<Commit<'a>, Error> {
    let [time_ms, length] = take_numbers(records)?;
    let payload = take_bytes(records, length)?;
    if payload.is_empty() {
        Err(Error::Malformed)
    } else {
        Ok(Commit { sequence, time_ms, payload })
    }
}
