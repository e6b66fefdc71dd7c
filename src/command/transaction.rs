//! The commands around a transaction. Dispatch queues its requests, and runs them at `EXEC`.

use super::prelude::*;
use super::table::{Action, Answer, BusyCall, Flag};
use crate::engine::{Origin, Transaction, Watch, registration_bytes};

const NESTED: Error = Error::fixed("ERR MULTI calls can not be nested");
const NOTHING_TO_DISCARD: Error = Error::fixed("ERR DISCARD without MULTI");

const CONTROL: &[Flag] = &[NoScript, Loading, Stale, Fast, AllowBusy, NeverQueued];

pub const FAMILY: Family = Family::new("transactions", Some(Category::Transaction), COMMANDS);

const COMMANDS: &[Command] = &[
    Command::server("multi", 1, multi, CONTROL)
        .flags(&[InStream])
        .while_busy(multi_while_busy)
        .about("Starts a transaction.", "MULTI"),
    Command::with_action(
        "exec",
        1,
        Action::Exec,
        &[NoScript, Loading, Stale, SkipSlowlog, NeverQueued, InStream],
    )
    .about(
        "Runs the queued commands as one, unless a watched key has changed.",
        "MULTI; INCR counter; DEL string; EXEC",
    ),
    Command::server("discard", 1, discard, CONTROL)
        .while_busy(discard_while_busy)
        .about("Drops the queued commands.", "MULTI; DISCARD"),
    Command::server("watch", -2, watch, CONTROL)
        .keys(&[Keys::from(1, KeyUse::PEEK)])
        .syntax("key...")
        .about(
            "Makes the next transaction depend on these keys staying unchanged.",
            "WATCH string",
        ),
    Command::server("unwatch", 1, unwatch, &[NoScript, Loading, Stale, Fast, AllowBusy])
        .about("Forgets all watched keys.", "WATCH string; UNWATCH"),
];

fn multi(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    // The readers of a log and of a stream give out only whole transactions.
    if matches!(call.origin, Origin::Log | Origin::Primary) {
        return Ok(());
    }
    if call.client().transaction.is_some() {
        return Err(NESTED);
    }
    call.client().transaction = Some(Transaction::default());
    call.reply.ok();
    Ok(())
}

fn multi_while_busy(call: &mut BusyCall<'_>, _: Arguments<'_>) -> Result<Answer> {
    if std::mem::replace(&mut call.client.is_in_transaction, true) {
        return Err(NESTED);
    }
    call.reply.ok();
    Ok(Answer::Given)
}

fn discard(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    if call.client().transaction.is_none() {
        return Err(NOTHING_TO_DISCARD);
    }
    call.engine.discard_transaction(call.client_id);
    call.reply.ok();
    Ok(())
}

fn discard_while_busy(call: &mut BusyCall<'_>, _: Arguments<'_>) -> Result<Answer> {
    if !call.client.is_in_transaction {
        return Err(NOTHING_TO_DISCARD);
    }
    call.client.discard_transaction();
    call.reply.ok();
    Ok(Answer::Given)
}

fn watch(call: &mut ServerCall<'_>, keys: Arguments<'_>) -> Result {
    if call.client().transaction.is_some() {
        return Err(Error::fixed("ERR WATCH inside MULTI is not allowed"));
    }
    let Engine { keyspace, clients, .. } = call.engine;
    for key in keys {
        let watch = Watch { database: keyspace.selected(), key: key.to_vec() };
        let client = &mut clients[call.client_id];
        client.watches.entry(watch).or_insert_with(|| {
            client.watched_bytes += registration_bytes(key);
            keyspace.watch(key)
        });
    }
    call.reply.ok();
    Ok(())
}

fn unwatch(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.engine.unwatch_all(call.client_id);
    call.reply.ok();
    Ok(())
}
