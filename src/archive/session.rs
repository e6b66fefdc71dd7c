//! One epoch of uploads: the pieces first, and in the time between them all the rest.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use perdura_storage_format::archive::{LineId, Name, PieceId, PieceWriter};

use super::base::Base;
use super::claim::Claimed;
use super::fault::Fault;
use super::source::{Cursor, Source};
use super::store::Store;
use super::upkeep::Upkeep;
use super::writer::{View, Writer};
use crate::engine::{ArchiveReport, Archived};
use crate::keyspace::{Commit, UncountedBytes};
use crate::persistence::folder::held::HeldIncrement;

/// A piece ends with the commit that takes it past this size.
const PIECE_BYTES: usize = if cfg!(test) { 500 } else { 8 << 20 };

/// What a step has done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    Worked,
    AwaitsSync,
    Idle,
}

/// The commits that are being uploaded, which were all that there were at `started`.
#[derive(Clone, Copy)]
struct Round {
    commit: u64,
    started: Instant,
}

/// A piece whose upload has failed, and may yet succeed. Its name must get no other bytes.
struct Piece {
    name: Name,
    object: Bytes,
    end: Cursor,
    _uncounted: UncountedBytes,
}

pub struct Session {
    writer: Writer,
    upkeep: Upkeep,
    /// The end of what has been uploaded.
    cursor: Cursor,
    piece: Option<Piece>,
    round: Option<Round>,
    last_round: Option<Instant>,
    /// The rest is owed a turn, even if a round is due.
    is_yielding: bool,
    base: Option<Base>,
    /// The number of the last base that was looked at.
    seen_base: Option<u64>,
    is_restorable: bool,
    newest_at: Option<Instant>,
}

impl Session {
    pub fn new(store: Arc<dyn Store>, claimed: Claimed) -> Self {
        let Claimed { catalog, line, epoch, cursor, first_base } = claimed;
        Self {
            writer: Writer { store, catalog, line, epoch, claim_checked: None },
            upkeep: Upkeep::default(),
            cursor,
            piece: None,
            round: None,
            last_round: None,
            is_yielding: false,
            seen_base: first_base.as_ref().map(|base| base.number),
            is_restorable: first_base.is_none(),
            base: first_base,
            newest_at: None,
        }
    }

    pub fn archived(&self) -> Option<Archived> {
        let LineId { history, number, .. } = self.writer.line;
        let commit = Commit(self.cursor.commit);
        self.is_restorable.then_some(Archived {
            history,
            line: number,
            commit,
            newest_at: self.newest_at,
        })
    }

    pub fn base_percent(&self) -> Option<u64> {
        self.base.as_ref().map(Base::uploaded_percent)
    }

    pub fn is_ended_by(&self, fault: &Fault) -> bool {
        match fault {
            Fault::Io(_) | Fault::Changing => false,
            Fault::NeedsRewrite(_) => !self.is_restorable,
            Fault::Gap(_) | Fault::LineEnded(_) | Fault::Fenced(_) => true,
        }
    }

    /// The commit that the log should sync now.
    pub fn awaited_commit(&self) -> Option<Commit> {
        self.round.map(|round| Commit(round.commit))
    }

    pub fn step(&mut self, view: &View, report: &mut ArchiveReport) -> Result<Activity, Fault> {
        if view.source.lineage.history != self.writer.line.history {
            return Err(Fault::LineEnded("the data has been replaced"));
        } else if !self.is_restorable {
            // A line with pieces therefore has a base, or is damaged.
            return self.upload_part(view, report).map(|()| Activity::Worked);
        }
        let is_due =
            view.is_stopping || self.last_round.is_none_or(|last| view.now - last >= view.interval);
        if view.last_commit <= self.cursor.commit {
            self.newest_at = Some(view.now);
        } else if self.round.is_none() && is_due {
            self.round = Some(Round { commit: view.last_commit, started: view.now });
            self.last_round = Some(view.now);
            if view.source.synced < view.last_commit {
                return Ok(Activity::AwaitsSync);
            }
        }
        // If the sync is late, what is synced already does not wait for it.
        let is_ready = |round: &Round| {
            view.source.synced >= round.commit
                || (view.source.synced > self.cursor.commit && is_due)
        };
        let ready = self.round.filter(is_ready);
        let is_yielding = std::mem::take(&mut self.is_yielding);
        if (is_yielding || ready.is_none())
            && !view.is_stopping
            && self.do_the_rest(view, report)?
        {
            return Ok(Activity::Worked);
        }
        match ready {
            Some(round) => self.upload_piece(view, round, report).map(|()| Activity::Worked),
            None if self.round.is_some() => Ok(Activity::AwaitsSync),
            None => Ok(Activity::Idle),
        }
    }

    fn upload_piece(
        &mut self,
        view: &View,
        round: Round,
        report: &mut ArchiveReport,
    ) -> Result<(), Fault> {
        let piece = match self.piece.take() {
            Some(piece) => piece,
            None => self.read_piece(view)?,
        };
        let (end, piece) = (piece.end, self.piece.insert(piece));
        self.writer.upload(piece.name, &piece.object, view.now, report)?;
        self.piece = None;
        self.upkeep.note_piece();
        if end.commit >= round.commit {
            (self.round, self.newest_at, self.is_yielding) = (None, Some(round.started), true);
        }
        if std::mem::replace(&mut self.cursor, end).file != end.file {
            self.release_increments(&view.source);
        }
        Ok(())
    }

    fn read_piece(&self, view: &View) -> Result<Piece, Fault> {
        let first = self.cursor.commit + 1;
        let (mut piece, mut uncounted) = (PieceWriter::new(first), view.uncounted.add(0));
        let end = view.source.read(self.cursor, &mut |commit| {
            // It is there twice for a moment, if it does not compress.
            uncounted
                .resize(2 * (piece.payload_bytes() + commit.payload.len()).next_power_of_two());
            piece.push(commit.time_ms, commit.payload);
            if piece.payload_bytes() < PIECE_BYTES {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        let name = Name::Piece(
            self.writer.line,
            PieceId { epoch: self.writer.epoch, first, merged: None },
        );
        let object = Bytes::from(piece.finish(name));
        uncounted.resize(object.len());
        Ok(Piece { name, object, end, _uncounted: uncounted })
    }

    fn release_increments(&self, source: &Source) {
        let is_done = |held: &HeldIncrement| {
            held.history != source.lineage.history || held.sequence < self.cursor.file
        };
        if let Err(error) = source.held().release(is_done) {
            tracing::warn!("Increments that the archive has taken are left behind: {error}");
        }
    }

    /// Returns whether there was anything to do. A failure here, such as a store that forbids
    /// deleting, must not keep new commits from the archive.
    fn do_the_rest(&mut self, view: &View, report: &mut ArchiveReport) -> Result<bool, Fault> {
        if !self.upkeep.may_work(view.now) {
            return Ok(false);
        }
        match self.upload_base_or_tidy(view, report) {
            Err(Fault::Io(error)) => self.postpone(view.now, &error, report),
            Err(Fault::NeedsRewrite(reason)) => {
                self.base = None;
                return Err(Fault::NeedsRewrite(reason));
            }
            Err(Fault::Changing) => {}
            outcome => return outcome,
        }
        Ok(false)
    }

    /// A new base waits for what upkeep has begun, and comes before the rest of it. So neither
    /// starves, however few turns the pieces leave.
    fn upload_base_or_tidy(
        &mut self,
        view: &View,
        report: &mut ArchiveReport,
    ) -> Result<bool, Fault> {
        if self.base.is_none() && !self.upkeep.is_busy() {
            self.look_at_base(view)?;
        }
        match self.base {
            Some(_) => self.upload_part(view, report).map(|()| true),
            None => self.upkeep.step(&mut self.writer, view, report),
        }
    }

    fn postpone(&mut self, now: Instant, error: &io::Error, report: &mut ArchiveReport) {
        self.upkeep.pause(now);
        let text = error.to_string();
        if report.last_error != text {
            tracing::warn!("The archive's upkeep is put off: {text}");
            report.last_error = text;
        }
    }

    /// Takes up a new base, once the pieces have reached it.
    fn look_at_base(&mut self, view: &View) -> Result<(), Fault> {
        let source = &view.source;
        let number = source.files.manifest.base.as_ref().map(|base| base.sequence);
        if number != self.seen_base && source.lineage.base_commit <= self.cursor.commit {
            let opened = Base::open(source, view.now_ms);
            if matches!(opened, Ok(_) | Err(Fault::NeedsRewrite(_))) {
                self.seen_base = number;
            }
            let line = self.writer.catalog.line(self.writer.line);
            self.base =
                Some(opened?).filter(|base| !line.whole_bases().any(|other| base.is(other)));
            self.release_increments(source);
        }
        Ok(())
    }

    fn upload_part(&mut self, view: &View, report: &mut ArchiveReport) -> Result<(), Fault> {
        let base = self.base.as_mut().expect("a base is being uploaded");
        let mut uncounted = view.uncounted.add(3 * base.part_bytes());
        let (name, object) = base.next_part(self.writer.line, self.writer.epoch)?;
        uncounted.resize(object.len());
        self.writer.upload(name, &object, view.now, report)?;
        drop(object);
        base.uploaded_parts += 1;
        if base.is_uploaded() {
            tracing::info!("The archive has the base of commit {}", base.commit);
            (self.base, self.is_restorable) = (None, true);
            self.upkeep.note_base();
            self.release_increments(&view.source);
        }
        Ok(())
    }
}
