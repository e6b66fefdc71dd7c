//! The connected clients.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Download, Host, Introduction, Login, Subscriptions, Tracking, Users, Wait};
use crate::keyspace::Commit;
use crate::protocol::{OwnedRequest, Reply, Rope};

/// Names a client. Once it has gone, this names nobody.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ClientId {
    /// What `CLIENT ID` answers.
    pub number: u64,
    slot: usize,
}

/// The engine's end of a connection.
pub trait Link: Send + Sync {
    /// Has the connection look at its client again: there is output, or a wait has ended.
    fn wake(&self);

    /// Whether the other side has hung up, even if the connection has not noticed yet.
    fn is_closed(&self) -> bool;

    /// Makes sure that nothing more is sent, not even what the connection has fetched already.
    fn sever(&self) {}

    /// The socket's file descriptor.
    fn descriptor(&self) -> i32 {
        -1
    }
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
    /// The users that its TLS certificate names, under `tls-auth-clients-user`.
    pub certified_names: Vec<String>,
}

bitflags::bitflags! {
    /// The ways in which a client's requests are treated differently. Most clients have none.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Modes: u16 {
        const SUBSCRIBED = 1 << 0;
        const MONITOR = 1 << 1;
        const REPLIES_OFF = 1 << 2;
        /// Neither the running request nor the next is answered.
        const SKIP_TWO_REPLIES = 1 << 3;
        const SKIP_ONE_REPLY = 1 << 4;
        /// The command that is waiting is not to be answered.
        const SILENT_WAIT = 1 << 5;
        /// `CLIENT CACHING` applies to the next command.
        const CACHING_CHOSEN = 1 << 6;
        const NO_TOUCH = 1 << 7;
        const NO_EVICT = 1 << 8;
        /// It has asked for the Lua debugger, and so expects its scripts' writes to be undone.
        const WANTS_DEBUGGER = 1 << 9;
        /// It is this server's link to its primary.
        const PRIMARY = 1 << 13;
        const REPLICA = 1 << 14;
        /// It is being sent a snapshot, and no stream of writes.
        const BACKUP = 1 << 15;
    }
}

/// What a connection has carried, and what it holds.
#[derive(Debug, Default)]
pub struct Traffic {
    pub commands: u64,
    /// How long its latest batch of requests took.
    pub last_batch_us: u64,
    pub received_bytes: u64,
    pub sent_bytes: u64,
    /// Input that has not run yet.
    pub unread_bytes: usize,
    /// Output that the connection has fetched and not yet sent, which it does without the lock.
    pub unsent: Arc<AtomicUsize>,
    pub(super) unsent_bytes_at_last_sweep: usize,
}

impl Traffic {
    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.unsent.load(Ordering::Relaxed)
    }
}

bitflags::bitflags! {
    /// What a request asks of the server. A transaction asks all that its requests do.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Demands: u8 {
        /// The data must be loaded.
        const DATA = 1 << 0;
        const READS = 1 << 1;
        const WRITES = 1 << 2;
        /// It is no write itself, but may run some.
        const MAY_WRITE = 1 << 3;
        const PUBLISHES = 1 << 4;
        const MEMORY = 1 << 5;
    }
}

impl Demands {
    /// What a pause of writes holds back, and a read-only script may not do.
    pub const CHANGES: Self = Self::WRITES.union(Self::MAY_WRITE).union(Self::PUBLISHES);
}

/// The requests between `MULTI` and `EXEC`.
#[derive(Default)]
pub struct Transaction {
    pub requests: Vec<OwnedRequest>,
    pub size: usize,
    pub demands: Demands,
    /// A request was refused, so `EXEC` will be.
    pub is_spoiled: bool,
}

/// A key that a client watches.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Watch {
    pub database: usize,
    pub key: Vec<u8>,
}

/// About what a watched key, a subscription or a tracked prefix takes, in its client and in the index.
pub fn registration_bytes(name: &[u8]) -> usize {
    2 * (name.len() + 64)
}

/// One connection's state.
pub struct Client {
    pub id: ClientId,
    pub link: Arc<dyn Link>,
    pub peer: Peer,
    pub login: Login,
    /// The count of changes to the users that `login` is known to allow for.
    pub(super) seen_user_changes: u64,
    /// Replies from the time before `RESET` may still be on their way to it.
    pub(super) has_logged_out: bool,
    pub name: Option<Vec<u8>>,
    pub library_name: Vec<u8>,
    pub library_version: Vec<u8>,
    /// It has said `CLIENT CAPA redirect`.
    pub follows_redirects: bool,
    pub connected_ms: u64,
    pub last_active_ms: u64,
    /// Its name in the command table.
    pub last_command: &'static str,
    pub traffic: Traffic,
    pub modes: Modes,
    pub subscriptions: Subscriptions,
    pub tracking: Option<Tracking>,
    pub database: usize,
    /// Replies and messages that the connection has yet to fetch. While the client is being served
    /// it has only messages, which go out after the running command's reply.
    pub output: Reply,
    /// The commit that the log must cover before the output may be sent.
    pub awaited_commit: Commit,
    pub transaction: Option<Transaction>,
    /// With the version that each key had then.
    pub watches: BTreeMap<Watch, u64>,
    /// The [`registration_bytes`] of those.
    pub watched_bytes: usize,
    pub wait: Option<Wait>,
    /// The commit of its last `WAIT`, and the length of the replication stream with that.
    pub(super) last_wait: (Commit, u64),
    pub introduction: Option<Box<Introduction>>,
    /// A file for the connection to send after the output.
    pub download: Option<Download>,
    /// The connection ends once its output is sent.
    pub is_closing: bool,
    /// The connection ends at once, and sends nothing more.
    pub is_dropped: bool,
    /// Since when its output has been over the soft limit.
    pub(super) lagging_since_ms: Option<u64>,
    /// Its place among the held clients, if it is one.
    hold: Option<u64>,
    /// Its requests are running, and its replies are lent out.
    pub(super) is_being_served: bool,
    /// How much of its backlog may be news of evictions.
    pub(super) eviction_news_bytes: usize,
    /// What it last counted towards `maxmemory-clients`.
    counted_bytes: u64,
}

impl Client {
    /// Whether it is the server that the client waits for.
    pub fn is_blocked(&self) -> bool {
        self.wait.is_some() || self.hold.is_some()
    }

    /// All the output that has yet to reach the socket.
    #[inline]
    pub fn backlog_bytes(&self) -> usize {
        self.output.bytes.len() + self.traffic.unsent_bytes()
    }

    /// The memory of its buffers, its queued requests, and the names that it watches or listens to.
    pub fn buffered_bytes(&self) -> usize {
        let queued_bytes = self.transaction.as_ref().map_or(0, |transaction| transaction.size);
        let (unread_bytes, unsent_bytes) = (self.traffic.unread_bytes, self.traffic.unsent_bytes());
        let prefix_bytes = self.tracking.as_ref().map_or(0, |tracking| tracking.prefix_bytes);
        let name_bytes = self.watched_bytes + self.subscriptions.bytes() + prefix_bytes;
        self.output.bytes.len() + unread_bytes + unsent_bytes + queued_bytes + name_bytes
    }

    /// Moves what it was sent during its own command to after that command's reply.
    #[inline]
    pub fn append_messages_to(&mut self, reply: &mut Reply) {
        if !self.output.bytes.is_empty() {
            reply.bytes.append(&mut self.output.bytes);
        }
    }

    #[inline]
    pub(super) fn return_replies(&mut self, mut reply: Reply) {
        self.append_messages_to(&mut reply);
        (self.output, self.is_being_served) = (reply, false);
    }

    pub(super) fn hang_up(&mut self) {
        (self.is_closing, self.is_dropped) = (true, true);
        self.output.bytes = Rope::default();
        self.link.wake();
    }
}

/// Counts of the clients, for `INFO`.
#[derive(Default)]
pub struct ClientCensus {
    pub connected: usize,
    pub blocked: usize,
    pub with_timeout: usize,
    pub subscribed: usize,
    pub watching: usize,
    pub most_unread_bytes: usize,
    pub most_backlog_bytes: usize,
}

/// Every client, by id.
pub struct Clients {
    host: Arc<dyn Host>,
    slots: Vec<Option<Client>>,
    free_slots: Vec<usize>,
    slots_by_number: HashMap<u64, usize>,
    last_number: u64,
    counted_bytes: u64,
    eviction_news_memory_bytes: usize,
    /// What a new client starts as.
    pub(super) first_login: Login,
    /// Clients whose next request cannot run yet, in the order in which they came to that.
    held: BTreeMap<u64, ClientId>,
    pub(super) waiters: super::waiting::Waiters,
}

impl Clients {
    pub(super) fn new(host: Arc<dyn Host>) -> Self {
        let (slots, free_slots, slots_by_number, held, waiters) = Default::default();
        let first_login = Users::default().first_login();
        Self {
            host,
            slots,
            free_slots,
            slots_by_number,
            last_number: 0,
            counted_bytes: 0,
            eviction_news_memory_bytes: 0,
            first_login,
            held,
            waiters,
        }
    }

    pub fn connect(&mut self, link: Arc<dyn Link>, peer: Peer) -> ClientId {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.last_number += 1;
        let id = ClientId { number: self.last_number, slot };
        self.slots_by_number.insert(id.number, slot);
        let now_ms = self.host.now_ms();
        self.slots[slot] = Some(Client {
            id,
            link,
            peer,
            login: self.first_login.clone(),
            seen_user_changes: 0,
            has_logged_out: false,
            name: None,
            library_name: Vec::new(),
            library_version: Vec::new(),
            follows_redirects: false,
            connected_ms: now_ms,
            last_active_ms: now_ms,
            last_command: "NULL",
            traffic: Traffic::default(),
            modes: Modes::empty(),
            subscriptions: Subscriptions::default(),
            tracking: None,
            database: 0,
            output: Reply::default(),
            awaited_commit: Commit::default(),
            transaction: None,
            watches: BTreeMap::new(),
            watched_bytes: 0,
            wait: None,
            last_wait: Default::default(),
            introduction: None,
            download: None,
            is_closing: false,
            is_dropped: false,
            lagging_since_ms: None,
            hold: None,
            is_being_served: false,
            eviction_news_bytes: 0,
            counted_bytes: 0,
        });
        id
    }

    pub(super) fn remove(&mut self, id: ClientId) {
        self.recount(id, 0);
        self.set_eviction_news(id, 0);
        if let Some(hold) = self.slots[id.slot].take().and_then(|client| client.hold) {
            self.held.remove(&hold);
        }
        self.slots_by_number.remove(&id.number);
        self.free_slots.push(id.slot);
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.free_slots.len()
    }

    /// The memory that counts towards `maxmemory-clients`, as each client was last seen.
    pub(super) fn counted_bytes(&self) -> u64 {
        self.counted_bytes
    }

    /// Its buffers do not count towards `maxmemory-clients` until they are back.
    #[inline]
    pub(super) fn lend_replies(&mut self, id: ClientId) -> Reply {
        self.recount(id, 0);
        let client = &mut self[id];
        assert!(!client.is_being_served, "a client's requests run one at a time");
        client.is_being_served = true;
        Reply { bytes: std::mem::take(&mut client.output.bytes), protocol: client.output.protocol }
    }

    #[inline]
    pub(super) fn recount(&mut self, id: ClientId, bytes: u64) {
        self.counted_bytes -= std::mem::replace(&mut self[id].counted_bytes, bytes);
        self.counted_bytes += bytes;
    }

    /// The memory of the news of evictions that clients have yet to read, as each was last seen.
    #[inline]
    pub(super) fn eviction_news_memory_bytes(&self) -> usize {
        self.eviction_news_memory_bytes
    }

    pub(super) fn set_eviction_news(&mut self, id: ClientId, bytes: usize) {
        let memory = |bytes| bytes + Rope::tail_bytes_of(bytes);
        let earlier_bytes = std::mem::replace(&mut self[id].eviction_news_bytes, bytes);
        self.eviction_news_memory_bytes -= memory(earlier_bytes);
        self.eviction_news_memory_bytes += memory(bytes);
    }

    pub fn get(&self, id: ClientId) -> Option<&Client> {
        self.slots.get(id.slot)?.as_ref().filter(|client| client.id == id)
    }

    /// The client whose `CLIENT ID` this is.
    pub fn numbered(&self, number: impl TryInto<u64>) -> Option<&Client> {
        let &slot = self.slots_by_number.get(&number.try_into().ok()?)?;
        self.slots[slot].as_ref().filter(|client| !client.is_dropped)
    }

    pub fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        self.slots.get_mut(id.slot)?.as_mut().filter(|client| client.id == id)
    }

    /// The clients, without those that are dropped and about to go.
    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.iter_with_dropped().filter(|client| !client.is_dropped)
    }

    /// Also those that are dropped, whose connections may still hold replies.
    pub(super) fn iter_with_dropped(&self) -> impl Iterator<Item = &Client> {
        self.slots.iter().flatten()
    }

    /// Takes a pass, since connections drain their buffers without the engine's lock.
    pub fn census(&self) -> ClientCensus {
        let mut census = ClientCensus::default();
        for client in self.iter() {
            let has_timeout = client.wait.as_ref().is_some_and(|wait| wait.until_ms.is_some());
            census.connected += 1;
            census.blocked += usize::from(client.is_blocked());
            census.with_timeout += usize::from(has_timeout);
            census.subscribed += usize::from(client.modes.contains(Modes::SUBSCRIBED));
            census.watching += usize::from(!client.watches.is_empty());
            census.most_unread_bytes = census.most_unread_bytes.max(client.traffic.unread_bytes);
            census.most_backlog_bytes = census.most_backlog_bytes.max(client.backlog_bytes());
        }
        census
    }

    /// Notes that a client will try its next request again when it is woken.
    pub fn hold(&mut self, id: ClientId) {
        if self[id].hold.is_none() {
            let hold = self.held.last_key_value().map_or(0, |(last, _)| last + 1);
            self[id].hold = Some(hold);
            self.held.insert(hold, id);
        }
    }

    /// Wakes the held clients, since what held them may have passed.
    pub(super) fn release_held(&mut self) {
        for id in std::mem::take(&mut self.held).into_values() {
            self[id].hold = None;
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
