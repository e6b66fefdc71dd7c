use super::*;

const LINE: LineId = LineId { number: 2, history: 0xfeed, since_ms: 1_700_000_000_000 };

fn piece_name(first: u64, merged: Option<Merged>) -> Name {
    Name::Piece(LINE, PieceId { epoch: 3, first, merged })
}

fn piece(first: u64, payloads: &[&str]) -> Vec<u8> {
    let mut writer = PieceWriter::new(first);
    payloads.iter().for_each(|payload| writer.push(first * 10, payload.as_bytes()));
    writer.finish(piece_name(first, None))
}

fn read(name: Name, object: &[u8]) -> Result<Vec<String>, Error> {
    let mut texts = Vec::new();
    for block in blocks(name, object)? {
        let describe = |it: Commit<'_>| {
            format!("{} {} {}", it.sequence, it.time_ms, it.payload.escape_ascii())
        };
        texts.extend(block.unpack()?.commits().map(describe));
    }
    Ok(texts)
}

#[test]
fn a_name_has_one_spelling() {
    let base = BaseId { commit: 42, epoch: 3, time_ms: 5, parts: 2 };
    let line = "000002-000000000000feed-1700000000000";
    for (name, text) in [
        (Name::Claim(3), "claims/0000000003".to_owned()),
        (Name::Part(LINE, base, 1), format!("bases/{line}/000000000000042-3-5-1-of-2")),
        (piece_name(43, None), format!("log/{line}/000000000000043-3")),
        (
            piece_name(43, Some(Merged { last: 99, level: 1 })),
            format!("log/{line}/000000000000043-3-to-99-level-1"),
        ),
    ] {
        assert_eq!((name.to_string(), Name::parse(&text)), (text, Some(name)));
    }
    for text in [
        "claims/3".to_owned(),
        "claims/18446744073709551615".to_owned(),
        format!("bases/{line}/000000000000042-3-5-3-of-2"),
        format!("log/{line}/000000000000000-3"),
        format!("log/{line}/000000000000043-3-to-42-level-1"),
        format!("other/log/{line}/000000000000043-3"),
    ] {
        assert_eq!(Name::parse(&text), None, "{text}");
    }
}

#[test]
fn pieces_merge_by_their_blocks() {
    let (one, two) = (piece(5, &["a", "b"]), piece(7, &["c"]));
    let all =
        [blocks(piece_name(5, None), &one), blocks(piece_name(7, None), &two)].map(Result::unwrap);
    let merged = |last, all: Vec<Block<'_>>| {
        let name = piece_name(5, Some(Merged { last, level: 1 }));
        read(name, &encode_piece(name, all))
    };
    assert_eq!(merged(7, all.concat()).unwrap(), ["5 50 a", "6 50 b", "7 70 c"]);
    assert_eq!(merged(8, all.concat()), Err(Error::Malformed));
    assert_eq!(merged(7, all[1].clone()), Err(Error::Malformed));
    assert_eq!(piece(5, &[]).len() as u64, SEAL_LEN);
}

#[test]
fn every_change_to_an_object_or_its_name_is_found() {
    let (name, object) = (piece_name(5, None), piece(5, &["a", "b"]));
    for bit in 0..object.len() * 8 {
        let mut altered = object.clone();
        altered[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(read(name, &altered), Err(Error::Checksum));
        assert_eq!(read(name, &object[..bit / 8]), Err(Error::Checksum));
        // With a checksum that fits, the contents must still be safe to read.
        altered.truncate(object.len() - 8);
        assert!(
            read(name, &object::finish(name, altered)).map_or(true, |commits| commits.len() == 2)
        );
    }
    let other_line =
        Name::Piece(LineId { number: 1, ..LINE }, PieceId { epoch: 3, first: 5, merged: None });
    assert_eq!(read(other_line, &object), Err(Error::Checksum));
    assert_eq!(
        read(name, &object::finish(name, b"PERDURA\x02".to_vec())),
        Err(Error::NewerFormat(2))
    );
}

#[test]
fn claims_and_parts_come_back() {
    let claim = Claim { line: LINE, first: 43, writer: u64::MAX };
    assert_eq!(Claim::decode(3, &claim.encode(3)), Ok(claim));
    let name = Name::Part(LINE, BaseId { commit: 0, epoch: 1, time_ms: 0, parts: 1 }, 1);
    for bytes in [Vec::new(), b"base".repeat(50_000)] {
        assert_eq!(decode_part(name, &encode_part(name, &bytes)), Ok(bytes));
    }
}
