//! Streams to and from the parts that an RDB holds.

use std::iter;
use std::sync::Arc;

use perdura_storage_format::rdb::stream::{Part, State};
use perdura_storage_format::rdb::{ChunkBuilder, Element, Elements, Problem};

use super::output::Output;
use super::producers;
use crate::value::stream::{
    Chunk, Consumer, Group, Id, MAX_COUNT, Name, Node, Pending, ProducerChange, ProducerLimits,
    Progress, RELEASED, Stream,
};
use crate::value::{Editor, Type, ValueRef};

/// What a file has for the active time of a consumer that has never been active.
const NEVER_MS: i64 = -1;

/// A part of a stream that is written, and let go of, by itself.
pub(super) enum Piece {
    /// How many there are of what comes next.
    Length(usize),
    Node(Node),
    State(State),
    Group(Name, Progress),
    Pending(Chunk<Pending>),
    Consumer {
        name: Name,
        seen_ms: u64,
    },
    Owned(Chunk<Id>),
}

/// Writes what has to precede a value's key, if it is a stream.
#[inline]
pub(super) fn write_active_times(chunk: &mut ChunkBuilder, value: ValueRef<'_>) {
    if let Some(stream) = Stream::downcast(value) {
        let consumers = stream.groups().flat_map(|group| group.consumers.iter());
        chunk.consumer_active_times(
            consumers.map(|consumer| consumer.active_ms.map_or(NEVER_MS, u64::cast_signed)),
        );
    }
}

/// Those of a value's producers, if it is a stream that has had any.
#[inline]
pub(super) fn producer_pieces(value: ValueRef<'_>) -> Option<producers::Pieces> {
    Stream::downcast(value)?.producers().map(producers::pieces)
}

/// All that follows the number of nodes.
pub(super) fn pieces(Stream { entries, groups, .. }: Stream) -> impl Iterator<Item = Piece> {
    let state = entries.state();
    (entries.into_nodes().map(Piece::Node))
        .chain([Piece::State(state), Piece::Length(groups.len())])
        .chain(groups.into_elements().flat_map(group_pieces))
}

fn group_pieces(
    Group { name, progress, pending, consumers, .. }: Group,
) -> impl Iterator<Item = Piece> {
    iter::once(Piece::Group(name, progress))
        .chain([Piece::Length(pending.len())])
        .chain(pending.into_chunks().map(Piece::Pending))
        .chain([Piece::Length(consumers.len())])
        .chain(consumers.into_elements().flat_map(|Consumer { name, seen_ms, owned, .. }| {
            let opening = [Piece::Consumer { name, seen_ms }, Piece::Length(owned.len())];
            opening.into_iter().chain(owned.into_chunks().map(Piece::Owned))
        }))
}

impl Piece {
    pub fn write(&self, output: &mut Output<'_>) {
        let mut part = |part: Part<'_>| output.token(|encoder| encoder.stream_part(part));
        match self {
            Self::Length(length) => output.length(*length),
            // As two strings, so that a huge node can be written in slices.
            Self::Node(node) => {
                output.string(&node.base_id.to_bits().to_be_bytes());
                output.string(node.as_bytes());
            }
            Self::State(state) => part(Part::State(*state)),
            &Self::Group(ref name, Progress { last_id, entries_read }) => {
                part(Part::Group { name, last_id: last_id.into(), entries_read });
            }
            Self::Pending(chunk) => {
                for &Pending { id, delivered_ms, deliveries, .. } in chunk.iter() {
                    let delivered_ms = delivered_ms.cast_signed();
                    part(Part::Pending { id: id.into(), delivered_ms, deliveries });
                }
            }
            // The active time went before the key.
            Self::Consumer { name, seen_ms } => {
                part(Part::Consumer { name, seen_ms: seen_ms.cast_signed(), active_ms: NEVER_MS });
            }
            Self::Owned(chunk) => chunk.iter().for_each(|&id| part(Part::Owned(id.into()))),
        }
    }

    /// Drops the piece, and returns the bytes that this frees.
    pub fn release(self) -> usize {
        match self {
            Self::Node(node) => node.release(),
            Self::Pending(chunk) => chunk.release(),
            Self::Owned(chunk) => chunk.release(),
            Self::Length(_) | Self::State(_) | Self::Group(..) | Self::Consumer { .. } => 0,
        }
    }
}

/// Checks the parts against each other.
pub(super) fn decode(mut parts: Elements<'_, '_>, editor: &mut Editor) -> Result<Stream, Problem> {
    let mut loader = Loader::default();
    while let Some(Element::Stream(part)) = parts.read()? {
        loader.add(part, editor)?;
    }
    loader.end_group(editor)?;
    Ok(loader.stream)
}

#[derive(Default)]
struct Loader {
    stream: Stream,
    /// Whether the file is too old to say how many entries each group has read.
    lacks_counters: bool,
    group: Option<Group>,
    consumer: Option<Consumer>,
    producer: Vec<u8>,
    /// The owner of each pending entry until a consumer lists it.
    nobody: Name,
}

impl Loader {
    fn add(&mut self, part: Part<'_>, editor: &mut Editor) -> Result<(), Problem> {
        let time = |time_ms: i64| time_ms.max(0).cast_unsigned();
        match part {
            Part::Node { base_id, entries } => {
                self.stream.entries.load_node(base_id.into(), entries, editor)?;
            }
            Part::State(state) => {
                self.lacks_counters = state.first_id.is_none();
                self.stream.entries.load_state(state)?;
            }
            Part::Group { name, last_id, entries_read } => {
                self.end_group(editor)?;
                let entries_read = match self.lacks_counters {
                    true => self.stream.entries.added_through(last_id.into()),
                    false => entries_read.filter(|&count| count <= MAX_COUNT),
                };
                self.group =
                    Some(Group::new(name, Progress { last_id: last_id.into(), entries_read }));
            }
            Part::Pending { id, delivered_ms, deliveries } => {
                let pending = Pending {
                    id: id.into(),
                    owner: self.nobody.clone(),
                    delivered_ms: time(delivered_ms),
                    deliveries: deliveries.min(MAX_COUNT),
                };
                let group = self.group.as_mut().expect("a group comes before its parts");
                require(group.pending.insert(pending, editor).is_none(), "a pending entry twice")?;
            }
            Part::Consumer { name, seen_ms, active_ms } => {
                self.end_consumer(editor)?;
                let active_ms = active_ms.try_into().ok();
                self.consumer = Some(Consumer { active_ms, ..Consumer::new(name, time(seen_ms)) });
            }
            Part::Owned(id) => self.own(id.into(), None, editor)?,
            Part::Released(id) => {
                self.end_consumer(editor)?;
                let group = self.group.as_mut().expect("a group comes before its parts");
                let place = group.next_place();
                let consumer = group.consumers.remove(RELEASED, editor);
                self.consumer = consumer.or_else(|| Some(Consumer::new(RELEASED, 0)));
                self.own(id.into(), Some(place), editor)?;
            }
            Part::ProducerLimits { duration_s, max_messages } => {
                let limits = ProducerLimits { duration_s, max_messages };
                require(limits.are_valid(), "limits for its producers that are out of range")?;
                self.stream.change_producers(ProducerChange::Limits(limits), editor);
            }
            Part::Producer(name) => self.producer = name.to_vec(),
            Part::Message { name: message, id } => {
                let sent =
                    ProducerChange::Sent { producer: &self.producer, message, id: id.into() };
                self.stream.change_producers(sent, editor);
            }
            Part::ProducerCounters { added, duplicates } => {
                self.stream
                    .change_producers(ProducerChange::Counters { added, duplicates }, editor);
            }
        }
        Ok(())
    }

    /// Gives a pending entry to the current consumer, and if it is released, its `place`.
    fn own(&mut self, id: Id, place: Option<u64>, editor: &mut Editor) -> Result<(), Problem> {
        let both = self.group.as_mut().zip(self.consumer.as_mut());
        let (group, consumer) = both.expect("a consumer comes before what it owns");
        let pending = group.pending.get_mut(&id, editor);
        let Some(pending) = pending.filter(|it| Arc::ptr_eq(&it.owner, &self.nobody)) else {
            return require(false, "a consumer with an entry that is not its own");
        };
        pending.owner = consumer.name.clone();
        pending.delivered_ms = place.unwrap_or(pending.delivered_ms);
        let pending = pending.clone();
        group.note_release(&pending);
        consumer.owned.insert(id, editor);
        Ok(())
    }

    fn end_consumer(&mut self, editor: &mut Editor) -> Result<(), Problem> {
        let Some((group, consumer)) = self.group.as_mut().zip(self.consumer.take()) else {
            return Ok(());
        };
        require(group.consumers.insert(consumer, editor).is_none(), "a consumer twice")
    }

    fn end_group(&mut self, editor: &mut Editor) -> Result<(), Problem> {
        self.end_consumer(editor)?;
        let Some(group) = self.group.take() else { return Ok(()) };
        require(Arc::strong_count(&self.nobody) == 1, "a pending entry with no consumer")?;
        require(self.stream.groups.insert(group, editor).is_none(), "a group twice")
    }
}

fn require(is_sound: bool, otherwise: &str) -> Result<(), Problem> {
    if is_sound { Ok(()) } else { Err(Problem::damaged(format_args!("a stream has {otherwise}"))) }
}
