//! Choosing what to load at a start. `docs/durability.md` has the decision table.
//! Nothing is changed until all that will be served has been read.

use std::io;
use std::path::{Path, PathBuf};

use perdura_storage_format::manifest::{Lineage, Manifest};
use perdura_storage_format::rdb::Position;
use perdura_storage_format::replication::State;
use tracing::warn;

use super::log::{Replayed, TornTail, last_position, read_log, read_single_file};
use super::reopen::{cut_torn_tail, reopen};
use super::{LoadError, Loader, snapshot};
use crate::engine::{Engine, Recovery, Source};
use crate::keyspace::Commit;
use crate::persistence::SharedEngine;
use crate::persistence::disk::Fingerprint;
use crate::persistence::folder::{Folder, listed};
use crate::persistence::log::Resumption;
use crate::settings::Settings;

/// The data to serve, and how to go on from it.
pub struct Recovered {
    pub engine: Engine,
    pub last_commit: Commit,
    /// The highest commit of any file of this history, loaded or not.
    pub highest_commit: Commit,
    /// The log to append to. Without one, `appendonly yes` calls for a rewrite.
    pub log: Option<Resumption>,
    /// An old-style log, which is set aside once that rewrite is done.
    pub single_file: Option<PathBuf>,
    pub file_names: Vec<String>,
    pub recovery: Recovery,
    pub replication: Option<State>,
}

/// What is known of a log that `appendonly no` passes over.
enum UnusedLog {
    Absent,
    /// Its commits have no numbers.
    Foreign,
    EndsAt(Position),
}

/// Files as they were just before they were read.
type Examined = Vec<(PathBuf, Fingerprint)>;

struct Recoverer<'a> {
    folder: &'a mut Folder,
    live: &'a SharedEngine,
    settings: Settings,
    snapshot_path: PathBuf,
    threads: usize,
    now_ms: u64,
    recovery: Recovery,
}

/// Loads the newest data that the folder holds, for the settings of `live`.
pub fn recover(
    folder: &mut Folder,
    live: &SharedEngine,
    threads: usize,
) -> Result<Recovered, LoadError> {
    let mut recoverer = Recoverer::new(folder, live, threads);
    let single_file = recoverer.folder.path.join(&recoverer.folder.appendfilename);
    let has_single_file = recoverer.folder.disk.length(&single_file)?.is_some();
    let recovered = if !recoverer.settings.appendonly {
        recoverer.without_log(has_single_file)?
    } else if let Some(manifest) = recoverer.folder.read_manifest()? {
        if has_single_file {
            recoverer.pass_over(&single_file, &single_file, "a manifest lists the log");
        }
        recoverer.with_log(manifest)?
    } else if has_single_file {
        recoverer.with_single_file(single_file)?
    } else {
        recoverer.with_snapshot()?
    };
    recoverer.folder.remove_temp_files("")?;
    Ok(Recovered { recovery: recoverer.recovery, ..recovered })
}

/// Loads the snapshot or the log again, changing nothing.
pub fn reload(
    folder: &mut Folder,
    live: &SharedEngine,
    threads: usize,
    source: Source,
) -> Result<Engine, LoadError> {
    let mut recoverer = Recoverer::new(folder, live, threads);
    let path = match source {
        Source::Snapshot => recoverer.snapshot_path.clone(),
        Source::Log => recoverer.folder.manifest_path(),
    };
    if recoverer.folder.disk.length(&path)?.is_none() {
        return Err(LoadError::unsupported(&path, "there is no such file"));
    }
    let mut loader = recoverer.loader(&[])?;
    match (source, recoverer.folder.read_manifest()) {
        (Source::Log, manifest) => drop(read_log(
            &mut loader,
            &recoverer.folder.log_path,
            &manifest?.unwrap_or_default(),
            None,
        )?),
        (Source::Snapshot, _) => drop(recoverer.read_snapshot(&mut loader)?),
    }
    Ok(loader.engine)
}

impl<'a> Recoverer<'a> {
    fn new(folder: &'a mut Folder, live: &'a SharedEngine, threads: usize) -> Self {
        let engine = live.lock();
        let (settings, now_ms) = (engine.settings().clone(), engine.host.now_ms());
        let snapshot_path = folder.path.join(&settings.dbfilename);
        Self {
            folder,
            live,
            settings,
            snapshot_path,
            threads,
            now_ms,
            recovery: Recovery::default(),
        }
    }

    /// A loader whose progress through these files `INFO` shows, if a load is shown at all.
    fn loader(&self, paths: &[PathBuf]) -> io::Result<Loader> {
        let length = |path: &PathBuf| self.folder.disk.length(path).map(Option::unwrap_or_default);
        let total_bytes = paths.iter().map(length).sum::<io::Result<u64>>()?;
        let mut live = self.live.lock();
        let loaded_bytes = live.persistence.track_progress(total_bytes);
        Ok(Loader::new(&self.folder.disk, live.for_loading(), self.threads, loaded_bytes))
    }

    /// Those of the files that are there.
    fn examine(&self, paths: &[PathBuf]) -> io::Result<Examined> {
        let mut examined = Vec::new();
        for path in paths {
            examined.extend(self.folder.guard.examine(path)?.map(|found| (path.clone(), found)));
        }
        Ok(examined)
    }

    /// Lets the files that memory now stands for be replaced. One that holds more is kept first.
    fn note_loaded(&self, examined: Examined, loader: &Loader) {
        for (path, fingerprint) in examined {
            if loader.partly_loaded.contains(&path) {
                let Some(kept) = self.keep(&path) else { continue };
                warn!(
                    "{} was not loaded in full, and is kept as {}",
                    path.display(),
                    kept.display()
                );
            }
            self.folder.guard.note_loaded(&path, fingerprint);
        }
    }

    /// After a failure the file stays unknown, and so is kept when it is about to be replaced.
    fn keep(&self, path: &Path) -> Option<PathBuf> {
        let kept = self.folder.guard.keep(path);
        kept.inspect_err(|error| warn!("Cannot set {} aside yet: {error}", path.display())).ok()
    }

    fn read_snapshot(&mut self, loader: &mut Loader) -> Result<snapshot::Loaded, LoadError> {
        let bytes = loader.map(&self.snapshot_path)?;
        let loaded = bytes.try_read(|bytes| loader.load_snapshot(&self.snapshot_path, bytes))?;
        if loaded.end_offset < bytes.length() {
            let (path, offset) = (self.snapshot_path.display(), loaded.end_offset);
            warn!(
                "The snapshot in {path} ends at byte {offset}; the bytes after it are not loaded"
            );
            loader.partly_loaded.push(self.snapshot_path.clone());
        }
        Ok(loaded)
    }

    /// Loads the snapshot, or nothing if there is none.
    fn with_snapshot(&mut self) -> Result<Recovered, LoadError> {
        let paths = [self.snapshot_path.clone()];
        let (mut loader, examined, mut commit) = (self.loader(&paths)?, self.examine(&paths)?, 0);
        let mut replication = None;
        if !examined.is_empty() {
            self.recovery.source = Some(Source::Snapshot);
            // Another program's data is the first commit of a new history.
            let fresh = Position { history: self.folder.history, commit: 1 };
            let loaded = self.read_snapshot(&mut loader)?;
            Position { history: self.folder.history, commit } =
                loaded.facts.position.unwrap_or(fresh);
            replication = loaded.replication;
            self.note_loaded(examined, &loader);
        }
        Ok(Recovered { replication, ..loader.into_recovered(Commit(commit)) })
    }

    fn without_log(&mut self, has_single_file: bool) -> Result<Recovered, LoadError> {
        let mut recovered = self.with_snapshot()?;
        if has_single_file {
            let path = self.folder.path.join(&self.folder.appendfilename);
            self.pass_over(&path, &path, "appendonly is no");
        }
        let log = self.folder.read_manifest().and_then(|manifest| {
            let (disk, folder) = (&*self.folder.disk, &self.folder.log_path);
            Ok(
                match manifest.map(|manifest| last_position(disk, folder, &manifest)).transpose()? {
                    None => UnusedLog::Absent,
                    Some(position) => position.map_or(UnusedLog::Foreign, UnusedLog::EndsAt),
                },
            )
        });
        let reason = match log {
            Ok(UnusedLog::Absent) => return Ok(recovered),
            Ok(UnusedLog::EndsAt(log))
                if log.history == self.folder.history || recovered.file_names.is_empty() =>
            {
                // Later writes get higher numbers than the log's, so a later start can tell.
                (self.folder.history, recovered.highest_commit) = (log.history, Commit(log.commit));
                if recovered.highest_commit <= recovered.last_commit {
                    return Ok(recovered);
                }
                "it has later writes than the data loaded, but appendonly is no".to_owned()
            }
            Ok(_) => {
                "it may have later writes than the data loaded, but appendonly is no".to_owned()
            }
            // Without the log's last number, a later start could take it for the newer data.
            Err(error @ LoadError::Io(_)) => return Err(error),
            Err(error) => error.to_string(),
        };
        let path = self.folder.log_path.clone();
        self.pass_over(&path, &path, &reason);
        Ok(recovered)
    }

    fn with_single_file(&mut self, path: PathBuf) -> Result<Recovered, LoadError> {
        let mut loader = self.loader(std::slice::from_ref(&path))?;
        let replayed = read_single_file(&mut loader, &path, None)?;
        self.accept_log(&replayed)?;
        if let Some(TornTail { damage, .. }) = &replayed.torn {
            warn!("{} has a {damage}; what comes before it is loaded", path.display());
        }
        self.is_snapshot_later(None)?;
        Ok(Recovered { single_file: Some(path), ..loader.into_recovered(Commit(1)) })
    }

    fn with_log(&mut self, mut manifest: Manifest) -> Result<Recovered, LoadError> {
        let paths = Vec::from_iter(listed(&manifest).map(|file| self.folder.path_of(file)));
        let (mut loader, mut examined) = (self.loader(&paths)?, self.examine(&paths)?);
        examined.extend(self.examine(&[self.folder.manifest_path()])?);
        let replayed = read_log(&mut loader, &self.folder.log_path, &manifest, None)?;
        self.accept_log(&replayed)?;

        // Once Redis has written to a log, its numbers no longer compare with a snapshot's.
        let lineage = manifest.lineage.filter(|_| !replayed.ends_unframed);
        let commit = Commit(replayed.last_commit.unwrap_or(0));
        if self.is_snapshot_later(
            lineage.map(|lineage| Position { history: lineage.history, commit: commit.0 }),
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
        self.note_loaded(examined, &loader);
        self.folder.adopt(manifest, commit)?;
        // On a full disk a torn tail cannot be set aside, but the data can still be read.
        let log = cut_torn_tail(self.folder, &replayed, self.now_ms)
            .and_then(|()| reopen(self.folder, &replayed, commit))
            .and_then(|log| {
                let manifest = self.folder.manifest.clone().filter(|_| lineage.is_none());
                manifest.into_iter().try_for_each(|new| self.folder.write_manifest(new))?;
                Ok(Some(log))
            });
        let log = log.unwrap_or_else(|error| {
            warn!("The log will be rewritten, since it cannot be continued: {error}");
            None
        });
        let mut replication = replayed.replication;
        if let Some((state, database)) = replication.as_mut().zip(loader.database) {
            state.database = database as u32;
        }
        Ok(Recovered { log, replication, ..loader.into_recovered(commit) })
    }

    /// Whether the snapshot is of the log's history and ahead of it. An unrelated one is set aside
    /// now, so that the warning names a file that the next save will not replace.
    fn is_snapshot_later(&mut self, log: Option<Position>) -> io::Result<bool> {
        let (path, guard) = (self.snapshot_path.clone(), &self.folder.guard);
        let Some((fingerprint, file)) = guard.examine(&path)?.zip(self.folder.disk.map(&path)?)
        else {
            return Ok(false);
        };
        let reason = match (file.read(snapshot::facts)?.map(|facts| facts.position), log) {
            (Ok(Some(own)), Some(log)) if own.history == log.history => {
                if own.commit <= log.commit {
                    guard.note_superseded(&path, fingerprint);
                }
                return Ok(own.commit > log.commit);
            }
            (Ok(_), _) => "nothing shows it to be later than the log".to_owned(),
            (Err(error), _) => format!("it is unreadable {error}"),
        };
        match self.keep(&path) {
            Some(kept) => {
                self.pass_over(
                    &path,
                    &kept,
                    &format!("{reason}. It is kept as {}", kept.display()),
                );
            }
            None => self.pass_over(&path, &path, &reason),
        }
        Ok(false)
    }

    fn pass_over(&mut self, path: &Path, kept: &Path, reason: &str) {
        self.recovery.has_passed_over = true;
        let (path, kept, flags) = (path.display(), kept.display(), folder_flags(&self.settings));
        warn!(
            "{path} is not loaded: {reason}. To serve it instead, stop and run `perdura restore {kept} {flags}`"
        );
    }

    /// Refuses a torn tail if the settings do, and notes for `INFO` how the log ended.
    fn accept_log(&mut self, replayed: &Replayed) -> Result<(), LoadError> {
        let mut torn_bytes = 0;
        if let Some(TornTail { path, damage, .. }) = &replayed.torn {
            if !self.settings.aof_load_truncated {
                let detail = format_args!("{damage}, and aof-load-truncated is no");
                return Err(LoadError::damaged(path, detail));
            }
            torn_bytes =
                self.folder.disk.length(path)?.unwrap_or(0).saturating_sub(damage.offset as u64);
        }
        (self.recovery.source, self.recovery.torn_bytes) = (Some(Source::Log), torn_bytes);
        Ok(())
    }
}

impl Loader {
    fn into_recovered(self, commit: Commit) -> Recovered {
        Recovered {
            engine: self.engine,
            last_commit: commit,
            highest_commit: commit,
            log: None,
            single_file: None,
            file_names: self.names,
            recovery: Recovery::default(),
            replication: None,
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
