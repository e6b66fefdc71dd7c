use std::sync::Arc;

use perdura_storage_format::listpack::{Element, Listpack};
use perdura_storage_format::rdb::dump::{self, Payload};
use perdura_storage_format::rdb::{self, ChunkBuilder, Encoder, Problem, ValueType};

use super::*;
use crate::value::list::End;
use crate::value::sorted_set::SortedSetBuilder;
use crate::value::{Edit, Editor, Hash, Limits, List, Set, Str, Value, ValueRef};

const PLAIN: rdb::Options = rdb::Options::new(rdb::Compression::None, true);
/// A length that Redis's releases disagree on how to store in a listpack.
const DISPUTED_LEN: usize = 16_378;

fn editor() -> Editor {
    Editor::for_tests(Limits::default())
}

fn texts(count: usize, long_len: usize) -> Vec<Vec<u8>> {
    let text = |index: usize| match index {
        1 if long_len > 0 => vec![b'x'; long_len],
        _ if index.is_multiple_of(3) => (index * 99_999).to_string().into_bytes(),
        _ => format!("text {index}").into_bytes(),
    };
    (0..count).map(text).collect()
}

/// A collection of each type that holds `texts`.
fn collections(texts: &[Vec<u8>], editor: &mut Editor) -> Vec<Value> {
    let each = || texts.iter().map(Vec::as_slice);
    let list = editor.build(|list: &mut Edit<'_, List>| list.push(End::Back, each()));
    let set = editor.build(|set: &mut Edit<'_, Set>| {
        each().for_each(|text| assert!(set.insert(Element::from_bytes(text))));
    });
    let [hash, expiring] = [false, true].map(|expires| {
        editor.build(|hash: &mut Edit<'_, Hash>| {
            for (index, text) in (0..).zip(each()) {
                let deadline_ms = (expires && index % 2 == 0).then(|| 1_000_000 - index);
                hash.set(text, text, deadline_ms.into());
            }
        })
    });
    let mut sorted = SortedSetBuilder::new(editor, 0);
    (0..)
        .zip(each())
        .for_each(|(index, text)| assert!(sorted.insert(text, f64::from(index) / 4.0)));
    vec![list.into(), set.into(), hash.into(), expiring.into(), sorted.finish().into()]
}

/// Everything about a value but its encoding.
fn contents(value: ValueRef<'_>) -> Vec<(Vec<u8>, Vec<u8>, Option<u64>)> {
    let bytes = |element: Element<'_>| element.text().to_vec();
    let mut rows = Vec::new();
    match value {
        ValueRef::String(string) => rows.push((string.text().to_vec(), vec![], None)),
        ValueRef::List(list) => list.for_each(0..list.len(), |item| {
            rows.push((bytes(item), vec![], Some(rows.len() as u64)));
        }),
        ValueRef::Set(set) => rows.extend(set.iter().map(|member| (bytes(member), vec![], None))),
        ValueRef::SortedSet(set) => {
            rows.extend(
                set.iter().map(|(name, score)| (bytes(name), vec![], Some(score.to_bits()))),
            );
        }
        ValueRef::Hash(hash) => rows.extend(
            hash.iter().map(|field| (bytes(field.name), bytes(field.value), field.deadline_ms)),
        ),
        ValueRef::Stream(_) | ValueRef::Json(_) => rows.push((dump(value, false), vec![], None)),
    }
    rows.sort();
    rows
}

fn restore(payload: &[u8], editor: &mut Editor) -> Result<Value, Problem> {
    Payload::verify(payload)?.read(|value| Ok(decode(value, editor)?.into_value()))
}

/// Saves a value step by step in a long chunk. Gives it as it loads, and the bytes freed.
fn through_pieces(value: Arc<Value>) -> (Value, usize) {
    let (mut writer, mut file) = rdb::Writer::begin(&rdb::Head::default(), &[], PLAIN);
    let (mut chunk, mut sealer) = (ChunkBuilder::new(PLAIN), rdb::Sealer::new(PLAIN));
    let (mut sealed, mut freed_bytes) = (Vec::new(), 0);
    file.extend(writer.begin_long_chunk());
    let mut encoder = PieceEncoder::begin(&mut chunk, &rdb::Key::default(), value);
    loop {
        let step = encoder.step(&mut chunk);
        assert!(chunk.len() < 300_000, "a step is bounded");
        freed_bytes += step.freed_bytes;
        writer.piece(sealer.seal(&mut chunk, &mut sealed));
        file.extend_from_slice(&sealed);
        if step.is_last {
            break;
        }
    }
    file.extend(writer.end_long_chunk());
    file.extend(writer.finish());
    let mut loaded = None;
    let visit = |record: rdb::Record<'_, '_>, _| {
        if let rdb::Record::Key(_, value) = record {
            loaded = Some(decode(value, &mut editor())?.into_value());
        }
        Ok(())
    };
    rdb::Snapshot::open(&file).unwrap().read(visit).unwrap();
    (loaded.unwrap(), freed_bytes)
}

#[test]
fn every_value_comes_back_in_its_encoding() {
    let mut values = vec![Value::from(Str::from(vec![7; 5000]))];
    for (count, long_len) in [(1, 0), (20, 0), (1500, 0), (3, DISPUTED_LEN)] {
        values.extend(collections(&texts(count, long_len), &mut editor()));
    }
    for value in values {
        let mut editor = editor();
        let restored = restore(&dump(value.view(), true), &mut editor).unwrap();
        assert_eq!(editor.take_tally().changes, 0);
        let (loaded, _) = through_pieces(Arc::new(value.clone()));
        for copy in [restored, loaded] {
            assert!(contents(copy.view()) == contents(value.view()));
            assert!(copy.view().encoding() == value.view().encoding() || copy.view().len() == 5000);
        }
    }
}

#[test]
fn a_key_is_written_with_the_bytes_that_dump_gives() {
    for value in collections(&texts(20, 0), &mut editor()) {
        let (mut chunk, mut sealed) = (ChunkBuilder::new(PLAIN), Vec::new());
        write_key(&mut chunk, &rdb::Key { name: b"k", ..rdb::Key::default() }, value.view());
        rdb::Sealer::new(PLAIN).seal(&mut chunk, &mut sealed);
        let payload = dump(value.view(), false);
        let (value_type, bytes) = payload[..payload.len() - 10].split_at(1);
        assert_eq!(sealed, [b"\xfe\0", value_type, b"\x01k", bytes].concat());
    }
}

#[test]
fn huge_elements_are_written_in_slices() {
    let mut values = collections(&texts(3, 1_200_000), &mut editor());
    values.push(Str::from(vec![7; 1_200_000]).into());
    for value in values {
        let expected = contents(value.view());
        let (loaded, freed_bytes) = through_pieces(Arc::new(value));
        assert!(contents(loaded.view()) == expected);
        assert!(freed_bytes >= 1_200_000);
    }
}

#[test]
fn what_the_keyspace_still_holds_is_not_reported_as_freed() {
    for value in collections(&texts(1500, 0), &mut editor()).into_iter().map(Arc::new) {
        assert_eq!(through_pieces(Arc::clone(&value)).1, 0);
    }
}

#[test]
fn a_listpack_that_servers_disagree_on_is_saved_in_a_plain_type() {
    let limits = Limits {
        hash_max_listpack_value: 1 << 20,
        zset_max_listpack_value: 1 << 20,
        list_max_listpack_size: -5,
        ..Limits::default()
    };
    let mut editor = Editor::for_tests(limits);
    let values = collections(&texts(3, DISPUTED_LEN), &mut editor);
    let payloads: Vec<_> = values.iter().map(|value| dump(value.view(), false)).collect();
    assert_eq!(payloads.iter().map(|payload| payload[0]).collect::<Vec<_>>(), [18, 2, 4, 24, 5]);
    assert_eq!(payloads[0][1..3], [3, 1], "three plain nodes");
    for (value, payload) in values.iter().zip(payloads) {
        assert!(contents(restore(&payload, &mut editor).unwrap().view()) == contents(value.view()));
    }
}

#[test]
fn lower_limits_give_the_big_encodings() {
    let limits = Limits {
        hash_max_listpack_entries: 2,
        set_max_listpack_entries: 2,
        zset_max_listpack_entries: 2,
        list_max_listpack_size: 2,
        ..Limits::default()
    };
    for value in collections(&texts(5, 0), &mut editor()) {
        let restored = restore(&dump(value.view(), false), &mut Editor::for_tests(limits)).unwrap();
        assert!(restored.view().is_chunked());
        assert_eq!(contents(restored.view()), contents(value.view()));
    }
}

#[test]
fn repeats_and_bad_scores_are_refused() {
    let refused = |value_type, write: &dyn Fn(&mut Encoder)| {
        let outcome = restore(&dump::encode(value_type, false, write), &mut editor());
        assert!(matches!(outcome, Err(Problem::Damaged(_))), "{value_type:?}");
    };
    let listpacks = [
        (ValueType::HashListpack, "a 1 b 2 a 3"),
        (ValueType::SortedSetListpack, "a 1 a 2"),
        (ValueType::SortedSetListpack, "a nan"),
    ];
    for (value_type, words) in listpacks {
        let listpack: Listpack =
            words.split(' ').map(|word| Element::Bytes(word.as_bytes())).collect();
        refused(value_type, &|encoder| encoder.string(listpack.view().as_bytes()));
    }
    let elements: [(_, &[u8]); 3] = [
        (ValueType::Set, b"\x011"),
        (ValueType::Hash, b"\x01a\x01b"),
        (ValueType::SortedSet, b"\x01a\0\0\0\0\0\0\0\0"),
    ];
    for (value_type, element) in elements {
        refused(value_type, &|encoder| {
            encoder.length(2);
            encoder.raw(&element.repeat(2));
        });
    }
}

#[test]
fn a_claimed_length_allocates_nothing() {
    for value_type in [ValueType::Set, ValueType::Hash, ValueType::SortedSet, ValueType::List] {
        let payload = dump::encode(value_type, false, |encoder| encoder.length(u64::MAX));
        assert!(matches!(restore(&payload, &mut editor()), Err(Problem::Truncated)));
    }
}
