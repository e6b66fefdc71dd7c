//! The log as commands see it: whether it takes writes, and how far it is synced.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::task::Waker;

use super::{Gate, Persistence};
use crate::engine::{ClientId, Engine};
use crate::keyspace::Commit;
use crate::settings::FsyncPolicy;

/// What the system said of a failure, for a client's `MISCONF`.
type Reason = Arc<str>;

/// The log's health.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum LogState {
    /// There is no log, and none is promised.
    #[default]
    Off,
    /// It was just turned on. Its file counts for nothing until the base is written.
    Starting(Space),
    /// The manifest lists its file, so a restart would load it.
    On(Space),
    /// It is promised, but cannot be trusted. Writes are refused, and replies held back.
    Failed(Reason),
    /// As failed, while a rewrite is under way.
    Repairing(Reason, Space),
}

/// How the disk's space stands for the log's file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Space {
    Enough,
    /// No more can be reserved, so a write that does not fit in the rest is refused.
    Short(Reason),
    /// Commits that have run could not be written, so every write is refused.
    Exhausted(Reason),
}

impl LogState {
    pub fn is_on(&self) -> bool {
        matches!(self, Self::On(_))
    }

    /// None if there is no file.
    #[inline]
    pub fn space(&self) -> Option<&Space> {
        match self {
            Self::Starting(space) | Self::On(space) | Self::Repairing(_, space) => Some(space),
            Self::Off | Self::Failed(_) => None,
        }
    }

    pub fn with_space(&self, space: Space) -> Self {
        match self {
            Self::Starting(_) => Self::Starting(space),
            Self::On(_) => Self::On(space),
            Self::Repairing(reason, _) => Self::Repairing(reason.clone(), space),
            Self::Off | Self::Failed(_) => panic!("a log that is {self:?} has no file"),
        }
    }

    /// Why no write can be logged.
    #[inline]
    pub fn failure(&self) -> Option<&str> {
        match (self, self.space()) {
            (Self::Failed(reason) | Self::Repairing(reason, _), _)
            | (_, Some(Space::Exhausted(reason))) => Some(reason),
            _ => None,
        }
    }

    /// Why no more space can be reserved.
    #[inline]
    pub fn shortage(&self) -> Option<&str> {
        match self.space()? {
            Space::Short(reason) | Space::Exhausted(reason) => Some(reason),
            Space::Enough => None,
        }
    }
}

/// The log's files, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct LogSizes {
    pub current: u64,
    /// What growth is measured from: the base at a start, and the whole log after a rewrite.
    pub base: u64,
}

/// A client in `WAITAOF`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SyncWaiter {
    commit: Commit,
    client: ClientId,
}

/// What the log writer reports, and what is asked of it.
pub struct LogStatus {
    state: LogState,
    gate: Arc<Gate>,
    synced_commit: Option<Commit>,
    /// The last commit that was made under `always`, as of the last change of the rules.
    promised_commit: Commit,
    sizes: LogSizes,
    wanted_bytes: usize,
    sync_waiters: BTreeSet<SyncWaiter>,
    /// What the archiver waits to see synced.
    wanted_commit: Option<Commit>,
    delayed_syncs: u64,
    syncer: Waker,
}

impl LogStatus {
    pub(super) fn new() -> Self {
        Self {
            state: LogState::Off,
            gate: Arc::new(Gate::new()),
            synced_commit: None,
            promised_commit: Commit::default(),
            sizes: LogSizes::default(),
            wanted_bytes: 0,
            sync_waiters: BTreeSet::new(),
            wanted_commit: None,
            delayed_syncs: 0,
            syncer: Waker::noop().clone(),
        }
    }

    #[inline]
    pub fn state(&self) -> &LogState {
        &self.state
    }

    pub fn gate(&self) -> &Arc<Gate> {
        &self.gate
    }

    /// How far the log is synced, if there is one that a restart would load.
    pub fn synced_commit(&self) -> Option<Commit> {
        self.synced_commit
    }

    pub fn sizes(&self) -> LogSizes {
        self.sizes
    }

    /// The space that held clients need.
    pub fn wanted_bytes(&self) -> usize {
        self.wanted_bytes
    }

    pub fn has_sync_waiters(&self) -> bool {
        !self.sync_waiters.is_empty() || self.wanted_commit > self.synced_commit
    }

    /// How often replies were held back because a sync was taking too long.
    pub fn delayed_syncs(&self) -> u64 {
        self.delayed_syncs
    }

    pub(super) fn wake_syncer(&self) {
        self.syncer.wake_by_ref();
    }
}

impl Persistence {
    pub fn set_syncer_waker(&mut self, waker: Waker) {
        self.log.syncer = waker;
    }

    /// Asks for space, which [`Engine::grant_log_room`] answers.
    pub fn want_log_room(&mut self, bytes: usize) {
        self.log.wanted_bytes = self.log.wanted_bytes.max(bytes);
        self.log.wake_syncer();
    }

    /// Has the client's wait looked at again once the log is synced as far as `commit`.
    pub fn await_sync(&mut self, client: ClientId, commit: Commit) {
        self.log.sync_waiters.insert(SyncWaiter { client, commit });
        self.log.wake_syncer();
    }

    /// Has the log synced as far as `commit`, with no client waiting for that.
    pub fn want_sync(&mut self, commit: Option<Commit>) {
        self.log.wanted_commit = commit;
        if commit > self.log.synced_commit {
            self.log.wake_syncer();
        }
    }

    pub(in crate::engine) fn forget_sync_waiter(&mut self, client: ClientId, commit: Commit) {
        self.log.sync_waiters.remove(&SyncWaiter { client, commit });
    }

    pub fn note_log_size(&mut self, bytes: u64) {
        self.log.sizes.current = bytes;
    }

    pub fn note_log_base_size(&mut self, bytes: u64) {
        self.log.sizes.base = bytes;
    }

    pub fn count_delayed_sync(&mut self) {
        self.log.delayed_syncs += 1;
    }
}

impl Engine {
    /// The one transition of the log's health. It wakes all whom that can concern.
    pub fn set_log_state(&mut self, state: LogState) {
        if state.space().is_none() {
            self.journal.stop();
            self.grant_log_room(0);
            self.replication.note_log_gap();
        }
        if !state.is_on() {
            self.set_synced_commit(None);
            self.persistence.archive.files = None;
        }
        self.persistence.log.state = state;
        self.clients.release_held();
        self.persistence.manager.wake_by_ref();
    }

    /// Notes how much reserved space the log has, and lets the writes that wait for some try again.
    pub fn grant_log_room(&mut self, bytes: u64) {
        self.journal.set_reserved(bytes);
        self.persistence.log.wanted_bytes = 0;
        self.clients.release_held();
    }

    /// Notes how far the log is synced, `None` meaning that there is no log, and answers `WAITAOF`.
    pub fn set_synced_commit(&mut self, synced: Option<Commit>) {
        let (log, is_off) = (&mut self.persistence.log, !self.settings.appendonly);
        log.synced_commit = synced;
        let is_over = |waiter: &SyncWaiter| is_off || synced >= Some(waiter.commit);
        for waiter in Vec::from_iter(log.sync_waiters.iter().copied().take_while(is_over)) {
            self.persistence.log.sync_waiters.remove(&waiter);
            self.review_acknowledgement_wait(waiter.client);
        }
    }

    /// The fsync policy in force, which is none while `no-appendfsync-on-rewrite` applies.
    #[inline]
    pub fn fsync_policy(&self) -> Option<FsyncPolicy> {
        let is_paused = self.settings.no_appendfsync_on_rewrite
            && self.persistence.snapshots.running_purpose().is_some();
        (!is_paused).then_some(self.settings.appendfsync)
    }

    /// The last commit whose replies wait for a sync. A write keeps the promise of the policy that
    /// it was made under.
    pub fn last_commit_to_sync(&self) -> Commit {
        match self.fsync_policy() {
            Some(FsyncPolicy::Always) => self.journal.last_commit(),
            _ => self.persistence.log.promised_commit,
        }
    }

    /// Comes before anything that may change [`Engine::fsync_policy`].
    pub(in crate::engine) fn keep_sync_promises(&mut self) {
        self.persistence.log.promised_commit = self.last_commit_to_sync();
    }

    /// Has the log release the last commit only once it is synced, whatever the policy.
    pub(in crate::engine) fn sync_last_commit(&mut self) {
        self.persistence.log.promised_commit = self.journal.last_commit();
        self.persistence.log.wake_syncer();
    }

    /// Whether memory has writes that no reply may tell of until the log is mended.
    pub fn has_stranded_writes(&self) -> bool {
        let log = &self.persistence.log;
        log.state.failure().is_some() && !log.gate.has_logged(self.journal.last_commit())
    }
}
