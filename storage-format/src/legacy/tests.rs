use super::*;
use crate::listpack::ListpackRef;

type Reader = fn(&[u8]) -> Result<Listpack, Error>;

fn pack(texts: &[&str]) -> Listpack {
    texts.iter().map(|text| Element::from_bytes(text.as_bytes())).collect()
}

fn ziplist(bodies: &[&[u8]]) -> Vec<u8> {
    let (mut bytes, mut tail) = (vec![0; 10], 10);
    for body in bodies {
        let previous_len = (bytes.len() - tail) as u32;
        tail = bytes.len();
        if previous_len < 254 {
            bytes.push(previous_len as u8);
        } else {
            bytes.push(LONG_LENGTH);
            bytes.extend(previous_len.to_le_bytes());
        }
        bytes.extend(*body);
    }
    bytes.push(TERMINATOR);
    let len = bytes.len() as u32;
    bytes[..4].copy_from_slice(&len.to_le_bytes());
    bytes[4..8].copy_from_slice(&(tail as u32).to_le_bytes());
    bytes[8] = bodies.len() as u8;
    bytes
}

/// Checks the conversion, then that no truncation passes and no flipped bit gives a bad listpack.
fn check(read: Reader, bytes: &[u8], expected: &[&str]) {
    assert_eq!(read(bytes), Ok(pack(expected)));
    for bit in 0..bytes.len() * 8 {
        assert!(read(&bytes[..bit / 8]).is_err());
        let mut damaged = bytes.to_vec();
        damaged[bit / 8] ^= 1 << (bit % 8);
        if let Ok(listpack) = read(&damaged) {
            let view = ListpackRef::validate(listpack.view().as_bytes()).unwrap();
            assert_eq!(view.len(), expected.len());
        }
    }
}

#[test]
fn every_ziplist_encoding_is_read() {
    let long = "x".repeat(300);
    let long_body = [b"\x41\x2c", long.as_bytes()].concat();
    let (bodies, texts): (Vec<&[u8]>, Vec<&str>) = [
        (&b"\x02ab"[..], "ab"),
        (&long_body, &long),
        (b"\x80\0\0\0\x0212", "12"),
        (b"\xf1", "0"),
        (b"\xfd", "12"),
        (b"\xfe\x80", "-128"),
        (b"\xc0\x00\x80", "-32768"),
        (b"\xf0\x00\x00\x80", "-8388608"),
        (b"\xd0\xff\xff\xff\x7f", "2147483647"),
        (b"\xe0\0\0\0\0\x01\0\0\0", "4294967296"),
    ]
    .into_iter()
    .unzip();
    check(ziplist_to_listpack, &ziplist(&bodies), &texts);
    check(ziplist_to_listpack, &ziplist(&[]), &[]);
}

#[test]
fn a_ziplist_must_agree_with_its_header_and_back_links() {
    for (offset, error) in
        [(0, Error::Header), (4, Error::Header), (8, Error::Header), (13, Error::Entry(13))]
    {
        let mut bytes = ziplist(&[b"\x01a", b"\x01b"]);
        bytes[offset] += 1;
        assert_eq!(ziplist_to_listpack(&bytes), Err(error));
    }
}

#[test]
fn a_zipmap_is_read_past_padding_and_long_lengths() {
    let long = "x".repeat(300);
    let mut bytes =
        [b"\x02\x01a\x01\x027..\x01b\xfe\x2c\x01\0\0\0", long.as_bytes(), b"\xff"].concat();
    check(zipmap_to_listpack, &bytes, &["a", "7", "b", &long]);
    bytes[0] = 254;
    assert_eq!(zipmap_to_listpack(&bytes), Ok(pack(&["a", "7", "b", &long])));
    bytes[0] = 3;
    assert_eq!(zipmap_to_listpack(&bytes), Err(Error::Header));
}
