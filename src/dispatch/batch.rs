//! Running the requests in a client's input.

use super::admission::{Admission, admit};
use super::blocked::serve_waiters;
use super::prefetch::{BATCH_REQUESTS, prefetch};
use super::refusal::is_http;
use super::{execution, script, transaction};
use crate::command::Flag::{KeepsCachingChoice, Subscription};
use crate::command::{Action, Listed, ServerCall};
use crate::engine::{Awaited, Client, ClientId, Engine, Modes, Origin, Wait};
use crate::protocol::error::{Error, Result};
use crate::protocol::{Input, Reply, Request};

/// A batch ends early once it has this much to send, so that the connection can get on with that.
const BATCH_REPLY_BYTES: usize = 256 * 1024;

/// How long a client's requests run before other clients have a turn. No request is interrupted.
pub const SLICE_US: u64 = 500;

/// What a connection does after a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Continue,
    /// Run nothing until woken. If the time comes first, in Unix milliseconds, time the wait out.
    Wait {
        until_ms: Option<u64>,
    },
    /// The next request cannot run yet. Try it again when woken.
    Hold,
    /// Send the output, and then the replication stream.
    Feed,
    /// Send the output and hang up.
    Close,
}

/// What became of one request.
#[derive(PartialEq, Eq)]
enum Progress {
    Done,
    Held,
    Postponed,
}

/// Runs a client's waiting requests, as many as can run now, and consumes those.
pub fn run_batch(engine: &mut Engine, client: ClientId, input: &mut Input) -> Flow {
    let started_us = engine.host.now_us();
    let mut now_us = started_us;
    let flow = execution::serve(engine, client, Origin::Client, |call| {
        let mut rows = [None; BATCH_REQUESTS];
        prefetch(call, input.waiting(), &mut rows);
        let (mut done, mut flow) = (0, flow_of(call.client()));
        if input.size() > 0 {
            let state = call.client();
            (state.last_active_ms, state.traffic.unread_bytes) = (now_us / 1000, input.size());
        }
        for (request, row) in input.waiting().zip(rows) {
            let reply_start = call.reply.bytes.len();
            let has_had_share =
                reply_start > BATCH_REPLY_BYTES || now_us.abs_diff(started_us) >= SLICE_US;
            if flow != Flow::Continue || (done > 0 && has_had_share) {
                break;
            }
            let row = row.map_or_else(|| execution::resolve(call, request), Ok);
            let progress = process(call, request, &row, &mut now_us);
            if progress == Progress::Held {
                call.engine.clients.hold(client);
                let pause = call.engine.pause_at(now_us / 1000);
                flow =
                    pause.map_or(Flow::Hold, |pause| Flow::Wait { until_ms: Some(pause.until_ms) });
            }
            if progress != Progress::Done {
                break;
            }
            done += 1;
            let state = &mut call.engine.clients[client];
            state.traffic.commands += 1;
            if !state.modes.is_empty() {
                apply_modes(state, call.reply, reply_start, row.ok());
            }
            flow = flow_of(state);
            state.append_messages_to(call.reply);
        }
        input.consume(done);
        let traffic = &mut call.client().traffic;
        (traffic.unread_bytes, traffic.last_batch_us) =
            (input.size(), now_us.saturating_sub(started_us));
        flow
    });
    engine.keep_pace();
    engine.enforce_output_limit(client, now_us / 1000);
    if engine.clients[client].is_dropped { Flow::Close } else { flow }
}

/// `now_us` is kept up to date, so that one reading of the clock serves as the end of one command
/// and the start of the next.
#[inline]
fn process(
    call: &mut ServerCall<'_>,
    request: Request<'_>,
    row: &Result<&Listed>,
    now_us: &mut u64,
) -> Progress {
    let listed = match row {
        Ok(listed) => *listed,
        Err(error) => {
            reject_unknown(call, request, error);
            return Progress::Done;
        }
    };
    call.client().last_command = listed.command.name;
    call.engine.freeze_time(*now_us / 1000);
    match admit(call, listed, request) {
        Ok(Admission::Hold) => return Progress::Held,
        Ok(Admission::Retry) => return Progress::Postponed,
        Ok(Admission::Queue(demands)) => transaction::queue(call, request, demands),
        Ok(Admission::Run) => {
            *now_us =
                execution::run(call, listed, request, *now_us, |call, arguments| {
                    match listed.command.action {
                        Action::Handle(handler) => handler.run(call, arguments),
                        Action::Script(lookup) => script::run(call, listed, lookup, arguments),
                        Action::Exec => transaction::exec(call),
                    }
                });
            serve_waiters(call.engine);
        }
        Err(error) => transaction::reject(call, Some(listed), &error),
    }
    Progress::Done
}

#[cold]
fn reject_unknown(call: &mut ServerCall<'_>, request: Request<'_>, error: &Error) {
    if is_http(request) {
        return call.engine.drop_http_client(call.client_id);
    }
    call.client().last_command = "NULL";
    transaction::reject(call, None, error);
}

/// After a request: takes back a reply that is not wanted, and ends the modes that are used up.
#[cold]
fn apply_modes(client: &mut Client, reply: &mut Reply, reply_start: usize, row: Option<&Listed>) {
    let has = |flag| row.is_some_and(|row| row.command.has(flag));
    let modes = &mut client.modes;
    if modes.intersects(Modes::REPLIES_OFF | Modes::SKIP_TWO_REPLIES | Modes::SKIP_ONE_REPLY) {
        let has_pushed =
            has(Subscription) && matches!(reply.bytes.byte_at(reply_start), Some(b'*' | b'>'));
        if !has_pushed {
            reply.bytes.truncate(reply_start);
        }
        modes.set(Modes::SILENT_WAIT, client.wait.is_some());
        modes.set(Modes::SKIP_ONE_REPLY, modes.contains(Modes::SKIP_TWO_REPLIES));
        modes.remove(Modes::SKIP_TWO_REPLIES);
    }
    if client.transaction.is_none() && !has(KeepsCachingChoice) {
        modes.remove(Modes::CACHING_CHOSEN);
    }
}

#[inline]
fn flow_of(client: &Client) -> Flow {
    match &client.wait {
        _ if client.is_closing => Flow::Close,
        Some(Wait { awaited: Awaited::Feed, .. }) => Flow::Feed,
        Some(wait) => Flow::Wait { until_ms: wait.until_ms },
        None => Flow::Continue,
    }
}
