//! What every upload goes through.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use perdura_storage_format::archive::{CLAIMS, LineId, Name};

use super::catalog::Catalog;
use super::fault::{Fault, TAKEN_OVER};
use super::source::Source;
use super::store::{Store, put};
use crate::engine::ArchiveReport;
use crate::keyspace::UncountedMemory;

/// How often a writer with something to write looks for a later claim. A seal fences it at once, but
/// is deleted with its line.
const CLAIM_INTERVAL: Duration = Duration::from_secs(60);

/// The server at one moment.
pub struct View {
    pub source: Source,
    /// Objects on their way are kept out of `maxmemory`, or each would cause evictions.
    pub uncounted: Arc<UncountedMemory>,
    pub last_commit: u64,
    pub now: Instant,
    pub now_ms: u64,
    pub interval: Duration,
    pub retention: Duration,
    /// The server has stopped, and only waits for the archive to have its commits.
    pub is_stopping: bool,
}

/// The archive, as its one writer knows it.
pub struct Writer {
    pub store: Arc<dyn Store>,
    pub catalog: Catalog,
    pub line: LineId,
    pub epoch: u64,
    pub claim_checked: Option<Instant>,
}

impl Writer {
    pub fn upload(
        &mut self,
        name: Name,
        object: &Bytes,
        now: Instant,
        report: &mut ArchiveReport,
    ) -> Result<(), Fault> {
        if self.claim_checked.is_none_or(|checked| now - checked >= CLAIM_INTERVAL) {
            self.check_claim(now)?;
        }
        if put(&*self.store, name, object)?.is_some() {
            return Err(TAKEN_OVER);
        }
        self.catalog.add(name, object.len() as u64);
        report.uploads += 1;
        report.uploaded_bytes += object.len() as u64;
        Ok(())
    }

    pub fn check_claim(&mut self, now: Instant) -> Result<(), Fault> {
        self.catalog.claims = Catalog::list_folder(&*self.store, CLAIMS)?.claims;
        if self.catalog.claims.last() > Some(&self.epoch) {
            return Err(TAKEN_OVER);
        } else if self.catalog.claims.last() < Some(&self.epoch) {
            return Err(Fault::LineEnded("its objects have been deleted"));
        }
        self.claim_checked = Some(now);
        Ok(())
    }
}
