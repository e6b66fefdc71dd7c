//! What a clean stop does first: a primary lets its replicas catch up, and a member leaves.

use std::time::{Duration, Instant};

use super::{LinkPhase, Replica};
use crate::engine::{Engine, Order, Shutdown};

/// A stop that waits for other servers.
pub(super) struct Stop {
    deadline: Instant,
    /// What the replicas are to have.
    offset: u64,
    is_leaving: bool,
    is_over: bool,
}

impl Engine {
    /// Whether the manager may go ahead with a shutdown. The first call starts the wait.
    pub fn is_ready_to_stop(&mut self, shutdown: Shutdown) -> bool {
        if !self.has_stream() {
            return true;
        }
        let now = self.host.instant();
        let mut stop = self.replication.stop.take().unwrap_or_else(|| self.begin_stop(now));
        let lagging = self.replication.replicas.iter().filter(|replica| {
            replica.is_online()
                && !replica.is_anonymous
                && replica.acknowledged.offset < stop.offset
        });
        let lagging = Vec::from_iter(lagging.map(|replica| replica.address()));
        // The primary hangs up once it has taken the member off its list.
        let is_linked =
            self.replication.upstream().is_some_and(|it| it.phase == LinkPhase::Streaming);
        let is_done = lagging.is_empty() && !(stop.is_leaving && is_linked);
        stop.is_over = is_done || shutdown.is_immediate || now >= stop.deadline;
        if stop.is_over && !lagging.is_empty() {
            tracing::warn!("Stopping though these replicas are behind: {}", lagging.join(", "));
        }
        self.replication.stop.insert(stop).is_over
    }

    /// `SHUTDOWN ABORT`. Returns whether there was a stop that had not got further than waiting.
    pub fn abort_stop(&mut self) -> bool {
        let is_waiting = self.replication.stop.as_ref().is_some_and(|stop| !stop.is_over);
        let is_stop = |order| matches!(order, Order::Shutdown(_));
        while is_waiting && self.persistence.orders().front().is_some_and(|it| is_stop(it.order)) {
            self.end_order(Err("ERR Errors trying to SHUTDOWN. Check logs."));
        }
        is_waiting
    }

    /// The server goes on after all.
    pub(in crate::engine) fn end_stop(&mut self) {
        if self.replication.stop.take().is_some() {
            self.review_candidacy();
            self.replication.dialer.wake_by_ref();
        }
    }

    fn begin_stop(&mut self, now: Instant) -> Stop {
        let offset = self.journal.stream_offset();
        // The request joins the stream, so a replica that is not waited for might miss it.
        let lags = |replica: &Replica| replica.acknowledged.offset < offset;
        let is_leaving = self.replication.is_replica() && self.settings.synchronous_replication;
        if is_leaving {
            self.give_up_membership();
            self.record_replication_state();
            self.wake_upstream();
        } else if !self.replication.is_replica() && self.replication.replicas.iter().any(lags) {
            self.ask_for_acknowledgements();
        }
        let deadline = now + Duration::from_secs(self.settings.shutdown_timeout);
        Stop { deadline, offset, is_leaving, is_over: false }
    }
}
