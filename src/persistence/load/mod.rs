//! Reading files into an engine of their own, which takes the live one's place only on success.

mod log;
mod recovery;
mod reopen;
mod replay;
pub mod snapshot;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use perdura_storage_format::rdb::{self, Problem};
use perdura_storage_format::replication::State;

pub use log::{
    Extent, Limit, Preamble, Replayed, Sink, TornTail, last_position_in, read_log, read_single_file,
};
pub use recovery::{Recovered, recover, reload};
pub use replay::for_each_command;

use super::disk::{Disk, Mapped};
use crate::engine::{ClientId, Engine, Peer};

/// Why the data cannot be loaded. Nothing has been changed.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(
        "{} is damaged: {detail}. Nothing has been changed. `perdura repair {}` shows what can be \
         saved, and `perdura restore` installs a backup",
        path.display(), path.display()
    )]
    Damaged { path: PathBuf, detail: String },
    /// The file is sound, but holds something that this server or its settings cannot.
    #[error("{} cannot be loaded: {detail}. Nothing has been changed", path.display())]
    Unsupported { path: PathBuf, detail: String },
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl LoadError {
    pub fn damaged(path: &Path, detail: impl Display) -> Self {
        Self::Damaged { path: path.into(), detail: detail.to_string() }
    }

    pub fn missing(path: &Path) -> Self {
        Self::damaged(path, "the file is missing")
    }

    pub fn of_snapshot(path: &Path, error: rdb::Error) -> Self {
        match error.problem {
            Problem::Unsupported(_) | Problem::Stopped(_) => Self::unsupported(path, error),
            _ => Self::damaged(path, error),
        }
    }

    pub fn gzipped(path: &Path) -> Self {
        let name = path.display();
        let advice = format!("`mv {name} {name}.gz && gzip -d {name}.gz` unpacks it");
        Self::unsupported(path, format_args!("it is compressed with gzip; {advice}"))
    }

    pub fn failing_command(path: &Path, offset: usize, reason: &str) -> Self {
        Self::unsupported(path, format_args!("the command at byte {offset} fails: {reason}"))
    }

    pub fn unsupported(path: &Path, detail: impl Display) -> Self {
        Self::Unsupported { path: path.into(), detail: detail.to_string() }
    }
}

/// Whether `bytes` begin as a gzip file does. The tools unpack one, and a start says how to.
pub fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x1f\x8b\x08")
}

/// An engine that is being filled from files.
pub struct Loader {
    disk: Arc<dyn Disk>,
    pub engine: Engine,
    /// If set, a command that fails is counted here instead of ending the load.
    pub skipped_commands: Option<u64>,
    /// Files that are open already, to be read in place of what their paths name now.
    pub opened: BTreeMap<PathBuf, Mapped>,
    /// What has been warned of, for a caller that has no log.
    pub warnings: Vec<String>,
    /// The files that hold something which was passed over.
    partly_loaded: Vec<PathBuf>,
    client: ClientId,
    /// The database that the last command left selected, if there has been one.
    database: Option<usize>,
    threads: usize,
    loaded_bytes: Arc<AtomicU64>,
    /// The size of the files that are done.
    finished_bytes: u64,
    /// The names of the files read, for the server's log.
    names: Vec<String>,
}

impl Loader {
    pub fn new(
        disk: &Arc<dyn Disk>,
        mut engine: Engine,
        threads: usize,
        loaded_bytes: Arc<AtomicU64>,
    ) -> Self {
        let client = engine.clients.connect(Arc::new(()), Peer::default());
        Self {
            disk: disk.clone(),
            engine,
            skipped_commands: None,
            opened: BTreeMap::new(),
            warnings: Vec::new(),
            partly_loaded: Vec::new(),
            client,
            database: None,
            threads,
            loaded_bytes,
            finished_bytes: 0,
            names: Vec::new(),
        }
    }

    fn map(&mut self, path: &Path) -> Result<Mapped, LoadError> {
        self.names.push(path.file_name().unwrap_or_default().to_string_lossy().into_owned());
        if let Some(file) = self.opened.get(path) {
            return Ok(file.clone());
        }
        self.disk.map(path)?.ok_or_else(|| LoadError::missing(path))
    }

    /// Loads a file that is one snapshot, and returns where that stands in a replication stream.
    pub fn load_snapshot_file(&mut self, path: &Path) -> Result<Option<State>, LoadError> {
        self.map(path)?.try_read(|bytes| Ok(self.load_snapshot(path, bytes)?.replication))
    }

    /// Loads the snapshot that `bytes` start with.
    fn load_snapshot(&mut self, path: &Path, bytes: &[u8]) -> Result<snapshot::Loaded, LoadError> {
        if is_gzip(bytes) {
            return Err(LoadError::gzipped(path));
        }
        let progress = |offset| {
            self.loaded_bytes.store(self.finished_bytes + offset as u64, Ordering::Relaxed)
        };
        let now_ms = self.engine.keyspace.now_ms();
        let loaded =
            snapshot::load(bytes, &mut self.engine.keyspace, now_ms, self.threads, progress);
        let hides_data = self.engine.settings().hide_user_data_from_log;
        let loaded = loaded.map_err(|mut error| {
            error.key.take_if(|_| hides_data);
            LoadError::of_snapshot(path, error)
        })?;
        crate::lua::load_libraries(&mut self.engine, &loaded.functions).map_err(|reason| {
            let reason = self.engine.settings().for_log(&reason.to_string()).to_owned();
            LoadError::unsupported(path, format!("a function library cannot be loaded: {reason}"))
        })?;
        if loaded.empty_keys > 0 {
            tracing::warn!(
                "{} has {} empty collections, which no key can hold",
                path.display(),
                loaded.empty_keys
            );
        }
        if let Some(warning) = snapshot::describe_dropped(path, &loaded.dropped_modules) {
            tracing::warn!("{warning}");
            self.warnings.push(warning);
            self.partly_loaded.push(path.into());
        }
        Ok(loaded)
    }
}
