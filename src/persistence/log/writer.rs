//! What the log's lock protects, and all that passes between it and the engine.

use std::time::{Duration, Instant};

use super::Tail;
use crate::engine::{Commits, Engine, LogState, Space};
use crate::keyspace::{Commit, UncountedBytes};
use crate::persistence::SharedEngine;
use crate::protocol::Rope;
use crate::settings::FsyncPolicy;

/// What the settings and the clients asked of the log when commits were last taken.
#[derive(Clone, Copy, Default)]
pub struct Rules {
    pub policy: Option<FsyncPolicy>,
    pub last_commit_to_sync: Commit,
    pub has_sync_waiters: bool,
    pub writes_timestamps: bool,
    pub may_pad: bool,
    pub wanted_bytes: u64,
}

#[derive(Default)]
pub struct Writer {
    /// The engine has a copy, which changes with it.
    state: LogState,
    pub tail: Option<Tail>,
    /// The size of the log's other files.
    pub earlier_bytes: u64,
    pub commits: Commits,
    /// Keeps the buffers from causing eviction.
    uncounted: Option<UncountedBytes>,
    pub rules: Rules,
    pub is_delaying_replies: bool,
    /// When the disk last gave less space than it was asked for.
    pub last_refusal: Option<Instant>,
    /// How long the last sync took.
    pub last_sync: Option<Duration>,
}

impl Writer {
    pub fn state(&self) -> &LogState {
        &self.state
    }

    pub fn set_state(&mut self, state: LogState, engine: &mut Engine) {
        assert_eq!(state.space().is_some(), self.tail.is_some(), "the file of a {state:?} log");
        self.state = state.clone();
        engine.set_log_state(state);
    }

    pub fn set_space(&mut self, space: Space, engine: &mut Engine) {
        if self.state.space() != Some(&space) {
            self.set_state(self.state.with_space(space), engine);
        }
    }

    /// Drops the file and all that was known of it, and goes on with another or with none. Closing a
    /// file may take long, so the engine is locked only after that.
    pub fn restart(&mut self, state: LogState, tail: Option<Tail>, engine: &SharedEngine) {
        *self = Self { tail, ..Self::default() };
        self.set_state(state, &mut engine.lock());
    }

    pub fn is_out_of_space(&self) -> bool {
        matches!(self.state.space(), Some(Space::Exhausted(_)))
    }

    pub fn take_commits(&mut self, engine: &mut Engine) {
        engine.journal.take(&mut self.commits);
        self.uncounted.get_or_insert_with(|| engine.keyspace.uncounted().add(0));
        self.exclude_buffers();
        let log = engine.persistence.log();
        self.rules = Rules {
            policy: engine.fsync_policy(),
            last_commit_to_sync: engine.last_commit_to_sync(),
            has_sync_waiters: log.has_sync_waiters(),
            writes_timestamps: engine.settings().aof_timestamp_enabled,
            may_pad: engine.settings().aof_padding
                && engine.fsync_policy() == Some(FsyncPolicy::Always),
            wanted_bytes: log.wanted_bytes() as u64,
        };
        let written = self.tail.as_ref().map_or(0, Tail::length);
        engine.persistence.note_log_size(self.earlier_bytes + written + self.commits.size() as u64);
    }

    /// Keeps the buffers out of `maxmemory`, as they are and as they may grow when commits are framed.
    pub fn exclude_buffers(&mut self) {
        let frame_bytes = self.tail.as_ref().map_or(0, Tail::buffer_bytes);
        let bytes = self.commits.buffer_bytes()
            + frame_bytes
            + 2 * Rope::tail_bytes_of(self.commits.size());
        if let Some(uncounted) = &mut self.uncounted {
            uncounted.resize(bytes);
        }
    }

    pub fn report_synced(&self, engine: &mut Engine) {
        let tail = self.tail.as_ref().filter(|_| self.state.is_on());
        engine.set_synced_commit(tail.map(|tail| tail.synced.commit));
    }
}
