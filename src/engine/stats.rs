//! Counters for `INFO`.

use std::collections::BTreeMap;

/// Scripts can make up error codes, so the number of those counted is bounded.
const MAX_ERROR_CODES: usize = 128;

/// How one command has been used.
#[derive(Clone, Copy, Debug, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub duration_us: u64,
    /// Refused before running.
    pub rejected: u64,
    pub failed: u64,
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
}

impl Stats {
    pub(super) fn new(started_ms: u64, random: &mut fastrand::Rng) -> Self {
        Self { started_ms, run_id: (0..40).map(|_| random.digit(16)).collect(), ..Self::default() }
    }

    pub fn reset(&mut self) {
        let run_id = std::mem::take(&mut self.run_id);
        *self = Self { started_ms: self.started_ms, run_id, ..Self::default() };
    }

    #[inline]
    pub fn command(&mut self, index: usize) -> &mut CommandStats {
        if index >= self.by_command.len() {
            self.by_command.resize(index + 1, CommandStats::default());
        }
        &mut self.by_command[index]
    }

    /// Counts an error reply, whose first word is its code.
    pub fn count_error(&mut self, text: &[u8]) {
        self.error_replies += 1;
        let code = text.split(|&byte| byte == b' ').next().unwrap_or_default();
        if let Some(count) = self.errors_by_code.get_mut(code) {
            *count += 1;
        } else if self.errors_by_code.len() < MAX_ERROR_CODES && code.len() <= 32 {
            self.errors_by_code.insert(code.to_vec(), 1);
        }
    }
}
