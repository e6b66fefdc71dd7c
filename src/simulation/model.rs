//! Every version of the data that memory has held, and the oldest that a start may come back with.
//!
//! It learns from memory, the settings and the replies that clients see, never from the files or
//! from commit numbers.

use std::time::{Duration, Instant};

use super::data::{Data, Scope};
use crate::engine::{Engine, Purpose};
use crate::settings::FsyncPolicy;

/// What `everysec` may lose: the time before a power cut, or else that before the last reply.
const LOST: Duration = Duration::from_secs(1);
const LOST_IN_STALL: Duration = Duration::from_secs(2);

/// An index into the versions. Version 0 is the empty data set.
pub type Version = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    Kill,
    PowerCut,
}

/// What a reply says.
#[derive(Clone, Copy)]
pub struct Told {
    /// The data has got this far.
    pub version: Version,
    pub is_write: bool,
    /// The log is synced this far.
    pub synced: Version,
    pub made: Instant,
}

/// The oldest version that may come back from each place.
#[derive(Clone, Copy, Debug, Default)]
struct Floors {
    cached_log: Version,
    synced_log: Version,
    snapshot: Version,
}

#[derive(Clone)]
pub struct Model {
    versions: Vec<Data>,
    floors: Floors,
    life: Life,
    /// The latest that the wall clock has shown. What was due by then may be gone or not, even after
    /// the clock has been set back.
    horizon_ms: u64,
    /// The files may be anybody's, so a start may load anything.
    pub is_void: bool,
}

/// What is known of the running process.
#[derive(Clone, Default)]
struct Life {
    first: Version,
    current: Version,
    changes: u64,
    /// The log is on, and `INFO` has shown the rewrite that turned it on as finished.
    has_log: bool,
    is_always: bool,
    /// Each keeps that promise, whatever the policy is by the time of its reply.
    made_under_always: Vec<Version>,
    /// The first version since which at least `everysec` has been in force.
    every_second_from: Option<Version>,
    seen: Version,
    seen_under_always: Version,
    /// When writes were acknowledged under `everysec`.
    recent_writes: Vec<(Instant, Version)>,
    last_stall: Option<Instant>,
    saving: Option<Version>,
    last_save: Option<Instant>,
}

impl Model {
    pub fn new() -> Self {
        Self {
            versions: vec![Data::default()],
            floors: Floors::default(),
            life: Life::default(),
            horizon_ms: 0,
            is_void: false,
        }
    }

    pub fn current(&self) -> Version {
        self.life.current
    }

    /// Checks what a start has loaded, and goes on from there.
    pub fn recover(&mut self, engine: &mut Engine) -> Result<(), String> {
        self.note_time(engine.host.now_ms());
        let (data, now_ms) = (Data::of(engine), self.horizon_ms);
        if self.is_void {
            self.versions.push(data.clone());
        }
        let (has_log, floors) = (engine.settings().appendonly, self.floors);
        let floor = floors.snapshot.max(if has_log { floors.cached_log } else { 0 });
        let digest = data.digest(Scope::Everything, now_ms);
        let is_equal = |&v: &Version| self.versions[v].digest(Scope::Everything, now_ms) == digest;
        let mut allowed = (floor..self.versions.len()).filter(is_equal);
        // Among equal versions, take the one that claims the least about the file not loaded.
        let Some(current) = (if has_log { allowed.next_back() } else { allowed.next() }) else {
            return Err(match (0..floor).rfind(is_equal) {
                Some(version) => format!("version {version} came back, but {floors:?}"),
                None => "data came back that memory never held".into(),
            });
        };
        tracing::trace!("version {current} came back");
        let (first, last_save) =
            (self.versions.len(), Some(engine.persistence.snapshots().last_save().ended));
        self.life = Life { first, current, has_log, last_save, ..Life::default() };
        if engine.persistence.log().state().is_on() {
            self.push(data);
            self.note_synced(self.life.current);
        }
        self.note_data(engine, false);
        self.note_state(engine);
        Ok(())
    }

    /// Gives up what damage to the snapshot, or to the end of the log, can cost.
    pub fn excuse(&mut self, snapshot: bool, log: bool) {
        if snapshot {
            self.floors.snapshot = 0;
        }
        if log {
            (self.floors.cached_log, self.floors.synced_log) = (0, 0);
        }
    }

    /// Looks at memory after something that may have changed it.
    pub fn note_data(&mut self, engine: &mut Engine, has_committed: bool) {
        self.note_time(engine.host.now_ms());
        let (data, keyspace) = (Data::of(engine), &engine.keyspace);
        let changes =
            keyspace.changes() + keyspace.stats.expired_keys + keyspace.stats.expired_fields;
        let digest = |data: &Data| data.digest(Scope::Everything, self.horizon_ms);
        let differs = digest(&data) != digest(&self.versions[self.life.current]);
        if std::mem::replace(&mut self.life.changes, changes) != changes || has_committed || differs
        {
            self.push(data);
        }
    }

    /// Follows the settings, and what `INFO persistence` shows.
    pub fn note_state(&mut self, engine: &Engine) {
        let (settings, life) = (engine.settings(), &mut self.life);
        let (snapshots, is_on) =
            (engine.persistence.snapshots(), engine.persistence.log().state().is_on());
        let running = snapshots.running_purpose();
        let is_settled =
            running != Some(Purpose::Rewrite) && !snapshots.is_scheduled(Purpose::Rewrite);
        life.has_log = settings.appendonly && (life.has_log || (is_settled && is_on));
        if !settings.appendonly {
            life.made_under_always.clear();
        }

        let syncs = !(settings.no_appendfsync_on_rewrite && running.is_some());
        let since =
            |holds: bool, from: Option<_>| holds.then(|| from.unwrap_or(self.versions.len()));
        life.is_always = syncs && settings.appendfsync == FsyncPolicy::Always;
        let is_timed = syncs && life.has_log && settings.appendfsync != FsyncPolicy::No;
        life.every_second_from = since(is_timed, life.every_second_from);
        if !is_timed {
            life.recent_writes.clear();
        }
        if !is_on {
            life.last_stall = Some(engine.host.instant());
        }

        let floors = &mut self.floors;
        let last_save = snapshots.last_save().ended;
        if life.last_save.replace(last_save) != Some(last_save) {
            floors.snapshot = life.saving.expect("a save was seen to start");
        }
        life.saving = (running == Some(Purpose::Save)).then(|| life.saving.unwrap_or(life.current));
        // Rewriting a log that was passed over replaces it, as the operator asked.
        if running == Some(Purpose::Rewrite) {
            floors.cached_log = floors.cached_log.min(life.current);
            floors.synced_log = floors.synced_log.min(life.current);
        }
        self.raise_floors();
    }

    pub fn note_time(&mut self, now_ms: u64) {
        self.horizon_ms = self.horizon_ms.max(now_ms);
    }

    pub fn note_stall(&mut self, now: Instant) {
        self.life.last_stall = Some(now);
    }

    /// The version that made `scope` what it is now.
    pub fn source_of(&self, scope: Scope) -> Version {
        let digest = |version: Version| self.versions[version].digest(scope, self.horizon_ms);
        let (current, oldest) = (digest(self.life.current), self.life.first.max(self.life.seen));
        let differing = (oldest..self.life.current).rfind(|&version| digest(version) != current);
        differing.map_or(0, |version| version + 1)
    }

    /// A client has seen a reply.
    pub fn note_reply(&mut self, Told { version, is_write, synced, made }: Told, now: Instant) {
        self.note_synced(synced);
        let life = &mut self.life;
        life.seen = life.seen.max(version);
        let strict = life.made_under_always.iter().rfind(|&&strict| strict <= version);
        life.seen_under_always = life.seen_under_always.max(strict.copied().unwrap_or(0));
        if is_write && life.every_second_from.is_some_and(|from| version >= from) {
            life.recent_writes.push((now, version));
            self.demand_writes_older(LOST_IN_STALL, made);
        }
        self.raise_floors();
    }

    /// The server has said that its log is synced as far as `version`.
    pub fn note_synced(&mut self, version: Version) {
        self.floors.synced_log = self.floors.synced_log.max(version);
        self.floors.cached_log = self.floors.cached_log.max(version);
    }

    pub fn note_clean_stop(&mut self) {
        if self.life.has_log {
            self.note_synced(self.life.current);
        }
    }

    pub fn note_crash(&mut self, crash: Crash, now: Instant) {
        if self.life.last_stall.is_none_or(|stall| now - stall > LOST) {
            self.demand_writes_older(LOST, now);
        }
        if crash == Crash::PowerCut {
            self.floors.cached_log = self.floors.synced_log;
        }
        self.life = Life::default();
    }

    fn demand_writes_older(&mut self, age: Duration, now: Instant) {
        let due = self.life.recent_writes.extract_if(.., |&mut (seen, _)| now - seen > age);
        let version = due.map(|(_, version)| version).max();
        self.note_synced(version.unwrap_or(0));
    }

    fn raise_floors(&mut self) {
        if self.life.has_log {
            self.floors.cached_log = self.floors.cached_log.max(self.life.seen);
            self.note_synced(self.life.seen_under_always);
        }
    }

    fn push(&mut self, data: Data) {
        self.life.current = self.versions.len();
        self.versions.push(data);
        self.life.made_under_always.extend(self.life.is_always.then_some(self.life.current));
    }
}
