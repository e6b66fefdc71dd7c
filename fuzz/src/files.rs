//! Writing the files that the targets read.

use std::io::Write;

use lz4_flex::frame::{BlockMode, BlockSize, FrameEncoder, FrameInfo};
use perdura::fuzzing::{NOW_MS, Store};
use perdura_storage_format::log::write_header;
use perdura_storage_format::rdb::{ChunkBuilder, Compression, Head, Options, Seal, Sealer, Writer};

/// A snapshot as the server writes one, with all its keys in a plain chunk or in a long one.
pub fn own_snapshot(store: &mut Store, compression: Compression, is_long: bool) -> Vec<u8> {
    let options = Options::new(compression, true);
    let head = Head { has_field_deadlines: true, ..Head::default() };
    let (mut writer, start) = Writer::begin(&head, &[], options);
    let (seal, keys) = sealed_keys(store, options);
    let chunk = if is_long {
        let opening = writer.begin_long_chunk();
        writer.piece(seal);
        [opening, keys, writer.end_long_chunk()].concat()
    } else {
        [writer.chunk(seal), keys].concat()
    };
    [start, chunk, writer.finish()].concat()
}

/// The keys as RDB records, and what a [`Writer`] needs to know of them.
pub fn sealed_keys(store: &mut Store, options: Options) -> (Seal, Vec<u8>) {
    let (mut builder, mut sealed) = (ChunkBuilder::new(options), Vec::new());
    store.for_each_key(|key, value| value.write_key(&mut builder, key));
    (Sealer::new(options).seal(&mut builder, &mut sealed), sealed)
}

/// An LZ4 frame as another program writes one. The bits of `style` choose its features and the
/// size of its blocks.
pub fn lz4_frame(content: &[u8], style: u8) -> Vec<u8> {
    let info = FrameInfo::new()
        .block_size(BlockSize::Max64KB)
        .block_mode(if style & 1 == 0 { BlockMode::Independent } else { BlockMode::Linked })
        .block_checksums(style & 2 != 0)
        .content_checksum(style & 4 != 0)
        .content_size((style & 8 != 0).then_some(content.len() as u64));
    let mut encoder = FrameEncoder::with_frame_info(info, Vec::new());
    for block in content.chunks(usize::from(style >> 4).pow(2) + 3) {
        encoder.write_all(block).unwrap();
        encoder.flush().unwrap();
    }
    encoder.finish().unwrap()
}

/// Appends a commit that was written once all before it was synced.
pub fn append_commit(log: &mut Vec<u8>, sequence: u64, payload: &[u8]) {
    let offset = log.len() as u64;
    write_header(log, offset, sequence, NOW_MS, offset, payload);
    log.extend_from_slice(payload);
}
