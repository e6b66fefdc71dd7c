//! Showing commands to those who watch them: `MONITOR`, the slow log, the latency monitor and
//! client-side caching.

use super::prelude::*;
use super::table::Listed;
use crate::engine::SlowCommand;
use crate::protocol::Request;
use crate::settings::is_sensitive;

const REDACTED: &[u8] = b"(redacted)";
const SLOW_LOG_WORDS: usize = 32;
const SLOW_LOG_WORD_BYTES: usize = 128;

/// Reports a command that has answered, if [`Engine::is_noteworthy`] says so.
#[inline(never)]
pub fn report(engine: &mut Engine, listed: &Listed, request: Request<'_>, duration_us: u64) {
    let command = listed.command;
    engine.note_latency(if command.has(Fast) { "fast-command" } else { "command" }, duration_us);
    let slow_from_us = u64::try_from(engine.settings().slowlog_log_slower_than);
    if slow_from_us.is_ok_and(|from_us| duration_us >= from_us) && !command.has(SkipSlowlog) {
        log_as_slow(engine, listed, request, duration_us);
    }
    // A script's keys are those that its commands read, whatever it declared.
    if command.has(ReadOnly) && !command.has(SkipMonitor) && engine.caller_caches_reads() {
        for (key, _) in command.keys_in(request).unwrap_or_default() {
            engine.remember_read(key);
        }
    }
}

pub fn show_to_monitors(engine: &mut Engine, listed: &Listed, request: Request<'_>) {
    if engine.monitors().is_empty() || listed.command.has(Admin) {
        return;
    }
    let (now_us, database) = (engine.host.now_us(), engine.keyspace.selected());
    let origin = if engine.is_in_script { "lua" } else { &engine.caller().peer.address };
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

fn log_as_slow(engine: &mut Engine, listed: &Listed, request: Request<'_>, duration_us: u64) {
    let shorten = |word: &[u8]| match word.split_at_checked(SLOW_LOG_WORD_BYTES) {
        Some((kept, cut @ [_, ..])) => {
            [kept, format!("... ({} more bytes)", cut.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    };
    let mut words: Vec<_> =
        without_secrets(listed, request).take(SLOW_LOG_WORDS).map(shorten).collect();
    if request.len() > SLOW_LOG_WORDS {
        let last = SLOW_LOG_WORDS - 1;
        words[last] = format!("... ({} more arguments)", request.len() - last).into_bytes();
    }
    let entry = SlowCommand {
        id: engine.delays.next_slow_id,
        time_seconds: engine.keyspace.now_ms() / 1000,
        duration_us,
        words,
        address: engine.caller().peer.address.clone(),
        client_name: engine.caller().name.clone().unwrap_or_default(),
    };
    let max_len = engine.settings().slowlog_max_len;
    engine.delays.next_slow_id += 1;
    engine.delays.slow_commands.push_front(entry);
    engine.delays.slow_commands.truncate(max_len);
}

fn without_secrets<'a>(listed: &Listed, request: Request<'a>) -> impl Iterator<Item = &'a [u8]> {
    let name = listed.command.name;
    let follows = move |index: usize, distance: usize, keyword: &str| {
        index.checked_sub(distance).is_some_and(|earlier| request[earlier].is(keyword))
    };
    let is_secret = move |index: usize| match name {
        "auth" => index >= 1,
        "acl|setuser" | "acl|getuser" | "acl|deluser" => index >= 2,
        "config|set" => index >= 3 && is_sensitive(&request[index - 1]),
        "hello" => follows(index, 1, "AUTH") || follows(index, 2, "AUTH"),
        "migrate" => {
            follows(index, 1, "AUTH") || follows(index, 1, "AUTH2") || follows(index, 2, "AUTH2")
        }
        _ => false,
    };
    request
        .iter()
        .enumerate()
        .map(move |(index, word)| if is_secret(index) { REDACTED } else { word })
}
