//! The state of running Lua code, as the functions that it calls see it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::mem;
use std::time::Instant;

use crate::engine::{Host, LibraryFunction};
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
    request: Result<OwnedRequest>,
    request_bytes: usize,
}

impl<'a> Run<'a> {
    pub fn new(job: Job<'a>, room_bytes: usize) -> Self {
        let (protocol, request) = (Protocol::Resp2, Ok(OwnedRequest::default()));
        Self { job, protocol, room_bytes, position: None, request, request_bytes: 0 }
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

    pub fn begin_request(&mut self) {
        (self.request, self.request_bytes) = (Ok(OwnedRequest::default()), 0);
    }

    /// Adds an argument to the request. None is a value that is neither a string nor a number.
    pub fn add_word(&mut self, word: Option<&[u8]>) {
        self.request_bytes += word.map_or(0, <[u8]>::len);
        match (&mut self.request, word) {
            (Err(_), _) => {}
            (_, None) => {
                let rule = "ERR Lua redis lib command arguments must be strings or integers";
                self.request = Err(Error::fixed(rule));
            }
            _ if self.request_bytes > self.room_bytes => {
                self.request = Err(Error::fixed("ERR not enough memory"));
            }
            (Ok(request), Some(word)) => request.push(word),
        }
    }

    fn take_request(&mut self) -> Result<OwnedRequest> {
        let request = mem::replace(&mut self.request, Ok(OwnedRequest::default()))?;
        if request.view().len() == 0 {
            return Err(Error::new("Please specify at least one argument for this redis lib call"));
        }
        Ok(request)
    }

    /// Whether the script's user may make the request.
    pub fn is_request_permitted(&mut self) -> Result<bool> {
        let request = self.take_request()?;
        match &self.job {
            Job::Call(server) => server.permits(request.view()),
            Job::Load(_) => Ok(false),
        }
    }

    /// Runs the request, and returns its reply, which may be an error. None is one that there was no
    /// room for.
    pub fn call(&mut self) -> Option<Cow<'_, [u8]>> {
        let request = self.take_request();
        let request = request.as_ref().map(OwnedRequest::view).map_err(Error::clone);
        let Job::Call(server) = &mut self.job else {
            return Some(b"-ERR This Redis command is not allowed from script\r\n".into());
        };
        let reply = server.call(request, self.protocol);
        (!reply.has_overflowed()).then(|| reply.contiguous())
    }
}
