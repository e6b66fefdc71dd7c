//! What Redis logs for the stream features that came after 8.4. Only a replay understands these.
//!
//! Every entry and every pending entry is kept. What idempotent producers have sent is forgotten.

use super::common::{at_least_zero, no_key_or_group};
use super::id;
use crate::command::prelude::*;
use crate::command::table::DataHandler;
use crate::value::Stream;
use crate::value::stream::MAX_COUNT;

/// Every pending entry has an owner here. This is the name that Redis shows for none.
const NOBODY: &[u8] = b"";

/// Passes over an idempotent producer's option of `XADD`, and returns whether `keyword` starts one.
pub fn skip_producer(keyword: &str, arguments: &mut Arguments<'_>) -> bool {
    match keyword {
        "IDMP" => arguments.take_words(2).is_some(),
        "IDMPAUTO" => arguments.take_words(1).is_some(),
        _ => false,
    }
}

/// The handler of a logged command that has no row in the table, if it is one of these.
pub fn newer_handler(name: &[u8]) -> Option<DataHandler> {
    match &*name.keyword() {
        "XCFGSET" | "XIDMPRECORD" => Some(|_, _| Ok(())),
        "XNACK" => Some(xnack),
        _ => None,
    }
}

/// Takes pending entries from their owners, and makes them idle enough for anybody to claim.
fn xnack(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name, mode] = arguments.words()?;
    let recount: fn(u64) -> u64 = match &*mode.keyword() {
        "SILENT" => |deliveries| deliveries.saturating_sub(1),
        "FAIL" => |deliveries| deliveries,
        "FATAL" => |_| MAX_COUNT,
        _ => return Err(Error::SYNTAX),
    };
    let (mut ids, mut deliveries, mut force) = (Vec::new(), None, false);
    while let Some(word) = arguments.next() {
        match &*word.keyword() {
            "IDS" => {
                let count = arguments.word()?.count_from(1, Error::SYNTAX)?;
                ids = id::all(arguments.take_words(count).ok_or(Error::SYNTAX)?.iter())?;
            }
            "RETRYCOUNT" => deliveries = Some(at_least_zero(arguments.word()?)?),
            "FORCE" => force = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let now_ms = call.keyspace.now_ms();
    let released = call.keyspace.edit::<Stream, _>(key, None, |stream| {
        let mut group = stream.edit_group(name)?;
        for id in ids {
            let earlier = match group.pending(id) {
                Some(pending) => pending.deliveries,
                None if force && group.entries.get(id).is_some() => 0,
                None => continue,
            };
            group.create_consumer(NOBODY, now_ms);
            group.assign(id, NOBODY, 0, deliveries.unwrap_or(recount(earlier)));
        }
        Some(())
    })?;
    released.flatten().ok_or_else(|| no_key_or_group(key, name, ""))
}
