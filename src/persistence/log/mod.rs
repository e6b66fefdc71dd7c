//! The log writer: group commit, the fsync policies, and what to do when the disk fails.
//!
//! Whoever needs a commit written calls [`Log::pursue`], and writes everyone's. Syncs are left
//! to the *keeper*, the thread that calls [`Log::maintain`], so commands run on meanwhile. Locks are
//! taken in the order `syncing`, `writer`, engine.

mod gate;
mod switch;
mod tail;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub use gate::Gate;
pub use switch::Standing;
pub use tail::{Point, Tail};

use super::SharedEngine;
use super::disk::{cause, is_full};
use crate::engine::{Commits, Engine, Host};
use crate::keyspace::Exemption;
use crate::settings::FsyncPolicy;

/// Under `everysec`, a sync starts when a write is this old, so that it ends within the second.
const SYNC_AFTER_MS: u64 = 800;
/// Under `no`, the same, at the age when the kernel would write it out anyway. Only a sync reports a
/// failure of that, and lets the next start tell damage from a torn tail.
const LAZY_SYNC_AFTER_MS: u64 = 30_000;
/// Under `everysec`, replies wait while a write older than this is not synced.
const MAX_UNSYNCED_MS: u64 = 2000;
/// How often the keeper looks around, and how soon a full disk is tried again.
const TICK_MS: u64 = 100;
/// Writes resume after a shortage once this much can be reserved.
const RESUME_ROOM_BYTES: u64 = 64 * 1024;

/// Long enough for another thread's write, and much too short for a sync.
const WRITER_PATIENCE: Duration = Duration::from_micros(200);
const QUICK_SYNC: Duration = Duration::from_millis(1);
/// How long to wait for the engine's lock, which a script may hold for any time.
const ENGINE_PATIENCE: Duration = Duration::from_millis(20);

/// The append-only log.
pub struct Log {
    pub gate: Gate,
    engine: SharedEngine,
    host: Arc<dyn Host>,
    /// A failed sync is reported to only one of those under way, so they must not overlap.
    syncing: Mutex<()>,
    writer: Mutex<Writer>,
}

/// How far a connection got with the commit that its replies wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pursuit {
    Released,
    /// Another thread is at the log, or keeps the engine for long. Try again soon.
    Contended,
    /// Wake the keeper, and wait at the gate.
    NeedsKeeper,
}

#[derive(Default)]
struct Writer {
    tail: Option<Tail>,
    standing: Standing,
    /// The size of the log's other files.
    earlier_bytes: u64,
    commits: Commits,
    /// Keeps the buffers from causing eviction.
    exemption: Option<Exemption>,
    rules: Rules,
    /// The last write failed for lack of space.
    is_unwritable: bool,
    is_delaying_replies: bool,
    /// When reserving space last failed.
    short_since_ms: Option<u64>,
    last_sync: Option<Duration>,
}

impl Writer {
    /// Covers the buffers as they are, and as they may grow when the commits are framed.
    fn exempt_buffers(&mut self) {
        let frame_bytes = self.tail.as_ref().map_or(0, Tail::buffer_bytes);
        let bytes = self.commits.buffer_bytes() + frame_bytes.max(2 * self.commits.size());
        if let Some(exemption) = &mut self.exemption {
            exemption.resize(bytes);
        }
    }
}

/// What the settings and the clients ask of the log just now.
#[derive(Clone, Copy, Default)]
struct Rules {
    syncs_every_commit: bool,
    syncs_every_second: bool,
    pauses_syncs: bool,
    has_sync_waiters: bool,
    writes_timestamps: bool,
    wanted_bytes: u64,
}

impl Rules {
    fn of(engine: &Engine) -> Self {
        let (settings, desk) = (engine.settings(), &engine.persistence);
        let syncs = !(settings.no_appendfsync_on_rewrite && desk.running.is_some());
        Self {
            syncs_every_commit: syncs && settings.appendfsync == FsyncPolicy::Always,
            syncs_every_second: syncs && settings.appendfsync == FsyncPolicy::EverySecond,
            pauses_syncs: !syncs,
            has_sync_waiters: !desk.sync_waiters.is_empty(),
            writes_timestamps: settings.aof_timestamp_enabled,
            wanted_bytes: desk.wanted_log_bytes as u64,
        }
    }
}

impl Log {
    pub fn new(engine: SharedEngine) -> Self {
        let host = engine.lock().host.clone();
        Self { gate: Gate::new(), engine, host, syncing: Mutex::new(()), writer: Mutex::default() }
    }

    /// Does what a connection can do to have the replies to `commit` released: unless it leaves
    /// that to the keeper, it writes all pending commits.
    pub fn pursue(&self, commit: u64, leaves_to_keeper: bool) -> Pursuit {
        if !leaves_to_keeper && !self.gate.has_released(commit) {
            let Some(mut writer) = self.writer.try_lock_for(WRITER_PATIENCE) else {
                return Pursuit::Contended;
            };
            // The keeper retries a write that has failed, at its own pace.
            if !writer.is_unwritable && !self.write_unless_engine_is_held(&mut writer) {
                return Pursuit::Contended;
            }
        }
        if self.gate.has_released(commit) { Pursuit::Released } else { Pursuit::NeedsKeeper }
    }

    /// Does the keeper's work on the calling thread, if the disk syncs so quickly that waking the
    /// keeper and being woken by it would add much. That holds up the thread's other connections.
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
        let has_written = self.write_unless_engine_is_held(&mut writer);
        let (rules, now_ms) = (writer.rules, self.host.now_ms());
        let since_ms = writer.tail.as_ref().and_then(|tail| tail.unsynced_since_ms);
        drop(writer);
        let wait_ms = match since_ms {
            Some(_) if rules.syncs_every_commit || rules.has_sync_waiters => 0,
            // The difference either way, so that a clock that is set back delays nothing.
            Some(since_ms) if !rules.pauses_syncs => {
                let age_ms =
                    if rules.syncs_every_second { SYNC_AFTER_MS } else { LAZY_SYNC_AFTER_MS };
                age_ms.saturating_sub(now_ms.abs_diff(since_ms))
            }
            _ => TICK_MS,
        };
        if wait_ms == 0 {
            self.sync();
        }
        if has_written { Duration::from_millis(wait_ms.min(TICK_MS)) } else { Duration::ZERO }
    }

    /// Syncs what has been written, while others go on writing.
    fn sync(&self) {
        let _syncing = self.syncing.lock();
        let Some((file, point)) = self.writer.lock().tail.as_mut().map(|tail| {
            tail.uncovered_since_ms = None;
            (tail.file.clone(), tail.written)
        }) else {
            return;
        };
        let started = Instant::now();
        let outcome = file.sync();
        let duration = started.elapsed();
        let (mut writer, duration_us) = (self.writer.lock(), duration.as_micros() as u64);
        writer.last_sync = Some(duration);
        match (outcome, &mut writer.tail) {
            (Err(error), _) => self.break_down(&mut writer, &error),
            (Ok(()), Some(tail)) => {
                (tail.synced, tail.unsynced_since_ms) = (point, tail.uncovered_since_ms);
                self.release(&mut writer);
                self.report_synced(&writer);
                let mut engine = self.engine.lock();
                engine.stats.log_syncs.record(duration_us);
                engine.note_latency("aof-fsync", duration_us);
            }
            (Ok(()), None) => {}
        }
    }

    fn write(&self, writer: &mut Writer) {
        if writer.tail.is_some() {
            self.take(writer, &mut self.engine.lock());
            self.write_taken(writer);
        }
    }

    /// A long script must neither hold up a sync of what is written already, nor a worker thread.
    fn write_unless_engine_is_held(&self, writer: &mut Writer) -> bool {
        if writer.tail.is_some() {
            let Some(mut engine) = self.engine.try_lock_for(ENGINE_PATIENCE) else { return false };
            self.take(writer, &mut engine);
            drop(engine);
            self.write_taken(writer);
        }
        true
    }

    fn take(&self, writer: &mut Writer, engine: &mut Engine) {
        engine.journal.take(&mut writer.commits);
        writer.exemption.get_or_insert_with(|| engine.keyspace.exemptions().grant(0));
        writer.exempt_buffers();
        writer.rules = Rules::of(engine);
        let written = writer.tail.as_ref().map_or(0, |tail| tail.written.length);
        engine.persistence.log.current =
            writer.earlier_bytes + written + writer.commits.size() as u64;
    }

    fn write_taken(&self, writer: &mut Writer) {
        let Some(tail) = &mut writer.tail else { return };
        let now_ms = self.host.now_ms();
        for (commit, payload) in writer.commits.iter() {
            tail.frame(commit, payload, now_ms, writer.rules.writes_timestamps);
        }
        writer.commits.clear();
        let outcome = tail.write(now_ms);
        writer.exempt_buffers();
        match outcome {
            Ok(()) if writer.is_unwritable => {
                tracing::info!("The log can be written again");
                writer.is_unwritable = false;
                if writer.standing != Standing::Repairing {
                    self.engine.lock().persistence.log_failure = None;
                }
            }
            Ok(()) => {}
            Err(error) if is_full(&error) => {
                if !std::mem::replace(&mut writer.is_unwritable, true) {
                    tracing::error!("Writes are refused until there is space: {error}");
                    let mut engine = self.engine.lock();
                    engine.persistence.log_failure = Some(cause(&error));
                    engine.clients.release_held();
                }
                return;
            }
            Err(error) => return self.break_down(writer, &error),
        }
        self.release(writer);
        self.keep_room(writer, now_ms);
    }

    /// Lets through the replies that the policy allows.
    fn release(&self, writer: &mut Writer) {
        let Some(tail) = writer.tail.as_ref().filter(|_| writer.standing != Standing::Repairing)
        else {
            return;
        };
        let is_overdue = |since_ms| self.host.now_ms().saturating_sub(since_ms) > MAX_UNSYNCED_MS;
        let delays =
            writer.rules.syncs_every_second && tail.unsynced_since_ms.is_some_and(is_overdue);
        let waits = writer.rules.syncs_every_commit || delays;
        self.gate.release(if waits { tail.synced.commit } else { tail.written.commit });
        if delays && !writer.is_delaying_replies {
            tracing::warn!("The disk is slow to sync the log, so replies are waiting for it");
            self.engine.lock().persistence.log.delayed_syncs += 1;
        }
        writer.is_delaying_replies = delays;
    }

    /// Keeps space reserved ahead, so that a full disk is met before a command runs.
    fn keep_room(&self, writer: &mut Writer, now_ms: u64) {
        let Some(tail) = &mut writer.tail else { return };
        let wanted = writer.rules.wanted_bytes;
        let has_just_failed = writer.short_since_ms.is_some_and(|ms| now_ms.abs_diff(ms) < TICK_MS);
        if wanted == 0
            && (has_just_failed || (!tail.is_low_on_room(0) && writer.short_since_ms.is_none()))
        {
            return;
        }
        let failure = tail.reserve(wanted.max(RESUME_ROOM_BYTES)).err();
        match (&failure, writer.short_since_ms) {
            (Some(error), None) => tracing::error!("Writes that do not fit are refused: {error}"),
            (None, Some(_)) => tracing::info!("There is space for the log again"),
            _ => {}
        }
        writer.short_since_ms = failure.is_some().then_some(now_ms);
        let mut engine = self.engine.lock();
        engine.journal.set_reserved(tail.room());
        engine.persistence.log_shortage = failure.as_ref().map(cause);
        engine.persistence.wanted_log_bytes = 0;
        engine.clients.release_held();
    }

    fn report_synced(&self, writer: &Writer) {
        let tail = writer.tail.as_ref().filter(|_| writer.standing == Standing::Listed);
        self.engine.lock().set_synced_commit(tail.map(|tail| tail.synced.commit));
    }

    /// Gives up on the file. After a failed sync the kernel may have dropped the pages and called
    /// them clean, so trying again would prove nothing. Only a rewrite from memory helps.
    fn break_down(&self, writer: &mut Writer, error: &io::Error) {
        tracing::error!("Writes are refused until the log has been rewritten: {error}");
        self.fail(writer, cause(error));
    }
}
