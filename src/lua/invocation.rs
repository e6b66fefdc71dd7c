//! A client's call of a script or function, and the reply that it ends with.

use std::sync::Arc;

use super::returned::{Failure, Writer};
use super::run::{Job, Run, Server};
use super::vm;
use crate::engine::{Digest, LibraryFunction, ScriptFlags, ScriptKind, Stats};
use crate::interpreter::{Handle, Interpreter, Stack, Turn};
use crate::protocol::error::Result;
use crate::protocol::{OwnedRequest, Protocol, Reply, Request};

/// The code that is called.
pub enum Callee {
    Script(Digest),
    Function(Arc<LibraryFunction>),
}

impl Callee {
    pub fn kind(&self) -> ScriptKind {
        match self {
            Self::Script(_) => ScriptKind::Eval,
            Self::Function(_) => ScriptKind::Function,
        }
    }

    pub fn name(&self) -> &[u8] {
        match self {
            Self::Script(digest) => digest,
            Self::Function(function) => function.name.as_bytes(),
        }
    }
}

/// A script or function that has been found, with what it is called with.
pub struct Invocation<'a> {
    pub lua: Interpreter,
    pub body: Handle,
    pub callee: Callee,
    /// None for a script with no shebang, which is taken to write only once it does.
    pub flags: Option<ScriptFlags>,
    pub keys_and_arguments: [Request<'a>; 2],
}

/// How a script ended.
pub struct Ending {
    /// Without one, what it returned is the last value on the stack.
    failure: Option<Failure>,
    /// The script's own, which decides what its booleans mean.
    protocol: Protocol,
    room_bytes: usize,
}

impl Invocation<'_> {
    /// Runs it, with `room_bytes` for its Lua state and as much again for its reply. It makes
    /// its requests in `request`.
    pub fn run(
        &self,
        turn: &mut Turn<'_>,
        server: &mut dyn Server,
        request: &mut OwnedRequest,
        room_bytes: usize,
    ) -> Result<Ending> {
        let start = match self.callee {
            Callee::Script(_) => vm::run_script,
            Callee::Function(_) => vm::run_function,
        };
        let mut run = Run::new(Job::Call(server), request, room_bytes);
        let outcome = start(turn, &mut run, &self.body, self.keys_and_arguments)?;
        let mut failure = Failure::of(outcome, turn.last(), run.stop_reason())?;
        if let (Some(failure), Some(position)) = (&mut failure, run.position) {
            let name = self.callee.name().escape_ascii();
            failure.text.extend(format!(" script: {name}, on {position}.").bytes());
        }
        Ok(Ending { failure, protocol: run.protocol, room_bytes })
    }
}

impl Ending {
    /// Writes the reply, and counts the errors in it that no command has.
    pub fn write(self, stack: &Stack<'_>, reply: &mut Reply, stats: &mut Stats) -> Result {
        let (protocol, limit_bytes) =
            (self.protocol, reply.bytes.len().saturating_add(self.room_bytes));
        match self.failure {
            None => Writer { reply, stats, protocol, limit_bytes }.write(stack.last(), 0)?,
            Some(failure) => failure.write(reply, stats),
        }
        Ok(())
    }
}
