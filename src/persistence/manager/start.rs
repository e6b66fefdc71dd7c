//! Starting: load, make sure of a log, and only then serve.

use std::io;
use std::path::PathBuf;

use super::{Manager, State, Store, Task};
use crate::engine::{Engine, LoadSummary, Purpose, Recovery, SnapshotError, Stage};
use crate::persistence::disk::is_full;
use crate::persistence::folder::aside;
use crate::persistence::load::{LoadError, Recovered, recover};

/// A start whose data is loaded, but waits for its first log.
pub(super) struct Start {
    recovery: Recovery,
    single_file: Option<PathBuf>,
}

impl Manager {
    pub(super) fn load(&mut self) -> Result<State, LoadError> {
        let started = self.store.engine.lock().host.instant();
        let recovered = recover(&mut self.store.folder, &self.store.engine, self.threads)?;
        let Recovered { engine: loaded, log, single_file, file_names, mut recovery, .. } =
            recovered;
        let mut engine = self.store.engine.lock();
        engine.journal.resume(recovered.last_commit, recovered.highest_commit);
        engine.adopt(loaded);
        engine.restore_replication(recovered.replication);
        recovery.duration = engine.host.instant() - started;
        let (keys, folder) = (count_keys(&engine), self.store.folder.path.display());
        match &file_names[..] {
            [] => tracing::info!("There is no data to load in {folder}"),
            names => tracing::info!(
                "Loaded {keys} keys from {} in {folder}, in {:.3} s",
                names.join(", "),
                recovery.duration.as_secs_f64()
            ),
        }

        if log.is_none() && engine.settings().appendonly {
            self.start = Some(Start { recovery, single_file });
            engine.start_snapshot(Purpose::Rewrite, None);
            return Ok(State::Starting(Task::Snapshot(Purpose::Rewrite)));
        }
        drop(engine);
        log.into_iter().for_each(|log| self.store.log.resume(log));
        self.serve(recovery);
        Ok(State::Idle)
    }

    /// Without a log the start fails, except that data on a full disk is served for reading.
    pub(super) fn finish_start_with_rewrite(
        &mut self,
        Start { recovery, single_file }: Start,
        outcome: Result<(), SnapshotError>,
    ) -> io::Result<()> {
        match outcome {
            Ok(()) => single_file.into_iter().for_each(|path| self.retire_single_file(path)),
            Err(SnapshotError::Io(error)) if !is_full(&error) || recovery.source.is_none() => {
                return Err(io::Error::new(error.kind(), format!("cannot start the log: {error}")));
            }
            Err(_) => {}
        }
        self.serve(recovery);
        Ok(())
    }

    fn retire_single_file(&self, path: PathBuf) {
        let kept = aside(&path, "superseded", self.store.engine.lock().host.now_ms());
        match self.store.folder.disk.rename(&path, &kept) {
            Ok(()) => tracing::info!(
                "The old-style log is no longer used, and is kept as {}",
                kept.display()
            ),
            Err(error) => tracing::warn!("The old-style log is no longer used: {error}"),
        }
    }

    fn serve(&mut self, recovery: Recovery) {
        let Store { engine, folder, kept, .. } = &mut self.store;
        let end_offset = engine.lock().journal.backlog().map(|backlog| backlog.offsets().end);
        if let Some(Err(error)) = end_offset.map(|offset| kept.survey(folder, offset)) {
            tracing::warn!("Files that were kept for replicas may be left behind: {error}");
        }
        let mut engine = engine.lock();
        engine.persistence.end_loading(recovery);
        engine.begin_replication();
        self.verified_commit = engine.journal.last_commit();
        expire_loaded_keys(&mut engine);
        self.loaded_changes = engine.keyspace.changes();
        tracing::info!("Ready to accept connections");
        engine.host.announce(Stage::Ready);
    }
}

/// Replaces the data of a running server.
pub(super) fn adopt(engine: &mut Engine, loaded: Engine) {
    engine.adopt(loaded);
    expire_loaded_keys(engine);
    crate::dispatch::serve_waiters(engine);
}

fn expire_loaded_keys(engine: &mut Engine) {
    let loaded = count_keys(engine);
    if !engine.replication.is_replica() {
        engine.expire_due(usize::MAX);
    }
    // Deleting an expired key is not logged, so the files cannot say which of these still count.
    engine.keyspace.drop_all_stale();
    let keys = count_keys(engine);
    engine.persistence.note_load(LoadSummary { keys, expired_keys: loaded - keys });
}

fn count_keys(engine: &Engine) -> usize {
    engine.keyspace.databases().iter().map(|database| database.len()).sum()
}
