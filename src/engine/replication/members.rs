//! Synchronous replication: who the members are, and which commits all of them have.
//!
//! The rule that makes a failover lossless is this: *any primary that can acknowledge a write waits
//! for every node that believes itself fit.* The list of members travels in the stream, so each
//! node sees its changes in order with the writes.
//!
//! - A node joins in two steps. It is told that it is fit only once all the others know that they
//!   would have to wait for it.
//! - It leaves by raising its incarnation, durably, before it says so.
//! - One that is dropped may not know. That raises the term, so nobody who does will follow it.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use perdura_storage_format::replication::{Group, MAX_MEMBERS, Member, Node, PREFIX, State};

use super::Replica;
use crate::engine::{ClientId, Engine, Gate};
use crate::keyspace::Commit;

/// Past this many, a mark takes the place of the last, which only makes replies wait longer.
const MAX_MARKS: usize = 4096;
/// What a primary announces when it gives up its group.
const NO_GROUP: &str = "alone";

/// A commit, and the length of the stream with it.
#[derive(Clone, Copy)]
struct Mark {
    commit: Commit,
    offset: u64,
}

/// What a primary knows of its members' progress.
#[derive(Default)]
pub(super) struct Confirmations {
    /// How much each has in its log.
    offsets: BTreeMap<Node, u64>,
    /// The commits that are not confirmed yet.
    marks: VecDeque<Mark>,
    /// Nothing is confirmed until all have this much, and so know the term.
    term_offset: u64,
    /// With this much, they know the list.
    list_offset: u64,
    confirmed_offset: u64,
    absent_since: BTreeMap<Node, Instant>,
}

/// How a member is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemberStatus {
    Present,
    /// Writes are refused until it is back or dropped.
    Absent,
}

impl Engine {
    /// The members that this server waits for, which a replica has none of.
    pub fn members(&self) -> &[Member] {
        let group = self.replication.group().filter(|_| !self.replication.is_replica());
        group.map_or(&[], |group| &group.members)
    }

    pub fn member_status(&self, node: Node) -> MemberStatus {
        let Confirmations { offsets, term_offset, .. } = &self.replication.confirmations;
        // One whose disk is full still sends heartbeats, so only progress counts.
        let is_link = |it: &Replica| it.node() == Some(node) && self.is_timely(it.last_progress);
        match offsets.get(&node) >= Some(term_offset)
            && self.replication.replicas.iter().any(is_link)
        {
            true => MemberStatus::Present,
            false => MemberStatus::Absent,
        }
    }

    pub(super) fn lacks_a_member(&self) -> bool {
        self.members().iter().any(|member| self.member_status(member.node) == MemberStatus::Absent)
    }

    /// Stops waiting for a member that may not hear of it.
    pub fn drop_member(&mut self, node: Node) {
        let Some(group) = &mut self.replication.state.group else { return };
        for member in group.members.extract_if(.., |member| member.node == node) {
            tracing::warn!("The member at {} is dropped, and must not be promoted", member.address);
        }
        group.term.drops += 1;
        self.announce_group();
        self.replication.confirmations.term_offset = self.journal.stream_offset();
        self.review_members();
    }

    /// Takes in a `PING` from the primary, which may carry its group.
    pub fn hear_announcement(&mut self, text: &[u8]) {
        if let Some(State { group, .. }) = State::parse(text) {
            let was_fit = self.is_fit();
            self.replication.state.group = group;
            self.record_replication_state();
            if self.is_fit() != was_fit {
                tracing::info!("{} a member", if was_fit { "No longer" } else { "Now" });
            }
        }
    }

    /// Notes that the stream so far is on its way, so that an acknowledgement can name its commit.
    pub fn mark_stream(&mut self) {
        self.journal.seal();
        if self.members().is_empty() {
            return;
        }
        let mark =
            Mark { commit: self.journal.last_commit(), offset: self.journal.stream_offset() };
        let marks = &mut self.replication.confirmations.marks;
        if marks.len() == MAX_MARKS || marks.back().is_some_and(|last| last.offset == mark.offset) {
            marks.pop_back();
        }
        marks.push_back(mark);
    }

    /// The least that a snapshot must hold for a node to be sent it.
    pub(super) fn least_offset_for(&self, node: Option<Node>) -> u64 {
        let is_member = self.members().iter().any(|member| Some(member.node) == node);
        if is_member { self.replication.confirmations.confirmed_offset } else { 0 }
    }

    /// Takes in who a replica says that it is, which is how a member that has left says so.
    pub(super) fn note_node(&mut self, node: Node) {
        self.replication.confirmations.offsets.remove(&node);
        let has_left =
            |it: &Member| it.node.id == node.id && it.node.incarnation < node.incarnation;
        if let Some(index) = self.members().iter().position(has_left)
            && let Some(group) = &mut self.replication.state.group
        {
            let Member { address, .. } = group.members.remove(index);
            tracing::info!("The member at {address} has left");
            self.announce_group();
            self.review_members();
        }
    }

    /// `offset` is how much of the stream a replica now has in its log.
    pub(super) fn note_progress(&mut self, client: ClientId, offset: u64) {
        let Some(node) = self.replica(client).and_then(Replica::node) else { return };
        if self.members().iter().any(|member| member.node == node) {
            self.replication.confirmations.offsets.insert(node, offset);
        }
        if offset == self.journal.stream_offset() {
            self.mark_stream();
            self.admit_member(client);
        }
        self.review_members();
    }

    pub(super) fn tick_members(&mut self, now: Instant) {
        // Under load no replica ever has all of the stream, so being one tick behind has to do.
        let end = self.journal.stream_offset();
        let replicas = self.replication.replicas.iter_mut();
        let caught_up = replicas.filter_map(|it| it.has_reached_goal(end).then_some(it.client));
        Vec::from_iter(caught_up).into_iter().for_each(|client| self.admit_member(client));

        let nodes = self.members().iter().map(|member| member.node);
        let absent = nodes.filter(|&node| self.member_status(node) == MemberStatus::Absent);
        let since = |node| *self.replication.confirmations.absent_since.get(&node).unwrap_or(&now);
        let absent_since = BTreeMap::from_iter(absent.map(|node| (node, since(node))));
        let patience = Duration::from_secs(self.settings.synchronous_replication_timeout);
        for (&node, &since) in &absent_since {
            if !patience.is_zero() && now - since >= patience && self.may_work_unasked() {
                self.drop_member(node);
            }
        }
        self.replication.confirmations.absent_since = absent_since;
    }

    /// Founds or gives up a group, as `synchronous-replication` says.
    pub(super) fn review_group(&mut self) {
        let (is_wanted, node) = (self.settings.synchronous_replication, self.replication.node());
        if self.replication.is_replica() {
            return self.review_candidacy();
        }
        if is_wanted && self.replication.group().is_none() {
            let id = self.random.u64(..);
            self.replication.state.group = Some(Group { id, leader: node.id, ..Group::default() });
            self.begin_leading_members();
        } else if !is_wanted && self.replication.group().is_some() {
            self.forget_group();
        }
    }

    /// Leaves the group, as its primary or as a member.
    pub(super) fn forget_group(&mut self) {
        self.replication.nodes_ahead.clear();
        if self.replication.state.group.take().is_none() {
            return;
        }
        if self.replication.is_replica() {
            self.give_up_membership();
            self.record_replication_state();
        } else {
            self.begin_leading_members();
        }
    }

    /// The caller records this, and only then may the primary be told.
    pub(super) fn give_up_membership(&mut self) {
        self.replication.state.node.iter_mut().for_each(|node| node.incarnation += 1);
    }

    /// No write is taken until every member has heard who leads.
    pub(super) fn begin_leading_members(&mut self) {
        self.announce_group();
        let (commit, end) = (self.journal.last_commit(), self.journal.stream_offset());
        self.replication.confirmations = Confirmations {
            term_offset: end,
            list_offset: end,
            confirmed_offset: end,
            ..Default::default()
        };
        self.persistence.log().gate().await_members_after(commit);
        self.review_members();
    }

    /// The writes that are not confirmed may be undone, so nobody may ever hear of them.
    pub(super) fn stop_leading_members(&mut self) {
        let gate = self.persistence.log().gate().clone();
        let observed = self.settled_commit();
        let unconfirmed = self.clients.iter_with_dropped().filter(|client| {
            !gate.has_confirmed(client.awaited_commit)
                || (client.is_being_served && !gate.has_confirmed(observed))
        });
        for client in Vec::from_iter(unconfirmed.map(|client| client.id)) {
            self.clients[client].link.sever();
            self.dismiss(client);
        }
        gate.confirm(Gate::OPEN);
        self.replication.nodes_ahead.clear();
    }

    fn admit_member(&mut self, client: ClientId) {
        let Some(replica) = self.replica(client) else { return };
        let Some(standing) = replica.introduction.standing else { return };
        let (node, address, offset) =
            (standing.node, replica.address(), replica.acknowledged.offset);
        let is_open = standing.is_candidate && self.may_tell_replicas(0);
        let has_room = |group: &&mut Group| {
            group.members.len() < MAX_MEMBERS
                && group.members.iter().all(|it| it.node.id != node.id)
        };
        let group = self.replication.state.group.as_mut().filter(has_room);
        let Some(group) =
            group.filter(|_| is_open && offset >= self.replication.confirmations.term_offset)
        else {
            return;
        };
        tracing::info!("The replica at {address} has caught up, and writes now wait for it");
        group.members.push(Member { node, address, is_joining: true });
        self.replication.confirmations.offsets.insert(node, offset);
        self.announce_group();
        self.persistence.log().gate().await_members_after(self.journal.last_commit());
    }

    /// Releases the replies whose commits every member has.
    fn review_members(&mut self) {
        let offset_of =
            |member: &Member| self.replication.confirmations.offsets.get(&member.node).copied();
        let gate = self.persistence.log().gate();
        match self.members().iter().map(offset_of).min() {
            None => gate.confirm(Gate::OPEN),
            Some(Some(least)) if least >= self.replication.confirmations.term_offset => {
                let confirmations = &mut self.replication.confirmations;
                while let Some(mark) = confirmations.marks.pop_front_if(|it| it.offset <= least) {
                    gate.confirm(mark.commit);
                    confirmations.confirmed_offset = mark.offset;
                }
                if least >= confirmations.list_offset {
                    self.complete_joining();
                }
            }
            Some(_) => {}
        }
        self.review_restrictions();
    }

    fn complete_joining(&mut self) {
        if self.members().iter().any(|member| member.is_joining) && self.may_tell_replicas(0) {
            let members = self.replication.state.group.iter_mut().flat_map(|it| &mut it.members);
            members.for_each(|member| member.is_joining = false);
            self.announce_group();
        }
    }

    /// The record comes first, so that no announcement outlives a crash that its record does not.
    fn announce_group(&mut self) {
        self.record_replication_state();
        let text = match self.replication.group() {
            Some(group) => group.to_string(),
            None => format!("{PREFIX}{NO_GROUP}"),
        };
        self.journal.append_for_replicas(&["PING", &text]);
        self.replication.confirmations.list_offset = self.journal.stream_offset();
        self.attend_to_replicas();
    }
}
