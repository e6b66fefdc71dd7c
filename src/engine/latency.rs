//! Records of what was slow: latency events, and each command's histogram.

use std::collections::{BTreeMap, VecDeque};

use super::Engine;

/// How many of an event's samples are kept, at most one for each second.
const EVENT_SAMPLES: usize = 160;
/// A histogram splits each power of two into this power of two of buckets.
const PRECISION_BITS: u32 = 4;

/// The worst delay of one second.
#[derive(Clone, Copy)]
pub struct LatencySample {
    pub time_seconds: u64,
    pub latency_ms: u64,
}

/// The delays that one kind of work has caused.
#[derive(Default)]
pub struct LatencyEvent {
    /// Oldest first, and never empty.
    pub samples: VecDeque<LatencySample>,
    pub worst_ms: u64,
}

/// What `LATENCY` reports.
#[derive(Default)]
pub struct Delays {
    pub events: BTreeMap<&'static str, LatencyEvent>,
}

impl Engine {
    /// Records a delay for `LATENCY`, if it reaches `latency-monitor-threshold`.
    pub fn note_latency(&mut self, event: &'static str, duration_us: u64) {
        let (latency_ms, threshold_ms) =
            (duration_us / 1000, self.settings.latency_monitor_threshold);
        if threshold_ms == 0 || latency_ms < threshold_ms {
            return;
        }
        let time_seconds = self.host.now_ms() / 1000;
        let event = self.delays.events.entry(event).or_default();
        event.worst_ms = event.worst_ms.max(latency_ms);
        match event.samples.back_mut().filter(|last| last.time_seconds == time_seconds) {
            Some(last) => last.latency_ms = last.latency_ms.max(latency_ms),
            None => event.samples.push_back(LatencySample { time_seconds, latency_ms }),
        }
        if event.samples.len() > EVENT_SAMPLES {
            event.samples.pop_front();
        }
    }
}

/// Counts of durations: exact up to 31 microseconds, and to within a sixteenth above.
#[derive(Clone, Debug, Default)]
pub struct Histogram(Vec<u64>);

impl Histogram {
    #[inline]
    pub fn record(&mut self, duration_us: u64) {
        let shift = (duration_us | 1 << PRECISION_BITS).ilog2() - PRECISION_BITS;
        let bucket = ((shift as usize) << PRECISION_BITS) + (duration_us >> shift) as usize;
        if bucket >= self.0.len() {
            self.0.resize(bucket + 1, 0);
        }
        self.0[bucket] += 1;
    }

    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// For each bucket in use, its longest duration and how many were no longer than that.
    pub fn cumulative(&self) -> impl Iterator<Item = (u64, u64)> {
        let used = self.0.iter().enumerate().filter(|(_, count)| **count > 0);
        used.scan(0, |so_far, (bucket, count)| {
            *so_far += count;
            let shift = (bucket >> PRECISION_BITS).saturating_sub(1);
            let shortest_us = ((bucket - (shift << PRECISION_BITS)) as u64) << shift;
            Some((shortest_us + ((1 << shift) - 1), *so_far))
        })
    }

    pub fn percentile_us(&self, percent: f64) -> u64 {
        let rank = ((self.total() as f64 * percent / 100.0).round() as u64).min(self.total());
        self.cumulative()
            .find(|&(_, so_far)| so_far >= rank)
            .map_or(0, |(longest_us, _)| longest_us)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_histogram_rounds_up_by_at_most_a_sixteenth() {
        for duration_us in (0..5000).chain([u64::MAX / 3, u64::MAX]) {
            let mut histogram = Histogram::default();
            histogram.record(duration_us);
            let excess_us = histogram.percentile_us(50.0) - duration_us;
            assert!(excess_us <= duration_us / 16, "{duration_us}");
        }
    }

    #[test]
    fn percentiles_follow_the_counts() {
        let mut histogram = Histogram::default();
        (0..100).for_each(|index| histogram.record(if index < 99 { 2 } else { 30 }));
        let percentiles = [0.0, 50.0, 99.0, 99.9].map(|percent| histogram.percentile_us(percent));
        assert_eq!(percentiles, [2, 2, 2, 30]);
    }
}
