//! Transactions.

use super::acl::{self, Refusal};
use super::admission::log_size;
use super::dispatch::{atomically, call, refuse};
use super::prelude::*;
use super::table::{Flag, Listed, resolve_renamed};
use crate::engine::{Reason, Transaction, Watch};
use crate::protocol::Request;

const CONTROL: &[Flag] = &[NoScript, Loading, Stale, Fast, AllowBusy, NeverQueued];

pub const FAMILY: Family = Family::new("transactions", Some(Category::Transaction), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::new("multi", 1, multi, CONTROL).about("Starts a transaction.", "MULTI"),
    Command::new("exec", 1, exec, &[NoScript, Loading, Stale, SkipSlowlog, NeverQueued]).about(
        "Runs the queued commands as one, unless a watched key has changed.",
        "MULTI; INCR counter; DEL string; EXEC",
    ),
    Command::new("discard", 1, discard, CONTROL)
        .about("Drops the queued commands.", "MULTI; DISCARD"),
    Command::new("watch", -2, watch, CONTROL).keys(&[Keys::from(1, KeyUse::PEEK)]).about(
        "Makes the next transaction depend on these keys staying unchanged.",
        "WATCH string",
    ),
    Command::new("unwatch", 1, unwatch, &[NoScript, Loading, Stale, Fast, AllowBusy])
        .about("Forgets all watched keys.", "WATCH string; UNWATCH"),
];

pub fn queue(engine: &mut Engine, listed: &Listed, request: Request<'_>) {
    let (limit, mut is_too_big) = (engine.settings().client_query_buffer_limit, false);
    if let Some(transaction) = &mut engine.caller().transaction
        && !transaction.is_spoiled
    {
        transaction.requests.push(request.iter().collect());
        transaction.size += log_size(request);
        transaction.writes |= listed.command.has(Write) || listed.command.has(MayWrite);
        is_too_big = transaction.size > limit;
    }
    if is_too_big {
        tracing::warn!("Closing a client whose transaction has passed client-query-buffer-limit");
        engine.stats.input_limit_disconnections += 1;
        return engine.kill(engine.caller_id());
    }
    engine.reply.status("QUEUED");
}

/// Dooms the caller's transaction, if any, because a request was refused. Returns the reply.
pub fn spoil(engine: &mut Engine, refused: Option<&Listed>, error: &Error) -> Error {
    if refused.is_some_and(|listed| listed.command.name == "exec") {
        abandon(engine);
        let reason = error.text().strip_prefix(b"ERR ").unwrap_or(error.text());
        return Error::from_bytes(
            [b"EXECABORT Transaction discarded because of: ", reason].concat(),
        );
    }
    if let Some(transaction) = &mut engine.caller().transaction {
        *transaction = Transaction { is_spoiled: true, ..Transaction::default() };
    }
    error.clone()
}

/// Ends the caller's transaction and watches, and returns the transaction.
pub fn abandon(engine: &mut Engine) -> Option<Transaction> {
    engine.unwatch_all(engine.caller_id());
    engine.caller().transaction.take()
}

fn multi(engine: &mut Engine, _: Arguments<'_>) -> Result {
    if engine.caller().transaction.is_some() {
        return Err(Error::fixed("ERR MULTI calls can not be nested"));
    }
    engine.caller().transaction = Some(Transaction::default());
    engine.reply.ok();
    Ok(())
}

fn exec(engine: &mut Engine, _: Arguments<'_>) -> Result {
    let transaction = engine.caller().transaction.take();
    let transaction = transaction.ok_or(Error::fixed("ERR EXEC without MULTI"))?;
    let caller = engine.caller_id();
    let is_outdated = engine.clients[caller].watches.iter().any(|watch| {
        let version =
            engine.keyspace.in_database(watch.database, |k| k.watched_version(&watch.key));
        version != watch.version
    });
    engine.unwatch_all(caller);
    if transaction.is_spoiled {
        return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
    }
    if is_outdated {
        engine.reply.null_array();
        return Ok(());
    }
    engine.reply.array(transaction.requests.len());
    atomically(engine, |engine| {
        let mut now_us = engine.host.now_us();
        for request in &transaction.requests {
            let request = request.view();
            match resolve_renamed(&engine.access.renames, request) {
                Ok(listed) => match acl::permit(engine, listed, request, no_longer_allowed) {
                    Ok(()) => now_us = call(engine, listed, request, now_us),
                    Err(error) => refuse(engine, Some(listed), &error),
                },
                Err(error) => engine.reply.error(error.text()),
            }
        }
    });
    Ok(())
}

fn no_longer_allowed(refusal: &Refusal) -> Error {
    let Refusal::Denied(denial) = refusal else { return refusal.reply() };
    let reason = match denial.reason {
        Reason::Key => "touch the specified keys",
        Reason::Channel => "access one of the channels used as arguments",
        Reason::Auth | Reason::Command => "execute the command or subcommand",
    };
    Error::from_bytes(format!(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC \
         call. This command is no longer allowed for the following reason: no permission to {reason}"
    ))
}

fn discard(engine: &mut Engine, _: Arguments<'_>) -> Result {
    if engine.caller().transaction.is_none() {
        return Err(Error::fixed("ERR DISCARD without MULTI"));
    }
    abandon(engine);
    engine.reply.ok();
    Ok(())
}

fn watch(engine: &mut Engine, keys: Arguments<'_>) -> Result {
    if engine.caller().transaction.is_some() {
        return Err(Error::fixed("ERR WATCH inside MULTI is not allowed"));
    }
    let database = engine.keyspace.selected();
    for key in keys {
        if !engine.caller().watches.iter().any(|w| w.database == database && w.key == key) {
            let version = engine.keyspace.watch(key);
            engine.caller().watches.push(Watch { database, key: key.to_vec(), version });
        }
    }
    engine.reply.ok();
    Ok(())
}

fn unwatch(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.unwatch_all(engine.caller_id());
    engine.reply.ok();
    Ok(())
}
