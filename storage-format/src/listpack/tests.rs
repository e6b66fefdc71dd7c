use fastrand::Rng;

use super::*;

fn pack<T: AsRef<[u8]>>(texts: &[T]) -> Listpack {
    texts.iter().map(|text| Element::from_bytes(text.as_ref())).collect()
}

fn texts<'a>(elements: impl Iterator<Item = Element<'a>>) -> Vec<Vec<u8>> {
    elements.map(|element| element.text().to_vec()).collect()
}

fn random_text(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..10) {
        0..5 => (rng.i64(..) >> rng.u32(..64)).to_string().into_bytes(),
        5..9 => (0..rng.usize(..4)).map(|_| b"01-a\xff"[rng.usize(..5)]).collect(),
        _ => vec![rng.u8(..); [63, 64, 125, 126, 4095, 4096, 16_377, 16_378][rng.usize(..8)]],
    }
}

#[test]
fn only_canonical_integers_parse() {
    for value in [0, 1, -1, 10, i64::MAX, i64::MIN] {
        let text = value.to_string();
        assert_eq!(parse_integer(text.as_bytes()), Some(value));
        assert_eq!(&*Element::from(value).text(), text.as_bytes());
        assert_eq!(Element::from(value).len(), text.len());
    }
    let too_large = ["9223372036854775808", "-9223372036854775809", "99999999999999999999"];
    for text in ["", "-", "-0", "+1", "01", " 1", "1 ", "1.0", "1:"].iter().chain(&too_large) {
        assert_eq!(parse_integer(text.as_bytes()), None, "{text:?}");
    }
}

#[test]
fn every_encoding_has_the_bytes_that_redis_gives_it() {
    let cases: [(&str, &[u8]); 11] = [
        ("", b"\x80\x01"),
        ("abc", b"\x83abc\x04"),
        ("127", b"\x7f\x01"),
        ("128", b"\xc0\x80\x02"),
        ("-1", b"\xdf\xff\x02"),
        ("-4096", b"\xd0\x00\x02"),
        ("4096", b"\xf1\x00\x10\x03"),
        ("-32769", b"\xf2\xff\x7f\xff\x04"),
        ("8388608", b"\xf3\x00\x00\x80\x00\x05"),
        ("-2147483648", b"\xf3\x00\x00\x00\x80\x05"),
        ("2147483648", b"\xf4\x00\x00\x00\x80\x00\x00\x00\x00\x09"),
    ];
    for (text, entry) in cases {
        let expected = [&[entry.len() as u8 + 7, 0, 0, 0, 1, 0], entry, b"\xff"].concat();
        assert_eq!(pack(&[text]).into_bytes(), expected, "{text:?}");
    }
    let long_cases: [(usize, &[u8], &[u8]); 5] = [
        (64, b"\xe0\x40", b"\x42"),
        (126, b"\xe0\x7e", b"\x01\x80"),
        (4096, b"\xf0\x00\x10\x00\x00", b"\x20\x85"),
        (16_377, b"\xf0\xf9\x3f\x00\x00", b"\x7f\xfe"),
        (16_378, b"\xf0\xfa\x3f\x00\x00", b"\x00\xff\xff"),
    ];
    for (len, head, back_length) in long_cases {
        let text = vec![b'x'; len];
        let bytes = pack(&[&text]).into_bytes();
        assert_eq!(bytes[HEADER_LEN..], [head, &text, back_length, b"\xff"].concat(), "{len}");
    }
}

#[test]
fn both_forms_of_a_disputed_back_length_are_read() {
    for (len, width) in [(16_378, 2), (2_097_146, 3)] {
        let model = [vec![b'x'; len], b"after".to_vec()];
        let padded = pack(&model).into_bytes();
        let mut narrow = padded.clone();
        let back_length = HEADER_LEN + 5 + len;
        narrow.splice(back_length..back_length + 2, [0x7f]);
        narrow[0] -= 1;
        assert_eq!(narrow[back_length + 1..][..width - 1], vec![0xff; width - 1]);
        for bytes in [padded, narrow] {
            let view = ListpackRef::validate(&bytes).unwrap();
            assert!(texts(view.iter()) == model && !view.is_portable());
            assert!(texts(view.iter().rev()).iter().eq(model.iter().rev()));
            let mut edited = Listpack::from(view);
            edited.retain(|element| element.len() < len);
            assert_eq!(edited, pack(&["after"]));
        }
        assert!(pack(&[vec![b'x'; len + 1]]).view().is_portable());
    }
}

#[test]
fn an_integer_stored_as_a_string_is_still_found() {
    let foreign = ListpackRef::validate(b"\x0b\0\0\0\x01\0\x8212\x03\xff").unwrap();
    assert_eq!(foreign.get(0), Some(Element::Integer(12)));
    assert_eq!(foreign.find(12.into(), 1), Some(Position::START));
    assert_eq!(pack(&["12"]).view().find(Element::Bytes(b"12"), 1), Some(Position::START));
}

#[test]
fn edits_agree_with_a_vector() {
    let mut rng = Rng::with_seed(1);
    let (mut listpack, mut model) = (Listpack::new(), Vec::<Vec<u8>>::new());
    for _ in 0..4000 {
        let (text, other) = (random_text(&mut rng), random_text(&mut rng));
        let element = Element::Bytes(&text);
        let index = rng.usize(..=model.len());
        let position = listpack.view().seek(index).unwrap_or(listpack.view().end());
        match rng.u8(..8) {
            0 => {
                listpack.push_back(element);
                model.push(text.clone());
            }
            1 => {
                listpack.push_front(element);
                model.insert(0, text.clone());
            }
            2 | 3 => {
                listpack.insert(position, &[element, Element::from_bytes(&other)]);
                model.splice(index..index, [text.clone(), other]);
            }
            4 if index < model.len() => {
                listpack.replace(position, element);
                model[index] = text.clone();
            }
            5 => {
                let mut tail = listpack.split_off(position);
                tail.append(listpack.view());
                listpack = tail;
                model.rotate_left(index);
            }
            6 => {
                let mut copy = rng.clone();
                listpack.retain(|_| rng.u8(..8) > 0);
                model.retain(|_| copy.u8(..8) > 0);
            }
            _ => {
                let count = rng.usize(..5);
                listpack.remove(position, count);
                model.drain(index..model.len().min(index + count));
            }
        }
        let view = ListpackRef::validate(listpack.view().as_bytes()).unwrap();
        assert_eq!(listpack, pack(&model));
        assert_eq!(texts(view.iter()), model);
        assert!(texts(view.iter().rev()).iter().eq(model.iter().rev()));
        assert_eq!((view.len(), view.is_empty()), (model.len(), model.is_empty()));
        assert_eq!(view.last(), model.len().checked_sub(1).and_then(|last| view.seek(last)));
        let walked = std::iter::successors(view.first(), |&position| view.next(position));
        assert!(walked.eq((0..).map_while(|index| view.seek(index))));
        let stride = rng.usize(1..4);
        let found = (0..model.len()).step_by(stride).find(|&index| model[index] == text);
        assert_eq!(view.find(element, stride), found.and_then(|index| view.seek(index)));
    }
}

#[test]
fn groups_are_retained_whole() {
    let mut listpack = pack(&["a", "1", "b", "2", "c", "3", "odd"]);
    listpack.retain_groups(|[_, value]| value != 2.into());
    assert_eq!(listpack, pack(&["a", "1", "c", "3", "odd"]));
}

#[test]
fn the_count_survives_outgrowing_the_header() {
    let mut listpack: Listpack = (0..65_540).map(Element::from).collect();
    let view = ListpackRef::validate(listpack.view().as_bytes()).unwrap();
    assert_eq!(
        (view.len(), view.get(65_539), view.get(65_540)),
        (65_540, Some(65_539.into()), None)
    );
    assert!(listpack.capacity() <= view.as_bytes().len() * 9 / 8 + 16);
    listpack.remove(Position::START, 10);
    assert_eq!(listpack.view().known_len(), Some(65_530));
}

#[test]
fn damaged_bytes_are_refused_or_read_alike_in_both_directions() {
    let bytes = pack(&["a", "", "7", "-300", "70000", "5000000000", &"x".repeat(130)]).into_bytes();
    for len in 0..bytes.len() {
        assert_eq!(ListpackRef::validate(&bytes[..len]).err(), Some(Error::Size));
    }
    for bit in 0..bytes.len() * 8 {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        if let Ok(view) = ListpackRef::validate(&damaged) {
            assert!((HEADER_LEN..bytes.len() - 3).contains(&(bit / 8)));
            assert_eq!(view.iter().count(), 7);
            assert!(texts(view.iter()).iter().rev().eq(&texts(view.iter().rev())));
        }
    }
}

#[test]
fn a_search_is_not_misled_by_what_looks_like_an_entry() {
    let mut rng = Rng::with_seed(1);
    // Among these are the tags and back-lengths of the short strings that they make up.
    let parts: [&[u8]; 7] = [b"a", b"b", b"1", b"\x82ab\x03", b"\x82", b"\x03", b"\x04"];
    for _ in 0..100 {
        let mut text =
            || Vec::from_iter((0..rng.usize(..5)).map(|_| parts[rng.usize(..7)])).concat();
        let words = Vec::from_iter((0..160).map(|_| text()));
        let stored = &words[..rng.usize(30..120)];
        let listpack = pack(stored);
        for (word, stride) in words.iter().zip((1..4).cycle()) {
            let index = (0..stored.len()).step_by(stride).find(|&index| stored[index] == *word);
            let expected = index.and_then(|index| listpack.view().seek(index));
            assert_eq!(listpack.view().find(Element::Bytes(word), stride), expected);
        }
    }
}
