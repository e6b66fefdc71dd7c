//! The connected clients.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use super::Wait;
use crate::protocol::{OwnedRequest, Reply};

/// Names a client. Once it has gone, this names nobody.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ClientId {
    /// What `CLIENT ID` answers.
    pub number: u64,
    slot: usize,
}

impl ClientId {
    pub(super) const NOBODY: Self = Self { number: 0, slot: usize::MAX };
}

/// The engine's end of a connection.
pub trait Link: Send + Sync {
    /// Has the connection look at its client again: there is output, or a wait has ended.
    fn wake(&self);

    /// Whether the other side has hung up, even if the connection has not noticed yet.
    fn is_closed(&self) -> bool;
}

/// The link of a client that lives inside the server.
impl Link for () {
    fn wake(&self) {}

    fn is_closed(&self) -> bool {
        false
    }
}

/// The two ends of a connection.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    pub address: String,
    pub local_address: String,
    /// Over loopback or a Unix socket.
    pub is_local: bool,
}

/// The requests between `MULTI` and `EXEC`.
#[derive(Default)]
pub struct Transaction {
    pub requests: Vec<OwnedRequest>,
    pub size: usize,
    pub writes: bool,
    /// A request was refused, so `EXEC` will be.
    pub is_spoiled: bool,
}

/// A key that a client watches, and its version at the time.
pub struct Watch {
    pub database: usize,
    pub key: Vec<u8>,
    pub version: u64,
}

/// One connection's state.
pub struct Client {
    pub id: ClientId,
    pub link: Arc<dyn Link>,
    pub peer: Peer,
    pub name: Option<Vec<u8>>,
    /// Stale while the client is the caller: the keyspace has it then.
    pub database: usize,
    /// Replies and messages that the connection has yet to fetch. While the client is the caller
    /// it has only messages, which go out after the running command's reply.
    pub output: Reply,
    /// The commit that the log must cover before the output may be sent.
    pub awaited_commit: u64,
    pub transaction: Option<Transaction>,
    pub watches: Vec<Watch>,
    pub wait: Option<Wait>,
    /// The connection ends once its output is sent.
    pub is_closing: bool,
    is_held: bool,
}

/// Every client, by id.
#[derive(Default)]
pub struct Clients {
    slots: Vec<Option<Client>>,
    free_slots: Vec<usize>,
    last_number: u64,
    /// Clients whose next request cannot run yet.
    held: Vec<ClientId>,
    pub(super) waiters: super::waiting::Waiters,
}

impl Clients {
    pub fn connect(&mut self, link: Arc<dyn Link>, peer: Peer) -> ClientId {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.last_number += 1;
        let id = ClientId { number: self.last_number, slot };
        self.slots[slot] = Some(Client {
            id,
            link,
            peer,
            name: None,
            database: 0,
            output: Reply::default(),
            awaited_commit: 0,
            transaction: None,
            watches: Vec::new(),
            wait: None,
            is_closing: false,
            is_held: false,
        });
        id
    }

    pub(super) fn remove(&mut self, id: ClientId) {
        if self.slots[id.slot].take().is_some_and(|client| client.is_held) {
            self.held.retain(|&held| held != id);
        }
        self.free_slots.push(id.slot);
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.free_slots.len()
    }

    pub fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        self.slots.get_mut(id.slot)?.as_mut().filter(|client| client.id == id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.slots.iter().flatten()
    }

    /// Notes that a client will try its next request again when it is woken.
    pub fn hold(&mut self, id: ClientId) {
        if !std::mem::replace(&mut self[id].is_held, true) {
            self.held.push(id);
        }
    }

    /// Wakes the held clients, since what held them may have passed.
    pub fn release_held(&mut self) {
        for id in std::mem::take(&mut self.held) {
            self[id].is_held = false;
            self[id].link.wake();
        }
    }
}

impl Index<ClientId> for Clients {
    type Output = Client;

    #[inline]
    fn index(&self, id: ClientId) -> &Client {
        self.slots[id.slot].as_ref().expect("the client is connected")
    }
}

impl IndexMut<ClientId> for Clients {
    #[inline]
    fn index_mut(&mut self, id: ClientId) -> &mut Client {
        self.slots[id.slot].as_mut().expect("the client is connected")
    }
}
