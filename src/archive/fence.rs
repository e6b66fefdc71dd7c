//! Remembering, in the log's folder, that an archive has fenced this data.
//!
//! What showed that the data was out of date may be gone by the next start: a rewrite takes the
//! commits that differed, and retention the line that was taken over.

use std::io;
use std::path::PathBuf;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::source::Source;
use crate::settings::ArchiveUrl;

/// An empty file, whose name stands for one archive and one history.
pub struct FenceMark<'a> {
    source: &'a Source,
    path: PathBuf,
}

impl<'a> FenceMark<'a> {
    pub fn new(source: &'a Source, url: &ArchiveUrl) -> Self {
        let hash = xxh3_64_with_seed(url.to_string().as_bytes(), source.lineage.history);
        Self { source, path: source.files.folder.join(format!("fenced-{hash:016x}")) }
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
