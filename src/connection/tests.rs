use std::sync::Arc;

use super::*;
use crate::dispatch::SLICE_US;
use crate::dispatch::testing::Session;

/// Gives a connection a pipeline, and returns how many requests ran in each of its turns.
fn turns(requests: &str) -> Vec<u64> {
    let mut session = Session::new();
    let (engine, peer) = (&mut session.engine, Peer { is_local: true, ..Peer::default() });
    let mut connection = Connection::new(Arc::new(Environment::of(engine)), Arc::new(()), peer);
    let (mut wire, mut turns, mut counted) = (requests.as_bytes(), Vec::new(), 0);
    loop {
        match connection.next_action() {
            Action::Run => connection.run(engine),
            Action::Send => connection.note_sent(connection.unsent().len()),
            Action::Wait(_) if !wire.is_empty() => {
                let buffer = connection.read_buffer();
                let length = wire.len().min(buffer.capacity() - buffer.len());
                buffer.extend_from_slice(wire.split_off(..length).unwrap());
                connection.note_received(length);
            }
            action => {
                turns.push(
                    engine.stats.commands - mem::replace(&mut counted, engine.stats.commands),
                );
                if !matches!(action, Action::Yield) {
                    return turns;
                }
            }
        }
    }
}

#[test]
fn a_turn_is_a_slice_of_time_however_many_requests_that_is() {
    let sleep = |slices: f64| format!("DEBUG SLEEP {}\n", slices * SLICE_US as f64 / 1e6);
    assert_eq!(turns(&sleep(3.0).repeat(4)), [1; 4]);
    assert_eq!(turns(&sleep(0.101).repeat(35)), [10, 10, 10, 5]);
    assert_eq!(turns(&"PING\n".repeat(20_000)), [20_000]);
}

#[test]
fn bytes_that_are_read_or_sent_use_up_a_turn_too() {
    let word = "x".repeat(400_000);
    let echo = format!("*2\r\n$4\r\nECHO\r\n${}\r\n{word}\r\n", word.len());
    assert!(turns(&echo.repeat(20)).iter().all(|&count| count <= 3));
}
