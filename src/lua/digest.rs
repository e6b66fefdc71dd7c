//! The SHA-1 by which scripts are known.

use crate::engine::Digest;

pub fn digest_of(bytes: &[u8]) -> Digest {
    let hash = sha1_smol::Sha1::from(bytes).digest().bytes();
    let nibble = |index: usize| hash[index / 2] >> (4 * (1 - index % 2)) & 0xF;
    std::array::from_fn(|index| b"0123456789abcdef"[usize::from(nibble(index))])
}
