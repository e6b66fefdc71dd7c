//! The desk between commands and the persistence manager: commands leave requests on it, and the
//! manager leaves its state for them to read.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::task::Waker;

use super::{ClientId, Engine};
use crate::keyspace::CutSummary;

/// What a snapshot is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Save,
    Rewrite,
    /// To be sent to clients, and not kept.
    Backup,
}

/// Gives the next piece of a file, which may block, and nothing at its end.
pub type Download = Box<dyn FnMut() -> std::io::Result<Vec<u8>> + Send + Sync>;

/// The instant that a snapshot shows.
#[derive(Clone, Debug)]
pub struct Cut {
    pub summary: CutSummary,
    pub commit: u64,
    pub time_ms: u64,
    /// The keyspace's count of changes.
    pub changes: u64,
    /// The source of each function library.
    pub libraries: Vec<Arc<[u8]>>,
}

/// The one snapshot that may be under way.
pub struct Running {
    pub purpose: Purpose,
    pub started_ms: u64,
    /// The cut, until the manager takes it. The manager makes a rewrite's cut itself.
    pub cut: Option<Cut>,
    /// Clients to answer at the end, each with whether it is told of a failure.
    pub waiters: Vec<(ClientId, bool)>,
}

/// A load in progress, during which commands on data are refused.
pub struct Loading {
    pub started_ms: u64,
    pub total_bytes: u64,
    pub loaded_bytes: Arc<AtomicU64>,
}

/// The files to load from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Snapshot,
    Log,
}

/// How to stop.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shutdown {
    /// Whether to save a snapshot. By default, when there are `save` rules.
    pub save: Option<bool>,
    /// Stop even if the files cannot be finished.
    pub force: bool,
}

/// Something that the manager does for a client or a signal, with nothing else going on.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    Shutdown(Shutdown),
    Reload { source: Source, save_first: bool },
}

/// What commands and the manager know of each other.
pub struct Persistence {
    pub running: Option<Running>,
    /// The waiters of a save that starts as soon as it can.
    pub scheduled_save: Option<Vec<(ClientId, bool)>>,
    pub is_rewrite_scheduled: bool,
    /// The clients that wait for a backup to start.
    pub backup_waiters: Vec<ClientId>,
    /// While there is an order, commands on data wait for it to be carried out.
    pub orders: VecDeque<(Order, Option<ClientId>)>,
    /// Log space that held clients need.
    pub wanted_log_bytes: usize,
    pub sync_waiters: Vec<(ClientId, u64)>,
    pub manager: Waker,
    pub log_keeper: Waker,

    pub loading: Option<Loading>,
    /// Why the log cannot be written at all.
    pub log_failure: Option<String>,
    /// Why no more space can be reserved for the log.
    pub log_shortage: Option<String>,
    /// How far the log is synced, if there is one that a restart would load.
    pub synced_commit: Option<u64>,
    pub saves: History,
    pub rewrites: History,
    pub backups: History,
    pub last_save_ms: u64,
    pub changes_at_last_save: u64,
    pub log: LogSizes,
    pub last_load: LoadSummary,
    pub recovery: Recovery,
}

/// How snapshots of one purpose have gone.
#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    pub started: u64,
    pub consecutive_failures: u32,
    pub last_ended_ms: u64,
    pub last_duration_ms: Option<u64>,
    pub last_peak_buffer_bytes: usize,
}

/// The log's files, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct LogSizes {
    pub current: u64,
    /// At the start, or at the end of the last rewrite.
    pub base: u64,
    /// How often replies were held back because a sync was taking too long.
    pub delayed_syncs: u64,
}

/// How the start went.
#[derive(Clone, Copy, Debug, Default)]
pub struct Recovery {
    pub source: Option<Source>,
    /// The size of a torn tail, which was not loaded.
    pub torn_bytes: u64,
    /// A file that may have other writes was not loaded.
    pub has_passed_over: bool,
    pub duration_ms: u64,
}

/// What the last load found.
#[derive(Clone, Copy, Debug, Default)]
pub struct LoadSummary {
    pub keys: usize,
    pub expired_keys: usize,
}

impl Persistence {
    pub(super) fn new(now_ms: u64) -> Self {
        Self {
            running: None,
            scheduled_save: None,
            is_rewrite_scheduled: false,
            backup_waiters: Vec::new(),
            orders: VecDeque::new(),
            wanted_log_bytes: 0,
            sync_waiters: Vec::new(),
            manager: Waker::noop().clone(),
            log_keeper: Waker::noop().clone(),
            loading: None,
            log_failure: None,
            log_shortage: None,
            synced_commit: None,
            saves: History::default(),
            rewrites: History::default(),
            backups: History::default(),
            last_save_ms: now_ms,
            changes_at_last_save: 0,
            log: LogSizes::default(),
            last_load: LoadSummary::default(),
            recovery: Recovery::default(),
        }
    }

    pub fn running_purpose(&self) -> Option<Purpose> {
        self.running.as_ref().map(|running| running.purpose)
    }

    pub fn schedule_save(&mut self, waiter: Option<(ClientId, bool)>) {
        self.scheduled_save.get_or_insert_default().extend(waiter);
        self.manager.wake_by_ref();
    }

    pub fn schedule_rewrite(&mut self) {
        self.is_rewrite_scheduled = true;
        self.manager.wake_by_ref();
    }

    pub fn schedule_backup(&mut self, client: ClientId) {
        self.backup_waiters.push(client);
        self.manager.wake_by_ref();
    }

    pub fn order(&mut self, order: Order, client: Option<ClientId>) {
        self.orders.push_back((order, client));
        self.manager.wake_by_ref();
    }

    pub fn want_log_room(&mut self, bytes: usize) {
        self.wanted_log_bytes = self.wanted_log_bytes.max(bytes);
        self.log_keeper.wake_by_ref();
    }

    pub(super) fn note_settings(&mut self, log_turned_on: bool) {
        self.log_keeper.wake_by_ref();
        self.is_rewrite_scheduled |= log_turned_on;
        self.manager.wake_by_ref();
    }
}

impl Engine {
    /// Fixes the instant of a snapshot, between two commits. None is running in the keyspace.
    pub fn cut(&mut self) -> Cut {
        self.journal.seal();
        Cut {
            summary: self.keyspace.begin_snapshot(),
            commit: self.journal.last_commit(),
            time_ms: self.host.now_ms(),
            changes: self.keyspace.changes_to_save(),
            libraries: self.scripts.libraries.sources(),
        }
    }

    /// Starts a snapshot, which also serves any that was scheduled for the same purpose. None is
    /// running.
    pub fn start_snapshot(&mut self, purpose: Purpose, waiter: Option<(ClientId, bool)>) {
        let cut = (purpose != Purpose::Rewrite).then(|| self.cut());
        let desk = &mut self.persistence;
        let mut waiters = Vec::from_iter(waiter);
        match purpose {
            Purpose::Save => {
                desk.saves.started += 1;
                waiters.extend(desk.scheduled_save.take().unwrap_or_default());
            }
            Purpose::Rewrite => {
                desk.rewrites.started += 1;
                desk.is_rewrite_scheduled = false;
            }
            Purpose::Backup => {
                waiters.extend(desk.backup_waiters.drain(..).map(|client| (client, true)))
            }
        }
        desk.running = Some(Running { purpose, started_ms: self.host.now_ms(), cut, waiters });
        desk.manager.wake_by_ref();
    }

    /// Whether failed saves are stopping writes.
    #[inline]
    pub fn is_stopped_by_failed_save(&self) -> bool {
        self.persistence.saves.consecutive_failures > 0
            && self.settings.stop_writes_on_bgsave_error
            && !self.settings.save.is_empty()
    }
}
