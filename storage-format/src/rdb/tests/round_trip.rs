use std::io::{Read, Write};

use lz4_flex::frame::{BlockMode, BlockSize, FrameDecoder, FrameEncoder, FrameInfo};

use super::*;
use crate::listpack::{self, Listpack};
use crate::rdb::stream::{Id, State};

const PLAIN: Options = Options::new(Compression::None, true);

fn expect(bytes: &[u8], lines: &[String]) {
    let summary = Summary { keys: lines.len() as u64, end_offset: bytes.len() };
    let expected = ([&["function library".to_owned()], lines].concat(), summary);
    assert!(read_in_order(bytes).unwrap() == expected);
    assert!(read_by_chunks(bytes).unwrap() == expected);
}

#[test]
fn every_type_and_fact_comes_back() {
    let pairs: Listpack =
        [b"a", b"1"].map(|x| listpack::Element::from_bytes(x)).into_iter().collect();
    for options in all_options() {
        let mut file = File::new(options);
        let chunk = &mut file.builder;
        let idle = Some(Usage::IdleSeconds(70_000));
        let far = Key { database: 70, deadline_ms: Some(-5), usage: idle, ..key("12") };
        chunk.key(&far, ValueType::String).string(&[b'x'; 30]);
        let used = Key { usage: Some(Usage::Frequency(9)), ..key("") };
        chunk.key(&used, ValueType::String).integer(i64::MIN);
        let set = chunk.key(&key("set"), ValueType::Set);
        set.length(5);
        for member in ["-128", "128", "-32769", "2147483648", "007"] {
            set.string(member.as_bytes());
        }
        let sorted = chunk.key(&key("sorted"), ValueType::SortedSet);
        sorted.length(1);
        sorted.string(b"m");
        sorted.score(-0.5);
        file.end_chunk();
        let chunk = &mut file.builder;
        chunk.key(&key("small"), ValueType::HashListpack).string(pairs.view().as_bytes());
        let list = chunk.key(&key("list"), ValueType::List);
        list.length(2);
        list.list_node(pairs.view());
        list.list_item();
        list.string(b"big");
        let hash = chunk.key(&key("hash"), ValueType::HashWithDeadlines);
        hash.time(1000);
        hash.length(3);
        for (name, deadline_ms) in [(b"a", Some(1000)), (b"b", None), (b"c", Some(1 << 40))] {
            hash.field_deadline(deadline_ms, 1000);
            hash.string(name);
            hash.string(b"v");
        }
        file.end_chunk();
        let (bytes, _) = file.finish();

        let lines = [
            &format!("70 Some(-5) Some(IdleSeconds(70000)) 12: {}", "x".repeat(30)),
            "0 None Some(Frequency(9)) : -9223372036854775808",
            "set: Set -128 128 -32769 2147483648 007",
            "sorted: SortedSet m=-0.5",
            "small: Hash a 1",
            "list: List a 1 big",
            "hash: Hash a=v@1000 b=v c=v@1099511627776",
        ];
        expect(&bytes, &lines.map(String::from));
        assert_eq!(Snapshot::open(&bytes).unwrap().head, Some(head()));
    }
}

#[test]
fn a_stream_keeps_its_consumers_active_times() {
    let id = Id { time_ms: 1 << 40, sequence: 7 };
    let entries = Listpack::new();
    let state = State { len: 1, last_id: id, first_id: Some(id), ..State::default() };
    let parts = [
        (Some(1), Part::Node { base_id: id, entries: entries.view() }),
        (None, Part::State(state)),
        (Some(1), Part::Group { name: b"group", last_id: id, entries_read: None }),
        (Some(1), Part::Pending { id, delivered_ms: 5, deliveries: 2 }),
        (Some(1), Part::Consumer { name: b"consumer", seen_ms: 9, active_ms: -1 }),
        (Some(1), Part::Owned(id)),
    ];
    let mut file = File::new(PLAIN);
    file.builder.consumer_active_times([-1]);
    let encoder = file.builder.key(&key("s"), ValueType::Stream);
    for (run_len, part) in parts {
        run_len.inspect(|&len| encoder.length(len));
        encoder.stream_part(part);
    }
    file.end_chunk();
    let words = parts.map(|(_, part)| format!("{part:?}")).join(" ");
    expect(&file.finish().0, &[format!("s: Stream {words}")]);
}

/// Has a chunk of several LZ4 blocks, a long chunk, and an empty one.
fn big_file(options: Options) -> (Vec<u8>, Vec<String>) {
    let mut random = fastrand::Rng::with_seed(3);
    let noise: String = (0..30_000).map(|_| random.alphanumeric()).collect();
    let (wide, long) = ("w".repeat(1_100_000), noise.repeat(8));
    let mut file = File::new(options);
    file.string("wide", wide.as_bytes());
    file.end_chunk();
    file.long_string("long", long.as_bytes(), 70_000);
    file.end_chunk();
    file.string("noise", noise.as_bytes());
    file.end_chunk();
    let lines = vec![format!("wide: {wide}"), format!("long: {long}"), format!("noise: {noise}")];
    (file.finish().0, lines)
}

#[test]
fn big_values_come_back() {
    for options in all_options() {
        let (bytes, lines) = big_file(options);
        assert!(Snapshot::open(&bytes).unwrap().chunks().is_some());
        expect(&bytes, &lines);
    }
}

#[test]
fn an_lz4_file_unpacks_to_an_rdb_with_the_right_trailer() {
    let (bytes, lines) = big_file(Options { compression: Compression::Lz4, ..PLAIN });
    let mut rdb = Vec::new();
    FrameDecoder::new(&bytes[..]).read_to_end(&mut rdb).unwrap();
    let (covered, trailer) = rdb.split_last_chunk().unwrap();
    assert_eq!(checksum::redis(covered), u64::from_le_bytes(*trailer));
    assert!(rdb.starts_with(b"REDIS0010"));
    expect(&rdb, &lines);
}

#[test]
fn frames_made_by_other_programs_are_read() {
    let (rdb, lines) = big_file(PLAIN);
    let pack = |bytes: &[u8], mode| {
        let info = FrameInfo::new().block_size(BlockSize::Max64KB).block_mode(mode);
        let info = info.block_checksums(true).content_checksum(true);
        let info = info.content_size(Some(bytes.len() as u64));
        let mut encoder = FrameEncoder::with_frame_info(info, Vec::new());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    let (first, second) = rdb.split_at(999);
    let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0hi".to_vec();
    let mut bytes =
        [skippable, pack(first, BlockMode::Independent), pack(second, BlockMode::Linked)].concat();
    expect(&bytes, &lines);
    *bytes.last_mut().unwrap() ^= 1;
    assert!(read_in_order(&bytes).is_err());
}

#[test]
fn the_end_is_reported_when_a_log_follows() {
    for options in all_options() {
        let (mut bytes, _) = File::new(options).finish();
        let end_offset = bytes.len();
        bytes.extend(b"*1\r\n$4\r\nPING\r\n");
        assert_eq!(read_in_order(&bytes).unwrap().1.end_offset, end_offset);
        assert_eq!(read_by_chunks(&bytes).unwrap().1.end_offset, end_offset);
    }
}

#[test]
fn lzf_resumes_after_a_run_of_strings_that_do_not_shrink() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut file = File::new(Options { compression: Compression::Lzf, ..PLAIN });
    for _ in 0..100 {
        file.string("k", &[(); 30].map(|()| random.u8(..)));
    }
    (0..1000).for_each(|_| file.string("k", &[0; 400]));
    assert!(file.seal().1.len() < 30_000);
}

#[test]
fn a_dump_payload_has_the_bytes_of_redis() {
    let payload = dump::encode(ValueType::String, true, |encoder| encoder.string(b"10"));
    assert_eq!(payload, b"\x00\xc0\n\n\x00n\x9fWE\x0e\xaec\xbb");
    assert_eq!(dump::Payload::verify(&payload).unwrap().read(describe_value).unwrap(), "10");
    for len in 0..payload.len() {
        assert!(dump::Payload::verify(&payload[..len]).is_err());
    }
}
