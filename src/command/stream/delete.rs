//! Deleting and acknowledging entries: `XDEL`, `XDELEX`, `XACK` and `XACKDEL`.

use super::common::{find_group, notify};
use super::id;
use super::producers::replay_change;
use crate::command::prelude::*;
use crate::engine::Effects;
use crate::protocol::Request;
use crate::value::codec::producers;
use crate::value::stream::{Id, Outcome, References, Removals};
use crate::value::{Edit, Stream};

pub fn references_named(keyword: &str) -> Option<References> {
    match keyword {
        "KEEPREF" => Some(References::Keep),
        "DELREF" => Some(References::Delete),
        "ACKED" => Some(References::Respect),
        _ => None,
    }
}

/// Logs all but the trimmed entries, in commands that Redis 7.0 knows.
pub fn log_removals(effects: &mut Effects, key: &[u8], removals: &Removals) {
    for run in removals.acknowledged.chunk_by(|(group, _), (next, _)| group == next) {
        effects.log("XACK").word(key).word(&*run[0].0).words(run.iter().map(|(_, id)| id.text()));
    }
    if !removals.deleted.is_empty() {
        effects.log("XDEL").word(key).words(removals.deleted.iter().map(|id| id.text()));
    }
}

pub fn xdel(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, mut removals) = (arguments.word()?, Removals::default());
    let outcome = call.keyspace.edit::<Stream, Result>(key, "xdel", |stream| {
        for id in id::all(arguments)? {
            stream.delete(id, References::Keep, &mut removals);
        }
        Ok(())
    })?;
    outcome.transpose()?;
    call.reply.count(removals.deleted.len());
    Ok(())
}

pub fn xack(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, group] = arguments.words()?;
    if call.keyspace.replaying && group == producers::GROUP && replay_change(call, key, arguments)?
    {
        call.reply.count(0);
        return Ok(());
    }
    let count = call.keyspace.edit::<Stream, Result<_>>(key, None, |stream| {
        let Some(mut group) = stream.edit_group(group) else { return Ok(0) };
        Ok(id::all(arguments)?.into_iter().filter(|&id| group.acknowledge(id)).count())
    })?;
    call.reply.count(count.unwrap_or(Ok(0))?);
    Ok(())
}

pub fn xdelex(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let exists = call.keyspace.get::<Stream>(key)?.is_some();
    let (references, ids) = parse_targets(arguments)?;
    delete_each(call, key, exists, ids, |stream, id, removals| {
        stream.delete(id, references, removals)
    })
}

pub fn xackdel(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, group] = arguments.words()?;
    let exists = find_group(call.keyspace, key, group)?.is_some();
    let (references, ids) = parse_targets(arguments)?;
    delete_each(call, key, exists, ids, |stream, id, removals| {
        if !stream.acknowledge(group, id, removals) {
            return Outcome::Missing;
        }
        match stream.delete(id, references, removals) {
            Outcome::StillNeeded => Outcome::StillNeeded,
            Outcome::Deleted | Outcome::Missing => Outcome::Deleted,
        }
    })
}

/// `[KEEPREF | DELREF | ACKED] IDS count id…`, in either order.
fn parse_targets(mut arguments: Arguments<'_>) -> Result<(References, Request<'_>)> {
    const BAD_COUNT: Error = Error::fixed("ERR Number of IDs must be a positive integer");
    const TOO_FEW: Error =
        Error::fixed("ERR The `numids` parameter must match the number of arguments");
    let (mut references, mut ids) = (None, None);
    while let Some(word) = arguments.next() {
        match &*word.keyword() {
            "IDS" => {
                let count = arguments.word()?.count_from(1, BAD_COUNT)?;
                ids = Some(arguments.take_words(count).ok_or(TOO_FEW)?);
            }
            keyword if references.is_none() => {
                references = Some(references_named(keyword).ok_or(Error::SYNTAX)?);
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    Ok((references.unwrap_or_default(), ids.ok_or(Error::SYNTAX)?))
}

/// Replies with what became of each entry. Unless the target `exists`, they are all missing.
fn delete_each(
    call: &mut Call<'_>,
    key: &[u8],
    exists: bool,
    ids: Request<'_>,
    delete: impl Fn(&mut Edit<'_, Stream>, Id, &mut Removals) -> Outcome,
) -> Result {
    let (mut outcomes, mut removals) = (vec![Outcome::Missing; ids.len()], Removals::default());
    if exists {
        let ids = id::all(ids.iter())?;
        call.keyspace.edit::<Stream, _>(key, None, |stream| {
            for (outcome, id) in outcomes.iter_mut().zip(ids) {
                *outcome = delete(stream, id, &mut removals);
            }
        })?;
    }
    log_removals(call.effects, key, &removals);
    if !removals.deleted.is_empty() {
        notify(call.keyspace, "xdel", key);
    }
    call.reply.array(outcomes.len());
    for outcome in outcomes {
        call.reply.integer(match outcome {
            Outcome::Missing => -1,
            Outcome::Deleted => 1,
            Outcome::StillNeeded => 2,
        });
    }
    Ok(())
}
