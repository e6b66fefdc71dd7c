//! Applying the commands of a log.

use super::admission::{admit_at_once, check_form};
use super::prefetch::{BATCH_REQUESTS, prefetch};
use super::{execution, script};
use crate::command::{Action, Listed, ServerCall, table};
use crate::engine::{ClientId, Engine, Origin};
use crate::protocol::Request;
use crate::protocol::error::{Error, Result};

/// The log holds a command that cannot be applied here.
#[derive(Debug, PartialEq, Eq)]
pub struct ReplayError {
    /// Its place among the requests. Those before it have been applied.
    pub index: usize,
    pub reason: String,
}

/// Applies commands read from the log, for a client that lives in a loading engine.
pub fn replay<'a>(
    engine: &mut Engine,
    client: ClientId,
    requests: impl ExactSizeIterator<Item = Request<'a>> + Clone,
) -> std::result::Result<(), ReplayError> {
    debug_assert!(engine.keyspace.replaying, "nothing may expire during a replay");
    execution::serve(engine, client, Origin::Log, |call| {
        let mut rows = [None; BATCH_REQUESTS];
        prefetch(call, requests.clone(), &mut rows);
        for (index, request) in requests.enumerate() {
            let row = rows.get(index).copied().flatten();
            let listed = row.map_or_else(|| call.table.resolve(request), Ok);
            let outcome = listed.and_then(|listed| apply(call, listed, request));
            call.reply.bytes.clear();
            outcome.map_err(|error| ReplayError { index, reason: describe(&error) })?;
        }
        Ok(())
    })
}

/// Why [`replay`] would refuse a command whatever the data, if it would.
pub fn replay_refusal(request: Request<'_>) -> Option<String> {
    let error = match table().resolve(request) {
        Ok(listed) => check_form(Origin::Log, listed.command, request).err()?,
        Err(unknown) => unknown,
    };
    Some(describe(&error))
}

#[inline]
fn apply(call: &mut ServerCall<'_>, listed: &Listed, request: Request<'_>) -> Result {
    admit_at_once(call, listed, request)?;
    execution::apply(call, listed, request, |call, arguments| match listed.command.action {
        Action::Handle(handler) => handler.run(call, arguments),
        Action::Script(lookup) => script::run(call, listed, lookup, arguments),
        // The log's reader gives out only whole transactions, so nothing was queued.
        Action::Exec => Ok(()),
    })
}

fn describe(error: &Error) -> String {
    error.text().escape_ascii().to_string()
}
