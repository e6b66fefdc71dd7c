//! The little that the manager does for the archive, which otherwise only reads the log's files.

use std::io;

use perdura_storage_format::manifest::File;

use super::Manager;
use super::store::Store;
use crate::persistence::folder::Folder;
use crate::persistence::folder::held::FOR_ARCHIVE;

impl Manager {
    /// The locked folder, to put data into before the first step loads it.
    pub fn folder(&mut self) -> &mut Folder {
        &mut self.store.folder
    }
}

impl Store {
    pub(super) fn announce_files(&self) {
        self.engine.lock().note_log_files(&self.folder.log_path, self.folder.manifest.as_ref());
    }

    /// Comes before a rewrite's new manifest. `continued` is the increment that began at its cut, if
    /// the old ones lead up to that. If they do not, nothing may suggest it after a crash.
    pub(super) fn hold_for_archive(&self, continued: Option<&File>) -> io::Result<()> {
        let engine = self.engine.lock();
        let (is_archiving, limit_bytes) =
            (engine.is_archiving(), engine.settings().archive_backlog_limit);
        drop(engine);
        let held = self.folder.held(FOR_ARCHIVE);
        if !is_archiving || continued.is_none() {
            return held.release(|_| true).map(drop);
        }
        let outcome = self.folder.hold(FOR_ARCHIVE, continued);
        if let Err(error) = outcome.and(held.release_beyond(limit_bytes)) {
            tracing::warn!("The archive may miss commits that a rewrite replaces: {error}");
        }
        Ok(())
    }

    /// Memory has gone back to a snapshot, so the commits so far no longer lead to it.
    pub(super) fn break_history_for_archive(&mut self) {
        let mut engine = self.engine.lock();
        if engine.settings().archive_url.is_some() {
            self.folder.history = engine.random.u64(..);
        }
    }
}
