//! The dense encoding: six bits for each register, lowest first, so three bytes hold four.

use super::estimate::{MAX_RANK, REGISTERS, Registers};

pub const BYTES: usize = REGISTERS / 4 * 3;

#[inline]
pub fn get(body: &[u8], index: usize) -> u8 {
    unpack(body.as_chunks().0[index / 4])[index % 4]
}

pub fn set(body: &mut [u8], index: usize, rank: u8) {
    let group = &mut body.as_chunks_mut().0[index / 4];
    let mut ranks = unpack(*group);
    ranks[index % 4] = rank;
    *group = pack(ranks);
}

pub fn merge_into(body: &[u8], registers: &mut Registers) {
    for (four, &group) in registers.as_chunks_mut::<4>().0.iter_mut().zip(body.as_chunks().0) {
        for (register, rank) in four.iter_mut().zip(unpack(group)) {
            *register = rank.max(*register);
        }
    }
}

pub fn encode(registers: &Registers) -> impl Iterator<Item = u8> {
    registers.as_chunks().0.iter().flat_map(|&ranks| pack(ranks))
}

#[inline]
fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    [a & MAX_RANK, (a >> 6 | b << 2) & MAX_RANK, (b >> 4 | c << 4) & MAX_RANK, c >> 2]
}

#[inline]
fn pack([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}
