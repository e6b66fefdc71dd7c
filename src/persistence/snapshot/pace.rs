//! How a snapshot shares the machine's cores with the clients.

use std::time::Duration;

use crate::engine::Engine;

/// After this many steps without a command, the cores that serve clients count as spare.
const QUIET_STEPS: u32 = 32;
const TURN_US: u64 = 3000;
const REST: Duration = Duration::from_millis(1);

/// What the writer has seen of the clients.
pub struct Pace {
    cores: usize,
    commands: u64,
    quiet_steps: u32,
    turn_started_us: u64,
}

/// What the writer may take until its next step.
pub struct Share {
    pub spare_cores: usize,
    pub rest: Option<Duration>,
}

impl Pace {
    pub fn new(cores: usize) -> Self {
        Self { cores, commands: 0, quiet_steps: 0, turn_started_us: 0 }
    }

    /// Where the writer would leave clients and the kernel's networking no core, it rests a quarter
    /// of the time, unless it is falling behind their writes. A single core is shared out anyway.
    pub fn review(&mut self, engine: &Engine) -> Share {
        let is_quiet =
            std::mem::replace(&mut self.commands, engine.stats.commands) == self.commands;
        self.quiet_steps = if is_quiet { self.quiet_steps.saturating_add(1) } else { 0 };
        let (settings, is_serving) = (engine.settings(), self.quiet_steps < QUIET_STEPS);
        let busy_cores = 1 + if is_serving { settings.io_threads } else { 0 };
        let is_behind =
            engine.keyspace.snapshot_counted_bytes() > settings.snapshot_buffer_limit / 8;
        let rests = (2..=busy_cores).contains(&self.cores) && !is_behind && self.ends_turn(engine);
        Share { spare_cores: self.cores.saturating_sub(busy_cores), rest: rests.then_some(REST) }
    }

    fn ends_turn(&mut self, engine: &Engine) -> bool {
        let now_us = engine.host.now_us();
        let is_over = now_us.abs_diff(self.turn_started_us) >= TURN_US + REST.as_micros() as u64;
        if is_over {
            self.turn_started_us = now_us;
        }
        is_over
    }
}
