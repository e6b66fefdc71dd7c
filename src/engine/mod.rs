//! The state that commands act on.
//!
//! The engine is synchronous and does no I/O: the clock comes from a [`Host`], and what must reach
//! a socket or a disk waits in a buffer for whoever is woken to fetch it. Commands run one at a
//! time, each for the *caller*, whose reply buffer and database are swapped in while it runs.

mod clients;
mod effects;
mod host;
mod journal;
mod persistence;
mod scripts;
mod stats;
mod waiting;

use std::mem;
use std::sync::Arc;

pub use clients::{Client, ClientId, Clients, Link, Peer, Transaction, Watch};
pub use effects::Effects;
pub use host::{Host, Usage};
pub use journal::{Commits, Journal};
pub use persistence::{
    Cut, History, LoadSummary, Loading, Order, Persistence, Purpose, Shutdown, Source,
};
pub use scripts::{
    Busy, BusyScript, Digest, Libraries, Library, LibraryFunction, ScriptFlags, Scripts,
};
pub use stats::Stats;
pub use waiting::{Awaited, Block, Wait, acknowledgements};

use crate::keyspace::{Keyspace, Moment};
use crate::protocol::{Reply, Request};
use crate::settings::Settings;
use crate::value::table::Hasher;

/// What the running command is part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    /// A request of its own.
    Alone,
    /// A transaction or a script, which cannot stop to wait.
    Atomic,
}

/// One server's data, clients and settings.
pub struct Engine {
    pub keyspace: Keyspace,
    /// The caller's replies.
    pub reply: Reply,
    /// What the running command wants logged in place of its own words.
    pub effects: Effects,
    pub journal: Journal,
    pub clients: Clients,
    pub scripts: Scripts,
    pub persistence: Persistence,
    pub stats: Stats,
    pub random: fastrand::Rng,
    pub host: Arc<dyn Host>,
    pub context: Context,
    settings: Settings,
    caller: ClientId,
}

impl Engine {
    pub fn new(settings: Settings, host: Arc<dyn Host>, hasher: Hasher, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let now_ms = host.now_ms();
        Self {
            keyspace: Keyspace::new(&settings, hasher, random.u64(..)),
            reply: Reply::default(),
            effects: Effects::default(),
            journal: Journal::default(),
            clients: Clients::default(),
            scripts: Scripts::default(),
            persistence: Persistence::new(now_ms),
            stats: Stats::new(now_ms, &mut random),
            random,
            host,
            context: Context::Alone,
            settings,
            caller: ClientId::NOBODY,
        }
    }

    /// An empty engine to load files into, off this one's lock. See [`Engine::adopt`].
    pub fn for_loading(&mut self) -> Self {
        let hasher = self.keyspace.hasher().clone();
        let settings = Settings {
            // What was accepted once must load, whatever the limits are now.
            proto_max_bulk_len: self.settings.proto_max_bulk_len.max(u32::MAX as usize),
            notify_keyspace_events: Settings::default().notify_keyspace_events,
            ..self.settings.clone()
        };
        let mut engine = Self::new(settings, self.host.clone(), hasher, self.random.u64(..));
        engine.keyspace.replaying = true;
        engine.freeze_time(self.host.now_ms());
        engine
    }

    /// Replaces the data with what was loaded.
    pub fn adopt(&mut self, loaded: Self) {
        self.scripts.adopt(loaded.scripts);
        self.keyspace.adopt(loaded.keyspace);
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn reconfigure(&mut self, settings: Settings) {
        self.keyspace.configure(&settings);
        let log_switched = settings.appendonly != self.settings.appendonly;
        self.settings = settings;
        self.persistence.note_settings(log_switched && self.settings.appendonly);
        self.clients.release_held();
    }

    /// The client that the running command came from.
    #[inline]
    pub fn caller(&mut self) -> &mut Client {
        &mut self.clients[self.caller]
    }

    #[inline]
    pub fn caller_id(&self) -> ClientId {
        self.caller
    }

    /// Runs `action` with `client`, which is not the caller already, as the caller.
    #[inline]
    pub fn as_client<R>(&mut self, client: ClientId, action: impl FnOnce(&mut Self) -> R) -> R {
        let outer_caller = mem::replace(&mut self.caller, client);
        let outer_database = self.keyspace.selected();
        let state = &mut self.clients[client];
        let outer_reply = mem::replace(&mut self.reply, mem::take(&mut state.output));
        state.output.protocol = self.reply.protocol;
        let outer_commit = self.keyspace.replace_observed_commit(state.awaited_commit);
        self.keyspace.select(state.database);

        let result = action(self);

        self.deliver_own_messages();
        let state = &mut self.clients[client];
        state.output = mem::replace(&mut self.reply, outer_reply);
        state.database = self.keyspace.selected();
        let observed = self.keyspace.replace_observed_commit(outer_commit);
        state.awaited_commit = state.awaited_commit.max(observed.min(self.journal.last_commit()));
        self.keyspace.select(outer_database);
        self.caller = outer_caller;
        result
    }

    /// Moves what was sent to the caller during a command to after that command's reply.
    #[inline]
    pub fn deliver_own_messages(&mut self) {
        let messages = &mut self.clients[self.caller].output.bytes;
        if !messages.is_empty() {
            self.reply.bytes.append(messages);
        }
    }

    /// Sets the time for the commands that follow.
    #[inline]
    pub fn freeze_time(&mut self, now_ms: u64) {
        self.keyspace.begin(Moment { now_ms, ..self.keyspace.moment() });
    }

    /// Logs what a command did: the expiry that it came upon, and then its effects or, if it named
    /// none, the request given here.
    #[inline]
    pub fn log_effects(&mut self, otherwise: Option<(&str, Request<'_>)>) {
        self.log_expired();
        let database = self.keyspace.selected();
        if self.effects.is_set() {
            self.effects.drain(|effect| self.journal.append(database, effect.iter()));
        } else if let Some((name, request)) = otherwise {
            // The table's name, since the client may know the command by another.
            let word = |index| if index == 0 { name.as_bytes() } else { &request[index] };
            self.journal.append(database, (0..request.len()).map(word));
        } else {
            return;
        }
        self.keyspace.replace_observed_commit(self.journal.last_commit());
    }

    /// Expires about `limit` keys and fields that are due, and returns whether there are more.
    pub fn expire_due(&mut self, limit: usize) -> bool {
        self.freeze_time(self.host.now_ms());
        let more = self.keyspace.expire_due(limit);
        self.log_expired();
        more
    }

    #[inline]
    fn log_expired(&mut self) {
        for expired in self.keyspace.drain_expired().into_iter().flatten() {
            let name: &[u8] = if expired.fields.is_empty() { b"DEL" } else { b"HDEL" };
            let mut words = vec![name, &expired.key];
            words.extend(expired.fields.iter().map(Vec::as_slice));
            self.journal.append(expired.database, words.into_iter());
        }
    }

    /// Forgets a client, and all that it was watching or waiting for.
    pub fn disconnect(&mut self, client: ClientId) {
        self.end_wait(client);
        self.unwatch_all(client);
        self.clients.remove(client);
    }

    pub fn unwatch_all(&mut self, client: ClientId) {
        for watch in mem::take(&mut self.clients[client].watches) {
            self.keyspace.unwatch(watch.database, &watch.key);
        }
    }
}
