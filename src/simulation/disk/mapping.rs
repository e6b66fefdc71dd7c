//! A mapped file, perhaps with a sector that cannot be read.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::file::Contents;
use crate::persistence::disk::mapping::Mapping;

/// It cannot tell which bytes are looked at, so every reading meets the bad sector.
pub struct SimulatedMapping {
    bytes: Arc<Vec<u8>>,
    bad_sector: Option<Range<usize>>,
}

impl SimulatedMapping {
    pub fn new(contents: &Contents) -> Self {
        let mut bytes = contents.cached.clone();
        let bad_sector = contents.bad_sector.clone().map(|bad| bad.start..bad.end.min(bytes.len()));
        let bad_sector = bad_sector.filter(|bad| !bad.is_empty());
        if let Some(bad) = bad_sector.clone() {
            Arc::make_mut(&mut bytes)[bad].fill(0);
        }
        Self { bytes, bad_sector }
    }
}

impl Mapping for SimulatedMapping {
    fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn first_fault(&self) -> Option<usize> {
        self.bad_sector.as_ref().map(|bad| bad.start)
    }

    fn file_length(&self) -> io::Result<u64> {
        Ok(self.bytes.len() as u64)
    }

    fn scan(&mut self) -> io::Result<Vec<Range<usize>>> {
        Ok(Vec::from_iter(self.bad_sector.take()))
    }
}
