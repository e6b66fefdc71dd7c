//! A snapshot is refused, or else gives data that can be read, edited and saved.

#![no_main]

use perdura_fuzz::data;
use perdura_storage_format::rdb::{Buffer, salvage};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [style, file @ ..] = input else { return };
    for chunk in salvage(file) {
        if let Ok(receipt) = chunk.verify(&mut Buffer::default()) {
            assert!(receipt.end_offset <= file.len());
        }
    }
    let mut store = data::store(style & 1 != 0);
    let threads = if *style == u8::MAX { 2 } else { 1 };
    if let Ok(end_offset) = store.load(file, threads) {
        assert!(end_offset <= file.len());
        data::check(&mut store);
    }
});
