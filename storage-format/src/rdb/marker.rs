//! The AUX records that divide a snapshot into chunks.

use super::{Problem, checksum};

/// The name of the AUX record.
pub(super) const AUX: &[u8] = b"perdura-chunk";
/// How every marker begins: the AUX opcode, the name, and the length of the value.
pub(super) const SIGNATURE: &[u8; 16] = b"\xfa\x0dperdura-chunk\x31";
/// The size of the whole record.
pub(super) const LEN: usize = SIGNATURE.len() + 1 + 6 * 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// Precedes the chunk that it describes.
    Chunk = 1,
    /// Precedes a long chunk, of which nothing is known yet.
    LongStart = 2,
    /// Follows the long chunk that it describes.
    LongEnd = 3,
    /// Follows the last chunk, and counts the keys of all.
    End = 4,
}

/// A run of RDB bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Body {
    pub len: u64,
    pub keys: u64,
    pub checksum: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Marker {
    pub role: Role,
    /// Drawn at random for each file, so that no value and no other file holds its markers.
    pub file_id: u64,
    pub ordinal: u64,
    pub body: Body,
}

impl Marker {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(LEN);
        bytes.extend(SIGNATURE);
        bytes.push(self.role as u8);
        let Body { len, keys, checksum } = self.body;
        for field in [self.file_id, self.ordinal, len, keys, checksum] {
            bytes.extend(field.to_le_bytes());
        }
        bytes.extend(checksum::xz(&bytes).to_le_bytes());
        bytes
    }

    /// Reads the marker that `bytes` begin with.
    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Problem> {
        let bytes = bytes.get(..LEN).ok_or(Problem::Truncated)?;
        let (fields, _) = bytes[SIGNATURE.len() + 1..].as_chunks();
        let [file_id, ordinal, len, keys, checksum, own_checksum] =
            std::array::from_fn(|index| u64::from_le_bytes(fields[index]));
        if !bytes.starts_with(SIGNATURE) || own_checksum != checksum::xz(&bytes[..LEN - 8]) {
            return Err(Problem::damaged("a chunk's marker is damaged or missing"));
        }
        let code = bytes[SIGNATURE.len()];
        let role = [Role::Chunk, Role::LongStart, Role::LongEnd, Role::End]
            .into_iter()
            .find(|&role| role as u8 == code)
            .ok_or_else(|| Problem::unsupported(format!("a chunk marker of role {code}")))?;
        Ok(Self { role, file_id, ordinal, body: Body { len, keys, checksum } })
    }

    /// Checks that this marker opens chunk `ordinal` of the file, or ends the file in its place.
    pub(super) fn expect(self, file_id: u64, ordinal: u64) -> Result<Self, Problem> {
        if self.file_id != file_id {
            Err(Problem::damaged("a chunk belongs to another snapshot"))
        } else if self.ordinal != ordinal || self.role == Role::LongEnd {
            Err(Problem::damaged(format!("chunk {} is where {ordinal} should begin", self.ordinal)))
        } else {
            Ok(self)
        }
    }
}

/// Whether `bytes` begin with a marker, or did before a little damage. Without the allowance, one
/// flipped bit would make a file of ours pass for another program's, and go unchecked.
pub(super) fn resembles(bytes: &[u8]) -> bool {
    bytes.iter().zip(SIGNATURE).filter(|(found, expected)| found == expected).count() >= 12
}
