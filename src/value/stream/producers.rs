//! What idempotent producers have lately sent, by which a stream knows a message that comes again.
//!
//! A message is remembered for a time from that of its entry's ID. One that is older is passed over,
//! and stays until newer ones push it out or its producer is forgotten.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::chunks::{Counted, Keyed};
use super::{Chunks, Id, MAX_COUNT, Name, Stream};
use crate::value::{Edit, Editor};

/// A remembered message in both of its indexes, and the allocations of a short name.
const MESSAGE_BYTES: usize = size_of::<Message>() + size_of::<(Id, Name)>() + 56;
const PRODUCER_BYTES: usize = 4 * size_of::<Producer>();

/// How much is remembered of each producer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProducerLimits {
    pub duration_s: u64,
    pub max_messages: u64,
}

/// A step that has the same outcome whenever it is taken, and so can be logged.
#[derive(Clone, Copy, Debug)]
pub enum ProducerChange<'a> {
    /// It comes before any other. Limits that differ from the old ones forget every producer.
    Limits(ProducerLimits),
    Sent {
        producer: &'a [u8],
        message: &'a [u8],
        id: Id,
    },
    Forget {
        producer: &'a [u8],
    },
    Counters {
        added: u64,
        duplicates: u64,
    },
}

/// A stream's idempotent producers.
#[derive(Clone)]
pub struct Producers {
    pub limits: ProducerLimits,
    /// How many messages ever became entries,
    pub added: u64,
    /// and how many were turned away.
    pub duplicates: u64,
    pub(in crate::value) by_name: Chunks<Producer>,
    /// By the ID of their latest message.
    by_latest: Chunks<(Id, Name)>,
    message_count: usize,
}

/// One that has at least one message.
#[derive(Clone)]
pub struct Producer {
    pub name: Name,
    by_name: Chunks<Message>,
    by_id: Chunks<(Id, Name)>,
}

#[derive(Clone)]
struct Message {
    name: Name,
    id: Id,
}

impl ProducerLimits {
    pub const DURATIONS_S: RangeInclusive<u64> = 1..=86_400;
    pub const SIZES: RangeInclusive<u64> = 1..=10_000;

    pub fn are_valid(self) -> bool {
        Self::DURATIONS_S.contains(&self.duration_s) && Self::SIZES.contains(&self.max_messages)
    }

    /// The lowest ID whose message is still remembered.
    fn horizon(self, now_ms: u64) -> Id {
        Id::new((now_ms + 1).saturating_sub(self.duration_s * 1000), 0)
    }
}

impl Producers {
    fn new(limits: ProducerLimits) -> Self {
        let (by_name, by_latest) = Default::default();
        Self { limits, added: 0, duplicates: 0, by_name, by_latest, message_count: 0 }
    }

    /// The entry that a message became, if that is still remembered.
    pub fn find(&self, producer: &[u8], message: &[u8], now_ms: u64) -> Option<Id> {
        let id = self.by_name.get(producer)?.by_name.get(message)?.id;
        (id >= self.limits.horizon(now_ms)).then_some(id)
    }

    /// In the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = &Producer> {
        self.by_name.iter()
    }

    /// Those of whom nothing is remembered any more.
    pub fn silent(&self, now_ms: u64) -> impl Iterator<Item = &Name> {
        let horizon = self.limits.horizon(now_ms);
        self.by_latest.iter().take_while(move |(id, _)| *id < horizon).map(|(_, name)| name)
    }

    /// How many messages are remembered of each producer that has any.
    pub fn remembered(&self, now_ms: u64) -> impl Iterator<Item = usize> {
        let start = (self.limits.horizon(now_ms), Name::default());
        let counts = self.iter().map(move |producer| producer.by_id.up_from(&start).count());
        counts.filter(|&count| count > 0)
    }

    pub(super) fn estimated_bytes(&self) -> usize {
        self.by_name.len() * PRODUCER_BYTES + self.message_count * MESSAGE_BYTES
    }

    pub(super) fn directory_bytes(&self) -> usize {
        self.by_name.bytes(Counted::Directory) + self.by_latest.bytes(Counted::Directory)
    }

    fn record(&mut self, name: &[u8], message: Message, editor: &mut Editor) {
        if self.by_name.get(name).is_none() {
            let (by_name, by_id) = Default::default();
            self.by_name.insert(Producer { name: Arc::new(name.to_vec()), by_name, by_id }, editor);
        }
        let producer = self.by_name.get_mut(name, editor).expect("it was added above");
        self.message_count -= producer.len();
        producer.latest().and_then(|latest| self.by_latest.remove(&latest, editor));
        producer.record(message, self.limits, editor);
        producer.latest().and_then(|latest| self.by_latest.insert(latest, editor));
        self.message_count += producer.len();
        self.added = MAX_COUNT.min(self.added + 1);
    }

    fn forget(&mut self, name: &[u8], editor: &mut Editor) {
        if let Some(producer) = self.by_name.remove(name, editor) {
            self.message_count -= producer.len();
            producer.latest().and_then(|latest| self.by_latest.remove(&latest, editor));
        }
    }
}

impl Producer {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// Its messages' entries and names, oldest first.
    pub fn messages(&self) -> impl Iterator<Item = (Id, &[u8])> {
        self.by_id.iter().map(|(id, name)| (*id, &name[..]))
    }

    /// Its key in [`Producers::by_latest`].
    fn latest(&self) -> Option<(Id, Name)> {
        self.by_id.last().map(|&(id, _)| (id, self.name.clone()))
    }

    fn record(&mut self, message: Message, limits: ProducerLimits, editor: &mut Editor) {
        let by_id = (message.id, message.name.clone());
        if let Some(Message { name, id }) = self.by_name.insert(message, editor) {
            self.by_id.remove(&(id, name), editor);
        }
        if self.len() as u64 >= limits.max_messages
            && let Some(oldest) = self.by_id.first().cloned()
        {
            self.by_id.remove(&oldest, editor);
            self.by_name.remove(&oldest.1, editor);
        }
        self.by_id.insert(by_id, editor);
    }
}

impl Stream {
    pub(in crate::value) fn change_producers(
        &mut self,
        change: ProducerChange<'_>,
        editor: &mut Editor,
    ) {
        match (change, self.producers.as_deref_mut()) {
            (ProducerChange::Limits(limits), None) => {
                self.producers = Some(Box::new(Producers::new(limits)));
            }
            (ProducerChange::Limits(limits), Some(old)) if old.limits != limits => {
                editor.count_displaced(old.by_name.bytes(Counted::Shared));
                let (added, duplicates) = (old.added, old.duplicates);
                *old = Producers { added, duplicates, ..Producers::new(limits) };
            }
            (ProducerChange::Sent { producer, message, id }, Some(producers)) => {
                let message = Message { name: Arc::new(message.to_vec()), id };
                producers.record(producer, message, editor);
            }
            (ProducerChange::Forget { producer }, Some(producers)) => {
                producers.forget(producer, editor);
            }
            (ProducerChange::Counters { added, duplicates }, Some(producers)) => {
                producers.added = added.min(MAX_COUNT);
                producers.duplicates = duplicates.min(MAX_COUNT);
            }
            (ProducerChange::Limits(_), Some(_)) | (_, None) => {}
        }
    }
}

impl Edit<'_, Stream> {
    /// Limits must be [valid](ProducerLimits::are_valid).
    pub fn change_producers(&mut self, change: ProducerChange<'_>) {
        self.value.change_producers(change, self.editor);
        self.editor.count_changes(1);
    }
}

impl Keyed for Producer {
    type Key = [u8];

    fn key(&self) -> &[u8] {
        &self.name
    }

    fn nested_bytes(&self, counted: Counted) -> usize {
        self.by_name.bytes(counted) + self.by_id.bytes(counted)
    }
}

impl Keyed for Message {
    type Key = [u8];

    fn key(&self) -> &[u8] {
        &self.name
    }
}
