//! `check`, `repair`, `inspect`, `convert` and `restore`, on files that a real server wrote.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::{Client, PROGRAM, Server, damage};

const LIBRARY: &[u8] = b"#!lua name=lib\nredis.register_function('one', function() return 1 end)";

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error}: {text}"))
}

/// Stores `count` keys that no compression shrinks, which fill several chunks.
fn fill(client: &mut Client, count: usize) {
    let mut random = fastrand::Rng::with_seed(1);
    for index in 0..count {
        let value: Vec<_> = (0..20_000).map(|_| random.u8(..)).collect();
        client.call(&[b"SET", format!("bulk:{index}").as_bytes(), &value]);
    }
}

/// A stopped server with a snapshot and a log of every type.
fn with_every_type() -> Server {
    let (mut server, mut client) = Server::started("");
    client.call(&[b"SET", b"\xff\n", b"\x00\xfe"]);
    client.call(&[b"FUNCTION", b"LOAD", LIBRARY]);
    client.run("RPUSH user:list a 2; SADD user:set x; ZADD z inf top 1.5 low; HSET h f v g w");
    client.run("HPEXPIREAT h 9999999999999 FIELDS 1 f; XADD s 1-1 f v; XGROUP CREATE s g 0");
    client.run("XREADGROUP GROUP g c STREAMS s >; SELECT 3; SET t 1 PXAT 9999999999999; SAVE");
    server.stop();
    server
}

fn exported(server: &Server, path: &str) -> Vec<Value> {
    let text = server.tool(&format!("inspect {path} --export"), 0);
    let mut lines: Vec<_> = text.lines().map(json).collect();
    lines.sort_by_key(|line| line["key"].to_string());
    lines
}

#[test]
fn a_snapshot_loses_only_its_damaged_chunk() {
    for compression in ["no", "lz4"] {
        let (mut server, mut client) =
            Server::started(&format!("--appendonly no --rdbcompression {compression}"));
        fill(&mut client, 50);
        client.run("SAVE");
        let path = server.dir.join("dump.rdb");
        let mut bytes = fs::read(&path).unwrap();
        bytes[400_000] ^= 1;
        fs::write(&path, &bytes).unwrap();
        server.tool("repair data --apply", 4);
        assert!(server.try_start("--appendonly no").is_err());
        server.tool("restore data/dump.rdb --dir other", 1);

        let report = json(&server.tool("check data --json", 1));
        let remedy = &report["surveys"][0]["findings"][0]["remedy"];
        let (kept, lost) =
            (remedy["kept_keys"].as_u64().unwrap(), remedy["lost_keys"].as_u64().unwrap());
        assert!(kept + lost == 50 && (1..20).contains(&lost), "{remedy}");
        server.follow_advice("repair", "--apply", 0);
        assert!(server.files().values().any(|kept| *kept == bytes));
        assert_eq!(server.start("--appendonly no").run("DBSIZE"), format!(":{kept}"));
    }
}

/// Whatever file is hurt, and however: `check` agrees with a start, and `repair` gets one going.
#[test]
fn every_refused_start_is_mended_by_the_command_that_it_names() {
    type Harm = fn(&std::path::Path);
    let halve: Harm = |path| {
        let bytes = fs::read(path).unwrap();
        fs::write(path, &bytes[..bytes.len() / 2]).unwrap();
    };
    let remove: Harm = |path| fs::remove_file(path).unwrap();
    let (whole, without_base) = ("[1, 2, nil]", "[nil, 2, nil]");
    for (suffix, harm, served) in [
        ("manifest", halve, whole),
        ("manifest", remove, whole),
        ("base.rdb", halve, without_base),
        ("base.rdb", remove, without_base),
        ("base.rdb", |path| damage(path, "REDIS"), whole),
        ("base.aof", halve, without_base),
        ("incr.aof", remove, "[nil, nil, 1]"),
    ] {
        let flags = if suffix == "base.aof" { "--aof-use-rdb-preamble no" } else { "" };
        let (mut server, mut client) = Server::started(flags);
        client.run("SET old 1; BGREWRITEAOF");
        client.wait_until_idle();
        client.run("RENAME old renamed; SET new 2");
        server.stop();
        server.tool("check data", 0);
        harm(&server.file_ending(suffix));
        let damaged = server.files();
        assert!(server.try_start("").is_err());
        assert!(server.tool("check data", 1).contains(suffix));
        server.follow_advice("repair", "--apply", 0);
        assert!(damaged.values().all(|old| server.files().values().any(|kept| kept == old)));
        server.tool("check data/appendonlydir", 0);
        assert_eq!(server.start("").run("MGET renamed new old"), served, "{suffix}");
    }
}

#[test]
fn a_cut_drops_the_later_increments() {
    let mut server = Server::new();
    let folder = server.dir.join("appendonlydir");
    let set = |key| format!("*3\r\n$3\r\nSET\r\n$1\r\n{key}\r\n$1\r\n1\r\n");
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("one"), set('a') + "junk" + &set('b')).unwrap();
    fs::write(folder.join("two"), set('c')).unwrap();
    fs::write(
        folder.join("appendonly.aof.manifest"),
        "file one seq 1 type i\nfile two seq 2 type i\n",
    )
    .unwrap();
    assert!(server.tool("repair data/appendonlydir/one --apply", 0).contains("two.damaged-"));
    assert_eq!(server.start("").run("MGET a b c"), "[1, nil, nil]");
}

#[test]
fn a_torn_tail_passes_and_a_command_that_cannot_be_replayed_does_not() {
    let server = Server::new();
    let write = |bytes: &str| fs::write(server.dir.join("appendonly.aof"), bytes).unwrap();
    write("*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n*2\r\n$4\r\nIN");
    assert!(server.tool("check data", 0).contains("torn tail at byte 21"));
    server.tool("repair data --apply", 0);
    assert_eq!(server.files()["appendonly.aof"].len(), 21);
    write("*1\r\n$6\r\nJSON.X\r\n");
    assert!(server.tool("check data", 3).contains("JSON.X"));
    write("*3\r\n$6\r\nRENAME\r\n$1\r\na\r\n$1\r\nb\r\n");
    assert!(server.tool("check data --load", 3).contains("no such key"));
}

#[test]
fn a_repeated_key_in_another_programs_snapshot_is_found_and_dropped() {
    let mut server = Server::new();
    let bytes = b"REDIS0010\xfe\0\0\x01k\x01a\0\x01k\x01b\0\x01j\x01c\xff\0\0\0\0\0\0\0\0";
    fs::write(server.dir.join("dump.rdb"), bytes).unwrap();
    assert!(server.tool("check data", 1).contains("twice"));
    server.tool("repair data --apply", 0);
    assert_eq!(server.start("").run("MGET k j"), "[a, c]");
}

#[test]
fn inspect_counts_and_exports_every_type() {
    let server = with_every_type();
    let report = json(&server.tool("inspect data/dump.rdb --json --top 2", 0));
    let contents = &report["contents"];
    assert_eq!(report["snapshot"]["rdb_version"], 12);
    assert_eq!((&contents["keys"], &contents["keys_with_ttl"]), (&json!(7), &json!(1)));
    assert_eq!(contents["types"]["string"]["keys"], 2);
    assert_eq!(contents["databases"]["3"]["keys"], 1);
    assert_eq!(contents["biggest_keys"].as_array().unwrap().len(), 2);
    assert_eq!(contents["biggest_prefixes"][0]["prefix"], "user:");
    assert!(server.tool("inspect data --load", 0).contains("7 keys, 1 with a TTL; 1 function"));
    assert!(server.tool("inspect data --commits", 0).contains(r#"SET "\xff\n" "\x00\xfe""#));

    let lines = exported(&server, "data/dump.rdb");
    let value = |key: Value| &lines.iter().find(|line| line["key"] == key).unwrap()["value"];
    assert_eq!(*value(json!({"hex": "ff0a"})), json!({"hex": "00fe"}));
    assert_eq!(*value(json!("user:list")), json!(["a", "2"]));
    assert_eq!(*value(json!("z")), json!([["low", 1.5], ["top", "inf"]]));
    assert!(value(json!("h")).as_array().unwrap().contains(&json!(["f", "v", 9999999999999_u64])));
    assert_eq!(value(json!("s"))["entries"], json!([["1-1", ["f", "v"]]]));
    assert_eq!(value(json!("s"))["groups"][0]["pending"][0]["consumer"], "c");
}

#[test]
fn convert_keeps_every_key_in_every_form() {
    let server = with_every_type();
    let original = exported(&server, "data/dump.rdb");
    for (words, magic) in [
        ("data/dump.rdb a --compression lz4", &b"\x04\x22\x4d\x18"[..]),
        ("a b --compression plain", b"REDIS0012"),
        ("b c --for redis-7.4", b"REDIS0012"),
        ("c d --for valkey-9.1", b"VALKEY080"),
    ] {
        server.tool(&format!("convert {words}"), 0);
        let output = words.split(' ').nth(1).unwrap();
        assert!(fs::read(server.scratch(output)).unwrap().starts_with(magic));
        assert_eq!(exported(&server, output), original, "{words}");
    }
    server.tool("convert data/appendonlydir e", 0);
    // As in Redis, a consumer counts as seen when the log is replayed.
    let timeless = |mut lines: Vec<Value>| {
        let consumers =
            lines.iter_mut().filter_map(|it| it.pointer_mut("/value/groups/0/consumers/0"));
        consumers.for_each(|consumer| *consumer = consumer["name"].take());
        lines
    };
    assert_eq!(timeless(exported(&server, "e")), timeless(original));
    assert!(server.tool("convert a b", 2).contains("exists"));
}

#[test]
fn convert_drops_what_the_peer_cannot_hold_only_when_told_to() {
    let server = with_every_type();
    assert!(server.tool("convert data old --for redis-7.2", 3).contains("--skip-unsupported"));
    server.tool("convert data old --for redis-6.2", 2);
    assert!(!server.scratch("old").exists());
    let report = server.tool("convert data old --for valkey-8 --skip-unsupported", 0);
    assert!(report.contains(r#"Dropped the TTLs of hash fields (key "h" in database 0)"#));
    assert!(fs::read(server.scratch("old")).unwrap().starts_with(b"REDIS0010"));
    assert!(server.tool("inspect old --export", 0).contains(r#"["f","v",null]"#));

    let module_value = b"REDIS0010\x07\x01m\x01\0\0\x01k\x01v\xff\0\0\0\0\0\0\0\0";
    fs::write(server.scratch("module"), module_value).unwrap();
    server.tool("check module", 3);
    assert!(server.tool("convert module rest --skip-unsupported", 0).contains(r#"key "m""#));
    assert_eq!(exported(&server, "rest").len(), 1);
}

#[test]
fn a_restored_log_keeps_functions_and_a_lone_increment_is_refused() {
    let mut server = with_every_type();
    server.tool("restore data/appendonlydir --dir data", 0);
    let manifest = &server.files()["appendonlydir/appendonly.aof.manifest"];
    assert!(!str::from_utf8(manifest).unwrap().contains("type h"), "Redis would reuse the name");
    assert_eq!(server.start("").run("FCALL one 0; XLEN s; SET k 1"), ":1; :1; +OK");
    server.stop();
    let increment = server
        .files()
        .into_iter()
        .rfind(|(name, _)| name.starts_with("appendonlydir") && name.ends_with("incr.aof"));
    fs::write(server.scratch("lone.aof"), increment.unwrap().1).unwrap();
    assert!(server.tool("restore lone.aof --dir data", 2).contains("without its base"));
}

#[test]
fn the_command_line_explains_itself() {
    let server = Server::new();
    for tool in ["check", "repair", "inspect", "convert", "restore"] {
        assert!(server.tool("--help", 0).contains(&format!("perdura {tool}")));
        assert!(server.tool(&format!("{tool} --help"), 0).contains("Exit codes"));
    }
    let script = server.tool("completions bash", 0);
    assert!(script.contains("--appendfsync") && script.contains("--before-commit"));
    assert!(server.tool("check nowhere", 2).contains("does not exist"));
    assert!(server.tool("check data", 2).contains("is empty"));
    server.tool("restore data --dir data --until yesterday", 2);
}

#[test]
fn a_closed_standard_output_is_no_failure() {
    let server = with_every_type();
    for words in
        ["--help", "completions zsh", "check .", "inspect . --export", "inspect . --commits"]
    {
        let (_, writer) = std::io::pipe().unwrap();
        let mut command = Command::new(PROGRAM);
        let output = command
            .args(words.split(' '))
            .current_dir(&server.dir)
            .stdout(Stdio::from(writer))
            .output()
            .unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{words}: {output:?}");
    }
}
