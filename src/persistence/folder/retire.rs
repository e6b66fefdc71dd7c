//! Keeping the files that a rewrite replaces, where they may still be wanted.
//!
//! They are linked into a folder of their own *before* the manifest drops them, so that a crash
//! leaves them in both places rather than in neither.

use std::io;
use std::path::{Path, PathBuf};

use perdura_storage_format::manifest::{File, Manifest};

use super::{Folder, lists};
use crate::persistence::TempFile;

/// A log that memory has continued. `aof-keep-generations` says how many stay.
pub const GENERATION_PREFIX: &str = "generation-";
/// A log that was passed over. Only an operator deletes these.
pub const SUPERSEDED_PREFIX: &str = "superseded-";

impl Folder {
    /// Keeps what should be kept of the files that `successor` replaces, and returns them all.
    pub(super) fn retire(
        &self,
        successor: &Manifest,
        kept_generations: usize,
    ) -> io::Result<Vec<File>> {
        let mut old = self.manifest.clone().unwrap_or_default();
        old.increments.retain(|file| !lists(successor, file));
        let listed: Vec<_> = old.base.iter().chain(&old.increments).cloned().collect();
        let mut replaced = self.log_files()?;
        replaced.retain(|file| !lists(successor, file) && !lists(&old, file));
        replaced.extend(listed.iter().cloned());

        let number = successor.base.as_ref().map_or(0, |base| base.sequence);
        let manifest_name = Manifest::file_name(&self.appendfilename);
        if self.has_unloaded_files {
            let folder = self.keep(SUPERSEDED_PREFIX, number, &replaced)?;
            if let Some(manifest) = self.disk.map(&self.manifest_path())? {
                let bytes = if self.manifest.is_some() {
                    old.to_bytes()
                } else {
                    manifest.read(<[u8]>::to_vec)?
                };
                TempFile::replace(&self.disk, &folder.join(manifest_name), &bytes)?;
            }
            tracing::warn!(
                "Log files that were not loaded are kept in {}; `perdura restore` can bring them back",
                folder.display()
            );
        } else if kept_generations > 0 && !listed.is_empty() {
            let folder = self.keep(GENERATION_PREFIX, number, &listed)?;
            TempFile::replace(&self.disk, &folder.join(manifest_name), &old.to_bytes())?;
        }
        Ok(replaced)
    }

    /// The folders of kept generations and of superseded logs, each kind oldest first.
    pub(super) fn kept_folders(&self) -> io::Result<Vec<PathBuf>> {
        Ok([self.folders(GENERATION_PREFIX)?, self.folders(SUPERSEDED_PREFIX)?].concat())
    }

    /// With none to keep, earlier ones stay: a start without the setting must not destroy them.
    pub(super) fn prune_generations(&self, kept: usize) -> io::Result<()> {
        let mut whole = 0;
        for folder in self.folders(GENERATION_PREFIX)?.iter().rev() {
            // The manifest comes last and goes first, so what a crash left half done has none.
            let manifest = folder.join(Manifest::file_name(&self.appendfilename));
            if self.disk.length(&manifest)?.is_some() {
                whole += 1;
                if kept == 0 || whole <= kept {
                    continue;
                }
                self.disk.remove(&manifest)?;
                self.disk.sync_folder(folder)?;
            }
            self.empty(folder)?;
            self.disk.remove_folder(folder)?;
        }
        Ok(())
    }

    fn folders(&self, prefix: &str) -> io::Result<Vec<PathBuf>> {
        let is_numbered =
            |name: &String| name.strip_prefix(prefix).is_some_and(|n| n.parse::<u64>().is_ok());
        let names = self.disk.list(&self.log_path)?.into_iter().filter(is_numbered);
        Ok(names.map(|name| self.log_path.join(name)).collect())
    }

    /// Links files into a folder numbered after the base that replaces them.
    fn keep(&self, prefix: &str, number: u64, files: &[File]) -> io::Result<PathBuf> {
        let mut folders =
            (number..).map(|number| self.log_path.join(format!("{prefix}{number:010}")));
        let folder = loop {
            let folder = folders.next().expect("the numbers do not run out");
            if self.disk.list(&folder)?.is_empty() {
                break folder;
            }
        };
        self.disk.create_folder(&folder)?;
        for file in files {
            self.disk.link(&self.path_of(file), &folder.join(&file.name))?;
        }
        self.disk.sync_folder(&folder)?;
        self.disk.sync_folder(&self.log_path).map(|()| folder)
    }

    fn empty(&self, folder: &Path) -> io::Result<()> {
        self.disk.list(folder)?.iter().try_for_each(|name| self.disk.remove(&folder.join(name)))
    }
}
