//! `FAILOVER`: holding the writes until a replica has them all, and then trading roles with it.

use std::time::Instant;

use super::{Insistence, Replica};
use crate::engine::Engine;
use crate::settings::PrimaryAddress;

/// A planned change of primary.
#[derive(Clone, Debug)]
pub struct Failover {
    /// Without one, it is the first replica that catches up.
    pub target: Option<PrimaryAddress>,
    pub deadline: Option<Instant>,
    /// At the deadline it goes ahead, instead of being given up.
    pub is_forced: bool,
}

impl Replica {
    pub fn as_primary(&self) -> PrimaryAddress {
        PrimaryAddress { host: self.host.clone(), port: self.introduction.port }
    }
}

impl Engine {
    pub fn begin_failover(&mut self, failover: Failover) {
        self.replication.failover = Some(failover);
        self.review_role(Insistence::None);
    }

    /// Goes on as the primary. If the target was promoted after all, no member follows this one.
    pub fn abort_failover(&mut self, reason: &str) {
        tracing::warn!("The failover is given up: {reason}");
        self.replication.failover = None;
        self.set_primary(None, Insistence::None);
    }

    /// With a group, only a member can take over.
    pub fn can_take_over(&self, replica: &Replica) -> bool {
        let is_fit =
            || self.members().iter().any(|it| Some(it.node) == replica.node() && !it.is_joining);
        replica.is_online()
            && !replica.is_anonymous
            && (self.replication.group().is_none() || is_fit())
    }

    pub(super) fn review_failover(&mut self) {
        let Some(Failover { target, deadline, is_forced }) = self.replication.failover.clone()
        else {
            return;
        };
        if self.replication.is_replica() {
            return;
        }
        self.ask_for_acknowledgements();
        let is_ready = |replica: &&Replica| {
            self.can_take_over(replica)
                && replica.acknowledged.offset == self.journal.stream_offset()
                && target.as_ref().is_none_or(|target| *target == replica.as_primary())
        };
        let ready = self.replication.replicas.iter().find(is_ready).map(Replica::as_primary);
        let is_late = deadline.is_some_and(|deadline| deadline <= self.host.instant());
        match ready.or(target.filter(|_| is_late && is_forced)) {
            Some(successor) => {
                self.settings.replicaof = Some(successor.clone());
                self.follow(successor, true);
            }
            None if is_late => self.abort_failover("no replica has caught up in time"),
            None => {}
        }
    }
}
