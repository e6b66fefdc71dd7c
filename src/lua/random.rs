//! `math.random`, which gives the same numbers for the same seed on every machine, and Redis's.

use std::sync::Arc;

use mlua::{Lua, Table};
use parking_lot::Mutex;

use super::native::{Exports, Fault, Parameters, Result};

/// POSIX's `lrand48`.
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

pub fn replace_in(lua: &Lua, math: Table) -> mlua::Result<()> {
    let math = Exports { lua, table: math };
    let generator = Arc::new(Mutex::new(Generator::with_seed(0x1234_ABCD)));
    let seeded = generator.clone();
    math.add("randomseed", move |lua, parameters| {
        *seeded.lock() = Generator::with_seed(parameters.integer(lua, 1)? as u32);
        Ok(())
    })?;
    math.add("random", move |lua, parameters| random(lua, parameters, generator.lock().fraction()))
}

fn random(lua: &Lua, parameters: &Parameters, fraction: f64) -> Result<f64> {
    let bound = |position| parameters.integer(lua, position).map(|bound| f64::from(bound as i32));
    let (low, high) = match parameters.len() {
        0 => return Ok(fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(Fault::new("wrong number of arguments")),
    };
    if low > high {
        return Err(parameters.bad(parameters.len(), "interval is empty"));
    }
    Ok((fraction * (high - low + 1.0)).floor() + low)
}
