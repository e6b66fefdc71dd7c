//! The decimal digits of a double, by Loitsch's Grisu2.
//!
//! They always read back as the same value, but are not always the fewest that would. Later
//! algorithms are, and so disagree with Redis on about one double in 200, such as 1e23.

use std::sync::LazyLock;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

/// A value is scaled by the first power of ten that leaves it at most this many fraction bits.
const MAX_FRACTION_BITS: i32 = 60;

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
    (-348..=340).step_by(8).map(power).collect()
});

/// A positive finite value as `digits × 10^scale`.
pub fn decimal_digits(value: f64) -> (u64, i32) {
    let (biased, fraction) = ((value.to_bits() >> 52) as i32, value.to_bits() & ((1 << 52) - 1));
    // In quarters of the last place, since the gap below a power of two is half as wide.
    let middle = (fraction | u64::from(biased > 0) << 52) << 2;
    let (low, high) = (middle - if fraction == 0 { 1 } else { 2 }, middle + 2);
    let shift = high.leading_zeros();
    let exponent = biased.max(1) - 1077 - shift as i32;

    let fraction_bits = |power: &PowerOfTen| -(exponent + power.exponent + 64);
    let power = &POWERS[POWERS.partition_point(|power| fraction_bits(power) > MAX_FRACTION_BITS)];
    let [low, middle, high] = [low, middle, high].map(|bound| {
        (u128::from(bound << shift) * u128::from(power.significand) + (1 << 63)) >> 64
    });
    // Each product may be one off, so only what is further inside surely reads back.
    let (digits, scale) = digits_between([low + 1, middle, high - 1], fraction_bits(power));
    (digits, scale - power.decimal_exponent)
}

/// Takes digits of `high` until what is left fits the interval, and then steps towards `middle`.
fn digits_between([low, middle, high]: [u128; 3], fraction_bits: i32) -> (u64, i32) {
    let (mut rest, mut width, mut goal) = (high, high - low, high - middle);
    let mut scale = ((high >> fraction_bits) as u64).max(1).ilog10() as i32;
    let (mut digits, mut unit) = (0, u128::from(10_u64.pow(scale as u32)) << fraction_bits);
    loop {
        // Both fit 64 bits, whose division is much quicker, until the rest is multiplied.
        let digit =
            if scale < 0 { (rest >> fraction_bits) as u64 } else { rest as u64 / unit as u64 };
        (digits, rest) = (digits * 10 + digit, rest - u128::from(digit) * unit);
        if rest < width || (rest == width && scale >= 0) {
            break;
        }
        if scale > 0 {
            unit /= 10;
        } else {
            (rest, width, goal) = (rest * 10, width * 10, goal * 10);
        }
        scale -= 1;
    }
    while rest + unit <= width && (rest + unit).abs_diff(goal) < rest.abs_diff(goal) {
        (digits, rest) = (digits - 1, rest + unit);
    }
    (digits, scale)
}
