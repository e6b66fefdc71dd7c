//! One client's connection, as a state machine that does no I/O and has no timers.
//!
//! A driver asks [`Connection::next_action`] what to do, does it, and reports what came of it. Tokio
//! drives it in the server and the simulation in tests, so both run the code that holds replies back.

mod buffers;
mod busy;
mod group_commit;
mod output;
#[cfg(test)]
mod tests;
mod turn;

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;

pub use self::busy::BUSY_POLL;
pub use self::group_commit::{GroupCommit, LogAction};
use self::output::Output;
use self::turn::Turn;
use crate::dispatch::{BATCH_REQUESTS, BusyClient, Flow, Lookahead, look_ahead, run_batch};
use crate::engine::{Busy, ClientId, Download, Engine, Gate, Link, Peer, Transferred};
use crate::protocol::{Input, InputLimits, ProtocolError, Rope};

const UNAUTHENTICATED_READ_BYTES: usize = 4 * 1024;
const MIN_READ_BYTES: usize = 16 * 1024;
const MAX_READ_BYTES: usize = 1 << 20;
/// With this much output, a pipeline's replies are sent before the rest of it runs.
const EARLY_SEND_BYTES: usize = 256 * 1024;
/// Longer waits are taken in parts, which keeps them within what timers can hold.
const MAX_WAIT_MS: u64 = 60_000;

/// What all of a server's connections have in common.
pub struct Environment {
    pub gate: Arc<Gate>,
    pub busy: Arc<Busy>,
    /// `proto-max-bulk-len` at the start, for clients that connect while a script is busy.
    pub first_max_word_length: usize,
    /// Whether the process is the server's own, so that it may end it.
    pub may_exit: bool,
    /// The most requests to run in one hold of the engine's lock.
    pub batch_requests: usize,
    /// After this many batches with no other client's between them, a connection syncs the log itself.
    pub lone_batches: u32,
}

impl Environment {
    pub fn of(engine: &Engine) -> Self {
        Self {
            gate: engine.persistence.log().gate().clone(),
            busy: engine.scripts.busy.clone(),
            first_max_word_length: engine.settings().proto_max_bulk_len,
            may_exit: true,
            batch_requests: BATCH_REQUESTS,
            lone_batches: 64,
        }
    }

    pub fn is_script_busy(&self) -> bool {
        self.busy.lock().is_some()
    }
}

/// What a connection needs its driver to do.
pub enum Action {
    /// Lock the engine and call [`Connection::run`]. If a busy script keeps the lock, call
    /// [`Connection::run_beside_script`].
    Run,
    /// Let the other ready connections run.
    Yield,
    Log(LogAction),
    /// Write what fits of [`Connection::unsent`], and call [`Connection::note_sent`].
    Send,
    /// Get a piece where blocking does no harm, and call [`Connection::note_fetched`].
    Fetch(Download),
    /// Wait for one of these, or for the client's [`Link`] to be woken.
    Wait(Interest),
    /// The client is a replica. Call [`Connection::into_replica`], and feed it.
    Feed,
    /// Hang up, and call [`Connection::close`].
    Close,
    /// End the process. A script is running, none of whose writes have reached the log.
    Exit,
}

/// What an idle connection waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interest {
    /// Read into [`Connection::read_buffer`], and call [`Connection::note_received`].
    pub input: bool,
    /// Call [`Connection::note_writable`].
    pub room_for_output: bool,
    /// Call [`Connection::wake`], as for the link.
    pub deadline: Option<Instant>,
}

enum Identity {
    /// The engine has yet to hear of it.
    New {
        link: Arc<dyn Link>,
        peer: Box<Peer>,
    },
    Client(ClientId),
    Refused,
}

/// Why a connection ends at once, whatever it has left to do.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Abort {
    InputLimit,
    Exit,
}

/// One client's connection.
pub struct Connection {
    environment: Arc<Environment>,
    identity: Identity,
    input: Input,
    /// These settings are as of the last time that the engine's lock was held.
    limits: InputLimits,
    max_input_bytes: usize,
    /// Grows while reads fill the buffer, so that a bulk load makes few, large commits.
    read_bytes: usize,
    /// The room that the last read had. If it filled that, more is likely to be waiting.
    read_room_bytes: usize,
    has_emptied_socket: bool,
    /// The client has sent all that it will.
    is_input_closed: bool,
    output: Output,
    group_commit: GroupCommit,
    turn: Turn,
    /// Bytes that the engine's counters do not have yet.
    uncounted: Transferred,
    flow: Flow,
    is_runnable: bool,
    deadline: Option<Instant>,
    /// A backup to send, a piece at a time, once the output is sent.
    download: Option<Download>,
    busy_client: BusyClient,
    /// The last attempt to run found a script in the way.
    is_locked_out: bool,
    abort: Option<Abort>,
}

impl Connection {
    pub fn new(environment: Arc<Environment>, link: Arc<dyn Link>, peer: Peer) -> Self {
        let max_word_length = environment.first_max_word_length;
        Self {
            environment,
            busy_client: BusyClient::new(&peer),
            identity: Identity::New { link, peer: Box::new(peer) },
            input: Input::default(),
            limits: InputLimits { max_word_length, authenticated: false },
            max_input_bytes: usize::MAX,
            read_bytes: MIN_READ_BYTES,
            read_room_bytes: 0,
            has_emptied_socket: true,
            is_input_closed: false,
            output: Output::default(),
            group_commit: GroupCommit::default(),
            turn: Turn::default(),
            uncounted: Transferred::default(),
            flow: Flow::Continue,
            is_runnable: true,
            deadline: None,
            download: None,
            is_locked_out: false,
            abort: None,
        }
    }

    /// None unless the engine has accepted the connection.
    pub fn client(&self) -> Option<ClientId> {
        if let Identity::Client(client) = self.identity { Some(client) } else { None }
    }

    #[inline]
    pub fn next_action(&mut self) -> Action {
        match self.abort {
            Some(Abort::InputLimit) => return Action::Close,
            Some(Abort::Exit) => return Action::Exit,
            None => {}
        }
        // A pipeline runs to its end first, so that it takes one commit and one write.
        let runs_on = self.limits.authenticated && self.output.len() <= EARLY_SEND_BYTES;
        if self.is_runnable && runs_on {
            self.parse_ahead();
            return self.in_turn(Action::Run);
        }
        if !self.is_runnable {
            buffers::reclaim_input(&mut self.input);
        }
        // No byte goes out before the log covers every write that the output tells of.
        if let Some(action) = self.group_commit.next_action(&self.environment) {
            return Action::Log(action);
        }
        if self.output.can_send() {
            return Action::Send;
        }
        if self.is_runnable {
            return self.in_turn(Action::Run);
        }
        match self.download.take_if(|_| self.output.is_empty()) {
            Some(download) => Action::Fetch(download),
            // The wait is a real one, so it ends the turn.
            None if self.has_emptied_socket && self.output.is_empty() => {
                self.turn = Turn::default();
                self.wait_or_close()
            }
            None => self.in_turn(self.wait_or_close()),
        }
    }

    /// Spares [`Connection::run`] this work under the lock. It meets any error again.
    #[inline]
    fn parse_ahead(&mut self) {
        if self.limits.authenticated && !self.is_locked_out {
            let _ = self.input.parse(self.limits, self.environment.batch_requests);
        }
    }

    /// Starts loading what its first request will look up. See [`look_ahead`].
    #[inline]
    pub fn look_ahead(
        &mut self,
        engine: &Engine,
        previous: Option<Lookahead>,
    ) -> Option<Lookahead> {
        self.parse_ahead();
        look_ahead(engine, self.client()?, self.input.waiting().next()?, previous)
    }

    /// Puts off an action that has changed nothing yet, if the turn is over.
    #[inline]
    fn in_turn(&mut self, action: Action) -> Action {
        if self.turn.is_over() {
            self.turn = Turn::default();
            return Action::Yield;
        }
        action
    }

    #[inline]
    fn wait_or_close(&self) -> Action {
        // Reading goes on while replies are stuck, since a client may send all before it reads.
        let may_send_more = !self.is_input_closed && self.flow != Flow::Close;
        let has_waiting = self.input.waiting().len() > 0;
        // Requests that were held back still run for a client that has stopped sending.
        let is_held = self.flow == Flow::Hold || (self.is_locked_out && has_waiting);
        if self.flow == Flow::Feed && self.output.is_empty() {
            return Action::Feed;
        }
        if !may_send_more && self.output.is_empty() && !is_held {
            return Action::Close;
        }
        // What follows a held request stays in the socket, where it slows its sender and causes
        // no eviction. So does what follows any waiting request before authentication.
        let has_room = match self.is_locked_out {
            true => self.input.size() < self.max_busy_bytes(),
            false => self.flow != Flow::Hold && (self.limits.authenticated || !has_waiting),
        };
        Action::Wait(Interest {
            input: may_send_more && has_room,
            room_for_output: !self.output.is_empty(),
            deadline: self.deadline,
        })
    }

    /// The engine has something for the client, or its deadline has come.
    #[inline]
    pub fn wake(&mut self) {
        self.is_runnable = true;
    }

    #[inline]
    pub fn read_buffer(&mut self) -> &mut BytesMut {
        let is_restricted = !self.limits.authenticated || self.is_locked_out;
        if !is_restricted {
            buffers::lend_input(&mut self.input);
        }
        let room = if is_restricted { UNAUTHENTICATED_READ_BYTES } else { self.read_bytes };
        let buffer = self.input.buffer(room);
        self.read_room_bytes = buffer.capacity() - buffer.len();
        buffer
    }

    /// A length of 0 is the end of the input.
    #[inline]
    pub fn note_received(&mut self, length: usize) {
        (self.is_input_closed, self.is_runnable) = (length == 0, true);
        self.uncounted.received_bytes += length as u64;
        self.has_emptied_socket = length < self.read_room_bytes;
        self.turn.note_carried(length);
        self.read_bytes = (length * 2).clamp(MIN_READ_BYTES, MAX_READ_BYTES);
        if self.input.size() > self.max_input_bytes {
            tracing::warn!("Closing a client that has passed client-query-buffer-limit");
            self.abort = Some(Abort::InputLimit);
        }
    }

    #[inline]
    pub fn unsent(&self) -> &Rope {
        self.output.unsent()
    }

    #[inline]
    pub fn note_sent(&mut self, length: usize) {
        self.uncounted.sent_bytes += length as u64;
        self.turn.note_carried(length);
        self.output.note_sent(length);
    }

    pub fn note_writable(&mut self) {
        self.output.note_writable();
    }

    /// An empty piece is the last.
    pub fn note_fetched(&mut self, piece: Vec<u8>, rest: Download) {
        self.download = (!piece.is_empty()).then_some(rest);
        self.output.push(piece);
    }

    /// [`LogAction::Write`] found another thread in its way.
    pub fn note_log_contended(&mut self) {
        self.group_commit.note_contended();
    }

    /// Runs one batch of requests, and fetches all that the engine has for the client.
    pub fn run(&mut self, engine: &mut Engine) {
        (self.is_runnable, self.is_locked_out) = (false, false);
        let Some(client) = self.client().or_else(|| self.introduce(engine)) else { return };
        self.busy_client.settle(engine, client);
        engine.count_traffic(client, mem::take(&mut self.uncounted));
        if matches!(self.flow, Flow::Wait { until_ms: Some(ms) } if engine.host.now_ms() >= ms) {
            engine.time_out(client);
        }

        let (limits, most) = (self.limits, self.limits.batch(self.environment.batch_requests));
        let parsed = self.input.parse(limits, most);
        let was_full = self.input.waiting().len() >= most;
        buffers::lend_output(engine.clients[client].output.bytes.tail_mut());
        let earlier_commands = engine.stats.commands;
        self.flow = run_batch(engine, client, &mut self.input);
        self.review_limits(engine, client);
        // What was too big for a stranger is parsed again.
        let has_authenticated = self.limits.authenticated && !limits.authenticated;
        let has_more = self.input.waiting().len() > 0 || has_authenticated;
        if let (Err(error), Flow::Continue, false) = (parsed, self.flow, has_more) {
            self.flow = refuse(engine, client, error);
        }
        self.is_runnable = self.flow == Flow::Continue && (has_more || was_full);
        self.deadline = deadline(self.flow, engine);
        self.group_commit.note_batch(engine, client, earlier_commands);

        let state = &mut engine.clients[client];
        self.turn.note_batch(state.traffic.last_batch_us);
        self.busy_client.observe(state);
        self.download = state.download.take().or(self.download.take());
        if state.is_dropped {
            (self.output, self.download, self.group_commit) = Default::default();
        } else {
            self.output.take_from(&mut state.output.bytes);
        }
    }

    /// The client, and what it has sent since it asked for the stream.
    pub fn into_replica(self) -> Option<(ClientId, Input)> {
        self.client().map(|client| (client, self.input))
    }

    /// Has the engine forget the client.
    pub fn close(&mut self, engine: &mut Engine) {
        if let Identity::Client(client) = mem::replace(&mut self.identity, Identity::Refused) {
            engine.stats.input_limit_disconnections +=
                u64::from(self.abort == Some(Abort::InputLimit));
            engine.count_traffic(client, self.uncounted);
            engine.disconnect(client);
        }
    }

    #[cold]
    fn introduce(&mut self, engine: &mut Engine) -> Option<ClientId> {
        let Identity::New { link, peer } = mem::replace(&mut self.identity, Identity::Refused)
        else {
            return None;
        };
        match engine.accept(link, *peer) {
            Ok(client) => {
                self.identity = Identity::Client(client);
                self.busy_client.identify(engine, client);
                self.output.report_to(engine.clients[client].traffic.unsent.clone());
                self.review_limits(engine, client);
            }
            Err(refusal) => {
                self.output.push(format!("-{refusal}\r\n").into_bytes());
                (self.flow, self.deadline) = (Flow::Close, None);
            }
        }
        self.client()
    }

    #[inline]
    fn review_limits(&mut self, engine: &Engine, client: ClientId) {
        let (settings, login) = (engine.settings(), &engine.clients[client].login);
        self.limits.max_word_length = settings.proto_max_bulk_len;
        self.limits.authenticated = !login.must_authenticate;
        self.max_input_bytes = settings.client_query_buffer_limit;
    }
}

#[inline]
fn deadline(flow: Flow, engine: &Engine) -> Option<Instant> {
    let Flow::Wait { until_ms: Some(until_ms) } = flow else { return None };
    let wait_ms = until_ms.saturating_sub(engine.host.now_ms()).min(MAX_WAIT_MS);
    Some(engine.host.instant() + Duration::from_millis(wait_ms))
}

fn refuse(engine: &mut Engine, client: ClientId, error: ProtocolError) -> Flow {
    let text = format!("ERR Protocol error: {error}");
    engine.stats.count_error(text.as_bytes());
    engine.clients[client].output.error(text);
    engine.clients[client].is_closing = true;
    engine.enforce_output_limit(client, engine.host.now_ms());
    Flow::Close
}
