//! The decimal digits of a double, by Loitsch's Grisu2.
//!
//! They always read back as the same value, but are not always the fewest that would. Later
//! algorithms are, and so disagree with Redis on about one double in 200, such as 1e23.

use std::sync::LazyLock;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

/// A value is scaled by the first power of ten that leaves it at most this many fraction bits.
const MAX_FRACTION_BITS: i32 = 60;
const FIRST_POWER: i32 = -348;
const POWER_STEP: usize = 8;

/// `significand × 2^exponent`, with the significand's top bit set.
struct PowerOfTen {
    decimal_exponent: i32,
    significand: u64,
    exponent: i32,
}

/// Every eighth power, each rounded to the 64 bits that an x87 number has.
static POWERS: LazyLock<Vec<PowerOfTen>> = LazyLock::new(|| {
    let power = |decimal_exponent| {
        let number: X87DoubleExtended = format!("1e{decimal_exponent}").parse().expect("a number");
        PowerOfTen {
            decimal_exponent,
            significand: number.to_bits() as u64,
            exponent: number.ilogb() - 63,
        }
    };
    (FIRST_POWER..=340).step_by(POWER_STEP).map(power).collect()
});

/// A positive finite value as `digits × 10^scale`.
pub fn decimal_digits(value: f64) -> (u64, i32) {
    let (biased, fraction) = ((value.to_bits() >> 52) as i32, value.to_bits() & ((1 << 52) - 1));
    // In quarters of the last place, since the gap below a power of two is half as wide.
    let middle = (fraction | u64::from(biased > 0) << 52) << 2;
    let (low, high) = (middle - if fraction == 0 { 1 } else { 2 }, middle + 2);
    let shift = high.leading_zeros();
    let exponent = biased.max(1) - 1077 - shift as i32;

    let power = power_for(exponent);
    let [low, middle, high] = [low, middle, high].map(|bound| {
        ((u128::from(bound << shift) * u128::from(power.significand) + (1 << 63)) >> 64) as u64
    });
    // Each product may be one off, so only what is further inside surely reads back.
    let fraction_bits = -(exponent + power.exponent + 64);
    let (digits, scale) = digits_between([low + 1, middle, high - 1], fraction_bits);
    (digits, scale - power.decimal_exponent)
}

/// The power that scales a 64-bit number with this binary exponent.
fn power_for(exponent: i32) -> &'static PowerOfTen {
    // 78,913 / 2^18 is the logarithm of two.
    let least = -(((exponent + MAX_FRACTION_BITS + 1) * 78_913) >> 18);
    &POWERS[((least - FIRST_POWER) as usize).div_ceil(POWER_STEP)]
}

/// Takes digits of `high` until what is left fits the interval, and then steps towards `middle`.
fn digits_between([low, middle, high]: [u64; 3], fraction_bits: i32) -> (u64, i32) {
    let (mut width, mut goal, mut unit) = (high - low, high - middle, 1 << fraction_bits);
    let (mut digits, mut rest, mut scale) = (high >> fraction_bits, high & (unit - 1), 0);
    if rest <= width {
        // The whole part is enough, and its last digits may be more than enough.
        while digits >= 10 && rest + digits % 10 * unit <= width {
            (digits, rest) = (digits / 10, rest + digits % 10 * unit);
            (unit, scale) = (unit * 10, scale + 1);
        }
    } else {
        let next = |rest: u64, factor: u64| {
            let product = u128::from(rest) * u128::from(factor);
            ((product >> fraction_bits) as u64, product as u64 & (unit - 1))
        };
        // Four digits at a time, for as long as the last of them is not yet the last of all.
        while let (four, after) = next(rest, 10_000)
            && after >= width.saturating_mul(10_000)
        {
            (digits, rest, scale) = (digits * 10_000 + four, after, scale - 4);
            (width, goal) = (width * 10_000, goal * 10_000);
        }
        while rest >= width {
            let (digit, after) = next(rest, 10);
            (digits, rest, scale) = (digits * 10 + digit, after, scale - 1);
            (width, goal) = (width * 10, goal * 10);
        }
    }
    while rest + unit <= width && (rest + unit).abs_diff(goal) < rest.abs_diff(goal) {
        (digits, rest) = (digits - 1, rest + unit);
    }
    (digits, scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The algorithm as published, one digit at a time from the first.
    fn plain_digits_between(bounds: [u64; 3], fraction_bits: i32) -> (u64, i32) {
        let [low, middle, high] = bounds.map(u128::from);
        let (mut rest, mut width, mut goal) = (high, high - low, high - middle);
        let mut scale = (high >> fraction_bits).ilog10() as i32;
        let (mut digits, mut unit) = (0, 10_u128.pow(scale as u32) << fraction_bits);
        loop {
            (digits, rest) = (digits * 10 + rest / unit, rest % unit);
            if rest < width || (rest == width && scale >= 0) {
                break;
            }
            match scale {
                1.. => unit /= 10,
                _ => (rest, width, goal) = (rest * 10, width * 10, goal * 10),
            }
            scale -= 1;
        }
        let steps = (0..=(width - rest) / unit).min_by_key(|n| (rest + n * unit).abs_diff(goal));
        ((digits - steps.unwrap()) as u64, scale)
    }

    #[test]
    fn shortcuts_give_the_digits_of_the_plain_algorithm() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let (fraction_bits, gap) = (random.i32(32..=60), random.u64(200..2000));
            let gap = gap << if random.bool() { 0 } else { random.u32(..48) };
            // Round numbers end early.
            let middle = random.u64(1 << 62..15 << 60) & u64::MAX << random.u32(..62);
            let bounds = [middle - gap, middle, middle + gap];
            assert_eq!(
                digits_between(bounds, fraction_bits),
                plain_digits_between(bounds, fraction_bits)
            );
        }
    }

    #[test]
    fn every_exponent_gets_the_first_power_that_is_enough() {
        for exponent in -1137..=960 {
            let is_enough = |it: &&PowerOfTen| -(exponent + it.exponent + 64) <= MAX_FRACTION_BITS;
            let first = POWERS.iter().find(is_enough).unwrap();
            assert_eq!(power_for(exponent).decimal_exponent, first.decimal_exponent);
        }
    }
}
