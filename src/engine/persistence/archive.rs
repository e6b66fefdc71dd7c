//! What the archiver needs to know of the log, and what it has to report.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use perdura_storage_format::manifest::Manifest;

use crate::engine::Engine;
use crate::keyspace::Commit;
use crate::settings::Settings;

/// The files of a log that is on. A rewrite changes them a moment before this says so.
#[derive(Debug, PartialEq, Eq)]
pub struct LogFiles {
    pub folder: PathBuf,
    pub manifest: Manifest,
}

/// What the archiver is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ArchiveState {
    /// It is reading the archive, or uploading a line's first base.
    #[default]
    Starting,
    Following,
    /// Its last attempt has failed, and it will try again.
    Failing,
    /// The archive is another server's, or has better data. Only an operator can settle that.
    Fenced,
}

/// The newest commit that a restore would give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Archived {
    pub history: u64,
    pub line: u64,
    pub commit: Commit,
    /// A moment at which there was no later one.
    pub newest_at: Option<Instant>,
}

/// What `INFO` says of the archive.
#[derive(Clone, Debug, Default)]
pub struct ArchiveReport {
    pub state: ArchiveState,
    pub archived: Option<Archived>,
    /// How much is done of a base that is being uploaded.
    pub base_percent: Option<u64>,
    pub uploads: u64,
    pub uploaded_bytes: u64,
    pub gaps: u64,
    pub last_error: String,
}

/// The archive as the engine sees it.
#[derive(Default)]
pub struct ArchiveStatus {
    pub files: Option<Arc<LogFiles>>,
    /// Goes up whenever the archiver is to start afresh.
    pub generation: u64,
    /// Whether there had never been a write when it last did.
    pub was_empty: Option<bool>,
    /// The start has restored the data from this archive.
    pub is_restored: bool,
    /// Since the archiver last began, the server has started as a replica or been sent a primary's
    /// stream. A failover that fails does not count: it leaves the data as old as it was.
    pub has_followed: bool,
    pub report: ArchiveReport,
}

impl Engine {
    /// Whether increments that the archive has yet to take must outlive a rewrite.
    pub fn is_archiving(&self) -> bool {
        self.settings.archive_url.is_some()
            && self.is_primary()
            && self.persistence.archive.report.state != ArchiveState::Fenced
    }

    /// Tells the archiver which files the log has.
    pub fn note_log_files(&mut self, folder: &Path, manifest: Option<&Manifest>) {
        let manifest = manifest.filter(|_| self.persistence.log().state().is_on());
        let archive = &mut self.persistence.archive;
        if archive.files.as_ref().map(|it| (&*it.folder, &it.manifest))
            != Some(folder).zip(manifest)
        {
            let files = |manifest| Arc::new(LogFiles { folder: folder.into(), manifest });
            archive.files = manifest.cloned().map(files);
        }
        if archive.files.is_some() {
            archive.was_empty.get_or_insert(self.journal.last_commit() == Commit::default());
        }
    }

    /// Comes before the settings change to `new`.
    pub(in crate::engine) fn review_archive(&mut self, new: &Settings) {
        let (old, archive) = (&self.settings, &mut self.persistence.archive);
        if new.archive_url != old.archive_url || (new.archive_takeover && !old.archive_takeover) {
            let is_empty = self.journal.last_commit() == Commit::default();
            *archive = ArchiveStatus {
                files: archive.files.take(),
                generation: archive.generation + 1,
                was_empty: self.persistence.loading.is_none().then_some(is_empty),
                has_followed: archive.has_followed && self.replication.is_replica(),
                ..ArchiveStatus::default()
            };
        }
    }

    /// What the archive is known to have of the data that is being served.
    pub fn archived(&self) -> Option<Archived> {
        let archive = &self.persistence.archive;
        let lineage = archive.files.as_ref().and_then(|files| files.manifest.lineage);
        archive.report.archived.filter(|it| lineage.is_none_or(|own| own.history == it.history))
    }

    /// The oldest write that the archive lacks is no older than this, if it is known. It is zero
    /// only if there is no such write.
    pub fn archive_lag(&self) -> Option<Duration> {
        match self.archived()? {
            archived if archived.commit >= self.journal.last_commit() => Some(Duration::ZERO),
            archived => {
                Some((self.host.instant() - archived.newest_at?).max(Duration::from_micros(1)))
            }
        }
    }
}
