//! Serving a client while a long script holds the engine's lock.

use std::time::{Duration, Instant};

use super::{Abort, Connection};
use crate::dispatch::{Answer, Flow};
use crate::protocol::{MAX_UNAUTHENTICATED_BYTES, Rope};

/// How often those who wait look whether a script has become busy, or has ended.
pub const BUSY_POLL: Duration = Duration::from_millis(5);
/// A client with this much input or output pending has to wait for a busy script's end.
const MAX_BUSY_BYTES: usize = 64 * 1024;

impl Connection {
    /// Answers what can be answered without the engine, and looks again soon.
    pub fn run_beside_script(&mut self, now: Instant) {
        (self.is_runnable, self.is_locked_out) = (false, true);
        self.deadline = Some(now + BUSY_POLL);
        let (environment, mut replies) = (self.environment.clone(), Rope::default());
        while self.flow == Flow::Continue && self.abort.is_none() {
            self.limits.authenticated = self.busy_client.is_authenticated(&environment.busy);
            if self.output.len() + replies.len() >= self.max_busy_bytes() {
                break;
            }
            // A protocol error is met again, and answered, once the lock is free.
            let _ = self.input.parse(self.limits, self.limits.batch(environment.batch_requests));
            let Some(request) = self.input.waiting().next() else { break };
            match self.busy_client.answer(&environment.busy, request, &mut replies) {
                Answer::Given => {}
                Answer::Deferred => break,
                Answer::Exit if environment.may_exit => self.abort = Some(Abort::Exit),
                Answer::Exit => {
                    replies.extend_from_slice(
                        b"-ERR An embedded server cannot stop during a script\r\n",
                    );
                }
            }
            self.input.consume(1);
        }
        self.output.take_from(&mut replies);
    }

    pub(super) fn max_busy_bytes(&self) -> usize {
        if self.limits.authenticated { MAX_BUSY_BYTES } else { MAX_UNAUTHENTICATED_BYTES / 2 }
    }
}
