//! What the tools say: advice for each mix of sound and damaged files, and safe text.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;

use serde_json::Value;

use crate::support::{PROGRAM, Server, damage};

/// A stopped server that has run these requests, each as a commit of its own.
fn after(requests: &str) -> Server {
    let (mut server, mut client) = Server::started("--appendfsync always --rdbcompression no");
    for request in requests.split("; ") {
        client.run(request);
    }
    server.stop();
    server
}

/// The same, with a damaged snapshot that is later than the log.
fn with_later_snapshot(requests: &str) -> Server {
    let mut server = after(&format!("{requests}; SAVE"));
    server.start("--appendonly no --rdbcompression no").run("SET j saved; SAVE");
    server.stop();
    damage(&server.dir.join("dump.rdb"), "saved");
    server
}

/// Runs the first `restore` that a report suggests.
fn follow(server: &Server, report: &str) {
    let advice = report.split('`').find_map(|quoted| quoted.strip_prefix("perdura restore "));
    server.tool(&format!("restore {}", advice.expect(report)), 0);
    server.tool("check data", 0);
}

#[test]
fn a_sound_log_is_preferred_to_a_repair_of_the_snapshot() {
    let mut server = after("SET k saved; SAVE; SET j later");
    damage(&server.dir.join("dump.rdb"), "saved");
    let report = server.tool("check data", 1);
    assert!(report.contains("nothing is lost") && !report.contains("perdura repair"), "{report}");
    assert!(server.tool("repair data", 1).contains("no repair is needed"));
    assert!(server.tool("check data --json", 1).contains("no repair is needed"));
    assert!(server.tool("check data/dump.rdb", 1).contains("There is a log beside it"));
    follow(&server, &report);
    assert_eq!(server.start("--appendonly no").run("MGET k j"), "[saved, later]");
}

#[test]
fn a_damaged_snapshot_that_is_later_than_the_log_is_not_called_harmless() {
    let mut server = with_later_snapshot("SET k logged");
    assert!(server.try_start("").is_err());
    let report = server.tool("check data", 1);
    assert!(report.contains("has later writes, so a start refuses"), "{report}");
    follow(&server, &report);
    assert_eq!(server.start("").run("MGET k j"), "[logged, nil]");

    let server = after("SET k saved; SAVE");
    fs::write(server.dir.join("dump.rdb"), "junk").unwrap();
    assert!(server.tool("check data", 1).contains("Nothing shows which is later"));
}

#[test]
fn a_repair_says_when_a_start_would_prefer_the_salvaged_snapshot_to_the_log() {
    let mut server = with_later_snapshot("SET k logged; SET i lost; SET h 1");
    damage(&server.file_ending("incr.aof"), "lost");
    let report = server.tool("repair data", 1);
    assert!(report.contains("a start serves what is left of the snapshot"), "{report}");
    server.tool("repair data --apply", 0);
    follow(&server, &report);
    assert_eq!(server.start("").run("MGET k i"), "[logged, nil]");
}

#[test]
fn a_sound_snapshot_is_advised_only_if_it_has_all_that_a_repair_would_keep() {
    let mut server = after("SET a first; SET b second; SAVE; SET c third; SET d fourth; SET e 5");
    let increment = server.file_ending("incr.aof");
    damage(&increment, "fourth");
    assert!(server.tool("check data", 1).contains("The snapshot is sound, but earlier"));
    damage(&increment, "first");
    let report = server.tool("check data", 1);
    assert!(report.contains("has all that a repair would keep"), "{report}");
    follow(&server, &report);
    assert_eq!(server.start("").run("MGET a b c"), "[first, second, nil]");
}

#[test]
fn damage_that_costs_nothing_is_told_from_damage_to_every_copy() {
    let server = after("SET k saved; SAVE; SET j 1; SET i 1");
    fs::write(server.dir.join("appendonly.aof"), "junk").unwrap();
    assert!(server.tool("check data", 1).contains("Nothing needs a repair"));
    fs::remove_file(server.file_ending("manifest")).unwrap();
    assert!(server.tool("check data", 1).contains("Only the manifest is damaged"));
    damage(&server.file_ending("incr.aof"), "saved");
    damage(&server.dir.join("dump.rdb"), "saved");
    let report = server.tool("check data --dbfilename dump.rdb", 1);
    assert!(report.contains("Restore a backup") && report.contains("data --dbfilename dump.rdb`"));
}

#[test]
fn finding_nothing_is_said() {
    let server = after("SET k 1; DEL k");
    assert!(
        server.tool("inspect data --find flushall", 0).contains("no flushall among its 2 commands")
    );
    assert!(!server.tool("inspect data --find del", 0).contains("among"));
    assert!(server.tool("inspect data --export", 0).contains("has no keys"));
    assert!(after("PING").tool("inspect data --commits", 0).contains("has no commands"));
}

#[test]
fn no_control_reaches_the_terminal() {
    const TEXT: &str = "é\x1b\x7f\u{9b}\u{202e}\u{2066}\u{2028}é";
    let (mut server, mut client) = Server::started("");
    let text = TEXT.as_bytes();
    client.call(&[b"SET", text, text]);
    client.call(&[b"HSET", b"hash", text, text]);
    client.call(&[b"XGROUP", b"CREATE", b"stream", text, b"0", b"MKSTREAM"]);
    client.run("SAVE");
    server.stop();
    let name = [text, b"\xff"].concat();
    let name = OsStr::from_bytes(&name);
    fs::rename(&server.dir, server.scratch("").join(name)).unwrap();
    let run = |words: &str| {
        let mut command = Command::new(PROGRAM);
        command
            .args(words.split(' ').map(|word| if word == "NAME" { name } else { word.as_ref() }));
        let output = command.current_dir(server.scratch("")).output().unwrap();
        assert_eq!(output.status.success(), words != "check NAME NAME", "{words}: {output:?}");
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(!printed.contains(|letter| letter != 'é' && TEXT.contains(letter)), "{printed:?}");
        printed
    };
    for tool in ["check", "repair", "inspect --load", "inspect --commits", "restore --dir NAME"] {
        run(&format!("{tool} NAME"));
        run(&format!("{tool} NAME --json"));
    }
    run("check NAME NAME");
    let exported = run("inspect NAME --export");
    let mut keys = exported.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    assert!(exported.contains('é') && keys.any(|key| key["key"] == TEXT && key["value"] == TEXT));
}
