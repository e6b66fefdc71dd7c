//! The log writer: group commit, the fsync policies, and what to do when the disk fails.
//!
//! Whoever needs a commit written calls [`Log::try_write`], and writes everyone's. Syncs are left to
//! the sync thread, which calls [`Log::maintain`], so commands run on meanwhile. Locks are taken in
//! the order `syncing`, `writer`, engine.

mod padding;
mod point;
mod switch;
mod tail;
mod writer;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub use self::point::{Offset, Point};
pub use self::switch::Resumption;
pub use self::tail::Tail;
use self::writer::Writer;
use super::SharedEngine;
use super::disk::is_full;
use crate::engine::{Gate, Host, LogState, Space, cause};
use crate::settings::FsyncPolicy;

/// Under `everysec`, a sync starts when a write is this old, so that it ends within the second.
const SYNC_AFTER: Duration = Duration::from_millis(800);
/// Under `no`, the same, at the age when the kernel would write it out anyway. Only a sync reports a
/// failure of that, and lets the next start tell damage from a torn tail.
const LAZY_SYNC_AFTER: Duration = Duration::from_secs(30);
/// Under `everysec`, replies wait while a write older than this is not synced.
const MAX_UNSYNCED: Duration = Duration::from_secs(2);
/// How often the sync thread looks around, and how soon a full disk is tried again.
const TICK: Duration = Duration::from_millis(100);
/// Writes resume after a shortage once this much can be reserved.
const RESUME_ROOM_BYTES: u64 = 64 * 1024;

/// Long enough for another thread's write, and much too short for a sync.
const WRITER_PATIENCE: Duration = Duration::from_micros(200);
const QUICK_SYNC: Duration = Duration::from_millis(1);
/// How long to wait for the engine's lock, which a script may hold for any time.
const ENGINE_PATIENCE: Duration = Duration::from_millis(20);

/// The append-only log.
pub struct Log {
    pub gate: Arc<Gate>,
    engine: SharedEngine,
    host: Arc<dyn Host>,
    /// A failed sync is reported to only one of those under way, so they must not overlap.
    syncing: Mutex<()>,
    writer: Mutex<Writer>,
}

/// Another thread is at the log, or keeps the engine for long. Try again soon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contended;

impl Log {
    pub fn new(engine: SharedEngine) -> Self {
        let locked = engine.lock();
        let (host, gate) = (locked.host.clone(), locked.persistence.log().gate().clone());
        drop(locked);
        Self { gate, engine, host, syncing: Mutex::new(()), writer: Mutex::default() }
    }

    /// Writes all pending commits, on a thread that must not wait long for others.
    pub fn try_write(&self) -> Result<(), Contended> {
        let mut writer = self.writer.try_lock_for(WRITER_PATIENCE).ok_or(Contended)?;
        // The sync thread retries a write that has failed, at its own pace.
        if writer.is_out_of_space() {
            Ok(())
        } else {
            self.write_unless_engine_is_held(&mut writer)
        }
    }

    /// Does the sync thread's work on the calling one, if the disk syncs so quickly that waking that
    /// thread and being woken by it would add much. It holds up the caller's other connections.
    pub fn sync_here_if_quick(&self) {
        let is_quick = |writer: &Writer| writer.last_sync.is_some_and(|time| time < QUICK_SYNC);
        if !self.syncing.is_locked() && self.writer.try_lock().is_some_and(|it| is_quick(&it)) {
            self.maintain();
        }
    }

    #[cfg(test)]
    pub fn is_writing(&self) -> bool {
        self.writer.is_locked()
    }

    #[cfg(test)]
    pub fn is_syncing(&self) -> bool {
        self.syncing.is_locked()
    }

    /// Writes, reserves and syncs whatever is due, and returns how long until there may be more.
    pub fn maintain(&self) -> Duration {
        let mut writer = self.writer.lock();
        let written = self.write_unless_engine_is_held(&mut writer);
        if writer.tail.as_ref().is_some_and(Tail::must_cut_padding) {
            drop(writer);
            self.write_past_padding();
            writer = self.writer.lock();
        }
        let pause = time_to_sync(&writer, self.host.instant()).unwrap_or(TICK);
        drop(writer);
        if pause.is_zero() {
            self.sync();
        }
        written.map_or(Duration::ZERO, |()| pause.min(TICK))
    }

    /// Syncs what has been written, while others go on writing.
    fn sync(&self) {
        let _syncing = self.syncing.lock();
        let Some((file, point)) = self.writer.lock().tail.as_mut().map(|tail| {
            tail.uncovered_since = None;
            (tail.file.clone(), tail.written)
        }) else {
            return;
        };
        let started = self.host.instant();
        let outcome = file.sync();
        let duration = self.host.instant() - started;
        let (mut writer, duration_us) = (self.writer.lock(), duration.as_micros() as u64);
        writer.last_sync = Some(duration);
        match (outcome, &mut writer.tail) {
            (Err(error), _) => self.break_down(&mut writer, &error),
            (Ok(()), Some(tail)) => {
                (tail.synced, tail.unsynced_since) = (point, tail.uncovered_since);
                self.release(&mut writer);
                let mut engine = self.engine.lock();
                writer.report_synced(&mut engine);
                engine.stats.log_syncs.record(duration_us);
                engine.note_latency("aof-fsync", duration_us);
                drop(engine);
                if let Some(Err(error)) = writer.tail.as_mut().map(Tail::pad) {
                    self.break_down(&mut writer, &error);
                }
            }
            (Ok(()), None) => {}
        }
    }

    /// Cuts off padding that is in the way, and writes what it has held up.
    fn write_past_padding(&self) {
        let _syncing = self.syncing.lock();
        let mut writer = self.writer.lock();
        let Some(tail) = writer.tail.as_mut().filter(|tail| tail.must_cut_padding()) else {
            return;
        };
        match tail.cut_padding() {
            Ok(()) => self.write_taken(&mut writer),
            Err(error) => self.break_down(&mut writer, &error),
        }
    }

    fn write(&self, writer: &mut Writer) {
        if writer.tail.is_some() {
            writer.take_commits(&mut self.engine.lock());
            self.write_taken(writer);
        }
    }

    /// A long script must neither hold up a sync of what is written already, nor a worker thread.
    fn write_unless_engine_is_held(&self, writer: &mut Writer) -> Result<(), Contended> {
        if writer.tail.is_some() {
            writer.take_commits(&mut *self.engine.try_lock_for(ENGINE_PATIENCE).ok_or(Contended)?);
            self.write_taken(writer);
        }
        Ok(())
    }

    fn write_taken(&self, writer: &mut Writer) {
        let Some(tail) = &mut writer.tail else { return };
        let (time, now) = (self.host.unix_time(), self.host.instant());
        tail.may_pad = writer.rules.may_pad;
        for (commit, part) in writer.commits.iter() {
            if writer.rules.writes_timestamps {
                tail.frame_timestamp(time);
            }
            tail.frame(commit, writer.commits.bytes(), part, time);
        }
        writer.commits.clear();
        let (is_held_up, outcome) = (tail.must_cut_padding(), tail.write(now));
        let can_retry = |error: &io::Error| is_full(error) && tail.is_only_last_write_at_risk();
        match outcome {
            Err(error) if !can_retry(&error) => return self.break_down(writer, &error),
            Err(_) if writer.is_out_of_space() => {}
            Err(error) => {
                tracing::error!("Writes are refused until there is space: {error}");
                writer.set_space(Space::Exhausted(cause(&error).into()), &mut self.engine.lock());
            }
            Ok(()) if is_held_up => self.release(writer),
            Ok(()) => {
                if writer.is_out_of_space() {
                    tracing::info!("The log can be written again");
                    writer.set_space(Space::Enough, &mut self.engine.lock());
                }
                self.release(writer);
                self.keep_room(writer, now);
            }
        }
        writer.exclude_buffers();
    }

    /// Lets through the replies that the policy allows.
    fn release(&self, writer: &mut Writer) {
        let is_repairing = matches!(writer.state(), LogState::Repairing(..));
        let Some(tail) = writer.tail.as_ref().filter(|_| !is_repairing) else { return };
        let delays = writer.rules.policy == Some(FsyncPolicy::EverySecond)
            && tail.unsynced_since.is_some_and(|since| self.host.instant() - since > MAX_UNSYNCED);
        let waits = delays || tail.synced.commit < writer.rules.last_commit_to_sync;
        self.gate.release(if waits { tail.synced.commit } else { tail.written.commit });
        if delays && !writer.is_delaying_replies {
            tracing::warn!("The disk is slow to sync the log, so replies are waiting for it");
            self.engine.lock().persistence.count_delayed_sync();
        }
        writer.is_delaying_replies = delays;
    }

    /// Keeps space reserved ahead, so that a full disk is met before a command runs.
    fn keep_room(&self, writer: &mut Writer, now: Instant) {
        let (wanted, was_short) = (writer.rules.wanted_bytes, writer.state().shortage().is_some());
        let Some(tail) = &mut writer.tail else { return };
        let is_due = (was_short || tail.is_low_on_room())
            && writer.last_refusal.is_none_or(|refusal| now - refusal >= TICK);
        if wanted == 0 && !is_due {
            return;
        }
        let outcome = tail.reserve(wanted.max(RESUME_ROOM_BYTES));
        match &outcome {
            Err(error) if !was_short => {
                tracing::error!("Writes that do not fit are refused: {error}");
            }
            Ok(()) if was_short => tracing::info!("There is space for the log again"),
            _ => {}
        }
        writer.last_refusal = (outcome.is_err() || tail.is_low_on_room()).then_some(now);
        let mut engine = self.engine.lock();
        engine.grant_log_room(tail.room());
        let shortage = outcome.err().map(|error| Space::Short(cause(&error).into()));
        writer.set_space(shortage.unwrap_or(Space::Enough), &mut engine);
    }

    /// Gives up on the file. After a failed sync the kernel may have dropped the pages and called
    /// them clean, so trying again would prove nothing. Only a rewrite from memory helps.
    fn break_down(&self, writer: &mut Writer, error: &io::Error) {
        tracing::error!("Writes are refused until the log has been rewritten: {error}");
        writer.restart(LogState::Failed(cause(error).into()), None, &self.engine);
    }
}

/// How soon a sync is due, if one is.
fn time_to_sync(writer: &Writer, now: Instant) -> Option<Duration> {
    let (tail, rules) = (writer.tail.as_ref()?, writer.rules);
    let age = now - tail.unsynced_since?;
    let is_awaited = rules.has_sync_waiters || tail.synced.commit < rules.last_commit_to_sync;
    let longest = match rules.policy {
        _ if is_awaited => Duration::ZERO,
        Some(FsyncPolicy::Always) => Duration::ZERO,
        Some(FsyncPolicy::EverySecond) => SYNC_AFTER,
        Some(FsyncPolicy::No) => LAZY_SYNC_AFTER,
        None => return None,
    };
    Some(longest.saturating_sub(age))
}
