//! Choosing what to load at a start, and mending what a crash left. `docs/durability.md` has the
//! decision table. Nothing is changed until all that will be served has been read.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use perdura_storage_format::manifest::{Lineage, Manifest};
use perdura_storage_format::rdb::Position;
use tracing::warn;

use super::log::{Replayed, last_position, read_log, read_single_file};
use super::{LoadError, Loader, snapshot};
use crate::engine::{Engine, Loading, Source};
use crate::persistence::disk::File;
use crate::persistence::folder::{Folder, aside};
use crate::persistence::log::{Point, Tail};
use crate::persistence::{SharedEngine, TempFile};
use crate::settings::Settings;

const REWRITE_STEP_BYTES: usize = 1 << 20;

/// The data to serve, and how to go on from it.
pub struct Recovered {
    pub engine: Engine,
    pub last_commit: u64,
    /// The highest commit of any file of this history, loaded or not.
    pub highest_commit: u64,
    /// The log to append to. Without one, `appendonly yes` calls for a rewrite.
    pub log: Option<Resumption>,
    /// An old-style log, which is set aside once that rewrite is done.
    pub single_file: Option<PathBuf>,
    pub file_names: Vec<String>,
}

/// The end of a loaded log.
pub struct Resumption {
    pub tail: Tail,
    pub earlier_bytes: u64,
    pub ends_with_commit: bool,
}

struct Recovery<'a> {
    folder: &'a mut Folder,
    live: &'a SharedEngine,
    settings: Settings,
    snapshot_path: PathBuf,
    threads: usize,
    now_ms: u64,
}

/// Loads the newest data that the folder holds, for the settings of `live`.
pub fn recover(
    folder: &mut Folder,
    live: &SharedEngine,
    threads: usize,
) -> Result<Recovered, LoadError> {
    let mut recovery = Recovery::new(folder, live, threads);
    let single_file = recovery.folder.path.join(&recovery.folder.appendfilename);
    let has_single_file = recovery.folder.disk.length(&single_file)?.is_some();
    let recovered = if !recovery.settings.appendonly {
        recovery.without_log(has_single_file)?
    } else if let Some(manifest) = recovery.folder.read_manifest()? {
        if has_single_file {
            recovery.pass_over(&single_file, "a manifest lists the log");
        }
        recovery.with_log(manifest)?
    } else if has_single_file {
        recovery.with_single_file(single_file)?
    } else {
        recovery.with_snapshot()?
    };
    folder.remove_temp_files()?;
    Ok(recovered)
}

/// Loads the snapshot or the log again, changing nothing.
pub fn reload(
    folder: &mut Folder,
    live: &SharedEngine,
    threads: usize,
    source: Source,
) -> Result<Engine, LoadError> {
    let mut recovery = Recovery::new(folder, live, threads);
    let path = match source {
        Source::Snapshot => recovery.snapshot_path.clone(),
        Source::Log => recovery.folder.manifest_path(),
    };
    if recovery.folder.disk.length(&path)?.is_none() {
        return Err(LoadError::unsupported(&path, "there is no such file"));
    }
    let mut loader = recovery.loader(&[])?;
    match (source, recovery.folder.read_manifest()) {
        (Source::Log, manifest) => drop(read_log(
            &mut loader,
            &recovery.folder.log_path,
            &manifest?.unwrap_or_default(),
            None,
        )?),
        (Source::Snapshot, _) => drop(recovery.read_snapshot(&mut loader)?),
    }
    Ok(loader.engine)
}

impl<'a> Recovery<'a> {
    fn new(folder: &'a mut Folder, live: &'a SharedEngine, threads: usize) -> Self {
        let engine = live.lock();
        let (settings, now_ms) = (engine.settings().clone(), engine.host.now_ms());
        let snapshot_path = folder.path.join(&settings.dbfilename);
        Self { folder, live, settings, snapshot_path, threads, now_ms }
    }

    /// A loader whose progress through these files `INFO` shows, if a load is shown at all.
    fn loader(&self, paths: &[PathBuf]) -> io::Result<Loader> {
        let length = |path: &PathBuf| self.folder.disk.length(path).map(Option::unwrap_or_default);
        let total_bytes = paths.iter().map(length).sum::<io::Result<u64>>()?;
        let (mut live, loaded_bytes) = (self.live.lock(), Arc::new(AtomicU64::new(0)));
        if let Some(loading) = &mut live.persistence.loading {
            *loading = Loading { total_bytes, loaded_bytes: loaded_bytes.clone(), ..*loading };
        }
        Ok(Loader::new(&self.folder.disk, live.for_loading(), self.threads, loaded_bytes))
    }

    fn read_snapshot(&mut self, loader: &mut Loader) -> Result<Option<Position>, LoadError> {
        let bytes = loader.map(&self.snapshot_path)?;
        let loaded = bytes.try_read(|bytes| loader.load_snapshot(&self.snapshot_path, bytes))?;
        if loaded.end_offset < bytes.length() {
            let (path, offset) = (self.snapshot_path.display(), loaded.end_offset);
            warn!(
                "The snapshot in {path} ends at byte {offset}; the bytes after it are not loaded"
            );
        }
        Ok(loaded.facts.position)
    }

    /// Loads the snapshot, or nothing if there is none.
    fn with_snapshot(&mut self) -> Result<Recovered, LoadError> {
        let mut loader = self.loader(std::slice::from_ref(&self.snapshot_path))?;
        let mut commit = 0;
        if self.folder.disk.length(&self.snapshot_path)?.is_some() {
            self.live.lock().persistence.recovery.source = Some(Source::Snapshot);
            // Another program's data is the first commit of a new history.
            let fresh = Position { history: self.folder.history, commit: 1 };
            Position { history: self.folder.history, commit } =
                self.read_snapshot(&mut loader)?.unwrap_or(fresh);
        }
        Ok(loader.into_recovered(commit))
    }

    fn without_log(&mut self, has_single_file: bool) -> Result<Recovered, LoadError> {
        let mut recovered = self.with_snapshot()?;
        if has_single_file {
            self.pass_over(&self.folder.path.join(&self.folder.appendfilename), "appendonly is no");
        }
        let log = self.folder.read_manifest().and_then(|manifest| {
            manifest
                .map(|manifest| last_position(&*self.folder.disk, &self.folder.log_path, &manifest))
                .transpose()
        });
        let reason = match log {
            Ok(None) => return Ok(recovered),
            Ok(Some(Some(log)))
                if log.history == self.folder.history || recovered.file_names.is_empty() =>
            {
                // Later writes get higher numbers than the log's, so a later start can tell.
                (self.folder.history, recovered.highest_commit) = (log.history, log.commit);
                if log.commit <= recovered.last_commit {
                    return Ok(recovered);
                }
                "it has later writes than the data loaded, but appendonly is no".to_owned()
            }
            Ok(Some(_)) => {
                "it may have later writes than the data loaded, but appendonly is no".to_owned()
            }
            // Without the log's last number, a later start could take it for the newer data.
            Err(error @ LoadError::Io(_)) => return Err(error),
            Err(error) => error.to_string(),
        };
        self.pass_over(&self.folder.log_path, &reason);
        Ok(recovered)
    }

    fn with_single_file(&mut self, path: PathBuf) -> Result<Recovered, LoadError> {
        let mut loader = self.loader(std::slice::from_ref(&path))?;
        let replayed = read_single_file(&mut loader, &path, None)?;
        self.accept_log(&replayed)?;
        if let Some((_, damage)) = &replayed.torn {
            warn!("{} has a {damage}; what comes before it is loaded", path.display());
        }
        self.is_snapshot_later(None)?;
        Ok(Recovered { single_file: Some(path), ..loader.into_recovered(1) })
    }

    fn with_log(&mut self, mut manifest: Manifest) -> Result<Recovered, LoadError> {
        let files = manifest.base.iter().chain(&manifest.increments);
        let paths: Vec<_> = files.map(|file| self.folder.path_of(file)).collect();
        let mut loader = self.loader(&paths)?;
        let replayed = read_log(&mut loader, &self.folder.log_path, &manifest, None)?;
        self.accept_log(&replayed)?;

        // Once Redis has written to a log, its numbers no longer compare with a snapshot's.
        let lineage = manifest.lineage.filter(|_| !replayed.ends_unframed);
        let commit = replayed.last_commit.unwrap_or(0);
        if self.is_snapshot_later(
            lineage.map(|lineage| Position { history: lineage.history, commit }),
        )? {
            drop(loader);
            warn!(
                "{} has later writes than the log, and is loaded instead",
                self.snapshot_path.display()
            );
            return self.with_snapshot();
        }

        let base_commit = replayed.base_commit.unwrap_or(0);
        let own = lineage.unwrap_or(Lineage { history: self.folder.history, base_commit });
        (self.folder.history, manifest.lineage) = (own.history, Some(own));
        self.folder.adopt(manifest)?;
        // On a full disk a torn tail cannot be set aside, but the data can still be read.
        let cut = self.cut_torn_tail(&replayed);
        self.folder.has_unloaded_files |= cut.is_err();
        let log = cut.and_then(|()| self.reopen(&replayed, commit, lineage.is_none()));
        let log = log.unwrap_or_else(|error| {
            warn!("The log will be rewritten, since it cannot be continued: {error}");
            None
        });
        Ok(Recovered { log, ..loader.into_recovered(commit) })
    }

    /// Whether the snapshot is of the log's history and ahead of it. Warns of an unrelated one.
    fn is_snapshot_later(&self, log: Option<Position>) -> io::Result<bool> {
        let Some(bytes) = self.folder.disk.map(&self.snapshot_path)? else { return Ok(false) };
        match (bytes.read(snapshot::facts)?.map(|facts| facts.position), log) {
            (Ok(Some(own)), Some(log)) if own.history == log.history => {
                return Ok(own.commit > log.commit);
            }
            (Ok(_), _) => {
                self.pass_over(&self.snapshot_path, "nothing shows it to be later than the log")
            }
            (Err(error), _) => {
                self.pass_over(&self.snapshot_path, &format!("it is unreadable {error}"))
            }
        }
        Ok(false)
    }

    fn pass_over(&self, path: &Path, reason: &str) {
        self.live.lock().persistence.recovery.has_passed_over = true;
        let (path, flags) = (path.display(), folder_flags(&self.settings));
        warn!(
            "{path} is not loaded: {reason}. To serve it instead, stop and run `perdura restore {path} {flags}`"
        );
    }

    /// Refuses a torn tail if the settings do, and notes for `INFO` how the log ended.
    fn accept_log(&self, replayed: &Replayed) -> Result<(), LoadError> {
        let mut torn_bytes = 0;
        if let Some((path, damage)) = &replayed.torn {
            if !self.settings.aof_load_truncated {
                let detail = format_args!("{damage}, and aof-load-truncated is no");
                return Err(LoadError::damaged(path, detail));
            }
            torn_bytes =
                self.folder.disk.length(path)?.unwrap_or(0).saturating_sub(damage.offset as u64);
        }
        let recovery = &mut self.live.lock().persistence.recovery;
        (recovery.source, recovery.torn_bytes) = (Some(Source::Log), torn_bytes);
        Ok(())
    }

    fn cut_torn_tail(&self, replayed: &Replayed) -> io::Result<()> {
        let Some((path, damage)) = &replayed.torn else { return Ok(()) };
        let (disk, kept) =
            (&self.folder.disk, aside(path, &format!("torn-{}", damage.offset), self.now_ms));
        let bytes = disk.map(path)?.ok_or(io::ErrorKind::NotFound)?;
        let length = bytes.length().saturating_sub(damage.offset);
        let mut copy = TempFile::create(disk, &kept)?;
        bytes.try_read(|bytes| copy.append(&bytes[bytes.len() - length..]))?;
        copy.install()?;
        drop(bytes);
        let file = disk.open(path)?;
        file.truncate(damage.offset as u64)?;
        file.sync()?;
        warn!(
            "{} has a {damage}; its last {length} bytes are moved to {}",
            path.display(),
            kept.display()
        );
        Ok(())
    }

    /// Syncs the log, which a killed process may have left in the page cache, and opens its end.
    fn reopen(
        &mut self,
        replayed: &Replayed,
        commit: u64,
        is_new_history: bool,
    ) -> io::Result<Option<Resumption>> {
        let (disk, manifest) =
            (self.folder.disk.clone(), self.folder.manifest.clone().unwrap_or_default());
        let (mut total_bytes, mut tail) = (0, None);
        if let Some(file) = &manifest.base {
            total_bytes += disk.length(&self.folder.path_of(file))?.unwrap_or(0);
        }
        for (file, &vouched) in manifest.increments.iter().zip(&replayed.vouched_bytes) {
            let path = self.folder.path_of(file);
            let (file, length) = (disk.open(&path)?, disk.length(&path)?.unwrap_or(0));
            write_again(&*file, vouched..length)?;
            file.sync()?;
            total_bytes += length;
            tail = Some(Tail::new(file, path, Point { length, commit }));
        }
        let mut tail = match tail {
            None => self.folder.append_increment()?.1,
            Some(tail) if is_new_history => self.folder.write_manifest(manifest).map(|()| tail)?,
            Some(tail) => tail,
        };
        tail.start_after(commit);
        let earlier_bytes = total_bytes - tail.written.length;
        Ok(Some(Resumption { tail, earlier_bytes, ends_with_commit: replayed.ends_with_commit }))
    }
}

impl Loader {
    fn into_recovered(self, commit: u64) -> Recovered {
        Recovered {
            engine: self.engine,
            last_commit: commit,
            highest_commit: commit,
            log: None,
            single_file: None,
            file_names: self.names,
        }
    }
}

/// The flags that tell a tool where this server keeps its files.
fn folder_flags(settings: &Settings) -> String {
    let usual = Settings::default();
    let mut flags = format!("--dir {}", settings.dir.display());
    for (flag, name, usual_name) in [
        ("dbfilename", &settings.dbfilename, usual.dbfilename),
        ("appenddirname", &settings.appenddirname, usual.appenddirname),
        ("appendfilename", &settings.appendfilename, usual.appendfilename),
    ] {
        if *name != usual_name {
            flags += &format!(" --{flag} {name}");
        }
    }
    flags
}

/// After a failed sync, bytes can be in the page cache alone and yet count as clean, so that no
/// later sync writes them or says so. Writing them again makes the next sync mean what it says.
fn write_again(file: &dyn File, range: Range<u64>) -> io::Result<()> {
    let mut bytes = Vec::new();
    range.clone().step_by(REWRITE_STEP_BYTES).try_for_each(|offset| {
        bytes.resize((range.end - offset).min(REWRITE_STEP_BYTES as u64) as usize, 0);
        file.read_at(offset, &mut bytes)?;
        file.write_at(offset, &bytes)
    })
}
