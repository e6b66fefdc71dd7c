//! The data folder: its lock, the log's manifest, and which files belong to it.

mod retire;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use perdura_storage_format::manifest::{File, Lineage, Manifest};

pub use retire::{GENERATION_PREFIX, SUPERSEDED_PREFIX};

use super::disk::{Disk, FolderLock, TEMP_PREFIX, TempFile};
use super::load::LoadError;
use super::log::{Point, Tail};
use crate::settings::Settings;

const INCREMENT_SUFFIX: &str = "incr.aof";
const BASE_SUFFIXES: [&str; 2] = ["base.rdb", "base.aof"];
/// Present while a first manifest is on its way, when files without one are no sign of damage.
pub const FIRST_LOG_MARKER: &str = "first-log";

/// A locked data folder.
pub struct Folder {
    pub disk: Arc<dyn Disk>,
    pub path: PathBuf,
    pub log_path: PathBuf,
    pub appendfilename: String,
    /// Tells this data set's files from unrelated ones.
    pub history: u64,
    /// The manifest of the log that memory came from or is being logged to.
    pub manifest: Option<Manifest>,
    /// The log's folder may hold writes that memory does not, so a rewrite sets its files aside.
    pub has_unloaded_files: bool,
    /// Numbers are not reused, since a manifest that failed to sync may list them.
    last_numbers: [u64; 2],
    _lock: FolderLock,
}

impl Folder {
    /// Locks the folder, and changes nothing in it.
    pub fn open(disk: &Arc<dyn Disk>, settings: &Settings, history: u64) -> io::Result<Self> {
        let lock = lock(&**disk, &settings.dir)?;
        let mut folder = Self {
            disk: disk.clone(),
            path: settings.dir.clone(),
            log_path: settings.dir.join(&settings.appenddirname),
            appendfilename: settings.appendfilename.clone(),
            history,
            manifest: None,
            has_unloaded_files: false,
            last_numbers: [0; 2],
            _lock: lock,
        };
        for file in folder.log_files()? {
            folder.note_number(&file, is_increment(&file));
            folder.has_unloaded_files = true;
        }
        folder.has_unloaded_files |= disk.length(&folder.manifest_path())?.is_some();
        Ok(folder)
    }

    pub fn manifest_path(&self) -> PathBuf {
        self.log_path.join(Manifest::file_name(&self.appendfilename))
    }

    pub fn path_of(&self, file: &File) -> PathBuf {
        self.log_path.join(&file.name)
    }

    /// The manifest on disk, if there is a log.
    pub fn read_manifest(&self) -> Result<Option<Manifest>, LoadError> {
        let path = self.manifest_path();
        if let Some(bytes) = self.disk.map(&path)? {
            return bytes
                .read(Manifest::parse)?
                .map(Some)
                .map_err(|error| LoadError::damaged(&path, error));
        }
        if self.log_files()?.is_empty() || self.disk.length(&self.first_log_marker())?.is_some() {
            return Ok(None);
        }
        Err(LoadError::damaged(&path, "the manifest is missing, but files of a log are there"))
    }

    /// Takes on the log that has been loaded, and deletes what a crash left of its rewrites.
    pub fn adopt(&mut self, mut manifest: Manifest) -> io::Result<()> {
        // Until then, a power cut could bring back a manifest that needs those files.
        self.disk.sync_folder(&self.log_path)?;
        let replaced = std::mem::take(&mut manifest.history);
        self.remove_files(&replaced)?;
        manifest.base.iter().for_each(|base| self.note_number(base, false));
        manifest.increments.iter().for_each(|increment| self.note_number(increment, true));

        // A rewrite that got no further than its base, or an empty increment, left nothing of value.
        let unlisted: Vec<_> =
            self.log_files()?.into_iter().filter(|f| !lists(&manifest, f)).collect();
        let base_number = manifest.base.as_ref().map_or(0, |base| base.sequence);
        self.has_unloaded_files = false;
        for file in &unlisted {
            let is_empty = self.disk.length(&self.path_of(file))? == Some(0);
            if !is_empty && (is_increment(file) || file.sequence < base_number) {
                tracing::warn!(
                    "{} is not in the manifest, and is not loaded",
                    self.path_of(file).display()
                );
                self.has_unloaded_files = true;
            }
        }
        if !self.has_unloaded_files {
            self.remove_files(&unlisted)?;
        }
        self.manifest = Some(manifest);
        self.disk.remove(&self.first_log_marker())
    }

    /// Deletes the unfinished files of an earlier run.
    pub fn remove_temp_files(&self) -> io::Result<()> {
        self.remove_temp_files_in(&self.path, "")?;
        self.remove_temp_log_files()
    }

    /// Deletes what failed saves and rewrites have left. Neither is under way, but another thread
    /// may be replacing a config file here.
    pub fn remove_leftovers(&self, dbfilename: &str) -> io::Result<()> {
        self.remove_temp_files_in(&self.path, dbfilename)?;
        self.remove_temp_log_files()
    }

    fn remove_temp_log_files(&self) -> io::Result<()> {
        self.remove_temp_files_in(&self.log_path, "")?;
        self.kept_folders()?.iter().try_for_each(|folder| self.remove_temp_files_in(folder, ""))
    }

    fn remove_temp_files_in(&self, folder: &Path, target_prefix: &str) -> io::Result<()> {
        let prefix = format!("{TEMP_PREFIX}{target_prefix}");
        for name in self.disk.list(folder)?.iter().filter(|name| name.starts_with(&prefix)) {
            tracing::info!("Deleting the unfinished file {}", folder.join(name).display());
            self.disk.remove(&folder.join(name))?;
        }
        Ok(())
    }

    pub fn write_manifest(&mut self, mut manifest: Manifest) -> io::Result<()> {
        TempFile::replace(&self.disk, &self.manifest_path(), &manifest.to_bytes())?;
        manifest.history.clear();
        self.manifest = Some(manifest);
        Ok(())
    }

    pub fn create_log_folder(&self) -> io::Result<()> {
        self.disk.create_folder(&self.log_path)?;
        self.disk.sync_folder(&self.path)
    }

    pub fn next_base(&mut self, is_rdb: bool) -> File {
        let name = if is_rdb { File::rdb_base } else { File::aof_base };
        let number = self.next_number(false);
        name(&self.appendfilename, number)
    }

    /// Creates an empty increment, and adds it to the manifest of the current log.
    pub fn append_increment(&mut self) -> io::Result<(File, Tail)> {
        let file = self.next_increment();
        let tail = self.create_tail(self.path_of(&file))?;
        self.disk.sync_folder(&self.log_path)?;
        let mut manifest = self.manifest.clone().unwrap_or_default();
        manifest.increments.push(file.clone());
        self.write_manifest(manifest).map(|()| (file, tail))
    }

    /// Creates an empty increment under a temporary name, for a log whose base is yet to come.
    pub fn create_unlisted_increment(&mut self) -> io::Result<(File, Tail)> {
        let file = self.next_increment();
        self.create_tail(TempFile::path_for(&self.path_of(&file))).map(|tail| (file, tail))
    }

    /// Replaces the log with a finished base and the increment, if any, that began at its cut.
    /// After a crash or an error at any step, the manifest lists the old log or the new.
    pub fn install(
        &mut self,
        (base, contents): (File, TempFile),
        base_commit: u64,
        increment: Option<File>,
        kept_generations: usize,
    ) -> io::Result<()> {
        let is_first = self.disk.length(&self.manifest_path())?.is_none();
        if is_first {
            self.disk.create(&self.first_log_marker())?.sync()?;
            self.disk.sync_folder(&self.log_path)?;
        }
        let is_listed = |file: &&File| self.manifest.as_ref().is_some_and(|old| lists(old, file));
        if let Some(file) = increment.as_ref().filter(|file| !is_listed(file)) {
            self.disk.rename(&TempFile::path_for(&self.path_of(file)), &self.path_of(file))?;
        }
        contents.install()?;

        let mut manifest = Manifest {
            lineage: Some(Lineage { history: self.history, base_commit }),
            base: Some(base),
            increments: Vec::from_iter(increment),
            history: Vec::new(),
        };
        manifest.history = self.retire(&manifest, kept_generations)?;
        let replaced = manifest.history.clone();
        self.write_manifest(manifest)?;
        self.has_unloaded_files = false;

        let tidied =
            self.remove_files(&replaced).and_then(|()| self.prune_generations(kept_generations));
        if let Err(error) = tidied.and_then(|()| self.disk.remove(&self.first_log_marker())) {
            tracing::warn!("Files that the log no longer needs are left behind: {error}");
        }
        // Redis would number its first increment 1, and then delete it as the replaced one.
        if let Some(manifest) = self.manifest.clone().filter(|new| new.increments.is_empty())
            && let Err(error) = self.write_manifest(manifest)
        {
            tracing::warn!("The manifest still lists files that are replaced: {error}");
        }
        Ok(())
    }

    fn create_tail(&self, path: PathBuf) -> io::Result<Tail> {
        let file = self.disk.create(&path)?;
        file.sync()?;
        Ok(Tail::new(file, path, Point { length: 0, commit: 0 }))
    }

    fn remove_files(&self, files: &[File]) -> io::Result<()> {
        files.iter().try_for_each(|file| self.disk.remove(&self.path_of(file)))
    }

    fn log_files(&self) -> io::Result<Vec<File>> {
        log_files(&*self.disk, &self.log_path, &self.appendfilename)
    }

    fn note_number(&mut self, file: &File, is_increment: bool) {
        let last = &mut self.last_numbers[usize::from(is_increment)];
        *last = file.sequence.max(*last);
    }

    fn next_increment(&mut self) -> File {
        let number = self.next_number(true);
        File::increment(&self.appendfilename, number)
    }

    fn next_number(&mut self, is_increment: bool) -> u64 {
        self.last_numbers[usize::from(is_increment)] += 1;
        self.last_numbers[usize::from(is_increment)]
    }

    fn first_log_marker(&self) -> PathBuf {
        self.manifest_path().with_added_extension(FIRST_LOG_MARKER)
    }
}

/// Keeps servers out of a data folder, or fails with [`io::ErrorKind::WouldBlock`].
pub fn lock(disk: &dyn Disk, dir: &Path) -> io::Result<FolderLock> {
    disk.lock_folder(dir).map_err(|error| match error.kind() {
        io::ErrorKind::WouldBlock => {
            io::Error::new(error.kind(), format!("another server is using {}", dir.display()))
        }
        _ => error,
    })
}

/// The files that are named like a base or an increment, listed or not.
pub fn log_files(disk: &dyn Disk, folder: &Path, appendfilename: &str) -> io::Result<Vec<File>> {
    let parse = |name: String| {
        let numbered = name.strip_prefix(appendfilename)?.strip_prefix('.')?;
        let (number, suffix) = numbered.split_once('.')?;
        let sequence = number.parse().ok().filter(|&number| (1..1 << 62).contains(&number))?;
        let is_ours = suffix == INCREMENT_SUFFIX || BASE_SUFFIXES.contains(&suffix);
        is_ours.then_some(File { name, sequence })
    };
    Ok(disk.list(folder)?.into_iter().filter_map(parse).collect())
}

/// A name beside `path`, for keeping something that is no longer used.
pub fn aside(path: &Path, label: &str, now_ms: u64) -> PathBuf {
    path.with_added_extension(format!("{label}-{now_ms}"))
}

pub fn is_increment(file: &File) -> bool {
    file.name.ends_with(INCREMENT_SUFFIX)
}

pub fn lists(manifest: &Manifest, file: &File) -> bool {
    manifest.base.iter().chain(&manifest.increments).any(|listed| listed.name == file.name)
}
