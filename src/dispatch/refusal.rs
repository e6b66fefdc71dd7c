//! The words in which requests are refused. Redis has other words for each origin.

use crate::command::{Command, Word, acl};
use crate::engine::{Denial, Engine, Origin, Reason};
use crate::protocol::Request;
use crate::protocol::error::Error;

pub const UNAUTHENTICATED: Error = Error::fixed("NOAUTH Authentication required.");
pub const NOT_IN_TRANSACTION: Error = Error::fixed("ERR Command not allowed inside a transaction");
pub const NOT_IN_LOG: Error = Error::fixed("ERR this command has no place in a log");
pub const NOT_IN_STREAM: Error =
    Error::fixed("ERR this command has no place in a replication stream");
pub const STALE: Error = Error::fixed(
    "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
);
pub const BEHIND: Error = Error::fixed(
    "BEHIND This primary lacks writes that a replica has. Promote that replica, or see the log",
);
pub const NOT_FOR_MONITORS: Error = Error::fixed("ERR Replica can't interact with the keyspace");
pub const READ_ONLY_SCRIPT: Error =
    Error::fixed("ERR Write commands are not allowed from read-only scripts.");
pub const NO_DEBUGGER: Error = Error::fixed(
    "ERR Perdura has no Lua debugger, so the script was not run. SCRIPT DEBUG NO lets this \
     connection run scripts again",
);
pub const LOADING: Error = Error::fixed("LOADING Redis is loading the dataset in memory");
pub const OUT_OF_MEMORY: Error =
    Error::fixed("OOM command not allowed when used memory > 'maxmemory'.");
pub const SCRIPT_OUT_OF_MEMORY: Error = Error::fixed(
    "OOM allow-oom flag is not set on the script, can not run it when used memory > 'maxmemory'",
);

/// A refusal, with what it adds to `ACL LOG`.
pub struct Refusal {
    pub error: Error,
    pub denial: Option<Box<Denial>>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, denial: None }
    }
}

#[cold]
pub fn wrong_arity(origin: Origin, command: &Command) -> Error {
    match origin {
        Origin::Script(_) => Error::new("Wrong number of args calling Redis command from script"),
        _ => Error::arity(command.name),
    }
}

#[cold]
pub fn denied(origin: Origin, denial: Denial) -> Refusal {
    let text = match origin {
        Origin::Script(_) => {
            [b"ERR ACL failure in script: ", &*acl::refusal_text(&denial)].concat()
        }
        Origin::Transaction => no_longer_allowed(denial.reason).into(),
        _ => [b"NOPERM ", &*acl::refusal_text(&denial)].concat(),
    };
    Refusal { error: Error::from_bytes(text), denial: Some(Box::new(denial)) }
}

fn no_longer_allowed(reason: Reason) -> String {
    let reason = match reason {
        Reason::Key => "touch the specified keys",
        Reason::Channel => "access one of the channels used as arguments",
        Reason::Auth | Reason::Certificate | Reason::Command => "execute the command or subcommand",
    };
    format!(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC \
         call. This command is no longer allowed for the following reason: no permission to {reason}"
    )
}

#[cold]
pub fn not_for_subscribers(command: &Command) -> Error {
    Error::new(format_args!(
        "Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are \
         allowed in this context",
        command.name
    ))
}

/// What a replica answers the write of a client that has said `CLIENT CAPA redirect`.
pub fn redirect(engine: &Engine) -> Error {
    let address = engine.replication.upstream().map(|upstream| upstream.address.to_string());
    Error::from_bytes(format!("REDIRECT {}", address.unwrap_or_default()))
}

/// The reply to an `EXEC` that is itself refused.
pub fn exec_aborted(error: &Error) -> Error {
    let reason = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
    Error::from_bytes([b"EXECABORT Transaction discarded because of: ", reason].concat())
}

/// Whether a request that names no command is a line of an HTTP request, which gets no reply.
pub fn is_http(request: Request<'_>) -> bool {
    request[0].is("POST") || request[0].is("Host:")
}
