//! Running a command that has been admitted: its effects, its reply and its statistics.

use super::observation;
use crate::command::Flag::{AlwaysTouches, Blocking, ReadOnly, SkipMonitor, Write};
use crate::command::{Arguments, Listed, ServerCall, table};
use crate::engine::{ClientId, Engine, Modes, Origin};
use crate::keyspace::Moment;
use crate::protocol::Request;
use crate::protocol::error::{Error, Result};

/// Gives `requests` what it needs to run requests of a client.
#[inline]
pub fn serve<R>(
    engine: &mut Engine,
    client_id: ClientId,
    origin: Origin,
    requests: impl FnOnce(&mut ServerCall<'_>) -> R,
) -> R {
    engine.serve(client_id, |engine, reply| {
        requests(&mut ServerCall { engine, reply, client_id, origin, table: table() })
    })
}

/// The row of a request that uses the names which clients know.
#[inline]
pub fn resolve(call: &ServerCall<'_>, request: Request<'_>) -> Result<&'static Listed> {
    call.table.resolve_renamed(&call.engine.access.renames, request)
}

/// Answers a request that is not run.
pub fn refuse(call: &mut ServerCall<'_>, listed: Option<&Listed>, error: &Error) {
    call.engine.stats.count_rejection(listed.map(|listed| listed.index), error.text());
    call.reply.error(error.text());
}

/// Runs a command that started at `started_us`, replies, and returns when it ended. `action` carries
/// out its row's action.
#[inline]
pub fn run(
    call: &mut ServerCall<'_>,
    listed: &Listed,
    request: Request<'_>,
    started_us: u64,
    action: impl FnOnce(&mut ServerCall<'_>, Arguments<'_>) -> Result,
) -> u64 {
    let (command, reply_start) = (listed.command, call.reply.bytes.len());
    if let Err(error) = apply(call, listed, request, action) {
        call.reply.bytes.truncate(reply_start);
        call.reply.error(error.text());
        call.engine.stats.count_failure(listed.index, error.text());
    }
    // A command that blocks is counted and shown when it first runs, since it may never run again.
    let is_first_run = call.origin != Origin::Unblocked;
    let engine = &mut *call.engine;
    let ended_us = engine.host.now_us();
    let duration_us = ended_us.saturating_sub(started_us);
    let keeps_histogram = engine.settings().latency_tracking;
    let stats = engine.stats.command(listed.index);
    stats.duration_us += duration_us;
    if is_first_run {
        stats.calls += 1;
        if keeps_histogram {
            stats.durations.record(duration_us);
        }
        engine.stats.commands += 1;
    }
    engine.announce_changes(Some(call.client_id));
    if engine.is_noteworthy(duration_us) {
        if is_first_run && !command.has(SkipMonitor) {
            observation::show_to_monitors(call, listed, request);
        }
        if !command.has(Blocking) || call.reply.bytes.len() > reply_start {
            observation::report(call, listed, request, duration_us);
        }
    }
    let reply_bytes = call.reply.bytes.len().saturating_sub(reply_start);
    if call.engine.is_large(request.size_bound() + reply_bytes) {
        observation::report_sizes(call, listed, request, reply_bytes);
    }
    ended_us
}

/// Runs a command in its client's database and logs what it did, with nobody told.
#[inline]
pub fn apply(
    call: &mut ServerCall<'_>,
    listed: &Listed,
    request: Request<'_>,
    action: impl FnOnce(&mut ServerCall<'_>, Arguments<'_>) -> Result,
) -> Result {
    let keeps_expired = call.engine.must_keep_expired() && !listed.command.has(Write);
    let (command, Engine { keyspace, journal, clients, .. }) = (listed.command, &mut *call.engine);
    let (client, changes) = (&clients[call.client_id], keyspace.changes());
    keyspace.select(client.database);
    keyspace.begin(Moment {
        commit: journal.open_commit(),
        counts_lookups: command.has(ReadOnly),
        no_touch: client.modes.contains(Modes::NO_TOUCH) && !command.has(AlwaysTouches),
        keeps_expired,
        ..keyspace.moment()
    });
    let outcome = action(call, listed.arguments(request));
    let changed = command.has(Write) && call.engine.keyspace.changes() != changes;
    debug_assert!(outcome.is_ok() || !changed, "{} failed after a change", command.name);
    call.engine.log_effects(changed.then_some((&listed.logged_name, request)));
    outcome
}

/// Runs `commands`, which come from `origin`, as one unit, which nothing interrupts and which the
/// log keeps whole.
pub fn atomically<R>(
    call: &mut ServerCall<'_>,
    origin: Origin,
    commands: impl FnOnce(ServerCall<'_>) -> R,
) -> R {
    if call.origin.is_atomic() {
        return commands(call.nested(origin));
    }
    call.engine.begin_atomic();
    let result = commands(call.nested(origin));
    call.engine.end_atomic();
    result
}
