//! The payloads of `DUMP` and `RESTORE`: a value, an RDB version and Redis's CRC.

use crc_fast::Digest;

use super::codes::opcode;
use super::read::{read_lone_functions, read_lone_value};
use super::{Encoder, Problem, Value, ValueType, Version, checksum};
use crate::lzf::Compressor;

/// Makes the payload of the value that `write` encodes, with LZF if `compress` is set.
pub fn encode(value_type: ValueType, compress: bool, write: impl FnOnce(&mut Encoder)) -> Vec<u8> {
    let (mut encoder, sealer) = start(value_type, compress);
    write(&mut encoder);
    sealer.finish(&mut encoder)
}

/// Starts a payload that is given out in parts, so that it is never all in memory.
pub fn start(value_type: ValueType, compress: bool) -> (Encoder, PartSealer) {
    let mut encoder = Encoder::new(compress);
    encoder.raw(&[value_type as u8]);
    (encoder, PartSealer::new(Version::to_write(value_type == ValueType::HashWithDeadlines)))
}

/// Makes the payload of `FUNCTION DUMP` from the libraries' sources.
pub fn encode_functions<'a>(sources: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut encoder = Encoder::new(true);
    for source in sources {
        encoder.raw(&[opcode::FUNCTION]);
        encoder.string(source);
    }
    PartSealer::new(Version::to_write(false)).finish(&mut encoder)
}

/// Turns what an encoder has collected into the parts of one payload.
pub struct PartSealer {
    version: Version,
    digest: Digest,
    lzf: Option<Compressor>,
}

impl PartSealer {
    fn new(version: Version) -> Self {
        Self { version, digest: checksum::redis_digest(), lzf: None }
    }

    /// Empties the encoder into the next part.
    pub fn next_part(&mut self, encoder: &mut Encoder) -> Vec<u8> {
        let mut part = Vec::new();
        encoder.drain_into(&mut self.lzf, &mut part);
        self.digest.update(&part);
        part
    }

    /// Empties the encoder into the last part, which ends with the version and the checksum.
    pub fn finish(mut self, encoder: &mut Encoder) -> Vec<u8> {
        encoder.raw(&self.version.number().to_le_bytes());
        let mut part = self.next_part(encoder);
        part.reserve_exact(size_of::<u64>());
        part.extend(self.digest.finalize().to_le_bytes());
        part
    }
}

/// A payload whose version and checksum are right.
#[derive(Clone, Copy, Debug)]
pub struct Payload<'a> {
    value: &'a [u8],
    version: Version,
}

impl<'a> Payload<'a> {
    /// Checks the version, and the checksum unless it is zero, as in what Redis 8.10 makes for its
    /// replicas.
    pub fn verify(bytes: &'a [u8]) -> Result<Self, Problem> {
        let (covered, crc) = bytes.split_last_chunk().ok_or(Problem::Truncated)?;
        let (value, version) = covered.split_last_chunk().ok_or(Problem::Truncated)?;
        let crc = u64::from_le_bytes(*crc);
        if crc != 0 && crc != checksum::redis(covered) {
            return Err(Problem::damaged("the payload fails its checksum"));
        }
        Ok(Self { value, version: Version::from_number(u16::from_le_bytes(*version))? })
    }

    /// Hands the value to `visit`.
    pub fn read<T>(
        self,
        visit: impl FnOnce(Value<'_, '_>) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        read_lone_value(self.value, self.version, visit)
    }

    /// The libraries' sources, in a payload of `FUNCTION DUMP`.
    pub fn read_functions(self) -> Result<Vec<Vec<u8>>, Problem> {
        read_lone_functions(self.value)
    }
}
