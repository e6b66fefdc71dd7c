//! Running requests: from a client's input, inside a transaction, or out of the log.

use std::mem;

use super::admission::{Admission, admit};
use super::prefetch::prefetch;
use super::prelude::*;
use super::stream::replay_newer;
use super::table::{Listed, resolve, resolve_renamed};
use super::{acl, observation, transaction};
use crate::engine::{Awaited, Client, ClientId, Context, Modes, Wait};
use crate::keyspace::Moment;
use crate::protocol::{Input, Reply, Request};

/// The most requests to run each time that the engine's lock is taken.
pub const BATCH_REQUESTS: usize = 64;
/// A batch ends early once it has this much to send, so that the connection can get on with that.
const BATCH_REPLY_BYTES: usize = 256 * 1024;

/// What a connection does after a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Continue,
    /// Run nothing until woken. If the time comes first, in Unix milliseconds, time the wait out.
    Wait(Option<u64>),
    /// The next request cannot run yet. Try it again when woken.
    Hold,
    /// Send the output and hang up.
    Close,
}

/// Runs a client's waiting requests, as many as can run now, and consumes those.
pub fn run_batch(engine: &mut Engine, client: ClientId, input: &mut Input) -> Flow {
    let mut now_us = engine.host.now_us();
    let flow = engine.as_client(client, |engine| {
        let mut rows = [None; BATCH_REQUESTS];
        prefetch(engine, input.waiting(), &mut rows);
        let (mut done, mut flow) = (0, flow_of(engine.caller()));
        if input.size() > 0 {
            let caller = engine.caller();
            (caller.last_active_ms, caller.traffic.unread_bytes) = (now_us / 1000, input.size());
        }
        for (request, row) in input.waiting().zip(rows) {
            let reply_start = engine.reply.bytes.len();
            if flow != Flow::Continue || (done > 0 && reply_start > BATCH_REPLY_BYTES) {
                break;
            }
            let row = row.map_or_else(|| resolve_renamed(&engine.access.renames, request), Ok);
            if !process(engine, request, &row, &mut now_us) {
                engine.clients.hold(client);
                let pause = engine.pause_at(now_us / 1000);
                flow = pause.map_or(Flow::Hold, |pause| Flow::Wait(Some(pause.until_ms)));
                break;
            }
            done += 1;
            let caller = &mut engine.clients[client];
            caller.traffic.commands += 1;
            if !caller.modes.is_empty() {
                apply_modes(caller, &mut engine.reply, reply_start, row.ok());
            }
            flow = flow_of(caller);
            engine.deliver_own_messages();
        }
        input.consume(done);
        engine.caller().traffic.unread_bytes = input.size();
        flow
    });
    engine.enforce_output_limit(client, now_us / 1000);
    if engine.clients[client].is_dropped { Flow::Close } else { flow }
}

/// Does the engine's periodic work, and runs the blocked commands that it makes ready.
pub fn tick(engine: &mut Engine) {
    engine.tick();
    if engine.may_work_unasked() {
        serve_waiters(engine);
    }
}

/// After a request: takes back a reply that is not wanted, and ends the modes that are used up.
#[cold]
fn apply_modes(caller: &mut Client, reply: &mut Reply, reply_start: usize, row: Option<&Listed>) {
    let modes = &mut caller.modes;
    if modes.intersects(Modes::REPLIES_OFF | Modes::SKIP_TWO_REPLIES | Modes::SKIP_ONE_REPLY) {
        let has_pushed = row.is_some_and(|row| row.command.has(Subscription))
            && matches!(reply.bytes.get(reply_start), Some(b'*' | b'>'));
        if !has_pushed {
            reply.bytes.truncate(reply_start);
        }
        modes.set(Modes::SILENT_WAIT, caller.wait.is_some());
        modes.set(Modes::SKIP_ONE_REPLY, modes.contains(Modes::SKIP_TWO_REPLIES));
        modes.remove(Modes::SKIP_TWO_REPLIES);
    }
    if caller.transaction.is_none() && row.is_none_or(|row| row.logged_name != "CLIENT") {
        modes.remove(Modes::CACHING_CHOSEN);
    }
}

#[inline]
fn flow_of(caller: &Client) -> Flow {
    match &caller.wait {
        _ if caller.is_closing => Flow::Close,
        Some(wait) => Flow::Wait(wait.until_ms),
        None => Flow::Continue,
    }
}

/// Returns false if the request must be tried again later. `now_us` is kept up to date, so that
/// one reading of the clock serves as the end of one command and the start of the next.
#[inline]
fn process(
    engine: &mut Engine,
    request: Request<'_>,
    row: &Result<&'static Listed>,
    now_us: &mut u64,
) -> bool {
    let listed = match row {
        Ok(listed) => *listed,
        Err(_) if acl::is_http(request) => {
            engine.drop_http_caller();
            return true;
        }
        Err(error) => {
            engine.caller().last_command = "NULL";
            reject(engine, None, error);
            return true;
        }
    };
    engine.caller().last_command = listed.command.name;
    engine.freeze_time(*now_us / 1000);
    match admit(engine, listed, request) {
        Ok(Admission::Hold) => return false,
        Ok(Admission::Queue) => transaction::queue(engine, listed, request),
        Ok(Admission::Run) => {
            *now_us = call(engine, listed, request, *now_us);
            serve_waiters(engine);
        }
        Err(error) => reject(engine, Some(listed), &error),
    }
    true
}

#[cold]
fn reject(engine: &mut Engine, listed: Option<&Listed>, error: &Error) {
    let error = transaction::spoil(engine, listed, error);
    refuse(engine, listed, &error);
}

/// Answers a request that is not run.
pub fn refuse(engine: &mut Engine, listed: Option<&Listed>, error: &Error) {
    if let Some(listed) = listed {
        engine.stats.command(listed.index).rejected += 1;
    }
    engine.stats.count_error(error.text());
    engine.reply.error(error.text());
}

/// Runs an admitted command that started at `started_us`, replies, and returns when it ended.
#[inline]
pub fn call(engine: &mut Engine, listed: &Listed, request: Request<'_>, started_us: u64) -> u64 {
    let (command, reply_start) = (listed.command, engine.reply.bytes.len());
    let was_waiting = command.has(Blocking) && engine.caller().wait.is_some();
    let is_script = command.has(SkipMonitor);
    let outcome = match is_script {
        true => execute_script(engine, listed, request),
        false => execute(engine, listed, request),
    };
    if let Err(error) = outcome {
        engine.reply.bytes.truncate(reply_start);
        engine.reply.error(error.text());
        engine.stats.count_error(error.text());
        engine.stats.command(listed.index).failed += 1;
    }
    let ended_us = engine.host.now_us();
    let duration_us = ended_us.saturating_sub(started_us);
    let keeps_histogram = engine.settings().latency_tracking;
    let stats = engine.stats.command(listed.index);
    stats.duration_us += duration_us;
    // A command that blocks is counted when it first runs, since it may never run again.
    if !was_waiting {
        stats.calls += 1;
        if keeps_histogram {
            stats.durations.record(duration_us);
        }
        engine.stats.commands += 1;
    }
    engine.announce_changes();
    if engine.is_noteworthy(duration_us) {
        // Monitors saw a blocked command when it first ran.
        if !is_script && !was_waiting {
            observation::show_to_monitors(engine, listed, request);
        }
        if !command.has(Blocking) || engine.reply.bytes.len() > reply_start {
            observation::report(engine, listed, request, duration_us);
        }
    }
    ended_us
}

/// Monitors see a script before the commands that it calls.
#[inline(never)]
fn execute_script(engine: &mut Engine, listed: &Listed, request: Request<'_>) -> Result {
    observation::show_to_monitors(engine, listed, request);
    let was_in_script = mem::replace(&mut engine.is_in_script, true);
    let outcome = execute(engine, listed, request);
    engine.is_in_script = was_in_script;
    outcome
}

#[inline]
fn execute(engine: &mut Engine, listed: &Listed, request: Request<'_>) -> Result {
    let (command, changes) = (listed.command, engine.keyspace.changes());
    engine.keyspace.begin(Moment {
        commit: engine.journal.open_commit(),
        counts_lookups: command.has(ReadOnly),
        no_touch: engine.is_no_touch && command.name != "touch",
        ..engine.keyspace.moment()
    });
    let arguments = Arguments::new(command.name, request, 1 + usize::from(listed.is_subcommand));
    let outcome = (command.handler)(engine, arguments);
    let changed = command.has(Write) && engine.keyspace.changes() != changes;
    debug_assert!(outcome.is_ok() || !changed, "{} failed after a change", command.name);
    engine.log_effects(changed.then_some((&listed.logged_name, request)));
    outcome
}

/// Runs `commands` as one unit, which nothing interrupts and which the log keeps whole.
pub fn atomically<R>(engine: &mut Engine, commands: impl FnOnce(&mut Engine) -> R) -> R {
    if engine.context != Context::Alone {
        return commands(engine);
    }
    engine.context = Context::Atomic { started_us: engine.host.now_us() };
    engine.journal.begin_atomic();
    let result = commands(engine);
    engine.journal.end_atomic();
    engine.finish_atomic_messages();
    engine.context = Context::Alone;
    result
}

/// Runs the commands that were blocked on keys that have changed, first come first served.
#[inline]
pub fn serve_waiters(engine: &mut Engine) {
    while let Some((database, key)) = engine.keyspace.next_ready() {
        // A long transaction may have outlasted the key.
        engine.freeze_time(engine.host.now_ms());
        let mut after = 0;
        while let Some((ticket, client)) = engine.next_to_serve(database, &key, after) {
            after = ticket;
            // The caller may have just blocked, having found that this key was no use to it.
            if client != engine.caller_id() && engine.as_client(client, run_blocked) {
                engine.end_wait(client);
            }
        }
    }
}

/// Returns whether the caller's blocked command answered this time.
fn run_blocked(engine: &mut Engine) -> bool {
    let Some(Wait { awaited: Awaited::Keys(wait), .. }) = &engine.caller().wait else {
        return false;
    };
    let (request, reply_start) = (wait.request.clone(), engine.reply.bytes.len());
    if let Ok(listed) = resolve_renamed(&engine.access.renames, request.view()) {
        // The user's rights may have changed during the wait.
        match acl::admit(engine, listed, request.view()) {
            Ok(()) => _ = call(engine, listed, request.view(), engine.host.now_us()),
            Err(error) => reject(engine, Some(listed), &error),
        }
    }
    let has_answered = engine.reply.bytes.len() > reply_start;
    if engine.caller().modes.contains(Modes::SILENT_WAIT) {
        engine.reply.bytes.truncate(reply_start);
    }
    has_answered
}

/// Applies commands read from the log, for a caller that lives in a loading engine. An error, with
/// the index of its command, means that the log holds something that cannot be applied here.
pub fn replay<'a>(
    engine: &mut Engine,
    requests: impl ExactSizeIterator<Item = Request<'a>> + Clone,
) -> std::result::Result<(), (usize, String)> {
    let mut rows = [None; BATCH_REQUESTS];
    prefetch(engine, requests.clone(), &mut rows);
    for (index, request) in requests.enumerate() {
        let row = rows.get(index).copied().flatten();
        let outcome = row.map_or_else(|| resolve(request), Ok).and_then(|listed| {
            require_loggable(listed, request)?;
            match listed.command.name {
                // The log's reader gives out only whole transactions.
                "multi" | "exec" => Ok(()),
                _ => execute(engine, listed, request),
            }
        });
        let outcome = outcome.or_else(|error| replay_newer(engine, request).unwrap_or(Err(error)));
        outcome.map_err(|error| (index, error.text().escape_ascii().to_string()))?;
        engine.reply.bytes.clear();
    }
    Ok(())
}

/// Why [`replay`] would refuse a command whatever the data, if it would. `scratch` holds no data.
pub fn replay_refusal(scratch: &mut Engine, request: Request<'_>) -> Option<String> {
    let error = resolve(request).and_then(|listed| require_loggable(listed, request)).err()?;
    replay_newer(scratch, request).is_none().then(|| error.text().escape_ascii().to_string())
}

#[inline]
fn require_loggable(Listed { command, .. }: &Listed, request: Request<'_>) -> Result {
    if !command.takes(request.len()) {
        return Err(Error::arity(command.name));
    }
    let is_loggable = command.has(Write) || !command.has(Admin);
    if is_loggable { Ok(()) } else { Err(Error::new("this command has no place in a log")) }
}
