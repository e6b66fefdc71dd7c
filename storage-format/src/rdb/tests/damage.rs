use super::*;

/// Chunks 1 and 3 are ordinary, and 2 is long.
fn sample(options: Options) -> (Vec<u8>, Vec<usize>) {
    let mut file = File::new(options);
    file.string("one", &[b'a'; 30]);
    file.end_chunk();
    file.long_string("two", b"0123456789", 6);
    file.string("three", b"3");
    file.end_chunk();
    file.finish()
}

fn salvaged(bytes: &[u8]) -> Vec<u64> {
    let is_sound = |chunk: &Chunk<'_>| chunk.verify(&mut Buffer::default()).is_ok();
    salvage(bytes).filter(is_sound).map(|chunk| chunk.ordinal()).collect()
}

fn flip_every_bit(compression: Compression) {
    let (mut bytes, _) = sample(Options::new(compression, false));
    let whole = read_in_order(&bytes).unwrap();
    for bit in 0..bytes.len() * 8 {
        bytes[bit / 8] ^= 1 << (bit % 8);
        for read in [read_in_order, read_by_chunks] {
            if let Ok(found) = read(&bytes) {
                assert_eq!(found, whole, "bit {bit}");
                assert_eq!(Snapshot::open(&bytes).unwrap().head, Some(head()), "bit {bit}");
            }
        }
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
}

#[test]
fn a_flipped_bit_never_gives_other_data_with_lzf() {
    flip_every_bit(Compression::Lzf);
}

#[test]
fn a_flipped_bit_never_gives_other_data_with_lz4() {
    flip_every_bit(Compression::Lz4);
}

#[test]
fn every_truncation_is_an_error() {
    for options in all_options() {
        let (bytes, _) = sample(options);
        for len in 0..bytes.len() {
            assert!(read_in_order(&bytes[..len]).is_err(), "{len}");
            assert!(read_by_chunks(&bytes[..len]).is_err(), "{len}");
            assert!(salvaged(&bytes[..len]).len() <= 4);
        }
    }
}

#[test]
fn a_dropped_repeated_moved_or_foreign_chunk_is_an_error() {
    for options in all_options() {
        let ((bytes, at), (other, _)) = (sample(options), sample(options));
        let (start, end) = (&bytes[..at[0]], &bytes[at[3]..]);
        let [one, two, three] = [0, 1, 2].map(|index| &bytes[at[index]..at[index + 1]]);
        let foreign = &other[at[0]..at[1]];
        let orders: [&[&[u8]]; 5] = [
            &[one, three],
            &[one, two],
            &[one, one, two, three],
            &[three, two, one],
            &[foreign, two, three],
        ];
        for order in orders {
            let bytes = [start, &order.concat(), end].concat();
            assert!(read_in_order(&bytes).is_err() && read_by_chunks(&bytes).is_err());
        }
    }
}

#[test]
fn a_chunk_left_unread_is_an_error() {
    let (bytes, _) = sample(all_options().next().unwrap());
    for unread in 0..4 {
        let mut chunks = Snapshot::open(&bytes).unwrap().chunks().unwrap();
        let read = chunks.by_ref().map(Result::unwrap).filter(|chunk| chunk.ordinal() != unread);
        let receipts = read.map(|chunk| chunk.read(&mut Buffer::default(), |_| Ok(())).unwrap());
        let receipts = receipts.collect();
        assert!(chunks.finish(receipts).is_err());
    }
}

#[test]
fn damage_is_placed_at_its_chunk_and_spares_the_others() {
    for options in all_options() {
        let (mut bytes, at) = sample(options);
        bytes[at[3] - 1] ^= 1;
        assert_eq!(read_in_order(&bytes).unwrap_err().offset, at[2]);
        assert_eq!(read_by_chunks(&bytes).unwrap_err().offset, at[2]);
        assert_eq!(salvaged(&bytes), [0, 1, 2]);
        bytes[..at[0] + 20].fill(0);
        assert_eq!(salvaged(&bytes), [2]);
    }
}

#[test]
fn a_snapshot_stored_in_a_value_is_not_taken_for_chunks() {
    let options = Options::new(Compression::None, true);
    let mut file = File::new(options);
    file.long_string("backup", &sample(options).0, 100);
    file.string("last", b"1");
    file.end_chunk();
    let (mut bytes, at) = file.finish();
    assert_eq!(read_by_chunks(&bytes).unwrap().1.keys, 2);
    bytes[..at[0] + 20].fill(0);
    let offsets: Vec<_> = salvage(&bytes).map(|chunk| chunk.offset()).collect();
    assert_eq!(offsets, [at[1]]);
}
