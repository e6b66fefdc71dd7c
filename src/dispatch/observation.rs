//! Showing commands to those who watch them: `MONITOR`, the slow log, the latency monitor and
//! client-side caching.

use crate::command::Flag::{Admin, Fast, ReadOnly, SkipSlowlog};
use crate::command::{Action, Listed, ServerCall};
use crate::engine::{Origin, SlowCommand};
use crate::protocol::Request;

const REDACTED: &[u8] = b"(redacted)";
const SLOW_LOG_WORDS: usize = 32;
const SLOW_LOG_WORD_BYTES: usize = 128;

/// Reports a command that has answered, if the engine finds it noteworthy.
#[inline(never)]
pub fn report(call: &mut ServerCall<'_>, listed: &Listed, request: Request<'_>, duration_us: u64) {
    let (command, engine) = (listed.command, &mut *call.engine);
    engine.note_latency(if command.has(Fast) { "fast-command" } else { "command" }, duration_us);
    let slow_from_us = u64::try_from(engine.settings().slowlog_log_slower_than);
    if slow_from_us.is_ok_and(|from_us| duration_us >= from_us) && !command.has(SkipSlowlog) {
        log_as_slow(call, listed, request, duration_us);
    }
    // A script's keys are those that its commands read, whatever it declared.
    let reads_keys = command.has(ReadOnly) && !matches!(command.action, Action::Script(_));
    if reads_keys && call.engine.caches_reads(call.client_id) {
        for (key, _) in command.keys_in(request).unwrap_or_default() {
            call.engine.remember_read(call.client_id, key);
        }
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

fn log_as_slow(call: &mut ServerCall<'_>, listed: &Listed, request: Request<'_>, duration_us: u64) {
    let shorten = |word: &[u8]| match word.split_at_checked(SLOW_LOG_WORD_BYTES) {
        Some((kept, rest @ [_, ..])) => {
            [kept, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    };
    let mut words: Vec<_> =
        without_secrets(listed, request).take(SLOW_LOG_WORDS).map(shorten).collect();
    if request.len() > SLOW_LOG_WORDS {
        let last = SLOW_LOG_WORDS - 1;
        words[last] = format!("... ({} more arguments)", request.len() - last).into_bytes();
    }
    let engine = &mut *call.engine;
    let client = &engine.clients[call.client_id];
    let entry = SlowCommand {
        id: engine.delays.next_slow_id,
        time_seconds: engine.keyspace.now_ms() / 1000,
        duration_us,
        words,
        address: client.peer.address.clone(),
        client_name: client.name.clone().unwrap_or_default(),
    };
    let max_len = engine.settings().slowlog_max_len;
    engine.delays.next_slow_id += 1;
    engine.delays.slow_commands.push_front(entry);
    engine.delays.slow_commands.truncate(max_len);
}

fn without_secrets<'a>(listed: &Listed, request: Request<'a>) -> impl Iterator<Item = &'a [u8]> {
    let secrets = listed.command.secrets;
    let is_secret = move |index| secrets.is_some_and(|is_secret| is_secret(request, index));
    request
        .iter()
        .enumerate()
        .map(move |(index, word)| if is_secret(index) { REDACTED } else { word })
}
