//! `XREAD` and `XREADGROUP`.

use super::common::{at_least_zero, no_key_or_group};
use super::delivery::{Delivery, Recipient, check_consumer};
use super::id;
use super::parts::{Budget, Parts};
use super::range::write_entry;
use crate::command::deadline::timeout_in_milliseconds;
use crate::command::prelude::*;
use crate::engine::{Block, Origin};
use crate::keyspace::Want;
use crate::protocol::{OwnedRequest, Reply, Request};
use crate::value::Stream;
use crate::value::stream::{Entry, Id, Pending};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reader {
    Anyone,
    Group,
}

/// What a read does when there is nothing to read.
#[derive(Clone, Copy)]
enum IfEmpty {
    Answer,
    Block { until_ms: Option<u64> },
}

struct Read<'a> {
    keys: Request<'a>,
    ids: Request<'a>,
    /// The most entries from each stream.
    count: usize,
    budget: Budget,
    if_empty: IfEmpty,
    group_and_consumer: Option<[&'a [u8]; 2]>,
    no_ack: bool,
    /// Pending entries that have been idle for this long are delivered before new ones.
    claim_after_ms: Option<u64>,
}

impl<'a> Read<'a> {
    fn parse(mut arguments: Arguments<'a>, reader: Reader, now_ms: u64) -> Result<Self> {
        let has_group = reader == Reader::Group;
        let (mut count, mut if_empty, mut group_and_consumer) = (0, IfEmpty::Answer, None);
        let (mut no_ack, mut claim_after_ms, mut budget) = (false, None, Budget::UNLIMITED);
        loop {
            match (&*arguments.word()?.keyword(), arguments.len()) {
                ("STREAMS", 1..) => break,
                ("COUNT", _) => count = at_least_zero(arguments.word()?)? as usize,
                (option @ "MAXCOUNT", _) => budget.entries = positive(option, arguments.word()?)?,
                (option @ "MAXSIZE", _) => budget.bytes = positive(option, arguments.word()?)?,
                ("BLOCK", _) => {
                    let until_ms = timeout_in_milliseconds(arguments.word()?, now_ms)?;
                    if_empty = IfEmpty::Block { until_ms };
                }
                (option @ "GROUP", 2..) | (option @ "NOACK", _) | (option @ "CLAIM", 1..)
                    if !has_group =>
                {
                    return Err(Error::new(format_args!(
                        "The {option} option is only supported by XREADGROUP. You called XREAD \
                         instead."
                    )));
                }
                ("GROUP", _) => group_and_consumer = Some(arguments.words()?),
                ("NOACK", _) => no_ack = true,
                ("CLAIM", _) => claim_after_ms = Some(min_idle_ms(arguments.word()?)?),
                _ => return Err(Error::SYNTAX),
            }
        }
        let halves = arguments.rest().split_at(arguments.len() / 2);
        let (keys, ids) =
            halves.filter(|(keys, ids)| keys.len() == ids.len()).ok_or_else(|| {
                Error::new(format_args!(
                    "Unbalanced '{}' list of streams: for each stream key an {} must be specified.",
                    arguments.name,
                    if has_group { "ID or '>'" } else { "ID, '+', or '$'" },
                ))
            })?;
        if budget.entries < count {
            return Err(Error::fixed("ERR MAXCOUNT must be greater than or equal to COUNT"));
        }
        let count = if count == 0 { budget.entries } else { count };
        Ok(Self { keys, ids, count, budget, if_empty, group_and_consumer, no_ack, claim_after_ms })
    }

    /// For when there is nothing to read: blocks, to run `request` later, or says so.
    fn wait(&self, call: &mut Call<'_>, request: Request<'_>, want: &dyn Fn(usize) -> Want) {
        let IfEmpty::Block { until_ms } = self.if_empty else { return call.reply.null_array() };
        call.block(Block { request, keys: self.keys, want, until_ms });
    }
}

fn min_idle_ms(word: &[u8]) -> Result<u64> {
    let not_integer = |_| Error::fixed("ERR min-idle-time is not an integer or out of range");
    let negative = |_| Error::fixed("ERR min-idle-time must be a positive integer");
    word.integer().map_err(not_integer)?.try_into().map_err(negative)
}

fn positive(option: &str, word: &[u8]) -> Result<usize> {
    let count = usize::try_from(word.integer()?).ok().filter(|&count| count > 0);
    count.ok_or_else(|| Error::new(format_args!("{option} must be a positive integer")))
}

pub fn xread(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let read = Read::parse(arguments, Reader::Anyone, call.keyspace.now_ms())?;
    let (reply, mut read_ids) = (&mut *call.reply, Vec::new());
    let mut parts = Parts::new(reply, read.budget);
    for (key, word) in read.keys.iter().zip(read.ids.iter()) {
        let entries = call.keyspace.get::<Stream>(key)?.map(Stream::entries);
        let read_id = match word {
            b"$" => entries.map_or(Id::ZERO, |entries| entries.last_id),
            b"+" => entries.and_then(|entries| entries.last()?.id.previous()).unwrap_or_default(),
            b">" => {
                return Err(Error::fixed(
                    "ERR The > ID can be specified only when calling XREADGROUP using the GROUP \
                     <group> <consumer> option.",
                ));
            }
            _ => id::exact(word)?,
        };
        let mut unread = entries.into_iter().flat_map(|entries| entries.after(read_id)).peekable();
        if unread.peek().is_some() && parts.has_room(reply) {
            parts.add(reply, key, unread.take(read.count), |reply, it| write_entry(reply, &it, 0));
        } else {
            read_ids.push(read_id);
        }
    }
    if !parts.finish(reply) {
        // `$` goes on meaning the last ID at the time when the client began to wait.
        let before_ids = arguments.request.len() - read_ids.len();
        let mut request: OwnedRequest = arguments.request.iter().take(before_ids).collect();
        for (word, id) in read.ids.iter().zip(read_ids.iter().map(|id| id.text())) {
            request.push(if word == b"$" { id.as_ref() } else { word });
        }
        read.wait(call, request.view(), &|index| Want::EntryAfter(read_ids[index]));
    }
    Ok(())
}

pub fn xreadgroup(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let read = Read::parse(arguments, Reader::Group, call.keyspace.now_ms())?;
    let [group, consumer] =
        read.group_and_consumer.ok_or(Error::fixed("ERR Missing GROUP option for XREADGROUP"))?;
    check_consumer(call, consumer)?;
    // Being woken for one stream is not the consumer being seen again in the others.
    let wants_only_news = call.origin == Origin::Unblocked && read.claim_after_ms.is_none();
    let mut sources = Vec::new();
    for (key, word) in read.keys.iter().zip(read.ids.iter()) {
        let stream = call.keyspace.get::<Stream>(key)?;
        let (entries, last_id) = stream
            .and_then(|stream| Some((stream.entries(), stream.group(group)?.progress.last_id)))
            .ok_or_else(|| no_key_or_group(key, group, " in XREADGROUP with GROUP option"))?;
        let history_after = history_start(word)?;
        if !wants_only_news || entries.after(last_id).next().is_some() {
            sources.push((Recipient { key, group, consumer }, history_after));
        }
    }

    let (reply, mut claimable_times) = (&mut *call.reply, Vec::new());
    let mut parts = Parts::new(reply, read.budget);
    for (recipient, history_after) in sources {
        if !parts.has_room(reply) {
            break;
        }
        let (changes, mut is_worth_saving) = (call.keyspace.changes(), true);
        recipient.serve(call.keyspace, call.effects, |delivery| {
            if let Some(read_id) = history_after {
                is_worth_saving = delivery.has_created_consumer;
                let owned =
                    delivery.group.owned_from(consumer, read_id).filter(|it| it.id > read_id);
                let owned: Vec<_> =
                    owned.take(read.count).map(|it| (it.id, it.deliveries)).collect();
                return parts.add(
                    reply,
                    recipient.key,
                    owned.into_iter(),
                    |reply, (id, earlier)| {
                        repeat(reply, delivery, id, earlier);
                    },
                );
            }
            let (idle, claimable_ms) = find_idle(delivery, &read);
            let entries = delivery.group.entries;
            let mut new = entries.after(delivery.group.progress.last_id).peekable();
            claimable_times.extend(claimable_ms);
            if !idle.is_empty() || new.peek().is_some() {
                let due = idle.into_iter().map(|(entry, pending)| (entry, Some(pending)));
                let due = due.chain(new.map(|entry| (entry, None))).take(read.count);
                parts.add(reply, recipient.key, due, |reply, (entry, pending)| {
                    deliver(reply, delivery, &entry, pending, &read);
                });
            }
        })?;
        call.keyspace.discount_changes(changes, is_worth_saving.into());
    }
    if !parts.finish(reply) {
        let claim_after_ms = read.claim_after_ms;
        let want = |_| Want::Delivery { group: group.to_vec().into(), claim_after_ms };
        read.wait(call, arguments.request, &want);
        if let Some(time_ms) = claimable_times.into_iter().min() {
            call.retry_at(time_ms);
        }
    }
    Ok(())
}

/// The ID after which a consumer wants its own pending entries again, or `None` for new entries.
fn history_start(word: &[u8]) -> Result<Option<Id>> {
    match word {
        b">" => Ok(None),
        &[symbol @ (b'$' | b'+')] => Err(Error::new(format_args!(
            "The {0} ID is meaningless in the context of XREADGROUP: you want to read the history \
             of this consumer by specifying a proper ID, or use the > ID to get new messages. The \
             {0} ID would just return an empty result set.",
            char::from(symbol),
        ))),
        // To Redis, `>` is short for the highest ID.
        _ => id::exact(word).map(|id| (id != Id::MAX).then_some(id)),
    }
}

/// Delivers again an entry that the consumer owns.
fn repeat(reply: &mut Reply, delivery: &mut Delivery<'_>, id: Id, earlier_deliveries: u64) {
    if let Some(entry) = delivery.group.entries.get(id) {
        write_entry(reply, &entry, 0);
        delivery.repeat(id, earlier_deliveries);
    } else {
        reply.array(2);
        reply.bulk(id.text());
        reply.null_array();
    }
}

/// The pending entries that `CLAIM` takes, and when it could take the next.
fn find_idle<'a>(
    delivery: &mut Delivery<'a>,
    read: &Read<'_>,
) -> (Vec<(Entry<'a>, Pending)>, Option<u64>) {
    let (mut idle, entries) = (Vec::new(), delivery.group.entries);
    let Some(min_idle_ms) = read.claim_after_ms else { return (idle, None) };
    for pending in delivery.group.idlest() {
        if idle.len() == read.count || pending.idle_ms(delivery.now_ms) < min_idle_ms {
            return (idle, Some(pending.shown_delivered_ms() + min_idle_ms));
        }
        idle.extend(entries.get(pending.id).map(|entry| (entry, pending.clone())));
    }
    (idle, None)
}

/// Delivers an entry that was `pending` for too long, or else the next new one.
fn deliver(
    reply: &mut Reply,
    delivery: &mut Delivery<'_>,
    entry: &Entry<'_>,
    pending: Option<Pending>,
    read: &Read<'_>,
) {
    let now_ms = delivery.now_ms;
    let earlier = pending.as_ref().map(|pending| [pending.idle_ms(now_ms), pending.deliveries]);
    let [idle_ms, deliveries] = earlier.unwrap_or_default();
    if read.claim_after_ms.is_some() {
        write_entry(reply, entry, 2);
        reply.unsigned(idle_ms);
        reply.unsigned(deliveries);
    } else {
        write_entry(reply, entry, 0);
    }
    if pending.is_none() {
        delivery.group.advance_to(entry.id);
    }
    if pending.is_some() || !read.no_ack {
        delivery.claim(entry.id, now_ms, deliveries + 1);
    }
}
