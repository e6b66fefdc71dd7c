//! Running a script or function, and the commands that it calls.

use std::time::Instant;

use super::admission::{admit_at_once, admit_script_start};
use super::{execution, observation};
use crate::command::Flag::{ReadOnly, Write};
use crate::command::{Action, Arguments, Listed, ScriptLookup, ServerCall, acl};
use crate::engine::{BusyScript, Origin, ScriptFlags, ScriptWrites, Stats};
use crate::lua::{self, Callee};
use crate::protocol::error::{Error, Result};
use crate::protocol::{Protocol, Request, Rope};

/// How often a busy script lets its thread's other work move elsewhere.
const STAND_ASIDE_PERIOD_MS: u64 = 20;
/// A buffer that has grown beyond this is not kept for the next script.
const KEPT_REPLY_BYTES: usize = 64 << 10;

/// Runs the script that a request names as one atomic unit, and replies.
#[inline(never)]
pub fn run(
    call: &mut ServerCall<'_>,
    listed: &Listed,
    lookup: &ScriptLookup,
    arguments: Arguments<'_>,
) -> Result {
    observation::show_to_monitors(call, listed, arguments.request);
    let invocation = (lookup.find)(call.engine, arguments)?;
    let writes = allowed_writes(listed, invocation.flags)?;
    admit_script_start(call.engine, invocation.flags)?;

    let (database, reply_start) = (call.client().database, call.reply.bytes.len());
    let room_bytes = lua::room_bytes(call.engine, &invocation.lua);
    let mut turn = invocation.lua.enter()?;
    let mut buffers = call.engine.scripts.buffers.take().unwrap_or_default();
    // What its commands answer is the script's memory, and no part of the client's output.
    buffers.reply.bytes.set_limit(room_bytes);
    let ending = execution::atomically(call, Origin::Script(writes), |call| {
        let call = ServerCall { reply: &mut buffers.reply, ..call };
        let mut script = RunningScript::new(call, &invocation.callee, arguments.request);
        let ending = invocation.run(&mut turn, &mut script, &mut buffers.request, room_bytes);
        script.finish();
        ending
    });
    buffers.request.clear();
    buffers.reply.bytes.clear();
    if buffers.reply.bytes.tail_mut().capacity() <= KEPT_REPLY_BYTES {
        call.engine.scripts.buffers = Some(buffers);
    }
    // A script's `SELECT` is its own.
    call.client().database = database;
    ending?.write(&turn, call.reply, &mut call.engine.stats)?;
    if call.reply.bytes.byte_at(reply_start) == Some(b'-') {
        call.engine.stats.command(listed.index).failed += 1;
    }
    Ok(())
}

fn allowed_writes(listed: &Listed, flags: Option<ScriptFlags>) -> Result<ScriptWrites> {
    match flags {
        Some(flags) if flags.contains(ScriptFlags::NO_WRITES) => Ok(ScriptWrites::Forbidden),
        Some(_) if listed.command.has(ReadOnly) => {
            Err(Error::new("Can not execute a script with write flag using *_ro command."))
        }
        Some(_) => Ok(ScriptWrites::Declared),
        None if listed.command.has(ReadOnly) => Ok(ScriptWrites::Forbidden),
        None => Ok(ScriptWrites::Undeclared),
    }
}

/// The server, as one script sees it.
struct RunningScript<'a> {
    call: ServerCall<'a>,
    callee: &'a Callee,
    request: Request<'a>,
    started: Instant,
    /// The wall clock at its last command. Until that moves, the other is not worth reading.
    last_call_ms: u64,
    /// How long it had run when it last stood aside, once it counts as busy.
    stood_aside_at_ms: Option<u64>,
    is_killed: bool,
}

impl lua::Server for RunningScript<'_> {
    fn call(&mut self, request: Result<Request<'_>>, protocol: Protocol) -> &Rope {
        self.call.reply.bytes.clear();
        self.call.reply.protocol = protocol;
        if let Err(error) = request.and_then(|request| self.dispatch(request)) {
            execution::refuse(&mut self.call, None, &error);
        }
        &self.call.reply.bytes
    }

    fn permits(&self, request: Request<'_>) -> Result<bool> {
        let listed = execution::resolve(&self.call, request)
            .map_err(|_| Error::new("Invalid command passed to redis.acl_check_cmd()"))?;
        if !listed.command.takes(request.len()) {
            return Err(Error::new("Wrong number of args for redis.acl_check_cmd()"));
        }
        let user = &self.call.engine.clients[self.call.client_id].login.user;
        Ok(acl::judge(user, listed, request).is_ok())
    }

    fn check_clock(&mut self) {
        self.note_time();
    }

    fn stop_reason(&self) -> Option<Error> {
        self.require_alive().err()
    }
}

impl<'a> RunningScript<'a> {
    fn new(call: ServerCall<'a>, callee: &'a Callee, request: Request<'a>) -> Self {
        Self {
            started: call.engine.host.instant(),
            last_call_ms: call.engine.keyspace.now_ms(),
            call,
            callee,
            request,
            stood_aside_at_ms: None,
            is_killed: false,
        }
    }

    fn finish(self) {
        if self.stood_aside_at_ms.is_some()
            && let Some(busy) = self.call.engine.scripts.busy.lock().take()
        {
            self.call.engine.stats.add_requests(&busy.stats);
            tracing::warn!("The slow script has ended");
        }
    }

    /// Fails if the request gets no further than naming a command.
    fn dispatch(&mut self, request: Request<'_>) -> Result {
        let listed = execution::resolve(&self.call, request)
            .map_err(|_| Error::new("Unknown Redis command called from script"))?;
        let now_us = self.call.engine.host.now_us();
        if std::mem::replace(&mut self.last_call_ms, now_us / 1000) != now_us / 1000 {
            self.note_time();
        }
        self.require_alive()?;
        if let Err(error) = self.admit(listed, request) {
            execution::refuse(&mut self.call, Some(listed), &error);
            return Ok(());
        }
        execution::run(&mut self.call, listed, request, now_us, |call, arguments| {
            match listed.command.action {
                Action::Handle(handler) => handler.run(call, arguments),
                Action::Script(_) | Action::Exec => Err(Error::NOT_FROM_SCRIPT),
            }
        });
        Ok(())
    }

    fn admit(&mut self, listed: &Listed, request: Request<'_>) -> Result {
        admit_at_once(&mut self.call, listed, request)?;
        if listed.command.has(Write) && !self.has_written() {
            if self.stood_aside_at_ms.is_some() {
                self.share(|busy| busy.has_written = true);
                self.require_alive()?;
            }
            self.call.origin = Origin::Script(ScriptWrites::Begun);
        }
        Ok(())
    }

    fn has_written(&self) -> bool {
        self.call.origin == Origin::Script(ScriptWrites::Begun)
    }

    fn require_alive(&self) -> Result {
        const KILLED: Error = Error::fixed("ERR Script killed by user with SCRIPT KILL...");
        if self.is_killed { Err(KILLED) } else { Ok(()) }
    }

    fn note_time(&mut self) {
        let elapsed_ms = (self.call.engine.host.instant() - self.started).as_millis() as u64;
        let threshold_ms = self.call.engine.settings().busy_reply_threshold;
        if threshold_ms > 0 && elapsed_ms >= threshold_ms {
            self.be_busy(elapsed_ms);
        }
    }

    #[cold]
    fn be_busy(&mut self, elapsed_ms: u64) {
        let engine = &*self.call.engine;
        if self.stood_aside_at_ms.is_none() {
            let (name, libraries) = (self.callee.name(), &engine.scripts.libraries);
            tracing::warn!(
                "Slow script {} is still running after {elapsed_ms} ms",
                name.escape_ascii()
            );
            *engine.scripts.busy.lock() = Some(BusyScript {
                kind: self.callee.kind(),
                name: name.to_vec(),
                request: self.request.into(),
                duration_ms: elapsed_ms,
                library_count: libraries.iter().len(),
                function_count: libraries.function_count(),
                has_written: self.has_written(),
                is_killed: false,
                access: engine.copy_access(),
                stats: Stats::default(),
            });
        }
        if self.stood_aside_at_ms.is_none_or(|at| elapsed_ms.abs_diff(at) >= STAND_ASIDE_PERIOD_MS)
        {
            self.stood_aside_at_ms = Some(elapsed_ms);
            engine.host.stand_aside();
        }
        self.share(|busy| busy.duration_ms = elapsed_ms);
    }

    /// Updates what others see of a busy script, unless one of them has killed it. Both happen
    /// under one lock, so a kill and a first write cannot both succeed.
    fn share(&mut self, update: impl FnOnce(&mut BusyScript)) {
        match &mut *self.call.engine.scripts.busy.lock() {
            Some(busy) if busy.is_killed => self.is_killed = true,
            Some(busy) => update(busy),
            None => {}
        }
    }
}
