//! Keeping other processes out of a data folder.
//!
//! Two locks are taken, both of which end with the process. The folder's own needs no write access,
//! but on NFS it holds on one host only. A file's goes to the file server.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// An empty file, which stays behind only after a crash.
const LOCK_FILE: &str = "perdura.lock";

/// Closing a file would not unlock it while a process that is being started has a copy.
pub(super) struct Locked {
    file: File,
    /// Its path, if it is ours to delete.
    created: Option<PathBuf>,
}

/// Takes each lock that the file system allows, which must be at least one.
pub(super) fn lock(folder: &Path) -> io::Result<Vec<Locked>> {
    let is_taken = |error: &io::Error| error.kind() == ErrorKind::WouldBlock;
    let on_folder = match Locked::new(File::open(folder)?) {
        Err(error) if is_taken(&error) => return Err(error),
        outcome => outcome,
    };
    let path = folder.join(LOCK_FILE);
    match (on_folder, lock_file(&path)) {
        (Ok(on_folder), Ok(on_file)) => Ok(vec![on_file, on_folder]),
        (Ok(on_folder), Err(error)) if !is_taken(&error) => {
            tracing::warn!("Cannot create and lock {}: {error}", path.display());
            Ok(vec![on_folder])
        }
        (_, on_file) => Ok(vec![on_file?]),
    }
}

fn lock_file(path: &Path) -> io::Result<Locked> {
    loop {
        let (file, is_new) = match File::create_new(path) {
            // A user who may not write it, after a crash under another, can still lock it locally.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                (OpenOptions::new().write(true).open(path).or_else(|_| File::open(path))?, false)
            }
            created => (created?, true),
        };
        let mut locked = Locked::new(file)?;
        // Its last holder may have deleted it in between.
        match fs::metadata(path) {
            Ok(named) if named.ino() == locked.file.metadata()?.ino() => {
                locked.created = is_new.then(|| path.to_owned());
                return Ok(locked);
            }
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
}

impl Locked {
    fn new(file: File) -> io::Result<Self> {
        match file.try_lock() {
            Ok(()) => Ok(Self { file, created: None }),
            Err(TryLockError::WouldBlock) => Err(ErrorKind::WouldBlock.into()),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

impl Drop for Locked {
    fn drop(&mut self) {
        let removed = match self.created.as_ref().map(fs::remove_file) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        };
        if let Err(error) = self.file.unlock().and(removed) {
            tracing::warn!("Cannot unlock the data folder: {error}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_ends_even_if_its_file_is_still_open_elsewhere() {
        let folder = tempfile::tempdir().unwrap();
        let locks = lock(folder.path()).unwrap();
        let _copies = Vec::from_iter(locks.iter().map(|lock| lock.file.try_clone().unwrap()));
        assert!(lock(folder.path()).is_err());
        drop(locks);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
        assert!(lock(folder.path()).is_ok());
    }

    #[test]
    fn the_lock_on_the_file_alone_keeps_others_out() {
        let folder = tempfile::tempdir().unwrap();
        let _other_host = lock_file(&folder.path().join(LOCK_FILE)).unwrap();
        assert_eq!(lock(folder.path()).err().unwrap().kind(), ErrorKind::WouldBlock);
        assert!(folder.path().join(LOCK_FILE).exists());
    }
}
