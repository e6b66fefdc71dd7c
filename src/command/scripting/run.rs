//! One run of Lua code: what it may do, the commands that it calls, and how it ends.

use std::collections::BTreeMap;
use std::mem;

use mlua::{Function, Lua, Value};

use super::lua::reply::{Failure, Writer};
use super::lua::{self, Outcome};
use crate::command::acl::{self, Refusal};
use crate::command::admission::{check_log_room, check_persistence};
use crate::command::dispatch::{atomically, call};
use crate::command::memory_limit;
use crate::command::prelude::*;
use crate::command::table::{Listed, resolve_renamed};
use crate::engine::{BusyScript, LibraryFunction, Modes, ScriptFlags};
use crate::protocol::{OwnedRequest, Protocol, Request};

/// A library only registers functions, so it has no reason to take longer.
const LOAD_TIMEOUT_MS: u64 = 500;
/// How often a busy script lets its thread's other work move elsewhere.
const STAND_ASIDE_PERIOD_MS: u64 = 20;

/// A client's call of a script or function.
pub struct Invocation<'a> {
    pub command: Arguments<'a>,
    /// The function's name, or the script's SHA-1.
    pub name: &'a [u8],
    pub is_function: bool,
    /// None for a script with no shebang, which is taken to write only once it does.
    pub flags: Option<ScriptFlags>,
}

/// What Lua code is run for.
pub enum Job<'a> {
    Call(&'a Invocation<'a>),
    /// Loading a library, with the functions that it has registered so far.
    Load(BTreeMap<String, LibraryFunction>),
}

/// The state of running Lua code, as the functions that it calls see it.
pub struct Run<'a> {
    pub engine: &'a mut Engine,
    pub job: Job<'a>,
    /// The protocol in which it gets replies.
    pub protocol: Protocol,
    /// How much memory its Lua state may hold.
    pub room_bytes: usize,
    /// Why it must end, whatever errors it catches.
    pub stop: Option<Error>,
    started_us: u64,
    has_written: bool,
    /// How long it had run when it last stood aside, once it counts as busy.
    stood_aside_at_ms: Option<u64>,
    /// Where the error that ended it was raised.
    position: Option<String>,
    /// The command that it is about to call.
    request: Result<OwnedRequest>,
    request_bytes: usize,
}

/// What `lua-memory-limit` leaves for a state, after what the other holds.
pub fn room_bytes(engine: &Engine, lua: &Lua) -> usize {
    match engine.settings().lua_memory_limit {
        limit if limit == 0 || engine.keyspace.replaying => isize::MAX as usize,
        limit => {
            limit.saturating_sub(engine.scripts.memory_bytes().saturating_sub(lua.used_memory()))
        }
    }
}

fn acl_failure(refusal: &Refusal) -> Error {
    let Refusal::Denied(denial) = refusal else { return refusal.reply() };
    Error::from_bytes([b"ERR ACL failure in script: ", &*acl::refusal_text(denial)].concat())
}

impl Invocation<'_> {
    /// Runs `body` as one atomic unit, and replies.
    pub fn run(
        &self,
        engine: &mut Engine,
        lua: &Lua,
        body: impl FnOnce(&mut Run<'_>) -> mlua::Result<Outcome>,
    ) -> Result {
        if engine.caller().modes.contains(Modes::WANTS_DEBUGGER) {
            return Err(Error::new(
                "Perdura has no Lua debugger, so the script was not run. SCRIPT DEBUG NO lets this \
                 connection run scripts again",
            ));
        }
        if self.flags.is_some_and(|flags| !flags.contains(ScriptFlags::NO_WRITES)) {
            if self.is_read_only() {
                return Err(Error::new(
                    "Can not execute a script with write flag using *_ro command.",
                ));
            }
            check_persistence(engine)?;
        }
        memory_limit::admit_script(engine, self.flags)?;
        let database = engine.keyspace.selected();
        let outcome = atomically(engine, |engine| {
            let mut run = Run::new(engine, lua, Job::Call(self));
            let outcome = body(&mut run);
            if run.stood_aside_at_ms.is_some() {
                *run.engine.scripts.busy.lock() = None;
                tracing::warn!("The slow script has ended");
            }
            run.reply(self, outcome?)
        });
        engine.keyspace.select(database);
        outcome
    }

    fn is_read_only(&self) -> bool {
        self.command.name.ends_with("_ro")
            || self.flags.is_some_and(|flags| flags.contains(ScriptFlags::NO_WRITES))
    }
}

impl<'a> Run<'a> {
    fn new(engine: &'a mut Engine, lua: &Lua, job: Job<'a>) -> Self {
        Self {
            job,
            protocol: Protocol::Resp2,
            room_bytes: room_bytes(engine, lua),
            stop: None,
            started_us: engine.host.now_us(),
            has_written: false,
            stood_aside_at_ms: None,
            position: None,
            request: Ok(OwnedRequest::default()),
            request_bytes: 0,
            engine,
        }
    }

    /// Runs a library's code, and returns the functions that it registers.
    pub fn load(
        engine: &'a mut Engine,
        lua: &Lua,
        body: Function,
    ) -> Result<BTreeMap<String, LibraryFunction>> {
        let mut run = Self::new(engine, lua, Job::Load(BTreeMap::new()));
        let outcome = lua::run_library(lua, &mut run, body)?;
        match (run.conclude(outcome)?, run.job) {
            (Ok(_), Job::Load(functions)) => Ok(functions),
            (outcome, _) => {
                let reason = outcome.err().map(|failure| failure.text).unwrap_or_default();
                Err(Error::from_bytes([b"ERR Error registering functions: ", &*reason].concat()))
            }
        }
    }

    fn conclude(&self, outcome: Outcome) -> Result<std::result::Result<Value, Failure>> {
        Ok(match (&self.stop, outcome) {
            (Some(stop), _) => Err(Failure { text: stop.text().to_vec(), is_counted: false }),
            (None, Err(raised)) => Err(Failure::raised(&raised)?),
            (None, Ok(value)) => Ok(value),
        })
    }

    fn reply(self, invocation: &Invocation<'_>, outcome: Outcome) -> Result {
        let conclusion = self.conclude(outcome)?;
        let Engine { reply, stats, access, .. } = self.engine;
        let start = reply.bytes.len();
        match conclusion {
            Ok(value) => {
                let limit_bytes = start.saturating_add(self.room_bytes);
                Writer { reply, stats, protocol: self.protocol, limit_bytes }.write(&value, 0)?;
            }
            Err(mut failure) => {
                if let Some(position) = self.position {
                    let name = invocation.name.escape_ascii();
                    failure.text.extend(format!(" script: {name}, on {position}.").bytes());
                }
                failure.write(reply, stats);
            }
        }
        if reply.bytes[start] == b'-' {
            stats
                .command(resolve_renamed(&access.renames, invocation.command.request)?.index)
                .failed += 1;
        }
        Ok(())
    }

    pub fn note_position(&mut self, source: &[u8], line: i32) {
        self.position = Some(format!("{}:{line}", String::from_utf8_lossy(source)));
    }

    /// Notices a run that has taken too long, and fails if it is to stop.
    pub fn check_clock(&mut self, now_us: u64) -> Result {
        let elapsed_ms = now_us.saturating_sub(self.started_us) / 1000;
        let threshold_ms = self.engine.settings().busy_reply_threshold;
        match self.job {
            Job::Load(_) if elapsed_ms > LOAD_TIMEOUT_MS && !self.engine.keyspace.replaying => {
                self.stop = Some(Error::fixed("ERR FUNCTION LOAD timeout"));
            }
            Job::Call(invocation) if threshold_ms > 0 && elapsed_ms >= threshold_ms => {
                self.be_busy(invocation, elapsed_ms);
            }
            _ => {}
        }
        self.stop.clone().map_or(Ok(()), Err)
    }

    #[cold]
    fn be_busy(&mut self, invocation: &Invocation<'_>, elapsed_ms: u64) {
        if self.stood_aside_at_ms.is_none() {
            let name = invocation.name.escape_ascii();
            tracing::warn!("Slow script {name} is still running after {elapsed_ms} ms");
            let libraries = &self.engine.scripts.libraries;
            *self.engine.scripts.busy.lock() = Some(BusyScript {
                function: invocation.is_function.then(|| invocation.name.to_vec()),
                request: invocation.command.request.iter().collect(),
                duration_ms: elapsed_ms,
                library_count: libraries.iter().len(),
                function_count: libraries.function_count(),
                has_written: self.has_written,
                is_killed: false,
                access: self.engine.copy_access(),
            });
        }
        if self.stood_aside_at_ms.is_none_or(|at| elapsed_ms.abs_diff(at) >= STAND_ASIDE_PERIOD_MS)
        {
            self.stood_aside_at_ms = Some(elapsed_ms);
            self.engine.host.stand_aside();
        }
        self.share(|busy| busy.duration_ms = elapsed_ms);
    }

    /// Updates what others see of a busy script, unless one of them has killed it. Both happen
    /// under one lock, so a kill and a first write cannot both succeed.
    fn share(&mut self, update: impl FnOnce(&mut BusyScript)) {
        match &mut *self.engine.scripts.busy.lock() {
            Some(busy) if busy.is_killed => {
                self.stop = Some(Error::fixed("ERR Script killed by user with SCRIPT KILL..."));
            }
            Some(busy) => update(busy),
            None => {}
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

    /// Whether the caller's user may make the request.
    pub fn is_request_permitted(&mut self) -> Result<bool> {
        let request = self.take_request()?;
        let listed = resolve_renamed(&self.engine.access.renames, request.view())
            .map_err(|_| Error::new("Invalid command passed to redis.acl_check_cmd()"))?;
        if !listed.command.takes(request.view().len()) {
            return Err(Error::new("Wrong number of args for redis.acl_check_cmd()"));
        }
        Ok(acl::judge(&self.engine.caller().login.user, listed, request.view()).is_ok())
    }

    /// Runs the request, and lets `read` see its reply, which may be an error.
    pub fn call<R>(&mut self, read: impl FnOnce(&[u8]) -> R) -> R {
        let start = self.engine.reply.bytes.len();
        let client_protocol = mem::replace(&mut self.engine.reply.protocol, self.protocol);
        if let Err(error) = self.take_request().and_then(|request| self.dispatch(request.view())) {
            self.engine.stats.count_error(error.text());
            self.engine.reply.error(error.text());
        }
        let reply = &mut self.engine.reply;
        let result = read(&reply.bytes[start..]);
        reply.bytes.truncate(start);
        reply.protocol = client_protocol;
        result
    }

    fn dispatch(&mut self, request: Request<'_>) -> Result {
        let listed = resolve_renamed(&self.engine.access.renames, request)
            .map_err(|_| Error::new("Unknown Redis command called from script"))?;
        let now_us = self.engine.host.now_us();
        self.check_clock(now_us)?;
        self.admit(listed, request)
            .inspect_err(|_| self.engine.stats.command(listed.index).rejected += 1)?;
        call(self.engine, listed, request, now_us);
        Ok(())
    }

    fn admit(&mut self, listed: &Listed, request: Request<'_>) -> Result {
        let command = listed.command;
        if !command.takes(request.len()) {
            return Err(Error::new("Wrong number of args calling Redis command from script"));
        }
        let is_denied = command.has(NoScript)
            && !crate::command::debug::is_open_to_scripts(self.engine, command.name, request);
        let (Job::Call(invocation), false) = (&self.job, is_denied) else {
            return Err(Error::new("This Redis command is not allowed from script"));
        };
        acl::permit(self.engine, listed, request, acl_failure)?;
        if (command.has(Write) || command.has(MayWrite)) && invocation.is_read_only() {
            return Err(Error::new("Write commands are not allowed from read-only scripts."));
        }
        // Once a script has written, refusing it would leave it half done.
        if command.has(Write) && !self.has_written {
            check_persistence(self.engine)?;
            check_log_room(self.engine, request)?;
            memory_limit::admit_first_write(self.engine, command, invocation.flags)?;
            if self.stood_aside_at_ms.is_some() {
                self.share(|busy| busy.has_written = true);
                self.stop.clone().map_or(Ok(()), Err)?;
            }
            self.has_written = true;
        }
        Ok(())
    }
}
