use fastrand::Rng;

use super::*;

fn some_bytes(random: &mut Rng) -> Vec<u8> {
    let most = [10, 1000, 2 * MIN_SHARED_BYTES, 2 * MAX_TAIL_BYTES][random.usize(..4)];
    let pattern = Vec::from_iter((0..251).map(|_| random.u8(..)));
    let mut bytes = pattern.repeat(most / pattern.len() + 1);
    bytes.truncate(random.usize(..most));
    bytes
}

#[test]
fn a_rope_holds_what_a_vector_would() {
    for seed in 0..40 {
        let (mut random, mut rope, mut model) = (Rng::with_seed(seed), Rope::default(), Vec::new());
        for _ in 0..60 {
            let (bytes, position) = (some_bytes(&mut random), random.usize(..=model.len()));
            match random.u8(..8) {
                0 | 1 => (rope.extend_from_slice(&bytes), model.extend_from_slice(&bytes)),
                2 | 3 => (model.extend_from_slice(&bytes), rope.share(bytes.into())),
                4 => (rope.truncate(position), model.truncate(position)),
                5 => (rope.advance(position), drop(model.drain(..position))),
                6 => {
                    let start = random.usize(position..=model.len());
                    (
                        rope.move_back(start, position),
                        model[position..].rotate_left(start - position),
                    )
                }
                _ => {
                    let (mut other, end) = (Rope::default(), random.usize(position..=model.len()));
                    other.extend_from_rope(&rope, position..end);
                    (rope.append(&mut other), model.extend_from_within(position..end))
                }
            };
            assert_eq!(rope.len(), model.len(), "seed {seed}");
            assert_eq!(rope.byte_at(position), model.get(position).copied(), "seed {seed}");
            assert!(*rope.contiguous() == model, "seed {seed}");
        }
    }
}

#[test]
fn big_bytes_are_shared_through_every_move() {
    let (big, mut first, mut second) =
        (Bytes::from(vec![7; 1 << 20]), Rope::default(), Rope::default());
    first.write_bulk((&big).into());
    second.extend_from_slice(b"+OK\r\n");
    second.append(&mut first);
    assert!(second.slices(0..second.len()).any(|slice| std::ptr::eq(slice, &*big)));
    second.advance(second.len() - 2);
    assert!(big.is_unique());
}

#[test]
fn an_overflow_keeps_nothing_more_and_a_truncation_undoes_it() {
    const LIMIT: usize = 1 << 20;
    let big = Bytes::from(vec![7; 100_000]);
    let writes: [&dyn Fn(&mut Rope); 3] = [
        &|rope| rope.extend_from_slice(&big[..1000]),
        &|rope| rope.extend_from_slice(&big),
        &|rope| rope.share(big.clone()),
    ];
    for write in writes {
        let mut rope = Rope::default();
        rope.set_limit(LIMIT);
        rope.extend_from_slice(b"earlier");
        while rope.len() < 20 * LIMIT {
            write(&mut rope);
            assert!(rope.memory_bytes() <= LIMIT + 2 * MAX_TAIL_BYTES);
        }
        let mut heir = Rope::default();
        heir.extend_from_rope(&rope, 0..rope.len());
        rope.truncate(10 * LIMIT);
        assert!(rope.has_overflowed() && heir.has_overflowed());
        rope.truncate(7);
        rope.extend_from_slice(b", later");
        assert!(!rope.has_overflowed());
        assert_eq!(*rope.contiguous(), *b"earlier, later");
    }
}

#[test]
fn headers_and_bulks_are_the_same_whatever_room_is_left() {
    let bytes = Vec::from_iter((0..=u8::MAX).cycle().take(10_001));
    for length in (0..130).chain([999, 1000, 1234, 9999, 10_000]) {
        let line = |kind| format!("{kind}{length}\r\n").into_bytes();
        let expected = [&line('$'), &bytes[..length], b"\r\n", &line('*'), b":-1\r\n"].concat();
        for room in (length..length + 30).chain([0]) {
            let mut rope = Rope::default();
            rope.tail_mut().reserve_exact(room);
            rope.copy_bulk(&bytes[..length]);
            rope.write_header(b'*', length as i64);
            rope.write_header(b':', -1);
            assert_eq!(rope.contiguous(), expected, "{length} bytes in {room}");
        }
    }
}
