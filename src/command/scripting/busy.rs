//! Answering other clients while a long script holds the engine's lock.

use std::mem;

use super::function::write_stats;
use crate::command::acl::{self, Refusal};
use crate::command::prelude::*;
use crate::command::table::resolve_renamed;
use crate::engine::{
    AccessCopy, Busy, BusyScript, Client, ClientId, Credentials, Denial, Login, Modes, Peer,
};
use crate::protocol::{Protocol, Reply, Request};

pub const NOT_BUSY: Error = Error::fixed("NOTBUSY No scripts in execution right now.");
const UNKILLABLE: Error = Error::fixed(
    "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
     either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE \
     command.",
);

/// What came of a request made during a script.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// It has its reply.
    Given,
    /// It is left to run under the lock.
    Deferred,
    /// The process is to exit. The script's writes have not reached the log, so they are all undone.
    Exit,
}

/// What a connection knows of its client without the lock, and what it has to tell the engine later.
///
/// A transaction that has had a command refused with `BUSY` must not run without it.
#[derive(Default)]
pub struct Bystander {
    /// None if the engine has yet to accept the connection.
    client: Option<ClientId>,
    is_remote: bool,
    /// Those of an `AUTH` that the engine has not heard of.
    credentials: Option<Credentials>,
    /// Only the latest is kept, so that a client cannot make us hold more.
    denial: Option<Denial>,
    protocol: Protocol,
    /// It expects no reply to its next request, so a refusal would go unseen.
    is_muted: bool,
    is_in_transaction: bool,
    /// The transaction that the engine knows of, with its watches, has ended.
    has_abandoned: bool,
    has_spoiled: bool,
    has_news: bool,
}

impl Bystander {
    /// For a connection that the engine has yet to accept.
    pub fn new(peer: &Peer) -> Self {
        Self { is_remote: !peer.is_local, ..Self::default() }
    }

    /// Notes which client the connection has become.
    pub fn identify(&mut self, client: ClientId) {
        self.client = Some(client);
    }

    /// Whether the client is past authentication, for all that a busy script can tell.
    pub fn is_authenticated(&self, busy: &Busy) -> bool {
        let login = busy.lock().as_ref().and_then(|script| self.login(&script.access));
        login.is_some_and(|login| !login.must_authenticate)
    }

    /// None for a client that the engine will turn away, or has dropped.
    fn login(&self, access: &AccessCopy) -> Option<Login> {
        let known = match self.client {
            Some(client) => access.logins.get(&client)?.clone(),
            None if self.is_remote && access.is_protected => return None,
            None => access.users.first_login(),
        };
        self.credentials.as_ref().map_or(Some(known), |given| access.users.authenticate(given))
    }

    /// Notes the client's state, before the lock is let go.
    #[inline]
    pub fn observe(&mut self, client: &Client) {
        self.protocol = client.output.protocol;
        let muted = Modes::REPLIES_OFF | Modes::SKIP_TWO_REPLIES | Modes::SKIP_ONE_REPLY;
        self.is_muted = client.modes.intersects(muted);
        self.is_in_transaction = client.transaction.is_some();
    }

    /// Applies to the client what was answered without the lock.
    #[inline]
    pub fn settle(&mut self, engine: &mut Engine, client: ClientId) {
        if !mem::take(&mut self.has_news) {
            return;
        }
        if let Some(denial) = self.denial.take() {
            acl::record(engine, client, denial);
        }
        // The user may have changed since the script ended.
        match self.credentials.take().map(|given| engine.access.users().authenticate(&given)) {
            Some(Some(login)) => engine.clients[client].login = login,
            Some(None) => engine.kill(client),
            None => {}
        }
        if mem::take(&mut self.has_abandoned) {
            engine.unwatch_all(client);
            engine.clients[client].transaction = None;
        }
        let is_spoiled = mem::take(&mut self.has_spoiled);
        if self.is_in_transaction {
            engine.clients[client].transaction.get_or_insert_default().is_spoiled |= is_spoiled;
        }
    }

    /// Appends the reply to `output`, if a script is busy.
    pub fn answer(&mut self, busy: &Busy, request: Request<'_>, output: &mut Vec<u8>) -> Answer {
        let Some(script) = &mut *busy.lock() else { return Answer::Deferred };
        let mut reply = Reply { protocol: self.protocol, ..Reply::default() };
        let answer = self.handle(script, request, &mut reply).unwrap_or_else(|error| {
            reply.error(error.text());
            Answer::Given
        });
        output.append(&mut reply.bytes);
        self.has_news = true;
        answer
    }

    fn handle(
        &mut self,
        script: &mut BusyScript,
        request: Request<'_>,
        reply: &mut Reply,
    ) -> Result<Answer> {
        let is_function = script.function.is_some();
        // A killed script is about to let go.
        let must_wait = script.is_killed || self.is_muted || acl::is_http(request);
        let Some(login) = self.login(&script.access).filter(|_| !must_wait) else {
            return Ok(Answer::Deferred);
        };
        match (self.admit(&script.access, &login, request), self.is_in_transaction) {
            (Ok("quit" | "reset"), _) => return Ok(Answer::Deferred),
            (Ok("auth"), false) => self.authenticate(&script.access, request)?,
            (Ok("multi"), false) => self.is_in_transaction = true,
            (Ok("discard"), true) => self.end_transaction(),
            (Ok("exec"), _) => {
                self.end_transaction();
                let prefix = b"EXECABORT Transaction discarded because of: ";
                return Err(Error::from_bytes([prefix, refusal(is_function).text()].concat()));
            }
            (Ok("script|kill"), false) if !is_function => kill(script)?,
            (Ok("function|kill"), false) if is_function => kill(script)?,
            (Ok("function|stats"), false) if is_function => {
                write_stats(reply, Some(script), script.library_count, script.function_count);
                return Ok(Answer::Given);
            }
            (Ok("shutdown"), false) if is_unsaved_shutdown(request) => return Ok(Answer::Exit),
            (name, _) => {
                self.has_spoiled |= self.is_in_transaction;
                return Err(name.err().unwrap_or_else(|| refusal(is_function)));
            }
        }
        reply.ok();
        Ok(Answer::Given)
    }

    /// The real name of the request's command, if the client may make the request.
    fn admit(
        &mut self,
        access: &AccessCopy,
        login: &Login,
        request: Request<'_>,
    ) -> Result<&'static str> {
        let listed = resolve_renamed(&access.renames, request)?;
        if !listed.command.takes(request.len()) {
            return Err(Error::arity(listed.command.name));
        }
        let Err(refusal) = acl::judge_login(login, listed, request) else {
            return Ok(listed.command.name);
        };
        let error = refusal.reply();
        if let Refusal::Denied(denial) = refusal {
            self.denial = Some(denial);
        }
        Err(error)
    }

    fn authenticate(&mut self, access: &AccessCopy, request: Request<'_>) -> Result {
        let (_, words) = request.split_at(1).ok_or(Error::SYNTAX)?;
        let credentials = acl::credentials_in(words, &access.users)?;
        if access.users.authenticate(&credentials).is_none() {
            self.denial = Some(acl::failed_login(credentials));
            return Err(acl::WRONG_PASSWORD);
        }
        self.credentials = Some(credentials);
        Ok(())
    }

    fn end_transaction(&mut self) {
        (self.is_in_transaction, self.has_spoiled, self.has_abandoned) = (false, false, true);
    }
}

fn kill(script: &mut BusyScript) -> Result {
    script.is_killed = !script.has_written;
    if script.is_killed { Ok(()) } else { Err(UNKILLABLE) }
}

fn is_unsaved_shutdown(request: Request<'_>) -> bool {
    let mut options = request.iter().skip(1);
    options.clone().any(|option| option.is("NOSAVE"))
        && options.all(|option| matches!(&*option.keyword(), "NOSAVE" | "NOW" | "FORCE"))
}

fn refusal(is_function: bool) -> Error {
    let family = if is_function { "FUNCTION" } else { "SCRIPT" };
    Error::from_bytes(format!(
        "BUSY Redis is busy running a script. You can only call {family} KILL or SHUTDOWN NOSAVE."
    ))
}
