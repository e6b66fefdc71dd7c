//! Snapshots and `DUMP` payloads in Redis's RDB format. `SNAPSHOT.md` specifies what we add.
//!
//! Writing takes three steps, which may run on different threads:
//!
//! 1. A [`ChunkBuilder`] collects keys. This only copies bytes.
//! 2. A [`Sealer`] compresses and checksums them, and gives the bytes with their [`Seal`].
//! 3. The [`Writer`] takes the seals in file order, and gives what goes around the bytes.
//!
//! Reading starts with [`Snapshot::open`]. [`Snapshot::read`] then hands each [`Record`] of any RDB
//! to a closure; [`Snapshot::chunks`] divides one of ours among threads; and [`salvage`]
//! finds what is left of a damaged one.

mod checksum;
mod codes;
pub mod dump;
mod error;
mod head;
mod marker;
mod model;
mod read;
mod replication;
pub mod stream;
#[cfg(test)]
mod tests;
mod write;

pub use codes::{ValueType, Version};
pub use error::{Error, Problem};
pub use head::{DatabaseSize, Head, Position};
pub use model::{Element, Key, Kind, MAX_FIELD_DEADLINE_MS, Record, Usage, Value};
pub use read::{Buffer, Chunk, Chunks, Elements, Receipt, Snapshot, Summary, salvage};
pub use write::{
    ChunkBuilder, Compression, Dialect, Encoder, Options, Seal, Sealer, ValkeyWriter, Writer,
};

/// The longest string that is read, and so the longest that may be stored. Keys, elements and
/// listpacks record lengths in 32 bits, with room for their own headers.
pub const MAX_STRING_LEN: usize = u32::MAX as usize - 1024;
