//! The state of running Lua code, as the functions that it calls see it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::Instant;

use crate::engine::{Host, LibraryFunction};
use crate::interpreter::{Stack, Value};
use crate::number::format_double;
use crate::protocol::error::{Error, Result};
use crate::protocol::{OwnedRequest, Protocol, Request, Rope};

/// What a running script needs of the server.
pub trait Server {
    /// Runs a request, or answers the attempt to make one, and returns the reply.
    fn call(&mut self, request: Result<Request<'_>>, protocol: Protocol) -> &Rope;

    /// Whether the script's user may make a request.
    fn permits(&self, request: Request<'_>) -> Result<bool>;

    /// Looks at how long the script has run, which may give it a reason to stop.
    fn check_clock(&mut self);

    /// Why the script must end, whatever errors it catches.
    fn stop_reason(&self) -> Option<Error>;
}

/// What Lua code is run for.
pub enum Job<'a> {
    Call(&'a mut dyn Server),
    Load(Load<'a>),
}

/// A library that is being loaded.
pub struct Load<'a> {
    pub registered: &'a mut BTreeMap<String, LibraryFunction>,
    /// What `registered` holds, which is outside Lua's heap.
    pub registered_bytes: usize,
    pub host: &'a dyn Host,
    pub deadline: Option<Instant>,
    pub has_timed_out: bool,
}

/// One run of Lua code.
pub struct Run<'a> {
    pub job: Job<'a>,
    /// The protocol in which it gets replies.
    pub protocol: Protocol,
    /// How much memory its Lua state may hold.
    pub room_bytes: usize,
    /// Where the error that ended it was raised.
    pub position: Option<String>,
    /// The command that it is about to call.
    request: &'a mut OwnedRequest,
}

impl<'a> Run<'a> {
    pub fn new(job: Job<'a>, request: &'a mut OwnedRequest, room_bytes: usize) -> Self {
        Self { job, protocol: Protocol::Resp2, room_bytes, position: None, request }
    }

    pub fn note_position(&mut self, source: &[u8], line: i32) {
        self.position = Some(format!("{}:{line}", String::from_utf8_lossy(source)));
    }

    /// Notices a run that has taken too long, and fails if it is to stop.
    pub fn check_clock(&mut self) -> Result {
        match &mut self.job {
            Job::Call(server) => server.check_clock(),
            Job::Load(load) => {
                load.has_timed_out |= load.deadline.is_some_and(|it| load.host.instant() > it);
            }
        }
        self.stop_reason().map_or(Ok(()), Err)
    }

    /// Why it must end, whatever errors it catches.
    pub fn stop_reason(&self) -> Option<Error> {
        match &self.job {
            Job::Call(server) => server.stop_reason(),
            Job::Load(load) => {
                load.has_timed_out.then_some(Error::fixed("ERR FUNCTION LOAD timeout"))
            }
        }
    }

    /// Makes a request of a function's arguments.
    fn read_request(&mut self, stack: &Stack<'_>) -> Result {
        if stack.argument_count() == 0 {
            return Err(Error::new("Please specify at least one argument for this redis lib call"));
        }
        self.request.clear();
        let mut request_bytes = 0;
        for position in 1..=stack.argument_count() {
            let digits;
            let word = match stack.argument(position) {
                Value::String(text) => text,
                Value::Number(number) => {
                    // Adding zero turns a negative zero into zero.
                    digits = format_double(number + 0.0);
                    &digits
                }
                _ => {
                    let rule = "ERR Lua redis lib command arguments must be strings or integers";
                    return Err(Error::fixed(rule));
                }
            };
            request_bytes += word.len();
            if request_bytes > self.room_bytes {
                return Err(Error::fixed("ERR not enough memory"));
            }
            self.request.push(word);
        }
        Ok(())
    }

    /// Whether the script's user may make the request that is a function's arguments.
    pub fn permits(&mut self, stack: &Stack<'_>) -> Result<bool> {
        self.read_request(stack)?;
        match &self.job {
            Job::Call(server) => server.permits(self.request.view()),
            Job::Load(_) => Ok(false),
        }
    }

    /// Runs the request that is a function's arguments, and returns its reply, which may be an error.
    /// None is one that there was no room for.
    pub fn call(&mut self, stack: &Stack<'_>) -> Option<Cow<'_, [u8]>> {
        let request = self.read_request(stack).map(|()| self.request.view());
        let Job::Call(server) = &mut self.job else {
            return Some(b"-ERR This Redis command is not allowed from script\r\n".into());
        };
        let reply = server.call(request, self.protocol);
        (!reply.has_overflowed()).then(|| reply.contiguous())
    }
}
