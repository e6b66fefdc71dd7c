//! Who may connect, as which user, and under which names they know the commands.
//!
//! Each client carries a [`Login`] that sums up its rights, so that running a command needs no
//! look-up. After a change of the users, a login is brought up to date when its client next runs.

mod denials;
mod passwords;
mod selector;
mod users;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use denials::{Denial, Denials, Reason};
pub use passwords::PasswordHash;
pub use selector::{KeyAccess, Selector};
pub use users::{Credentials, DEFAULT_USER, Login, User, Users};

use super::{Client, ClientId, Engine, Link, Modes, Peer, Topic};

const HTTP_WARNING_PERIOD_MS: u64 = 60_000;
pub const TOO_MANY_CLIENTS: &str = "ERR max number of clients reached";
const PROTECTED: &str = "DENIED Redis is running in protected mode because protected mode is \
    enabled and no password is set for the default user. In this mode connections are only \
    accepted from the loopback interface. To accept others, set a password with requirepass or an \
    ACL user, or set protected-mode to no if the network is trusted.";

/// The lower-case names that `rename-command` has changed. Each leads to a place in the command
/// table, or to nothing.
pub type Renames = BTreeMap<Vec<u8>, Option<usize>>;

/// The users, and the record of what they were refused.
#[derive(Default)]
pub struct AccessControl {
    users: Users,
    user_changes: u64,
    pub renames: Renames,
    pub denials: Denials,
    next_http_warning_ms: u64,
}

impl AccessControl {
    pub fn users(&self) -> &Users {
        &self.users
    }
}

/// Everyone's rights, for judging requests without the engine. No script can change them, so a
/// copy stays true while one runs.
pub struct AccessCopy {
    pub users: Users,
    pub renames: Renames,
    pub logins: BTreeMap<ClientId, Login>,
    /// Whether only local clients are served.
    pub is_protected: bool,
}

impl Engine {
    /// Takes on a new connection. The error is the reply with which it is turned away.
    pub fn accept(&mut self, link: Arc<dyn Link>, peer: Peer) -> Result<ClientId, &'static str> {
        let refusal = if self.clients.len() >= self.settings.maxclients {
            TOO_MANY_CLIENTS
        } else if !peer.is_local && self.is_protected() {
            PROTECTED
        } else {
            self.stats.connections += 1;
            return Ok(self.clients.connect(link, peer));
        };
        self.stats.rejected_connections += 1;
        Err(refusal)
    }

    fn is_protected(&self) -> bool {
        self.settings.protected_mode && self.access.users.default_user().takes_any_password
    }

    /// Replaces every user.
    pub fn set_users(&mut self, users: Users) {
        self.access.users = users;
        self.review_clients(|_| true);
    }

    /// Creates or replaces one user. That takes a pass over the clients only if a subscription
    /// may be lost.
    pub fn set_user(&mut self, caller: ClientId, user: User) {
        let (users, name) = (&mut self.access.users, user.name.clone());
        let keeps_channels = users.get(&name).is_none_or(|old| user.has_channels_of(old));
        users.insert(user);
        if keeps_channels || Topic::ALL.iter().all(|&topic| self.channels.of(topic).is_empty()) {
            self.note_user_change();
            self.update_login(caller);
        } else {
            self.review_clients(|client| {
                client.modes.contains(Modes::SUBSCRIBED) && client.login.user.name == name
            });
        }
    }

    /// Returns how many of them there were.
    pub fn remove_users<'a>(&mut self, names: impl Iterator<Item = &'a [u8]>) -> usize {
        let removed = BTreeSet::from_iter(names.filter(|name| self.access.users.remove(name)));
        if !removed.is_empty() {
            self.review_clients(|client| removed.contains(&client.login.user.name[..]));
        }
        removed.len()
    }

    /// After a change of the users, disconnects the suspects that have lost theirs or a subscription.
    fn review_clients(&mut self, is_suspect: impl Fn(&Client) -> bool) {
        self.note_user_change();
        // The caller's next request may be in the same batch.
        let clients = self.clients.iter().filter(|it| it.is_being_served || is_suspect(it));
        for id in Vec::from_iter(clients.map(|client| client.id)) {
            self.update_login(id);
            let client = &self.clients[id];
            let user = self.access.users.get(&client.login.user.name);
            if !user.is_some_and(|user| may_listen(user, client)) {
                self.dismiss(id);
            }
        }
    }

    #[inline]
    pub(super) fn update_login(&mut self, client: ClientId) {
        let (client, access) = (&mut self.clients[client], &self.access);
        if client.seen_user_changes != access.user_changes {
            client.seen_user_changes = access.user_changes;
            client.login = access.users.renew(&client.login);
        }
    }

    fn note_user_change(&mut self) {
        self.access.user_changes += 1;
        self.clients.first_login = self.access.users.first_login();
    }

    /// Ends a connection: after its reply if it is being served, and otherwise at once.
    pub fn dismiss(&mut self, client: ClientId) {
        let state = &mut self.clients[client];
        if state.is_being_served { state.is_closing = true } else { self.kill(client) }
    }

    /// Makes a client the default user again, as if it had just connected.
    pub fn log_out(&mut self, client: ClientId) {
        let login = self.access.users.first_login();
        let client = &mut self.clients[client];
        client.has_logged_out |= !client.login.must_authenticate;
        client.login = login;
    }

    /// Drops a client that speaks HTTP: a web page may be trying to smuggle commands in a body.
    pub fn drop_http_client(&mut self, client: ClientId) {
        let now_ms = self.host.now_ms();
        if now_ms >= self.access.next_http_warning_ms {
            self.access.next_http_warning_ms = now_ms + HTTP_WARNING_PERIOD_MS;
            let address = &self.clients[client].peer.address;
            tracing::warn!("Possible SECURITY ATTACK: dropping {address}, which sent HTTP");
        }
        self.clients[client].hang_up();
    }

    pub fn copy_access(&self) -> AccessCopy {
        let login = |client: &Client| (client.id, self.access.users.renew(&client.login));
        AccessCopy {
            users: self.access.users.clone(),
            renames: self.access.renames.clone(),
            logins: self.clients.iter().map(login).collect(),
            is_protected: self.is_protected(),
        }
    }

    /// Puts a new `requirepass` into effect.
    pub(super) fn require_password(&mut self, password: &str) {
        let mut user = User::clone(self.access.users.default_user());
        user.require_password(password);
        self.access.users.insert(user);
        self.review_clients(|_| false);
    }
}

fn may_listen(user: &User, client: &Client) -> bool {
    Topic::ALL.into_iter().all(|topic| {
        let is_allowed =
            |name: &Vec<u8>| user.selectors().any(|selector| selector.allows_channel(topic, name));
        client.subscriptions.of(topic).iter().all(is_allowed)
    })
}
