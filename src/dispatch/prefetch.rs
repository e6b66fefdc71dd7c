//! Overlapping the cache misses of a batch's lookups with one another.
//!
//! A lookup is a chain of misses: a table's slots, the entry, and in a big collection its slots and
//! the item. Each pass over the batch starts one link for every request, and does nothing else:
//! the shorter its loop, the more misses the processor has under way at once.

use super::execution::resolve;
use crate::command::{Listed, ServerCall};
use crate::keyspace::Keyspace;
use crate::protocol::Request;
use crate::value::table::{Element, KeyHash};

/// The most requests to run each time that the engine's lock is taken.
pub const BATCH_REQUESTS: usize = 64;

/// The row of each request in a batch, where that has been looked up and found.
pub type Rows = [Option<&'static Listed>; BATCH_REQUESTS];

/// Resolves the requests into `rows`, and starts loading what they will look up.
#[inline]
pub fn prefetch<'a>(
    call: &ServerCall<'_>,
    requests: impl ExactSizeIterator<Item = Request<'a>> + Clone,
    rows: &mut Rows,
) {
    if requests.len() < 2 {
        return;
    }
    let (keyspace, database) =
        (&call.engine.keyspace, call.engine.clients[call.client_id].database);
    let (mut hashes, mut has_members) = ([None; BATCH_REQUESTS], false);
    for ((request, row), hash) in requests.clone().zip(&mut *rows).zip(&mut hashes) {
        *row = resolve(call, request).ok();
        if let Some((listed, key)) = row.filter(|row| row.starts_with_key).zip(request.get(1)) {
            *hash = Some(keyspace.hasher().hash(key));
            has_members |= listed.likely_member(request).is_some();
        }
    }
    let hashes = &hashes[..requests.len().min(BATCH_REQUESTS)];
    hashes.iter().flatten().for_each(|&hash| keyspace.prefetch_slots(database, hash));
    hashes.iter().flatten().for_each(|&hash| keyspace.prefetch_entry(database, hash));
    if has_members {
        prefetch_members(keyspace, database, requests, rows, hashes);
    }
}

fn prefetch_members<'a>(
    keyspace: &Keyspace,
    database: usize,
    requests: impl Iterator<Item = Request<'a>>,
    rows: &Rows,
    hashes: &[Option<KeyHash>],
) {
    let mut lookups = [None; BATCH_REQUESTS];
    for (((request, row), &hash), lookup) in requests.zip(rows).zip(hashes).zip(&mut lookups) {
        if let Some(member) = row.and_then(|row| row.likely_member(request))
            && let Some(table) = hash.and_then(|hash| keyspace.likely_table(database, hash))
        {
            *lookup = Some((table, table.hash(member)));
        }
    }
    let lookups = lookups[..hashes.len()].iter().flatten();
    lookups.clone().for_each(|&(table, hash)| table.prefetch_slots(hash));
    lookups.filter_map(|&(table, hash)| table.candidate(hash)).for_each(Element::prefetch);
}
