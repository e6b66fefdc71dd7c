//! A client's bytes give the same requests and the same error however they are split.

#![no_main]

use perdura::fuzzing::parse_requests;
use perdura_storage_format::log::write_command;

/// As in Redis, a longer line is refused only if its end has not arrived with it.
const MAX_LINE_BYTES: usize = 64 << 10;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [style, bytes @ ..] = &input[..input.len().min(MAX_LINE_BYTES)] else { return };
    let authenticated = style & 1 == 0;
    let whole = parse_requests([bytes], authenticated, usize::MAX);
    for (packet_bytes, batch) in [(1, 1), (usize::from(style >> 1) + 2, 2)] {
        assert_eq!(parse_requests(bytes.chunks(packet_bytes), authenticated, batch), whole);
    }

    let (requests, mut written) = (whole.0, Vec::new());
    requests.iter().for_each(|words| write_command(&mut written, words));
    assert_eq!(parse_requests([&written[..]], true, usize::MAX), (requests, None));
});
