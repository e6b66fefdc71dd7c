//! What a row does, and what it is given to do that with.

use super::Table;
use crate::command::arguments::Arguments;
use crate::engine::{
    BusyScript, Call, Client, ClientId, Credentials, Denial, Engine, Origin, ScriptFlags,
};
use crate::lua::Invocation;
use crate::protocol::error::Result;
use crate::protocol::{Protocol, Reply};

pub type DataHandler = fn(&mut Call<'_>, Arguments<'_>) -> Result;
pub type ServerHandler = fn(&mut ServerCall<'_>, Arguments<'_>) -> Result;
pub type BusyHandler = fn(&mut BusyCall<'_>, Arguments<'_>) -> Result<Answer>;

/// How a command is carried out. Those that run other commands are left to dispatch.
#[derive(Clone, Copy)]
pub enum Action {
    Handle(Handler),
    /// Run a script or a function.
    Script(&'static ScriptLookup),
    /// Run the client's transaction.
    Exec,
}

/// A command that is complete in itself.
#[derive(Clone, Copy)]
pub enum Handler {
    Data(DataHandler),
    Server(ServerHandler),
}

impl Handler {
    #[inline]
    pub fn run(self, call: &mut ServerCall<'_>, arguments: Arguments<'_>) -> Result {
        match self {
            Self::Data(handler) => handler(&mut call.data(), arguments),
            Self::Server(handler) => {
                let outcome = handler(call, arguments);
                // It may have changed a limit, or which of them the client is under.
                if !matches!(call.origin, Origin::Script(_)) {
                    call.reply.bytes.set_limit(call.engine.output_room(call.client_id));
                }
                outcome
            }
        }
    }
}

/// How a command finds the script that its first argument stands for.
pub struct ScriptLookup {
    /// The flags that the script declares, if it is known and has any. This changes nothing.
    pub flags: fn(&Engine, &[u8]) -> Option<ScriptFlags>,
    pub find: for<'a> fn(&mut Engine, Arguments<'a>) -> Result<Invocation<'a>>,
}

/// One run of a command that may touch the whole server.
pub struct ServerCall<'a> {
    pub engine: &'a mut Engine,
    pub reply: &'a mut Reply,
    pub client_id: ClientId,
    pub origin: Origin,
    pub table: &'static Table,
}

impl ServerCall<'_> {
    /// The client that the request came from.
    #[inline]
    pub fn client(&mut self) -> &mut Client {
        &mut self.engine.clients[self.client_id]
    }

    /// The part of it that a data command gets.
    #[inline]
    pub fn data(&mut self) -> Call<'_> {
        self.engine.data_call(self.client_id, self.origin, self.reply)
    }

    /// For the commands that this one runs.
    pub fn nested(&mut self, origin: Origin) -> ServerCall<'_> {
        ServerCall { engine: self.engine, reply: self.reply, origin, ..*self }
    }

    /// Sets the version of RESP for the client's replies and for the messages that it is sent.
    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.reply.protocol = protocol;
        self.client().output.protocol = protocol;
    }
}

/// One run of a command without the engine, whose lock a busy script holds.
pub struct BusyCall<'a> {
    pub script: &'a mut BusyScript,
    pub client: &'a mut Unsettled,
    pub reply: &'a mut Reply,
}

/// What came of a request made while a script is busy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// It has its reply.
    Given,
    /// It is left to run under the lock.
    Deferred,
    /// The process is to exit. The script's writes have not reached the log, so they are all undone.
    Exit,
}

/// What has become of a client while a script was busy, which the engine has yet to hear.
#[derive(Default)]
pub struct Unsettled {
    /// Those of an `AUTH` that succeeded.
    pub credentials: Option<Credentials>,
    /// Only the latest is kept, so that a client cannot make us hold more.
    pub denial: Option<Denial>,
    pub is_in_transaction: bool,
    /// The transaction that the engine knows of, with its watches, has ended.
    pub has_discarded: bool,
    /// A request of its transaction was refused, and that must not run without it.
    pub has_spoiled: bool,
}

impl Unsettled {
    pub fn discard_transaction(&mut self) {
        (self.is_in_transaction, self.has_spoiled, self.has_discarded) = (false, false, true);
    }
}
