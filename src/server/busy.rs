//! Taking the engine's lock, which a script may hold for good, and serving a client meanwhile.
//!
//! No task may block a worker on that lock without limit, or nobody would hear `SCRIPT KILL`.

use std::io;
use std::time::Duration;

use parking_lot::MutexGuard;

use super::Shared;
use super::socket::Socket;
use crate::dispatch::{Answer, BATCH_REQUESTS, BusyClient};
use crate::engine::{Engine, Host, Stage};
use crate::persistence::lock_soon;
use crate::protocol::{Input, InputLimits, MAX_UNAUTHENTICATED_BYTES};

/// How often those who wait look whether a script has become busy, or has ended.
pub const BUSY_POLL: Duration = Duration::from_millis(5);
/// A client with this much input or output pending has to wait for the script's end.
const MAX_PENDING_BYTES: usize = 64 * 1024;

impl Shared {
    pub(super) fn is_busy(&self) -> bool {
        self.busy.lock().is_some()
    }

    /// The lock, unless its holder turns out to be a busy script.
    #[inline]
    pub(super) fn lock_unless_busy(&self) -> Option<MutexGuard<'_, Engine>> {
        let mut engine = lock_soon(&self.engine);
        while engine.is_none() && !self.is_busy() {
            engine = self.engine.try_lock_for(BUSY_POLL);
        }
        engine
    }

    /// Runs `action` under the lock, as soon as no script is busy.
    pub(super) async fn with_engine<R>(&self, action: impl FnOnce(&mut Engine) -> R) -> R {
        loop {
            if let Some(mut engine) = self.lock_unless_busy() {
                return action(&mut engine);
            }
            tokio::time::sleep(BUSY_POLL).await;
        }
    }
}

/// The parts of a connection that work without the engine.
pub struct Standby<'a> {
    pub socket: &'a Socket,
    pub input: &'a mut Input,
    pub limits: InputLimits,
    /// Replies that may be sent at once.
    pub output: &'a mut Vec<u8>,
    pub busy_client: &'a mut BusyClient,
}

impl Standby<'_> {
    /// Answers the client for as long as a script is busy.
    pub(super) async fn serve(mut self, shared: &Shared) -> io::Result<()> {
        let mut is_input_closed = false;
        while shared.is_busy() {
            self.answer(shared);
            if !self.output.is_empty() {
                self.output.drain(..self.socket.try_write(self.output)?);
            }
            if is_input_closed && self.output.is_empty() && self.input.waiting().len() == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let reads = !is_input_closed && self.input.size() < self.max_pending_bytes();
            tokio::select! {
                ready = self.socket.readable(), if reads => {
                    ready?;
                    let buffer = self.input.buffer(self.max_pending_bytes() / 4);
                    is_input_closed = self.socket.try_read(buffer)? == Some(0);
                }
                () = tokio::time::sleep(BUSY_POLL) => {}
            }
        }
        Ok(())
    }

    fn max_pending_bytes(&self) -> usize {
        if self.limits.authenticated { MAX_PENDING_BYTES } else { MAX_UNAUTHENTICATED_BYTES / 2 }
    }

    fn answer(&mut self, shared: &Shared) {
        loop {
            self.limits.authenticated = self.busy_client.is_authenticated(&shared.busy);
            if self.output.len() >= self.max_pending_bytes() {
                return;
            }
            // A protocol error is met again, and answered, once the lock is free.
            let _ = self.input.parse(self.limits, self.limits.batch(BATCH_REQUESTS));
            let Some(request) = self.input.waiting().next() else { return };
            match self.busy_client.answer(&shared.busy, request, self.output) {
                Answer::Given => self.input.consume(1),
                Answer::Deferred => return,
                Answer::Exit if shared.host.lifecycle.is_embedded() => {
                    self.output.extend(b"-ERR An embedded server cannot stop during a script\r\n");
                    self.input.consume(1);
                }
                Answer::Exit => {
                    tracing::warn!("Stopped during a script, none of whose writes are kept");
                    shared.host.announce(Stage::Stopped);
                    std::process::exit(0);
                }
            }
        }
    }
}
