//! Queueing the requests of a transaction, and running them.

use super::admission::admit_at_once;
use super::refusal::exec_aborted;
use super::{execution, script};
use crate::command::durability::log_size;
use crate::command::{Action, Listed, ServerCall};
use crate::engine::{Demands, Engine, Origin, Transaction};
use crate::protocol::Request;
use crate::protocol::error::{Error, Result};

pub fn queue(call: &mut ServerCall<'_>, request: Request<'_>, demands: Demands) {
    let limit = call.engine.settings().client_query_buffer_limit;
    if let Some(transaction) = &mut call.client().transaction
        && !transaction.is_spoiled
    {
        transaction.requests.push(request.into());
        transaction.size += log_size(request);
        transaction.demands |= demands;
        if transaction.size > limit {
            tracing::warn!(
                "Closing a client whose transaction has passed client-query-buffer-limit"
            );
            call.engine.stats.input_limit_disconnections += 1;
            return call.engine.kill(call.client_id);
        }
    }
    call.reply.status("QUEUED");
}

/// Refuses a client's request, which dooms its transaction if it has one.
#[cold]
pub fn reject(call: &mut ServerCall<'_>, listed: Option<&Listed>, error: &Error) {
    if listed.is_some_and(|listed| matches!(listed.command.action, Action::Exec)) {
        call.engine.discard_transaction(call.client_id);
        return execution::refuse(call, listed, &exec_aborted(error));
    }
    if let Some(transaction) = &mut call.client().transaction {
        *transaction = Transaction { is_spoiled: true, ..Transaction::default() };
    }
    execution::refuse(call, listed, error);
}

#[inline(never)]
pub fn exec(call: &mut ServerCall<'_>) -> Result {
    let transaction = call.client().transaction.take();
    let transaction = transaction.ok_or(Error::fixed("ERR EXEC without MULTI"))?;
    let Engine { keyspace, clients, .. } = call.engine;
    let is_outdated = clients[call.client_id].watches.iter().any(|(watch, &version)| {
        version != keyspace.in_database(watch.database, |k| k.watched_version(&watch.key))
    });
    call.engine.unwatch_all(call.client_id);
    if transaction.is_spoiled {
        return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
    }
    if is_outdated {
        call.reply.null_array();
        return Ok(());
    }
    call.reply.array(transaction.requests.len());
    execution::atomically(call, Origin::Transaction, |mut call| {
        let mut now_us = call.engine.host.now_us();
        for request in &transaction.requests {
            run_queued(&mut call, request.view(), &mut now_us);
        }
    });
    Ok(())
}

fn run_queued(call: &mut ServerCall<'_>, request: Request<'_>, now_us: &mut u64) {
    let listed = match execution::resolve(call, request) {
        Ok(listed) => listed,
        Err(error) => return execution::refuse(call, None, &error),
    };
    if let Err(error) = admit_at_once(call, listed, request) {
        return execution::refuse(call, Some(listed), &error);
    }
    *now_us = execution::run(call, listed, request, *now_us, |call, arguments| {
        match listed.command.action {
            Action::Handle(handler) => handler.run(call, arguments),
            Action::Script(lookup) => script::run(call, listed, lookup, arguments),
            Action::Exec => unreachable!("EXEC is never queued"),
        }
    });
}
