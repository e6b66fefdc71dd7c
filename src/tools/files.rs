//! Opening files that a server may be changing, or that a disk may fail to read.
//!
//! The tools that only read take no lock. They open all of a log's files at once, so that a rewrite
//! cannot take one away, and they believe that a log is damaged only if a second reading agrees.

use std::io;
use std::path::Path;

use super::locate::listed_paths;
use super::{Result, ToolError, Tools, folder_of};
use crate::persistence::disk::Mapped;
use crate::persistence::disk::mapping::{Fault, Unreadable};
use crate::persistence::load::LoadError;

const MAX_READINGS: usize = 20;
/// Each takes a descriptor. A log's earlier files are opened when their turn comes.
const MAX_PINNED_FILES: usize = 100;

impl Tools {
    pub(super) fn map(&self, path: &Path) -> std::result::Result<Mapped, LoadError> {
        self.map_if_there(path)?.ok_or_else(|| LoadError::missing(path))
    }

    pub(super) fn map_if_there(&self, path: &Path) -> io::Result<Option<Mapped>> {
        match self.substitutes.get(path).or_else(|| self.pinned.get(path)) {
            Some(file) => Ok(Some(file.clone())),
            None => self.disk.map(path),
        }
    }

    /// Holds a log's files as they are at one moment, until the reading under way ends.
    pub(super) fn pin_log(&mut self, path: &Path) -> Result<()> {
        if self.pinned.contains_key(path) {
            return Ok(());
        }
        for _ in 0..MAX_READINGS {
            self.pinned.clear();
            self.pinned.extend(self.disk.map(path)?.map(|file| (path.into(), file)));
            // Whoever reads the manifest next reports what is wrong with it.
            let Ok(manifest) = self.read_manifest(path) else { return Ok(()) };
            // The newest first: once it has a byte, the others are complete.
            for listed in
                listed_paths(folder_of(path), &manifest).into_iter().rev().take(MAX_PINNED_FILES)
            {
                self.pinned.extend(self.disk.map(&listed)?.map(|file| (listed, file)));
            }
            let bytes_of = |file: Mapped| file.read(<[u8]>::to_vec);
            if self.disk.map(path)?.map(bytes_of).transpose()? == Some(bytes_of(self.map(path)?)?) {
                return Ok(());
            }
        }
        Err(keeps_changing(path))
    }

    /// Runs `read` until it finds no damage in a log, or the same damage twice in a row.
    /// `damage_in` describes any that a reading reports other than by failing.
    pub(super) fn steadily<T>(
        &mut self,
        path: &Path,
        mut read: impl FnMut(&mut Self) -> Result<T>,
        damage_in: impl Fn(&T) -> Option<String>,
    ) -> Result<T> {
        let mut previous = None;
        for _ in 0..MAX_READINGS {
            let outcome = read(self);
            let has_read_log = !std::mem::take(&mut self.pinned).is_empty();
            let damage = match &outcome {
                Ok(found) => damage_in(found),
                Err(error @ ToolError::Load(LoadError::Damaged { .. })) => Some(error.to_string()),
                Err(error) => error.unreadable().map(ToString::to_string),
            };
            if !has_read_log || damage.is_none() || damage == previous {
                return outcome;
            }
            previous = damage;
        }
        Err(keeps_changing(path))
    }

    /// Runs `read` again after each file that fails it, with that file's bad sectors known.
    pub(super) fn around_bad_sectors<T>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        loop {
            let outcome = read(self);
            let path = match outcome.as_ref().err().and_then(ToolError::unreadable) {
                Some(Unreadable { path, fault: Fault::Page, .. })
                    if !self.substitutes.contains_key(path) =>
                {
                    path.clone()
                }
                _ => return outcome,
            };
            let Some(file) = self.disk.map(&path)? else { return outcome };
            self.substitutes.insert(path, file.scanned()?);
        }
    }
}

impl ToolError {
    fn unreadable(&self) -> Option<&Unreadable> {
        match self {
            Self::Io(error) | Self::Load(LoadError::Io(error)) => Unreadable::within(error),
            _ => None,
        }
    }
}

/// Reads from every page. A parser passes over a long value without doing so.
pub fn touch(bytes: &[u8]) {
    const SMALLEST_PAGE_BYTES: usize = 4096;
    for byte in bytes.iter().step_by(SMALLEST_PAGE_BYTES) {
        std::hint::black_box(*byte);
    }
}

fn keeps_changing(path: &Path) -> ToolError {
    let path = path.display();
    io::Error::other(format!("{path} changes faster than it can be read: try again")).into()
}
