//! Files put together by hand, as other programs write them.

use super::*;
use crate::listpack::{self, Listpack};

fn file(magic: &str, records: &[&[u8]]) -> Vec<u8> {
    [magic.as_bytes(), &records.concat(), b"\xff\0\0\0\0\0\0\0\0"].concat()
}

fn lines(magic: &str, records: &[&[u8]]) -> Vec<String> {
    read_in_order(&file(magic, records)).unwrap().0
}

fn refusal(magic: &str, records: &[&[u8]]) -> String {
    let error = read_in_order(&file(magic, records)).unwrap_err();
    assert!(matches!(error.problem, Problem::Unsupported(_)), "{error}");
    error.to_string()
}

/// A short listpack as an RDB string.
fn packed(words: &str) -> Vec<u8> {
    let elements = words.split(' ').map(|word| listpack::Element::from_bytes(word.as_bytes()));
    let bytes = elements.collect::<Listpack>().into_bytes();
    [vec![bytes.len() as u8], bytes].concat()
}

#[test]
fn an_old_file_has_no_trailer() {
    let bytes = b"REDIS0003\xfe\x02\xfd\x01\0\0\0\x03\x01z\x02\x01a\x031.5\x01b\xff\xff";
    let (lines, summary) = read_in_order(bytes).unwrap();
    assert_eq!(lines, ["2 Some(1000) None z: SortedSet a=1.5 b=-inf"]);
    assert_eq!(summary.end_offset, bytes.len());
}

#[test]
fn type_22_depends_on_the_dialect() {
    let redis = b"\x16\x01h\x02\x09\x01a\x01x\x00\x01b\x01y";
    assert_eq!(lines("REDIS0012", &[redis]), ["h: Hash a=x@9 b=y"]);
    let valkey: [&[u8]; 4] =
        [b"\x16\x01h\x02\x01a\x01x", &9i64.to_le_bytes(), b"\x01b\x01y", &[0xff; 8]];
    assert_eq!(lines("VALKEY080", &valkey), ["h: Hash a=x@9 b=y"]);
    let triples: [&[u8]; 3] = [b"\x19\x01h", &[0; 8], &packed("a x 9 b 7 0")];
    assert_eq!(lines("REDIS0012", &triples), ["h: Hash a=x@9 b=7"]);
}

#[test]
fn a_field_deadline_is_no_later_than_a_command_can_set() {
    let (late, latest) = ((1i64 << 47).to_le_bytes(), ["h: Hash a=x@70368744177663"]);
    assert_eq!(lines("REDIS0012", &[b"\x18\x01h", &late, b"\x01\x01\x01a\x01x"]), latest);
    assert_eq!(lines("REDIS0012", &[b"\x19\x01h", &late, &packed("a x 140737488355328")]), latest);
    for deadline in [late, i64::MAX.to_le_bytes()] {
        assert_eq!(lines("VALKEY080", &[b"\x16\x01h\x01\x01a\x01x", &deadline]), latest);
    }
}

#[test]
fn template_hashes_get_their_field_names() {
    let records: [&[u8]; 4] =
        [b"\xf2\x05\x02\x01a\x01b", b"\x20\x01h\x05\x01x\x01y", b"\x1e\x01p", &packed("5 1 z")];
    assert_eq!(lines("REDIS0015", &records), ["h: Hash a=x b=y", "p: Hash a=1 b=z"]);
    assert!(read_in_order(&file("REDIS0015", &records[1..])).is_err());
}

#[test]
fn slot_records_hold_no_data() {
    assert_eq!(lines("REDIS0012", &[b"\xf4\x01\x02\x03\x00\x01k\x01v"]), ["k: v"]);
    assert_eq!(lines("VALKEY080", &[b"\xf3\x01j\x01\x00\x09\x00\x01k\x01v"]), ["k: v"]);
}

#[test]
fn a_hint_of_size_is_cut_to_what_the_file_can_hold() {
    assert_eq!(lines("REDIS0009", &[b"\xfb\x80\xff\xff\xff\xff\x00"]), ["size 0 8"]);
}

#[test]
fn what_we_cannot_hold_is_refused_by_name() {
    assert_eq!(refusal("REDIS0016", &[]), "at offset 0: RDB version 16 is not supported");
    assert_eq!(refusal("VALKEY081", &[]), "at offset 0: RDB version 81 is not supported");
    assert_eq!(
        refusal("REDIS0015", &[b"\x1c\x02a\n"]),
        "at offset 9, key \"a\\n\" (array): the array type is not supported"
    );
    assert!(refusal("REDIS0013", &[b"\xf3"]).contains("key metadata"));
}

#[test]
fn a_stream_has_producers_only_if_it_has_had_any() {
    let parts = |tail: &[u8]| {
        let stream = [b"\x1a\x01s\0\0\0\0\0\0\0\0\0\0", tail].concat();
        lines("REDIS0013", &[&stream]).concat()
    };
    assert!(!parts(b"\x40\x64\x40\x64\0\0\0").contains("Producer"));
    assert!(parts(b"\x40\x64\x07\x01\x01p\x01\x01i\x05\x06\x01\x02").ends_with(
        "ProducerLimits { duration_s: 100, max_messages: 7 } Producer([112]) \
         Message { name: [105], id: Id { time_ms: 5, sequence: 6 } } \
         ProducerCounters { added: 1, duplicates: 2 }"
    ));
}

#[test]
fn a_json_document_is_one_string_of_its_module() {
    let start = b"\x07\x01j\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03";
    assert_eq!(lines("REDIS0012", &[start, b"\x05\x03[1]\x00"]), ["j: JSON [1]"]);
    assert_eq!(lines("REDIS0012", &[start, b"\x05\xc0\x07\x00"]), ["j: JSON 7"]);
    for fields in [&b"\x00"[..], b"\x02\x01\x00", b"\x05\x011\x05\x011\x00"] {
        let bytes = file("REDIS0012", &[start, fields]);
        assert!(Snapshot::open(&bytes).unwrap().read(|_, _| Ok(())).is_err());
    }
}

#[test]
fn a_module_value_can_be_passed_over() {
    let module = b"\x07\x01m\x81\x45\xe2\x52\x38\xdf\x91\x2c\x00\x02\x01\x05\x02hi\x00";
    assert_eq!(
        lines("REDIS0009", &[module, b"\x00\x01k\x01v"]),
        ["skipped a value of the module type ReJSON-RL", "k: v"]
    );
}

#[test]
fn malformed_values_are_errors() {
    let nan = [&b"\x05\x01z\x01\x01m"[..], &f64::NAN.to_le_bytes()].concat();
    let odd = [b"\x10\x01h".to_vec(), packed("a")].concat();
    for record in [&nan[..], &odd, b"\x10\x01h\x02xx", b"\x0b\x01s\x01x", b"\x08\x01k"] {
        let error = read_in_order(&file("REDIS0010", &[record])).unwrap_err();
        assert!(matches!(error.problem, Problem::Damaged(_)), "{error}");
    }
}

#[test]
fn random_records_never_panic() {
    let mut random = fastrand::Rng::with_seed(7);
    let pieces = [packed("0 a b"), packed("a 1"), vec![0xff; 8], vec![0x81], vec![0xc3]];
    for _ in 0..20_000 {
        let mut bytes = vec![if random.bool() { random.u8(..34) } else { random.u8(242..) }];
        for _ in 0..random.usize(..30) {
            match random.choice(&pieces).filter(|_| random.u8(..5) == 0) {
                Some(piece) => bytes.extend(piece),
                None => bytes.push(random.u8(..3)),
            }
        }
        let bytes = file(if random.bool() { "REDIS0015" } else { "VALKEY080" }, &[&bytes]);
        match read_in_order(&bytes) {
            Ok((_, summary)) => assert!(summary.end_offset <= bytes.len()),
            Err(error) => assert!(error.offset <= bytes.len()),
        }
    }
}
