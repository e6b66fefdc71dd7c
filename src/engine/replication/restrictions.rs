//! What replication forbids clients at present, summed up so that admission tests one word.

use std::time::{Duration, Instant};

use super::LinkPhase;
use crate::engine::Engine;

bitflags::bitflags! {
    /// A server that does not replicate has none.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Restrictions: u8 {
        /// It is a replica.
        const READ_ONLY = 1 << 0;
        /// It is cut off from its primary, and `replica-serve-stale-data` is `no`.
        const STALE = 1 << 1;
        /// `min-replicas-to-write` is not met, or a member is absent.
        const TOO_FEW_REPLICAS = 1 << 2;
        /// `FAILOVER` holds the writes back.
        const FAILING_OVER = 1 << 3;
        /// It is a primary that lacks writes which another node has acknowledged.
        const BEHIND = 1 << 4;
    }
}

impl Engine {
    /// How many replicas count towards `min-replicas-to-write`, if that is in force.
    pub fn good_replicas(&self) -> Option<usize> {
        let settings = &self.settings;
        let is_in_force = settings.min_replicas_to_write > 0 && settings.min_replicas_max_lag > 0;
        let replicas = self.replication.replicas.iter();
        is_in_force.then(|| {
            replicas.filter(|it| it.is_online() && self.is_timely(it.last_acknowledged)).count()
        })
    }

    /// Whether a replica's last word is within `min-replicas-max-lag`.
    pub(super) fn is_timely(&self, then: Instant) -> bool {
        let (lag, most) = (self.host.instant() - then, self.settings.min_replicas_max_lag);
        most == 0 || lag < Duration::from_secs(most + 1)
    }

    pub fn review_restrictions(&mut self) {
        let (replication, settings) = (&self.replication, &self.settings);
        let mut restrictions = Restrictions::empty();
        restrictions.set(Restrictions::FAILING_OVER, replication.failover.is_some());
        if let Some(upstream) = &replication.upstream {
            let is_stale = upstream.phase != LinkPhase::Streaming;
            restrictions |= Restrictions::READ_ONLY;
            restrictions.set(Restrictions::STALE, is_stale && !settings.replica_serve_stale_data);
        } else {
            let are_too_few =
                self.good_replicas().is_some_and(|count| count < settings.min_replicas_to_write);
            restrictions.set(Restrictions::TOO_FEW_REPLICAS, are_too_few || self.lacks_a_member());
            restrictions.set(Restrictions::BEHIND, !replication.nodes_ahead.is_empty());
        }
        if std::mem::replace(&mut self.replication.restrictions, restrictions) != restrictions {
            self.clients.release_held();
        }
    }
}
