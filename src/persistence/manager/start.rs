//! Starting: load, make sure of a log, and only then serve.

use std::path::PathBuf;

use super::{Manager, State, Task};
use crate::engine::{Engine, LoadSummary, Purpose, Stage};
use crate::persistence::folder::aside;
use crate::persistence::load::{LoadError, Recovered, Resumption, recover};

/// A start whose data is loaded, but not served yet.
pub(super) struct Start {
    single_file: Option<PathBuf>,
}

impl Manager {
    pub(super) fn load(&mut self) -> Result<State, LoadError> {
        let Recovered { engine: loaded, last_commit, highest_commit, log, single_file, file_names } =
            recover(&mut self.folder, &self.engine, self.threads)?;
        let mut engine = self.engine.lock();
        engine.journal.resume(last_commit, highest_commit);
        engine.adopt(loaded);
        let started_ms =
            engine.persistence.loading.as_ref().map_or(0, |loading| loading.started_ms);
        let duration_ms = engine.host.now_ms().saturating_sub(started_ms);
        engine.persistence.recovery.duration_ms = duration_ms;
        let seconds = duration_ms as f64 / 1000.0;
        let (keys, folder) = (count_keys(&engine), self.folder.path.display());
        match &file_names[..] {
            [] => tracing::info!("There is no data to load in {folder}"),
            names => tracing::info!(
                "Loaded {keys} keys from {} in {folder}, in {seconds:.3} s",
                names.join(", ")
            ),
        }

        self.start = Some(Start { single_file });
        if log.is_none() && engine.settings().appendonly {
            engine.start_snapshot(Purpose::Rewrite, None);
            return Ok(State::Starting(Task::Snapshot(Purpose::Rewrite)));
        }
        drop(engine);
        if let Some(Resumption { tail, earlier_bytes, ends_with_commit }) = log {
            self.log.resume(tail, earlier_bytes, ends_with_commit);
        }
        self.finish_start(false);
        Ok(State::Idle)
    }

    /// Starts serving, if the start was waiting for that. Without a log, writes are refused.
    pub(super) fn finish_start(&mut self, has_new_log: bool) {
        let Some(Start { single_file }) = self.start.take() else { return };
        if let Some(path) = single_file.filter(|_| has_new_log) {
            let kept = aside(&path, "superseded", self.engine.lock().host.now_ms());
            match self.folder.disk.rename(&path, &kept) {
                Ok(()) => tracing::info!(
                    "The old-style log is no longer used, and is kept as {}",
                    kept.display()
                ),
                Err(error) => tracing::warn!("The old-style log is no longer used: {error}"),
            }
        }
        let mut engine = self.engine.lock();
        expire_loaded_keys(&mut engine);
        let desk = &mut engine.persistence;
        // Redis does not count the rewrite that makes a first log.
        (desk.loading, desk.rewrites.started) = (None, 0);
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
    engine.expire_due(usize::MAX);
    // Deleting an expired key is not logged, so the files cannot say which of these still count.
    engine.keyspace.drop_all_stale();
    let keys = count_keys(engine);
    engine.persistence.last_load = LoadSummary { keys, expired_keys: loaded - keys };
}

fn count_keys(engine: &Engine) -> usize {
    engine.keyspace.databases().iter().map(|database| database.len()).sum()
}
