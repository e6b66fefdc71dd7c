//! Keeping the files that a rewrite replaces, where they may still be wanted.
//!
//! They are linked into a folder of their own *before* the manifest drops them, so that a crash
//! leaves them in both places rather than in neither.

use std::io;
use std::path::{Path, PathBuf};

use perdura_storage_format::manifest::{File, Manifest};

use super::{Folder, listed, lists};
use crate::persistence::TempFile;
use crate::persistence::disk::Condition;

/// A log that memory has continued. `aof-keep-generations` says how many stay.
pub const GENERATION_PREFIX: &str = "generation-";
/// A log that was passed over. Only an operator deletes these.
pub const SUPERSEDED_PREFIX: &str = "superseded-";
/// Ends the name of a generation's manifest while its files come or go. That says whose they are.
const UNFINISHED: &str = "unfinished";

impl Folder {
    /// Returns all the files that `successor` replaces, as they are now. If any is unknown to this
    /// process, they are first kept together, since one of a log's files is no use without the rest.
    pub(super) fn set_aside_unknown_files(&self, successor: &Manifest) -> io::Result<Vec<File>> {
        let (manifest_path, own) = (self.manifest_path(), self.replaced_by(successor));
        let mut files = self.log_files()?;
        let is_own_manifest = self.guard.condition(&manifest_path).ok() == Some(Condition::Intact);
        let has_other = !is_own_manifest && self.disk.length(&manifest_path)?.is_some();
        let other = if has_other { self.parse_manifest(&manifest_path)? } else { None };
        // A manifest of Redis's can list files with other names.
        for file in listed(&own).chain(other.iter().flat_map(listed)) {
            let is_new = files.iter().all(|other| other.name != file.name);
            if is_new && self.disk.length(&self.path_of(file))?.is_some() {
                files.push(file.clone());
            }
        }
        let is_unknown = |file: &File| !self.guard.is_disposable(&self.path_of(file));
        files.retain(|file| !lists(successor, file) || is_unknown(file));

        if files.iter().any(is_unknown) || !self.guard.is_disposable(&manifest_path) {
            let folder = self.create_kept_folder(SUPERSEDED_PREFIX, successor)?;
            self.link_into(&folder, &files)?;
            let kept_manifest = self.manifest_in(&folder);
            if has_other {
                self.disk.link(&manifest_path, &kept_manifest)?;
                self.disk.sync_folder(&folder)?;
            } else if listed(&own).next().is_some() {
                TempFile::replace(&self.disk, &kept_manifest, &own.to_bytes())?;
            }
            tracing::warn!(
                "Log files that were not loaded are kept in {}; `perdura restore` can bring them back",
                folder.display()
            );
            let manifest_name = Manifest::file_name(&self.appendfilename);
            for name in files.iter().map(|file| &file.name).chain([&manifest_name]) {
                let path = self.log_path.join(name);
                if !self.guard.is_disposable(&path)
                    && let Some(kept) = self.guard.examine(&folder.join(name))?
                {
                    self.guard.note_superseded(&path, kept);
                }
            }
        }
        files.retain(|file| !lists(successor, file));
        Ok(files)
    }

    /// Keeps the log that `successor` replaces, if all of it is still there.
    pub(super) fn keep_generation(&self, successor: &Manifest) -> io::Result<()> {
        let old = self.replaced_by(successor);
        let files = Vec::from_iter(listed(&old).cloned());
        for path in files.iter().map(|file| self.path_of(file)) {
            if self.guard.condition(&path).ok() != Some(Condition::Intact) {
                tracing::warn!("No generation is kept, since {} is not whole", path.display());
                return Ok(());
            }
        }
        if files.is_empty() {
            return Ok(());
        }
        let folder = self.create_kept_folder(GENERATION_PREFIX, successor)?;
        let manifest = self.manifest_in(&folder);
        let unfinished = manifest.with_added_extension(UNFINISHED);
        TempFile::replace(&self.disk, &unfinished, &old.to_bytes())?;
        self.link_into(&folder, &files)?;
        self.disk.rename(&unfinished, &manifest)?;
        self.disk.sync_folder(&folder)
    }

    /// The folders of kept generations and of superseded logs, each kind oldest first.
    pub(super) fn kept_folders(&self) -> io::Result<Vec<PathBuf>> {
        Ok([self.folders(GENERATION_PREFIX)?, self.folders(SUPERSEDED_PREFIX)?].concat())
    }

    /// Deletes this history's unfinished generations, and all but the last `kept` of its whole ones.
    /// With none to keep, earlier ones stay: a start without the setting must not destroy them.
    pub(super) fn prune_generations(&self, kept: usize) -> io::Result<()> {
        let mut whole = 0;
        for folder in self.folders(GENERATION_PREFIX)?.iter().rev() {
            let manifest = self.manifest_in(folder);
            let unfinished = manifest.with_added_extension(UNFINISHED);
            if self.read_own_manifest(&manifest)?.is_some() {
                whole += 1;
                if kept == 0 || whole <= kept {
                    continue;
                }
                self.disk.rename(&manifest, &unfinished)?;
                self.disk.sync_folder(folder)?;
            }
            if let Some(manifest) = self.read_own_manifest(&unfinished)? {
                for path in listed(&manifest).map(|file| folder.join(&file.name)) {
                    self.guard.supersede(&path).and_then(|()| self.disk.remove(&path))?;
                }
                self.disk.sync_folder(folder)?;
                self.guard.supersede(&unfinished).and_then(|()| self.disk.remove(&unfinished))?;
            }
            if self.disk.list(folder)?.is_empty() {
                self.disk.remove_folder(folder)?;
            }
        }
        Ok(())
    }

    /// The manifest at `path`, if there is one of this history.
    fn read_own_manifest(&self, path: &Path) -> io::Result<Option<Manifest>> {
        let manifest = self.parse_manifest(path)?;
        Ok(manifest.filter(|it| it.lineage.is_some_and(|lineage| lineage.history == self.history)))
    }

    /// The manifest at `path`, unless it is missing or damaged.
    fn parse_manifest(&self, path: &Path) -> io::Result<Option<Manifest>> {
        let Some(file) = self.disk.map(path)? else { return Ok(None) };
        Ok(file.read(Manifest::parse)?.ok())
    }

    /// The current log, as far as `successor` does not go on with it.
    fn replaced_by(&self, successor: &Manifest) -> Manifest {
        let mut old = self.manifest.clone().unwrap_or_default();
        old.increments.retain(|file| !lists(successor, file));
        old
    }

    fn manifest_in(&self, folder: &Path) -> PathBuf {
        folder.join(Manifest::file_name(&self.appendfilename))
    }

    fn folders(&self, prefix: &str) -> io::Result<Vec<PathBuf>> {
        let is_numbered =
            |name: &String| name.strip_prefix(prefix).is_some_and(|n| n.parse::<u64>().is_ok());
        let names = self.disk.list(&self.log_path)?.into_iter().filter(is_numbered);
        Ok(names.map(|name| self.log_path.join(name)).collect())
    }

    /// Creates a folder that is numbered after the base of `successor`.
    fn create_kept_folder(&self, prefix: &str, successor: &Manifest) -> io::Result<PathBuf> {
        for number in successor.base.as_ref().map_or(0, |base| base.sequence).. {
            let folder = self.log_path.join(format!("{prefix}{number:010}"));
            if self.disk.list(&folder)?.is_empty() {
                self.disk.create_folder(&folder)?;
                return self.disk.sync_folder(&self.log_path).map(|()| folder);
            }
        }
        unreachable!("the numbers do not run out")
    }

    fn link_into(&self, folder: &Path, files: &[File]) -> io::Result<()> {
        for file in files {
            self.disk.link(&self.path_of(file), &folder.join(&file.name))?;
        }
        self.disk.sync_folder(folder)
    }
}
