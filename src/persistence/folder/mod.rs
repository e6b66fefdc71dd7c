//! The data folder: its lock, the log's manifest, and which files belong to it.

pub mod held;
mod retire;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use perdura_storage_format::manifest::{File, Lineage, Manifest};

pub use retire::{GENERATION_PREFIX, SUPERSEDED_PREFIX};

use super::disk::{Condition, Disk, FolderLock, Guard, TEMP_PREFIX, TempFile};
use super::load::{LoadError, snapshot};
use super::log::{Point, Tail};
use crate::keyspace::Commit;
use crate::settings::Settings;

const INCREMENT_SUFFIX: &str = "incr.aof";
const BASE_SUFFIXES: [&str; 2] = ["base.rdb", "base.aof"];
/// Present while a first manifest is on its way, when files without one are no sign of damage.
pub const FIRST_LOG_MARKER: &str = "first-log";

#[derive(Clone, Copy)]
enum Role {
    Base,
    Increment,
}

/// A locked data folder.
pub struct Folder {
    /// The disk behind `guard`, which no change to the folder bypasses.
    pub disk: Arc<dyn Disk>,
    pub guard: Arc<Guard>,
    pub path: PathBuf,
    pub log_path: PathBuf,
    pub appendfilename: String,
    /// Tells this data set's files from unrelated ones.
    pub history: u64,
    /// The manifest of the log that memory came from or is being logged to.
    pub manifest: Option<Manifest>,
    /// Numbers are not reused, since a manifest that failed to sync may list them.
    last_base_number: u64,
    last_increment_number: u64,
    _lock: FolderLock,
}

/// A finished snapshot that is to be a log's base.
pub struct NewBase {
    pub file: File,
    pub contents: TempFile,
    /// The last commit that it holds.
    pub commit: Commit,
}

impl Folder {
    /// Locks the folder, and changes no data in it.
    pub fn open(disk: &Arc<dyn Disk>, settings: &Settings, history: u64) -> io::Result<Self> {
        Self::behind(Arc::new(Guard::new(disk.clone())), settings, history)
    }

    /// Goes on in the folder that the settings now name.
    pub fn move_to(&mut self, settings: &Settings) -> io::Result<()> {
        Self::behind(self.guard.clone(), settings, self.history).map(|moved| *self = moved)
    }

    fn behind(guard: Arc<Guard>, settings: &Settings, history: u64) -> io::Result<Self> {
        let mut folder = Self {
            _lock: lock(&*guard, &settings.dir)?,
            disk: guard.clone(),
            guard,
            path: settings.dir.clone(),
            log_path: settings.dir.join(&settings.appenddirname),
            appendfilename: settings.appendfilename.clone(),
            history,
            manifest: None,
            last_base_number: 0,
            last_increment_number: 0,
        };
        folder.note_numbers().map(|()| folder)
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

    /// Takes on the log that has been loaded, which ends at `last_commit`, and deletes what a crash
    /// left of its rewrites.
    pub fn adopt(&mut self, mut manifest: Manifest, last_commit: Commit) -> io::Result<()> {
        // Until then, a power cut could bring back a manifest that needs those files.
        self.disk.sync_folder(&self.log_path)?;
        self.remove_superseded(&std::mem::take(&mut manifest.history))?;
        manifest.base.iter().for_each(|base| self.note_number(base, Role::Base));
        manifest.increments.iter().for_each(|file| self.note_number(file, Role::Increment));

        let mut unlisted = self.log_files()?;
        unlisted.retain(|file| !lists(&manifest, file));
        let mut are_all_outdated = true;
        for file in &unlisted {
            if !self.is_outdated(file, last_commit)? {
                let path = self.path_of(file);
                tracing::warn!("{} is not in the manifest, and is not loaded", path.display());
                are_all_outdated = false;
            }
        }
        // An increment of unknown worth may need any of the others.
        if are_all_outdated {
            self.remove_superseded(&unlisted)?;
        }
        self.manifest = Some(manifest);
        self.disk.remove(&self.first_log_marker())
    }

    /// Whether a file is empty, or a base that the log has gone beyond.
    fn is_outdated(&self, file: &File, last_commit: Commit) -> io::Result<bool> {
        let Some(file) = self.disk.map(&self.path_of(file))? else { return Ok(true) };
        let position = file.read(snapshot::facts)?.ok().and_then(|facts| facts.position);
        Ok(file.length() == 0
            || position.is_some_and(|it| it.history == self.history && it.commit <= last_commit.0))
    }

    /// What has become of the current log's files. The worst case counts.
    pub fn log_condition(&self) -> io::Result<Condition> {
        let listed = self.manifest.iter().flat_map(listed).map(|file| self.path_of(file));
        let mut paths = listed.chain([self.manifest_path()]);
        paths.try_fold(Condition::Intact, |worst, path| Ok(worst.max(self.guard.condition(&path)?)))
    }

    /// Deletes unfinished files. In the data folder itself, only those whose names start with
    /// `target_prefix`, since another thread may be replacing a config file there.
    pub fn remove_temp_files(&self, target_prefix: &str) -> io::Result<()> {
        let log_folders = self.kept_folders()?.into_iter().chain([self.log_path.clone()]);
        for (folder, target) in
            log_folders.map(|it| (it, "")).chain([(self.path.clone(), target_prefix)])
        {
            let prefix = format!("{TEMP_PREFIX}{target}");
            for name in self.disk.list(&folder)?.iter().filter(|name| name.starts_with(&prefix)) {
                tracing::info!("Deleting the unfinished file {}", folder.join(name).display());
                self.disk.remove(&folder.join(name))?;
            }
        }
        Ok(())
    }

    /// Deletes the files of a rewrite that failed, unless the manifest came to list them.
    pub fn discard<'a>(&self, files: impl Iterator<Item = &'a File>) -> Result<(), LoadError> {
        // The manifest that is read must be the one that a power cut would leave.
        self.disk.sync_folder(&self.log_path)?;
        let has_manifest = self.disk.length(&self.manifest_path())?.is_some();
        let on_disk = if has_manifest { self.read_manifest()? } else { None };
        let is_listed = |file| on_disk.iter().chain(&self.manifest).any(|it| lists(it, file));
        for path in files.filter(|&file| !is_listed(file)).map(|file| self.path_of(file)) {
            if self.guard.is_disposable(&path) {
                self.disk.remove(&path)?;
            }
        }
        Ok(())
    }

    pub fn write_manifest(&mut self, mut manifest: Manifest) -> io::Result<()> {
        TempFile::replace(&self.disk, &self.manifest_path(), &manifest.to_bytes())?;
        manifest.history.clear();
        self.manifest = Some(manifest);
        Ok(())
    }

    /// Makes sure of the log's folder, and looks afresh at which numbers are taken in it.
    pub fn create_log_folder(&mut self) -> io::Result<()> {
        self.disk.create_folder(&self.log_path)?;
        self.note_numbers()?;
        self.disk.sync_folder(&self.path)
    }

    pub fn next_base(&mut self, is_rdb: bool) -> File {
        let name = if is_rdb { File::rdb_base } else { File::aof_base };
        self.last_base_number += 1;
        name(&self.appendfilename, self.last_base_number)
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
        base: NewBase,
        increment: Option<File>,
        kept_generations: usize,
    ) -> io::Result<()> {
        let mut manifest = Manifest {
            lineage: Some(Lineage { history: self.history, base_commit: base.commit.0 }),
            base: Some(base.file),
            increments: Vec::from_iter(increment),
            history: Vec::new(),
        };
        if self.manifest.is_none() && self.disk.length(&self.manifest_path())?.is_none() {
            self.disk.create(&self.first_log_marker())?.sync()?;
            self.disk.sync_folder(&self.log_path)?;
        }
        manifest.history = self.set_aside_unknown_files(&manifest)?;
        for file in &manifest.increments {
            let path = self.path_of(file);
            if !self.manifest.as_ref().is_some_and(|old| lists(old, file)) {
                self.disk.rename(&TempFile::path_for(&path), &path)?;
            }
            if self.guard.condition(&path)? != Condition::Intact {
                return Err(io::Error::other(format!("{} has gone meanwhile", path.display())));
            }
        }
        base.contents.install()?;
        if kept_generations > 0 {
            self.keep_generation(&manifest)?;
        }
        self.write_manifest(manifest.clone())?;
        if let Err(error) = self.tidy(manifest, kept_generations) {
            tracing::warn!("Files that the log no longer needs are left behind: {error}");
        }
        Ok(())
    }

    /// Deletes what a new manifest has replaced, and then strikes that from it, so that no later
    /// start, of ours or of Redis, deletes other files that come to have those names.
    fn tidy(&mut self, mut manifest: Manifest, kept_generations: usize) -> io::Result<()> {
        let replaced = std::mem::take(&mut manifest.history);
        replaced.iter().try_for_each(|file| self.disk.remove(&self.path_of(file)))?;
        if !replaced.is_empty() {
            self.disk.sync_folder(&self.log_path)?;
            self.write_manifest(manifest)?;
        }
        self.prune_generations(kept_generations)?;
        self.disk.remove(&self.first_log_marker())
    }

    fn create_tail(&self, path: PathBuf) -> io::Result<Tail> {
        let file = self.disk.create(&path)?;
        file.sync()?;
        Ok(Tail::new(file, path, Point::default()))
    }

    fn remove_superseded(&self, files: &[File]) -> io::Result<()> {
        let mut paths = files.iter().map(|file| self.path_of(file));
        paths
            .try_for_each(|path| self.guard.supersede(&path).and_then(|()| self.disk.remove(&path)))
    }

    fn log_files(&self) -> io::Result<Vec<File>> {
        log_files(&*self.disk, &self.log_path, &self.appendfilename)
    }

    fn note_numbers(&mut self) -> io::Result<()> {
        for file in self.log_files()? {
            self.note_number(&file, if is_increment(&file) { Role::Increment } else { Role::Base });
        }
        Ok(())
    }

    fn note_number(&mut self, file: &File, role: Role) {
        let last = match role {
            Role::Base => &mut self.last_base_number,
            Role::Increment => &mut self.last_increment_number,
        };
        *last = file.sequence.max(*last);
    }

    pub fn next_increment(&mut self) -> File {
        self.last_increment_number += 1;
        File::increment(&self.appendfilename, self.last_increment_number)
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

/// The files that a start loads.
pub fn listed(manifest: &Manifest) -> impl Iterator<Item = &File> {
    manifest.base.iter().chain(&manifest.increments)
}

pub fn lists(manifest: &Manifest, file: &File) -> bool {
    listed(manifest).any(|listed| listed.name == file.name)
}
