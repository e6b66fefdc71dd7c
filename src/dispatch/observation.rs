//! Showing commands to those who watch them: `MONITOR`, the command logs, the latency monitor and
//! client-side caching.

use crate::command::Flag::{Admin, Blocking, Fast, ReadOnly, SkipSlowlog};
use crate::command::{Action, Listed, ServerCall};
use crate::engine::{Excess, LoggedCommand, Origin};
use crate::protocol::Request;
use crate::settings::Settings;

const REDACTED: &[u8] = b"(redacted)";

/// Reports a command that has answered, if the engine finds it noteworthy.
#[inline(never)]
pub fn report(call: &mut ServerCall<'_>, listed: &Listed, request: Request<'_>, duration_us: u64) {
    let (command, engine) = (listed.command, &mut *call.engine);
    engine.note_latency(if command.has(Fast) { "fast-command" } else { "command" }, duration_us);
    log_if_excessive(call, listed, request, Excess::Time, duration_us);
    // A script's keys are those that its commands read, whatever it declared.
    let reads_keys = command.has(ReadOnly) && !matches!(command.action, Action::Script(_));
    if reads_keys && call.engine.caches_reads(call.client_id) {
        for (key, _) in command.keys_in(request).unwrap_or_default() {
            call.engine.remember_read(call.client_id, key);
        }
    }
}

/// Reports a command whose request or reply may be large. One that has blocked is left until it answers.
#[inline(never)]
pub fn report_sizes(
    call: &mut ServerCall<'_>,
    listed: &Listed,
    request: Request<'_>,
    reply_bytes: usize,
) {
    if reply_bytes > 0 || !listed.command.has(Blocking) {
        let request_bytes = request.encoded_size();
        log_if_excessive(call, listed, request, Excess::RequestBytes, request_bytes as u64);
        log_if_excessive(call, listed, request, Excess::ReplyBytes, reply_bytes as u64);
    }
}

pub fn show_to_monitors(call: &mut ServerCall<'_>, listed: &Listed, request: Request<'_>) {
    let engine = &mut *call.engine;
    if engine.monitors().is_empty() || listed.command.has(Admin) {
        return;
    }
    let (now_us, client) = (engine.host.now_us(), &engine.clients[call.client_id]);
    let database = client.database;
    let origin = if let Origin::Script(_) = call.origin { "lua" } else { &client.peer.address };
    let (seconds, microseconds) = (now_us / 1_000_000, now_us % 1_000_000);
    let mut line = format!("{seconds}.{microseconds:06} [{database} {origin}]").into_bytes();
    for word in without_secrets(listed, request) {
        line.push(b' ');
        quote(word, &mut line);
    }
    for monitor in engine.monitors().clone() {
        engine.send(monitor, |output| output.status(&line));
    }
}

fn quote(word: &[u8], line: &mut Vec<u8>) {
    line.push(b'"');
    for &byte in word {
        match byte {
            b'\'' => line.push(byte),
            0x07 => line.extend_from_slice(b"\\a"),
            0x08 => line.extend_from_slice(b"\\b"),
            _ => line.extend(byte.escape_ascii()),
        }
    }
    line.push(b'"');
}

#[inline]
fn log_if_excessive(
    call: &mut ServerCall<'_>,
    listed: &Listed,
    request: Request<'_>,
    excess: Excess,
    amount: u64,
) {
    let (engine, threshold) = (&*call.engine, excess.threshold(call.engine.settings()));
    if threshold.is_none_or(|threshold| amount < threshold) || listed.command.has(SkipSlowlog) {
        return;
    }
    let (client, max_entries) =
        (&engine.clients[call.client_id], excess.max_entries(engine.settings()));
    let entry = LoggedCommand {
        id: engine.command_logs[excess].next_id,
        time_seconds: engine.keyspace.now_ms() / 1000,
        amount,
        words: shortened(listed, request, engine.settings()),
        address: client.peer.address.clone(),
        client_name: client.name.clone().unwrap_or_default(),
    };
    let log = &mut call.engine.command_logs[excess];
    log.next_id += 1;
    log.entries.push_front(entry);
    log.entries.truncate(max_entries);
}

fn shortened(listed: &Listed, request: Request<'_>, settings: &Settings) -> Vec<Vec<u8>> {
    let shorten = |word: &[u8]| match word.split_at_checked(settings.slowlog_entry_max_string_len) {
        Some((kept, rest @ [_, ..])) => {
            [kept, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    };
    let max_words = settings.slowlog_entry_max_argc;
    let mut words: Vec<_> = without_secrets(listed, request).take(max_words).map(shorten).collect();
    if request.len() > max_words {
        let last = max_words - 1;
        words[last] = format!("... ({} more arguments)", request.len() - last).into_bytes();
    }
    words
}

fn without_secrets<'a>(listed: &Listed, request: Request<'a>) -> impl Iterator<Item = &'a [u8]> {
    let secrets = listed.command.secrets;
    let is_secret = move |index| secrets.is_some_and(|is_secret| is_secret(request, index));
    request
        .iter()
        .enumerate()
        .map(move |(index, word)| if is_secret(index) { REDACTED } else { word })
}
