//! Overlapping the cache misses of different clients' requests with the reads of their sockets.
//!
//! A lone request has nothing of its own to overlap with. But when several connections are ready,
//! each is read before any runs, and a read takes about as long as a miss.

use crate::command::table;
use crate::engine::{ClientId, Engine};
use crate::protocol::Request;
use crate::value::table::KeyHash;

/// The last key whose slots were asked for.
#[derive(Clone, Copy)]
pub struct Lookahead {
    database: usize,
    hash: KeyHash,
}

/// Starts loading the slots of a request's key, and the entry of the `previous` request's.
#[inline]
pub fn look_ahead(
    engine: &Engine,
    client: ClientId,
    request: Request<'_>,
    previous: Option<Lookahead>,
) -> Option<Lookahead> {
    let keyspace = &engine.keyspace;
    previous.into_iter().for_each(|it| keyspace.prefetch_entry(it.database, it.hash));
    table().resolve(request).ok().filter(|row| row.starts_with_key)?;
    let (database, hash) =
        (engine.clients[client].database, keyspace.hasher().hash(request.get(1)?));
    keyspace.prefetch_slots(database, hash);
    Some(Lookahead { database, hash })
}
