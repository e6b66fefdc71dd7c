//! The commands that were slow or large, for `SLOWLOG` and `COMMANDLOG`.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use crate::settings::Settings;

/// What a command can have too much of. Each has a log of its own.
#[derive(Clone, Copy)]
pub enum Excess {
    Time,
    RequestBytes,
    ReplyBytes,
}

impl Excess {
    /// The microseconds or bytes from which a command is logged, if any is.
    pub fn threshold(self, settings: &Settings) -> Option<u64> {
        let threshold = match self {
            Self::Time => settings.slowlog_log_slower_than,
            Self::RequestBytes => settings.commandlog_request_larger_than,
            Self::ReplyBytes => settings.commandlog_reply_larger_than,
        };
        threshold.try_into().ok()
    }

    pub fn max_entries(self, settings: &Settings) -> usize {
        match self {
            Self::Time => settings.slowlog_max_len,
            Self::RequestBytes => settings.commandlog_large_request_max_len,
            Self::ReplyBytes => settings.commandlog_large_reply_max_len,
        }
    }
}

/// An entry of a log.
pub struct LoggedCommand {
    pub id: u64,
    pub time_seconds: u64,
    /// Microseconds or bytes.
    pub amount: u64,
    pub words: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: Vec<u8>,
}

/// The latest commands with one [`Excess`].
#[derive(Default)]
pub struct CommandLog {
    /// Newest first.
    pub entries: VecDeque<LoggedCommand>,
    pub next_id: u64,
}

/// The log of each [`Excess`].
#[derive(Default)]
pub struct CommandLogs([CommandLog; 3]);

impl Index<Excess> for CommandLogs {
    type Output = CommandLog;

    fn index(&self, excess: Excess) -> &CommandLog {
        &self.0[excess as usize]
    }
}

impl IndexMut<Excess> for CommandLogs {
    fn index_mut(&mut self, excess: Excess) -> &mut CommandLog {
        &mut self.0[excess as usize]
    }
}
