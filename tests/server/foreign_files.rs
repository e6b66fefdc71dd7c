//! Files that the server has not loaded, and folders that change under it.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use crate::support::{PROGRAM, Server, wait_until};

/// A stopped server whose snapshot and log have `k` as this.
fn with_value(value: &str) -> Server {
    let (mut server, mut client) = Server::started("");
    client.run(&format!("SET k {value}; SAVE"));
    server.stop();
    server
}

/// The names of the files that hold this text.
fn holders(server: &Server, text: &str) -> Vec<String> {
    let holds = |bytes: &[u8]| memchr::memmem::find(bytes, text.as_bytes()).is_some();
    server.files().into_iter().filter(|(_, bytes)| holds(bytes)).map(|(name, _)| name).collect()
}

#[test]
fn the_advice_about_a_snapshot_that_is_passed_over_works_after_a_stop() {
    let (other, mut server) = (with_value("newer"), with_value("older"));
    fs::copy(other.dir.join("dump.rdb"), server.dir.join("dump.rdb")).unwrap();
    server.start("");
    assert_eq!(server.start("--save 3600 1").run("GET k"), "older");
    server.stop();
    assert_eq!(holders(&server, "newer"), ["dump.rdb.superseded-1"]);
    let log = server.log();
    let advice = log.split("`perdura ").nth(1).unwrap().split('`').next().unwrap();
    assert!(Command::new(PROGRAM).args(advice.split(' ')).output().unwrap().status.success());
    assert_eq!(server.start("").run("GET k"), "newer");
}

#[test]
fn a_save_keeps_a_snapshot_that_it_does_not_know() {
    let other = with_value("foreign");
    for (change, name) in [("PING", "dump.rdb"), ("CONFIG SET dbfilename other.rdb", "other.rdb")] {
        let (server, mut client) = Server::started("--enable-protected-configs yes");
        client.run("SET k own; SAVE");
        // This writes into the file that is there, as `cp` does.
        fs::copy(other.dir.join("dump.rdb"), server.dir.join(name)).unwrap();
        assert!(client.run(&format!("{change}; SAVE; SAVE")).ends_with("+OK; +OK"));
        assert_eq!(holders(&server, "foreign"), [format!("{name}.superseded-1")]);
        assert!(server.log().contains(&format!("is kept as {}", server.dir.join(name).display())));
    }
}

#[test]
fn its_own_files_are_replaced_across_restarts() {
    let mut server = with_value("own");
    for flags in ["", "--appendonly no", ""] {
        let mut client = server.start(flags);
        client.run("SAVE; SAVE");
        server.stop();
    }
    let mut client = server.start("");
    client.run("INCR n; BGREWRITEAOF");
    client.wait_until_idle();
    server.stop();
    assert_eq!(server.files().len(), 4, "{:?}", server.files().keys());
}

#[test]
fn a_snapshot_that_is_loaded_only_in_part_is_kept() {
    let mut server = with_value("own");
    let mut bytes = fs::read(server.dir.join("dump.rdb")).unwrap();
    bytes.extend(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$6\r\nunread\r\n");
    fs::write(server.dir.join("dump.rdb"), bytes).unwrap();
    assert_eq!(server.start("--appendonly no").run("GET k; SAVE"), "own; +OK");
    assert_eq!(holders(&server, "unread"), ["dump.rdb.superseded-1"]);
}

#[test]
fn a_link_that_leads_nowhere_stops_the_start() {
    for name in ["appendonlydir", "dump.rdb", "appendonly.aof"] {
        let mut server = Server::new();
        symlink(server.scratch("unmounted/data"), server.dir.join(name)).unwrap();
        let log = server.try_start("").err().expect("the start is refused");
        assert!(log.contains(&format!("{name} is a link to")), "{log}");
        assert_eq!(fs::read_dir(&server.dir).unwrap().count(), 1);
    }
}

#[test]
fn a_log_that_is_mounted_over_the_open_one_is_kept_whole() {
    let other = with_value("mounted-late");
    let (mut server, mut client) = Server::started("");
    let log_folder = server.dir.join("appendonlydir");
    fs::rename(&log_folder, server.scratch("hidden")).unwrap();
    fs::rename(other.dir.join("appendonlydir"), &log_folder).unwrap();
    assert_eq!(client.run("SET k acknowledged"), "+OK");
    server.stop();
    assert_eq!(server.start("").run("GET k"), "acknowledged");

    let mut restored = Server::new();
    let kept = server.dir.join(&holders(&server, "mounted-late")[0]);
    fs::rename(kept.parent().unwrap(), restored.dir.join("appendonlydir")).unwrap();
    assert_eq!(restored.start("").run("GET k"), "mounted-late");
}

#[test]
fn a_log_that_loses_a_file_is_rewritten_unasked() {
    for suffix in ["base.rdb", "incr.aof", "manifest"] {
        let (mut server, mut client) = Server::started("--aof-keep-generations 2");
        client.run("SET k v");
        fs::remove_file(server.file_ending(suffix)).unwrap();
        wait_until("the log is rewritten", || client.info("aof_rewrites") == "1");
        client.wait_until_idle();
        assert_eq!(server.start("").run("GET k"), "v", "{suffix}");
    }
}
