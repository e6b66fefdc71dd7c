//! Clients whose command has not answered yet.

use std::collections::{BTreeSet, HashMap};

use super::{Client, ClientId, Clients, Engine, Modes, Wanted};
use crate::keyspace::{Keyspace, Line, Turn, Want};
use crate::protocol::{OwnedRequest, Reply, Request};

/// What a client waits for. Its later requests do not run meanwhile.
pub struct Wait {
    pub awaited: Awaited,
    /// When to give up, in Unix milliseconds.
    pub until_ms: Option<u64>,
}

/// The things that can be waited for.
pub enum Awaited {
    Keys(KeyWait),
    /// `WAIT` or `WAITAOF`.
    Acknowledgements(Wanted),
    /// Its connection becoming a replica's link.
    Feed,
    /// The persistence manager's answer.
    Manager,
}

/// A blocked command, to be run again when one of its keys has what it wants.
pub struct KeyWait {
    pub request: OwnedRequest,
    keys: Vec<AwaitedKey>,
    database: usize,
    ticket: u64,
    retry_ms: Option<u64>,
}

struct AwaitedKey {
    key: Vec<u8>,
    want: Want,
}

/// How a command blocks.
pub struct Block<'a> {
    /// What to run again. If that blocks too, the client keeps its place and its timeout.
    pub request: Request<'a>,
    pub keys: Request<'a>,
    /// What it wants of the key at an index.
    pub want: &'a dyn Fn(usize) -> Want,
    pub until_ms: Option<u64>,
}

/// The clients that wait for keys, by ticket.
#[derive(Default)]
pub(super) struct Waiters {
    by_ticket: HashMap<u64, ClientId>,
    last_ticket: u64,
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
        waiters.by_ticket.insert(waiters.last_ticket, client);
        let (ticket, mut keys) = (waiters.last_ticket, Vec::new());
        for (index, key) in block.keys.iter().enumerate() {
            let want = (block.want)(index);
            keyspace.add_waiter(database, key, &want, ticket);
            keys.push(AwaitedKey { key: key.to_vec(), want });
        }
        let request = block.request.iter().collect();
        let wait = KeyWait { request, keys, database, ticket, retry_ms: None };
        self[client].wait_for(Awaited::Keys(wait), block.until_ms);
    }

    pub(super) fn retry_at(&mut self, client: ClientId, time_ms: u64) {
        if let Some(Wait { awaited: Awaited::Keys(wait), .. }) = &mut self[client].wait {
            let (earlier_ms, ticket) = (wait.retry_ms.replace(time_ms), wait.ticket);
            self.waiters.retries.remove(&Retry { time_ms: earlier_ms.unwrap_or(0), ticket });
            self.waiters.retries.insert(Retry { time_ms, ticket });
        }
    }
}

impl KeyWait {
    /// Has the first of each of its queues try again.
    fn alert_queues(&self, keyspace: &mut Keyspace) {
        for AwaitedKey { key, want } in &self.keys {
            keyspace.mark_ready(&want.audience(), self.database, key);
        }
    }

    fn leave_queues(&mut self, keyspace: &mut Keyspace) {
        // Only the first of a queue is sure to know when to try again, so the next must find out.
        if self.retry_ms.is_some() {
            self.alert_queues(keyspace);
        }
        for AwaitedKey { key, want } in self.keys.drain(..) {
            keyspace.remove_waiter(self.database, &key, &want, self.ticket);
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
                wait.alert_queues(&mut self.keyspace);
            }
        }
    }

    /// The next client of a line whose command may now answer, with its turn.
    pub fn next_to_serve(&mut self, line: &mut Line) -> Option<(ClientId, Turn)> {
        loop {
            let turn = self.keyspace.next_turn(line)?;
            let client = self.clients.waiters.by_ticket.get(&turn.ticket).copied();
            // One that is being served has just blocked, having found this key of no use.
            if let Some(client) = client.map(|client| &mut self.clients[client])
                && let Some(Wait { awaited: Awaited::Keys(wait), .. }) = &mut client.wait
                && !client.is_being_served
            {
                // What is taken for a client that has gone is lost, which is worth a system call.
                let has_gone =
                    client.is_closing || (turn.want.consumes() && client.link.is_closed());
                if !has_gone {
                    return Some((client.id, turn));
                }
                wait.leave_queues(&mut self.keyspace);
            }
            self.keyspace.pass_on(line, &turn);
        }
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
        match self.clients[client].wait.as_ref().map(|wait| &wait.awaited) {
            Some(Awaited::Keys(_)) => self.answer(client, Reply::null_array),
            Some(&Awaited::Acknowledgements(wanted)) => {
                self.answer(client, self.acknowledgements_reply(wanted));
            }
            Some(Awaited::Manager | Awaited::Feed) | None => {}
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
            Awaited::Keys(mut wait) => {
                self.clients.waiters.by_ticket.remove(&wait.ticket);
                let retry = Retry { time_ms: wait.retry_ms.unwrap_or(0), ticket: wait.ticket };
                self.clients.waiters.retries.remove(&retry);
                wait.leave_queues(&mut self.keyspace);
            }
            Awaited::Acknowledgements(wanted) => self.forget_acknowledgement_wait(client, wanted),
            Awaited::Manager | Awaited::Feed => {}
        }
    }
}
