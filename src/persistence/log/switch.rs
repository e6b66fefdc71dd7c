//! Starting, switching and ending the log's file.

use std::io;
use std::path::PathBuf;

use super::{Gate, Log, Tail, Writer};
use crate::engine::{Cut, Engine};

/// What the log is worth to a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    /// There is none, and none is promised.
    #[default]
    Off,
    /// It was just turned on. Its file counts for nothing until the base is written.
    Starting,
    /// The manifest lists its file.
    Listed,
    /// It is promised, but cannot be trusted. Writes are refused, and replies held back.
    Broken,
    /// As broken, while a rewrite is under way.
    Repairing,
}

impl Log {
    pub fn standing(&self) -> Standing {
        self.writer.lock().standing
    }

    /// Goes on with a log that has just been loaded.
    pub fn resume(&self, mut tail: Tail, earlier_bytes: u64, ends_with_commit: bool) {
        // What follows one of our commits is known to be ours, and so may be a torn tail.
        let needs_mark = !ends_with_commit && tail.written.length > 0;
        if needs_mark {
            tail.frame_mark(self.host.now_ms());
        }
        let mut writer = self.writer.lock();
        let mut engine = self.engine.lock();
        self.gate.close_after(engine.journal.start_file());
        engine.persistence.log.base = earlier_bytes + tail.written.length;
        drop(engine);
        *writer = Writer {
            tail: Some(tail),
            standing: Standing::Listed,
            earlier_bytes,
            ..Writer::default()
        };
        self.write(&mut writer);
        self.report_synced(&writer);
        drop(writer);
        if needs_mark {
            self.sync();
        }
    }

    /// Makes a cut, and sends the commits after it to `next`, which the manifest lists already.
    ///
    /// The old file is synced before the new one gets a byte, or a power cut could leave a gap
    /// between them. Returns no cut if the log is not sound.
    pub fn switch(&self, mut next: Tail) -> Option<Cut> {
        // Most of the wait happens here, while others can still write.
        self.sync();
        let _syncing = self.syncing.lock();
        let mut writer = self.writer.lock();
        if writer.standing != Standing::Listed || writer.is_unwritable {
            return None;
        }
        let mut engine = self.engine.lock();
        let cut = self.cut_for(&mut next, &mut engine);
        self.take(&mut writer, &mut engine);
        drop(engine);
        match self.finish_file(&mut writer, false) {
            Ok(length) => {
                writer.earlier_bytes += length;
                writer.tail = Some(next);
                self.write(&mut writer);
                self.report_synced(&writer);
            }
            Err(error) => self.break_down(&mut writer, &error),
        }
        Some(cut)
    }

    /// Makes a cut, and starts a log of the commits after it in `first`, which is not listed yet.
    pub fn start(&self, mut first: Tail) -> Cut {
        let _syncing = self.syncing.lock();
        let mut writer = self.writer.lock();
        let is_off = writer.standing == Standing::Off;
        let standing = if is_off { Standing::Starting } else { Standing::Repairing };
        let mut engine = self.engine.lock();
        // Whatever is pending is in the base, and so must not be in the increment too.
        engine.journal.stop();
        let cut = self.cut_for(&mut first, &mut engine);
        self.gate.close_after(cut.commit);
        drop(engine);
        *writer = Writer { tail: Some(first), standing, ..Writer::default() };
        self.write(&mut writer);
        cut
    }

    /// Notes that the manifest now lists a base of this size, and the current file at `path`.
    pub fn note_listed(&self, path: PathBuf, base_bytes: u64) {
        let mut writer = self.writer.lock();
        let Some(tail) = &mut writer.tail else { return };
        tail.path = path;
        let total = base_bytes + tail.written.length;
        (writer.standing, writer.earlier_bytes) = (Standing::Listed, base_bytes);
        let mut engine = self.engine.lock();
        if !writer.is_unwritable {
            engine.persistence.log_failure = None;
        }
        (engine.persistence.log.base, engine.persistence.log.current) = (total, total);
        drop(engine);
        self.release(&mut writer);
        self.report_synced(&writer);
    }

    /// Writes and syncs all that is pending, and returns whether that worked.
    pub fn flush(&self) -> bool {
        self.write(&mut self.writer.lock());
        self.sync();
        let writer = self.writer.lock();
        writer.tail.is_some() && !writer.is_unwritable
    }

    /// Gives up on a log whose base could not be written.
    pub fn abandon(&self, reason: String) {
        let _syncing = self.syncing.lock();
        self.fail(&mut self.writer.lock(), reason);
    }

    /// Ends the log with an empty commit, all synced. If that fails, the log is broken instead.
    pub fn close(&self) -> io::Result<()> {
        let _syncing = self.syncing.lock();
        let mut writer = self.writer.lock();
        match writer.standing {
            Standing::Off => return Ok(()),
            Standing::Listed => {}
            _ => return Err(io::Error::other("the log has failed, and is not rewritten yet")),
        }
        let mut engine = self.engine.lock();
        self.take(&mut writer, &mut engine);
        engine.journal.stop();
        drop(engine);
        let finished = self.finish_file(&mut writer, true);
        finished.inspect_err(|error| self.break_down(&mut writer, error))?;
        self.report_synced(&writer);
        Ok(())
    }

    /// Stops logging and holding replies back, whatever state the log is in.
    pub fn turn_off(&self) {
        let _syncing = self.syncing.lock();
        let mut writer = self.writer.lock();
        *writer = Writer::default();
        self.stop_journal(None);
        self.gate.release(Gate::OPEN);
    }

    /// Writes what has been taken, syncs, and returns the file's final length.
    fn finish_file(&self, writer: &mut Writer, with_mark: bool) -> io::Result<u64> {
        self.write_taken(writer);
        let tail = writer.tail.as_mut().ok_or_else(|| io::Error::other("the log has failed"))?;
        let now_ms = self.host.now_ms();
        tail.write(now_ms)?;
        tail.file.sync()?;
        (tail.synced, tail.unsynced_since_ms) = (tail.written, None);
        if with_mark {
            tail.frame_mark(now_ms);
            tail.write(now_ms)?;
            tail.file.sync()?;
        }
        tail.file.truncate(tail.written.length)?;
        self.gate.release(tail.synced.commit);
        Ok(tail.written.length)
    }

    fn cut_for(&self, tail: &mut Tail, engine: &mut Engine) -> Cut {
        tail.start_after(engine.journal.start_file());
        engine.journal.set_reserved(tail.room());
        engine.cut()
    }

    pub(super) fn fail(&self, writer: &mut Writer, reason: String) {
        *writer = Writer { standing: Standing::Broken, ..Writer::default() };
        self.stop_journal(Some(reason));
    }

    fn stop_journal(&self, failure: Option<String>) {
        let mut engine = self.engine.lock();
        engine.journal.stop();
        engine.journal.set_reserved(0);
        (engine.persistence.log_failure, engine.persistence.log_shortage) = (failure, None);
        engine.set_synced_commit(None);
        engine.clients.release_held();
        engine.persistence.manager.wake_by_ref();
    }
}
