//! Counters for `INFO`.

use std::collections::{BTreeMap, VecDeque};

use super::Histogram;

/// Scripts can make up error codes, so the number of those counted is bounded.
const MAX_ERROR_CODES: usize = 128;
/// Rates are averages over this many samples.
const RATE_SAMPLES: usize = 16;

/// How one command has been used.
#[derive(Clone, Debug, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub duration_us: u64,
    /// Refused before running.
    pub rejected: u64,
    pub failed: u64,
    pub durations: Histogram,
}

/// How long the log's syncs have taken.
#[derive(Clone, Copy, Debug, Default)]
pub struct SyncTimes {
    pub count: u64,
    pub last_us: u64,
    pub longest_us: u64,
    pub total_us: u64,
}

impl SyncTimes {
    pub fn record(&mut self, duration_us: u64) {
        self.count += 1;
        self.total_us += duration_us;
        (self.last_us, self.longest_us) = (duration_us, self.longest_us.max(duration_us));
    }
}

/// The counters that have a rate, at one time.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    time_ms: u64,
    pub commands: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
}

/// What the server has done since it started, or since `CONFIG RESETSTAT`.
#[derive(Debug, Default)]
pub struct Stats {
    pub started_ms: u64,
    pub run_id: String,
    pub connections: u64,
    pub rejected_connections: u64,
    pub commands: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub error_replies: u64,
    pub errors_by_code: BTreeMap<Vec<u8>, u64>,
    /// By the command's place in the table.
    pub by_command: Vec<CommandStats>,
    pub input_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    /// Clients dropped to stay within `maxmemory-clients`.
    pub evicted_clients: u64,
    /// What the ACLs refused, by `Reason`.
    pub denials: [u64; 5],
    /// Time spent on expiring keys that no command came upon.
    pub expiry_us: u64,
    pub defragmentation_us: u64,
    pub full_syncs: u64,
    pub partial_syncs: u64,
    pub refused_partial_syncs: u64,
    /// What the links to a primary and to replicas have carried.
    pub replication_input_bytes: u64,
    pub replication_output_bytes: u64,
    pub log_syncs: SyncTimes,
    pub startup_memory_bytes: u64,
    pub peak_memory_bytes: u64,
    samples: VecDeque<Sample>,
}

impl Stats {
    pub(super) fn new(
        started_ms: u64,
        startup_memory_bytes: u64,
        random: &mut fastrand::Rng,
    ) -> Self {
        let run_id = (0..40).map(|_| random.digit(16)).collect();
        Self { started_ms, run_id, startup_memory_bytes, ..Self::default() }
    }

    pub fn reset(&mut self) {
        let run_id = std::mem::take(&mut self.run_id);
        let Self { started_ms, startup_memory_bytes, .. } = *self;
        *self = Self { started_ms, run_id, startup_memory_bytes, ..Self::default() };
    }

    pub(super) fn sample(&mut self, time_ms: u64, memory_bytes: u64) {
        self.note_memory(memory_bytes);
        let Self { commands, input_bytes, output_bytes, .. } = *self;
        self.samples.truncate(RATE_SAMPLES);
        self.samples.push_front(Sample { time_ms, commands, input_bytes, output_bytes });
    }

    pub fn note_memory(&mut self, bytes: u64) {
        self.peak_memory_bytes = self.peak_memory_bytes.max(bytes);
    }

    /// How fast a counter has grown of late.
    pub fn per_second(&self, counter: fn(&Sample) -> u64) -> f64 {
        match (self.samples.back(), self.samples.front()) {
            (Some(old), Some(new)) if new.time_ms > old.time_ms => {
                (counter(new) - counter(old)) as f64 * 1000.0 / (new.time_ms - old.time_ms) as f64
            }
            _ => 0.0,
        }
    }

    #[inline]
    pub fn command(&mut self, index: usize) -> &mut CommandStats {
        if index >= self.by_command.len() {
            self.by_command.resize(index + 1, CommandStats::default());
        }
        &mut self.by_command[index]
    }

    #[inline]
    pub fn count_call(&mut self, command: usize) {
        self.command(command).calls += 1;
        self.commands += 1;
    }

    /// Counts a command that ran, and answered with an error.
    pub fn count_failure(&mut self, command: usize, text: &[u8]) {
        self.command(command).failed += 1;
        self.count_error(text);
    }

    /// Counts a request that was refused before it ran. It may name no command.
    pub fn count_rejection(&mut self, command: Option<usize>, text: &[u8]) {
        if let Some(command) = command {
            self.command(command).rejected += 1;
        }
        self.count_error(text);
    }

    /// Counts an error reply, whose first word is its code.
    pub fn count_error(&mut self, text: &[u8]) {
        self.error_replies += 1;
        self.count_code(text.split(|&byte| byte == b' ').next().unwrap_or_default(), 1);
    }

    /// Adds the counts of requests that were answered without the engine, and so were not timed.
    pub fn add_requests(&mut self, others: &Self) {
        self.commands += others.commands;
        self.error_replies += others.error_replies;
        others.errors_by_code.iter().for_each(|(code, &count)| self.count_code(code, count));
        for (index, other) in others.by_command.iter().enumerate() {
            let own = self.command(index);
            own.calls += other.calls;
            own.rejected += other.rejected;
            own.failed += other.failed;
        }
    }

    fn count_code(&mut self, code: &[u8], count: u64) {
        if let Some(total) = self.errors_by_code.get_mut(code) {
            *total += count;
        } else if self.errors_by_code.len() < MAX_ERROR_CODES && code.len() <= 32 {
            self.errors_by_code.insert(code.to_vec(), count);
        }
    }
}
