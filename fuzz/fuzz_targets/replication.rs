//! A replica gets as far in a primary's bytes however they are split, and no replica's bytes change
//! a primary's data.

#![no_main]

use std::sync::LazyLock;

use perdura::fuzzing::{Config, Store};
use perdura_fuzz::data;

/// A replica obeys its primary, so only these keep it from being told to fill the memory.
const SETTINGS: &str = "proto-max-bulk-len 1mb\nclient-query-buffer-limit 1mb\n\
    appendonly yes\nsynchronous-replication yes";
/// These ignore those limits when a primary sends them.
const GROWING_COMMANDS: [&str; 3] = ["SETRANGE", "SETBIT", "BITFIELD"];
/// A longer line of the handshake is refused only if its end has not arrived with it.
const MAX_INPUT_BYTES: usize = 4096;

static CONFIG: LazyLock<Config> =
    LazyLock::new(|| Config::parse(SETTINGS.as_bytes(), false).unwrap());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [style, bytes @ ..] = &input[..input.len().min(MAX_INPUT_BYTES)] else { return };
    let text = String::from_utf8_lossy(bytes).to_ascii_uppercase();
    if GROWING_COMMANDS.iter().any(|command| text.contains(command)) {
        return;
    }
    let packet_bytes = usize::from(style >> 1) + 1;
    if style & 1 == 0 {
        let offset = store().follow(bytes.chunks(MAX_INPUT_BYTES));
        assert_eq!(store().follow(bytes.chunks(packet_bytes)), offset);
    } else if let Some(end) = bytes.iter().position(|&byte| byte == b'\n') {
        let mut primary = store();
        let before = data::contents(&mut primary);
        primary.lead(&bytes[..end], bytes[end + 1..].chunks(packet_bytes));
        assert_eq!(data::contents(&mut primary), before);
    }
});

/// One with a stream, so that it has a position to offer or to be asked for.
fn store() -> Store {
    let mut store = Store::new(&CONFIG);
    data::run(&mut store, "REPLICAOF primary 1; REPLICAOF NO ONE FORCE; SET KEY 1", b"first");
    store
}
