//! Answering other clients while a long script holds the engine's lock.

use std::mem;

use super::admission::{Requester, admit_while_busy};
use super::refusal::{Refusal, exec_aborted, is_http};
use crate::command::{Action, Answer, BusyCall, Listed, Unsettled, acl, table};
use crate::engine::{
    AccessCopy, Busy, BusyScript, Client, ClientId, Engine, Login, Modes, Origin, Peer,
};
use crate::protocol::error::Error;
use crate::protocol::{Protocol, Reply, Request, Rope};

/// A client, as it is served while a script is busy: what its connection knows of it without the
/// lock, and what that has to tell the engine later.
#[derive(Default)]
pub struct BusyClient {
    /// None if the engine has yet to accept the connection.
    id: Option<ClientId>,
    is_remote: bool,
    certified_names: Box<[String]>,
    protocol: Protocol,
    modes: Modes,
    unsettled: Unsettled,
    has_news: bool,
}

impl BusyClient {
    /// For a connection that the engine has yet to accept.
    pub fn new(peer: &Peer) -> Self {
        let certified_names = peer.certified_names.clone().into();
        Self { is_remote: !peer.is_local, certified_names, ..Self::default() }
    }

    /// Notes which client the connection has become, and gives it the login that it has had so far.
    pub fn identify(&mut self, engine: &mut Engine, client: ClientId) {
        acl::log_in_by_certificate(engine, client);
        self.id = Some(client);
    }

    /// Whether the client is past authentication, for all that a busy script can tell.
    pub fn is_authenticated(&self, busy: &Busy) -> bool {
        let login = busy.lock().as_ref().and_then(|script| self.login(&script.access));
        login.is_some_and(|login| !login.must_authenticate)
    }

    /// Notes the client's state, before the lock is let go.
    #[inline]
    pub fn observe(&mut self, client: &Client) {
        (self.protocol, self.modes) = (client.output.protocol, client.modes);
        self.unsettled.is_in_transaction = client.transaction.is_some();
    }

    /// Applies to the client what was answered without the lock.
    #[inline]
    pub fn settle(&mut self, engine: &mut Engine, client: ClientId) {
        if !mem::take(&mut self.has_news) {
            return;
        }
        let unsettled = &mut self.unsettled;
        if let Some(denial) = unsettled.denial.take() {
            acl::record(engine, client, Origin::Client, denial);
        }
        if let Some(credentials) = unsettled.credentials.take() {
            // The user may have changed since the script ended.
            match engine.access.users().authenticate(&credentials) {
                Some(login) => engine.clients[client].login = login,
                None => engine.kill(client),
            }
        }
        if mem::take(&mut unsettled.has_discarded) {
            engine.discard_transaction(client);
        }
        let is_spoiled = mem::take(&mut unsettled.has_spoiled);
        if unsettled.is_in_transaction {
            engine.clients[client].transaction.get_or_insert_default().is_spoiled |= is_spoiled;
        }
    }

    /// Appends the reply to `output`, if a script is busy.
    pub fn answer(&mut self, busy: &Busy, request: Request<'_>, output: &mut Rope) -> Answer {
        let Some(script) = &mut *busy.lock() else { return Answer::Deferred };
        // A killed script is about to let go, and a refusal that is not sent would go unseen.
        let muted = Modes::REPLIES_OFF | Modes::SKIP_TWO_REPLIES | Modes::SKIP_ONE_REPLY;
        let must_wait = script.is_killed || self.modes.intersects(muted) || is_http(request);
        let Some(login) = self.login(&script.access).filter(|_| !must_wait) else {
            return Answer::Deferred;
        };
        let mut reply = Reply { protocol: self.protocol, ..Reply::default() };
        let answer = self.process(script, &login, request, &mut reply).unwrap_or_else(|error| {
            reply.error(error.text());
            Answer::Given
        });
        output.append(&mut reply.bytes);
        self.has_news = true;
        answer
    }

    /// None for a client that the engine will turn away, or has dropped.
    fn login(&self, access: &AccessCopy) -> Option<Login> {
        let known = match self.id {
            Some(client) => access.logins.get(&client)?.clone(),
            None if self.is_remote && access.is_protected => return None,
            None => access
                .users
                .certify(&self.certified_names)
                .unwrap_or_else(|| access.users.first_login()),
        };
        let credentials = self.unsettled.credentials.as_ref();
        credentials.map_or(Some(known), |given| access.users.authenticate(given))
    }

    fn process(
        &mut self,
        script: &mut BusyScript,
        login: &Login,
        request: Request<'_>,
        reply: &mut Reply,
    ) -> Result<Answer, Error> {
        let listed = table().resolve_renamed(&script.access.renames, request);
        let listed = listed.map_err(|error| self.reject(script, None, error.into()))?;
        let requester = Requester {
            origin: Origin::Client,
            login,
            modes: self.modes,
            protocol: self.protocol,
            is_in_transaction: self.unsettled.is_in_transaction,
        };
        let handler = admit_while_busy(script, &requester, listed, request);
        let handler = handler.map_err(|refusal| self.reject(script, Some(listed), refusal))?;

        let mut call = BusyCall { script, client: &mut self.unsettled, reply };
        let outcome = handler(&mut call, listed.arguments(request));
        if outcome != Ok(Answer::Deferred) {
            script.stats.count_call(listed.index);
        }
        outcome.inspect_err(|error| script.stats.count_failure(listed.index, error.text()))
    }

    /// Counts a refusal, dooms the client's transaction if it has one, and returns the reply.
    fn reject(
        &mut self,
        script: &mut BusyScript,
        listed: Option<&Listed>,
        refusal: Refusal,
    ) -> Error {
        let Refusal { mut error, denial } = refusal;
        if let Some(denial) = denial {
            self.unsettled.denial = Some(*denial);
        }
        if listed.is_some_and(|listed| matches!(listed.command.action, Action::Exec)) {
            self.unsettled.discard_transaction();
            error = exec_aborted(&error);
        }
        self.unsettled.has_spoiled |= self.unsettled.is_in_transaction;
        script.stats.count_rejection(listed.map(|listed| listed.index), error.text());
        error
    }
}
