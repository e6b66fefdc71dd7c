//! The real object stores that an archive can be in.

mod folder;
#[cfg(feature = "s3")]
mod s3;

use std::io;
use std::sync::Arc;

use crate::archive::Store;
use crate::settings::ArchiveUrl;

pub fn open_store(url: &ArchiveUrl) -> io::Result<Arc<dyn Store>> {
    match url {
        ArchiveUrl::Folder(root) => Ok(Arc::new(folder::FolderStore { root: root.clone() })),
        #[cfg(feature = "s3")]
        ArchiveUrl::Bucket { name, prefix } => Ok(Arc::new(s3::Bucket::open(name, prefix)?)),
        #[cfg(not(feature = "s3"))]
        ArchiveUrl::Bucket { .. } => Err(io::ErrorKind::Unsupported.into()),
    }
}
