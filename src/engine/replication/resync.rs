//! Answering a replica that asks for the stream: from where it is, with a snapshot, or not at all.

use perdura_storage_format::replication::{Ending, Position, State, is_word};

use super::{Acknowledged, LinkPhase, Replica, ReplicaPhase, Standing};
use crate::engine::{Awaited, ClientId, Engine, Modes};

/// What a replica asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resync {
    /// `SYNC`.
    Anonymous,
    /// `PSYNC ? -1`.
    Full,
    From(Position),
}

/// How a server's data stands to a replica's.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Relation {
    /// It has all that the replica has.
    Continues,
    /// What it lacks has been given up on purpose.
    Supersedes,
    Older,
    Unrelated,
}

impl Relation {
    fn of(state: &State, standing: Standing, offered: Option<Position>, is_shared: bool) -> Self {
        let ancestor = offered.and_then(|position| state.ancestor(position.id));
        let is_on_this_stream = offered.is_some_and(|position| position.id == state.position.id);
        match (ancestor, standing.allegiance_to(state.group.as_ref())) {
            _ if is_shared => Self::Continues,
            (Some(ancestor), _) if ancestor.ending != Ending::Restart => Self::Supersedes,
            (_, Some(_)) if offered.is_none() => Self::Supersedes,
            // A failover lies between them, which gives up what was not acknowledged.
            (_, Some((own, its)))
                if (own.leader, own.term.promotions) != (its.leader, its.term.promotions) =>
            {
                Self::Supersedes
            }
            (None, None) if !is_on_this_stream => Self::Unrelated,
            _ => Self::Older,
        }
    }
}

const NO_LINK: &str = "NOMASTERLINK Can't SYNC while not connected with my master";
const DUPLICATE: &str = "DUPLICATE the replica's folder is a copy of this server's";
const DEPOSED: &str = "BEHIND the replica has known a later primary than this one";
const OLDER: &str = "BEHIND the primary has lost writes that the replica has";
const UNRELATED: &str = "BEHIND the primary's data is unrelated to the replica's";
const NOT_PRIMARY: &str = "BEHIND a member takes a full sync only from its primary";

impl Engine {
    /// Makes a client a replica. The error is its reply.
    pub fn accept_replica(&mut self, client: ClientId, resync: Resync) -> Result<(), &'static str> {
        if self.replication.upstream().is_some_and(|it| it.phase != LinkPhase::Streaming) {
            return Err(NO_LINK);
        }
        let state = self.replication_state();
        let is_shared =
            |it: &Position| self.has_stream() && state.shared_offset(it.id) >= Some(it.offset);
        let offered = if let Resync::From(position) = resync { Some(position) } else { None };
        let shared = offered.filter(is_shared);
        let introduction =
            self.clients[client].introduction.as_deref().cloned().unwrap_or_default();
        if let Some(standing) = introduction.standing {
            self.check_standing(
                standing,
                Relation::of(&state, standing, offered, shared.is_some()),
            )?;
            self.replication.nodes_ahead.remove(&standing.node.id);
            let is_same =
                |other: &Replica| other.node().is_some_and(|it| it.id == standing.node.id);
            self.drop_replicas_that("it has connected again", is_same);
            self.note_node(standing.node);
        }

        // A link has no place for messages or a monitor's lines.
        self.leave_all_modes(client);
        let (now, peer) = (self.host.instant(), &self.clients[client].peer.address);
        let host = peer.rsplit_once(':').map_or("", |(host, _)| host).trim_matches(['[', ']']);
        let host = introduction.host.as_deref().unwrap_or(host);
        let offset = shared.map_or(0, |position| position.offset);
        let replica = Replica {
            client,
            host: if is_word(&format!("{host}:65535")) { host } else { "?" }.to_owned(),
            introduction,
            is_anonymous: resync == Resync::Anonymous,
            phase: ReplicaPhase::Seeking,
            next_offset: offset,
            acknowledged: Acknowledged { offset, synced_offset: None },
            has_acknowledged: false,
            last_acknowledged: now,
            last_progress: now,
            last_alive: now,
            is_idle: false,
            goal_offset: None,
        };
        let is_known = state.replicas.iter().any(|known| known.address == replica.address());
        self.replication.replicas.push(replica);
        self.clients[client].modes |= Modes::REPLICA;
        self.clients[client].wait_for(Awaited::Feed, None);
        if shared.is_none() {
            self.stats.refused_partial_syncs += u64::from(offered.is_some());
            self.request_snapshot(client);
        }
        if !self.has_stream() || !is_known {
            self.record_replication_state();
        }
        self.review_restrictions();
        Ok(())
    }

    /// Notes whether a replica's place was found, in memory or in the log's files.
    pub fn end_seeking(&mut self, client: ClientId, is_found: bool) {
        let Some(replica) = self.replica_mut(client) else { return };
        if is_found {
            tracing::info!(
                "The replica at {} continues from offset {}",
                replica.address(),
                replica.next_offset
            );
            replica.phase = ReplicaPhase::Continuing;
            self.stats.partial_syncs += 1;
        } else {
            self.stats.refused_partial_syncs += 1;
            self.request_snapshot(client);
        }
    }

    /// Takes in a change of a replica's standing, which ends its link if it is another node now.
    pub fn note_standing(&mut self, client: ClientId, standing: Standing) {
        let Some(replica) = self.replica_mut(client) else { return };
        if replica.node() == Some(standing.node) {
            replica.introduction.standing = Some(standing);
        } else if replica.node().is_some_and(|node| node.id == standing.node.id) {
            self.note_node(standing.node);
            self.kill(client);
        }
    }

    /// Refuses to lead a replica to something worse.
    fn check_standing(
        &mut self,
        standing: Standing,
        relation: Relation,
    ) -> Result<(), &'static str> {
        if standing.node.id == self.replication.node().id {
            return Err(DUPLICATE);
        }
        let shared_group = standing.allegiance_to(self.replication.group());
        let is_member = standing.is_fit && shared_group.is_some();
        let refusal = match relation {
            _ if shared_group.is_some_and(|(own, its)| its.term > own.term) => DEPOSED,
            _ if is_member && relation != Relation::Continues && self.replication.is_replica() => {
                NOT_PRIMARY
            }
            Relation::Older if is_member || !standing.has_consent => OLDER,
            Relation::Unrelated if !standing.has_consent => UNRELATED,
            _ => return Ok(()),
        };
        // Sentinel must see this primary fail, so that it promotes the node that has the writes.
        let is_listed = self.members().iter().any(|member| member.node.id == standing.node.id);
        let is_credible =
            is_listed || (standing.is_fit && (is_member || self.members().is_empty()));
        if is_credible
            && self.replication.group().is_some()
            && !self.replication.is_replica()
            && self.replication.nodes_ahead.len() < super::MAX_NODES_AHEAD
            && self.replication.nodes_ahead.insert(standing.node.id)
        {
            tracing::error!("Refusing clients until a member is promoted: {refusal}");
            self.review_restrictions();
        }
        Err(refusal)
    }
}
