//! Replacing a file safely: temp file, write back as it grows, sync, rename, sync the folder.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Disk, File};

/// Starts the name of every unfinished file. A start deletes those that a crash left.
pub const TEMP_PREFIX: &str = "temp-perdura-";
const WRITE_BACK_BYTES: u64 = 4 << 20;
/// How far the disk may fall behind. More would delay the log's syncs and our own last one.
const MAX_UNWRITTEN_BYTES: u64 = 32 << 20;

/// A file that takes the place of another once it is whole, and is deleted if it never is.
pub struct TempFile {
    disk: Arc<dyn Disk>,
    file: Arc<dyn File>,
    path: PathBuf,
    target: PathBuf,
    length: u64,
    written_back: u64,
    is_installed: bool,
}

impl TempFile {
    pub fn create(disk: &Arc<dyn Disk>, target: &Path) -> io::Result<Self> {
        let path = Self::path_for(target);
        let (disk, file, target) = (disk.clone(), disk.create(&path)?.into(), target.into());
        Ok(Self { disk, file, path, target, length: 0, written_back: 0, is_installed: false })
    }

    /// Where the future `target` is written.
    pub fn path_for(target: &Path) -> PathBuf {
        let mut name = std::ffi::OsString::from(TEMP_PREFIX);
        name.push(target.file_name().unwrap_or_default());
        target.with_file_name(name)
    }

    /// Makes `bytes` the whole of `target`.
    pub fn replace(disk: &Arc<dyn Disk>, target: &Path, bytes: &[u8]) -> io::Result<()> {
        let mut file = Self::create(disk, target)?;
        file.append(bytes)?;
        file.install()
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_at(self.length, bytes)?;
        self.length += bytes.len() as u64;
        if self.length - self.written_back >= WRITE_BACK_BYTES {
            let behind = |offset: u64| offset.saturating_sub(MAX_UNWRITTEN_BYTES);
            let overdue = behind(self.written_back)..behind(self.length);
            self.file.write_back(self.written_back..self.length, overdue)?;
            self.written_back = self.length;
        }
        Ok(())
    }

    pub fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.file.read_at(offset, bytes)
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    /// Deletes the file's name. Its contents can be read until the last handle is dropped.
    pub fn into_nameless(self) -> Arc<dyn File> {
        self.file.clone()
    }

    /// Leaves the file under its temporary name, for the caller to delete.
    pub fn into_path(mut self) -> PathBuf {
        self.is_installed = true;
        self.path.clone()
    }

    /// Makes the file durable under its target's name. After an error, that name has the old
    /// contents or the new.
    pub fn install(mut self) -> io::Result<()> {
        self.sync()?;
        self.disk.rename(&self.path, &self.target)?;
        self.is_installed = true;
        self.disk.sync_folder(self.target.parent().unwrap_or(Path::new(".")))
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        if !self.is_installed
            && let Err(error) = self.disk.remove(&self.path)
        {
            tracing::warn!("An unfinished file is left behind: {error}");
        }
    }
}
