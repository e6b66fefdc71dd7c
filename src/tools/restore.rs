//! Making a backup, or a log's past, the data that the next start serves.
//!
//! The data becomes both the snapshot and the base of a new log, so `appendonly` does not matter.
//! Both are written in full, and all old files are linked into a folder of their own, before
//! anything is replaced. After a crash a start serves the old data or the new, and never a mixture.

use std::path::{Path, PathBuf};

use perdura_storage_format::rdb::Compression;
use serde::Serialize;

use super::dataset::Origin;
use super::locate::listed_paths;
use super::output::copy;
use super::{Result, Tools, folder_of, name_of, refuse};
use crate::keyspace::Commit;
use crate::persistence::TempFile;
use crate::persistence::disk::mapping::Unreadable;
use crate::persistence::folder::{Folder, GENERATION_PREFIX, NewBase};
use crate::persistence::load::{Limit, LoadError};
use crate::settings::Settings;

/// What a restore has done.
#[derive(Serialize)]
pub struct Restored {
    #[serde(flatten)]
    pub origin: Origin,
    #[serde(serialize_with = "super::text::path")]
    pub snapshot: PathBuf,
    #[serde(serialize_with = "super::text::path")]
    pub log: PathBuf,
    /// A data folder with all that was replaced.
    #[serde(serialize_with = "super::text::optional_path")]
    pub old_data: Option<PathBuf>,
}

/// The data set that is being replaced.
pub(super) struct OldData {
    files: Vec<PathBuf>,
    /// The folders of its kept generations.
    generations: Vec<PathBuf>,
}

impl Tools {
    pub fn restore(&mut self, source: &Path, dir: &Path, limit: Option<Limit>) -> Result<Restored> {
        let (settings, position) = (self.destination(source, dir)?, self.new_history());
        let mut folder = Folder::open(&self.disk, &settings, position.history)?;
        let mut dataset = self.open(source, limit)?;
        dataset.census.require_supported(&dataset.origin.source)?;

        let snapshot_path = dir.join(&settings.dbfilename);
        let form = self.form(position, Compression::Lzf);
        let mut unfinished = Vec::from_iter(self.set_aside_unfinished(&snapshot_path)?);
        let snapshot = self.write(&mut dataset.data, &dataset.census, &snapshot_path, form)?;
        drop(dataset.data);
        snapshot.sync()?;
        let old = self.old_files(&folder, &snapshot_path)?;
        folder.create_log_folder()?;
        let base = std::iter::repeat_with(|| folder.next_base(true))
            .find(|base| old.files.iter().all(|old| name_of(old) != base.name))
            .expect("the numbers do not run out");
        for target in [folder.path_of(&base), folder.manifest_path()] {
            unfinished.extend(self.set_aside_unfinished(&target)?);
        }
        let note = |kept: &PathBuf| format!("An unfinished file is kept as {}", kept.display());
        dataset.origin.notes.extend(unfinished.iter().map(note));
        // A copy, not a link, so that one bad sector cannot take both.
        let written = self
            .disk
            .map(&TempFile::path_for(&snapshot_path))?
            .ok_or_else(|| LoadError::missing(&snapshot_path))?;
        let contents = written.try_read(|bytes| copy(self, bytes, &folder.path_of(&base)))?;
        contents.sync()?;
        let old_data = self.retire(&folder, &old)?;
        // An old log must go first, or it would be served in place of a later snapshot.
        let manifest_path = folder.manifest_path();
        let mut snapshot = Some(snapshot);
        if !self.exists(&manifest_path)? {
            snapshot.take().map(TempFile::install).transpose()?;
        }
        folder.install(
            NewBase { file: base, contents, commit: Commit(position.commit) },
            None,
            0,
        )?;
        snapshot.map(TempFile::install).transpose()?;

        self.remove_retired(&folder, &old, &[&manifest_path, &snapshot_path])?;
        Ok(Restored {
            origin: dataset.origin,
            snapshot: snapshot_path,
            log: folder.log_path.clone(),
            old_data,
        })
    }

    /// Gives the old data its second names, and lets a new log replace it.
    pub(super) fn retire(&self, folder: &Folder, old: &OldData) -> Result<Option<PathBuf>> {
        let old_data = self.keep(&folder.path, &old.files)?;
        for kept in old.files.iter().filter(|path| path.starts_with(&folder.log_path)) {
            match folder.guard.supersede(kept) {
                // No start could load it, and it has its second name.
                Err(error) if Unreadable::within(&error).is_some() => self.disk.remove(kept)?,
                outcome => outcome?,
            }
        }
        Ok(old_data)
    }

    /// Deletes the old data's first names, except those that the new has taken.
    pub(super) fn remove_retired(
        &self,
        folder: &Folder,
        old: &OldData,
        taken: &[&PathBuf],
    ) -> Result<()> {
        old.files
            .iter()
            .filter(|path| !taken.contains(path))
            .try_for_each(|path| self.disk.remove(path))?;
        old.generations.iter().try_for_each(|generation| self.disk.remove_folder(generation))?;
        self.disk.sync_folder(&folder.log_path)?;
        Ok(self.disk.sync_folder(&folder.path)?)
    }

    /// Creates the folder if need be. Names are not guessed here: after a wrong guess, the server
    /// would not find the data.
    pub(super) fn destination(&self, source: &Path, dir: &Path) -> Result<Settings> {
        if self.entries(dir)?.is_empty() && !self.exists(dir)? {
            self.disk.create_folder(dir)?;
            self.disk.sync_folder(folder_of(dir))?;
        }
        let (found, usual) = (self.layout(dir, Some(source))?, Settings::default());
        if self.log_name(dir)?.is_some() {
            return refuse(format!(
                "{} is the folder of a log; --dir takes the data folder",
                dir.display()
            ));
        }
        for (flag, given, name, usual) in [
            ("dbfilename", &self.names.dbfilename, &found.dbfilename, usual.dbfilename),
            ("appenddirname", &self.names.appenddirname, &found.appenddirname, usual.appenddirname),
        ] {
            if given.is_none() && *name != usual {
                return refuse(format!(
                    "{} has {name} but no {usual}: say with --{flag} which the server uses",
                    dir.display()
                ));
            }
        }
        Ok(found)
    }

    pub(super) fn old_files(&self, folder: &Folder, snapshot: &Path) -> Result<OldData> {
        let (log, stem) = (&folder.log_path, &folder.appendfilename);
        let mut files = vec![snapshot.into(), folder.path.join(stem)];
        if let Ok(manifest) = self.read_manifest(&folder.manifest_path()) {
            files.extend(listed_paths(log, &manifest));
        }
        let mut generations = Vec::new();
        for name in self.entries(log)? {
            let path = log.join(&name);
            if name.starts_with(GENERATION_PREFIX) {
                files.extend(self.entries(&path)?.iter().map(|name| path.join(name)));
                generations.push(path);
            } else if name.starts_with(&format!("{stem}.")) {
                files.push(path);
            }
        }
        files.sort();
        files.dedup();
        let mut existing = Vec::new();
        for path in files {
            existing.extend(self.is_taken(&path)?.then_some(path));
        }
        Ok(OldData { files: existing, generations })
    }

    /// Links files into a new folder in `dir`, laid out as they are.
    fn keep(&self, dir: &Path, files: &[PathBuf]) -> Result<Option<PathBuf>> {
        if files.is_empty() {
            return Ok(None);
        }
        let root = self.free_name(&dir.join("data"), "replaced")?;
        let mut folders = vec![dir.to_owned()];
        for file in files {
            let kept = root.join(file.strip_prefix(dir).expect("the files are in the data folder"));
            let missing = kept
                .ancestors()
                .skip(1)
                .take_while(|&folder| folders.iter().all(|made| made != folder));
            for folder in missing.collect::<Vec<_>>().into_iter().rev() {
                self.disk.create_folder(folder)?;
                folders.push(folder.into());
            }
            self.disk.link(file, &kept)?;
        }
        folders.iter().rev().try_for_each(|folder| self.disk.sync_folder(folder))?;
        Ok(Some(root))
    }
}
