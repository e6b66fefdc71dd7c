//! From elements to registers, and from registers to a count.
//!
//! The estimator is the improved raw one of Otmar Ertl, "New cardinality estimation algorithms for
//! HyperLogLog sketches" (arXiv:1702.01284), whose names `sigma` and `tau` keep.

use std::f64::consts::LOG2_E;

use crate::command::vector::vectorized;

const INDEX_BITS: usize = 14;
/// The bits of a hash that are left to give a rank.
const RANK_BITS: usize = 64 - INDEX_BITS;
pub const REGISTERS: usize = 1 << INDEX_BITS;
/// The most that a register holds.
pub const MAX_RANK: u8 = 0x3f;
const SEED: u64 = 0xadc8_3b19;

/// The highest rank that each register has seen.
pub type Registers = [u8; REGISTERS];

/// All that a counter learns from an element.
#[derive(Clone, Copy)]
pub struct Observation {
    pub index: usize,
    /// The place of the lowest set bit in the rest of the hash, from 1.
    pub rank: u8,
}

impl Observation {
    #[inline]
    pub fn of(element: &[u8]) -> Self {
        let hash = murmur_hash_64a(element);
        let rank = (hash >> INDEX_BITS | 1 << RANK_BITS).trailing_zeros() as u8 + 1;
        Self { index: hash as usize % REGISTERS, rank }
    }
}

/// A counter that no key holds.
pub struct Estimator(Registers);

impl Default for Estimator {
    fn default() -> Self {
        Self([0; REGISTERS])
    }
}

impl Estimator {
    pub fn observe(&mut self, element: &[u8]) {
        let Observation { index, rank } = Observation::of(element);
        self.0[index] = self.0[index].max(rank);
    }

    pub fn count(&self) -> usize {
        cardinality(&self.0) as usize
    }
}

fn murmur_hash_64a(bytes: &[u8]) -> u64 {
    let multiply = |value: u64| value.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let mix = |value: u64| value ^ value >> 47;
    let (words, rest) = bytes.as_chunks();
    let mut hash = words.iter().fold(SEED ^ multiply(bytes.len() as u64), |hash, &word| {
        multiply(hash ^ multiply(mix(multiply(u64::from_le_bytes(word)))))
    });
    if !rest.is_empty() {
        hash = multiply(hash ^ rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    mix(multiply(mix(hash)))
}

/// Never negative.
pub fn cardinality(registers: &Registers) -> i64 {
    let histogram = vectorized(
        #[inline(always)]
        || histogram(registers),
    );
    let all = REGISTERS as f64;
    let saturated = all * tau(1.0 - f64::from(histogram[RANK_BITS + 1]) / all);
    let ranked = histogram[1..=RANK_BITS].iter();
    let sum = ranked.rfold(saturated, |sum, &count| (sum + f64::from(count)) / 2.0)
        + all * sigma(f64::from(histogram[0]) / all);
    (LOG2_E / 2.0 * all * all / sum).round() as i64
}

/// How many registers have each rank. Few ranks occur, and a pass of vector comparisons for each of
/// them is quicker than one pass that adds to counters in memory.
#[inline(always)]
fn histogram(registers: &Registers) -> [u32; MAX_RANK as usize + 1] {
    // So many that none counts past a byte.
    const LANES: usize = REGISTERS / 128;
    let (mut histogram, mut uncounted) = ([0; MAX_RANK as usize + 1], REGISTERS as u32);
    for (rank, count) in (0..).zip(&mut histogram) {
        let mut lanes = [0_u8; LANES];
        for row in registers.as_chunks::<LANES>().0 {
            for lane in 0..LANES {
                lanes[lane] += u8::from(row[lane] == rank);
            }
        }
        *count = lanes.iter().map(|&lane| u32::from(lane)).sum();
        uncounted -= *count;
        if uncounted == 0 {
            break;
        }
    }
    histogram
}

/// The correction for the share of registers that are still zero.
fn sigma(share: f64) -> f64 {
    if share == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (share, 0.5);
    sum_series(share, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// The correction for the share of registers that can still rise.
fn tau(share: f64) -> f64 {
    if share == 0.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (share, 1.0);
    let sum = sum_series(1.0 - share, || {
        (root, weight) = (root.sqrt(), weight / 2.0);
        -((1.0 - root) * (1.0 - root) * weight)
    });
    sum / 3.0
}

/// Adds terms until one is too small to matter.
fn sum_series(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + next_term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}
