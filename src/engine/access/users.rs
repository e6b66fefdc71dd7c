//! Users, and what a client is logged in as.

use std::collections::BTreeMap;
use std::iter;
use std::sync::Arc;

use super::Selector;
use super::passwords::{PasswordHash, Passwords};

pub const DEFAULT_USER: &[u8] = b"default";

/// Whom a client claims to be, and its proof.
pub struct Credentials {
    pub name: Vec<u8>,
    pub password: PasswordHash,
}

/// An ACL user. The default value is switched off and may do nothing.
#[derive(Clone, Default, PartialEq)]
pub struct User {
    pub name: Vec<u8>,
    /// Whether clients may log in. Those that have done so already are not affected.
    pub is_enabled: bool,
    pub takes_any_password: bool,
    pub passwords: Passwords,
    /// Only remembered: payloads are always checked.
    pub skips_sanitizing: bool,
    pub root: Selector,
    /// The selectors in parentheses. A request must satisfy one selector as a whole.
    pub alternatives: Vec<Selector>,
}

impl User {
    /// The default user, as it is until rules change it.
    pub fn initial(requirepass: &str) -> Self {
        let (name, root) = (DEFAULT_USER.into(), Selector::allowing_everything());
        let mut user = Self { name, is_enabled: true, root, ..Self::default() };
        user.require_password(requirepass);
        user
    }

    pub fn selectors(&self) -> impl Iterator<Item = &Selector> {
        iter::once(&self.root).chain(&self.alternatives)
    }

    /// Whether it is sure to allow every subscription that `other` does.
    pub(super) fn has_channels_of(&self, other: &Self) -> bool {
        let has = |pattern| self.selectors().any(|own| own.channels.contains(pattern));
        self.selectors().any(|own| own.has_all_channels)
            || other.selectors().all(|it| !it.has_all_channels && it.channels.iter().all(has))
    }

    /// Makes this the only password. An empty one lets everybody in.
    pub(super) fn require_password(&mut self, password: &str) {
        self.takes_any_password = password.is_empty();
        self.passwords.clear();
        if !password.is_empty() {
            self.passwords.insert(PasswordHash::of(password.as_bytes()));
        }
    }

    fn accepts(&self, given: &PasswordHash) -> bool {
        let is_known = self.passwords.contains(given);
        self.is_enabled && (self.takes_any_password || is_known)
    }
}

/// A client's user, and what follows from it.
#[derive(Clone)]
pub struct Login {
    pub user: Arc<User>,
    /// It may run only the commands that lead to authentication.
    pub must_authenticate: bool,
    /// It may do everything, so its requests need no other check.
    pub is_unrestricted: bool,
    has_authenticated: bool,
}

/// Every user, by name. The default user is always among them.
#[derive(Clone)]
pub struct Users(BTreeMap<Vec<u8>, Arc<User>>);

impl Default for Users {
    fn default() -> Self {
        Self::new("")
    }
}

impl Users {
    pub fn new(requirepass: &str) -> Self {
        Self([(DEFAULT_USER.into(), Arc::new(User::initial(requirepass)))].into())
    }

    pub fn get(&self, name: &[u8]) -> Option<&Arc<User>> {
        self.0.get(name)
    }

    pub fn default_user(&self) -> &Arc<User> {
        &self.0[DEFAULT_USER]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &User> {
        self.0.values().map(Arc::as_ref)
    }

    pub fn insert(&mut self, user: User) {
        self.0.insert(user.name.clone(), Arc::new(user));
    }

    /// Returns whether a user was removed.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        name != DEFAULT_USER && self.0.remove(name).is_some()
    }

    /// The login of a client that has just connected.
    pub fn first_login(&self) -> Login {
        self.login(self.default_user(), self.is_open())
    }

    pub fn authenticate(&self, credentials: &Credentials) -> Option<Login> {
        let user = self.get(&credentials.name)?;
        user.accepts(&credentials.password).then(|| self.login(user, true))
    }

    /// The login of the first enabled user among those that a verified certificate names.
    pub fn certify(&self, names: &[String]) -> Option<Login> {
        let mut users = names.iter().filter_map(|name| self.get(name.as_bytes()));
        users.find(|user| user.is_enabled).map(|user| self.login(user, true))
    }

    /// A login under the present rules. If its user has gone it has no rights, with which the rest
    /// of a transaction that deletes its own user runs.
    #[cold]
    pub(super) fn renew(&self, login: &Login) -> Login {
        match self.get(&login.user.name) {
            Some(user) => self.login(user, login.has_authenticated),
            None => {
                let user = Arc::new(User { name: login.user.name.clone(), ..User::default() });
                Login { user, is_unrestricted: false, ..*login }
            }
        }
    }

    fn login(&self, user: &Arc<User>, has_authenticated: bool) -> Login {
        let must_authenticate = !has_authenticated && !self.is_open();
        let is_unrestricted =
            !must_authenticate && user.selectors().any(Selector::allows_everything);
        Login { user: user.clone(), must_authenticate, is_unrestricted, has_authenticated }
    }

    fn is_open(&self) -> bool {
        self.default_user().is_enabled && self.default_user().takes_any_password
    }
}
