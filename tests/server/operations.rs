//! The procedures of `docs/operations.md`, step by step.

use std::fs;
use std::io::{Read, Write};

use rustix::process::{Pid, Resource, getrlimit, prlimit};

use crate::support::{PROGRAM, Server, damage, wait_until};

/// What `redis-cli --rdb` does.
fn fetch_backup(server: &Server) -> Vec<u8> {
    let mut stream = server.connect();
    stream.write_all(b"REPLCONF capa eof\r\nREPLCONF rdb-only 1\r\nSYNC\r\nPING\r\n").unwrap();
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).unwrap();
    let rest = bytes.strip_prefix(b"+OK\r\n+OK\r\n$").expect("a bulk follows");
    let (length, rest) = rest.split_at(memchr::memchr(b'\r', rest).unwrap());
    assert_eq!(str::from_utf8(length).unwrap().parse(), Ok(rest.len() - 2));
    rest[2..].to_vec()
}

#[test]
fn an_online_backup_disturbs_nothing_and_is_served_after_a_restore() {
    let (mut server, mut client) = Server::started("--rdbcompression lz4");
    client.run("SET k saved; SAVE; SET k backed-up; SETRANGE big 3000000 x");
    let (last_save, snapshot) = (client.run("LASTSAVE"), server.files()["dump.rdb"].clone());
    let backup = fetch_backup(&server);
    assert!(backup.starts_with(b"REDIS0010") && backup.len() > 3_000_000);
    client.wait_until_idle();
    assert_eq!(client.run("LASTSAVE"), last_save);
    assert_eq!(client.info("rdb_changes_since_last_save"), "2");
    assert!(server.files()["dump.rdb"] == snapshot);
    assert!(server.files().keys().all(|name| !name.contains("temp-")));

    fs::write(server.scratch("backup.rdb"), backup).unwrap();
    assert!(server.tool("check backup.rdb", 0).contains("2 keys"));
    client.run("SET k later; SAVE");
    assert!(server.tool("restore backup.rdb --dir data", 4).contains("another server"));
    server.stop();
    server.tool("restore backup.rdb --dir data", 0);
    for flags in ["--appendonly no", "--appendonly yes"] {
        assert_eq!(server.start(flags).run("GET k; STRLEN big"), "backed-up; :3000001");
        assert!(!server.log().contains("is not loaded"), "{}", server.log());
    }
}

#[test]
fn a_backup_waits_for_a_running_snapshot() {
    let (server, mut client) = Server::started("");
    client.run("SETRANGE big 5000000 x; BGREWRITEAOF");
    assert!(fetch_backup(&server).len() > 5_000_000);
}

#[test]
fn a_flushall_is_undone_after_a_rewrite_and_the_undoing_can_be_undone() {
    let (mut server, mut client) = Server::started("--aof-keep-generations 2");
    client.run("SET a 1; SET b 2; FLUSHALL; SET after 3");
    for _ in 0..2 {
        client.run("BGREWRITEAOF");
        client.wait_until_idle();
    }
    client.run("SAVE");
    server.stop();

    let found = server.tool("inspect data --find flushall", 0);
    let [commit, _time, "db0", "FLUSHALL"] = found.split_whitespace().collect::<Vec<_>>()[..]
    else {
        panic!("{found}")
    };
    let report = server.tool(&format!("restore data --dir data --before-commit {commit}"), 0);
    assert_eq!(server.start("").run("MGET a b after"), "[1, 2, nil]");
    server.stop();

    let old_data = report.split_whitespace().last().unwrap();
    assert_eq!(server.tool(&format!("inspect {old_data} --find flushall"), 0), found);
    server.tool(&format!("restore {old_data} --dir data"), 0);
    assert_eq!(server.start("").run("MGET a b after"), "[nil, nil, 3]");
}

#[test]
fn data_is_recovered_to_a_time_while_the_server_runs() {
    let (server, mut client) = Server::started("--aof-keep-generations 1");
    client.run("SET k wanted");
    let listed = server.tool("inspect data --commits", 0);
    let time = listed.split_whitespace().nth(1).unwrap();
    let next_ms = time.parse::<jiff::Timestamp>().unwrap().as_millisecond() + 1;
    wait_until("the clock moves on", || jiff::Timestamp::now().as_millisecond() > next_ms);
    client.run("SET k mistake; BGREWRITEAOF");
    client.wait_until_idle();

    let mut copy = Server::new();
    let restore = format!("restore data --dir {}", copy.dir.display());
    assert!(server.tool(&format!("{restore} --until 1000"), 2).contains("does not reach back"));
    assert!(server.tool(&format!("{restore} --before-commit 99"), 2).contains("no commit 99"));
    assert!(copy.files().is_empty());
    server.tool(&format!("{restore} --until {time}"), 0);
    assert_eq!(copy.start("").run("GET k"), "wanted");
}

#[test]
fn a_full_disk_refuses_writes_until_there_is_room() {
    let mut server = Server::new();
    let script = r#"ulimit -S -f 8192; exec "$0" "$@""#;
    server.command = ["sh", "-c", script, PROGRAM].map(String::from).into();
    let mut client = server.start("");
    // If a refused write left room for 64 KB, the status would soon be `ok` again.
    let value = vec![b'x'; 30_000];
    let mut write = |index: usize| client.call(&[b"SET", index.to_string().as_bytes(), &value]);
    let (stored, refusal) =
        (0..400).map(&mut write).enumerate().find(|(_, reply)| reply != "+OK").unwrap();
    assert!(refusal.starts_with("-MISCONF"), "{refusal}");
    assert_eq!(client.run("STRLEN 0"), ":30000");
    assert_eq!(client.info("aof_last_write_status"), "err");

    let pid = Pid::from_raw(client.info("process_id").parse().unwrap());
    prlimit(pid, Resource::Fsize, getrlimit(Resource::Fsize)).unwrap();
    wait_until("writes resume", || client.call(&[b"SET", b"resumed", &value]) == "+OK");
    assert_eq!(server.start("").run("DBSIZE"), format!(":{}", stored + 1));
}

#[test]
fn a_damaged_log_is_cut_only_when_told_to() {
    let (mut server, mut client) = Server::started("--appenddirname log --appendfilename my.log");
    (1..=5).for_each(|index| drop(client.run(&format!("SET k{index} value-{index}"))));
    server.stop();
    let increment = server.file_ending("incr.aof");
    damage(&increment, "value-3");
    let (flags, damaged) = ("--appenddirname log --appendfilename my.log", server.files());
    assert!(server.try_start(flags).is_err());

    assert!(server.tool("check data", 1).contains("loses commits 3 to 5"));
    assert!(server.follow_advice("repair", "", 1).contains("--apply"));
    assert!(server.files() == damaged);
    server.follow_advice("repair", "--apply", 0);
    assert!(damaged.values().all(|old| server.files().values().any(|kept| kept == old)));
    server.tool("check data --load", 0);
    assert_eq!(server.start(flags).run("MGET k2 k3 k5; SET k3 new"), "[value-2, nil, nil]; +OK");
    assert_eq!(server.start(flags).run("GET k3"), "new");
}

#[test]
fn what_a_start_passes_over_is_restored_as_its_warning_says() {
    let names = "--dbfilename my.snapshot --appenddirname log";
    let (mut server, mut client) = Server::started(names);
    client.run("SET k saved; SAVE; SET k logged");
    let without_log = format!("{names} --appendonly no");
    assert_eq!(server.start(&without_log).run("GET k"), "saved");
    server.stop();
    assert!(server.tool("restore data/log --dir data", 2).contains("--dbfilename"));
    server.follow_advice("restore", "", 0);
    assert_eq!(server.start(&without_log).run("GET k"), "logged");
}

#[test]
fn a_cancelled_save_leaves_the_last_snapshot_and_is_no_failure() {
    let (server, mut client) = Server::started("--appendonly no --save 3600 1");
    let idle = "-ERR Background saving is currently not in progress or scheduled";
    assert_eq!(client.run("SET a 1; SAVE; BGSAVE CANCEL"), format!("+OK; +OK; {idle}"));
    let mut saved = server.files();
    let replies = client.run("MULTI; SET a 2; BGSAVE; BGSAVE CANCEL; EXEC");
    assert!(replies.ends_with("scheduled, +Scheduled background saving cancelled]"), "{replies}");
    assert_eq!(client.run("DEBUG POPULATE 30000"), "+OK");
    client.wait_until_idle();
    assert!(server.files() == saved);
    // Nothing can hold a save back, so one may get to its end between the two commands.
    wait_until("a save is cancelled in time", || {
        saved = server.files();
        let replies = client.run("BGSAVE; BGSAVE CANCEL");
        client.wait_until_idle();
        replies == "+Background saving started; +Background saving cancelled"
            && server.files() == saved
    });
    assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
    assert_eq!(client.run("SET a 3; SAVE"), "+OK; +OK");
    assert!(server.files() != saved);
}
