//! The rows of the recovery decision table in `docs/durability.md`.

use std::fs;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Instant;

use crate::support::{Client, PATIENCE, Server, wait_until};

/// A stopped server whose log has a base with `base`, and then `k0` to `k9`, one commit each.
fn logged(flags: &str, end: fn(&mut Server)) -> Server {
    let (mut server, mut client) = Server::started(&format!("--appendfsync always {flags}"));
    client.run("SET base in-the-base; BGREWRITEAOF");
    client.wait_until_idle();
    (0..10).for_each(|index| drop(client.run(&format!("SET k{index} value-{index}"))));
    end(&mut server);
    server
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

fn position(bytes: &[u8], text: &str) -> usize {
    memchr::memmem::find(bytes, text.as_bytes()).unwrap()
}

#[track_caller]
fn assert_refused(server: &mut Server, flags: &str, mentions: &[&str]) {
    let before = server.files();
    let log = server.try_start(flags).err().expect("the start is refused");
    assert!(mentions.iter().all(|text| log.contains(text)), "{log}");
    assert!(server.files() == before, "a refusal changes nothing");
}

#[test]
fn a_torn_tail_is_kept_aside_and_the_log_goes_on() {
    let mut server = logged("", Server::kill);
    edit(&server.file_ending("incr.aof"), |log| log.truncate(position(log, "value-9") + 3));
    assert_refused(&mut server, "--aof-load-truncated no", &["aof-load-truncated"]);

    assert_eq!(server.start("").run("MGET k8 k9; SET k9 again"), "[value-8, nil]; +OK");
    assert!(server.log().contains("torn tail"));
    let (_, kept) = server.files().into_iter().find(|(name, _)| name.contains(".torn-")).unwrap();
    assert!(kept.ends_with(b"$7\r\nval"));
    assert_eq!(server.start("").run("GET k9"), "again");
}

#[test]
fn damage_before_the_end_of_the_log_stops_the_start() {
    let mut server = logged("", Server::stop);
    edit(&server.file_ending("incr.aof"), |log| {
        let at = position(log, "value-9");
        log[at] ^= 1;
    });
    assert_refused(&mut server, "", &["2.incr.aof", "at byte", "perdura repair"]);
}

#[test]
fn a_damaged_or_missing_base_or_manifest_stops_the_start() {
    for (flags, suffix) in
        [("", "base.rdb"), ("--aof-use-rdb-preamble no", "base.aof"), ("", "manifest")]
    {
        let mut server = logged(flags, Server::stop);
        let path = server.file_ending(suffix);
        let whole = fs::read(&path).unwrap();
        let last_line = whole[..whole.len() - 1].iter().rposition(|&byte| byte == b'\n');
        for length in [0, whole.len() / 2, last_line.map_or(1, |at| at + 1)] {
            fs::write(&path, &whole[..length]).unwrap();
            assert_refused(&mut server, "", &[suffix]);
        }
        fs::remove_file(&path).unwrap();
        assert_refused(&mut server, "", &[suffix, "missing"]);
    }
}

#[test]
fn a_damaged_snapshot_stops_the_start() {
    let (mut server, mut client) = Server::started("--appendonly no --rdbchecksum no");
    client.run("SET k value; SAVE");
    server.stop();
    edit(&server.dir.join("dump.rdb"), |rdb| {
        let at = position(rdb, "value");
        rdb[at] ^= 1;
    });
    assert_refused(&mut server, "", &["dump.rdb", "offset", "perdura repair"]);
}

#[test]
fn a_snapshot_with_no_log_becomes_the_log() {
    let (mut server, mut client) = Server::started("--appendonly no");
    client.run("SET k 1; SAVE");
    assert_eq!(server.start("").run("INCR k"), ":2");
    fs::remove_file(server.dir.join("dump.rdb")).unwrap();
    assert_eq!(server.start("").run("GET k"), "2");
}

#[test]
fn a_snapshot_with_later_writes_wins_and_the_log_is_kept() {
    let (mut server, mut client) = Server::started("");
    client.run("SET k logged; CONFIG SET appendonly no; SET k saved; SAVE; SET k lost");
    client.run("SET k saved; SAVE");
    assert_eq!(server.start("").run("GET k"), "saved");
    assert_eq!(server.start("").run("GET k"), "saved");
}

#[test]
fn a_newer_log_is_never_passed_over_in_silence_or_deleted() {
    let (mut server, mut client) = Server::started("");
    client.run("SET k old; SAVE; SET k only-in-the-log");
    assert_eq!(server.start("--appendonly no").run("GET k; SAVE"), "old; +OK");
    assert!(server.log().contains("later writes") && server.log().contains("perdura restore"));
    assert_eq!(
        server.start("").run("GET k"),
        "only-in-the-log",
        "a save with no write is no later"
    );

    server.start("--appendonly no").run("SET k diverged; SAVE");
    assert_eq!(server.start("").run("GET k"), "diverged");
    let is_kept = |(name, bytes): (String, Vec<u8>)| {
        name.contains("superseded-") && String::from_utf8_lossy(&bytes).contains("only-in-the-log")
    };
    assert!(server.files().into_iter().any(is_kept));
}

#[test]
fn an_unrelated_snapshot_is_passed_over_with_a_warning() {
    let (other, mut client) = Server::started("--appendonly no");
    client.run("SET k other; SAVE; SET k other; SAVE");
    let (mut server, mut client) = Server::started("");
    client.run("SET k own");
    fs::copy(other.dir.join("dump.rdb"), server.dir.join("dump.rdb")).unwrap();
    assert_eq!(server.start("").run("GET k"), "own");
    assert!(
        server.log().contains("dump.rdb is not loaded") && server.log().contains("perdura restore")
    );
}

#[test]
fn an_old_style_log_loads_with_or_without_a_preamble() {
    let (source, mut client) = Server::started("--appendonly no");
    client.run("SET n 40; SAVE");
    let commands =
        b"*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n*2\r\n$4\r\nincr\r\n$1\r\nn\r\n*2\r\n$4\r\nin";
    for (preamble, count) in [(Vec::new(), 2), (fs::read(source.dir.join("dump.rdb")).unwrap(), 42)]
    {
        let mut server = Server::new();
        fs::write(server.dir.join("appendonly.aof"), [&preamble[..], commands].concat()).unwrap();
        assert_eq!(server.start("").run("INCR n"), format!(":{count}"));
        assert_eq!(server.start("").run("GET n"), count.to_string());
    }
}

#[test]
fn commands_that_redis_appended_are_loaded_and_one_that_fails_stops_the_start() {
    let mut server = logged("", Server::stop);
    let log = server.file_ending("incr.aof");
    edit(&log, |log| log.extend(b"*3\r\n$3\r\nSET\r\n$1\r\nr\r\n$1\r\n1\r\n"));
    assert_eq!(server.start("").run("INCR r"), ":2");
    assert_eq!(server.start("").run("MGET r k9"), "[2, value-9]");
    server.stop();
    edit(&log, |log| log.extend(b"*2\r\n$6\r\nJSON.X\r\n$1\r\nr\r\n"));
    assert_refused(&mut server, "", &["unknown command", "JSON.X", "at byte"]);
}

#[test]
fn files_big_enough_for_several_threads_load_whole_or_not_at_all() {
    let (mut server, mut client) = Server::started("--rdbcompression lz4");
    let fill = "for i = 1, 30000 do redis.call('SELECT', i % 3) \
        redis.call('SET', i, string.rep(i, 40)) redis.call('RPUSH', 'order', i) end";
    assert_eq!(client.call(&[b"EVAL", fill.as_bytes(), b"0"]), "nil");
    let digest = client.run("DEBUG DIGEST");
    assert_eq!(client.run("DEBUG RELOAD; DEBUG DIGEST"), format!("+OK; {digest}"));
    server.stop();
    assert_eq!(server.start("").run("DEBUG DIGEST"), digest);
    server.stop();
    edit(&server.file_ending("incr.aof"), |log| log.extend(b"*2\r\n$4\r\nINCR\r\n$5\r\norder\r\n"));
    assert_refused(&mut server, "", &["WRONGTYPE"]);
}

#[test]
fn a_first_start_that_cannot_write_its_log_exits_1() {
    let mut server = Server::new();
    // No user can create files here, not even root.
    server.dir = "/proc/self".into();
    server.spawn("");
    assert_eq!(server.wait_for_exit().code(), Some(1));
    let log = server.log();
    assert!(log.contains("cannot start the log") && !log.contains("Ready to accept"), "{log}");

    server.start("--appendonly no --save 3600 1");
    server.stop();
}

#[test]
fn growth_is_measured_from_the_base_after_a_restart() {
    let mut server = logged("", Server::stop);
    let base_bytes = fs::metadata(server.file_ending("base.rdb")).unwrap().len();
    assert_eq!(server.start("").info("aof_base_size"), base_bytes.to_string());
    let mut client = server.start("--auto-aof-rewrite-min-size 1");
    wait_until("the log is rewritten", || client.info("aof_rewrites") == "1");
}

#[test]
fn a_small_folder_never_answers_loading() {
    for mut server in [Server::new(), logged("", Server::kill)] {
        server.spawn("");
        // With no pause, so that the request comes as early as any can.
        let started = Instant::now();
        let socket = loop {
            match UnixStream::connect(server.socket_path()) {
                Ok(socket) => break socket,
                Err(error) => assert!(started.elapsed() < PATIENCE, "{error}: {}", server.log()),
            }
        };
        assert_eq!(Client::new(socket).run("SET k v"), "+OK");
    }
}

#[test]
fn maxmemory_holds_from_the_first_request_after_a_load() {
    let (mut server, mut client) = Server::started("--appendonly no");
    client.run("DEBUG POPULATE 300 key 100000; SAVE");
    assert!(server.start("--appendonly no --maxmemory 20mb").run("SET k v").starts_with("-OOM"));
}
