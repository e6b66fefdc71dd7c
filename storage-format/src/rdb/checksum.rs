//! The two checksums of a snapshot, and how to join those of adjacent runs of bytes.

use crc_fast::{CrcAlgorithm, Digest};

/// Redis's CRC, which ends an RDB and a `DUMP` payload.
pub(super) const REDIS: Polynomial = Polynomial::new(0x95ac_9329_ac4b_c9b5);
/// CRC-64/XZ, which covers a chunk and a marker.
pub(super) const XZ: Polynomial = Polynomial::new(0xc96c_5795_d787_0f42);

pub(super) fn redis(bytes: &[u8]) -> u64 {
    crc_fast::checksum(CrcAlgorithm::Crc64Redis, bytes)
}

pub(super) fn redis_digest() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Redis)
}

pub(super) fn xz(bytes: &[u8]) -> u64 {
    let mut digest = crc64fast::Digest::new();
    digest.write(bytes);
    digest.sum64()
}

/// The polynomial of a reflected 64-bit CRC, in which the top bit is the constant term.
///
/// `crc-fast` can join checksums too, but squares 64 × 64 matrices on every call, which takes
/// longer than to checksum a whole chunk.
pub(super) struct Polynomial {
    bits: u64,
    /// Entry `n` is the factor that moves a checksum past 2ⁿ bytes.
    shifts: [u64; 64],
}

impl Polynomial {
    const fn new(bits: u64) -> Self {
        let mut polynomial = Self { bits, shifts: [1 << (63 - 8); 64] };
        let mut n = 1;
        while n < 64 {
            let half = polynomial.shifts[n - 1];
            polynomial.shifts[n] = polynomial.multiply(half, half);
            n += 1;
        }
        polynomial
    }

    const fn multiply(&self, mut left: u64, mut right: u64) -> u64 {
        let mut product = 0;
        while left != 0 {
            product ^= right * (left >> 63);
            left <<= 1;
            right = (right >> 1) ^ (self.bits * (right & 1));
        }
        product
    }

    /// The checksum of two runs of bytes in a row, from the checksum of each.
    pub(super) fn join(&self, first: u64, second: u64, second_len: u64) -> u64 {
        let bits = (0..64).filter(|bit| second_len >> bit & 1 == 1);
        bits.fold(first, |sum, bit| self.multiply(sum, self.shifts[bit])) ^ second
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_algorithms_have_their_published_check_values() {
        assert_eq!(redis(b"123456789"), 0xe9c6_d914_c4b8_d9ca);
        assert_eq!(xz(b"123456789"), 0x995d_c9bb_df19_39fa);
    }

    #[test]
    fn joined_checksums_equal_those_of_the_whole() {
        let mut random = fastrand::Rng::with_seed(1);
        let bytes: Vec<u8> = (0..70_000).map(|_| random.u8(..)).collect();
        for cut in [0, 1, 9, 4096, 33_333, 69_999, 70_000] {
            let (first, second) = bytes.split_at(cut);
            let len = second.len() as u64;
            assert_eq!(REDIS.join(redis(first), redis(second), len), redis(&bytes));
            assert_eq!(XZ.join(xz(first), xz(second), len), xz(&bytes));
        }
    }
}
