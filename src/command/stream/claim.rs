//! `XCLAIM` and `XAUTOCLAIM`.

use super::common::{at_least_zero, find_group};
use super::delivery::Recipient;
use super::id;
use super::range::write_entry;
use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::stream::{Entry, Id, Progress, RELEASED};

const DEFAULT_COUNT: usize = 100;
const MAX_COUNT: usize = i64::MAX as usize / 16;
/// How many pending entries `XAUTOCLAIM` looks at for each that it may claim.
const ATTEMPTS_PER_ENTRY: usize = 10;

#[derive(Default)]
struct ClaimOptions {
    delivered_ms: Option<u64>,
    deliveries: Option<u64>,
    last_id: Id,
    force: bool,
    just_id: bool,
}

impl ClaimOptions {
    fn parse(mut arguments: Arguments<'_>, now_ms: u64) -> Result<Self> {
        let mut options = Self::default();
        while let Some(word) = arguments.next() {
            match &*word.keyword() {
                "FORCE" => options.force = true,
                "JUSTID" => options.just_id = true,
                "LASTID" if !arguments.is_empty() => {
                    options.last_id = id::exact(arguments.word()?)?
                }
                option @ ("IDLE" | "TIME" | "RETRYCOUNT") if !arguments.is_empty() => {
                    let invalid = |_| invalid_argument(&format!("{option} option"), "XCLAIM");
                    let number = u64::try_from(arguments.word()?.integer().map_err(invalid)?).ok();
                    match option {
                        "IDLE" => {
                            options.delivered_ms = number.and_then(|ms| now_ms.checked_sub(ms))
                        }
                        "TIME" => options.delivered_ms = number,
                        _ => options.deliveries = number,
                    }
                }
                _ => return Err(Error::quoting("Unrecognized XCLAIM option '", word, "'")),
            }
        }
        Ok(options)
    }
}

fn invalid_argument(argument: &str, command: &str) -> Error {
    Error::new(format_args!("Invalid {argument} argument for {command}"))
}

fn min_idle_ms(word: &[u8], command: &str) -> Result<u64> {
    at_least_zero(word).map_err(|_| invalid_argument("min-idle-time", command))
}

fn write_claimed(reply: &mut Reply, entries: &[Entry<'_>], just_id: bool) {
    reply.array(entries.len());
    for entry in entries {
        if just_id { reply.bulk(entry.id.text()) } else { write_entry(reply, entry, 0) }
    }
}

pub fn xclaim(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let recipient = Recipient::parse(call, &mut arguments)?;
    find_group(call.keyspace, recipient.key, recipient.group)?
        .ok_or_else(|| recipient.no_group())?;
    let min_idle_ms = min_idle_ms(arguments.word()?, "XCLAIM")?;
    let ids: Vec<_> = arguments.map_while(|word| id::exact(word).ok()).collect();
    arguments.take_words(ids.len());
    let now_ms = call.keyspace.now_ms();
    let options = ClaimOptions::parse(arguments, now_ms)?;
    // A client's clock may be ahead of ours, but a logged time is what it was.
    let is_credible = |&time_ms: &u64| time_ms <= now_ms || call.keyspace.replaying;
    let delivered_ms = options.delivered_ms.filter(is_credible).unwrap_or(now_ms);
    let is_release = recipient.consumer == RELEASED;

    recipient.serve(call.keyspace, call.effects, |delivery| {
        let (entries, progress, mut claimed) =
            (delivery.group.entries, delivery.group.progress, vec![]);
        if options.last_id > progress.last_id {
            delivery.group.set_progress(Progress { last_id: options.last_id, ..progress });
        }
        for id in ids {
            let Some(entry) = entries.get(id) else {
                match options.deliveries {
                    // This is a logged `XNACK`, which releases even an entry that has been deleted.
                    Some(count) if is_release && delivery.group.pending(id).is_some() => {
                        delivery.claim(id, delivered_ms, count);
                    }
                    _ => delivery.drop_deleted(id),
                }
                continue;
            };
            let earlier = match delivery.group.pending(id) {
                Some(pending) if pending.has_idled(min_idle_ms, now_ms) => pending.deliveries,
                None if options.force => 1,
                _ => continue,
            };
            let deliveries = options.deliveries.unwrap_or(earlier + u64::from(!options.just_id));
            delivery.claim(id, delivered_ms, deliveries);
            claimed.push(entry);
        }
        write_claimed(call.reply, &claimed, options.just_id);
    })
}

pub fn xautoclaim(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    const BAD_COUNT: Error = Error::fixed("ERR COUNT must be > 0");
    let recipient = Recipient::parse(call, &mut arguments)?;
    let min_idle_ms = min_idle_ms(arguments.word()?, "XAUTOCLAIM")?;
    let start = id::range_start(arguments.word()?)?;
    let (mut count, mut just_id) = (DEFAULT_COUNT, false);
    while let Some(word) = arguments.next() {
        match &*word.keyword() {
            "COUNT" => count = arguments.word()?.count_from(1, BAD_COUNT)?,
            "JUSTID" => just_id = true,
            _ => return Err(Error::SYNTAX),
        }
        if count > MAX_COUNT {
            return Err(BAD_COUNT);
        }
    }

    recipient.serve(call.keyspace, call.effects, |delivery| {
        let (entries, now_ms) = (delivery.group.entries, delivery.now_ms);
        let (mut claimed, mut attempts) = (Vec::new(), count * ATTEMPTS_PER_ENTRY);
        let mut next = delivery.group.pending_from(start).next().cloned();
        let mut following = entries.up_from(next.as_ref().map_or(Id::MAX, |pending| pending.id));
        while attempts > 0
            && claimed.len() + delivery.dropped.len() < count
            && let Some(pending) = next
        {
            // Pending entries are mostly neighbours, which need no search.
            let is_it = |entry: &Entry<'_>| entry.id == pending.id;
            let entry = following.next().filter(is_it).or_else(|| {
                following = entries.up_from(pending.id);
                following.next().filter(is_it)
            });
            match entry {
                None => delivery.drop_deleted(pending.id),
                Some(entry) if pending.has_idled(min_idle_ms, now_ms) => {
                    delivery.claim(entry.id, now_ms, pending.deliveries + u64::from(!just_id));
                    claimed.push(entry);
                }
                Some(_) => {}
            }
            next = delivery.group.pending_from(pending.id).find(|it| it.id > pending.id).cloned();
            attempts -= 1;
        }
        call.reply.array(3);
        call.reply.bulk(next.map_or(Id::ZERO, |pending| pending.id).text());
        write_claimed(call.reply, &claimed, just_id);
        call.reply.bulks(delivery.dropped.iter().map(|id| id.text()));
    })
}
