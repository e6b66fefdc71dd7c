//! Writing: keys into chunks, chunks into sealed bytes, and sealed bytes into a file.

mod chunk;
mod encoder;
mod file;
mod valkey;

pub use chunk::{ChunkBuilder, Seal, Sealer};
pub use encoder::Encoder;
pub use file::Writer;
pub use valkey::ValkeyWriter;

/// The choices of `rdbcompression`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    /// None.
    None,
    /// LZF for each string, as in Redis.
    Lzf,
    /// One LZ4 frame around the whole file.
    Lz4,
}

/// How to write a file. Its builders, sealers and writer must all have the same options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// How to compress.
    pub compression: Compression,
    /// Whether the file ends with Redis's CRC or with zero. Chunks have checksums either way.
    pub redis_checksum: bool,
    /// Whom it is for.
    pub dialect: Dialect,
}

impl Options {
    /// In Redis's dialect.
    pub const fn new(compression: Compression, redis_checksum: bool) -> Self {
        Self { compression, redis_checksum, dialect: Dialect::Redis }
    }
}

/// The two ways to write the deadlines of hash fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// RDB 12.
    #[default]
    Redis,
    /// RDB 80. With markers it is only for a replica, since our reader takes chunks for Redis's.
    Valkey,
}
