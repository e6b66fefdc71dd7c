//! Replication as commands and the persistence manager see it: the role, the replicas and the primary.
//!
//! The links themselves are in `crate::replication`. They report here, and are told here what to do.
//! `docs/replication.md` has the rules, and `docs/architecture.md` the reasons.

mod acknowledgements;
mod failover;
mod members;
mod replicas;
mod restrictions;
mod resync;
mod role;
mod snapshots;
mod standing;
mod stop;
mod upstream;

use std::collections::BTreeSet;
use std::task::Waker;
use std::time::{Duration, Instant};

use perdura_storage_format::replication::{Group, Node, Position, State, StreamId};

pub use self::acknowledgements::{Acknowledged, Wanted};
pub use self::failover::Failover;
pub use self::members::MemberStatus;
pub use self::replicas::{Introduction, Replica, ReplicaPhase};
pub use self::restrictions::Restrictions;
pub use self::resync::Resync;
pub use self::role::Insistence;
pub use self::snapshots::Shipment;
pub use self::standing::Standing;
pub use self::upstream::{Delivery, Dial, LinkPhase, Setback, Ticket, Upstream};
use super::{ClientId, Engine};
use crate::protocol::Blob;

/// At most what the log needs for a message to replicas, besides its words.
const MESSAGE_SLACK_BYTES: usize = 1024;

/// How many are remembered. One is enough to stop a primary.
const MAX_NODES_AHEAD: usize = 64;

/// One server's part in replication.
pub struct Replication {
    /// What is durable. Its offset, database and replicas are brought up to date when it is recorded.
    state: State,
    /// How often that has been changed.
    revision: u64,
    restrictions: Restrictions,
    /// On a replica, the link to its primary.
    upstream: Option<Upstream>,
    last_ticket: Ticket,
    dialer: Waker,
    delivery: Option<Delivery>,
    replicas: Vec<Replica>,
    snapshots: snapshots::Snapshots,
    /// From this offset on, the log's files have the stream without a gap.
    logged_from: Option<u64>,
    /// The clients in `WAIT` and `WAITAOF`.
    waiters: BTreeSet<ClientId>,
    /// The length of the stream after the last `REPLCONF GETACK`.
    asked_offset: u64,
    confirmations: members::Confirmations,
    /// The nodes that have shown this primary to lack acknowledged writes.
    nodes_ahead: BTreeSet<u64>,
    failover: Option<Failover>,
    stop: Option<stop::Stop>,
    /// A change of role waits for the end of the transaction that asks for it.
    deferred_review: Option<Insistence>,
    last_ping: Instant,
}

impl Replication {
    pub(super) fn new(random: &mut fastrand::Rng, now: Instant) -> Self {
        let node = Some(Node { id: random.u64(..), incarnation: 0 });
        let mut state = State { node, ..State::default() };
        state.position.id = StreamId::generate(|| random.u8(..));
        Self {
            state,
            revision: 0,
            restrictions: Restrictions::empty(),
            upstream: None,
            last_ticket: Ticket::default(),
            dialer: Waker::noop().clone(),
            delivery: None,
            replicas: Vec::new(),
            snapshots: Default::default(),
            logged_from: None,
            waiters: BTreeSet::new(),
            asked_offset: 0,
            confirmations: Default::default(),
            nodes_ahead: BTreeSet::new(),
            failover: None,
            stop: None,
            deferred_review: None,
            last_ping: now,
        }
    }

    #[inline]
    pub fn restrictions(&self) -> Restrictions {
        self.restrictions
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.upstream.is_some()
    }

    pub fn upstream(&self) -> Option<&Upstream> {
        self.upstream.as_ref()
    }

    /// Those that are connected.
    pub fn replicas(&self) -> &[Replica] {
        &self.replicas
    }

    pub fn group(&self) -> Option<&Group> {
        self.state.group.as_ref()
    }

    pub fn failover(&self) -> Option<&Failover> {
        self.failover.as_ref()
    }

    pub fn node(&self) -> Node {
        self.state.node.expect("a server has a node of its own")
    }

    /// It changes whenever the durable state does.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Notes that commits are no longer going to the log's files.
    pub(super) fn note_log_gap(&mut self) {
        self.logged_from = None;
    }
}

impl Engine {
    /// Whether this server has ever replicated, and so keeps a stream.
    #[inline]
    pub fn has_stream(&self) -> bool {
        self.journal.backlog().is_some()
    }

    pub fn stream_position(&self) -> Position {
        Position { id: self.replication.state.position.id, offset: self.journal.stream_offset() }
    }

    /// The durable state as it is now.
    pub fn replication_state(&self) -> State {
        let mut state = self.replication.state.clone();
        state.position = self.stream_position();
        state.database = self.journal.database() as u32;
        state.replicas = self.known_replicas();
        state
    }

    /// Starts a file of the log with the state, so that it can be read without the earlier ones.
    pub fn begin_stream_file(&mut self) {
        self.replication.logged_from.get_or_insert(self.journal.stream_offset());
        if self.has_stream() {
            self.journal.append_state(&self.replication_state());
        }
    }

    /// Logs a change of the state. No other server hears of anything later until that is synced.
    fn record_replication_state(&mut self) {
        if !self.has_stream() {
            self.journal.start_stream(0, self.journal.database());
        }
        self.replication.revision += 1;
        self.journal.append_state(&self.replication_state());
        self.sync_last_commit();
    }

    /// Passes a published message on to the replicas, if the log can take it.
    pub fn propagate_message(&mut self, words: [Blob<'_>; 3]) {
        if self.may_tell_replicas(words.iter().map(|word| word.len()).sum()) {
            self.journal.append(self.keyspace.selected(), words.into_iter());
        }
    }

    /// Nothing may follow the last snapshot of a stop, or a replica would be ahead after the restart.
    fn may_tell_replicas(&self, bytes: usize) -> bool {
        let log = self.persistence.log().state();
        !self.replication.replicas.is_empty()
            && !self.replication.is_replica()
            && self.persistence.orders().is_empty()
            && log.failure().is_none()
            && (log.shortage().is_none() || self.journal.has_room_for(bytes + MESSAGE_SLACK_BYTES))
    }

    /// The periodic work.
    pub(super) fn tick_replication(&mut self, now: Instant) {
        if !self.has_stream() || self.persistence.loading().is_some() {
            return;
        }
        let period = Duration::from_secs(self.settings.repl_ping_replica_period);
        if now - self.replication.last_ping >= period {
            self.replication.last_ping = now;
            if self.may_tell_replicas(0) && self.replication.failover.is_none() {
                self.journal.append_for_replicas(&["PING"]);
            }
        }
        self.drop_silent_replicas(now);
        self.tick_members(now);
        self.review_failover();
        self.review_restrictions();
        self.journal.seal();
        self.attend_to_replicas();
    }

    fn new_stream_id(&mut self) -> StreamId {
        StreamId::generate(|| self.random.u8(..))
    }
}
