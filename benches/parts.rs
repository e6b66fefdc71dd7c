//! The parser, the table, the heap and the codecs, each by itself.
#![allow(missing_docs, reason = "criterion's macros make a public function")]

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use perdura::benchmarks;
use perdura_storage_format::rdb::{
    ChunkBuilder, Compression, Head, Key, Options, Position, Sealer, Snapshot, ValueType, Writer,
};

const MILLION: usize = 1_000_000;
const RECORDS: usize = 2000;

fn measure(criterion: &mut Criterion, name: &str, count: usize, mut work: impl FnMut()) {
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(count as u64)).sample_size(10);
    group.bench_function(count.to_string(), |bencher| bencher.iter(&mut work));
    group.finish();
}

fn structures(criterion: &mut Criterion) {
    measure(criterion, "parse SET", 64, benchmarks::parse_requests(64));
    measure(criterion, "table insert", MILLION, benchmarks::fill_table(MILLION));
    measure(criterion, "table lookup", MILLION, benchmarks::search_table(MILLION));
    measure(criterion, "heap pop and push", MILLION, benchmarks::cycle_heap(MILLION));
}

fn write_snapshot(records: &[(String, String)], options: Options) -> Vec<u8> {
    let head = Head {
        position: Position { history: 1, commit: 1 },
        created_ms: 0,
        is_log_base: false,
        has_field_deadlines: false,
        databases: Vec::new(),
        replication: None,
    };
    let (mut writer, mut file) = Writer::begin(&head, &[], options);
    let (mut chunk, mut sealed) = (ChunkBuilder::new(options), Vec::new());
    for (name, value) in records {
        let key = Key { database: 0, name: name.as_bytes(), deadline_ms: None, usage: None };
        chunk.key(&key, ValueType::String).string(value.as_bytes());
    }
    file.extend(writer.chunk(Sealer::new(options).seal(&mut chunk, &mut sealed)));
    file.extend(sealed);
    file.extend(writer.finish());
    file
}

fn codecs(criterion: &mut Criterion) {
    let records = Vec::from_iter((0..RECORDS).map(|id| {
        let token = fastrand::Rng::with_seed(id as u64).u64(..);
        let value = format!(r#"{{"id":{id},"token":"{token:x}","plan":"team","old_plan":"team"}}"#);
        (format!("key:{id:012}"), value)
    }));
    for compression in [Compression::None, Compression::Lzf, Compression::Lz4] {
        let options = Options::new(compression, true);
        let file = write_snapshot(&records, options);
        measure(criterion, &format!("RDB write, {compression:?}"), RECORDS, || {
            assert_eq!(write_snapshot(&records, options).len(), file.len());
        });
        measure(criterion, &format!("RDB read, {compression:?}"), RECORDS, || {
            let summary = Snapshot::open(&file).and_then(|snapshot| snapshot.read(|_, _| Ok(())));
            assert_eq!(summary.expect("a sound file").keys, RECORDS as u64);
        });
    }
}

criterion_group!(benches, structures, codecs);
criterion_main!(benches);
