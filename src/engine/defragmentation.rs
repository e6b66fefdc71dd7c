//! When to defragment, and how fast.

use super::Engine;
use crate::keyspace::Sweep;

const SLICE_US: u64 = 250;

/// Where `activedefrag` has got to.
#[derive(Debug, Default)]
pub struct Defragmentation {
    pass: Option<Pass>,
    /// Waste that a pass has failed to win back. Another starts only well above it.
    stubborn_bytes: u64,
    /// The rest that the slices so far have earned.
    owed_us: u64,
    resume_us: u64,
}

/// A walk over all the data.
#[derive(Debug)]
struct Pass {
    sweep: Sweep,
    first_waste_bytes: u64,
}

impl Engine {
    pub fn is_defragmenting(&self) -> bool {
        self.defragmentation.pass.is_some()
    }

    /// Starts a pass if the pages in use hold enough gaps.
    pub(super) fn review_fragmentation(&mut self, allocated_bytes: u64) {
        let (state, settings) = (&mut self.defragmentation, &self.settings);
        if !settings.activedefrag {
            *state = Defragmentation::default();
            return;
        }
        let waste_bytes = self.host.active_bytes().saturating_sub(allocated_bytes);
        state.stubborn_bytes = state.stubborn_bytes.min(waste_bytes);
        if state.pass.is_none()
            && waste_bytes >= settings.active_defrag_ignore_bytes
            && waste_bytes * 100 >= allocated_bytes * settings.active_defrag_threshold_lower
            && waste_bytes > state.stubborn_bytes + state.stubborn_bytes / 4
        {
            state.pass = Some(Pass { sweep: Sweep::default(), first_waste_bytes: waste_bytes });
        }
    }

    /// Does a slice of the pass under way, and returns the milliseconds until the next is due.
    pub fn defragment(&mut self) -> Option<u64> {
        let Pass { sweep, first_waste_bytes } = self.defragmentation.pass.as_mut()?;
        let started_us = self.host.now_us();
        // The bound keeps a clock that is set back from stopping the pass.
        if let wait_us @ 1000..=1_000_000 =
            self.defragmentation.resume_us.saturating_sub(started_us)
        {
            return Some(wait_us / 1000);
        }
        let (mut has_more, mut spent_us) = (true, 0);
        self.host.repack(&mut |is_sparse| {
            while has_more && spent_us < SLICE_US {
                has_more = self.keyspace.repack(sweep, is_sparse);
                spent_us = self.host.now_us().abs_diff(started_us);
            }
        });
        let first_waste_bytes = *first_waste_bytes;
        self.stats.defragmentation_us += spent_us;
        self.note_latency("active-defrag-cycle", spent_us);
        if !has_more {
            self.end_pass(first_waste_bytes);
            return None;
        }
        let (state, share) = (&mut self.defragmentation, self.settings.active_defrag_cycle_max);
        state.owed_us += spent_us * (100 - share) / share;
        // Timers count in milliseconds, so the rest is taken once it comes to a few.
        let pause_ms =
            if state.owed_us < 3000 { 0 } else { std::mem::take(&mut state.owed_us) / 1000 };
        state.resume_us = started_us + spent_us + pause_ms * 1000;
        Some(pause_ms)
    }

    fn end_pass(&mut self, first_waste_bytes: u64) {
        let allocated_bytes = self.measure_memory();
        let waste_bytes = self.host.active_bytes().saturating_sub(allocated_bytes);
        let has_gained_little = waste_bytes > first_waste_bytes - first_waste_bytes / 8;
        let stubborn_bytes = if has_gained_little { waste_bytes } else { 0 };
        self.defragmentation = Defragmentation { stubborn_bytes, ..Defragmentation::default() };
        tracing::debug!("Defragmenting took waste from {first_waste_bytes} to {waste_bytes} bytes");
    }
}
