//! A stream's idempotent producers in files and in the log.
//!
//! Only Redis 8.6 and later have a form for them, and older servers would refuse the stream or lose
//! its entries. So they are written where every other server passes over them: in AUX records, after
//! the value of a payload, and in an `XACK` for a group that does not exist.

use std::iter;

use perdura_storage_format::log::write_command;
use perdura_storage_format::rdb::Encoder;
use perdura_storage_format::rdb::stream::Part;

use crate::protocol::OwnedRequest;
use crate::value::stream::{Producer, ProducerChange, ProducerLimits, Producers};

/// The group of such an `XACK`.
pub const GROUP: &[u8] = b"perdura:producers";

/// The words that follow `XACK` for a change.
pub fn change_words(key: &[u8], change: ProducerChange<'_>) -> OwnedRequest {
    let mut request = OwnedRequest::from_iter([key, GROUP]);
    let mut push = |words: &[&[u8]]| words.iter().for_each(|word| request.push(word));
    let [mut one, mut other] = [itoa::Buffer::new(); 2];
    let mut numbers = |name: &[u8], first: u64, second: u64| {
        push(&[name, one.format(first).as_bytes(), other.format(second).as_bytes()]);
    };
    match change {
        ProducerChange::Limits(limits) => {
            numbers(b"LIMITS", limits.duration_s, limits.max_messages);
        }
        ProducerChange::Counters { added, duplicates } => numbers(b"COUNTERS", added, duplicates),
        ProducerChange::Sent { producer, message, id } => {
            push(&[b"SENT", producer, message, id.text().as_ref()]);
        }
        ProducerChange::Forget { producer } => push(&[b"FORGET", producer]),
    }
    request
}

/// What is written in one step.
pub(super) enum Piece {
    Opening { limits: ProducerLimits, producer_count: usize },
    Producer(Producer),
    Counters { added: u64, duplicates: u64 },
}

pub(super) type Pieces = Box<dyn Iterator<Item = Piece> + Send>;

pub(super) fn pieces(producers: &Producers) -> Pieces {
    let Producers { limits, added, duplicates, by_name, .. } = producers.clone();
    Box::new(
        iter::once(Piece::Opening { limits, producer_count: by_name.len() })
            .chain(by_name.into_elements().map(Piece::Producer))
            .chain([Piece::Counters { added, duplicates }]),
    )
}

impl Piece {
    pub fn write_parts(&self, encoder: &mut Encoder) {
        match *self {
            Self::Opening {
                limits: ProducerLimits { duration_s, max_messages },
                producer_count,
            } => {
                encoder.stream_part(Part::ProducerLimits { duration_s, max_messages });
                encoder.length(producer_count as u64);
            }
            Self::Producer(ref producer) => {
                encoder.stream_part(Part::Producer(&producer.name));
                encoder.length(producer.len() as u64);
                for (id, name) in producer.messages() {
                    encoder.stream_part(Part::Message { name, id: id.into() });
                }
            }
            Self::Counters { added, duplicates } => {
                encoder.stream_part(Part::ProducerCounters { added, duplicates });
            }
        }
    }

    pub fn write_commands(&self, out: &mut Vec<u8>, key: &[u8]) {
        let mut write = |change| {
            let words = change_words(key, change);
            write_command(out, [&[&b"XACK"[..]], &*Vec::from_iter(words.view().iter())].concat());
        };
        match *self {
            Self::Opening { limits, .. } => write(ProducerChange::Limits(limits)),
            Self::Producer(ref producer) => {
                for (id, message) in producer.messages() {
                    write(ProducerChange::Sent { producer: &producer.name, message, id });
                }
            }
            Self::Counters { added, duplicates } => {
                write(ProducerChange::Counters { added, duplicates });
            }
        }
    }
}
