//! Becoming a primary or a replica. The settings say which, and a review makes it so.

use perdura_storage_format::replication::{Ending, Group, Primary, State};

use super::Upstream;
use crate::engine::{Awaited, Engine, Wait};
use crate::settings::PrimaryAddress;

const UNBLOCKED: &str =
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";

/// Whether an operator has taken the responsibility for a change of role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Insistence {
    None,
    /// A replica that has refused its primary, or stopped following it, goes on.
    Consenting,
    /// The server gives up its synchronous group, and what that protects.
    Forced,
}

impl Engine {
    /// Shows the role that the settings give while the data loads.
    pub fn expect_role(&mut self) {
        self.set_upstream(self.settings.replicaof.clone());
        self.review_restrictions();
    }

    /// Takes on the state that was loaded with the data.
    pub fn restore_replication(&mut self, loaded: Option<State>) {
        // Another server's position is of use only for asking that server for the rest.
        let is_usable = |state: &State| state.node.is_some() || self.settings.replicaof.is_some();
        let fits = |state: &State| (state.database as usize) < self.settings.databases;
        let Some(mut state) = loaded.filter(is_usable).filter(fits) else { return };
        if state.node.is_none() {
            state.node = Some(self.replication.node());
            state.primary = self.settings.replicaof.as_ref().map(|it| primary_at(it, true));
        }
        self.journal.start_stream(state.position.offset, state.database as usize);
        (self.replication.state, self.replication.logged_from) = (state, Some(0));
    }

    /// Takes up the role, once the data is loaded and the log is ready.
    pub fn begin_replication(&mut self) {
        let recorded = self.replication.state.primary.clone();
        // A restart must not promote a node behind its group's back.
        if let (Some(primary), None) = (&recorded, &self.settings.replicaof)
            && self.settings.synchronous_replication
        {
            let address = PrimaryAddress { host: primary.host.clone(), port: primary.port };
            tracing::warn!("Still a replica of {address}. REPLICAOF NO ONE makes it a primary");
            self.settings.replicaof = Some(address);
        }
        match self.settings.replicaof.clone() {
            Some(address) => {
                // A flag that was left in place must not undo a promotion or a change of primary.
                let has_consent = match recorded {
                    Some(old) => old == primary_at(&address, true),
                    None => self.journal.stream_offset() == 0,
                };
                self.persistence.archive.has_followed = true;
                self.follow(address, has_consent);
            }
            None if self.has_stream() => {
                self.branch(Ending::Restart);
                self.lead();
            }
            None => {}
        }
        self.review_role(Insistence::None);
    }

    /// `REPLICAOF`.
    pub fn set_primary(&mut self, address: Option<PrimaryAddress>, insistence: Insistence) {
        self.settings.replicaof = address;
        self.review_role(insistence);
    }

    /// Brings the role and the group in line with the settings.
    pub(in crate::engine) fn review_role(&mut self, insistence: Insistence) {
        if self.atomic.is_some() {
            let deferred = &mut self.replication.deferred_review;
            *deferred = Some(insistence).max(*deferred);
            return;
        }
        if self.persistence.loading().is_some() {
            return;
        }
        let is_forced = insistence == Insistence::Forced;
        // A primary that steps down must first cut off the replies that its group holds back.
        let leaves_group_last = !self.replication.is_replica() && self.settings.replicaof.is_some();
        if is_forced && !leaves_group_last {
            self.forget_group();
        }
        let is_insisted = |upstream: &Upstream| {
            is_forced || (insistence == Insistence::Consenting && upstream.is_stuck())
        };
        match (self.settings.replicaof.clone(), &self.replication.upstream) {
            (Some(wanted), Some(upstream)) if wanted == upstream.address => {
                is_insisted(upstream).then(|| self.follow_again());
            }
            (Some(wanted), _) => self.follow(wanted, true),
            (None, Some(_)) => self.promote(),
            (None, None) => {}
        }
        if is_forced && leaves_group_last {
            self.forget_group();
        }
        self.review_group();
        self.review_failover();
        self.review_restrictions();
    }

    #[inline]
    pub(in crate::engine) fn review_role_if_deferred(&mut self) {
        if let Some(insistence) = self.replication.deferred_review.take() {
            self.review_role(insistence);
        }
    }

    /// Notes that the data is no longer what the stream has made it.
    pub fn break_stream(&mut self) {
        if !self.has_stream() {
            return;
        }
        self.branch(Ending::Replacement);
        if self.replication.is_replica() {
            self.give_up_membership();
        }
        self.record_replication_state();
        self.journal.start_stream(self.journal.stream_offset(), self.journal.database());
        // The rest of the stream does not fit this data.
        let link = self.replication.upstream().and_then(|upstream| upstream.link);
        link.into_iter().for_each(|link| self.kill(link));
    }

    pub(super) fn follow(&mut self, address: PrimaryAddress, has_consent: bool) {
        tracing::info!("Now a replica of {address}");
        if !self.replication.is_replica() {
            self.stop_leading();
        }
        self.replication.state.primary = Some(primary_at(&address, has_consent));
        self.journal.set_following(true);
        self.set_upstream(Some(address));
        self.record_replication_state();
        self.review_restrictions();
    }

    fn promote(&mut self) {
        tracing::info!("Now a primary");
        self.branch(Ending::Promotion);
        self.lead();
    }

    /// The members stay, less this node. The old primary was never one, so writes go on without it.
    fn lead(&mut self) {
        let (node, is_fit) = (self.replication.node(), self.is_fit());
        let state = &mut self.replication.state;
        if let Some(Group { term, leader, members, .. }) = state.group.as_mut().filter(|_| is_fit) {
            (term.promotions, *leader) = (term.promotions + 1, node.id);
            members.retain(|member| member.node.id != node.id);
        }
        state.group.take_if(|group| group.leader != node.id);
        state.primary = None;
        self.journal.set_following(false);
        self.set_upstream(None);
        self.begin_leading_members();
        self.review_restrictions();
    }

    /// Goes on under a new ID, which replicas learn by connecting again.
    fn branch(&mut self, ending: Ending) {
        let id = self.new_stream_id();
        self.replication.state.position.offset = self.journal.stream_offset();
        self.replication.state.branch(id, ending);
        self.drop_replicas();
    }

    fn stop_leading(&mut self) {
        self.stop_leading_members();
        let is_in_vain = |wait: &Wait| match &wait.awaited {
            Awaited::Keys(_) | Awaited::Acknowledgements(_) => true,
            Awaited::Manager | Awaited::Feed => false,
        };
        let blocked = self.clients.iter().filter(|it| it.wait.as_ref().is_some_and(is_in_vain));
        for client in Vec::from_iter(blocked.map(|client| client.id)) {
            self.answer(client, |reply| reply.error(UNBLOCKED));
            self.clients[client].is_closing = true;
        }
    }

    /// Ends the link to the old primary at once, which is what fences that one.
    fn set_upstream(&mut self, address: Option<PrimaryAddress>) {
        let (ticket, now) = (self.replication.last_ticket.advance(), self.host.instant());
        let new = address.map(|address| Upstream::new(address, ticket, now));
        if let Some(link) =
            std::mem::replace(&mut self.replication.upstream, new).and_then(|it| it.link)
        {
            self.kill(link);
        }
        self.replication.dialer.wake_by_ref();
    }
}

fn primary_at(address: &PrimaryAddress, has_consent: bool) -> Primary {
    Primary { host: address.host.clone(), port: address.port, has_consent }
}
