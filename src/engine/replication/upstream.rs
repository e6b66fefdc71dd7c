//! A replica's link to its primary: when to dial, what to ask for, and what comes of it.

use std::path::PathBuf;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use perdura_storage_format::replication::{Ending, Node, Position, State, StreamId};

use super::Replication;
use crate::engine::{ClientId, Engine, Link, Modes, Peer, Purpose};
use crate::settings::PrimaryAddress;

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(1);
/// After a full sync that failed, since each attempt costs the primary a snapshot.
const LONGEST_COSTLY_RETRY: Duration = Duration::from_secs(60);

/// Names one choice of a primary. What was begun under an earlier one counts for nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticket(u64);

impl Ticket {
    pub(super) fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// How far the link has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkPhase {
    Down,
    Handshake,
    /// A snapshot is coming, of this length unless a mark ends it.
    Receiving {
        total_bytes: Option<u64>,
        received_bytes: u64,
    },
    /// The manager is loading it.
    Installing,
    Streaming,
}

/// Why a link has ended, by what is to be done about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Setback {
    /// Try again soon.
    Passing(String),
    /// The primary will not lead this replica as it is. Asking again is cheap.
    Refused(String),
    /// Trying again would end the same way, or do harm. It takes a `REPLICAOF`.
    Halted(String),
}

impl Setback {
    pub fn reason(&self) -> &str {
        let (Self::Passing(reason) | Self::Refused(reason) | Self::Halted(reason)) = self;
        reason
    }
}

/// The primary that this server follows.
pub struct Upstream {
    pub address: PrimaryAddress,
    pub phase: LinkPhase,
    /// Why the last link ended, until another is streaming.
    pub setback: Option<Setback>,
    /// None if it has never been up.
    pub down_since: Option<Instant>,
    pub last_heard: Instant,
    /// What has arrived of the stream, and waits.
    pub unapplied_bytes: usize,
    /// The primary has sent `REPLCONF GETACK`.
    pub is_acknowledgement_wanted: bool,
    /// Where the data stands is of no use, since the stream cannot be applied from there.
    needs_full_sync: bool,
    pub(super) link: Option<ClientId>,
    ticket: Ticket,
    next_attempt: Instant,
    failures: u32,
}

/// What the task that opens links is to do. It is woken when that changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Dial {
    Now(Ticket, PrimaryAddress),
    At(Instant),
    Never,
}

/// A snapshot that has been received, for the manager to install and then delete.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub ticket: Ticket,
    pub path: PathBuf,
    pub position: Position,
}

impl Upstream {
    pub(super) fn new(address: PrimaryAddress, ticket: Ticket, now: Instant) -> Self {
        Self {
            address,
            phase: LinkPhase::Down,
            setback: None,
            down_since: None,
            last_heard: now,
            unapplied_bytes: 0,
            is_acknowledgement_wanted: false,
            needs_full_sync: false,
            link: None,
            ticket,
            next_attempt: now,
            failures: 0,
        }
    }

    /// Whether it takes a `REPLICAOF` to go on.
    pub fn is_stuck(&self) -> bool {
        matches!(self.setback, Some(Setback::Refused(_) | Setback::Halted(_)))
    }
}

impl Replication {
    pub fn set_dialer_waker(&mut self, waker: Waker) {
        self.dialer = waker;
    }

    /// The upstream, unless another primary has been chosen since.
    pub fn upstream_of(&mut self, ticket: Ticket) -> Option<&mut Upstream> {
        self.upstream.as_mut().filter(|upstream| upstream.ticket == ticket)
    }

    pub fn upstream_mut(&mut self) -> Option<&mut Upstream> {
        self.upstream.as_mut()
    }

    pub fn take_delivery(&mut self) -> Option<Delivery> {
        self.delivery.take()
    }
}

impl Engine {
    pub fn next_dial(&self) -> Dial {
        let replication = &self.replication;
        let is_free = self.persistence.loading().is_none()
            && replication.stop.is_none()
            && replication.delivery.is_none();
        match replication.upstream().filter(|it| is_free && it.phase == LinkPhase::Down) {
            None | Some(Upstream { setback: Some(Setback::Halted(_)), .. }) => Dial::Never,
            Some(upstream) if upstream.next_attempt > self.host.instant() => {
                Dial::At(upstream.next_attempt)
            }
            Some(upstream) => Dial::Now(upstream.ticket, upstream.address.clone()),
        }
    }

    /// Makes a client of a new connection to the primary, if that is still wanted.
    pub fn open_link(
        &mut self,
        ticket: Ticket,
        link: Arc<dyn Link>,
        peer: Peer,
    ) -> Option<ClientId> {
        self.replication.upstream_of(ticket)?;
        let (client, now) = (self.clients.connect(link, peer), self.host.instant());
        self.clients[client].modes = Modes::PRIMARY | Modes::NO_EVICT;
        let upstream = self.replication.upstream_of(ticket)?;
        (upstream.link, upstream.phase, upstream.last_heard) =
            (Some(client), LinkPhase::Handshake, now);
        Some(client)
    }

    /// What to tell the primary that this server has, if anything.
    pub fn offered_position(&self) -> Option<Position> {
        let position = self.stream_position();
        let needs_full_sync = self.replication.upstream().is_some_and(|it| it.needs_full_sync);
        let has_synced = self.replication.state.primary.as_ref().is_some_and(|it| !it.has_consent);
        let is_known = position.offset > 0 || has_synced || self.replication.failover.is_some();
        (is_known && !needs_full_sync).then_some(position)
    }

    /// The primary goes on from the offered position, perhaps under another ID.
    pub fn continue_stream(&mut self, id: Option<StreamId>, is_perdura: bool) {
        let mut state = self.replication_state();
        if let Some(id) = id.filter(|&id| id != state.position.id) {
            state.branch(id, Ending::Promotion);
            self.drop_replicas();
        }
        // No other server waits for members, or says that it has stopped doing so.
        state.group.take_if(|_| !is_perdura);
        state.primary.iter_mut().for_each(|primary| primary.has_consent = false);
        if state != self.replication_state() {
            self.replication.state = state;
            self.record_replication_state();
        }
        tracing::info!("Continuing from offset {}", self.journal.stream_offset());
        self.begin_streaming();
    }

    /// Counts bytes of the stream that no log can hold. Replicas of this one cannot be sent them.
    pub fn skip_stream_bytes(&mut self, count: usize) {
        self.drop_replicas();
        self.journal
            .start_stream(self.journal.stream_offset() + count as u64, self.journal.database());
        self.record_replication_state();
    }

    /// Whether a primary that cannot judge that itself may replace the data with its own.
    pub fn may_be_replaced_by(&self, offered: Position) -> bool {
        let own = self.stream_position();
        self.standing().has_consent || (offered.id == own.id && offered.offset >= own.offset)
    }

    /// A snapshot is on its way, which also means that a failover has been accepted.
    pub fn begin_receiving(&mut self) {
        self.replication.failover = None;
        self.review_restrictions();
    }

    pub fn deliver(&mut self, delivery: Delivery) {
        if let Some(upstream) = self.replication.upstream_of(delivery.ticket) {
            upstream.phase = LinkPhase::Installing;
        }
        self.replication.delivery = Some(delivery);
        self.persistence.schedule(Purpose::Install, None);
    }

    /// The state that goes with a delivered snapshot, which has this one of its own.
    pub fn state_after_full_sync(&self, position: Position, shipped: Option<State>) -> State {
        let (mut state, State { database, group, .. }) =
            (self.replication_state(), shipped.unwrap_or_default());
        state.branch(position.id, Ending::Replacement);
        state.primary.iter_mut().for_each(|primary| primary.has_consent = false);
        State { position, database, group, replicas: Vec::new(), ..state }
    }

    /// Goes on from the data that has just been adopted.
    pub fn adopt_replication_state(&mut self, state: State) {
        self.drop_replicas();
        self.journal.start_stream(state.position.offset, state.database as usize);
        self.replication.note_log_gap();
        self.replication.state = state;
        self.replication.revision += 1;
    }

    pub fn end_install(&mut self, ticket: Ticket, outcome: Result<(), Setback>) {
        self.replication.dialer.wake_by_ref();
        let Some(upstream) = self.replication.upstream_of(ticket) else { return };
        match (outcome, upstream.link) {
            (Ok(()), Some(_)) => self.begin_streaming(),
            (Ok(()), None) => (upstream.phase, upstream.needs_full_sync) = (LinkPhase::Down, false),
            (Err(setback), _) => self.note_setback(ticket, setback),
        }
    }

    pub fn end_link(&mut self, client: ClientId, setback: Setback) {
        let upstream = self.replication.upstream.as_mut().filter(|it| it.link == Some(client));
        if let Some(upstream) = upstream {
            upstream.link = None;
            // A snapshot that has arrived is worth installing all the same.
            if let (ticket, false) = (upstream.ticket, upstream.phase == LinkPhase::Installing) {
                self.note_setback(ticket, setback);
            }
        }
        self.disconnect(client);
    }

    /// Consents to whatever the primary has.
    pub(super) fn follow_again(&mut self) {
        let Some(upstream) = self.replication.upstream() else { return };
        let is_halted = matches!(upstream.setback, Some(Setback::Halted(_)));
        self.follow(upstream.address.clone(), true);
        self.replication.upstream.iter_mut().for_each(|it| it.needs_full_sync = is_halted);
    }

    /// The folder is a copy of the primary's, and so must not speak for that node.
    pub fn become_another_node(&mut self) {
        self.replication.state.node = Some(Node { id: self.random.u64(..), incarnation: 0 });
        self.record_replication_state();
    }

    /// Has the link tell the primary if the standing has changed.
    pub(super) fn review_candidacy(&mut self) {
        let node = self.replication.node();
        let mut members = self.replication.group().into_iter().flat_map(|group| &group.members);
        if !self.settings.synchronous_replication && members.any(|member| member.node == node) {
            self.give_up_membership();
            self.record_replication_state();
        }
        self.wake_upstream();
    }

    pub(super) fn wake_upstream(&self) {
        let link = self.replication.upstream().and_then(|it| self.clients.get(it.link?));
        link.into_iter().for_each(|client| client.link.wake());
    }

    fn begin_streaming(&mut self) {
        let (database, now) = (self.journal.database(), self.host.instant());
        let Some(upstream) = &mut self.replication.upstream else { return };
        (upstream.phase, upstream.setback, upstream.last_heard) = (LinkPhase::Streaming, None, now);
        (upstream.failures, upstream.needs_full_sync) = (0, false);
        upstream.link.into_iter().for_each(|link| self.clients[link].database = database);
        self.replication.failover = None;
        self.persistence.archive.has_followed = true;
        self.wake_upstream();
        self.review_restrictions();
    }

    /// Ends the link, if there is one, and says when to dial again.
    pub fn note_setback(&mut self, ticket: Ticket, setback: Setback) {
        let (now, force) = (self.host.instant(), if self.is_bound() { " FORCE" } else { "" });
        let Some(upstream) = self.replication.upstream_of(ticket) else { return };
        let (address, reason) = (&upstream.address, setback.reason().to_owned());
        match &setback {
            _ if upstream.setback.as_ref() == Some(&setback) => {}
            Setback::Passing(_) => tracing::warn!("No link to the primary at {address}: {reason}"),
            _ => tracing::error!(
                "Not following the primary at {address}: {reason}. The data stays as it is. \
                 REPLICAOF {} {}{force} would replace it",
                address.host,
                address.port
            ),
        }
        let longest = match upstream.phase {
            LinkPhase::Receiving { .. } | LinkPhase::Installing => LONGEST_COSTLY_RETRY,
            _ => LONGEST_RETRY,
        };
        if upstream.phase == LinkPhase::Streaming {
            upstream.down_since = Some(now);
        }
        upstream.next_attempt = now + (FIRST_RETRY * (1 << upstream.failures.min(20))).min(longest);
        (upstream.phase, upstream.setback) = (LinkPhase::Down, Some(setback));
        upstream.failures = upstream.failures.saturating_add(1);
        if let Some(link) = upstream.link.take() {
            self.kill(link);
        }
        if self.replication.failover.is_some() {
            self.abort_failover(&reason);
        }
        self.review_restrictions();
        self.persistence.wake_manager();
    }
}
