use super::*;
use crate::value::{Editor, Limits};

fn editor() -> Editor {
    Editor::for_tests(Limits::default())
}

fn pattern(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(len as u64).fill(&mut bytes);
    bytes
}

fn chunked(string: &mut Str) -> &mut Chunked {
    let Str::Chunked(chunked) = string else { panic!("the string is flat") };
    chunked
}

fn handles(string: &mut Str) -> Vec<Bytes> {
    let len = string.view().len();
    chunked(string).share(0..len).collect()
}

#[test]
fn integers_take_the_smallest_width() {
    let widths = [(0, 1), (127, 1), (-128, 1), (128, 2), (-129, 2), (1 << 31, 5), (i64::MIN, 8)];
    for (value, width) in widths.into_iter().chain([(i64::MAX, 8), (-1, 1)]) {
        let mut scratch = [0; 8];
        let packed = pack_integer(value, &mut scratch);
        assert_eq!((packed.len(), unpack_integer(packed)), (width, value));
    }
}

#[test]
fn a_string_and_its_clones_each_equal_their_model() {
    for seed in 0..24 {
        let (mut random, mut editor) = (fastrand::Rng::with_seed(seed), editor());
        let mut model = pattern([0, 100, CHUNK_BYTES, 100_000, 1_100_000][seed as usize % 5]);
        let mut string = match seed % 2 {
            0 => Str::from(model.clone()),
            _ => Str::from(StrRef::Whole(&model)),
        };
        let mut clones = Vec::new();
        for _ in 0..60 {
            let near = random.usize(..=model.len() + CHUNK_BYTES);
            let offset = [model.len(), near, near - near % CHUNK_BYTES][random.usize(..3)];
            let longest = [2, 300, 70_000][random.usize(..3)];
            let bytes = vec![random.u8(1..); random.usize(..longest)];
            model.resize(model.len().max(offset + bytes.len()), 0);
            model[offset..][..bytes.len()].copy_from_slice(&bytes);
            assert_eq!(editor.edit(&mut string).write_at(offset, &bytes), model.len());
            match (random.u8(..10), &mut string) {
                (0, string) => clones.push((string.clone(), model.clone())),
                (1, _) => clones.clear(),
                (2, Str::Chunked(chunked)) => _ = chunked.merge_patch(true),
                _ => {}
            }
            let mut window = [0; 9];
            string.view().read_at(near, &mut window);
            assert!((near..).zip(window).all(|(at, it)| *model.get(at).unwrap_or(&0) == it));
            assert!(string.view().is(&model));
        }
        for (mut string, model) in clones.into_iter().chain([(string, model)]) {
            assert!(*string.view().text() == model);
            if let Str::Chunked(_) = string {
                assert!(handles(&mut string).concat() == model);
                let pieces = UndoList::new(model.len()).into_pieces(string);
                assert!(Vec::from_iter(pieces.map(|it| it.as_bytes().to_vec())).concat() == model);
            }
        }
    }
}

#[test]
fn bytes_are_taken_shared_and_written_without_a_copy() {
    let (bytes, mut editor) = (Bytes::from(pattern(1 << 20)).slice(10..1_000_000), editor());
    let address = bytes.as_ptr();
    let mut string = Str::from(bytes);
    editor.edit(&mut string).write_at(500_000, b"in place");
    let [whole] = &handles(&mut string)[..] else { panic!("it has been cut up") };
    assert_eq!((whole.as_ptr(), &whole[500_000..500_008]), (address, &b"in place"[..]));
    assert_eq!(editor.take_tally().displaced_bytes, 0);
}

#[test]
fn a_write_copies_one_chunk_of_what_a_reply_holds() {
    let (old, mut editor) = (pattern(2 << 20), editor());
    for mut string in [Str::from(old.clone()), Str::from(StrRef::Whole(&old))] {
        let reply = handles(&mut string);
        editor.edit(&mut string).write_at(500_000, b"new");
        editor.edit(&mut string).write_at(500_003, b"er");
        assert_eq!(editor.take_tally().displaced_bytes, CHUNK_BYTES);
        assert!(reply.concat() == old);
    }
}

#[test]
fn an_overwritten_string_does_not_stay_at_twice_its_size() {
    const LEN: usize = 20 * CHUNK_BYTES;
    for (chunks, is_held_for_good) in [(20, true), (19, true), (19, false), (1, false)] {
        let (mut string, mut editor) = (Str::from(pattern(LEN)), editor());
        let reply = handles(&mut string);
        for chunk in 0..chunks {
            editor.edit(&mut string).write_at(chunk * CHUNK_BYTES, b"new");
        }
        let expected = string.view().text().to_vec();
        let reply = is_held_for_good.then_some(reply);
        while chunked(&mut string).merge_patch(true) {}
        assert_eq!(string.view().estimated_bytes(), LEN);
        assert!(string.view().is(&expected));
        assert!(reply.iter().flatten().all(Bytes::is_unique));
    }
}
