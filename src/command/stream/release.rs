//! `XNACK`: giving pending entries back, for any consumer to claim.

use super::common::{find_group, no_key_or_group};
use super::delivery::Recipient;
use super::id;
use crate::command::prelude::*;
use crate::value::Stream;
use crate::value::stream::{Id, MAX_COUNT, RELEASED};

/// What becomes of an entry's count of deliveries.
#[derive(Clone, Copy)]
enum Recount {
    /// The last one does not count.
    Undo,
    Keep,
    Set(u64),
}

struct Release {
    ids: Vec<Id>,
    recount: Recount,
    /// Takes entries that are not pending too.
    force: bool,
}

impl Release {
    fn parse(mut arguments: Arguments<'_>) -> Result<Self> {
        let mut recount = match &*arguments.word()?.keyword() {
            "SILENT" => Recount::Undo,
            "FAIL" => Recount::Keep,
            "FATAL" => Recount::Set(MAX_COUNT),
            _ => return Err(Error::fixed("ERR mode must be SILENT, FAIL, or FATAL")),
        };
        let (mut ids, mut force) = (None, false);
        while let Some(word) = arguments.next() {
            match &*word.keyword() {
                "IDS" if !arguments.is_empty() => {
                    let invalid = |_| Error::fixed("ERR numids must be a positive integer");
                    let count =
                        arguments.word()?.integer_in(1..=i32::MAX.into()).map_err(invalid)?;
                    let mismatch = Error::fixed("ERR number of IDs doesn't match numids");
                    ids = Some(arguments.take_words(count as usize).ok_or(mismatch)?);
                }
                "RETRYCOUNT" if !arguments.is_empty() => {
                    let negative = |_| Error::fixed("ERR Invalid RETRYCOUNT value, must be >= 0");
                    let count = arguments.word()?.integer()?.try_into().map_err(negative)?;
                    recount = Recount::Set(count);
                }
                "FORCE" => force = true,
                _ => return Err(Error::quoting("Unrecognized XNACK option '", word, "'")),
            }
        }
        let ids = ids.ok_or(Error::fixed("ERR syntax error, expected IDS keyword"))?;
        Ok(Self { ids: id::all(ids.iter())?, recount, force })
    }
}

pub fn xnack(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name] = arguments.words()?;
    find_group(call.keyspace, key, name)?.ok_or_else(|| no_key_or_group(key, name, ""))?;
    let Release { mut ids, recount, force } = Release::parse(arguments)?;
    if let Some(stream) = call.keyspace.get::<Stream>(key)?
        && let Some(group) = stream.group(name)
    {
        let is_forced = |id| force && stream.entries().get(id).is_some();
        ids.retain(|&id| group.pending(id).is_some() || is_forced(id));
    }
    call.reply.count(ids.len());
    if ids.is_empty() {
        return Ok(());
    }
    let recipient = Recipient { key, group: name, consumer: RELEASED };
    recipient.serve(call.keyspace, call.effects, |delivery| {
        for id in ids {
            let earlier = delivery.group.pending(id).map_or(0, |pending| pending.deliveries);
            let deliveries = match recount {
                Recount::Undo => earlier.saturating_sub(1),
                Recount::Keep => earlier,
                Recount::Set(count) => count,
            };
            delivery.claim(id, delivery.group.next_place(), deliveries);
        }
    })
}
