//! A folder as an object store. An object is synced under a temporary name, and then given its own by
//! a call that fails if that is taken.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use crate::archive::{Created, Listed, Store, UNFINISHED};
use crate::persistence::disk::TEMP_PREFIX;
use crate::persistence::{Disk, OsDisk};

/// No name of an object has more folders than this.
const DEEPEST: usize = 2;

pub struct FolderStore {
    /// It is created if need be, but not its parent, whose disk may only be unmounted.
    pub root: PathBuf,
}

fn failed(action: &str, path: &Path) -> impl FnOnce(io::Error) -> io::Error {
    move |error| {
        io::Error::new(error.kind(), format!("cannot {action} {}: {error}", path.display()))
    }
}

fn unless_absent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl FolderStore {
    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else { return Ok(()) };
        if folder != self.root {
            self.create_folder(parent)?;
        }
        OsDisk.create_folder(folder)?;
        OsDisk.sync_folder(parent)
    }

    fn visit(&self, folder: &Path, visit: &mut dyn FnMut(Listed<'_>)) -> io::Result<()> {
        let path = self.root.join(folder);
        for name in OsDisk.list(&path)?.iter().map(|name| folder.join(name)) {
            let path = self.root.join(&name);
            let Some(found) =
                unless_absent(fs::metadata(&path)).map_err(failed("examine", &path))?
            else {
                continue;
            };
            if found.is_file() {
                visit(Listed { name: &name.to_string_lossy(), bytes: found.len() });
            } else if found.is_dir()
                && name.iter().count() <= DEEPEST
                && name != Path::new("lost+found")
            {
                self.visit(&name, visit)?;
            }
        }
        Ok(())
    }
}

impl Store for FolderStore {
    fn create(&self, name: &str, object: &Bytes) -> io::Result<Created> {
        let (path, unfinished) = (self.root.join(name), self.root.join(UNFINISHED));
        let folder = path.parent().unwrap_or(&self.root);
        self.create_folder(&unfinished)?;
        self.create_folder(folder)?;
        let create = || {
            let mut file = tempfile::Builder::new().prefix(TEMP_PREFIX).tempfile_in(&unfinished)?;
            file.as_file().write_all(object)?;
            file.as_file_mut().sync_data()?;
            match file.persist_noclobber(&path) {
                Ok(_) => Ok(Created::New),
                Err(refusal) if refusal.error.kind() == ErrorKind::AlreadyExists => {
                    Ok(Created::Exists)
                }
                Err(refusal) => Err(refusal.error),
            }
        };
        // Without the temporary name, which would make each repetition look like news.
        let plain =
            |error: io::Error| if error.get_ref().is_some() { error.kind().into() } else { error };
        let created = create().map_err(plain).map_err(failed("create", &path))?;
        // One that exists may be from an attempt that failed just here.
        OsDisk.sync_folder(folder).map(|()| created)
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        let path = self.root.join(name);
        Ok(unless_absent(fs::read(&path)).map_err(failed("read", &path))?.map(Bytes::from))
    }

    fn list(&self, folder: &str, visit: &mut dyn FnMut(Listed<'_>)) -> io::Result<()> {
        let parent = self.root.parent().unwrap_or(&self.root);
        fs::metadata(parent).map_err(failed("examine", parent))?;
        self.visit(Path::new(folder), visit)
    }

    fn delete(&self, names: &[String]) -> io::Result<()> {
        let paths = Vec::from_iter(names.iter().map(|name| self.root.join(name)));
        for paths in paths.chunk_by(|one, other| one.parent() == other.parent()) {
            paths.iter().try_for_each(|path| OsDisk.remove(path))?;
            let folder = paths[0].parent().unwrap_or(&self.root);
            unless_absent(OsDisk.sync_folder(folder))?;
            // A line's folders go with its last object.
            if folder.parent() != Some(&self.root) {
                match OsDisk.remove_folder(folder) {
                    Err(error) if error.kind() == ErrorKind::DirectoryNotEmpty => {}
                    outcome => drop(unless_absent(outcome)?),
                }
            }
        }
        Ok(())
    }
}
