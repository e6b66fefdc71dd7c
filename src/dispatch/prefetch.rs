//! Overlapping the cache misses of a batch's lookups with one another.
//!
//! A lookup is a chain of misses: a table's slots, the entry, and in a big collection its slots and
//! the item. Each pass over the batch starts one link for every request, and does nothing else:
//! the shorter its loop, the more misses the processor has under way at once.

use super::execution::resolve;
use crate::command::{Category, Listed, ServerCall};
use crate::keyspace::Keyspace;
use crate::protocol::Request;
use crate::value::table::{Element, KeyHash};
use crate::value::{Value, block};

/// The most requests to run each time that the engine's lock is taken.
pub const BATCH_REQUESTS: usize = 64;
/// A request that comes alone has misses to overlap only if it has a few keys.
const MIN_LONE_WORDS: usize = 4;
/// More keys than this would push the first ones out of the cache before they are used.
const MAX_LISTED_KEYS: usize = 2048;
/// This many pointers lead from a JSON document to the text of its outermost members.
const DOCUMENT_LEVELS: usize = 4;

/// The row of each request in a batch, where that has been looked up and found.
pub type Rows = [Option<&'static Listed>; BATCH_REQUESTS];

/// Resolves the requests into `rows`, and starts loading what they will look up.
#[inline]
pub fn prefetch<'a>(
    call: &ServerCall<'_>,
    requests: impl ExactSizeIterator<Item = Request<'a>> + Clone,
    rows: &mut Rows,
) {
    let is_alone = requests.len() < 2;
    if is_alone && requests.clone().all(|request| request.len() < MIN_LONE_WORDS) {
        return;
    }
    let (keyspace, database) =
        (&call.engine.keyspace, call.engine.clients[call.client_id].database);
    let mut hashes = [None; BATCH_REQUESTS];
    let (mut has_members, mut has_key_lists, mut has_documents) = (false, false, false);
    let mut previous: Option<(&[u8], &Listed)> = None;
    for ((request, row), hash) in requests.clone().zip(&mut *rows).zip(&mut hashes) {
        // A pipeline tends to repeat its command.
        *row = match previous {
            Some((name, listed)) if request[0] == *name => Some(listed),
            _ => resolve(call, request).ok(),
        };
        previous = request
            .get(0)
            .zip(row.filter(|it| !it.is_subcommand && it.command.subcommands.is_empty()));
        let Some(listed) = *row else { continue };
        if has_key_list(listed, request) {
            has_key_lists = true;
        } else if let Some(key) = request.get(1).filter(|_| listed.starts_with_key && !is_alone) {
            *hash = Some(keyspace.hasher().hash(key));
            has_members |= listed.likely_member(request).is_some();
            has_documents |= listed.family.category == Some(Category::Json);
        }
    }
    if has_key_lists {
        prefetch_key_lists(keyspace, database, requests.clone(), rows);
    }
    let hashes = &hashes[..requests.len().min(BATCH_REQUESTS)];
    hashes.iter().flatten().for_each(|&hash| keyspace.prefetch_slots(database, hash));
    hashes.iter().flatten().for_each(|&hash| keyspace.prefetch_entry(database, hash));
    if has_members {
        prefetch_members(keyspace, database, requests, rows, hashes);
    }
    if has_documents {
        prefetch_documents(keyspace, database, hashes);
    }
}

#[inline]
fn has_key_list(listed: &Listed, request: Request<'_>) -> bool {
    listed.takes_several_keys && request.len() > 2
}

/// Starts loading the keys of the requests that have several, a batch's worth at a time.
fn prefetch_key_lists<'a>(
    keyspace: &Keyspace,
    database: usize,
    requests: impl Iterator<Item = Request<'a>>,
    rows: &Rows,
) {
    let start_loading = |hashes: &[KeyHash]| {
        hashes.iter().for_each(|&hash| keyspace.prefetch_slots(database, hash));
        hashes.iter().for_each(|&hash| keyspace.prefetch_entry(database, hash));
    };
    let (mut hashes, mut count) = ([KeyHash(0); BATCH_REQUESTS], 0);
    for (request, row) in requests.zip(rows) {
        let Some(listed) = row.filter(|listed| has_key_list(listed, request)) else { continue };
        let indexes = listed.command.keys.iter().filter_map(|keys| keys.evenly_spaced(request));
        for index in indexes.flatten().take(MAX_LISTED_KEYS - count) {
            hashes[count % BATCH_REQUESTS] = keyspace.hasher().hash(&request[index]);
            count += 1;
            if count % BATCH_REQUESTS == 0 {
                start_loading(&hashes);
            }
        }
    }
    start_loading(&hashes[..count % BATCH_REQUESTS]);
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
            && let Some(value) = hash.and_then(|hash| keyspace.likely_shared_value(database, hash))
            && let Some(table) = value.view().table()
        {
            *lookup = Some((table, table.hash(member)));
        }
    }
    let lookups = lookups[..hashes.len()].iter().flatten();
    lookups.clone().for_each(|&(table, hash)| table.prefetch_slots(hash));
    lookups.filter_map(|&(table, hash)| table.candidate(hash)).for_each(Element::prefetch);
}

#[inline(never)]
fn prefetch_documents(keyspace: &Keyspace, database: usize, hashes: &[Option<KeyHash>]) {
    let mut values = [None; BATCH_REQUESTS];
    for (&hash, value) in hashes.iter().flatten().zip(&mut values) {
        *value = keyspace.likely_shared_value(database, hash).inspect(|&it| block::prefetch(it));
    }
    for level in 0..DOCUMENT_LEVELS {
        for value in values[..hashes.len()].iter().flatten() {
            if let Value::Json(document) = value {
                document.view().prefetch(level);
            }
        }
    }
}
