//! An RDB gives the same data in an LZ4 frame as outside one, with `lz4_flex` as the judge.

#![no_main]

use std::io::Read;

use lz4_flex::frame::FrameDecoder;
use perdura_fuzz::{data, files};
use perdura_storage_format::lz4::is_frame;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [style, file @ ..] = input else { return };
    let (mut store, mut other) = (data::store(false), data::store(false));
    let outcome = store.load(file, 1);
    let rdb = &file[..*outcome.as_ref().unwrap_or(&file.len())];
    if !is_frame(file) {
        let framed = other.load(&files::lz4_frame(rdb, *style), 1);
        assert_eq!(framed.is_ok(), outcome.is_ok(), "{framed:?}, but plain: {outcome:?}");
    } else if outcome.is_ok() {
        // `lz4_flex` stops at an empty block, at a skippable frame and at a frame's end.
        let mut plain = Vec::new();
        if FrameDecoder::new(rdb).read_to_end(&mut plain).is_err() || other.load(&plain, 1).is_err()
        {
            return;
        }
    }
    assert_eq!(data::contents(&mut store), data::contents(&mut other));
});
