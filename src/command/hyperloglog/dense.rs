//! The dense encoding: six bits for each register, lowest first, so three bytes hold four.

use super::estimate::{MAX_RANK, REGISTERS, Registers};
use crate::command::vector::vectorized;

pub const BYTES: usize = REGISTERS / 4 * 3;

#[inline]
pub fn get(body: &[u8], index: usize) -> u8 {
    let [a, b, c] = body.as_chunks().0[index / 4];
    unpack(a, b, c)[index % 4]
}

pub fn set(body: &mut [u8], index: usize, rank: u8) {
    let group = &mut body.as_chunks_mut::<3>().0[index / 4];
    let mut ranks = unpack(group[0], group[1], group[2]);
    ranks[index % 4] = rank;
    *group = pack(ranks[0], ranks[1], ranks[2], ranks[3]);
}

pub fn merge_into(body: &[u8], registers: &mut Registers) {
    vectorized(
        #[inline(always)]
        || {
            let fours = registers.as_chunks_mut::<4>().0;
            for (four, &[a, b, c]) in fours.iter_mut().zip(body.as_chunks().0) {
                let ranks = unpack(a, b, c);
                four[0] = four[0].max(ranks[0]);
                four[1] = four[1].max(ranks[1]);
                four[2] = four[2].max(ranks[2]);
                four[3] = four[3].max(ranks[3]);
            }
        },
    );
}

pub fn encode(registers: &Registers, body: &mut [u8]) {
    vectorized(
        #[inline(always)]
        || {
            let groups = body.as_chunks_mut::<3>().0;
            for (group, &[a, b, c, d]) in groups.iter_mut().zip(registers.as_chunks().0) {
                [group[0], group[1], group[2]] = pack(a, b, c, d);
            }
        },
    );
}

#[inline(always)]
fn unpack(a: u8, b: u8, c: u8) -> [u8; 4] {
    [a & MAX_RANK, (a >> 6 | b << 2) & MAX_RANK, (b >> 4 | c << 4) & MAX_RANK, c >> 2]
}

#[inline(always)]
fn pack(a: u8, b: u8, c: u8, d: u8) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}
