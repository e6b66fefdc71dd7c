//! Running again the commands that have blocked on keys.

use super::admission::admit_at_once;
use super::execution;
use crate::command::{Action, ServerCall};
use crate::engine::{Awaited, Engine, Modes, Origin, Wait};
use crate::keyspace::Line;

/// Runs the commands that were blocked on keys that have changed, first come first served.
#[inline]
pub fn serve_waiters(engine: &mut Engine) {
    if engine.keyspace.has_ready_key() {
        serve_ready_keys(engine);
    }
}

#[inline(never)]
fn serve_ready_keys(engine: &mut Engine) {
    // A long transaction may have outlasted a key.
    engine.freeze_time(engine.host.now_ms());
    while let Some(line) = engine.keyspace.next_line() {
        serve_line(engine, line);
    }
    // Looking at a key may have expired it.
    engine.log_effects(None);
    engine.announce_changes(None);
}

fn serve_line(engine: &mut Engine, mut line: Line) {
    while let Some((client, turn)) = engine.next_to_serve(&mut line) {
        let has_answered = execution::serve(engine, client, Origin::Unblocked, |call| {
            let reply_start = call.reply.bytes.len();
            run_again(call);
            let has_answered = call.reply.bytes.len() > reply_start;
            if call.client().modes.contains(Modes::SILENT_WAIT) {
                call.reply.bytes.truncate(reply_start);
            }
            has_answered
        });
        // If it found nothing, neither would those behind it.
        if has_answered {
            engine.end_wait(client);
            engine.keyspace.pass_on(&mut line, &turn);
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
