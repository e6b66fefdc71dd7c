//! Applying what a primary sends, and logging it as it came.

use std::slice;

use super::admission::{check_form, must_hold_stream};
use super::blocked::serve_waiters;
use super::execution;
use super::prefetch::{BATCH_REQUESTS, prefetch};
use crate::command::{Action, Listed, ServerCall};
use crate::engine::{ClientId, Engine, Order, Origin, Source};
use crate::protocol::error::Error;
use crate::protocol::{Request, StreamInput, Unit};

/// Why a replica has not applied all that is waiting.
#[derive(Debug, PartialEq, Eq)]
pub enum Interruption {
    /// Try again when the link is woken.
    Held,
    /// The next command cannot be applied here, for this reason. It is never skipped.
    Failed(String),
}

/// Applies the waiting units, as many as can be applied now, and consumes those.
pub fn run_stream(
    engine: &mut Engine,
    client: ClientId,
    input: &mut StreamInput,
) -> Result<(), Interruption> {
    let (mut done, mut now_us) = (0, engine.host.now_us());
    let outcome = execution::serve(engine, client, Origin::Primary, |call| {
        prefetch(call, input.requests_of(input.waiting()), &mut [None; BATCH_REQUESTS]);
        input.waiting().iter().try_for_each(|unit| {
            call.engine.freeze_time(now_us / 1000);
            if must_hold_stream(call.engine, input.bytes_of(unit).len()) {
                call.engine.clients.hold(client);
                return Err(Interruption::Held);
            }
            run_unit(call, input, unit, &mut now_us).map_err(Interruption::Failed)?;
            done += 1;
            serve_waiters(call.engine);
            Ok(())
        })
    });
    input.consume(done);
    engine.clients[client].last_active_ms = now_us / 1000;
    engine.keep_pace();
    outcome
}

fn run_unit(
    call: &mut ServerCall<'_>,
    input: &StreamInput,
    unit: &Unit,
    now_us: &mut u64,
) -> Result<(), String> {
    let (mut requests, bytes) = (input.requests_of(slice::from_ref(unit)), input.bytes_of(unit));
    if requests.len() == 0 {
        call.engine.skip_stream_bytes(bytes.len());
        return Ok(());
    }
    let progress = |engine: &Engine| (engine.keyspace.changes(), engine.journal.last_commit());
    let (is_transaction, earlier) = (requests.len() > 1, progress(call.engine));
    if is_transaction {
        requests.clone().try_for_each(|request| resolve(call, request).map(drop))?;
        call.engine.begin_atomic();
    }
    let outcome = requests.try_for_each(|request| run_command(call, request, now_us));
    if is_transaction {
        call.engine.end_atomic();
    }
    if outcome.is_err() && progress(call.engine) != earlier {
        undo_half_transaction(call.engine);
    }
    outcome?;
    let database = call.client().database;
    call.engine.journal.append_received(bytes, database);
    Ok(())
}

/// The log has no part of the transaction, so loading that again takes back what memory has.
#[cold]
fn undo_half_transaction(engine: &mut Engine) {
    engine.break_stream();
    if engine.persistence.log().state().is_on() {
        engine.persistence.order(Order::Reload { source: Source::Log, save_first: false }, None);
    }
}

#[inline]
fn run_command(
    call: &mut ServerCall<'_>,
    request: Request<'_>,
    now_us: &mut u64,
) -> Result<(), String> {
    let listed = resolve(call, request)?;
    call.client().last_command = listed.command.name;
    // The primary has decided what has expired, and says so with commands.
    call.engine.keyspace.replaying = true;
    *now_us = execution::run(call, listed, request, *now_us, |call, arguments| {
        match listed.command.action {
            Action::Handle(handler) => handler.run(call, arguments),
            Action::Exec | Action::Script(_) => Ok(()),
        }
    });
    call.engine.keyspace.replaying = false;
    let failure = (call.reply.bytes.byte_at(0) == Some(b'-')).then(|| {
        let reply = call.reply.bytes.contiguous();
        describe(call.engine, request, &Error::from_bytes(reply[1..].trim_ascii_end()))
    });
    call.reply.bytes.clear();
    failure.map_or(Ok(()), Err)
}

/// A primary knows commands by their real names.
#[inline]
fn resolve(call: &ServerCall<'_>, request: Request<'_>) -> Result<&'static Listed, String> {
    let listed = call.table.resolve(request).map_err(|_| Error::fixed("it is unknown here"));
    let checked =
        listed.and_then(|it| check_form(Origin::Primary, it.command, request).map(|()| it));
    checked.map_err(|error| describe(call.engine, request, &error))
}

#[cold]
fn describe(engine: &Engine, request: Request<'_>, error: &Error) -> String {
    let name = request[0][..request[0].len().min(64)].escape_ascii();
    let reason = error.text().escape_ascii().to_string();
    format!("its command {name} cannot be applied: {}", engine.settings().for_log(&reason))
}
