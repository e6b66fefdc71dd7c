//! Merging and deleting, a request at a time. Only uploads give cause for it, so an idle server
//! makes no request.

use std::io;
use std::time::{Duration, Instant};

use perdura_storage_format::archive::Name;

use super::fault::Fault;
use super::merge::{MOST_PIECES, Merge};
use super::retention::Retention;
use super::writer::{View, Writer};
use crate::engine::ArchiveReport;
use crate::keyspace::UncountedBytes;

/// How often retention is applied, besides after each base.
const RETENTION_INTERVAL: Duration = Duration::from_secs(600);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);
/// The most that S3 deletes in one request.
const DELETION_BATCH: usize = 1000;

#[derive(Default)]
pub struct Upkeep {
    paused_since: Option<Instant>,
    new_pieces: usize,
    wants_merge: bool,
    merge: Option<(Merge, UncountedBytes)>,
    /// The first commit of the last piece that could not be merged.
    merge_floor: u64,
    /// What is to be deleted, from the end.
    doomed: Vec<Name>,
    has_uploaded: bool,
    last_retention: Option<Instant>,
    /// Retention is being applied, one stage after another.
    retention: Option<Retention>,
}

impl Upkeep {
    pub fn note_piece(&mut self) {
        self.new_pieces += 1;
        self.wants_merge |= self.new_pieces.is_multiple_of(MOST_PIECES / 4);
        self.has_uploaded = true;
    }

    pub fn note_base(&mut self) {
        (self.has_uploaded, self.last_retention) = (true, None);
    }

    pub fn is_busy(&self) -> bool {
        let follows_base = self.has_uploaded && self.last_retention.is_none();
        follows_base || !self.doomed.is_empty() || self.retention.is_some() || self.merge.is_some()
    }

    pub fn may_work(&self, now: Instant) -> bool {
        self.paused_since.is_none_or(|since| now - since >= PAUSE_AFTER_FAILURE)
    }

    /// Gives up what is under way. A later upload brings it up again.
    pub fn pause(&mut self, now: Instant) {
        (self.paused_since, self.merge, self.retention) = (Some(now), None, None);
        self.doomed.clear();
    }

    /// Returns whether there was anything to do. No base may be on its way.
    pub fn step(
        &mut self,
        writer: &mut Writer,
        view: &View,
        report: &mut ArchiveReport,
    ) -> Result<bool, Fault> {
        let is_retention_due =
            self.last_retention.is_none_or(|last| view.now - last >= RETENTION_INTERVAL);
        if !self.doomed.is_empty() {
            let batch = self.doomed.split_off(self.doomed.len().saturating_sub(DELETION_BATCH));
            writer.store.delete(&Vec::from_iter(batch.iter().rev().map(Name::to_string)))?;
            batch.into_iter().for_each(|name| writer.catalog.remove(name));
        } else if let Some(retention) = self.retention {
            self.doom(retention.expired(&writer.catalog));
            self.retention.take_if(|_| self.doomed.is_empty());
        } else if let Some(merge) = self.merge.take() {
            self.go_on_merging(merge, writer, view, report)?;
        } else if std::mem::take(&mut self.has_uploaded) && is_retention_due {
            self.last_retention = Some(view.now);
            self.retention = Some(begin_retention(writer, view)?);
        } else if std::mem::take(&mut self.wants_merge) {
            let merge =
                Merge::plan(writer.line, writer.catalog.line(writer.line), self.merge_floor);
            self.merge = merge.map(|merge| (merge, view.uncounted.add(0)));
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn doom(&mut self, names: Vec<Name>) {
        self.doomed = names;
        self.doomed.reverse();
    }

    fn go_on_merging(
        &mut self,
        (mut merge, mut uncounted): (Merge, UncountedBytes),
        writer: &mut Writer,
        view: &View,
        report: &mut ArchiveReport,
    ) -> Result<(), Fault> {
        if let Some(name) = merge.wanted() {
            // One that is missing is then found to be damaged.
            merge.take(writer.store.get(&name.to_string())?.unwrap_or_default());
            uncounted.resize(merge.held_bytes());
            self.merge = Some((merge, uncounted));
            return Ok(());
        }
        uncounted.resize(2 * merge.held_bytes());
        let line = writer.line;
        let (name, object) = merge.finish().map_err(|piece| {
            self.merge_floor = piece.first;
            let name = Name::Piece(line, piece);
            io::Error::other(format!("{name} is missing or altered, or follows a gap. BGREWRITEAOF gives the archive a new base"))
        })?;
        writer.upload(name, &object, view.now, report)?;
        let replaced = writer.catalog.line(line).merged_away();
        self.doom(replaced.into_iter().map(|piece| Name::Piece(line, piece)).collect());
        self.wants_merge = true;
        Ok(())
    }
}

/// Nothing is deleted on the word of an old listing, or by a writer that has been replaced.
fn begin_retention(writer: &mut Writer, view: &View) -> Result<Retention, Fault> {
    writer.check_claim(view.now)?;
    writer.catalog.relist_bases(&*writer.store)?;
    if writer.catalog.line(writer.line).whole_bases().next().is_none() {
        return Err(Fault::LineEnded("its bases have been deleted"));
    }
    writer.catalog.lines.retain(|_, line| !line.bases.is_empty() || !line.pieces.is_empty());
    if !writer.catalog.unfinished.is_empty() {
        writer.store.delete(&std::mem::take(&mut writer.catalog.unfinished))?;
    }
    let horizon_ms = view.now_ms.saturating_sub(view.retention.as_millis() as u64);
    Ok(Retention { horizon_ms, epoch: writer.epoch })
}
