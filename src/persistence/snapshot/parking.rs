//! A side file for what is sealed while it cannot go into an RDB.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use perdura_storage_format::rdb::Seal;

use crate::persistence::{Disk, TempFile};

/// The file is made when it is first needed.
pub struct Parking {
    disk: Arc<dyn Disk>,
    path: PathBuf,
    file: Option<TempFile>,
    synced_length: u64,
}

/// Where some sealed bytes are.
pub struct Parked {
    offset: u64,
    seal: Seal,
}

impl Parking {
    pub fn new(disk: Arc<dyn Disk>, path: PathBuf) -> Self {
        Self { disk, path, file: None, synced_length: 0 }
    }

    pub fn park(&mut self, seal: Seal, sealed: &[u8]) -> io::Result<Parked> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(TempFile::create(&self.disk, &self.path)?),
        };
        let offset = file.length();
        file.append(sealed).map(|()| Parked { offset, seal })
    }

    /// Replaces `sealed` with what was parked.
    pub fn fetch(
        &mut self,
        Parked { offset, seal }: Parked,
        sealed: &mut Vec<u8>,
    ) -> io::Result<Seal> {
        let file = self.file.as_mut().expect("something was parked");
        // Without this, a write that failed unseen would be read back as other bytes.
        if offset + seal.stored_len() as u64 > self.synced_length {
            file.sync()?;
            self.synced_length = file.length();
        }
        sealed.resize(seal.stored_len(), 0);
        file.read_at(offset, sealed).map(|()| seal)
    }
}
