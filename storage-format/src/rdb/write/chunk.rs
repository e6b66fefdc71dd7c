//! Collecting keys into a chunk, and turning it into the bytes of the file.

use super::{Compression, Dialect, Encoder, Options};
use crate::rdb::codes::opcode;
use crate::rdb::marker::Body;
use crate::rdb::{Key, Usage, ValueType, checksum, stream};
use crate::{lz4, lzf};

/// Collects the keys of a chunk, or a piece of a long chunk.
#[derive(Debug)]
pub struct ChunkBuilder {
    encoder: Encoder,
    database: Option<u32>,
    keys: u64,
}

impl ChunkBuilder {
    /// The size at which to seal. A chunk then stays in a core's cache through all its passes.
    pub const FULL_LEN: usize = 256 << 10;

    /// An empty builder.
    pub fn new(options: Options) -> Self {
        let mut encoder = Encoder::new(options.compression == Compression::Lzf);
        encoder.dialect = options.dialect;
        Self { encoder, database: None, keys: 0 }
    }

    /// Writes a key of any database, and gives the encoder that its value must follow in.
    #[inline]
    pub fn key(&mut self, key: &Key<'_>, value_type: ValueType) -> &mut Encoder {
        let encoder = &mut self.encoder;
        if self.database.replace(key.database) != Some(key.database) {
            encoder.raw(&[opcode::SELECT_DATABASE]);
            encoder.length(key.database.into());
        }
        if let Some(deadline_ms) = key.deadline_ms {
            encoder.raw(&[opcode::DEADLINE_MS]);
            encoder.time(deadline_ms);
        }
        match key.usage {
            None => {}
            Some(Usage::Frequency(counter)) => encoder.raw(&[opcode::FREQUENCY, counter]),
            Some(Usage::IdleSeconds(seconds)) => {
                encoder.raw(&[opcode::IDLE]);
                encoder.length(seconds);
            }
        }
        let value_type = match (value_type, encoder.dialect) {
            (ValueType::HashWithDeadlines, Dialect::Valkey) => ValueType::ValkeyHashWithDeadlines,
            _ => value_type,
        };
        encoder.raw(&[value_type as u8]);
        encoder.string(key.name);
        self.keys += 1;
        encoder
    }

    /// The encoder, for going on with the last key's value.
    #[inline]
    pub fn encoder(&mut self) -> &mut Encoder {
        &mut self.encoder
    }

    /// Writes the active time of each consumer, in order, of the stream whose key comes next.
    pub fn consumer_active_times(&mut self, times_ms: impl IntoIterator<Item = i64>) {
        let times: Vec<u8> = times_ms.into_iter().flat_map(i64::to_le_bytes).collect();
        if !times.is_empty() {
            self.aux(stream::ACTIVE_TIMES_AUX, &times);
        }
    }

    /// Writes some of the producers' parts of the stream whose key comes next.
    pub fn stream_producers(&mut self, write: impl FnOnce(&mut Encoder)) {
        let (mut encoder, mut bytes) = (Encoder::new(false), Vec::new());
        write(&mut encoder);
        encoder.drain_into(&mut None, &mut bytes);
        self.aux(stream::PRODUCERS, &bytes);
    }

    /// Writes the source of a function library.
    pub fn function(&mut self, source: &[u8]) {
        self.encoder.raw(&[opcode::FUNCTION]);
        self.encoder.string(source);
    }

    pub(in crate::rdb) fn aux(&mut self, name: &[u8], value: &[u8]) {
        self.encoder.raw(&[opcode::AUX]);
        self.encoder.string(name);
        self.encoder.string(value);
    }

    /// The number of bytes collected, before compression.
    #[inline]
    pub fn len(&self) -> usize {
        self.encoder.len()
    }

    /// Whether there is nothing to seal.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.encoder.is_empty()
    }

    /// Whether it is time to seal.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() >= Self::FULL_LEN
    }
}

/// All that the [`Writer`](super::Writer) needs to know of some sealed bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Seal {
    pub(super) body: Body,
    pub(super) redis_checksum: u64,
    stored_len: usize,
}

impl Seal {
    /// The number of sealed bytes.
    pub fn stored_len(&self) -> usize {
        self.stored_len
    }

    /// The number of keys that begin in them.
    pub fn keys(&self) -> u64 {
        self.body.keys
    }
}

/// Compresses and checksums chunks. Keep one for each thread that does so.
#[derive(Debug)]
pub struct Sealer {
    options: Options,
    lzf: Option<lzf::Compressor>,
    unpacked: Vec<u8>,
    lz4_scratch: Vec<u8>,
}

impl Sealer {
    /// A sealer that has allocated nothing yet.
    pub fn new(options: Options) -> Self {
        Self { options, lzf: None, unpacked: Vec::new(), lz4_scratch: Vec::new() }
    }

    /// Empties `builder`, and replaces the contents of `out` with the bytes for the file. They do
    /// not depend on their place in it.
    pub fn seal(&mut self, builder: &mut ChunkBuilder, out: &mut Vec<u8>) -> Seal {
        let is_lz4 = self.options.compression == Compression::Lz4;
        let rdb = if is_lz4 { &mut self.unpacked } else { &mut *out };
        builder.encoder.drain_into(&mut self.lzf, rdb);
        builder.database = None;
        let keys = std::mem::take(&mut builder.keys);
        let body = Body { len: rdb.len() as u64, keys, checksum: checksum::xz(rdb) };
        let redis_checksum = if self.options.redis_checksum { checksum::redis(rdb) } else { 0 };
        if is_lz4 {
            out.clear();
            lz4::write_blocks(&self.unpacked, &mut self.lz4_scratch, out);
        }
        Seal { body, redis_checksum, stored_len: out.len() }
    }
}
