//! Telling that a number is spelled as it would be printed, without printing it.

/// Every power of five that fits in 64 bits.
const POWERS_OF_FIVE: [u64; 28] = {
    let (mut powers, mut exponent) = ([1; 28], 1);
    while exponent < powers.len() {
        powers[exponent] = 5 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

/// Takes a valid number. One that it is not sure of may be canonical all the same.
#[inline]
pub fn is_surely_canonical(number: &[u8]) -> bool {
    let unsigned = number.strip_prefix(b"-").unwrap_or(number);
    let (whole, rest) =
        unsigned.split_at(unsigned.iter().take_while(|it| it.is_ascii_digit()).count());
    let [b'.', fraction @ ..] = rest else {
        return rest.is_empty() && whole.len() < 19 && number != b"-0";
    };
    // The first two are printed with an exponent.
    if whole.len() > 15
        || unsigned.starts_with(b"0.0000")
        || fraction.iter().fold(false, |found, &byte| found | (byte > b'9'))
    {
        return false;
    }
    match (fraction, whole.len() + fraction.len()) {
        ([b'0'], _) => true,
        ([.., b'0'], _) => false,
        // A float keeps any 15 digits.
        (_, ..=15) => true,
        _ => is_shortest_text_of_its_float(whole, fraction),
    }
}

/// Whether no decimal with fewer digits gives the same float, and none with as many is nearer to it.
fn is_shortest_text_of_its_float(whole: &[u8], fraction: &[u8]) -> bool {
    let zeros =
        if whole == b"0" { 1 + fraction.iter().take_while(|&&it| it == b'0').count() } else { 0 };
    if whole.len() + fraction.len() - zeros > 17 {
        return false;
    }
    let (digits, divisor) = (append(append(0, whole), fraction), POWERS_OF_FIVE[fraction.len()]);

    // Powers of two aside, the number is `digits / divisor`. A float has 53 bits of that.
    let (own, other) = (digits.leading_zeros(), divisor.leading_zeros());
    let is_less = digits << own < divisor << other;
    let Some(shift) = (52 + own + u32::from(is_less)).checked_sub(other) else { return false };
    let (scaled, float_step) = (u128::from(digits) << shift, u128::from(divisor));
    let (mantissa, remainder) = (scaled / float_step, (scaled % float_step).cast_signed());
    let (float_step, digit_step) = (float_step.cast_signed(), 1_i128 << shift);
    let error = if 2 * remainder > float_step { remainder - float_step } else { remainder };

    let below = error - i128::from(digits % 10) * digit_step;
    let above = below + 10 * digit_step;
    // After the last mantissa, the floats are further apart.
    mantissa + 1 < 1 << 53
        && 2 * error.abs() < digit_step
        && 2 * below < -float_step
        && 2 * above > float_step
}

/// Puts decimal digits after a number's own, eight at a time while it can.
fn append(mut number: u64, digits: &[u8]) -> u64 {
    let (words, rest) = digits.as_chunks();
    for &word in words {
        let ones = u64::from_be_bytes(word) & 0x0f0f_0f0f_0f0f_0f0f;
        let twos = ((ones >> 8) * 10 + ones) & 0x00ff_00ff_00ff_00ff;
        let fours = ((twos >> 16) * 100 + twos) & 0x0000_ffff_0000_ffff;
        number = number * 100_000_000 + (fours >> 32) * 10_000 + (fours & 0xffff);
    }
    rest.iter().fold(number, |number, digit| 10 * number + u64::from(digit - b'0'))
}

#[cfg(test)]
mod tests {
    use super::super::Number;
    use super::*;

    #[test]
    fn it_is_sure_of_nearly_all_printed_floats_and_of_no_other_spelling() {
        let printed = |float: f64| {
            let mut text = Vec::new();
            Number::Float(float).write(&mut text);
            String::from_utf8(text).unwrap()
        };
        let (mut random, mut sure) = (fastrand::Rng::with_seed(1), 0);
        for round in 0..20_000 {
            let scale = 2_f64.powi(random.i32(-12..46));
            let float = match round % 10 {
                0 => f64::from_bits(scale.to_bits() - 2 + random.u64(..5)),
                _ => (1.0 + random.f64()) * scale,
            };
            let canonical = printed(float);
            sure += usize::from(is_surely_canonical(canonical.as_bytes()));
            let (stem, digit) = (&canonical[..canonical.len() - 1], random.digit(10));
            for text in
                [format!("{stem}{digit}"), format!("{canonical}{digit}"), format!("-{canonical}")]
            {
                let is_canonical = printed(text.parse().unwrap()) == text;
                assert!(is_canonical || !is_surely_canonical(text.as_bytes()), "{text}");
            }
        }
        assert!(sure > 19_000, "{sure}");
    }
}
