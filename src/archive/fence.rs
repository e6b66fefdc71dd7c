//! Remembering, in the log's folder, that an archive has fenced this data.
//!
//! What showed that the data was out of date may be gone by the next start: a rewrite takes the
//! commits that differed, and retention the line that was taken over.

use std::io;
use std::path::PathBuf;

use super::source::Source;

/// An empty file, named for the history. It names no archive, since one can have many URLs.
pub struct FenceMark<'a> {
    source: &'a Source,
    path: PathBuf,
}

impl<'a> FenceMark<'a> {
    pub fn new(source: &'a Source) -> Self {
        let name = format!("fenced-{:016x}", source.lineage.history);
        Self { source, path: source.files.folder.join(name) }
    }

    pub fn is_set(&self) -> io::Result<bool> {
        Ok(self.source.disk.length(&self.path)?.is_some())
    }

    pub fn set(&self) -> io::Result<()> {
        self.source.disk.create(&self.path)?.sync()?;
        self.source.disk.sync_folder(&self.source.files.folder)
    }

    pub fn clear(&self) -> io::Result<()> {
        self.source.disk.remove(&self.path)?;
        self.source.disk.sync_folder(&self.source.files.folder)
    }
}
