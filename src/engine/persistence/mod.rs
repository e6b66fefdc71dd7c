//! What commands and the persistence manager know of each other.
//!
//! Commands leave requests here and wake the manager, which reports back through the same methods.
//! Whatever ends a reason to hold clients back wakes them, so no caller has to remember that.

mod archive;
mod gate;
mod loading;
mod local_backup;
mod log;
mod snapshots;

use std::collections::VecDeque;
use std::error::Error;
use std::io;
use std::task::Waker;

use self::archive::ArchiveStatus;
pub use self::archive::{ArchiveReport, ArchiveState, Archived, LogFiles};
pub use self::gate::Gate;
pub use self::loading::{LoadSummary, Loading, Recovery, Source};
pub use self::local_backup::{BackupRequest, BackupStage, LocalBackup};
use self::log::LogStatus;
pub use self::log::{LogState, Space};
use self::snapshots::Snapshots;
pub use self::snapshots::{Cut, Download, History, Purpose, SnapshotError, Waiter};
use super::{ClientId, Engine, Host};

/// Whether a shutdown saves a snapshot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FinalSave {
    /// If there are `save` rules.
    #[default]
    AsConfigured,
    Always,
    Never,
}

/// Whether a shutdown goes ahead if the files cannot be finished.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Force {
    #[default]
    Never,
    /// If there has been no write since the start, so that the files lack nothing.
    IfUnchanged,
    Always,
}

/// How to stop.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shutdown {
    pub save: FinalSave,
    pub force: Force,
    /// It does not wait for replicas to catch up.
    pub is_immediate: bool,
}

/// Something that the manager does while commands on data wait.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    Shutdown(Shutdown),
    Reload {
        source: Source,
        save_first: bool,
    },
    /// The manager's own, while it puts a primary's snapshot in the place of the data.
    Replace,
}

/// An order, and the client that gave it, unless a signal did.
#[derive(Clone, Copy, Debug)]
pub struct Ordered {
    pub order: Order,
    pub client: Option<ClientId>,
}

/// The state of the log, of snapshots and of loading, and the requests that wait for the manager.
pub struct Persistence {
    pub archive: ArchiveStatus,
    pub backup: LocalBackup,
    log: LogStatus,
    snapshots: Snapshots,
    loading: Option<Loading>,
    last_load: LoadSummary,
    recovery: Recovery,
    orders: VecDeque<Ordered>,
    manager: Waker,
}

impl Persistence {
    pub(super) fn new(host: &dyn Host) -> Self {
        Self {
            archive: ArchiveStatus::default(),
            backup: LocalBackup::default(),
            log: LogStatus::new(),
            snapshots: Snapshots::new(host),
            loading: None,
            last_load: LoadSummary::default(),
            recovery: Recovery::default(),
            orders: VecDeque::new(),
            manager: Waker::noop().clone(),
        }
    }

    #[inline]
    pub fn log(&self) -> &LogStatus {
        &self.log
    }

    #[inline]
    pub fn snapshots(&self) -> &Snapshots {
        &self.snapshots
    }

    /// The orders that are not carried out yet, oldest first.
    #[inline]
    pub fn orders(&self) -> &VecDeque<Ordered> {
        &self.orders
    }

    pub fn order(&mut self, order: Order, client: Option<ClientId>) {
        self.orders.push_back(Ordered { order, client });
        self.manager.wake_by_ref();
    }

    pub(super) fn wake_manager(&self) {
        self.manager.wake_by_ref();
    }

    pub fn set_manager_waker(&mut self, waker: Waker) {
        self.manager = waker;
    }

    pub(super) fn note_settings(&mut self, log_turned_on: bool) {
        if log_turned_on {
            self.schedule_rewrite();
        }
        self.log.wake_syncer();
        self.manager.wake_by_ref();
    }
}

impl Engine {
    /// Ends the first order, with the server going on. An error is its client's reply.
    pub fn end_order(&mut self, outcome: Result<(), &str>) {
        let ordered = self.persistence.orders.pop_front().expect("there is an order");
        if let Some(client) = ordered.client {
            self.answer(client, |reply| match outcome {
                Ok(()) => reply.ok(),
                Err(text) => reply.error(text),
            });
        }
        self.end_stop();
        self.clients.release_held();
        self.persistence.manager.wake_by_ref();
    }
}

/// What the system said, without the path, which is none of a client's business.
pub fn cause(error: &io::Error) -> String {
    let inner = error.source().and_then(|source| source.downcast_ref::<io::Error>());
    let error = inner.unwrap_or(error);
    error.raw_os_error().map_or_else(|| error.to_string(), |code| errno::Errno(code).to_string())
}
