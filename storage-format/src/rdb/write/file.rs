//! Putting sealed chunks in order, between a head and an end.

use std::hash::{BuildHasher, RandomState};

use super::{ChunkBuilder, Compression, Dialect, Options, Seal, Sealer};
use crate::lz4;
use crate::rdb::checksum::{self, REDIS, XZ};
use crate::rdb::codes::opcode;
use crate::rdb::head::{self, Head};
use crate::rdb::marker::{Body, Marker, Role};
use crate::rdb::{Version, replication};

/// The release of Redis whose behaviour we have, for tools that ask the file.
const REDIS_VERSION: &[u8] = b"8.4.0";

/// Gives the bytes that go around sealed ones. Call it in the order of the file.
///
/// A chunk holds whole keys. A value too big to collect at once goes in a long chunk, whose pieces
/// may end anywhere, and which no other chunk may interrupt.
#[derive(Debug)]
pub struct Writer {
    options: Options,
    file_id: u64,
    ordinal: u64,
    keys: u64,
    redis_checksum: u64,
    long_chunk: Option<Body>,
}

impl Writer {
    /// Starts a file, and gives its first bytes. `functions` are the libraries' sources.
    pub fn begin(head: &Head, functions: &[&[u8]], options: Options) -> (Self, Vec<u8>) {
        let file_id = RandomState::new().hash_one(head.created_ms);
        let mut writer =
            Self { options, file_id, ordinal: 0, keys: 0, redis_checksum: 0, long_chunk: None };

        let mut builder = ChunkBuilder::new(options);
        builder.aux(head::AUX, &head.encode());
        builder.aux(b"redis-ver", REDIS_VERSION);
        builder.aux(b"redis-bits", usize::BITS.to_string().as_bytes());
        builder.aux(b"ctime", (head.created_ms / 1000).to_string().as_bytes());
        builder.aux(b"aof-base", if head.is_log_base { b"1" } else { b"0" });
        head.replication.iter().for_each(|state| replication::write(&mut builder, state));
        for source in functions {
            builder.function(source);
        }
        let mut sealed = Vec::new();
        let seal = Sealer::new(options).seal(&mut builder, &mut sealed);

        let mut bytes = if writer.is_lz4() { lz4::FRAME_HEADER.to_vec() } else { Vec::new() };
        let version = match options.dialect {
            Dialect::Redis => head.version(),
            Dialect::Valkey => Version::FOR_VALKEY,
        };
        bytes.extend(writer.unsealed(version.magic().into_bytes()));
        bytes.extend(writer.chunk(seal));
        bytes.extend(sealed);
        (writer, bytes)
    }

    /// Gives what must precede the sealed bytes of a chunk.
    #[must_use]
    pub fn chunk(&mut self, seal: Seal) -> Vec<u8> {
        let bytes = self.marker(Role::Chunk, seal.body);
        self.count(seal);
        self.ordinal += 1;
        bytes
    }

    /// Gives what must precede the pieces of a long chunk.
    #[must_use]
    pub fn begin_long_chunk(&mut self) -> Vec<u8> {
        let bytes = self.marker(Role::LongStart, Body::default());
        self.long_chunk = Some(Body::default());
        bytes
    }

    /// Notes that the sealed bytes of a long chunk's piece come next.
    pub fn piece(&mut self, seal: Seal) {
        let body = self.long_chunk.as_mut().expect("a long chunk has begun");
        body.checksum = XZ.join(body.checksum, seal.body.checksum, seal.body.len);
        body.len += seal.body.len;
        body.keys += seal.body.keys;
        self.count(seal);
    }

    /// Gives what must follow the pieces of a long chunk.
    #[must_use]
    pub fn end_long_chunk(&mut self) -> Vec<u8> {
        let body = self.long_chunk.take().expect("a long chunk has begun");
        let bytes = self.marker(Role::LongEnd, body);
        self.ordinal += 1;
        bytes
    }

    /// Gives the last bytes of the file.
    #[must_use]
    pub fn finish(mut self) -> Vec<u8> {
        let mut bytes = self.marker(Role::End, Body { keys: self.keys, ..Body::default() });
        let mut end = vec![opcode::END];
        self.cover(&end);
        end.extend(if self.options.redis_checksum { self.redis_checksum } else { 0 }.to_le_bytes());
        bytes.extend(self.unsealed(end));
        if self.is_lz4() {
            bytes.extend(lz4::END_MARK);
        }
        bytes
    }

    fn is_lz4(&self) -> bool {
        self.options.compression == Compression::Lz4
    }

    fn count(&mut self, seal: Seal) {
        self.keys += seal.body.keys;
        self.redis_checksum = REDIS.join(self.redis_checksum, seal.redis_checksum, seal.body.len);
    }

    fn cover(&mut self, rdb: &[u8]) {
        self.redis_checksum =
            REDIS.join(self.redis_checksum, checksum::redis(rdb), rdb.len() as u64);
    }

    fn marker(&mut self, role: Role, body: Body) -> Vec<u8> {
        assert!(self.long_chunk.is_none(), "nothing interrupts a long chunk");
        self.unsealed(Marker { role, file_id: self.file_id, ordinal: self.ordinal, body }.encode())
    }

    /// These bytes stay uncompressed, so that a reader finds them without unpacking anything.
    fn unsealed(&mut self, rdb: Vec<u8>) -> Vec<u8> {
        self.cover(&rdb);
        if !self.is_lz4() {
            return rdb;
        }
        let mut block = Vec::new();
        lz4::write_stored(&rdb, &mut block);
        block
    }
}
