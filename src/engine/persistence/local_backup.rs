//! The state of `BACKUP`, which keeps a base and the commits after it in a folder of their own.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::Instant;

use super::Purpose;
use crate::engine::{ClientId, Engine};

/// How far a backup has got. `rewrites` is how many had started by then.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum BackupStage {
    #[default]
    Idle,
    /// The next rewrite makes its base.
    AwaitingBase {
        rewrites: u64,
    },
    /// It has its base. Rewrites wait, so that one increment has all that follows.
    Incrementing {
        rewrites: u64,
    },
    Sealed(Instant),
    Failed(String),
}

/// What the manager is to do, and whom it then answers.
#[derive(Clone, Debug)]
pub enum BackupRequest {
    Seal(ClientId),
    Clear(PathBuf, Option<ClientId>),
}

/// The latest backup.
#[derive(Default)]
pub struct LocalBackup {
    pub stage: BackupStage,
    pub folder: PathBuf,
    /// Those that will not change any more.
    pub files: Vec<PathBuf>,
    pub start_seconds: u64,
    pub end_seconds: u64,
    /// Each stays here until it is done.
    pub requests: VecDeque<BackupRequest>,
}

impl LocalBackup {
    pub const NOT_READY: &str = "No backup ready to seal (must be in the incrementing state)";

    pub fn is_in_progress(&self) -> bool {
        matches!(self.stage, BackupStage::AwaitingBase { .. } | BackupStage::Incrementing { .. })
    }

    /// Whether a file in its folder is named like one of a log's. No other is looked at or deleted.
    pub fn owns(appendfilename: &str, name: &str) -> bool {
        name.strip_prefix(appendfilename).is_some_and(|rest| rest.starts_with('.'))
    }

    pub fn postpones_rewrites(&self) -> bool {
        matches!(self.stage, BackupStage::Incrementing { .. })
    }
}

impl Engine {
    pub fn started_rewrites(&self) -> u64 {
        self.persistence.snapshots().history(Purpose::Rewrite).started
    }

    pub fn backup_folder(&self) -> PathBuf {
        self.settings.dir.join(&self.settings.backupdirname)
    }

    pub fn request_of_backup(&mut self, request: BackupRequest) {
        self.persistence.backup.requests.push_back(request);
        self.persistence.manager.wake_by_ref();
    }

    /// Ends a backup that is in progress, and has its files deleted.
    pub fn fail_backup(&mut self, reason: &str) {
        let backup = &mut self.persistence.backup;
        backup.stage = BackupStage::Failed(reason.into());
        backup.files.clear();
        let folder = backup.folder.clone();
        self.request_of_backup(BackupRequest::Clear(folder, None));
    }

    /// Forgets a backup that has ended, and has the files in `folder` deleted.
    pub fn forget_backup(&mut self, folder: PathBuf, client: Option<ClientId>) {
        let requests = std::mem::take(&mut self.persistence.backup.requests);
        self.persistence.backup = LocalBackup { requests, ..LocalBackup::default() };
        self.request_of_backup(BackupRequest::Clear(folder, client));
    }
}
