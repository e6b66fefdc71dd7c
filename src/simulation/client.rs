//! A connection: requests that wait their turn, and replies that wait for the log.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Wake;

use super::data::Scope;
use super::model::{Model, Version};
use crate::dispatch::Flow;
use crate::dispatch::testing::{TestClient, is_error};
use crate::engine::{Engine, Gate, Link};

/// Reads whose reply tells of their first argument, and those that tell of a whole database.
const KEY_READS: [&str; 8] =
    ["GET", "TYPE", "EXISTS", "PTTL", "LRANGE", "HGETALL", "SMEMBERS", "ZRANGE"];
const DATABASE_READS: [&str; 2] = ["DBSIZE", "KEYS"];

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

struct Reply {
    text: String,
    awaited_commit: u64,
    tells_of: Version,
    is_write: bool,
    /// The version that it says is synced.
    vouches_for: Version,
}

pub struct Client {
    pub requests: VecDeque<String>,
    pub flow: Flow,
    /// The replies that the log has let through.
    pub seen: Vec<String>,
    /// The commit that it has asked the sync thread for, which it does only once.
    pub requested_commit: u64,
    connection: TestClient,
    bell: Arc<Bell>,
    last_request: String,
    last_write: Version,
    unseen: VecDeque<Reply>,
}

impl Client {
    pub fn connect(engine: &mut Engine) -> Self {
        let bell = Arc::new(Bell::default());
        Self {
            requests: VecDeque::new(),
            flow: Flow::Continue,
            seen: Vec::new(),
            requested_commit: 0,
            connection: TestClient::linked(engine, bell.clone()),
            bell,
            last_request: String::new(),
            last_write: 0,
            unseen: VecDeque::new(),
        }
    }

    pub fn disconnect(self, engine: &mut Engine) {
        engine.disconnect(self.connection.id);
    }

    /// Runs at most one request, so that the model sees every version. Returns whether it tried.
    pub fn run_one(&mut self, engine: &mut Engine) -> bool {
        if matches!(self.flow, Flow::Wait(Some(until_ms)) if engine.host.now_ms() >= until_ms) {
            engine.time_out(self.connection.id);
        }
        if self.flow != Flow::Continue {
            let is_woken = self.bell.take();
            if is_woken {
                self.flow = self.connection.send(engine, "");
            }
            return is_woken;
        }
        let Some(request) = self.requests.pop_front() else { return false };
        tracing::trace!("{:?} sends {request:.100}", self.connection.id);
        self.flow = self.connection.send(engine, &request);
        self.last_request = request;
        true
    }

    /// Takes the output that has just been made, by a step that wrote or by one that did not.
    pub fn collect(&mut self, engine: &mut Engine, model: &Model, is_write: bool) {
        let state = &engine.clients[self.connection.id];
        if state.output.bytes.is_empty() {
            return;
        }
        let (awaited_commit, database) = (state.awaited_commit, state.database);
        let text = self.connection.receive(engine);
        let mut words = self.last_request.split(' ');
        let (name, key) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
        let source_of = |scope| model.source_of(scope, engine.host.now_ms());
        let tells_of = match name {
            _ if is_error(&text) || text == "+QUEUED" => 0,
            _ if is_write => model.current(),
            _ if KEY_READS.contains(&name) => source_of(Scope::key(database, key.as_bytes())),
            _ if DATABASE_READS.contains(&name) => source_of(Scope::Database(database)),
            _ => 0,
        };
        if is_write {
            self.last_write = self.last_write.max(tells_of);
        }
        let vouches_for = if name == "WAITAOF" && text == "[:1, :0]" { self.last_write } else { 0 };
        self.unseen.push_back(Reply { text, awaited_commit, tells_of, is_write, vouches_for });
    }

    /// The commit that the connection is waiting for, if any.
    pub fn awaited_commit(&self) -> Option<u64> {
        self.unseen.back().map(|reply| reply.awaited_commit)
    }

    pub fn see_released(&mut self, gate: &Gate, model: &mut Model, now_ms: u64) {
        while let Some(reply) = self.unseen.pop_front_if(|r| gate.has_released(r.awaited_commit)) {
            let (id, version) = (self.connection.id, reply.tells_of);
            tracing::trace!("{id:?} sees {:.100}, of version {version}, at {now_ms}", reply.text);
            model.note_reply(version, reply.is_write, now_ms);
            model.note_synced(reply.vouches_for);
            self.seen.push(reply.text);
        }
    }
}
