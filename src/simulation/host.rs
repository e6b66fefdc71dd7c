//! The clocks and the memory of a simulated machine.

use std::io;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use crate::dispatch::testing::ManualHost;
use crate::engine::{Host, Outbound};
use crate::settings::Settings;

/// Over any `maxmemory` that the workload sets.
const PRESSED_BYTES: u64 = 1 << 40;

#[derive(Default)]
pub struct SimulatedHost {
    pub clock: ManualHost,
    /// How many more looks find memory over the limit. Each evicts about one key.
    pressure: AtomicU32,
}

impl SimulatedHost {
    pub fn fork(&self) -> Self {
        Self { clock: self.clock.clone(), ..Self::default() }
    }

    pub fn set_pressure(&self, looks: u32) {
        self.pressure.store(looks, Ordering::Relaxed);
    }
}

impl Host for SimulatedHost {
    fn now_us(&self) -> u64 {
        self.clock.now_us()
    }

    fn instant(&self) -> Instant {
        self.clock.instant()
    }

    fn sleep(&self, duration: Duration) {
        self.clock.sleep(duration);
    }

    fn measure_allocated_bytes(&self) -> u64 {
        if self.pressure.load(Ordering::Relaxed) > 0 { PRESSED_BYTES } else { 0 }
    }

    fn estimate_allocated_bytes(&self) -> u64 {
        self.set_pressure(self.pressure.load(Ordering::Relaxed).saturating_sub(1));
        self.measure_allocated_bytes()
    }

    fn connect(&self, place: (&str, u16), timeout: Duration) -> io::Result<Box<dyn Outbound>> {
        self.clock.connect(place, timeout)
    }

    fn rewrite_config(&self, settings: &Settings) -> Result<(), String> {
        self.clock.rewrite_config(settings)
    }
}
