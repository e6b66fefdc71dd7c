//! Increments that outlive a rewrite, for a reader that has not got through them yet.
//!
//! Each reader has a folder of its own inside the log's. An increment is linked into it *before* the
//! manifest drops it, so look for one in the log's folder first, and then here. A base holds all that
//! these files do: no start needs them, and any thread may release them.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use perdura_storage_format::manifest::File;

use super::{Folder, INCREMENT_SUFFIX};
use crate::persistence::disk::{Condition, Disk};

/// The folder of what the archive has yet to take.
pub const FOR_ARCHIVE: &str = "unarchived";
/// The folder of what replicas may yet ask for.
pub const FOR_REPLICAS: &str = "unreplicated";

/// One reader's folder of increments.
#[derive(Clone)]
pub struct Held {
    disk: Arc<dyn Disk>,
    path: PathBuf,
}

/// An increment that is held. That of a log which failed may end with a torn commit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HeldIncrement {
    pub history: u64,
    /// Its number in the manifest.
    pub sequence: u64,
    pub path: PathBuf,
}

impl Folder {
    pub fn held(&self, name: &str) -> Held {
        Held::new(self.guard.unguarded(), &self.log_path, name)
    }

    /// Holds the log's increments, except the one that a rewrite goes on with, and releases those of
    /// any other history. It comes before [`Folder::install`].
    pub fn hold(&self, name: &str, continued: Option<&File>) -> io::Result<()> {
        let Some(manifest) = &self.manifest else { return Ok(()) };
        let Some(lineage) = manifest.lineage else { return Ok(()) };
        let held = self.held(name);
        held.release(|increment| increment.history != lineage.history)?;
        held.disk.create_folder(&held.path)?;
        for file in manifest.increments.iter().filter(|&file| Some(file) != continued) {
            let (listed, link) = (self.path_of(file), held.path_of(lineage.history, file.sequence));
            if self.guard.condition(&listed)? == Condition::Intact {
                // An earlier attempt may have left part of a copy.
                held.disk.remove(&link)?;
                held.disk.link(&listed, &link)?;
            }
        }
        held.disk.sync_folder(&held.path)?;
        held.disk.sync_folder(&self.log_path)
    }
}

impl Held {
    pub fn new(disk: &Arc<dyn Disk>, log_path: &Path, name: &str) -> Self {
        Self { disk: disk.clone(), path: log_path.join(name) }
    }

    /// Where an increment is, if it is held.
    pub fn path_of(&self, history: u64, sequence: u64) -> PathBuf {
        self.path.join(format!("{history:016x}.{sequence}.{INCREMENT_SUFFIX}"))
    }

    /// What is held, oldest first.
    pub fn list(&self) -> io::Result<Vec<HeldIncrement>> {
        let parse = |name: String| {
            let mut parts = name.split('.');
            let history = u64::from_str_radix(parts.next()?, 16).ok()?;
            let sequence = parts.next()?.parse().ok()?;
            let path = self.path_of(history, sequence);
            path.ends_with(&name).then_some(HeldIncrement { history, sequence, path })
        };
        let mut increments =
            Vec::from_iter(self.disk.list(&self.path)?.into_iter().flat_map(parse));
        increments.sort_by_key(|increment| increment.sequence);
        Ok(increments)
    }

    /// Deletes the increments that are picked, oldest first and durably, and returns how many.
    pub fn release(&self, mut pick: impl FnMut(&HeldIncrement) -> bool) -> io::Result<usize> {
        let mut increments = self.list()?;
        increments.retain(|increment| pick(increment));
        increments.iter().try_for_each(|increment| self.disk.remove(&increment.path))?;
        if !increments.is_empty() {
            self.disk.sync_folder(&self.path)?;
        }
        Ok(increments.len())
    }

    /// Releases the oldest until the rest fit in `limit_bytes`, and returns how many.
    pub fn release_beyond(&self, limit_bytes: u64) -> io::Result<usize> {
        let mut total_bytes = 0;
        for newest in self.list()?.iter().rev() {
            total_bytes += self.disk.length(&newest.path)?.unwrap_or(0);
            if total_bytes > limit_bytes {
                return self.release(|increment| increment.sequence <= newest.sequence);
            }
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use perdura_storage_format::manifest::{Lineage, Manifest};

    use super::*;
    use crate::persistence::OsDisk;
    use crate::settings::Settings;

    #[test]
    fn increments_are_held_within_a_limit_and_a_history() {
        let (dir, disk) = (tempfile::tempdir().unwrap(), Arc::new(OsDisk) as Arc<dyn Disk>);
        let settings = Settings { dir: dir.path().into(), ..Settings::default() };
        let mut folder = Folder::open(&disk, &settings, 7).unwrap();
        folder.create_log_folder().unwrap();
        let lineage = |history| Some(Lineage { history, base_commit: 0 });
        folder.manifest = Some(Manifest { lineage: lineage(7), ..Manifest::default() });
        let files = [(); 11].map(|()| {
            let (file, tail) = folder.append_increment().unwrap();
            tail.file.write_at(0, b"ten bytes.").unwrap();
            file
        });
        let held = folder.held("reader");
        let sequences = || Vec::from_iter(held.list().unwrap().iter().map(|it| it.sequence));

        std::fs::write(folder.path_of(&files[0]), "another file").unwrap();
        folder.hold("reader", files.last()).unwrap();
        assert_eq!(sequences(), Vec::from_iter(2..=10));
        folder.disk.remove(&folder.path_of(&files[9])).unwrap();
        assert_eq!(std::fs::read(held.path_of(7, 10)).unwrap(), b"ten bytes.");
        assert_eq!(held.release_beyond(29).unwrap(), 7);
        assert_eq!(sequences(), [9, 10]);

        let increments = files[10..].to_vec();
        folder.manifest = Some(Manifest { lineage: lineage(8), increments, ..Manifest::default() });
        folder.hold("reader", None).unwrap();
        assert_eq!(sequences(), [11]);
    }
}
