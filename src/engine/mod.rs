//! The state that commands act on.
//!
//! The engine is synchronous, and reaches the world only through a [`Host`]. What must reach a
//! client or the log waits in a buffer for whoever is woken to fetch it. `MIGRATE`,
//! `CONFIG REWRITE`, `ACL SAVE`, `ACL LOAD` and `DEBUG SLEEP` block in the host, under the lock, as
//! they do in Redis.
//!
//! The engine has no current client: whoever runs a command says whose it is.

mod access;
mod backlog;
mod busy;
mod call;
mod channels;
mod client_memory;
mod clients;
mod command_log;
mod defragmentation;
mod delivery;
mod effects;
pub mod glob;
mod host;
mod journal;
mod latency;
mod memory;
mod persistence;
mod prefixes;
mod replication;
mod scripts;
mod stats;
mod tracking;
mod upkeep;
mod waiting;

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

pub use access::{
    AccessControl, AccessCopy, Credentials, DEFAULT_USER, Denial, KeyAccess, Login, PasswordHash,
    Reason, Renames, Selector, TOO_MANY_CLIENTS, User, Users,
};
pub use busy::{Busy, BusyScript, ScriptKind};
pub use call::{Call, Origin, ScriptWrites};
pub use channels::{Channels, Subscriptions, Topic};
pub use clients::{
    Client, ClientId, Clients, Demands, Link, Modes, Peer, Transaction, Watch, registration_bytes,
};
pub use command_log::{CommandLogs, Excess, LoggedCommand};
pub use delivery::Transferred;
pub use effects::Effects;
pub use host::{CpuTimes, Host, Outbound, Stage, UnixTime, Usage};
pub use journal::{Commits, Journal};
pub use latency::{Delays, Histogram, LatencyEvent};
pub use persistence::{ArchiveReport, ArchiveState, Archived, LogFiles};
pub use persistence::{BackupRequest, BackupStage, LocalBackup};
pub use persistence::{
    Cut, Download, FinalSave, Force, Gate, History, LoadSummary, Loading, LogState, Order, Ordered,
    Persistence, Purpose, Recovery, Shutdown, SnapshotError, Source, Space, Waiter, cause,
};
pub use replication::{
    Acknowledged, Delivery, Dial, Failover, Insistence, Introduction, LinkPhase, MemberStatus,
    Replica, ReplicaPhase, Replication, Restrictions, Resync, Setback, Shipment, Standing, Ticket,
    Upstream, Wanted,
};
pub use scripts::{Digest, Libraries, Library, LibraryFunction, ScriptFlags, Scripts};
pub use stats::Stats;
pub use tracking::{Interest, Trackers, Tracking};
pub use upkeep::{Pause, TICK_INTERVAL_MS};
pub use waiting::{Awaited, Block, Wait};

use self::defragmentation::Defragmentation;
use self::memory::Memory;
use self::upkeep::Upkeep;
use crate::keyspace::{Keyspace, Moment};
use crate::protocol::{Blob, Reply, Request};
use crate::settings::Settings;
use crate::value::table::Hasher;

/// The version of Redis whose behaviour this is. Clients choose their commands by it.
pub const REDIS_VERSION: &str = "8.4.0";

/// A running transaction or script, which cannot stop to wait, and for which time stands still.
struct AtomicUnit {
    started_us: u64,
    /// The other clients that it has sent something.
    receivers: BTreeSet<ClientId>,
}

/// One server's data, clients and settings.
pub struct Engine {
    pub keyspace: Keyspace,
    pub journal: Journal,
    pub clients: Clients,
    pub access: AccessControl,
    pub scripts: Scripts,
    pub persistence: Persistence,
    pub replication: Replication,
    pub stats: Stats,
    pub delays: Delays,
    pub command_logs: CommandLogs,
    pub random: fastrand::Rng,
    pub host: Arc<dyn Host>,
    settings: Settings,
    effects: Effects,
    channels: Channels,
    trackers: Trackers,
    memory: Memory,
    defragmentation: Defragmentation,
    atomic: Option<AtomicUnit>,
    monitors: BTreeSet<ClientId>,
    pause: Option<Pause>,
    noteworthy_from_us: u64,
    large_from_bytes: u64,
    upkeep: Upkeep,
}

impl Engine {
    pub fn new(settings: Settings, host: Arc<dyn Host>, hasher: Hasher, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let now_ms = host.now_ms();
        let mut engine = Self {
            keyspace: Keyspace::new(&settings, hasher, random.u64(..)),
            effects: Effects::default(),
            journal: Journal::default(),
            scripts: Scripts::default(),
            clients: Clients::new(host.clone()),
            access: AccessControl::default(),
            persistence: Persistence::new(&*host),
            replication: Replication::new(&mut random, host.instant()),
            channels: Channels::default(),
            trackers: Trackers::default(),
            stats: Stats::new(now_ms, host.usage().allocated_bytes, &mut random),
            memory: Memory::default(),
            defragmentation: Defragmentation::default(),
            delays: Delays::default(),
            command_logs: CommandLogs::default(),
            upkeep: Upkeep::new(host.instant()),
            random,
            host,
            settings,
            atomic: None,
            monitors: BTreeSet::new(),
            pause: None,
            noteworthy_from_us: 0,
            large_from_bytes: 0,
        };
        engine.review_observers();
        engine
    }

    /// An empty engine to load files into, off this one's lock. See [`Engine::adopt`].
    pub fn for_loading(&mut self) -> Self {
        let hasher = self.keyspace.hasher().clone();
        let settings = Settings {
            notify_keyspace_events: Settings::default().notify_keyspace_events,
            ..self.settings.clone()
        };
        let mut engine = Self::new(settings, self.host.clone(), hasher, self.random.u64(..));
        engine.keyspace.replaying = true;
        engine.freeze_time(self.host.now_ms());
        engine
    }

    /// Replaces the data with what was loaded.
    pub fn adopt(&mut self, loaded: Self) {
        self.scripts.adopt(loaded.scripts);
        self.keyspace.adopt(loaded.keyspace);
        // The running estimate has not seen what the loader's threads allocated.
        self.measure_memory();
        self.announce_changes(None);
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Whether this server takes writes of its own. Only such a one uploads to the archive.
    pub fn is_primary(&self) -> bool {
        !self.replication.is_replica()
    }

    /// Records the port that the system has picked.
    pub fn set_port(&mut self, port: u16) {
        self.settings.port = port;
    }

    pub fn reconfigure(&mut self, settings: Settings) {
        self.keep_sync_promises();
        self.review_archive(&settings);
        self.keyspace.configure(&settings);
        if settings.requirepass != self.settings.requirepass {
            self.require_password(&settings.requirepass);
        }
        let log_switched = settings.appendonly != self.settings.appendonly;
        self.settings = settings;
        self.memory.note_limit(self.settings.maxmemory);
        self.measure_memory();
        self.persistence.note_settings(log_switched && self.settings.appendonly);
        self.clients.release_held();
        self.review_observers();
        self.review_role(Insistence::None);
    }

    /// Whether a command that took this long is of interest to the slow log, the latency monitor,
    /// a `MONITOR` or a caching client. One comparison stands for all four.
    #[inline]
    pub fn is_noteworthy(&self, duration_us: u64) -> bool {
        duration_us >= self.noteworthy_from_us
    }

    /// Whether a request or a reply of this size may belong in a log of large ones.
    #[inline]
    pub fn is_large(&self, bytes: usize) -> bool {
        bytes as u64 >= self.large_from_bytes
    }

    fn review_observers(&mut self) {
        let sizes =
            [Excess::RequestBytes, Excess::ReplyBytes].map(|it| it.threshold(&self.settings));
        self.large_from_bytes = sizes.into_iter().flatten().min().unwrap_or(u64::MAX);
        let is_tracking = self.trackers.client_count() > 0;
        self.keyspace.record_changed_keys(is_tracking);
        let thresholds_us = [
            Excess::Time.threshold(&self.settings),
            Some(self.settings.latency_monitor_threshold.saturating_mul(1000)).filter(|&us| us > 0),
            (is_tracking || !self.monitors.is_empty()).then_some(0),
        ];
        self.noteworthy_from_us = thresholds_us.into_iter().flatten().min().unwrap_or(u64::MAX);
    }

    pub fn monitors(&self) -> &BTreeSet<ClientId> {
        &self.monitors
    }

    pub fn start_monitoring(&mut self, client: ClientId) {
        self.clients[client].modes |= Modes::MONITOR;
        self.monitors.insert(client);
        self.review_observers();
    }

    /// Lends `run` a client's reply buffer, for running its requests. The replies then wait for the
    /// log to cover all that those have read or written.
    #[inline]
    pub fn serve<R>(
        &mut self,
        client: ClientId,
        run: impl FnOnce(&mut Self, &mut Reply) -> R,
    ) -> R {
        self.update_login(client);
        let mut reply = self.clients.lend_replies(client);
        reply.bytes.set_limit(self.output_room(client));
        // Blocked clients are served in the middle of the batch that makes their keys ready.
        let outer_commit =
            self.keyspace.replace_observed_commit(self.clients[client].awaited_commit);

        let result = run(self, &mut reply);

        let (commit, state) = (self.settled_commit(), &mut self.clients[client]);
        state.awaited_commit = state.awaited_commit.max(commit);
        state.return_replies(reply);
        self.keyspace.replace_observed_commit(outer_commit);
        result
    }

    /// Starts a transaction or script, which the log keeps whole.
    pub fn begin_atomic(&mut self) {
        let unit = AtomicUnit { started_us: self.host.now_us(), receivers: BTreeSet::new() };
        assert!(self.atomic.replace(unit).is_none(), "atomic units do not nest");
        self.journal.begin_atomic();
    }

    /// Ends a transaction or script. Each of its messages waits for the writes that came after it
    /// too: to hear of one part is to know that all of it happened.
    pub fn end_atomic(&mut self) {
        self.journal.end_atomic();
        self.send_broadcasts();
        let commit = self.settled_commit();
        for client in self.atomic.take().expect("an atomic unit has begun").receivers {
            if let Some(state) = self.clients.get_mut(client) {
                state.awaited_commit = state.awaited_commit.max(commit);
            }
        }
        self.review_role_if_deferred();
    }

    /// When the running transaction or script started, if there is one.
    pub fn atomic_started_us(&self) -> Option<u64> {
        self.atomic.as_ref().map(|unit| unit.started_us)
    }

    /// Sets the time for the commands that follow.
    #[inline]
    pub fn freeze_time(&mut self, now_ms: u64) {
        let keeps_expired = self.must_keep_expired();
        self.keyspace.begin(Moment { now_ms, keeps_expired, ..self.keyspace.moment() });
    }

    /// Makes the running command, which has changed nothing yet, the first of its commit.
    pub fn start_commit(&mut self) {
        debug_assert!(self.atomic.is_none(), "a transaction or script is one commit");
        self.journal.seal();
        self.keyspace
            .begin(Moment { commit: self.journal.open_commit(), ..self.keyspace.moment() });
    }

    /// Logs what a command did: the expiry that it came upon, and then its effects or, if it named
    /// none, the request given here.
    #[inline]
    pub fn log_effects(&mut self, otherwise: Option<(&str, Request<'_>)>) {
        self.log_expired();
        let database = self.keyspace.selected();
        if self.effects.is_set() {
            // A link may be cut anywhere, and a replica knows nothing of commits.
            let needs_multi =
                self.has_stream() && self.effects.has_several() && self.atomic.is_none();
            needs_multi.then(|| self.journal.begin_atomic());
            self.effects.drain(|effect| self.journal.append(database, effect.blobs()));
            needs_multi.then(|| self.journal.end_atomic());
        } else if let Some((name, request)) = otherwise {
            // The table's name, since the client may know the command by another.
            let word = |index| if index == 0 { name.into() } else { request.blob(index) };
            self.journal.append(database, (0..request.len()).map(word));
        } else {
            return;
        }
        self.keyspace.replace_observed_commit(self.journal.last_commit());
    }

    #[inline]
    fn log_expired(&mut self) {
        for expired in self.keyspace.drain_expired().into_iter().flatten() {
            let name: &[u8] = if expired.fields.is_empty() { b"DEL" } else { b"HDEL" };
            let mut words = vec![name, &expired.key];
            words.extend(expired.fields.iter().map(Vec::as_slice));
            self.journal.append(expired.database, words.into_iter().map(Blob::Borrowed));
            self.trackers.note_expired(expired.key);
        }
    }

    /// Forgets a client, and all that it was watching or waiting for.
    pub fn disconnect(&mut self, client: ClientId) {
        self.end_wait(client);
        self.leave_all_modes(client);
        self.clients.remove(client);
    }

    /// Has a client's connection end now, with none of its output sent.
    pub fn kill(&mut self, client: ClientId) {
        self.end_wait(client);
        self.leave_all_modes(client);
        self.clients[client].hang_up();
    }

    /// Ends a client's watches, subscriptions, tracking, monitoring and other modes.
    pub fn leave_all_modes(&mut self, client: ClientId) {
        self.unwatch_all(client);
        self.unsubscribe_all(client);
        self.stop_tracking(client);
        if mem::take(&mut self.clients[client].modes).contains(Modes::REPLICA) {
            self.forget_replica(client);
        }
        if self.monitors.remove(&client) {
            self.review_observers();
        }
    }

    /// Ends a client's transaction, if it has one, and its watches.
    pub fn discard_transaction(&mut self, client: ClientId) {
        self.unwatch_all(client);
        self.clients[client].transaction = None;
    }

    pub fn unwatch_all(&mut self, client: ClientId) {
        self.clients[client].watched_bytes = 0;
        for watch in mem::take(&mut self.clients[client].watches).into_keys() {
            self.keyspace.unwatch(watch.database, &watch.key);
        }
    }
}
