//! What must hold for any data that the server has accepted.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use perdura::fuzzing::{Config, Store};
use perdura_storage_format::log::write_command;
use perdura_storage_format::rdb::Compression;

use crate::{files, parse_commands};

/// Limits under which every collection of three elements takes its big encoding.
const TINY_LIMITS: &str = "hash-max-listpack-entries 2\nset-max-listpack-entries 2\n\
    set-max-intset-entries 2\nzset-max-listpack-entries 2\nlist-max-listpack-size 2\n\
    list-compress-depth 1\nstream-node-max-entries 2";

/// An empty store, with the default limits or with tiny ones.
pub fn store(has_tiny_limits: bool) -> Store {
    static CONFIGS: LazyLock<[Config; 2]> = LazyLock::new(|| {
        ["", TINY_LIMITS].map(|text| Config::parse(text.as_bytes(), false).unwrap())
    });
    Store::new(&CONFIGS[usize::from(has_tiny_limits)])
}

/// Runs commands that are separated by `;`, in which the word `KEY` stands for `key`.
pub fn run(store: &mut Store, commands: &str, key: &[u8]) {
    for command in commands.split(';') {
        let words = command.split_whitespace();
        let words = words.map(|word| if word == "KEY" { key } else { word.as_bytes() });
        store.run(&words.collect::<Vec<_>>());
    }
}

/// By database and name, each key's deadline and the words of the commands that build it.
/// Equal data has equal contents, whatever its encodings.
type Contents = BTreeMap<(u32, Vec<u8>), (Option<i64>, String)>;

pub fn contents(store: &mut Store) -> Contents {
    let mut contents = BTreeMap::new();
    store.for_each_key(|key, value| {
        let mut commands = Vec::new();
        value.write_commands(&mut commands, b"k");
        let mut words = parse_commands(&commands).unwrap().concat();
        if matches!(value.type_name(), "set" | "hash") {
            words.sort_unstable();
        }
        // The commands for a document depend on the shape of its tree.
        let is_json = value.type_name() == "ReJSON-RL";
        let text = if is_json { value.dump(false) } else { words.join(&b' ') };
        let text = text.escape_ascii().to_string();
        contents.insert((key.database, key.name.to_vec()), (key.deadline_ms, text));
    });
    contents
}

/// Reduces each stream to its entries. A file can hold a history that no commands lead to, such as
/// a pending ID above the last one.
fn without_stream_history(mut contents: Contents, store: &mut Store) -> Contents {
    let streams = contents.iter_mut().filter(|(_, (_, text))| text.starts_with("XADD"));
    for ((database, name), (_, text)) in streams {
        store.run(&[b"SELECT", database.to_string().as_bytes()]);
        *text = store.run(&[b"XRANGE", name, b"-", b"+"]).escape_ascii().to_string();
    }
    contents
}

/// Checks that the data survives a restart, both as it is and after commands have worked on it.
pub fn check(store: &mut Store) {
    check_restarts(store, Compression::Lzf);
    let mut keys = Vec::new();
    store.for_each_key(|key, value| {
        keys.push((key.database, key.name.to_vec(), commands_for(value.type_name())));
    });
    for (database, name, commands) in keys {
        run(store, &format!("SELECT {database}; MEMORY USAGE KEY; {commands}"), &name);
    }
    check_restarts(store, Compression::Lz4);
}

/// A snapshot and a base of commands must each bring the data back.
fn check_restarts(original: &mut Store, compression: Compression) {
    let expected = contents(original);
    if expected.is_empty() {
        return;
    }
    let mut copy = store(compression == Compression::Lz4);
    copy.load(&files::own_snapshot(original, compression, false), 1).expect("our snapshot loads");
    assert_eq!(contents(&mut copy), expected, "after a snapshot");

    let mut base = Vec::new();
    original.for_each_key(|key, value| {
        write_command(&mut base, ["SELECT", &key.database.to_string()]);
        value.write_commands(&mut base, key.name);
        if let Some(deadline_ms) = key.deadline_ms {
            write_command(&mut base, [b"PEXPIREAT", key.name, deadline_ms.to_string().as_bytes()]);
        }
    });
    copy.replay(&base).unwrap_or_else(|error| panic!("{error}: {expected:?}"));
    let found = without_stream_history(contents(&mut copy), &mut copy);
    assert_eq!(found, without_stream_history(expected, original), "after a base of commands");
}

/// Reads all of a value from both ends, and then edits it.
fn commands_for(type_name: &str) -> &'static str {
    match type_name {
        "string" => "GET KEY; INCR KEY; APPEND KEY a",
        "list" => {
            "LRANGE KEY 0 -1; LINDEX KEY -2; LPOS KEY a RANK -1; LINSERT KEY BEFORE b a; \
             LSET KEY 1 7; LREM KEY 0 a; LPOP KEY 2; RPUSH KEY z; LTRIM KEY 0 -2"
        }
        "set" => "SMEMBERS KEY; SSCAN KEY 0; SADD KEY 1 70000; SREM KEY a 2; SADD KEY b; SPOP KEY",
        "hash" => {
            "HGETALL KEY; HSCAN KEY 0; HRANDFIELD KEY 2; HPTTL KEY FIELDS 2 a b; \
             HINCRBY KEY a 1; HEXPIRE KEY 5 FIELDS 1 a; HPERSIST KEY FIELDS 1 b; HDEL KEY c"
        }
        "zset" => {
            "ZRANGE KEY 0 -1 WITHSCORES; ZRANGE KEY +inf -inf BYSCORE REV; ZLEXCOUNT KEY [a +; \
             ZRANK KEY b; ZINCRBY KEY 1.5 a; ZREM KEY c; ZPOPMAX KEY; ZREMRANGEBYSCORE KEY 0 1"
        }
        "stream" => {
            "XRANGE KEY - +; XREVRANGE KEY + -; XINFO STREAM KEY FULL; XINFO GROUPS KEY; \
             XINFO CONSUMERS KEY g; XPENDING KEY g; XPENDING KEY g - + 10; \
             XREADGROUP GROUP g c STREAMS KEY 0; XADD KEY * f v; \
             XREADGROUP GROUP g c COUNT 2 STREAMS KEY >; XAUTOCLAIM KEY g d 0 0 COUNT 2; \
             XACK KEY g 2-0; XDEL KEY 3-0; XTRIM KEY MAXLEN 2; XGROUP DELCONSUMER KEY g c"
        }
        "ReJSON-RL" => {
            "JSON.GET KEY $..*; JSON.RESP KEY; JSON.NUMINCRBY KEY $..* 1; JSON.SET KEY $.a [1]; \
             JSON.ARRAPPEND KEY $..a {}; JSON.DEL KEY $..[0]"
        }
        _ => unreachable!("no commands are listed for a {type_name}"),
    }
}
