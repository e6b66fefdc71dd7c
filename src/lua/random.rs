//! `math.random`, which gives the same numbers for the same seed on every machine, and Redis's.

use crate::interpreter::{Fault, Native, Result, Stack};

const FUNCTIONS: &[Native<Generator>] =
    &[Native::new("randomseed", randomseed), Native::new("random", random)];

/// POSIX's `lrand48`.
#[derive(Clone, Copy)]
struct Generator(u64);

impl Generator {
    fn with_seed(seed: u32) -> Self {
        Self(u64::from(seed) << 16 | 0x330E)
    }

    /// At least 0 and less than 1.
    fn fraction(&mut self) -> f64 {
        const MODULUS: u64 = i32::MAX as u64;
        self.0 = self.0.wrapping_mul(0x5_DEEC_E66D).wrapping_add(0xB) & ((1 << 48) - 1);
        ((self.0 >> 17) % MODULUS) as f64 / MODULUS as f64
    }
}

pub fn push_library(stack: &mut Stack<'_>) -> Result {
    stack.push_library(FUNCTIONS, Generator::with_seed(0x1234_ABCD))
}

fn randomseed(stack: &mut Stack<'_>, generator: &mut Generator) -> Result {
    *generator = Generator::with_seed(stack.integer(1)? as u32);
    Ok(())
}

fn random(stack: &mut Stack<'_>, generator: &mut Generator) -> Result {
    let fraction = generator.fraction();
    let bound = |position| stack.integer(position).map(|bound| f64::from(bound as i32));
    let (low, high) = match stack.argument_count() {
        0 => return stack.push_number(fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(Fault::new("wrong number of arguments")),
    };
    if low > high {
        return Err(stack.bad(stack.argument_count(), "interval is empty"));
    }
    stack.push_number((fraction * (high - low + 1.0)).floor() + low)
}
