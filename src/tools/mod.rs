//! The operator's tools: checking, repairing, inspecting, converting and restoring files.
//!
//! They reach data files only through a [`Disk`], print nothing, and return reports. Those that write
//! give every original a second name before they replace it, so a crash at any step loses nothing.

mod advice;
mod archive;
mod check;
mod contents;
mod convert;
mod dataset;
mod files;
mod inspect;
mod locate;
mod output;
mod owner;
mod rebuild;
mod repair;
mod restore;
mod rewind;
mod spool;
mod tally;
mod text;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use perdura_storage_format::rdb::Position;

pub use advice::{Advice, Age};
pub use archive::{Archive, RestoredArchive};
pub use check::{FileReport, Finding, Remedy, Severity, Survey, Truncation};
pub use contents::Item;
pub use convert::{Conversion, Peer};
pub use dataset::Origin;
pub use inspect::{Inspection, Logged};
pub use locate::Names;
pub use owner::OwningDisk;
pub use repair::Repair;
pub use restore::Restored;
pub use tally::{Tally, Weight};
pub use text::Text;

use crate::engine::Engine;
use crate::persistence::disk::{Disk, Mapped, TempFile};
use crate::persistence::folder::aside;
use crate::persistence::load::{LoadError, Loader};

/// Why a tool has not done its work.
#[derive(Debug, thiserror::Error)]
pub enum ToolError {
    #[error(transparent)]
    Load(#[from] LoadError),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    DamagedArchive(String),
    /// What was asked does not fit the files.
    #[error("{0}")]
    Refused(String),
}

type Result<T> = std::result::Result<T, ToolError>;

fn refuse<T>(reason: String) -> Result<T> {
    Err(ToolError::Refused(reason))
}

/// How far a tool is in its current pass over a file, for another thread to show.
#[derive(Default)]
pub struct Progress {
    pub done_bytes: Arc<AtomicU64>,
    pub total_bytes: AtomicU64,
}

impl Progress {
    fn begin(&self, total_bytes: u64) {
        self.reach(0);
        self.total_bytes.store(total_bytes, Ordering::Relaxed);
    }

    fn reach(&self, offset: usize) {
        self.done_bytes.store(offset as u64, Ordering::Relaxed);
    }
}

/// What every tool works with.
pub struct Tools {
    pub progress: Arc<Progress>,
    disk: Arc<dyn Disk>,
    /// Holds no data. It lends its settings, its clock and its random numbers.
    engine: Engine,
    names: Names,
    threads: usize,
    /// What is read in place of a path's own bytes, such as a file whose bad sectors are known.
    substitutes: BTreeMap<PathBuf, Mapped>,
    /// The files of the log that is being read.
    pinned: BTreeMap<PathBuf, Mapped>,
    gzipped: BTreeMap<PathBuf, spool::Gzip>,
    /// The path that stands for a pipe's bytes.
    stream: Option<PathBuf>,
}

impl Tools {
    pub fn new(disk: Arc<dyn Disk>, engine: Engine, names: Names, threads: usize) -> Self {
        let (progress, substitutes, pinned, gzipped, stream) = Default::default();
        Self { progress, disk, engine, names, threads, substitutes, pinned, gzipped, stream }
    }

    fn exists(&self, path: &Path) -> io::Result<bool> {
        Ok(self.disk.length(path)?.is_some())
    }

    /// A link that leads nowhere takes a name too. Its disk may only be unmounted.
    fn is_taken(&self, path: &Path) -> io::Result<bool> {
        Ok(self.entries(folder_of(path))?.contains(&name_of(path)) || self.exists(path)?)
    }

    /// Frees the temporary name of `target`, and says where any file of that name has gone. It may
    /// be all that is left of a save, or even the tool's own source.
    fn set_aside_unfinished(&self, target: &Path) -> io::Result<Option<PathBuf>> {
        let temp = TempFile::path_for(target);
        if !self.is_taken(&temp)? {
            return Ok(None);
        }
        let kept = self.free_name(target, "unfinished")?;
        self.disk.rename(&temp, &kept)?;
        self.disk.sync_folder(folder_of(target)).map(|()| Some(kept))
    }

    /// A loader whose progress through these files is shown.
    fn loader(&mut self, paths: &[PathBuf]) -> io::Result<Loader> {
        let length =
            |path: &PathBuf| Ok(self.map_if_there(path)?.map_or(0, |file| file.length() as u64));
        self.progress.begin(paths.iter().map(length).sum::<io::Result<u64>>()?);
        let engine = self.engine.for_loading();
        let mut loader =
            Loader::new(&self.disk, engine, self.threads, self.progress.done_bytes.clone());
        loader.opened = self.pinned.clone();
        loader.opened.extend(self.substitutes.clone());
        Ok(loader)
    }

    /// The start of a history that no existing file is part of, and so none can outrank.
    fn new_history(&mut self) -> Position {
        Position { history: self.engine.random.u64(..), commit: 1 }
    }

    /// A free name beside `path`.
    fn free_name(&self, path: &Path, label: &str) -> io::Result<PathBuf> {
        let mut stamp_ms = self.engine.host.now_ms();
        loop {
            let name = aside(path, label, stamp_ms);
            if !self.is_taken(&name)? {
                return Ok(name);
            }
            stamp_ms += 1;
        }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
