//! Finding the data that a path stands for.

use std::io;
use std::path::{Path, PathBuf};

use perdura_storage_format::manifest::Manifest;
use perdura_storage_format::rdb::Snapshot;

use super::contents::position_of;
use super::{Result, Tools, folder_of, name_of, refuse};
use crate::persistence::disk::TEMP_PREFIX;
use crate::persistence::folder::{
    FIRST_LOG_MARKER, GENERATION_PREFIX, SUPERSEDED_PREFIX, log_files,
};
use crate::persistence::load::{LoadError, last_position_in};
use crate::settings::Settings;

const MANIFEST_SUFFIX: &str = ".manifest";

/// The names of a data folder's files, where they are given. The others are looked for.
#[derive(Clone, Default)]
pub struct Names {
    pub dbfilename: Option<String>,
    pub appenddirname: Option<String>,
    pub appendfilename: Option<String>,
}

/// One copy of a data set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Snapshot(PathBuf),
    /// Commands in one file, perhaps after a snapshot.
    SingleLog(PathBuf),
    /// A log, by the path of its manifest.
    Log(PathBuf),
}

impl Target {
    pub fn path(&self) -> &Path {
        let (Self::Snapshot(path) | Self::SingleLog(path) | Self::Log(path)) = self;
        path
    }

    /// The folder that a server locks to use it.
    pub fn data_folder(&self) -> &Path {
        let folder = folder_of(self.path());
        let name = name_of(folder);
        match self {
            Self::Log(_)
                if name.starts_with(GENERATION_PREFIX) || name.starts_with(SUPERSEDED_PREFIX) =>
            {
                folder_of(folder_of(folder))
            }
            Self::Log(_) => folder_of(folder),
            _ => folder,
        }
    }
}

impl Tools {
    /// All that `path` holds, a log before a snapshot. A file of a log stands for the whole log.
    pub(super) fn locate(&mut self, path: &Path) -> Result<Vec<Target>> {
        if self.is_stream(path) {
            return Ok(vec![self.recognize(path)?]);
        } else if self.entries(path)?.is_empty() {
            return Ok(vec![self.locate_file(path)?]);
        }
        if let Some(appendfilename) = self.log_name(path)? {
            return Ok(vec![Target::Log(path.join(Manifest::file_name(&appendfilename)))]);
        }
        let targets = self.targets_in(&self.layout(path, None)?)?;
        if targets.is_empty() {
            return refuse(format!("{} holds no snapshot and no log", path.display()));
        }
        for target in targets.iter().filter(|target| !matches!(target, Target::Log(_))) {
            self.unpack(target.path())?;
        }
        Ok(targets)
    }

    /// The first of all that `path` holds: its log, if it has one.
    pub(super) fn locate_first(&mut self, path: &Path) -> Result<Target> {
        let target = self.locate(path)?.swap_remove(0);
        self.require_intact_gzip(target.path())?;
        Ok(target)
    }

    /// What a start with `appendonly yes` would load of all that `path` holds.
    pub(super) fn locate_newest(&mut self, path: &Path) -> Result<Target> {
        let mut targets = self.locate(path)?;
        if let [Target::Log(manifest), .., Target::Snapshot(snapshot)] = &targets[..] {
            self.pin_log(manifest)?;
            let listed = self.read_manifest(manifest)?;
            let log =
                last_position_in(|path| self.map_if_there(path), folder_of(manifest), &listed)?;
            let saved = self.map(snapshot)?.read(position_of)?;
            if saved.zip(log).is_some_and(|(saved, log)| {
                saved.history == log.history && saved.commit > log.commit
            }) {
                targets.reverse();
            }
        }
        self.require_intact_gzip(targets[0].path())?;
        Ok(targets.swap_remove(0))
    }

    pub(super) fn read_manifest(&self, path: &Path) -> std::result::Result<Manifest, LoadError> {
        self.map(path)?.read(Manifest::parse)?.map_err(|error| LoadError::damaged(path, error))
    }

    /// The names in a folder, or none for anything else.
    pub(super) fn entries(&self, path: &Path) -> io::Result<Vec<String>> {
        match self.disk.list(path) {
            Err(error) if error.kind() == io::ErrorKind::NotADirectory => Ok(Vec::new()),
            listed => listed,
        }
    }

    /// The settings of a server for `dir`, with the names that are given, or else the usual ones if
    /// they are there, or else those of the files that are, `ignored` apart.
    pub(super) fn layout(&self, dir: &Path, ignored: Option<&Path>) -> Result<Settings> {
        let mut settings = Settings { dir: dir.into(), ..Settings::default() };
        let mut entries = self.entries(dir)?;
        entries.retain(|name| !is_set_aside(name) && ignored != Some(&dir.join(name)));
        // What cannot be read, such as `lost+found`, is not the server's.
        let is_log = |name: &String| matches!(self.log_name(&dir.join(name)), Ok(Some(_)));
        let is_snapshot = |name: &String| {
            let path = dir.join(name);
            // Opening a pipe, which has no length, would wait for a writer.
            !name.ends_with(".aof")
                && self.disk.length(&path).is_ok_and(|length| length > Some(0))
                && matches!(self.disk.map(&path), Ok(Some(file)) if matches!(file.read(Snapshot::is_recognized), Ok(true)))
        };
        let Names { dbfilename, appenddirname, appendfilename } = &self.names;
        let has =
            |name: &String| self.disk.length(&dir.join(name)).is_ok_and(|length| length.is_some());
        if let Some(name) = dbfilename {
            settings.dbfilename.clone_from(name);
        } else if !has(&settings.dbfilename) {
            let found = entries.iter().filter(|name| is_snapshot(name)).cloned().collect();
            settings.dbfilename = only(found, dir, "dbfilename")?.unwrap_or(settings.dbfilename);
        }
        if let Some(name) = appenddirname {
            settings.appenddirname.clone_from(name);
        } else if !is_log(&settings.appenddirname) {
            let found = entries.iter().filter(|name| is_log(name)).cloned().collect();
            settings.appenddirname =
                only(found, dir, "appenddirname")?.unwrap_or(settings.appenddirname);
        }
        let found = self.log_name(&dir.join(&settings.appenddirname))?;
        settings.appendfilename =
            appendfilename.clone().or(found).unwrap_or(settings.appendfilename);
        Ok(settings)
    }

    fn targets_in(&self, settings: &Settings) -> Result<Vec<Target>> {
        let log = settings.dir.join(&settings.appenddirname);
        let mut targets = Vec::new();
        let manifest = log.join(Manifest::file_name(&settings.appendfilename));
        if self.log_name(&log)?.is_some() {
            // As for a start, a first log does not count until it has its manifest.
            let is_first = self.exists(&manifest.with_added_extension(FIRST_LOG_MARKER))?;
            if !is_first || self.exists(&manifest)? {
                targets.push(Target::Log(manifest));
            }
        }
        for target in [
            Target::SingleLog(settings.dir.join(&settings.appendfilename)),
            Target::Snapshot(settings.dir.join(&settings.dbfilename)),
        ] {
            if self.exists(target.path())? {
                targets.push(target);
            }
        }
        Ok(targets)
    }

    /// The `appendfilename` of the log in `folder`, if it holds one.
    pub(super) fn log_name(&self, folder: &Path) -> Result<Option<String>> {
        let stem = |name: &String| {
            let numbered = || name.rsplitn(4, '.').nth(3);
            name.strip_suffix(MANIFEST_SUFFIX).or_else(numbered).map(str::to_owned)
        };
        let entries = self.entries(folder)?;
        let mut stems: Vec<_> =
            entries.iter().filter(|name| !is_set_aside(name)).filter_map(stem).collect();
        stems.retain(|stem| self.names.appendfilename.as_ref().is_none_or(|given| given == stem));
        stems.sort();
        stems.dedup();
        let mut found = Vec::new();
        for stem in stems {
            if entries.contains(&Manifest::file_name(&stem))
                || !log_files(&*self.disk, folder, &stem)?.is_empty()
            {
                found.push(stem);
            }
        }
        only(found, folder, "appendfilename")
    }

    fn locate_file(&mut self, path: &Path) -> Result<Target> {
        let (folder, name) = (folder_of(path), name_of(path));
        if let Some(stem) = name.strip_suffix(MANIFEST_SUFFIX)
            && (self.exists(path)? || !log_files(&*self.disk, folder, stem)?.is_empty())
        {
            return Ok(Target::Log(path.into()));
        }
        for entry in self.entries(folder)?.iter().filter(|name| !is_set_aside(name)) {
            let Some(stem) = entry.strip_suffix(MANIFEST_SUFFIX) else { continue };
            let files = match self.read_manifest(&folder.join(entry)) {
                Ok(manifest) => manifest.base.into_iter().chain(manifest.increments).collect(),
                Err(_) => log_files(&*self.disk, folder, stem)?,
            };
            if files.iter().any(|file| file.name == name) {
                return Ok(Target::Log(folder.join(entry)));
            }
        }
        match self.map_if_there(path) {
            Ok(Some(_)) => self.recognize(path),
            Ok(None) => refuse(format!("{} does not exist", path.display())),
            Err(_) if self.disk.list(path).is_ok_and(|names| names.is_empty()) => {
                refuse(format!("{} is empty", path.display()))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// What a file that stands alone is.
    fn recognize(&mut self, path: &Path) -> Result<Target> {
        self.unpack(path)?;
        let name = name_of(path);
        let name = name.strip_suffix(".gz").unwrap_or(&name);
        let has_commands =
            self.map(path)?.read_remains(|remains| starts_like_log(remains.intact))?;
        let is_log = name.ends_with(".aof") || (has_commands && !name.ends_with(".rdb"));
        Ok(if is_log { Target::SingleLog(path.into()) } else { Target::Snapshot(path.into()) })
    }
}

pub fn starts_like_log(bytes: &[u8]) -> bool {
    matches!(bytes.first(), Some(b'*' | b'#'))
}

/// The `appendfilename` that a manifest is named after.
pub fn appendfilename_of(manifest: &Path) -> String {
    name_of(&manifest.with_extension(""))
}

/// The paths of the files that a manifest lists.
pub fn listed_paths(folder: &Path, manifest: &Manifest) -> Vec<PathBuf> {
    manifest.base.iter().chain(&manifest.increments).map(|file| folder.join(&file.name)).collect()
}

/// Whether the name is one that the server or a tool gives to what is no longer used.
fn is_set_aside(name: &str) -> bool {
    let labels = [".damaged-", ".replaced-", ".superseded-", ".torn-", ".unfinished-"];
    name.starts_with(TEMP_PREFIX) || labels.iter().any(|label| name.contains(label))
}

fn only(mut found: Vec<String>, folder: &Path, flag: &str) -> Result<Option<String>> {
    if found.len() > 1 {
        return refuse(format!(
            "{} has {}: choose with --{flag}",
            folder.display(),
            found.join(" and ")
        ));
    }
    Ok(found.pop())
}
