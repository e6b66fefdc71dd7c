//! Giving what a tool creates as root to the user whose data it is.
//!
//! Only a file's owner can read it. So that an interrupted tool leaves nothing that the server
//! cannot read either, each file changes hands as it is created, before it has any bytes.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::Path;

use super::{folder_of, name_of};
use crate::persistence::disk::{Disk, File, FolderLock, Mapped, OsDisk, TEMP_PREFIX};

const ROOT_USER: u32 = 0;
const WRITABLE_BY_OTHERS: u32 = 0o022;

/// The real file system, where root keeps nothing that it creates in another user's place.
pub struct OwningDisk {
    /// The names of the data in a folder. They tell whose it is if the folder itself does not.
    pub data_names: Vec<String>,
}

impl OwningDisk {
    /// The file or folder whose owner and group a new `path` takes.
    fn model_for(&self, path: &Path) -> io::Result<Option<Metadata>> {
        let (folder, name) = (folder_of(path), name_of(path));
        let own = fs::metadata(folder)?;
        // If only its owner can write to the folder, the server is that user.
        if own.uid() == ROOT_USER || own.mode() & WRITABLE_BY_OTHERS != 0 {
            let replaced = name.strip_prefix(TEMP_PREFIX);
            for name in replaced.into_iter().chain(self.data_names.iter().map(String::as_str)) {
                match fs::symlink_metadata(folder.join(name)) {
                    Ok(data) if data.uid() != ROOT_USER => return Ok(Some(data)),
                    Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                    _ => {}
                }
            }
        }
        Ok(Some(own).filter(|own| own.uid() != ROOT_USER))
    }

    fn hand_over(&self, path: &Path) -> io::Result<()> {
        let change = || {
            let created = fs::symlink_metadata(path)?;
            // A second name for a file is no new file.
            let is_new = created.is_dir() || created.nlink() == 1;
            if !rustix::process::geteuid().is_root() || created.uid() != ROOT_USER || !is_new {
                return Ok(());
            }
            let Some(model) = self.model_for(path)? else { return Ok(()) };
            lchown(path, Some(model.uid()), Some(model.gid()))
        };
        change().map_err(|error| {
            let path = path.display();
            let text =
                format!("cannot give {path} to the data's owner: {error}. Run this as that user");
            io::Error::new(error.kind(), text)
        })
    }
}

impl Disk for OwningDisk {
    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        let file = OsDisk.create(path)?;
        self.hand_over(path).map(|()| file)
    }

    /// Where there are no hard links, this makes a copy.
    fn link(&self, existing: &Path, new: &Path) -> io::Result<()> {
        OsDisk.link(existing, new)?;
        self.hand_over(new)
    }

    /// If the folder is there but root's, the server could reach nothing that is put in it.
    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        OsDisk.create_folder(folder)?;
        self.hand_over(folder)
    }

    fn lock_folder(&self, folder: &Path) -> io::Result<FolderLock> {
        let before = OsDisk.list(folder)?;
        let lock = OsDisk.lock_folder(folder)?;
        // The server must be able to open any file that locking has created.
        for name in OsDisk.list(folder)?.iter().filter(|name| name.ends_with(".lock")) {
            if !before.contains(name) {
                self.hand_over(&folder.join(name))?;
            }
        }
        Ok(lock)
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        OsDisk.open(path)
    }

    fn map(&self, path: &Path) -> io::Result<Option<Mapped>> {
        OsDisk.map(path)
    }

    fn length(&self, path: &Path) -> io::Result<Option<u64>> {
        OsDisk.length(path)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        OsDisk.list(folder)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        OsDisk.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        OsDisk.remove(path)
    }

    fn remove_folder(&self, folder: &Path) -> io::Result<()> {
        OsDisk.remove_folder(folder)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        OsDisk.sync_folder(folder)
    }
}
