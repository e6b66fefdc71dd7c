//! The AUX records that place a snapshot in a replication stream.

use super::ChunkBuilder;
use crate::listpack::parse_integer;
use crate::replication::{MAX_OFFSET, State, StreamId};

/// All of the state. The other three are Redis's.
const STATE: &[u8] = b"perdura-replication";
const DATABASE: &[u8] = b"repl-stream-db";
const ID: &[u8] = b"repl-id";
const OFFSET: &[u8] = b"repl-offset";

pub(super) fn write(builder: &mut ChunkBuilder, state: &State) {
    builder.aux(DATABASE, state.database.to_string().as_bytes());
    builder.aux(ID, state.position.id.to_string().as_bytes());
    builder.aux(OFFSET, state.position.offset.to_string().as_bytes());
    builder.aux(STATE, state.to_string().as_bytes());
}

/// Adds what an AUX record says, if it is one of these.
pub(super) fn read(state: &mut Option<State>, name: &[u8], value: &[u8]) {
    let number = parse_integer(value).and_then(|number| u64::try_from(number).ok());
    match name {
        STATE => *state = State::parse(value),
        DATABASE if let Some(database) = number => {
            state.get_or_insert_default().database = database.try_into().unwrap_or(u32::MAX);
        }
        ID if let Some(id) = StreamId::parse(value) => {
            state.get_or_insert_default().position.id = id
        }
        OFFSET if let Some(offset @ ..=MAX_OFFSET) = number => {
            state.get_or_insert_default().position.offset = offset;
        }
        _ => {}
    }
}
