//! Answering other clients while a long script holds the engine's lock.

use std::mem;

use super::function::write_stats;
use crate::command::prelude::*;
use crate::command::table::resolve;
use crate::engine::{Busy, BusyScript, Client, ClientId, Modes};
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
        let name = resolve(request).and_then(|listed| match listed.command {
            command if command.takes(request.len()) => Ok(command.name),
            command => Err(Error::arity(command.name)),
        });
        match (name, self.is_in_transaction) {
            // A killed script is about to let go.
            _ if script.is_killed || self.is_muted => return Ok(Answer::Deferred),
            (Ok("quit" | "reset"), _) => return Ok(Answer::Deferred),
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
