//! Running again the commands that have blocked on keys.

use super::admission::admit_at_once;
use super::execution;
use crate::command::{Action, ServerCall};
use crate::engine::{Awaited, Engine, Modes, Origin, Wait};

/// Runs the commands that were blocked on keys that have changed, first come first served.
#[inline]
pub fn serve_waiters(engine: &mut Engine) {
    while let Some((database, key)) = engine.keyspace.next_ready() {
        serve_key(engine, database, &key);
    }
}

#[inline(never)]
fn serve_key(engine: &mut Engine, database: usize, key: &[u8]) {
    // A long transaction may have outlasted the key.
    engine.freeze_time(engine.host.now_ms());
    let mut after = 0;
    while let Some((ticket, client)) = engine.next_to_serve(database, key, after) {
        after = ticket;
        let has_answered = execution::serve(engine, client, Origin::Unblocked, |call| {
            let reply_start = call.reply.bytes.len();
            run_again(call);
            let has_answered = call.reply.bytes.len() > reply_start;
            if call.client().modes.contains(Modes::SILENT_WAIT) {
                call.reply.bytes.truncate(reply_start);
            }
            has_answered
        });
        if has_answered {
            engine.end_wait(client);
        }
    }
}

fn run_again(call: &mut ServerCall<'_>) {
    let Some(Wait { awaited: Awaited::Keys(wait), .. }) = &call.client().wait else { return };
    let request = wait.request.clone();
    let request = request.view();
    let Ok(listed) = execution::resolve(call, request) else { return };
    let Action::Handle(handler) = listed.command.action else { return };
    match admit_at_once(call, listed, request) {
        Ok(()) => {
            let now_us = call.engine.host.now_us();
            execution::run(call, listed, request, now_us, |call, words| handler.run(call, words));
        }
        Err(error) => execution::refuse(call, Some(listed), &error),
    }
}
