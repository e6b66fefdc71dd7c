//! Clients whose command has not answered yet.

use std::collections::{BTreeSet, HashMap};

use super::{Client, ClientId, Clients, Engine, Modes};
use crate::keyspace::{Commit, Keyspace};
use crate::protocol::{OwnedRequest, Reply, Request};
use crate::value::Kind;

/// What a client waits for. Its later requests do not run meanwhile.
pub struct Wait {
    pub awaited: Awaited,
    /// When to give up, in Unix milliseconds.
    pub until_ms: Option<u64>,
}

/// The things that can be waited for.
pub enum Awaited {
    Keys(KeyWait),
    /// The log being synced as far as this commit.
    Sync(Commit),
    /// Replicas, of which there are none: only the timeout ends it. `Some` is `WAITAOF`'s commit.
    Replicas(Option<Commit>),
    /// The persistence manager's answer.
    Manager,
}

/// A blocked command, to be run again when one of its keys changes.
pub struct KeyWait {
    pub request: OwnedRequest,
    pub kind: Kind,
    pub wakes_on_removal: bool,
    keys: Vec<Vec<u8>>,
    database: usize,
    ticket: u64,
    retry_ms: Option<u64>,
}

/// How a command blocks.
pub struct Block<'a> {
    /// What to run again. If that blocks too, the client keeps its place and its timeout.
    pub request: Request<'a>,
    pub keys: Request<'a>,
    /// It runs again only when a key holds this type,
    pub kind: Kind,
    /// or, with this, also when a key is deleted or takes another type.
    pub wakes_on_removal: bool,
    pub until_ms: Option<u64>,
}

/// The clients that wait for keys, by ticket.
#[derive(Default)]
pub(super) struct Waiters {
    by_ticket: HashMap<u64, ClientId>,
    last_ticket: u64,
    waking_on_removal: usize,
    retries: BTreeSet<Retry>,
}

/// When to run a command again though its keys have not changed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Retry {
    time_ms: u64,
    ticket: u64,
}

impl Clients {
    pub(super) fn block(&mut self, client: ClientId, block: Block<'_>, keyspace: &mut Keyspace) {
        let (database, waiters) = (keyspace.selected(), &mut self.waiters);
        waiters.last_ticket += 1;
        waiters.waking_on_removal += usize::from(block.wakes_on_removal);
        waiters.by_ticket.insert(waiters.last_ticket, client);
        let ticket = waiters.last_ticket;
        block.keys.iter().for_each(|key| keyspace.add_waiter(database, key, ticket));
        let keys = KeyWait {
            request: block.request.iter().collect(),
            kind: block.kind,
            wakes_on_removal: block.wakes_on_removal,
            keys: block.keys.iter().map(<[u8]>::to_vec).collect(),
            database,
            ticket,
            retry_ms: None,
        };
        self[client].wait_for(Awaited::Keys(keys), block.until_ms);
    }

    pub(super) fn retry_at(&mut self, client: ClientId, time_ms: u64) {
        if let Some(Wait { awaited: Awaited::Keys(wait), .. }) = &mut self[client].wait {
            let (earlier_ms, ticket) = (wait.retry_ms.replace(time_ms), wait.ticket);
            self.waiters.retries.remove(&Retry { time_ms: earlier_ms.unwrap_or(0), ticket });
            self.waiters.retries.insert(Retry { time_ms, ticket });
        }
    }
}

impl Client {
    pub fn wait_for(&mut self, awaited: Awaited, until_ms: Option<u64>) {
        debug_assert!(self.wait.is_none(), "a client waits for one thing at a time");
        self.wait = Some(Wait { awaited, until_ms });
    }
}

impl Engine {
    /// Marks as ready the keys of the commands whose time to run again has come.
    pub(super) fn wake_due_retries(&mut self, now_ms: u64) {
        while let Some(&Retry { time_ms, ticket }) = self.clients.waiters.retries.first()
            && time_ms <= now_ms
        {
            self.clients.waiters.retries.pop_first();
            let client = &self.clients[self.clients.waiters.by_ticket[&ticket]];
            if let Some(Wait { awaited: Awaited::Keys(wait), .. }) = &client.wait {
                wait.keys.iter().for_each(|key| self.keyspace.mark_ready(wait.database, key));
            }
        }
    }

    /// The first client after ticket `after` whose command could now do something with `key`, with
    /// its own ticket.
    pub fn next_to_serve(
        &mut self,
        database: usize,
        key: &[u8],
        mut after: u64,
    ) -> Option<(u64, ClientId)> {
        let kind = self.keyspace.in_database(database, |keyspace| keyspace.kind_of(key));
        if kind.is_none() && self.clients.waiters.waking_on_removal == 0 {
            return None;
        }
        loop {
            after = self.keyspace.next_waiter(database, key, after)?;
            let client = &self.clients[self.clients.waiters.by_ticket[&after]];
            // Popping for a client that has gone would lose the element.
            if let Some(Wait { awaited: Awaited::Keys(wait), .. }) = &client.wait
                && (kind == Some(wait.kind) || wait.wakes_on_removal)
                // It may have just blocked, having found that this key was no use to it.
                && !client.is_being_served
                && !client.is_closing
                && !client.link.is_closed()
            {
                return Some((after, client.id));
            }
        }
    }

    /// How many keys have a client that is woken if they are deleted.
    pub fn keys_awaited_for_removal(&self) -> usize {
        let mut keys = BTreeSet::new();
        for client in self.clients.iter() {
            if let Some(Wait { awaited: Awaited::Keys(wait), .. }) = &client.wait
                && wait.wakes_on_removal
            {
                keys.extend(wait.keys.iter().map(|key| (wait.database, key)));
            }
        }
        keys.len()
    }

    /// Ends a client's wait, if it is still there and waiting, with the reply that `answer` writes.
    pub fn answer(&mut self, client: ClientId, answer: impl FnOnce(&mut Reply)) {
        if let Some(state) = self.clients.get_mut(client)
            && state.wait.is_some()
        {
            if !state.modes.contains(Modes::SILENT_WAIT) {
                answer(&mut state.output);
            }
            self.end_wait(client);
        }
    }

    /// Ends a client's wait with the reply that means that time ran out.
    pub fn time_out(&mut self, client: ClientId) {
        let synced = self.persistence.log().synced_commit();
        match self.clients[client].wait.as_ref().map(|wait| &wait.awaited) {
            Some(Awaited::Keys(_)) => self.answer(client, Reply::null_array),
            Some(&Awaited::Sync(commit) | &Awaited::Replicas(Some(commit))) => {
                self.answer(client, |reply| acknowledgements(reply, synced >= Some(commit)));
            }
            Some(Awaited::Replicas(None)) => self.answer(client, |reply| reply.integer(0)),
            Some(Awaited::Manager) | None => {}
        }
    }

    /// Ends a client's wait, whose reply has been written.
    pub fn end_wait(&mut self, client: ClientId) {
        let state = &mut self.clients[client];
        let Some(wait) = state.wait.take() else { return };
        state.modes -= Modes::SILENT_WAIT;
        state.last_active_ms = self.host.now_ms();
        state.link.wake();
        match wait.awaited {
            Awaited::Keys(wait) => {
                self.clients.waiters.by_ticket.remove(&wait.ticket);
                let retry = Retry { time_ms: wait.retry_ms.unwrap_or(0), ticket: wait.ticket };
                self.clients.waiters.retries.remove(&retry);
                self.clients.waiters.waking_on_removal -= usize::from(wait.wakes_on_removal);
                for key in &wait.keys {
                    self.keyspace.remove_waiter(wait.database, key, wait.ticket);
                }
            }
            Awaited::Sync(_) => self.persistence.forget_sync_waiter(client),
            Awaited::Replicas(_) | Awaited::Manager => {}
        }
    }
}

/// `WAITAOF`'s reply: whether the local log has the writes, and how many replicas do.
pub fn acknowledgements(reply: &mut Reply, is_synced: bool) {
    reply.array(2);
    reply.integer(is_synced);
    reply.integer(0);
}
