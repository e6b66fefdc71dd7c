//! A `RESTORE` payload is refused and changes nothing, or else gives a value that can be read,
//! edited, saved and replayed from the log.

#![no_main]

use crc_fast::CrcAlgorithm::Crc64Redis;
use perdura_fuzz::data;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [style, covered @ ..] = input else { return };
    let payload = [covered, &crc_fast::checksum(Crc64Redis, covered).to_le_bytes()].concat();
    let mut store = data::store(style & 1 != 0);
    if store.run(&[b"RESTORE", b"k", b"0", &payload]) != b"+OK\r\n" {
        assert_eq!((store.run(&[b"DBSIZE"]), store.take_log()), (b":0\r\n".into(), Vec::new()));
        return;
    }
    data::check(&mut store);
    let (expected, mut copy) = (data::contents(&mut store), data::store(style & 2 != 0));
    copy.replay(&store.take_log()).expect("our log replays");
    assert_eq!(data::contents(&mut copy), expected, "after a replay");
});
