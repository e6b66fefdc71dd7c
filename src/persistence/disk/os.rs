//! The real file system.
#![allow(unsafe_code)]

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::mapping::OsMapping;
use super::{Disk, File, FolderLock, Mapped};

/// The operating system's files.
pub struct OsDisk;

struct OsFile {
    file: fs::File,
    path: PathBuf,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {}: {source}", path.display())]
struct FileError {
    action: &'static str,
    path: PathBuf,
    source: io::Error,
}

fn failed(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> io::Error {
    move |source| io::Error::new(source.kind(), FileError { action, path: path.into(), source })
}

/// Turns one kind of error into `None`.
fn unless<T>(kind: ErrorKind, result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == kind => Ok(None),
        result => result.map(Some),
    }
}

fn open(path: &Path, create: bool) -> io::Result<Box<dyn File>> {
    let mut options = OpenOptions::new();
    let file =
        options.read(true).write(true).create(create).truncate(create).mode(0o600).open(path)?;
    Ok(Box::new(OsFile { file, path: path.into() }))
}

impl Disk for OsDisk {
    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        open(path, true).map_err(failed("create", path))
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        open(path, false).map_err(failed("open", path))
    }

    fn map(&self, path: &Path) -> io::Result<Option<Mapped>> {
        let map = |file| Ok(Mapped::new(path, OsMapping::new(file)?));
        unless(ErrorKind::NotFound, fs::File::open(path).and_then(map))
            .map_err(failed("read", path))
    }

    fn length(&self, path: &Path) -> io::Result<Option<u64>> {
        let length = fs::metadata(path).map(|metadata| metadata.len());
        unless(ErrorKind::NotFound, length).map_err(failed("examine", path))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let name =
            |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
        let names = fs::read_dir(folder).and_then(|entries| entries.map(name).collect());
        let names = unless(ErrorKind::NotFound, names).map_err(failed("list", folder))?;
        let mut names: Vec<String> = names.unwrap_or_default();
        names.sort();
        Ok(names)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to).map_err(failed("rename a file to", to))
    }

    fn link(&self, existing: &Path, new: &Path) -> io::Result<()> {
        // Some file systems have no hard links.
        let copy = || fs::copy(existing, new).and_then(|_| fs::File::open(new)?.sync_all());
        match fs::hard_link(existing, new) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => copy(),
            linked => linked,
        }
        .map_err(failed("create", new))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        unless(ErrorKind::NotFound, fs::remove_file(path)).map(drop).map_err(failed("delete", path))
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        let created = DirBuilder::new().mode(0o700).create(folder);
        unless(ErrorKind::AlreadyExists, created).map(drop).map_err(failed("create", folder))
    }

    fn remove_folder(&self, folder: &Path) -> io::Result<()> {
        fs::remove_dir(folder).map_err(failed("delete", folder))
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        fs::File::open(folder).and_then(|folder| folder.sync_all()).map_err(failed("sync", folder))
    }

    fn lock_folder(&self, folder: &Path) -> io::Result<FolderLock> {
        // Locking the folder itself leaves no file behind, and ends with the process.
        let handle = fs::File::open(folder).map_err(failed("open", folder))?;
        handle.try_lock().map_err(io::Error::from).map_err(failed("lock", folder))?;
        Ok(Box::new(Locked(handle)))
    }
}

/// Closing the file would not unlock it while a process that is being started has a copy.
struct Locked(fs::File);

impl Drop for Locked {
    fn drop(&mut self) {
        if let Err(error) = self.0.unlock() {
            tracing::warn!("Cannot unlock the data folder: {error}");
        }
    }
}

impl File for OsFile {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset).map_err(failed("write", &self.path))
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(bytes, offset).map_err(failed("read", &self.path))
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data().map_err(failed("sync", &self.path))
    }

    #[cfg(target_os = "linux")]
    fn write_back(&self, started: Range<u64>, finished: Range<u64>) -> io::Result<()> {
        use std::os::fd::AsRawFd;

        use libc::{SYNC_FILE_RANGE_WAIT_BEFORE, SYNC_FILE_RANGE_WRITE};
        for (range, flags) in
            [(started, SYNC_FILE_RANGE_WRITE), (finished, SYNC_FILE_RANGE_WAIT_BEFORE)]
        {
            let (offset, length) = (range.start as i64, (range.end - range.start) as i64);
            // A length of 0 would mean the rest of the file.
            if length == 0 {
                continue;
            }
            // SAFETY: the call takes no pointers, and the descriptor is open.
            if unsafe { libc::sync_file_range(self.file.as_raw_fd(), offset, length, flags) } != 0 {
                let error = io::Error::last_os_error();
                return match error.kind() {
                    ErrorKind::Unsupported => self.sync(),
                    _ => Err(failed("write", &self.path)(error)),
                };
            }
        }
        Ok(())
    }

    #[cfg(not(target_os = "linux"))]
    fn write_back(&self, _started: Range<u64>, _finished: Range<u64>) -> io::Result<()> {
        self.sync()
    }

    #[cfg(target_os = "linux")]
    fn reserve(&self, range: Range<u64>) -> io::Result<()> {
        use rustix::fs::{FallocateFlags, fallocate};
        use rustix::io::{Errno, retry_on_intr};
        use rustix::process::{Resource, getrlimit};
        // The system applies this limit to writes, but not to space beyond a file's end.
        if getrlimit(Resource::Fsize).current.is_some_and(|limit| range.end > limit) {
            return Err(failed("reserve space for", &self.path)(Errno::FBIG.into()));
        }
        let length = range.end - range.start;
        match retry_on_intr(|| {
            fallocate(&self.file, FallocateFlags::KEEP_SIZE, range.start, length)
        }) {
            Ok(()) | Err(Errno::OPNOTSUPP | Errno::NOSYS) => Ok(()),
            Err(error) => Err(failed("reserve space for", &self.path)(error.into())),
        }
    }

    #[cfg(not(target_os = "linux"))]
    fn reserve(&self, _range: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        self.file.set_len(length).map_err(failed("truncate", &self.path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_ends_even_if_its_file_is_still_open_elsewhere() {
        let folder = tempfile::tempdir().unwrap();
        let handle = fs::File::open(&folder).unwrap();
        handle.try_lock().unwrap();
        let (_copy, lock) = (handle.try_clone().unwrap(), Locked(handle));
        assert!(OsDisk.lock_folder(folder.path()).is_err());
        drop(lock);
        assert!(OsDisk.lock_folder(folder.path()).is_ok());
    }
}
