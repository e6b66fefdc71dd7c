use perdura_storage_format::rdb::{ChunkBuilder, Compression, DatabaseSize, Key, Usage, ValueType};

use super::*;
use crate::settings::Settings;
use crate::value::table::Hasher;
use crate::value::{Str, Type};

const NOW_MS: u64 = 1_800_000_000_000;
const POSITION: Position = Position { history: 7, commit: 9 };

/// A snapshot whose chunks the closure fills, and where each begins.
fn file(
    compression: Compression,
    chunks: usize,
    fill: impl Fn(usize, &mut ChunkBuilder),
) -> (Vec<u8>, Vec<usize>) {
    let options = rdb::Options::new(compression, true);
    let databases =
        [0, 99].map(|database| DatabaseSize { database, keys: 50, deadlines: 0 }).into();
    let head = rdb::Head { position: POSITION, created_ms: 5, databases, ..rdb::Head::default() };
    let (mut writer, mut bytes) = rdb::Writer::begin(&head, &[b"library"], options);
    let (mut builder, mut sealer) = (ChunkBuilder::new(options), rdb::Sealer::new(options));
    let (mut sealed, mut offsets) = (Vec::new(), Vec::new());
    for index in 0..chunks {
        fill(index, &mut builder);
        offsets.push(bytes.len());
        bytes.extend(writer.chunk(sealer.seal(&mut builder, &mut sealed)));
        bytes.extend_from_slice(&sealed);
    }
    bytes.extend(writer.finish());
    (bytes, offsets)
}

/// A file as Redis writes one, with a key for each number.
fn foreign_file(numbers: impl Iterator<Item = usize>) -> Vec<u8> {
    let mut bytes = b"REDIS0009\xfa\x05ctime\xc0\x07\xfe\x00\xfb\x20\x00\x02\x05empty\x00".to_vec();
    numbers.for_each(|number| bytes.extend(format!("\0\x06{number:06}\x01v").bytes()));
    [&bytes, &b"\xff\0\0\0\0\0\0\0\0"[..]].concat()
}

fn write_string(chunk: &mut ChunkBuilder, database: u32, name: &str) {
    let key = Key { database, name: name.as_bytes(), ..Key::default() };
    chunk.key(&key, ValueType::String).string(name.repeat(10).as_bytes());
}

fn try_load(bytes: &[u8], threads: usize) -> Result<(Keyspace, Loaded), Error> {
    let mut keyspace = Keyspace::new(&Settings::default(), Hasher::from_seed(1), 1);
    let mut reports = Vec::new();
    let loaded = load(bytes, &mut keyspace, NOW_MS, threads, |done| reports.push(done))?;
    assert!(reports.is_sorted() && reports.last() == Some(&loaded.end_offset));
    Ok((keyspace, loaded))
}

fn string(keyspace: &mut Keyspace, name: &str) -> Option<Vec<u8>> {
    Some(Str::downcast(keyspace.inspect(name.as_bytes())?.value())?.text().to_vec())
}

#[test]
fn every_key_arrives_on_any_number_of_threads() {
    for compression in [Compression::None, Compression::Lzf, Compression::Lz4] {
        let (bytes, _) = file(compression, 20, |index, chunk| {
            (0..30)
                .for_each(|number| write_string(chunk, number % 3, &format!("{index}:{number}")));
        });
        for threads in [1, 3] {
            let (mut keyspace, loaded) = try_load(&bytes, threads).unwrap();
            assert_eq!((loaded.keys, loaded.end_offset), (600, bytes.len()));
            assert_eq!(loaded.functions, [b"library"]);
            assert_eq!((loaded.facts.position, loaded.facts.created_ms), (Some(POSITION), Some(5)));
            assert_eq!(facts(&bytes).unwrap(), loaded.facts);
            for (index, number) in (0..20).flat_map(|index| (0..30).map(move |n| (index, n))) {
                let name = format!("{index}:{number}");
                keyspace.select(number % 3);
                assert_eq!(string(&mut keyspace, &name), Some(name.repeat(10).into_bytes()));
            }
        }
    }
}

#[test]
fn a_foreign_file_loads_without_its_empty_keys() {
    let bytes = foreign_file(0..5000);
    for threads in [1, 2] {
        let (mut keyspace, loaded) = try_load(&bytes, threads).unwrap();
        assert_eq!((loaded.keys, loaded.empty_keys, keyspace.len()), (5000, 1, 5000));
        assert_eq!((loaded.facts.position, loaded.facts.created_ms), (None, Some(7000)));
        assert_eq!(string(&mut keyspace, "004999"), Some(b"v".to_vec()));
    }
}

#[test]
fn a_key_keeps_its_idle_time_and_a_deadline_that_has_passed() {
    let (bytes, _) = file(Compression::None, 1, |_, chunk| {
        let usage = Some(Usage::IdleSeconds(60));
        let key = Key { database: 0, name: b"k", deadline_ms: Some(1234), usage };
        chunk.key(&key, ValueType::String).integer(1);
    });
    let (mut keyspace, _) = try_load(&bytes, 1).unwrap();
    let entry = keyspace.inspect(b"k").unwrap();
    assert_eq!(
        (entry.deadline(), Keyspace::idle_seconds(NOW_MS, entry.access())),
        (Some(1234), 60)
    );
    assert_eq!(keyspace.databases()[0].next_due(), Some(1234));
}

#[test]
fn a_duplicate_key_is_an_error() {
    let (own, _) = file(Compression::None, 2, |_, chunk| write_string(chunk, 0, "000001"));
    let (early, late) = (iter::once(1).chain(0..20_000), (0..10).chain([1]));
    for bytes in [own, foreign_file(early), foreign_file(late)] {
        for threads in [1, 2] {
            let error = try_load(&bytes, threads).err().unwrap().to_string();
            assert!(error.ends_with("key \"000001\" (string): the key is in database 0 twice"));
        }
    }
}

#[test]
fn a_database_that_the_server_lacks_is_an_error() {
    let (bytes, _) = file(Compression::None, 1, |_, chunk| write_string(chunk, 16, "k"));
    let error = try_load(&bytes, 1).err().unwrap().to_string();
    assert!(error.ends_with("it is in database 16; set `databases` to 17 or more"), "{error}");
}

#[test]
fn the_first_damage_is_the_one_reported() {
    let (mut bytes, offsets) =
        file(Compression::None, 10, |index, chunk| write_string(chunk, 0, &format!("k{index}")));
    for later in [4, 5, 9] {
        bytes[offsets[later] - 1] ^= 1;
    }
    for threads in [1, 4] {
        assert_eq!(try_load(&bytes, threads).err().unwrap().offset, offsets[3]);
    }
}

#[test]
fn damage_to_a_long_chunk_is_not_blamed_on_settings_or_types() {
    let options = rdb::Options::new(Compression::None, false);
    let (mut writer, mut bytes) = rdb::Writer::begin(&rdb::Head::default(), &[], options);
    let (mut builder, mut sealed) = (ChunkBuilder::new(options), Vec::new());
    write_string(&mut builder, 0, "k");
    bytes.extend(writer.begin_long_chunk());
    writer.piece(rdb::Sealer::new(options).seal(&mut builder, &mut sealed));
    let (database_offset, type_offset) = (bytes.len() + 1, bytes.len() + 2);
    let bytes = [bytes, sealed, writer.end_long_chunk(), writer.finish()].concat();
    for offset in [database_offset, type_offset] {
        let mut bytes = bytes.clone();
        bytes[offset] = 28;
        let error = try_load(&bytes, 1).err().unwrap().to_string();
        assert!(error.ends_with("chunk 1 fails its checksum"), "{error}");
    }
}
