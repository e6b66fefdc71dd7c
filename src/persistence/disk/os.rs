//! The real file system.
#![allow(unsafe_code)]

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, ErrorKind, IoSlice};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::io::{pwritev, retry_on_intr};

use super::mapping::OsMapping;
use super::{Blocks, Disk, File, FolderLock, Mapped, Reservation, direct, lock};

/// The operating system's files.
pub struct OsDisk;

struct OsFile {
    file: fs::File,
    path: PathBuf,
    /// A file that is overwritten has one writer at a time, so one descriptor serves both ways.
    is_direct: AtomicBool,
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

/// Turns "no such file" into `None`, unless a link on the way to `path` leads nowhere.
fn unless_absent<T>(path: &Path, result: io::Result<T>) -> io::Result<Option<T>> {
    let found = unless(ErrorKind::NotFound, result)?;
    if found.is_none()
        && let Some(link) = path.ancestors().find(|part| part.symlink_metadata().is_ok())
        && !link.try_exists()?
        && let Some(target) = unless(ErrorKind::NotFound, fs::read_link(link))?
    {
        let (link, target) = (link.display(), target.display());
        return Err(io::Error::other(format!(
            "{link} is a link to {target}, which is not there. Is its disk mounted?"
        )));
    }
    Ok(found)
}

/// Whether the file system lacks an operation. Network and FUSE mounts say so in several ways.
fn is_unsupported(error: &io::Error) -> bool {
    let codes = [libc::EINVAL, libc::ENOSYS, libc::ENOTSUP, libc::EOPNOTSUPP, libc::ESPIPE];
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// Copies a file, where it cannot be linked. A failure leaves no part of the copy.
fn copy(existing: &Path, new: &Path) -> io::Result<()> {
    let mut source = fs::File::open(existing)?;
    let mut target = OpenOptions::new().write(true).create_new(true).mode(0o600).open(new)?;
    let copied = io::copy(&mut source, &mut target).and_then(|_| target.sync_all());
    copied.or_else(|error| fs::remove_file(new).and(Err(error)))
}

fn open(path: &Path, create: bool) -> io::Result<Box<dyn File>> {
    let mut options = OpenOptions::new();
    let file =
        options.read(true).write(true).create(create).truncate(create).mode(0o600).open(path)?;
    Ok(Box::new(OsFile { file, path: path.into(), is_direct: AtomicBool::new(false) }))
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
        unless_absent(path, fs::File::open(path).and_then(map)).map_err(failed("read", path))
    }

    fn length(&self, path: &Path) -> io::Result<Option<u64>> {
        let length = fs::metadata(path).map(|metadata| metadata.len());
        unless_absent(path, length).map_err(failed("examine", path))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let name =
            |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
        let names = fs::read_dir(folder).and_then(|entries| entries.map(name).collect());
        let names = unless_absent(folder, names).map_err(failed("list", folder))?;
        let mut names: Vec<String> = names.unwrap_or_default();
        names.sort();
        Ok(names)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to).map_err(failed("rename a file to", to))
    }

    fn link(&self, existing: &Path, new: &Path) -> io::Result<()> {
        // Some file systems have no hard links.
        match fs::hard_link(existing, new) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => copy(existing, new),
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
        static WARNING: Once = Once::new();
        let handle = fs::File::open(folder).map_err(failed("sync", folder))?;
        match handle.sync_all() {
            Err(error) if is_unsupported(&error) => WARNING.call_once(|| {
                tracing::warn!(
                    "The file system of {} cannot sync a folder ({error}). A save or a rewrite \
                     survives a power cut only if it makes a rename durable by itself",
                    folder.display()
                );
            }),
            synced => synced.map_err(failed("sync", folder))?,
        }
        Ok(())
    }

    fn lock_folder(&self, folder: &Path) -> io::Result<FolderLock> {
        fs::metadata(folder).map_err(failed("find the folder", folder))?;
        Ok(Box::new(lock::lock(folder).map_err(failed("lock", folder))?))
    }
}

impl OsFile {
    #[inline]
    fn set_direct(&self, is_direct: bool) -> io::Result<()> {
        if self.is_direct.load(Ordering::Relaxed) != is_direct {
            direct::set(&self.file, is_direct).map_err(failed("change the mode of", &self.path))?;
            self.is_direct.store(is_direct, Ordering::Relaxed);
        }
        Ok(())
    }
}

/// Writes the start of the slices. Linux caches a write in folios as big as it is, and the biggest
/// come from the memory that a virtual machine hands back to its host, which is slow to touch again.
fn write_piece(file: &fs::File, slices: &[IoSlice<'_>], offset: u64) -> rustix::io::Result<usize> {
    const PIECE_BYTES: usize = 64 * 1024;
    if slices.iter().map(|slice| slice.len()).sum::<usize>() <= PIECE_BYTES {
        return pwritev(file, slices, offset);
    }
    let mut room = PIECE_BYTES - (offset % PIECE_BYTES as u64) as usize;
    let piece = slices.iter().map_while(|slice| {
        let part = (room > 0).then(|| &slice[..slice.len().min(room)])?;
        room -= part.len();
        Some(IoSlice::new(part))
    });
    pwritev(file, &Vec::from_iter(piece), offset)
}

impl File for OsFile {
    fn write_slices_at(&self, mut offset: u64, mut slices: &mut [IoSlice<'_>]) -> io::Result<()> {
        self.set_direct(false)?;
        while slices.iter().any(|slice| !slice.is_empty()) {
            let length = match retry_on_intr(|| write_piece(&self.file, slices, offset)) {
                Ok(0) => Err(ErrorKind::WriteZero.into()),
                outcome => outcome.map_err(io::Error::from),
            }
            .map_err(failed("write", &self.path))?;
            IoSlice::advance_slices(&mut slices, length);
            offset += length as u64;
        }
        Ok(())
    }

    fn can_overwrite(&self) -> io::Result<bool> {
        self.set_direct(false)?;
        direct::is_supported(&self.file).map_err(failed("examine", &self.path))
    }

    fn overwrite(&self, blocks: Blocks<'_>) -> io::Result<()> {
        self.set_direct(true)?;
        self.file.write_all_at(blocks.bytes, blocks.offset).map_err(failed("write", &self.path))
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.set_direct(false)?;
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
                return match is_unsupported(&error) {
                    true => self.sync(),
                    false => Err(failed("write", &self.path)(error)),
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
    fn reserve(&self, range: Range<u64>) -> io::Result<Reservation> {
        use rustix::fs::{FallocateFlags, fallocate};
        use rustix::io::Errno;
        use rustix::process::{Resource, getrlimit};
        // The system applies this limit to writes, but not to space beyond a file's end.
        if getrlimit(Resource::Fsize).current.is_some_and(|limit| range.end > limit) {
            return Err(failed("reserve space for", &self.path)(Errno::FBIG.into()));
        }
        let length = range.end - range.start;
        match retry_on_intr(|| {
            fallocate(&self.file, FallocateFlags::KEEP_SIZE, range.start, length)
        }) {
            Ok(()) => Ok(Reservation::Held),
            Err(error) if is_unsupported(&error.into()) => Ok(Reservation::Unsupported),
            Err(error) => Err(failed("reserve space for", &self.path)(error.into())),
        }
    }

    #[cfg(target_os = "macos")]
    fn reserve(&self, range: Range<u64>) -> io::Result<Reservation> {
        use std::os::fd::AsRawFd;
        // The space is added to what the file has, and its length stays.
        let missing_bytes = range.end.saturating_sub(self.allocated_bytes()?);
        let mut request = libc::fstore_t {
            fst_flags: libc::F_ALLOCATEALL,
            fst_posmode: libc::F_PEOFPOSMODE,
            fst_offset: 0,
            fst_length: missing_bytes as i64,
            fst_bytesalloc: 0,
        };
        // SAFETY: the descriptor is open, and this command takes such a structure.
        let allocate =
            || unsafe { libc::fcntl(self.file.as_raw_fd(), libc::F_PREALLOCATE, &raw mut request) };
        match (missing_bytes > 0).then(allocate).filter(|&status| status == -1) {
            None => Ok(Reservation::Held),
            Some(_) => match io::Error::last_os_error() {
                error if is_unsupported(&error) => Ok(Reservation::Unsupported),
                error => Err(failed("reserve space for", &self.path)(error)),
            },
        }
    }

    #[cfg(not(any(target_os = "linux", target_os = "macos")))]
    fn reserve(&self, _range: Range<u64>) -> io::Result<Reservation> {
        Ok(Reservation::Unsupported)
    }

    fn allocated_bytes(&self) -> io::Result<u64> {
        const SECTOR_BYTES: u64 = 512;
        let blocks = self.file.metadata().map(|metadata| metadata.blocks());
        Ok(blocks.map_err(failed("examine", &self.path))? * SECTOR_BYTES)
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        self.file.set_len(length).map_err(failed("truncate", &self.path))
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_cannot_be_synced_is_no_failure() {
        let refusal = fs::File::open("/proc").unwrap().sync_all().unwrap_err();
        assert_eq!(refusal.raw_os_error(), Some(libc::EINVAL));
        OsDisk.sync_folder(Path::new("/proc")).unwrap();
    }
}
