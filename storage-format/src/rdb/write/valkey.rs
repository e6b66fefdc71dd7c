//! Files in Valkey's own dialect, which alone can give it the deadlines of hash fields.

use super::Seal;
use crate::rdb::checksum::{self, REDIS};
use crate::rdb::codes::{Version, opcode};

/// Gives the bytes that go around sealed ones, which must have Redis's checksum and no LZ4.
///
/// The file has no markers: a chunk is read alone, and so always in Redis's dialect.
#[derive(Debug)]
pub struct ValkeyWriter {
    checksum: u64,
}

impl ValkeyWriter {
    /// Starts a file, and gives its first bytes.
    pub fn begin() -> (Self, Vec<u8>) {
        let magic = Version::FOR_VALKEY.magic().into_bytes();
        (Self { checksum: checksum::redis(&magic) }, magic)
    }

    /// Notes that these sealed bytes come next.
    pub fn add(&mut self, seal: Seal) {
        self.checksum = REDIS.join(self.checksum, seal.redis_checksum, seal.body.len);
    }

    /// Gives the last bytes of the file.
    #[must_use]
    pub fn finish(self) -> Vec<u8> {
        let checksum = REDIS.join(self.checksum, checksum::redis(&[opcode::END]), 1);
        [&[opcode::END][..], &checksum.to_le_bytes()].concat()
    }
}
