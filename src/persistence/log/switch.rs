//! Starting, switching and ending the log's file.

use std::io;
use std::path::PathBuf;

use super::{Log, Tail, Writer};
use crate::engine::{Cut, Engine, Gate, LogState, Space};

/// The end of a log that has been loaded.
pub struct Resumption {
    pub tail: Tail,
    pub base_bytes: u64,
    /// The size of the base and of the other increments.
    pub earlier_bytes: u64,
    pub ends_with_commit: bool,
}

impl Log {
    /// Goes on with a log that has just been loaded.
    pub fn resume(&self, resumption: Resumption) {
        self.replace(resumption, |_| {});
    }

    /// Goes on with another log, whose data `adopt` gives the engine.
    pub fn replace(&self, resumption: Resumption, adopt: impl FnOnce(&mut Engine)) {
        let Resumption { mut tail, base_bytes, earlier_bytes, ends_with_commit } = resumption;
        // What follows one of our commits is known to be ours, and so may be a torn tail.
        let needs_mark = !ends_with_commit && tail.length() > 0;
        if needs_mark {
            tail.frame_mark(self.host.unix_time());
        }
        let syncing = self.syncing.lock();
        let mut writer = self.writer.lock();
        writer.restart(LogState::On(Space::Enough), Some(tail), &self.engine);
        writer.earlier_bytes = earlier_bytes;
        let mut engine = self.engine.lock();
        adopt(&mut engine);
        self.gate.close_after(engine.journal.start_file());
        engine.begin_stream_file();
        engine.persistence.note_log_base_size(base_bytes);
        drop(engine);
        self.write(&mut writer);
        writer.report_synced(&mut self.engine.lock());
        drop((writer, syncing));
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
        if !writer.state().is_on() || writer.is_out_of_space() {
            return None;
        }
        let mut engine = self.engine.lock();
        let cut = cut_for(&mut next, &mut engine);
        writer.take_commits(&mut engine);
        engine.begin_stream_file();
        drop(engine);
        match self.finish_file(&mut writer, Ending::Continued) {
            Ok(length) => {
                writer.earlier_bytes += length;
                writer.tail = Some(next);
                self.write(&mut writer);
                writer.report_synced(&mut self.engine.lock());
            }
            Err(error) => self.break_down(&mut writer, &error),
        }
        Some(cut)
    }

    /// Makes a cut, and starts a log of the commits after it in `first`, which is not listed yet.
    pub fn start(&self, mut first: Tail) -> Cut {
        let _syncing = self.syncing.lock();
        let mut writer = self.writer.lock();
        let state = match writer.state() {
            LogState::Off => LogState::Starting(Space::Enough),
            LogState::Failed(reason) => LogState::Repairing(reason.clone(), Space::Enough),
            state => panic!("a log that is {state:?} has a file already"),
        };
        let mut engine = self.engine.lock();
        let cut = cut_for(&mut first, &mut engine);
        self.gate.close_after(cut.commit);
        writer.tail = Some(first);
        writer.set_state(state, &mut engine);
        engine.begin_stream_file();
        drop(engine);
        self.write(&mut writer);
        cut
    }

    /// Notes that the manifest now lists a base of this size, and the current file at `path`.
    pub fn note_listed(&self, path: PathBuf, base_bytes: u64) {
        let mut writer = self.writer.lock();
        let Some(tail) = &mut writer.tail else { return };
        tail.path = path;
        let total_bytes = base_bytes + tail.length();
        writer.earlier_bytes = base_bytes;
        let space = writer.state().space().cloned().expect("there is a file");
        let mut engine = self.engine.lock();
        writer.set_state(LogState::On(space), &mut engine);
        engine.persistence.note_log_size(total_bytes);
        engine.persistence.note_log_base_size(total_bytes);
        drop(engine);
        self.release(&mut writer);
        writer.report_synced(&mut self.engine.lock());
    }

    /// Writes and syncs all that is pending.
    pub fn flush(&self) -> io::Result<()> {
        self.write(&mut self.writer.lock());
        self.write_past_padding();
        self.sync();
        let writer = self.writer.lock();
        match writer.state() {
            LogState::Failed(_) => Err(io::Error::other("the log has failed")),
            _ if writer.is_out_of_space() => Err(io::ErrorKind::StorageFull.into()),
            _ => Ok(()),
        }
    }

    /// How far the current file is synced.
    pub fn synced_point(&self) -> Option<super::Point> {
        self.writer.lock().tail.as_ref().map(|tail| tail.synced)
    }

    /// Gives up on a log whose base could not be written, or whose files have gone.
    pub fn abandon(&self, reason: &str) {
        let _syncing = self.syncing.lock();
        self.writer.lock().restart(LogState::Failed(reason.into()), None, &self.engine);
    }

    /// Ends the log with an empty commit, all synced. After an error, the log has failed instead.
    pub fn close(&self) -> io::Result<()> {
        let _syncing = self.syncing.lock();
        let mut writer = self.writer.lock();
        match writer.state() {
            LogState::Off => return Ok(()),
            LogState::On(_) => {}
            _ => return Err(io::Error::other("the log has failed, and is not rewritten yet")),
        }
        let mut engine = self.engine.lock();
        writer.take_commits(&mut engine);
        engine.journal.stop();
        drop(engine);
        let finished = self.finish_file(&mut writer, Ending::Last);
        finished.inspect_err(|error| self.break_down(&mut writer, error))?;
        writer.report_synced(&mut self.engine.lock());
        Ok(())
    }

    /// Stops logging and holding replies back, whatever state the log is in.
    pub fn turn_off(&self) {
        let _syncing = self.syncing.lock();
        self.writer.lock().restart(LogState::Off, None, &self.engine);
        self.gate.release(Gate::OPEN);
    }

    /// Writes what has been taken, syncs, and returns the file's final length.
    fn finish_file(&self, writer: &mut Writer, ending: Ending) -> io::Result<u64> {
        writer.tail.iter_mut().try_for_each(Tail::cut_padding)?;
        self.write_taken(writer);
        let tail = writer.tail.as_mut().ok_or_else(|| io::Error::other("the log has failed"))?;
        let now = self.host.instant();
        tail.write(now)?;
        tail.file.sync()?;
        (tail.synced, tail.unsynced_since) = (tail.written, None);
        if ending == Ending::Last {
            tail.frame_mark(self.host.unix_time());
            tail.write(now)?;
            tail.file.sync()?;
        }
        tail.file.truncate(tail.length())?;
        self.gate.release(tail.synced.commit);
        Ok(tail.length())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    /// The next file's commits will show that this one was synced.
    Continued,
    /// An empty commit has to.
    Last,
}

fn cut_for(tail: &mut Tail, engine: &mut Engine) -> Cut {
    tail.start_after(engine.journal.start_file());
    engine.journal.set_reserved(tail.room());
    engine.cut()
}
