//! Streams: entries in the order of their IDs, and the consumer groups that read them.
//!
//! Everything that can grow is kept in [`Chunks`], so a clone is shallow and a write copies little.

mod chunks;
mod edit;
mod entries;
mod group;
mod id;
mod index;
mod node;
mod producers;
#[cfg(test)]
mod tests;

use chunks::Counted;
pub(super) use chunks::{Chunk, Chunks};
pub use edit::{GroupEdit, Outcome, References, Removals, Threshold, Trim};
pub use entries::Entries;
pub use group::{Consumer, Group, Name, Pending, Progress, RELEASED};
pub use id::Id;
use index::GroupIndex;
pub(super) use node::Node;
use node::Verdict;
pub use node::{Entry, fits_in_node};
pub use producers::{Producer, ProducerChange, ProducerLimits, Producers};

/// Counters stop here, so that each can be sent, and logged, as a signed integer.
pub const MAX_COUNT: u64 = i64::MAX as u64;
const SIZE_SAMPLES: usize = 16;

/// A stream. It goes on existing when it has no entries.
#[derive(Clone, Default)]
pub struct Stream {
    pub(super) entries: Box<Entries>,
    pub(super) groups: Chunks<Group>,
    /// Only `DELREF` and `ACKED` need this, so it is built when they first meet many groups.
    index: Option<Box<GroupIndex>>,
    /// Only once it has had one, or been given limits for them.
    pub(super) producers: Option<Box<Producers>>,
}

/// A stream is never packed, so a reference is all the view that it needs.
pub type StreamRef<'a> = &'a Stream;

impl Stream {
    pub fn view(&self) -> StreamRef<'_> {
        self
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn encoding(&self) -> &'static str {
        "stream"
    }

    pub fn estimated_bytes(&self) -> usize {
        let sampled: usize = self.groups().take(SIZE_SAMPLES).map(Group::estimated_bytes).sum();
        let count = self.groups.len();
        let index_bytes = self.index.as_deref().map_or(0, GroupIndex::estimated_bytes);
        self.entries.estimated_bytes()
            + sampled / count.clamp(1, SIZE_SAMPLES) * count
            + index_bytes
            + self.producers().map_or(0, Producers::estimated_bytes)
    }

    /// What a clone does not share.
    pub(super) fn directory_bytes(&self) -> usize {
        self.entries.directory_bytes()
            + self.groups.bytes(Counted::Directory)
            + self.producers().map_or(0, Producers::directory_bytes)
    }

    pub fn entries(&self) -> &Entries {
        &self.entries
    }

    pub fn producers(&self) -> Option<&Producers> {
        self.producers.as_deref()
    }

    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.groups.get(name)
    }

    /// In the order of their names.
    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter()
    }

    pub fn group_count(&self) -> usize {
        self.groups.len()
    }
}
