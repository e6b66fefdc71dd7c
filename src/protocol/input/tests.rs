use fastrand::Rng;
use perdura_storage_format::log::write_command;

use super::*;
use crate::protocol::Blob;

const LIMITS: InputLimits = InputLimits { max_word_length: 1 << 20, authenticated: true };

type Words = Vec<Vec<u8>>;

fn feed(limits: InputLimits, packets: &[&[u8]]) -> (Vec<Words>, Option<ProtocolError>) {
    let (mut input, mut requests) = (Input::default(), Vec::new());
    for packet in packets {
        input.buffer(0).extend_from_slice(packet);
        loop {
            let outcome = input.parse(limits, 3);
            let count = input.waiting().len();
            requests.extend(input.waiting().map(|r| r.iter().map(<[u8]>::to_vec).collect()));
            input.consume(count);
            match outcome {
                Err(error) => return (requests, Some(error)),
                Ok(()) if count == 0 => break,
                Ok(()) => {}
            }
        }
    }
    (requests, None)
}

fn words(line: &str) -> Words {
    line.split('|').map(|word| word.as_bytes().to_vec()).collect()
}

#[test]
fn requests_are_the_same_wherever_the_packets_split() {
    let long = "x".repeat(120);
    let bytes = format!(
        "*2\r\n$3\r\nGET\r\n$0\r\n\r\n\r\n*0\r\n*-1\r\nSET 'a b' \"\\x41\\n\"\n\
         *2\r\n$12\r\nline\r\nbreaks\r\n$120\r\n{long}\r\nPING\r\n"
    );
    let long_request = format!("line\r\nbreaks|{long}");
    let expected = ["GET|", "SET|a b|A\n", &long_request, "PING"].map(words).to_vec();
    for size in 1..bytes.len() {
        let packets: Vec<_> = bytes.as_bytes().chunks(size).collect();
        assert_eq!(feed(LIMITS, &packets), (expected.clone(), None), "packets of {size}");
    }
}

#[test]
fn malformed_requests_are_named_after_the_good_ones_before_them() {
    let digits = "1".repeat(70_000);
    for (bytes, error) in [
        ("*x\r\n".to_owned(), ProtocolError::InvalidCount),
        ("*2147483648\r\n".to_owned(), ProtocolError::InvalidCount),
        ("*1\r\n:1\r\n".to_owned(), ProtocolError::ExpectedBulk(b':')),
        ("*1\r\n\r\n".to_owned(), ProtocolError::ExpectedBulk(b'\r')),
        ("*1\r\n$-1\r\n".to_owned(), ProtocolError::InvalidLength),
        ("*1\r\n$01\r\n".to_owned(), ProtocolError::InvalidLength),
        ("*1\r\n$1048577\r\n".to_owned(), ProtocolError::InvalidLength),
        ("GET \"a\r\n".to_owned(), ProtocolError::UnbalancedQuotes),
        (digits.clone(), ProtocolError::InlineTooBig),
        (format!("*{digits}"), ProtocolError::CountTooBig),
        (format!("*1\r\n${digits}"), ProtocolError::LengthTooBig),
    ] {
        let bytes = format!("PING\r\n{bytes}");
        assert_eq!(feed(LIMITS, &[bytes.as_bytes()]), (vec![words("PING")], Some(error)));
    }
}

#[test]
fn an_unauthenticated_client_may_send_little() {
    let limits = InputLimits { authenticated: false, ..LIMITS };
    assert_eq!(feed(limits, &[b"*11\r\n"]).1, Some(ProtocolError::UnauthenticatedCount));
    assert_eq!(feed(limits, &[b"*1\r\n$16385\r\n"]).1, Some(ProtocolError::UnauthenticatedLength));
}

#[test]
fn memory_follows_the_bytes_received() {
    let mut input = Input::default();
    input.buffer(0).extend_from_slice(b"*2000000000\r\n$1000000\r\nabc");
    assert_eq!(input.parse(LIMITS, 1), Ok(()));
    assert!(input.buffer.capacity() + input.words.capacity() < 100);
}

#[test]
fn random_bytes_parse_the_same_whole_and_one_by_one() {
    let mut random = Rng::with_seed(1);
    let parts = ["*", "$", "1", "2", "0", "-", "\r\n", "\r", "\n", "a", "\"", " ", "*1\r\n$1\r\n"];
    for _ in 0..3_000 {
        let text: String = (0..12).map(|_| parts[random.usize(..parts.len())]).collect();
        let singly: Vec<_> = text.as_bytes().chunks(1).collect();
        assert_eq!(feed(LIMITS, &singly), feed(LIMITS, &[text.as_bytes()]), "{text:?}");
    }
}

#[test]
fn big_words_are_the_same_wherever_the_packets_split() {
    let mut random = Rng::with_seed(2);
    for _ in 0..30 {
        let mut word = || {
            let length = [0, 5, MIN_SHARED_BYTES, 100_000, 1 << 20][random.usize(..5)];
            let pattern = Vec::from_iter((0..251).map(|_| random.u8(..)));
            pattern.repeat(length / 251 + 1)[..length].to_vec()
        };
        let requests = Vec::from_iter((1..6).map(|len| Words::from_iter((0..len).map(|_| word()))));
        let mut bytes = Vec::new();
        requests.iter().for_each(|words| write_command(&mut bytes, words));
        let mut rest = &bytes[..];
        let packets = Vec::from_iter(std::iter::from_fn(|| {
            let most = [2, 20_000, 500_000, 3 << 20][random.usize(..4)].min(rest.len());
            rest.split_off(..random.usize(1..=most.max(1)))
        }));
        assert!(feed(LIMITS, &packets) == (requests, None));
    }
}

#[test]
fn a_huge_word_is_read_where_it_stays_and_its_room_follows_what_has_come() {
    const LENGTH: usize = 40 << 20;
    let (mut input, limits) = (Input::default(), InputLimits { max_word_length: LENGTH, ..LIMITS });
    input.buffer(0).extend_from_slice(format!("*2\r\n$4\r\nECHO\r\n${LENGTH}\r\n").as_bytes());
    let (mut received, mut address) = (0, std::ptr::null());
    while received < LENGTH {
        let buffer = input.buffer(MIN_SHARED_BYTES);
        let length = (buffer.capacity() - buffer.len()).min(LENGTH - received);
        buffer.resize(buffer.len() + length, b'x');
        (received, address) = (received + length, buffer.as_ptr());
        input.parse(limits, 1).unwrap();
        assert!(input.size() <= 8 * received + 100);
    }
    input.buffer(0).extend_from_slice(b"\r\n");
    input.parse(limits, 1).unwrap();
    let word = input.waiting().next().unwrap().blob(1);
    assert!(matches!(word, Blob::Shared(it) if (it.as_ptr(), it.len()) == (address, LENGTH)));
    input.consume(1);
    assert_eq!(input.size(), 0);
}

#[test]
fn the_big_words_of_an_unfinished_request_are_held_once() {
    let (mut input, mut bytes) = (Input::default(), Vec::new());
    write_command(&mut bytes, [&[b'x'; 20_000][..], b"field"].repeat(200));
    for (count, packet) in (1..).zip(bytes[..bytes.len() - 1].chunks_exact(100_000)) {
        input.buffer(0).extend_from_slice(packet);
        input.parse(LIMITS, 1).unwrap();
        assert!(input.size() < count * 101_000);
    }
}
