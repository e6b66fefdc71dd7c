//! The x87 80-bit float in which INCRBYFLOAT and HINCRBYFLOAT add, the same on every processor.

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

use super::literal;

const DECIMALS: usize = 17;
const DECIMAL_UNIT: u128 = 10_u128.pow(DECIMALS as u32);

/// A number with a 64-bit significand. It may be infinite, but is never NaN.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Extended(X87DoubleExtended);

impl Extended {
    /// Takes the same spellings as [`parse_double`](super::parse_double), in under 5 KiB.
    pub fn parse(text: &[u8]) -> Option<Self> {
        parse_plain(text).or_else(|| literal::parse(text)).map(Self)
    }

    pub fn largest() -> Self {
        Self(X87DoubleExtended::largest())
    }

    pub fn negated(self) -> Self {
        Self(-self.0)
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum, unless it is infinite or NaN.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }

    /// A finite value rounded to 17 decimals, without an exponent or trailing zeros.
    pub fn to_text(self) -> String {
        let bits = self.0.to_bits();
        let (significand, exponent) = (bits as u64, (bits >> 64 & 0x7fff) as i32 - 16_383 - 63);
        let magnitude = match u32::try_from(exponent) {
            Ok(doublings) => whole_text(significand, doublings),
            Err(_) => fractional_text(significand, exponent.unsigned_abs()),
        };
        if self.0.is_negative() && magnitude != "0" { format!("-{magnitude}") } else { magnitude }
    }
}

/// The usual spelling, a few digits with perhaps a sign and a point, rounded by one division.
fn parse_plain(text: &[u8]) -> Option<X87DoubleExtended> {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    let mut parts = unsigned.splitn(2, |&byte| byte == b'.');
    let (whole, fraction) = (parts.next()?, parts.next().unwrap_or_default());
    // The digits must fit 128 bits, and the quotient must keep two more than the 64 that stay.
    if whole.len() + fraction.len() > 38 || fraction.len() > 26 {
        return None;
    }
    let digits = whole.iter().chain(fraction).try_fold(0_u128, |sum, &byte| {
        byte.is_ascii_digit().then(|| sum * 10 + u128::from(byte - b'0'))
    })?;
    let (shift, decimals) = (digits.leading_zeros(), fraction.len() as u32);
    let (dividend, divisor) = (digits.checked_shl(shift)?, u128::from(5_u64.pow(decimals)));
    let quotient = (dividend / divisor) | u128::from(dividend % divisor != 0);
    let magnitude =
        X87DoubleExtended::from_u128(quotient).value.scalbn(-((shift + decimals) as i32));
    Some(if unsigned.len() < text.len() { -magnitude } else { magnitude })
}

/// The digits of `significand × 2^doublings`, of which there can be thousands.
fn whole_text(significand: u64, mut doublings: u32) -> String {
    // Groups of `DECIMALS` digits, the least significant first.
    let mut groups = vec![u128::from(significand)];
    loop {
        let (shift, mut carry) = (doublings.min(48), 0);
        for group in &mut groups {
            let value = (*group << shift) + carry;
            (*group, carry) = (value % DECIMAL_UNIT, value / DECIMAL_UNIT);
        }
        groups.extend((carry > 0).then_some(carry));
        doublings -= shift;
        if doublings == 0 {
            let padded: String = groups.iter().rev().map(|g| format!("{g:0DECIMALS$}")).collect();
            return padded.trim_start_matches('0').to_owned();
        }
    }
}

/// `significand / 2^halvings`, with ties rounded to even.
fn fractional_text(significand: u64, halvings: u32) -> String {
    // The product has at most 121 bits, so any longer shift rounds it to zero as this one does.
    let (scaled, shift) = (u128::from(significand) * DECIMAL_UNIT, halvings.min(127));
    let units = (scaled + (1 << (shift - 1)) - 1 + (scaled >> shift & 1)) >> shift;
    let text = format!("{}.{:0DECIMALS$}", units / DECIMAL_UNIT, units % DECIMAL_UNIT);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
