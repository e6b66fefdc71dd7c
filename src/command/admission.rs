//! Whether a request may run now: every reason to refuse it or to hold it back.

use super::acl;
use super::memory_limit;
use super::prelude::*;
use super::table::Listed;
use crate::engine::Modes;
use crate::protocol::Request;

/// Room for what a request's effects may add to its own words.
const LOG_SLACK_BYTES: usize = 1024;
const LOG_BYTES_PER_WORD: usize = 16;

const LOADING: Error = Error::fixed("LOADING Redis is loading the dataset in memory");
const SAVE_FAILED: Error = Error::fixed(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to \
     disk. Commands that may modify the data set are disabled, because this instance is configured \
     to report errors during writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). \
     Please check the Redis logs for details about the RDB error.",
);

/// What to do with a request that is not refused.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    Run,
    /// Add it to the caller's transaction.
    Queue,
    /// Try it again when the client is woken.
    Hold,
}

#[inline]
pub fn admit(engine: &mut Engine, listed: &Listed, request: Request<'_>) -> Result<Admission> {
    let command = listed.command;
    if !command.takes(request.len()) {
        return Err(Error::arity(command.name));
    }
    acl::admit(engine, listed, request)?;
    let (mut writes, mut log_bytes, mut queues) = (command.has(Write), None, false);
    let caller = engine.caller();
    let modes = caller.modes;
    if let Some(transaction) = &caller.transaction {
        if command.has(NoMulti) {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        }
        queues = !command.has(NeverQueued);
        if command.name == "exec" {
            (writes, log_bytes) = (transaction.writes, Some(transaction.size));
        }
    }
    if modes.intersects(Modes::SUBSCRIBED | Modes::MONITOR) {
        check_listener(command, modes, engine.reply.is_resp3())?;
    }
    let needs_data = !command.has(Loading) || log_bytes.is_some();
    if needs_data && engine.persistence.loading.is_some() {
        return Err(LOADING);
    }
    // As in Redis, health checks are told too.
    if writes || command.name == "ping" {
        check_persistence(engine)?;
    }
    if let Some(pause) = engine.pause_at(engine.keyspace.now_ms())
        && (pause.includes_reads || writes || command.has(MayWrite) || command.has(Publishes))
    {
        return Ok(Admission::Hold);
    }
    memory_limit::admit(engine, command, request)?;
    if queues {
        return Ok(Admission::Queue);
    }
    if needs_data && !engine.persistence.orders.is_empty() {
        return Ok(Admission::Hold);
    }
    if writes || command.has(MayWrite) {
        return admit_write(engine, log_bytes.unwrap_or_else(|| log_size(request)), writes);
    }
    Ok(Admission::Run)
}

/// Refuses what a subscriber or a monitor could not tell from the messages that it is sent.
#[cold]
fn check_listener(command: &Command, modes: Modes, is_resp3: bool) -> Result {
    let is_for_subscribers =
        command.has(Subscription) || matches!(command.name, "ping" | "quit" | "reset");
    if modes.contains(Modes::SUBSCRIBED) && !is_resp3 && !is_for_subscribers {
        return Err(Error::new(format_args!(
            "Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are \
             allowed in this context",
            command.name
        )));
    }
    let uses_data =
        [Write, ReadOnly, MayWrite, Publishes].into_iter().any(|flag| command.has(flag));
    if modes.contains(Modes::MONITOR) && uses_data {
        return Err(Error::new("Replica can't interact with the keyspace"));
    }
    Ok(())
}

/// Refuses a write that could not be made durable.
#[inline]
pub fn check_persistence(engine: &Engine) -> Result {
    if engine.is_stopped_by_failed_save() {
        return Err(SAVE_FAILED);
    }
    engine.persistence.log_failure.as_deref().map_or(Ok(()), |reason| Err(log_error(reason)))
}

/// About how much of the log a request's effects take.
#[inline]
pub fn log_size(request: Request<'_>) -> usize {
    request.size() + request.len() * LOG_BYTES_PER_WORD
}

#[inline]
fn admit_write(engine: &mut Engine, log_bytes: usize, surely_writes: bool) -> Result<Admission> {
    if engine.keyspace.is_over_snapshot_budget() {
        return Ok(Admission::Hold);
    }
    if engine.journal.has_room_for(log_bytes + LOG_SLACK_BYTES) {
        return Ok(Admission::Run);
    }
    match &engine.persistence.log_shortage {
        Some(reason) if surely_writes => Err(log_error(reason)),
        Some(_) => Ok(Admission::Run),
        None => {
            engine.persistence.want_log_room(log_bytes + LOG_SLACK_BYTES);
            Ok(Admission::Hold)
        }
    }
}

/// Refuses a write inside a script, which cannot be held back, when the disk is known to be full.
pub fn check_log_room(engine: &Engine, request: Request<'_>) -> Result {
    match &engine.persistence.log_shortage {
        Some(reason) if !engine.journal.has_room_for(log_size(request) + LOG_SLACK_BYTES) => {
            Err(log_error(reason))
        }
        _ => Ok(()),
    }
}

fn log_error(reason: &str) -> Error {
    Error::from_bytes(format!("MISCONF Errors writing to the AOF file: {reason}"))
}
