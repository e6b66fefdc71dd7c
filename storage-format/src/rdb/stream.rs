//! Streams as plain data.
//!
//! The reader gives the [`Part`]s in this order: the nodes, the state, and for each group the group
//! itself, its pending entries, each of its consumers followed by what that one owns, and the entries
//! that are released. If the stream has had idempotent producers, their limits come next, then each
//! producer followed by its messages, and then their counters.
//!
//! To write a stream, call [`ChunkBuilder::consumer_active_times`](super::ChunkBuilder) before its
//! key. Then give [`Encoder::stream_part`](super::Encoder::stream_part) the same sequence, with an
//! [`Encoder::length`](super::Encoder::length) before each run of nodes, groups, pending entries,
//! consumers and owned entries, even an empty one. The type that we write has no released entries.
//!
//! Nor has it producers. Their parts, with a length before each run of producers and of messages, go
//! before the key through [`ChunkBuilder::stream_producers`](super::ChunkBuilder) or, in a payload,
//! after the value and [`PRODUCERS`].

use crate::listpack::ListpackRef;

/// The AUX record before a stream's key that holds its consumers' active times.
pub(super) const ACTIVE_TIMES_AUX: &[u8] = b"perdura-active-times";
/// The name of the AUX records that hold a stream's producers, and what precedes them in a payload.
pub const PRODUCERS: &[u8] = b"perdura-producers";

/// The ID of an entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    /// The part before the dash.
    pub time_ms: u64,
    /// The part after the dash.
    pub sequence: u64,
}

impl Id {
    pub(super) fn from_bytes(bytes: [u8; 16]) -> Self {
        let both = u128::from_be_bytes(bytes);
        Self { time_ms: (both >> 64) as u64, sequence: both as u64 }
    }

    pub(super) fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.time_ms) << 64 | u128::from(self.sequence)).to_be_bytes()
    }
}

/// What a stream remembers beside its entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct State {
    /// The number of entries.
    pub len: u64,
    /// The highest ID ever added.
    pub last_id: Id,
    /// The first entry's ID, which files before version 10 leave for the loader to find.
    pub first_id: Option<Id>,
    /// The highest ID ever deleted.
    pub max_deleted_id: Id,
    /// The number of entries ever added.
    pub entries_added: u64,
}

/// One part of a stream. The reader does not check parts against each other.
#[derive(Clone, Copy, Debug)]
pub enum Part<'r> {
    /// A run of entries.
    Node {
        /// The ID that those in the listpack are relative to.
        base_id: Id,
        /// The entries, in Redis's layout, of which only the listpack encoding is checked.
        entries: ListpackRef<'r>,
    },
    /// The stream's own state.
    State(State),
    /// A consumer group.
    Group {
        /// The group's name.
        name: &'r [u8],
        /// The last ID that it delivered.
        last_id: Id,
        /// The number of entries that it has read, where that is known.
        entries_read: Option<u64>,
    },
    /// An entry that the last group has delivered, and nobody has acknowledged.
    Pending {
        /// The entry.
        id: Id,
        /// When it was last delivered.
        delivered_ms: i64,
        /// How often it was delivered.
        deliveries: u64,
    },
    /// A consumer of the last group.
    Consumer {
        /// The consumer's name.
        name: &'r [u8],
        /// When it last asked for entries.
        seen_ms: i64,
        /// When it last got some, or -1. It is `seen_ms` where the file does not say.
        active_ms: i64,
    },
    /// A pending entry that the last consumer owns.
    Owned(Id),
    /// A pending entry of the last group that `XNACK` has released, in the order in which it did.
    Released(Id),
    /// How much the stream remembers of each idempotent producer.
    ProducerLimits {
        /// For how long it remembers a message.
        duration_s: u64,
        /// How many messages it remembers.
        max_messages: u64,
    },
    /// The name of an idempotent producer.
    Producer(&'r [u8]),
    /// Something that the last producer has sent, oldest first.
    Message {
        /// What the producer calls it.
        name: &'r [u8],
        /// The entry that it became.
        id: Id,
    },
    /// What all producers have ever sent.
    ProducerCounters {
        /// The messages that became entries.
        added: u64,
        /// Those that were sent again.
        duplicates: u64,
    },
}
