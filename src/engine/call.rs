//! Where a request comes from, and what a data command is given.

use super::{Block, ClientId, Clients, Effects, Engine};
use crate::keyspace::Keyspace;
use crate::protocol::Reply;
use crate::settings::Settings;

/// Where a request comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A connection's input.
    Client,
    /// The queue that `EXEC` runs.
    Transaction,
    /// `redis.call` or `redis.pcall`.
    Script(ScriptWrites),
    /// A command that blocked, and runs again because one of its keys is ready.
    Unblocked,
    /// The log, during a load.
    Log,
    /// The replication stream, on a replica.
    Primary,
}

/// How far a running script is with writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptWrites {
    /// It has the flag `no-writes`, or was called by a command that ends in `_RO`.
    Forbidden,
    /// It has no shebang, so only its first write will tell that it needs memory.
    Undeclared,
    /// Its flags say that it writes, and it was admitted by them. It has not written yet.
    Declared,
    Begun,
}

impl Origin {
    /// Whether the request is part of a transaction or a script.
    #[inline]
    pub fn is_atomic(self) -> bool {
        matches!(self, Self::Transaction | Self::Script(_))
    }

    /// Whether the command may leave its client waiting.
    #[inline]
    pub fn may_wait(self) -> bool {
        matches!(self, Self::Client | Self::Unblocked)
    }
}

/// One run of a data command, with all that it may touch.
pub struct Call<'a> {
    /// The client's database is selected in it, and the time is frozen.
    pub keyspace: &'a mut Keyspace,
    pub reply: &'a mut Reply,
    /// What to log in place of the request's own words.
    pub effects: &'a mut Effects,
    pub settings: &'a Settings,
    pub random: &'a mut fastrand::Rng,
    pub origin: Origin,
    /// With neither a log nor replicas to read them, effects that are costly to make may be left out.
    pub is_logged: bool,
    clients: &'a mut Clients,
    client: ClientId,
}

impl Call<'_> {
    /// Blocks the client on some keys. Where it may not wait, it times out at once.
    pub fn block(&mut self, block: Block<'_>) {
        match self.origin {
            Origin::Client => self.clients.block(self.client, block, self.keyspace),
            // It keeps its place and its timeout.
            Origin::Unblocked => {}
            Origin::Transaction | Origin::Script(_) | Origin::Log | Origin::Primary => {
                self.reply.null_array()
            }
        }
    }

    /// Has the command that just blocked run again at a time, even if its keys have not changed.
    pub fn retry_at(&mut self, time_ms: u64) {
        if self.origin.may_wait() {
            self.clients.retry_at(self.client, time_ms);
        }
    }
}

impl Engine {
    #[inline]
    pub fn data_call<'a>(
        &'a mut self,
        client: ClientId,
        origin: Origin,
        reply: &'a mut Reply,
    ) -> Call<'a> {
        let is_logged = self.journal.is_recording();
        let Self { keyspace, effects, settings, random, clients, .. } = self;
        Call { keyspace, reply, effects, settings, random, origin, is_logged, clients, client }
    }
}
