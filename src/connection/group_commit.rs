//! A connection's part in getting the commit that its replies wait for into the log.

use std::time::Duration;

use super::Environment;
use crate::engine::{ClientId, Engine};
use crate::keyspace::Commit;
use crate::settings::FsyncPolicy;

/// How soon to try the log again when another thread was at it.
const RETRY: Duration = Duration::from_millis(1);

/// What a driver does for replies that the log does not cover yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogAction {
    /// Write and sync on this thread, if the disk is quick.
    SyncInline,
    /// Let the other ready connections run, so that one write serves them all.
    Yield,
    /// Write all pending commits, or else call [`super::Connection::note_log_contended`].
    Write,
    Sleep(Duration),
    /// Wake the sync thread if the log lacks it, and wait until the gate releases this commit.
    Await(Commit),
}

/// The steps, of which each is skipped where it would not pay.
#[derive(Clone, Copy, Default)]
enum Step {
    #[default]
    SyncInline,
    Yield,
    BackOff,
    Write,
    Await,
}

#[derive(Default)]
pub struct GroupCommit {
    awaited_commit: Commit,
    next_step: Step,
    syncs_every_commit: bool,
    /// So no script can take the engine while this thread is at the log.
    is_only_thread: bool,
    /// The engine's count of commands after the last batch.
    commands: u64,
    /// How many batches in a row have found that count unchanged.
    lone_batches: u32,
}

impl GroupCommit {
    /// `earlier_commands` is the engine's count before the batch.
    #[inline]
    pub fn note_batch(&mut self, engine: &Engine, client: ClientId, earlier_commands: u64) {
        let (settings, is_alone) = (engine.settings(), self.commands == earlier_commands);
        *self = Self {
            awaited_commit: engine.clients[client].awaited_commit,
            next_step: Step::default(),
            syncs_every_commit: settings.appendfsync == FsyncPolicy::Always,
            is_only_thread: settings.io_threads == 1,
            commands: engine.stats.commands,
            lone_batches: if is_alone { self.lone_batches.saturating_add(1) } else { 0 },
        };
    }

    /// For a link to another server, which never syncs the log itself.
    pub fn of_link(engine: &Engine, awaited_commit: Commit) -> Self {
        let syncs_every_commit = engine.settings().appendfsync == FsyncPolicy::Always;
        Self { awaited_commit, next_step: Step::Yield, syncs_every_commit, ..Self::default() }
    }

    pub fn note_contended(&mut self) {
        self.next_step = Step::BackOff;
    }

    /// None once the replies may be sent.
    #[inline]
    pub fn next_action(&mut self, environment: &Environment) -> Option<LogAction> {
        if environment.gate.has_released(self.awaited_commit) {
            return None;
        }
        if environment.gate.has_logged(self.awaited_commit) {
            return Some(LogAction::Await(self.awaited_commit));
        }
        let is_alone = self.lone_batches >= environment.lone_batches && self.is_only_thread;
        let is_free = || !environment.is_script_busy();
        let (action, next_step) = match self.next_step {
            Step::SyncInline if self.syncs_every_commit && is_alone && is_free() => {
                (LogAction::SyncInline, Step::Yield)
            }
            Step::SyncInline | Step::Yield => (LogAction::Yield, Step::Write),
            Step::BackOff => (LogAction::Sleep(RETRY), Step::Write),
            Step::Write if !self.syncs_every_commit && is_free() => (LogAction::Write, Step::Await),
            Step::Write | Step::Await => (LogAction::Await(self.awaited_commit), Step::Await),
        };
        self.next_step = next_step;
        Some(action)
    }
}
