//! Writes the first inputs of each target to `fuzz/corpus/TARGET/`.

use std::path::Path;
use std::{fs, io};

use perdura::fuzzing::{Config, Store};
use perdura_fuzz::{data, files};
use perdura_storage_format::intset::Intset;
use perdura_storage_format::listpack::{Element, Listpack};
use perdura_storage_format::log::{write_command, write_timestamp};
use perdura_storage_format::lzf;
use perdura_storage_format::manifest::{File, Lineage, Manifest};
use perdura_storage_format::rdb::{Compression, Options};

const SAMPLES: [&str; 11] = [
    "SELECT 3; SET KEY 70000 EX 100",
    "SET KEY abcabcabcabcabcabcabcabcabcabcabcabc",
    "RPUSH KEY a b -1 5000 c 9000000000 d",
    "SADD KEY a b 1",
    "SADD KEY 1 2 70000",
    "HSET KEY a 1 b x c y",
    "HSET KEY a 1 b x c y; HEXPIRE KEY 100 FIELDS 2 a b",
    "ZADD KEY 1 a 2.5 b inf c",
    "XGROUP CREATE KEY g $ MKSTREAM",
    r#"JSON.SET KEY $ {"a":[1,2.5,{"b":null}],"c":"d"}"#,
    "XADD KEY 1-0 f v; XADD KEY 2-0 f 1; XADD KEY 3-0 a b c d; XADD KEY 4-0 f v; \
     XGROUP CREATE KEY g 0; XREADGROUP GROUP g c COUNT 3 STREAMS KEY >; XDEL KEY 2-0",
];

const ZIPLIST: &[u8] = b"\x16\0\0\0\x12\0\0\0\x04\0\0\x01a\x03\xf2\x02\x01b\x03\xfe\x80\xff";
const ZIPMAP: &[u8] = b"\x02\x01a\x01\x027..\x01b\x01\0x\xff";

/// What a primary says before it answers `PSYNC`.
const ANSWERS: &[u8] = b"+OK\r\n+OK\r\n-ERR unknown\r\n+OK\r\n";

const SETTINGS: &str = "port 7000\nbind * -::1\nsave 1 2\nsave 3 4\nproto-max-bulk-len 1gb\n\
    requirepass \"a\\x20b\"\nuser u on >p\nrename-command KEYS ''\nunixsocketperm 700\n\
    client-output-buffer-limit pubsub 1mb 2 3\nnotify-keyspace-events KEA\n\
    latency-tracking-info-percentiles 50 99.9\n";

fn main() -> io::Result<()> {
    seed_values()?;
    seed_foreign_values()?;
    seed_commands()?;
    seed_links()?;
    seed_paths()?;
    seed_encodings()?;
    seed_manifests()?;
    seed_settings()
}

/// An input's name is its checksum, so that seeding again adds few files.
fn seed(target: &str, parts: &[&[u8]]) -> io::Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    let input = parts.concat();
    let checksum = crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, &input);
    fs::create_dir_all(&folder)?;
    fs::write(folder.join(format!("seed-{checksum:016x}")), input)
}

fn seed_values() -> io::Result<()> {
    for (style, commands) in SAMPLES.into_iter().flat_map(|sample| [(0, sample), (1, sample)]) {
        let mut store = data::store(style == 1);
        data::run(&mut store, commands, b"k");
        for compression in [Compression::None, Compression::Lzf] {
            let options = Options::new(compression, false);
            seed_records(style, "REDIS0012", &files::sealed_keys(&mut store, options).1)?;
            let payload = dump(&mut store, compression == Compression::Lzf);
            seed("restore", &[&[style], &payload[..payload.len() - size_of::<u64>()]])?;
        }
        for (target, compression) in [("rdb", Compression::None), ("lz4", Compression::Lz4)] {
            seed(target, &[&[style], &files::own_snapshot(&mut store, compression, style == 1)])?;
        }
    }
    Ok(())
}

fn dump(store: &mut Store, compress: bool) -> Vec<u8> {
    let mut payload = Vec::new();
    store.for_each_key(|_, value| payload = value.dump(compress));
    payload
}

/// A file whose checksum is zero, which means that nothing keeps a mutation from the decoder.
fn seed_records(style: u8, magic: &str, records: &[u8]) -> io::Result<()> {
    let file = [magic.as_bytes(), records, b"\xff\0\0\0\0\0\0\0\0"].concat();
    seed("rdb", &[&[style], &file])?;
    seed("lz4", &[&[style], &file])?;
    seed("lz4", &[&[style], &files::lz4_frame(&file, 0xf0 | records.len() as u8)])
}

/// The types that we read but do not write.
fn seed_foreign_values() -> io::Result<()> {
    let string = |bytes: &[u8]| [&[bytes.len() as u8], bytes].concat();
    let packed = |words| string(&listpack(words));
    let triples = packed("a x 1900000000000 b 7 0");
    let empty_stream = |tail: &[u8]| [&[0; 10], tail].concat();
    for (code, value) in [
        (1, b"\x02\x01a\xc0\x07".into()),
        (3, b"\x02\x01a\x031.5\x01b\xff".into()),
        (9, string(ZIPMAP)),
        (10, string(ZIPLIST)),
        (12, string(ZIPLIST)),
        (13, string(ZIPLIST)),
        (14, [vec![1], string(ZIPLIST)].concat()),
        (15, vec![0; 5]),
        (20, packed("a b 1")),
        (21, empty_stream(b"")),
        (22, b"\x01\x00\x01b\x01y".into()),
        (23, triples.clone()),
        (25, [vec![0; 8], triples].concat()),
        (26, empty_stream(b"\x40\x64\x40\x64\0\0\0")),
        (27, empty_stream(b"\x40\x64\x40\x64\0\0\0")),
        (29, [vec![0], packed("a b"), packed("0 x y")].concat()),
        (31, b"\x01\x02\x01a\x01b\x01x\x01y".into()),
    ] {
        seed("restore", &[&[0, code], &value, &[15, 0]])?;
        seed_records(0, "REDIS0015", &[&[code, 1, b'k'], &value[..]].concat())?;
    }
    let valkey_hash = [b"\x01\x01a\x01x", &[0xff; 8][..]].concat();
    seed("restore", &[&[0, 22], &valkey_hash, &[80, 0]])?;
    seed_records(0, "VALKEY080", &[b"\xf3\x01j\x01\x00\x09\x16\x01h", &valkey_hash[..]].concat())?;
    seed_records(0, "REDIS0015", b"\xf2\x05\x02\x01a\x01b\x20\x01h\x05\x01x\x01y")?;
    seed_records(u8::MAX, "REDIS0009", b"\xfa\x05ctime\xc0\x07\xfb\x01\0\xf8\x05\0\x01k\x01v")
}

fn listpack(words: &str) -> Vec<u8> {
    let elements = words.split(' ').map(|word| Element::from_bytes(word.as_bytes()));
    elements.collect::<Listpack>().into_bytes()
}

fn seed_commands() -> io::Result<()> {
    seed("requests", &[b"\0SET 'a b' \"\\x00\\n\"\r\n*-1\r\nPING\n"])?;
    for sample in SAMPLES {
        let mut store = data::store(false);
        data::run(&mut store, &format!("MULTI; {sample}; EXEC"), b"k");
        let (commands, mut log) = (store.take_log(), Vec::new());
        seed("requests", &[&[8], &commands])?;
        seed("replication", &[&[8], ANSWERS, b"+CONTINUE\r\n", &commands])?;
        files::append_commit(&mut log, 1, &commands);
        write_timestamp(&mut log, 1);
        files::append_commit(&mut log, 1, b"");
        write_command(&mut log, ["DEL", "k"]);
        seed("log", &[&[1], &log])?;
        seed("log", &[&[128], &commands])?;
    }
    Ok(())
}

fn seed_links() -> io::Result<()> {
    let (id, mut stream, mut acknowledgements) = ("a".repeat(40), Vec::new(), Vec::new());
    write_command(&mut stream, ["PING", "#R:group 1 0 1 2\r\n#R:member 3 0 a:1 1\r\n"]);
    write_command(&mut stream, ["REPLCONF", "GETACK", "*"]);
    write_command(&mut stream, ["PUBLISH", "a", "b"]);
    for answer in [
        format!("+CONTINUE {id}\r\n\n"),
        format!("\n+FULLRESYNC {id} 7\r\n$900\r\n"),
        format!("+FULLRESYNC {id} 7\r\n\n$EOF:{id}\r\n"),
        "-BEHIND it has less\r\n".into(),
    ] {
        seed("replication", &[&[2], ANSWERS, answer.as_bytes(), &stream])?;
    }
    for offset in ["0", "100", "9000"] {
        write_command(&mut acknowledgements, ["REPLCONF", "ACK", offset, "FACK", offset]);
        write_command(&mut acknowledgements, ["REPLCONF", "perdura", "5 1 0 1 1 1 0 0 2"]);
        seed("replication", &[&[9], b"5 1 1 1 0\n", &acknowledgements])?;
    }
    Ok(())
}

fn seed_encodings() -> io::Result<()> {
    let edits = [0, 1, 2, 1, 4, 2, 131, 0];
    let text = format!("a 1 -200 70000 9000000 3000000000 {}", "ab".repeat(40));
    for bytes in [&listpack(&text), ZIPLIST, ZIPMAP] {
        seed("encodings", &[&edits, bytes])?;
    }
    let mut intset = Intset::new();
    for member in [1, -2, 70_000, i64::MAX] {
        intset.insert(member);
        seed("encodings", &[&edits, intset.view().as_bytes()])?;
    }
    let mut packed = Vec::new();
    lzf::Compressor::new().compress(text.as_bytes(), &mut packed, text.len());
    seed("encodings", &[&text.len().to_le_bytes(), &packed])
}

fn seed_paths() -> io::Result<()> {
    let small = r#"{"a":{"b":2},"s":"é\n","t":true,"c":[1,2.5,[3],{"b":null}]}"#;
    let big = format!(r#"{{"a":{small},"c":[{}]}}"#, [small; 12].join(","));
    let paths = r#"$ .a.b $..* $..c[-1,0] $.c[1::2] $['a',"s"] $.c[?(@.b==$.a.b||@>1&&@<2.5)] $..[?(@=~"é")]"#;
    for (document, path) in
        [small, &big].iter().flat_map(|it| paths.split(' ').map(move |path| (it, path)))
    {
        for value in ["2", r#""x""#, r#"{"b":null,"d":[]}"#] {
            seed("json", &[format!("{document}\n{path}\n{value}").as_bytes()])?;
        }
    }
    Ok(())
}

fn seed_manifests() -> io::Result<()> {
    for lineage in [None, Some(Lineage { history: 7, base_commit: 9 })] {
        let manifest = Manifest {
            lineage,
            base: Some(File::rdb_base("a", 2)),
            increments: vec![File::increment("a", 2), File::increment("a \"\n\u{e9}", 3)],
            history: vec![File::aof_base("a", 1)],
        };
        seed("manifest", &[&manifest.to_bytes()])?;
    }
    Ok(())
}

fn seed_settings() -> io::Result<()> {
    let config = Config::parse(SETTINGS.as_bytes(), false).map_err(io::Error::other)?;
    for style in 0..8 {
        let file = config.rewrite(b"", style & 1 != 0).map_err(io::Error::other)?;
        seed("config", &[&[style], &file])?;
    }
    seed("config", &[b"\x03include = ['a']\nsave = [ # rules\n  [1, 1],\n]\n"])?;
    // Each setting's name and default value.
    let reply = data::store(false).run(&[b"CONFIG", b"GET", b"*"]);
    for pair in perdura_fuzz::parse_commands(&reply).unwrap_or_default().concat().chunks(2) {
        seed("config", &[b"\0", pair[0], b" \"", pair[1], b"\"\n"])?;
    }
    Ok(())
}
