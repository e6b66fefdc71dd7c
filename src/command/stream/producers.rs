//! Idempotent producers: the options of `XADD` that name one, `XCFGSET` and `XIDMPRECORD`.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use xxhash_rust::xxh3::Xxh3Default;

use super::id;
use crate::command::prelude::*;
use crate::value::Stream;
use crate::value::codec::producers::change_words;
use crate::value::stream::{Id, MAX_COUNT, ProducerChange, ProducerLimits};

/// How many silent producers each new message clears away. It may bring one of its own.
const FORGOTTEN_PER_MESSAGE: usize = 2;

/// Who sends an entry.
#[derive(Clone, Copy)]
pub struct Sender<'a> {
    producer: &'a [u8],
    /// Without a name, a message is known by its fields.
    message: Option<&'a [u8]>,
}

/// An entry as its producer knows it.
pub struct Message<'a> {
    producer: &'a [u8],
    name: Cow<'a, [u8]>,
}

impl<'a> Sender<'a> {
    /// Whether an option of `XADD` starts with this keyword, and has the words that it needs.
    pub fn is_next(keyword: &str, arguments: &Arguments<'_>) -> bool {
        matches!((keyword, arguments.len()), ("IDMP", 2..) | ("IDMPAUTO", 1..))
    }

    pub fn parse(keyword: &str, arguments: &mut Arguments<'a>) -> Result<Self> {
        let mut name = |what: &str| {
            Some(arguments.word()?).filter(|name| !name.is_empty()).ok_or_else(|| {
                Error::new(format_args!("syntax error, {keyword} requires a non-empty {what} ID"))
            })
        };
        let producer = name("producer")?;
        Ok(Self { producer, message: (keyword == "IDMP").then(|| name("idempotent")).transpose()? })
    }

    pub fn message<'f>(self, fields: impl Iterator<Item = (&'f [u8], &'f [u8])>) -> Message<'a> {
        let name = self.message.map_or_else(|| fingerprint(fields).into(), Cow::from);
        Message { producer: self.producer, name }
    }
}

/// The same for the same fields in any order. It is what Redis's files hold for such a message.
fn fingerprint<'f>(fields: impl Iterator<Item = (&'f [u8], &'f [u8])>) -> Vec<u8> {
    let (mut sums, mut parities, mut hasher) = ([0_u64; 2], 0_u128, Xxh3Default::new());
    for (field, value) in fields {
        hasher.reset();
        for part in [field, &(field.len() as u64).to_le_bytes(), value] {
            hasher.update(part);
        }
        let hash = hasher.digest128();
        sums = [sums[0].wrapping_add(hash as u64), sums[1].wrapping_add((hash >> 64) as u64)];
        parities ^= hash;
    }
    let crossed = [(parities >> 64) as u64, parities as u64];
    [0, 1].map(|half| (sums[half] ^ crossed[half].rotate_left(1)).to_le_bytes()).concat()
}

impl Message<'_> {
    /// The entry that it became, if the stream remembers it.
    pub fn find(&self, call: &mut Call<'_>, key: &[u8]) -> Result<Option<Id>> {
        let now_ms = call.keyspace.now_ms();
        let producers = call.keyspace.get::<Stream>(key)?.and_then(Stream::producers);
        Ok(producers.and_then(|producers| producers.find(self.producer, &self.name, now_ms)))
    }

    pub fn record(&self, call: &mut Call<'_>, key: &[u8], id: Id) -> Result {
        let now_ms = call.keyspace.now_ms();
        let producers = call.keyspace.get::<Stream>(key)?.and_then(Stream::producers);
        match producers.map(|it| it.silent(now_ms).take(FORGOTTEN_PER_MESSAGE).cloned().collect()) {
            None => apply(call, key, ProducerChange::Limits(default_limits(call)))?,
            Some::<Vec<_>>(silent) => {
                for producer in &silent {
                    apply(call, key, ProducerChange::Forget { producer })?;
                }
            }
        }
        apply(call, key, ProducerChange::Sent { producer: self.producer, message: &self.name, id })
    }
}

pub fn count_duplicate(call: &mut Call<'_>, key: &[u8]) -> Result {
    let producers = call.keyspace.get::<Stream>(key)?.and_then(Stream::producers);
    let counters = producers.map(|producers| ProducerChange::Counters {
        added: producers.added,
        duplicates: producers.duplicates.saturating_add(1).min(MAX_COUNT),
    });
    counters.map_or(Ok(()), |counters| apply(call, key, counters))
}

/// Those of a stream that has had no producer.
pub fn default_limits(call: &Call<'_>) -> ProducerLimits {
    ProducerLimits {
        duration_s: call.settings.stream_idmp_duration,
        max_messages: call.settings.stream_idmp_maxsize,
    }
}

fn apply(call: &mut Call<'_>, key: &[u8], change: ProducerChange<'_>) -> Result {
    if call.keyspace.edit::<Stream, _>(key, None, |it| it.change_producers(change))?.is_some() {
        call.effects.log("XACK").words(change_words(key, change).view().iter());
    }
    Ok(())
}

/// Applies a logged change, from the words after its `XACK`'s group. Returns false if they are none.
pub fn replay_change(call: &mut Call<'_>, key: &[u8], mut words: Arguments<'_>) -> Result<bool> {
    let kind = words.word()?;
    let mut number = || words.word()?.count_from(0, Error::SYNTAX).map(|number| number as u64);
    let change = match kind {
        b"LIMITS" => {
            let limits = ProducerLimits { duration_s: number()?, max_messages: number()? };
            ProducerChange::Limits(limits.are_valid().then_some(limits).ok_or(Error::SYNTAX)?)
        }
        b"COUNTERS" => ProducerChange::Counters { added: number()?, duplicates: number()? },
        b"SENT" => {
            let [producer, message, id] = words.words()?;
            ProducerChange::Sent { producer, message, id: id::exact(id)? }
        }
        b"FORGET" => ProducerChange::Forget { producer: words.word()? },
        _ => return Ok(false),
    };
    words.finish()?;
    apply(call, key, change).map(|()| true)
}

pub fn xcfgset(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let stream = call.keyspace.get::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let own = stream.producers().map(|producers| producers.limits);
    let (mut duration_s, mut max_messages) = (None, None);
    while let Some(word) = arguments.next() {
        let name = &*word.keyword();
        let (limit, range, unit) = match (name, arguments.len()) {
            ("IDMP-DURATION", 1..) => (&mut duration_s, ProducerLimits::DURATIONS_S, "seconds"),
            ("IDMP-MAXSIZE", 1..) => (&mut max_messages, ProducerLimits::SIZES, "entries"),
            _ => return Err(Error::SYNTAX),
        };
        if limit.is_some() {
            return Err(Error::new(format_args!("{name} specified multiple times")));
        }
        *limit = Some(limit_in(range, arguments.word()?, name, unit)?);
    }
    if duration_s.or(max_messages).is_none() {
        return Err(Error::fixed("ERR At least one parameter must be specified"));
    }
    let old = own.unwrap_or_else(|| default_limits(call));
    let limits = ProducerLimits {
        duration_s: duration_s.unwrap_or(old.duration_s),
        max_messages: max_messages.unwrap_or(old.max_messages),
    };
    if own != Some(limits) {
        apply(call, key, ProducerChange::Limits(limits))?;
    }
    call.reply.ok();
    Ok(())
}

fn limit_in(range: RangeInclusive<u64>, word: &[u8], name: &str, unit: &str) -> Result<u64> {
    u64::try_from(word.integer()?).ok().filter(|limit| range.contains(limit)).ok_or_else(|| {
        let (least, most) = range.into_inner();
        Error::new(format_args!("{name} must be between {least} and {most} {unit}"))
    })
}

pub fn xidmprecord(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, producer, name, id] = arguments.words()?;
    let (id, message) = (id::exact(id)?, Message { producer, name: name.into() });
    if producer.is_empty() || name.is_empty() {
        let what = if producer.is_empty() { "producer" } else { "idempotent" };
        return Err(Error::new(format_args!("{what} ID must be non-empty")));
    }
    let stream = call.keyspace.get::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    stream.entries().get(id).ok_or(Error::fixed("ERR No such message in stream"))?;
    match message.find(call, key)? {
        Some(known) if known == id => {}
        // The server that logged this had forgotten the other, by its own clock or limits.
        Some(_) if !call.keyspace.replaying => {
            return Err(Error::fixed(
                "ERR IID already exists for this producer with a different stream ID",
            ));
        }
        _ => message.record(call, key, id)?,
    }
    call.reply.ok();
    Ok(())
}
