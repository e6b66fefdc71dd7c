//! The snapshot that is under way, those that wait their turn, and how earlier ones went.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use perdura_storage_format::rdb::Dialect;
use perdura_storage_format::replication::State;

use super::{Persistence, cause};
use crate::engine::{ClientId, Engine, Host, UnixTime};
use crate::keyspace::{Commit, CutSummary, Keyspace};

/// What a snapshot is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Save,
    Rewrite,
    /// To be sent to clients, and not kept.
    Backup,
    /// To be sent to replicas, and not kept.
    FullSync,
    /// Of the data that a primary has sent, before that takes the place of this server's.
    Install,
}

impl Purpose {
    pub const BY_URGENCY: [Self; 5] =
        [Self::Save, Self::Install, Self::FullSync, Self::Rewrite, Self::Backup];
}

/// Gives the next piece of a file, which may block, and nothing at its end.
pub type Download = Box<dyn FnMut() -> io::Result<Vec<u8>> + Send + Sync>;

/// The instant that a snapshot shows.
#[derive(Clone, Debug)]
pub struct Cut {
    pub summary: CutSummary,
    pub commit: Commit,
    pub time: UnixTime,
    /// The keyspace's count of changes.
    pub changes: u64,
    /// The source of each function library.
    pub libraries: Vec<Arc<[u8]>>,
    pub replication: Option<State>,
    pub dialect: Dialect,
}

/// Why a snapshot has no file.
#[derive(Debug, thiserror::Error)]
pub enum SnapshotError {
    /// It is no longer wanted, for this reason. That is no failure.
    #[error("{0}")]
    Cancelled(&'static str),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl SnapshotError {
    /// What a client may be told.
    pub fn cause(&self) -> String {
        match self {
            Self::Cancelled(reason) => (*reason).to_owned(),
            Self::Io(error) => cause(error),
        }
    }
}

/// A client that is answered when a snapshot ends.
#[derive(Clone, Copy, Debug)]
pub enum Waiter {
    /// It asked for the snapshot, and hears of a failure.
    Requester(ClientId),
    /// Its command has succeeded whatever comes of the snapshot.
    Flusher(ClientId),
}

impl Waiter {
    pub fn client(self) -> ClientId {
        let (Self::Requester(client) | Self::Flusher(client)) = self;
        client
    }
}

/// How snapshots of one purpose have gone.
#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    pub started: u64,
    pub consecutive_failures: u32,
    pub last_ended: Option<Instant>,
    pub last_duration: Option<Duration>,
    pub last_peak_buffer_bytes: usize,
}

/// The last save that succeeded, or else the start.
#[derive(Clone, Copy, Debug)]
pub struct LastSave {
    pub time: UnixTime,
    pub ended: Instant,
    /// The keyspace's count of changes at its cut.
    pub changes: u64,
}

struct Running {
    purpose: Purpose,
    started: Instant,
    /// The cut, until the manager takes it. The manager makes a rewrite's cut itself.
    cut: Option<Cut>,
    waiters: Vec<Waiter>,
    is_cancelled: bool,
}

/// One snapshot runs at a time, and one of each purpose can be scheduled behind it.
pub struct Snapshots {
    running: Option<Running>,
    /// By purpose, with the clients that wait for each.
    scheduled: [Option<Vec<Waiter>>; Purpose::BY_URGENCY.len()],
    histories: [History; Purpose::BY_URGENCY.len()],
    last_save: LastSave,
}

impl Snapshots {
    pub(super) fn new(host: &dyn Host) -> Self {
        let last_save = LastSave { time: host.unix_time(), ended: host.instant(), changes: 0 };
        let (scheduled, histories) = Default::default();
        Self { running: None, scheduled, histories, last_save }
    }

    #[inline]
    pub fn running_purpose(&self) -> Option<Purpose> {
        self.running.as_ref().map(|running| running.purpose)
    }

    /// When the running snapshot started, if it has this purpose.
    pub fn running_since(&self, purpose: Purpose) -> Option<Instant> {
        self.running.as_ref().filter(|it| it.purpose == purpose).map(|running| running.started)
    }

    /// Whether a save is running that no client waits for.
    pub fn is_saving_in_background(&self) -> bool {
        self.running.as_ref().is_some_and(|it| it.purpose == Purpose::Save && it.waiters.is_empty())
    }

    /// Whether a client has asked for the running snapshot to be given up.
    pub fn is_cancelled(&self) -> bool {
        self.running.as_ref().is_some_and(|running| running.is_cancelled)
    }

    pub fn is_scheduled(&self, purpose: Purpose) -> bool {
        self.scheduled[purpose as usize].is_some()
    }

    #[inline]
    pub fn history(&self, purpose: Purpose) -> &History {
        &self.histories[purpose as usize]
    }

    pub fn last_save(&self) -> LastSave {
        self.last_save
    }

    /// Redis does not count the rewrite that makes a first log.
    pub(super) fn forget_first_rewrite(&mut self) {
        self.histories[Purpose::Rewrite as usize].started = 0;
    }

    fn running(&mut self) -> &mut Running {
        self.running.as_mut().expect("a snapshot is running")
    }
}

impl Persistence {
    /// Has a snapshot start as soon as it can.
    pub fn schedule(&mut self, purpose: Purpose, waiter: Option<Waiter>) {
        self.snapshots.scheduled[purpose as usize].get_or_insert_default().extend(waiter);
        self.manager.wake_by_ref();
    }

    pub fn schedule_rewrite(&mut self) {
        self.schedule(Purpose::Rewrite, None);
    }

    /// Has the running save given up, unless a client or an order waits for it. Returns whether it does.
    pub fn cancel_running_save(&mut self) -> bool {
        let may_cancel = self.snapshots.is_saving_in_background() && self.orders.is_empty();
        if may_cancel {
            self.snapshots.running().is_cancelled = true;
        }
        may_cancel
    }

    /// Drops the scheduled save, unless a client waits for it. Returns whether it does.
    pub fn cancel_scheduled_save(&mut self) -> bool {
        let scheduled = &mut self.snapshots.scheduled[Purpose::Save as usize];
        scheduled.take_if(|waiters| waiters.is_empty()).is_some()
    }

    /// The running snapshot's cut, if it has been made.
    pub fn take_cut(&mut self) -> Option<Cut> {
        self.snapshots.running().cut.take()
    }

    /// The running snapshot's waiters, which the caller is to answer.
    pub fn take_snapshot_waiters(&mut self) -> Vec<Waiter> {
        std::mem::take(&mut self.snapshots.running().waiters)
    }
}

impl Engine {
    /// Fixes the instant of a snapshot, between two commits.
    pub fn cut(&mut self) -> Cut {
        self.journal.seal();
        Cut {
            summary: self.keyspace.begin_snapshot(),
            commit: self.journal.last_commit(),
            time: self.host.unix_time(),
            changes: self.keyspace.changes_to_save(),
            libraries: self.scripts.libraries.sources(),
            replication: self.has_stream().then(|| self.replication_state()),
            dialect: Dialect::default(),
        }
    }

    /// Starts a snapshot, which also serves any that was scheduled for the same purpose.
    pub fn start_snapshot(&mut self, purpose: Purpose, waiter: Option<Waiter>) {
        assert!(self.persistence.snapshots.running.is_none(), "snapshots never overlap");
        self.keep_sync_promises();
        let mut cut = (!matches!(purpose, Purpose::Rewrite | Purpose::Install)).then(|| self.cut());
        let snapshots = &mut self.persistence.snapshots;
        let mut waiters = Vec::from_iter(waiter);
        waiters.extend(snapshots.scheduled[purpose as usize].take().unwrap_or_default());
        snapshots.histories[purpose as usize].started += 1;
        let started = self.host.instant();
        snapshots.running =
            Some(Running { purpose, started, cut: None, waiters, is_cancelled: false });
        match (purpose, &mut cut) {
            (Purpose::FullSync, Some(cut)) => self.assign_cut(cut),
            // Whoever restores it must not pass for this server.
            (Purpose::Backup, Some(cut)) => cut.replication = None,
            _ => {}
        }
        self.persistence.snapshots.running().cut = cut;
        self.persistence.manager.wake_by_ref();
    }

    /// Lets the writer take from the keyspace's snapshot or give it up, and lets writes go on if
    /// that brings it within its budget.
    pub fn advance_snapshot<R>(&mut self, action: impl FnOnce(&mut Keyspace) -> R) -> R {
        let was_over_budget = self.keyspace.is_over_snapshot_budget();
        let result = action(&mut self.keyspace);
        if was_over_budget && !self.keyspace.is_over_snapshot_budget() {
            self.clients.release_held();
        }
        result
    }

    /// Ends the running snapshot and answers its waiters, and returns how long it took.
    pub fn end_snapshot(
        &mut self,
        outcome: Result<&Cut, &SnapshotError>,
        peak_buffer_bytes: usize,
    ) -> Duration {
        let (now, snapshots) = (self.host.instant(), &mut self.persistence.snapshots);
        let running = snapshots.running.take().expect("a snapshot is running");
        let history = &mut snapshots.histories[running.purpose as usize];
        (history.last_ended, history.last_duration) = (Some(now), Some(now - running.started));
        history.last_peak_buffer_bytes = peak_buffer_bytes;
        match outcome {
            Ok(_) => history.consecutive_failures = 0,
            Err(SnapshotError::Cancelled(_)) => {}
            Err(SnapshotError::Io(_)) => history.consecutive_failures += 1,
        }
        if let (Ok(cut), Purpose::Save) = (outcome, running.purpose) {
            let time = self.host.unix_time();
            snapshots.last_save = LastSave { time, ended: now, changes: cut.changes };
        }
        if running.purpose == Purpose::FullSync {
            self.end_snapshot_for_replicas();
        }
        for waiter in running.waiters {
            self.answer(waiter.client(), |reply| match (outcome, waiter) {
                (Err(error), Waiter::Requester(_)) => reply.error(format!("ERR {}", error.cause())),
                _ => reply.ok(),
            });
        }
        self.clients.release_held();
        now - running.started
    }

    /// The changes that the last save does not have.
    pub fn unsaved_changes(&self) -> u64 {
        self.keyspace.changes_to_save() - self.persistence.snapshots.last_save.changes
    }

    /// Whether failed saves are stopping writes.
    #[inline]
    pub fn is_stopped_by_failed_save(&self) -> bool {
        self.persistence.snapshots.history(Purpose::Save).consecutive_failures > 0
            && self.settings.stop_writes_on_bgsave_error
            && !self.settings.save.is_empty()
    }
}
