//! What several stream commands need.

use crate::command::prelude::*;
use crate::keyspace::{Event, Keyspace};
use crate::value::stream::Group;
use crate::value::{Kind, Stream};

/// A sample that starts with the stream `new`, in whose group `g` the consumer `c` has 1-1 pending.
macro_rules! sample {
    ($request:literal) => {
        concat!(
            "XADD new 1-1 a b; XADD new 2-1 a c; XGROUP CREATE new g 0; ",
            "XREADGROUP GROUP g c COUNT 1 STREAMS new >; ",
            $request
        )
    };
}
pub(super) use sample;

pub fn notify(keyspace: &mut Keyspace, event: &'static str, key: &[u8]) {
    keyspace.notify(Event::of(Kind::Stream, event), key);
}

/// `None` if there is no such key, or no such group.
pub fn find_group<'k>(
    keyspace: &'k mut Keyspace,
    key: &[u8],
    name: &[u8],
) -> Result<Option<&'k Group>> {
    Ok(keyspace.get::<Stream>(key)?.and_then(|stream| stream.group(name)))
}

pub fn no_key_or_group(key: &[u8], group: &[u8], context: &str) -> Error {
    let start: &[u8] = b"NOGROUP No such key '";
    Error::from_bytes(
        [start, key, b"' or consumer group '", group, b"'", context.as_bytes()].concat(),
    )
}

pub fn no_group(key: &[u8], group: &[u8]) -> Error {
    let start: &[u8] = b"NOGROUP No such consumer group '";
    Error::from_bytes([start, group, b"' for key name '", key, b"'"].concat())
}

/// A count or a duration for which anything negative means zero.
pub fn at_least_zero(word: &[u8]) -> Result<u64> {
    Ok(word.integer()?.max(0).unsigned_abs())
}
