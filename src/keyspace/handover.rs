//! Keys on their way from the keyspace to the snapshot writer.

use perdura_storage_format::rdb::Usage;

use super::entry::Address;
use super::{Entry, Stored};
use crate::value::codec::Source;
use crate::value::{Packing, ValueRef};

/// A batch of this size is full. It bounds what is copied in one go, under the lock.
const FULL_BYTES: usize = 128 * 1024;

/// A key as it was at the cut, without its value.
#[derive(Clone, Copy, Debug)]
pub struct SavedKey<K> {
    pub database: usize,
    pub key: K,
    pub deadline: Option<u64>,
    pub usage: Option<Usage>,
}

/// Names a value that a snapshot has yet to write. Later values have higher ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PendingId(u64);

/// A key whose value is not packed.
pub struct SharedRecord {
    pub key: SavedKey<Vec<u8>>,
    pub source: Source,
    /// A small value that the walk took has none, since it is written at once.
    pub id: Option<PendingId>,
}

struct PackedRecord {
    /// The key is its length: it and then the value follow the previous record's bytes.
    key: SavedKey<u32>,
    packing: Packing,
    value_length: u32,
}

/// Some keys. Packed values are copied, which costs less than another thread freeing them would.
#[derive(Default)]
pub struct Batch {
    pub shared: Vec<SharedRecord>,
    /// What the snapshot is charged until the writer has saved the packed records.
    pub charged_bytes: usize,
    /// The entries that the walk will take next.
    pub(super) upcoming: Vec<Address>,
    /// The size of the largest entry in the last slice.
    pub(super) entry_bytes: usize,
    packed: Vec<PackedRecord>,
    bytes: Vec<u8>,
    weight_bytes: usize,
}

impl PendingId {
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl Batch {
    /// Adds an entry, and returns how many bytes of its own that takes.
    #[inline]
    pub(super) fn push(&mut self, database: usize, entry: &Entry, usage: Option<Usage>) -> usize {
        let (key, deadline) = (entry.key(), entry.deadline());
        let Stored::Packed(packing, value) = entry.stored() else {
            let value = entry.share().expect("it is not packed");
            self.weight_bytes += key.len() + value.view().estimated_bytes();
            let saved = SavedKey { database, key: key.to_vec(), deadline, usage };
            self.shared.push(SharedRecord { key: saved, source: value.into(), id: None });
            return key.len() + size_of::<SharedRecord>();
        };
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
        let saved = SavedKey { database, key: key.len() as u32, deadline, usage };
        self.packed.push(PackedRecord { key: saved, packing, value_length: value.len() as u32 });
        let size = key.len() + value.len() + size_of::<PackedRecord>();
        self.weight_bytes += size;
        size
    }

    pub(super) fn len(&self) -> usize {
        self.packed.len() + self.shared.len()
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.weight_bytes >= FULL_BYTES
    }

    /// The records whose values are packed.
    pub fn packed(&self) -> impl Iterator<Item = (SavedKey<&[u8]>, ValueRef<'_>)> {
        let mut rest = &self.bytes[..];
        self.packed.iter().map(move |record| {
            let SavedKey { database, key: key_length, deadline, usage } = record.key;
            let (key, after_key) = rest.split_at(key_length as usize);
            let (value, after_value) = after_key.split_at(record.value_length as usize);
            rest = after_value;
            (SavedKey { database, key, deadline, usage }, record.packing.view(value))
        })
    }

    /// Loads the walk's next entries into this core's cache. Waiting for memory is most of a walk,
    /// and this way it happens without the lock.
    pub fn prefetch_upcoming(&self) {
        self.upcoming.iter().for_each(|address| address.prefetch_about(self.entry_bytes));
    }

    /// Empties the batch, keeping its memory.
    pub fn clear(&mut self) {
        self.upcoming.clear();
        self.shared.clear();
        self.packed.clear();
        self.bytes.clear();
        (self.charged_bytes, self.weight_bytes) = (0, 0);
    }
}

impl SavedKey<Vec<u8>> {
    pub fn as_ref(&self) -> SavedKey<&[u8]> {
        SavedKey {
            database: self.database,
            key: &self.key,
            deadline: self.deadline,
            usage: self.usage,
        }
    }
}
