//! What the manager keeps in step.

use std::io;
use std::sync::Arc;

use crate::persistence::backlog::KeptIncrements;
use crate::persistence::disk::Condition;
use crate::persistence::folder::Folder;
use crate::persistence::{Log, SharedEngine};
use crate::settings::Settings;

/// The data in memory, its log, and their folder.
pub struct Store {
    pub engine: SharedEngine,
    pub log: Arc<Log>,
    pub folder: Folder,
    pub kept: KeptIncrements,
}

impl Store {
    pub fn is_log_on(&self) -> bool {
        self.engine.lock().persistence.log().state().is_on()
    }

    /// An error in looking is no proof of a loss, and a healthy log is not given up for one.
    pub fn log_condition(&self) -> Condition {
        self.folder.log_condition().unwrap_or_else(|error| {
            // This one is: a file has taken the name of the log's folder.
            if error.kind() == io::ErrorKind::NotADirectory {
                return Condition::Missing;
            }
            tracing::warn!("Cannot tell whether the log's files are all there: {error}");
            Condition::Intact
        })
    }

    pub fn abandon_lost_log(&self) {
        tracing::error!(
            "Files of the log in {} have been deleted or replaced. Writes are refused until it has \
             been rewritten",
            self.folder.log_path.display()
        );
        self.log.abandon("its files have been deleted or replaced");
    }

    pub fn release_kept_increments(&mut self) {
        if let Err(error) = self.kept.release(&self.folder, &self.engine) {
            tracing::warn!("Files that no replica needs are left behind: {error}");
        }
    }

    pub fn clear_kept_increments(&mut self) {
        if let Err(error) = self.kept.clear(&self.folder) {
            tracing::warn!("Files that were kept for replicas are left behind: {error}");
        }
    }

    /// Moves to the folder that `CONFIG SET dir` named, unless a log is still open in this one.
    pub fn follow_dir(&mut self, settings: &Settings) -> io::Result<()> {
        let must_move = settings.dir != self.folder.path && !self.is_log_on();
        if must_move { self.folder.move_to(settings) } else { Ok(()) }
    }
}
