//! What all objects have around their contents, and the two simple kinds.

use std::io::{Read, Write};

use lz4_flex::frame::{BlockSize, FrameDecoder, FrameEncoder, FrameInfo};

use super::{LineId, Name};
use crate::log::checksum;

const MAGIC: &[u8; 7] = b"PERDURA";
const FORMAT: u8 = 1;
/// The bytes of an object with no contents.
pub(super) const ENVELOPE_LEN: usize = MAGIC.len() + 1 + 8;

/// Why some bytes are not the object that they are named as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// It is cut short, altered, or was written under another name.
    #[error("it fails its checksum")]
    Checksum,
    /// It is as it was written, but breaks the format.
    #[error("its contents are malformed")]
    Malformed,
    /// It has this format number, which is not ours.
    #[error("it has format {0}, which needs a newer Perdura")]
    NewerFormat(u8),
}

/// A server's statement that it is the archive's writer from now on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    /// The line that it starts or continues.
    pub line: LineId,
    /// The commit that its first piece will start with.
    pub first: u64,
    /// A random number by which it knows its own claims.
    pub writer: u64,
}

impl Claim {
    /// The object that begins `epoch`.
    pub fn encode(self, epoch: u64) -> Vec<u8> {
        let Self { line: LineId { number, history, since_ms }, first, writer } = self;
        let mut object = begin();
        object.extend([number, history, since_ms, first, writer].map(u64::to_le_bytes).concat());
        finish(Name::Claim(epoch), object)
    }

    /// Reads the object that begins `epoch`.
    pub fn decode(epoch: u64, object: &[u8]) -> Result<Self, Error> {
        let mut contents = open(Name::Claim(epoch), object)?;
        let [number, history, since_ms, first, writer] = take_numbers(&mut contents)?;
        let is_sound = contents.is_empty() && first > 0 && (number | since_ms | first) >> 63 == 0;
        let claim = Self { line: LineId { number, history, since_ms }, first, writer };
        if is_sound { Ok(claim) } else { Err(Error::Malformed) }
    }
}

/// The object that holds these bytes of a base.
pub fn encode_part(name: Name, bytes: &[u8]) -> Vec<u8> {
    let mut frame = Frame::after(begin());
    frame.write(bytes);
    finish(name, frame.finish())
}

/// The bytes of a base that an object holds.
pub fn decode_part(name: Name, object: &[u8]) -> Result<Vec<u8>, Error> {
    decompress(open(name, object)?)
}

pub(super) fn begin() -> Vec<u8> {
    [&MAGIC[..], &[FORMAT]].concat()
}

pub(super) fn finish(name: Name, mut object: Vec<u8>) -> Vec<u8> {
    object.extend(checksum(&[name.to_string().as_bytes(), &object]).to_le_bytes());
    object
}

/// Verifies an object, and returns its contents.
pub(super) fn open(name: Name, object: &[u8]) -> Result<&[u8], Error> {
    let (covered, stored) = object.split_last_chunk().ok_or(Error::Checksum)?;
    if checksum(&[name.to_string().as_bytes(), covered]) != u64::from_le_bytes(*stored) {
        return Err(Error::Checksum);
    }
    match covered.strip_prefix(MAGIC) {
        Some([FORMAT, contents @ ..]) => Ok(contents),
        Some(&[format, ..]) if format > FORMAT => Err(Error::NewerFormat(format)),
        _ => Err(Error::Malformed),
    }
}

pub(super) fn take_numbers<const N: usize>(bytes: &mut &[u8]) -> Result<[u64; N], Error> {
    let (numbers, _) = take_bytes(bytes, 8 * N as u64)?.as_chunks();
    Ok(std::array::from_fn(|index| u64::from_le_bytes(numbers[index])))
}

pub(super) fn take_bytes<'a>(bytes: &mut &'a [u8], length: u64) -> Result<&'a [u8], Error> {
    usize::try_from(length).ok().and_then(|end| bytes.split_off(..end)).ok_or(Error::Malformed)
}

/// An LZ4 frame that is being written.
pub(super) struct Frame(FrameEncoder<Vec<u8>>);

impl Frame {
    pub(super) fn after(start: Vec<u8>) -> Self {
        Self(FrameEncoder::with_frame_info(FrameInfo::new().block_size(BlockSize::Max64KB), start))
    }

    pub(super) fn write(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).expect("memory takes any bytes");
    }

    pub(super) fn finish(self) -> Vec<u8> {
        self.0.finish().expect("memory takes any bytes")
    }
}

/// The output grows with what the frame really gives, which is at most 255 times its size.
pub(super) fn decompress(frame: &[u8]) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    FrameDecoder::new(frame).read_to_end(&mut bytes).map_err(|_| Error::Malformed)?;
    Ok(bytes)
}
