//! The replicas that this server feeds, and how much of the stream is kept for them.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use perdura_storage_format::replication::{KnownReplica, MAX_KNOWN_REPLICAS, Node};

use super::{Acknowledged, Shipment, Standing};
use crate::engine::{ClientId, Engine};

/// A replica that is further behind than this is fed from the log's files, if they have its part.
const MAX_LAG_IN_MEMORY_BYTES: u64 = if cfg!(test) { 256 } else { 8 << 20 };
/// With no log, the open commit is ended at this size.
const MAX_UNSEALED_BYTES: u64 = 256 * 1024;

/// What a client has said with `REPLCONF`.
#[derive(Clone, Debug, Default)]
pub struct Introduction {
    pub host: Option<String>,
    pub port: u16,
    /// It can be told a new ID when it continues.
    pub takes_new_id: bool,
    /// The major version of a Valkey.
    pub valkey_version: Option<u64>,
    /// It wants a snapshot from `SYNC`, and no stream.
    pub wants_snapshot_only: bool,
    /// That snapshot is to have the function libraries if this is true, and never any key.
    pub wants_functions_only: Option<bool>,
    pub standing: Option<Standing>,
}

/// How far a replica's link has got.
#[derive(Clone)]
pub enum ReplicaPhase {
    /// Its link looks for its place in the log's files.
    Seeking,
    /// It is about to be told that it can continue.
    Continuing,
    AwaitingSnapshot,
    /// The snapshot that is being written is for it.
    Snapshotting,
    Receiving(Arc<Shipment>),
    Online,
}

/// A replica that is connected.
pub struct Replica {
    pub client: ClientId,
    pub host: String,
    pub introduction: Introduction,
    /// It came with `SYNC`, and so neither acknowledges nor can continue later.
    pub is_anonymous: bool,
    pub phase: ReplicaPhase,
    /// What it is to be sent next.
    pub next_offset: u64,
    pub acknowledged: Acknowledged,
    /// Until it has, it may still be loading its snapshot.
    pub has_acknowledged: bool,
    pub last_acknowledged: Instant,
    /// When it last acknowledged more than before, or all that there is.
    pub last_progress: Instant,
    /// When it last sent or took anything.
    pub last_alive: Instant,
    /// It has all of the stream, and is to be woken when there is more.
    pub is_idle: bool,
    pub(super) goal_offset: Option<u64>,
}

impl Replica {
    pub fn is_online(&self) -> bool {
        matches!(self.phase, ReplicaPhase::Online)
    }

    pub fn address(&self) -> String {
        format!("{}:{}", self.host, self.introduction.port)
    }

    pub fn node(&self) -> Option<Node> {
        self.introduction.standing.map(|standing| standing.node)
    }

    pub fn lag(&self, now: Instant) -> Duration {
        now - self.last_acknowledged
    }

    /// Whether it has what the stream had at the last call.
    pub(super) fn has_reached_goal(&mut self, end_offset: u64) -> bool {
        let goal_offset = self.goal_offset.replace(end_offset);
        self.has_acknowledged && goal_offset.is_some_and(|goal| self.acknowledged.offset >= goal)
    }

    /// Where its next link would start, at the earliest.
    fn needed_offset(&self) -> Option<u64> {
        match self.phase {
            ReplicaPhase::AwaitingSnapshot => None,
            ReplicaPhase::Online if !self.is_anonymous => Some(self.acknowledged.offset),
            _ => Some(self.next_offset),
        }
    }
}

impl Engine {
    pub fn replica(&self, client: ClientId) -> Option<&Replica> {
        self.replication.replicas.iter().find(|replica| replica.client == client)
    }

    pub fn replica_mut(&mut self, client: ClientId) -> Option<&mut Replica> {
        self.replication.replicas.iter_mut().find(|replica| replica.client == client)
    }

    /// Its connection has become a link, so the client no longer counts as blocked.
    pub fn end_wait_for_feed(&mut self, client: ClientId) {
        self.clients[client].wait = None;
    }

    /// The replica is sent the stream from here on.
    pub fn put_online(&mut self, client: ClientId) {
        let now = self.host.instant();
        let Some(replica) = self.replica_mut(client) else { return };
        replica.phase = ReplicaPhase::Online;
        [replica.last_alive, replica.last_acknowledged, replica.last_progress] = [now; 3];
        self.review_restrictions();
    }

    /// Wakes the links that have something new to send, and frees what none needs.
    #[inline(never)]
    pub fn attend_to_replicas(&mut self) {
        let end = self.journal.stream_offset();
        for replica in &mut self.replication.replicas {
            if replica.is_idle && replica.next_offset < end {
                replica.is_idle = false;
                self.clients[replica.client].link.wake();
            }
        }
        let Some(offsets) = self.journal.backlog().map(|backlog| backlog.offsets()) else { return };
        if end - offsets.end > MAX_UNSEALED_BYTES && !self.settings.appendonly {
            self.journal.seal();
        }
        if offsets.end - offsets.start > self.settings.repl_backlog_size {
            self.trim_backlog(offsets);
        }
    }

    /// The least offset that any replica, connected or not, may yet ask for.
    pub fn least_needed_offset(&self) -> Option<u64> {
        let connected = self.replication.replicas.iter().filter_map(Replica::needed_offset);
        connected.chain(self.known_replicas().iter().map(|known| known.offset)).min()
    }

    /// Stops keeping files for the absent replicas that need what has gone.
    pub fn forget_replicas_before(&mut self, offset: u64) {
        let connected = Vec::from_iter(self.replication.replicas.iter().map(Replica::address));
        self.replication.state.replicas.retain(|known| !connected.contains(&known.address));
        for known in self.replication.state.replicas.extract_if(.., |it| it.offset < offset) {
            tracing::warn!("The log is no longer kept for the replica at {}", known.address);
        }
    }

    /// Notes that a client has gone, or is about to, if it was a replica.
    pub(in crate::engine) fn forget_replica(&mut self, client: ClientId) {
        let replicas = &self.replication.replicas;
        let Some(index) = replicas.iter().position(|it| it.client == client) else { return };
        self.replication.state.replicas = self.known_replicas();
        let replica = self.replication.replicas.remove(index);
        tracing::info!("The link to the replica at {} has ended", replica.address());
        self.review_restrictions();
        self.persistence.wake_manager();
    }

    pub(super) fn drop_replicas(&mut self) {
        self.replication.snapshots.stop_sharing();
        while let Some(replica) = self.replication.replicas.last() {
            self.kill(replica.client);
        }
    }

    pub(super) fn drop_silent_replicas(&mut self, now: Instant) {
        let timeout = Duration::from_secs(self.settings.repl_timeout.max(1));
        let is_silent = |replica: &Replica| match replica.phase {
            ReplicaPhase::Online if replica.is_anonymous => false,
            ReplicaPhase::Online | ReplicaPhase::Receiving(_) => now - replica.last_alive > timeout,
            _ => false,
        };
        self.drop_replicas_that("it has been silent for longer than repl-timeout", is_silent);
    }

    pub(super) fn drop_replicas_that(&mut self, reason: &str, pick: impl Fn(&Replica) -> bool) {
        while let Some(replica) = self.replication.replicas.iter().find(|replica| pick(replica)) {
            tracing::warn!("Dropping the replica at {}: {reason}", replica.address());
            self.kill(replica.client);
        }
    }

    /// Those that are connected, and then the absent ones that are furthest on.
    pub(super) fn known_replicas(&self) -> Vec<KnownReplica> {
        let connected = self.replication.replicas.iter().filter(|replica| !replica.is_anonymous);
        let describe = |it: &Replica| {
            Some(KnownReplica { address: it.address(), offset: it.needed_offset()? })
        };
        let mut known = Vec::from_iter(connected.filter_map(describe));
        let mut absent = self.replication.state.replicas.clone();
        absent.retain(|old| known.iter().all(|new| new.address != old.address));
        absent.sort_by_key(|old| std::cmp::Reverse(old.offset));
        known.extend(absent);
        known.truncate(MAX_KNOWN_REPLICAS);
        known
    }

    fn trim_backlog(&mut self, Range { start, end }: Range<u64>) {
        let has_files = self.persistence.log().state().is_on();
        let logged_from = self.replication.logged_from.filter(|_| has_files).unwrap_or(u64::MAX);
        let needs_memory = |replica: &Replica| {
            let next = replica.next_offset;
            // What has left memory already, its link finds in the files or does without.
            replica.needed_offset().is_some()
                && next >= start
                && (next < logged_from
                    || (replica.is_online() && end - next.min(end) <= MAX_LAG_IN_MEMORY_BYTES))
        };
        let limit_bytes = self.settings.client_output_buffer_limit.replica.hard_bytes as u64;
        let limit_bytes = Some(limit_bytes).filter(|&it| it > 0).unwrap_or(u64::MAX);
        let limit_bytes = limit_bytes.max(self.settings.repl_backlog_size);
        self.drop_replicas_that("it is further behind than client-output-buffer-limit", |it| {
            needs_memory(it)
                && it.next_offset < logged_from
                && end.saturating_sub(it.next_offset) > limit_bytes
        });
        let needed = self.replication.replicas.iter().filter(|replica| needs_memory(replica));
        let first = needed.map(|replica| replica.next_offset);
        let first = first.fold(end - self.settings.repl_backlog_size, u64::min);
        let gate = self.persistence.log().gate();
        if let Some(backlog) = self.journal.backlog_mut() {
            backlog.trim(first, |commit| gate.has_logged(commit));
        }
    }
}
