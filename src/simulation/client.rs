//! A client and its socket, which drive the server's real [`Connection`].

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Wake;
use std::time::Instant;

use fastrand::Rng;

use super::model::Model;
use super::replies::{Event, Replies};
use crate::connection::{Action, Connection, Environment, Interest, LogAction};
use crate::engine::{Engine, Gate, Link, Peer};

/// Stands for waking a task or a thread. What is not woken does not run.
#[derive(Default)]
pub struct Bell(AtomicBool);

impl Bell {
    pub fn ring(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn take(&self) -> bool {
        self.0.swap(false, Ordering::Relaxed)
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.ring();
    }
}

impl Link for Bell {
    fn wake(&self) {
        self.ring();
    }

    fn is_closed(&self) -> bool {
        false
    }
}

/// What came of giving a connection a turn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    /// It waits for something.
    Parked,
    Taken,
    NeedsEngine,
    NeedsLog(LogAction),
}

pub struct Client {
    pub connection: Connection,
    pub replies: Replies,
    /// Its thread is in a call to the log, inside which others run.
    pub is_in_call: bool,
    /// With one, the socket carries bytes in pieces.
    pub splitter: Option<Rng>,
    gate: Arc<Gate>,
    bell: Arc<Bell>,
    /// What the server has yet to read.
    wire: Vec<u8>,
    /// What the connection has asked for and not got.
    pending: Option<Action>,
    has_woken_syncer: bool,
}

impl Client {
    pub fn connect(environment: &Arc<Environment>) -> Self {
        let (bell, peer) = (Arc::new(Bell::default()), Peer { is_local: true, ..Peer::default() });
        Self {
            connection: Connection::new(environment.clone(), bell.clone(), peer),
            replies: Replies::default(),
            is_in_call: false,
            splitter: None,
            gate: environment.gate.clone(),
            bell,
            wire: Vec::new(),
            pending: None,
            has_woken_syncer: false,
        }
    }

    /// Takes requests that are separated by `; `.
    pub fn send(&mut self, requests: &str) {
        for request in requests.split("; ").filter(|request| !request.is_empty()) {
            tracing::trace!("{:?} sends {request:.100}", self.connection.client());
            self.wire.extend(request.bytes().chain([b'\n']));
            self.replies.note_request(request.to_owned());
        }
    }

    pub fn has_unread_requests(&self) -> bool {
        !self.wire.is_empty()
    }

    /// Whether it waits for the log, or has a request that is held back.
    pub fn is_held(&self) -> bool {
        matches!(self.pending, Some(Action::Log(_) | Action::Wait(Interest { input: false, .. })))
    }

    pub fn take_turn(&mut self, model: &mut Model, now: Instant) -> Turn {
        if self.is_in_call {
            return Turn::Parked;
        }
        if self.deliver(model, now) {
            return Turn::Taken;
        }
        match self.pending.take().expect("it has been asked") {
            Action::Run => Turn::NeedsEngine,
            Action::Yield => Turn::Taken,
            Action::Log(action @ LogAction::Await(_)) => {
                self.pending = Some(Action::Log(action));
                let has_woken = std::mem::replace(&mut self.has_woken_syncer, true);
                if has_woken { Turn::Parked } else { Turn::NeedsLog(action) }
            }
            Action::Log(action) => Turn::NeedsLog(action),
            Action::Wait(interest) if self.end_wait(interest, now) => Turn::Taken,
            action => {
                self.pending = Some(action);
                Turn::Parked
            }
        }
    }

    /// Lets the connection send, if that is what it would do next, and returns whether it did.
    pub fn deliver(&mut self, model: &mut Model, now: Instant) -> bool {
        let mut has_sent = false;
        while !self.is_in_call {
            match self.pending.take().unwrap_or_else(|| self.connection.next_action()) {
                Action::Log(LogAction::Await(commit)) if self.gate.has_released(commit) => {
                    self.has_woken_syncer = false;
                }
                Action::Send => {
                    let length = self.piece_of(self.connection.unsent().len());
                    self.replies.note_delivered(length, model, now);
                    self.connection.note_sent(length);
                    has_sent = true;
                }
                action => {
                    self.pending = Some(action);
                    break;
                }
            }
        }
        has_sent
    }

    /// Takes note of the output that has just been made.
    pub fn collect(&mut self, engine: &Engine, model: &Model, event: Event) {
        if let Some(client) = self.connection.client().and_then(|id| engine.clients.get(id)) {
            let now = engine.host.instant();
            self.replies.collect(client, &self.connection.unsent().contiguous(), model, event, now);
        }
    }

    fn end_wait(&mut self, interest: Interest, now: Instant) -> bool {
        if self.bell.take() || interest.deadline.is_some_and(|deadline| deadline <= now) {
            self.connection.wake();
        } else if interest.room_for_output {
            self.connection.note_writable();
        } else if interest.input && !self.wire.is_empty() {
            let length = self.piece_of(self.wire.len());
            self.connection.read_buffer().extend(self.wire.drain(..length));
            self.connection.note_received(length);
        } else {
            return false;
        }
        true
    }

    fn piece_of(&mut self, length: usize) -> usize {
        let Some(random) = &mut self.splitter else { return length };
        if random.u8(..8) == 0 { random.usize(1..=length) } else { length }
    }
}
