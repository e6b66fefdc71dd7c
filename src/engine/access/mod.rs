//! Who may connect, as which user, and under which names they know the commands.
//!
//! Each client carries a [`Login`] that sums up its rights. Every change of the users brings all
//! logins up to date, so that running a command needs no look-up.

mod denials;
mod selector;
mod users;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use denials::{Denial, Denials, Reason};
pub use selector::{KeyAccess, KeyPattern, Selector};
pub use users::{Credentials, DEFAULT_USER, Login, PasswordHash, User, Users};

use super::{Client, ClientId, Engine, Link, Peer, Topic};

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

    /// Changes the users, and disconnects the clients that lose their user or a subscription.
    pub fn change_users<R>(&mut self, change: impl FnOnce(&mut Users) -> R) -> R {
        let result = change(&mut self.access.users);
        self.clients.first_login = self.access.users.first_login();
        for id in Vec::from_iter(self.clients.iter().map(|client| client.id)) {
            let client = &mut self.clients[id];
            let renewed = self.access.users.renew(&client.login);
            let may_stay = renewed.as_ref().is_some_and(|login| {
                Arc::ptr_eq(&login.user, &client.login.user) || may_listen(&login.user, client)
            });
            // The rest of a transaction that deletes its own user runs with no rights.
            client.login = renewed.unwrap_or_else(|| client.login.revoked());
            if !may_stay {
                self.dismiss(id);
            }
        }
        result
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
        AccessCopy {
            users: self.access.users.clone(),
            renames: self.access.renames.clone(),
            logins: self.clients.iter().map(|client| (client.id, client.login.clone())).collect(),
            is_protected: self.is_protected(),
        }
    }

    /// Puts a new `requirepass` into effect.
    pub(super) fn require_password(&mut self, password: &str) {
        let mut user = User::clone(self.access.users.default_user());
        user.require_password(password);
        self.change_users(|users| users.insert(user));
    }
}

fn may_listen(user: &User, client: &Client) -> bool {
    Topic::ALL.into_iter().all(|topic| {
        let is_allowed =
            |name: &Vec<u8>| user.selectors().any(|selector| selector.allows_channel(topic, name));
        client.subscriptions.of(topic).iter().all(is_allowed)
    })
}
