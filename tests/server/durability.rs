//! What a running server promises, checked by killing it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use rustix::process::Signal;

use crate::support::{Client, Server, wait_until};

const TRANSFER: &str = "MULTI; INCR a; HINCRBY h f -1; RPUSH log x; EXEC";

/// Runs `disturb` beside a writer until it returns, and returns how many transfers were answered.
fn under_writes(server: &mut Server, disturb: impl FnOnce(&mut Server, &AtomicU64)) -> u64 {
    let (mut writer, acknowledged) = (server.client(), AtomicU64::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            while let Ok(replies) = writer.try_run(TRANSFER) {
                let count = replies.rsplit(':').next().unwrap().trim_end_matches(']');
                acknowledged.store(count.parse().expect(&replies), Ordering::SeqCst);
            }
        });
        wait_for_writes(&acknowledged);
        disturb(server, &acknowledged);
        server.kill();
    });
    acknowledged.into_inner()
}

fn wait_for_writes(acknowledged: &AtomicU64) {
    let before = acknowledged.load(Ordering::SeqCst);
    wait_until("writes are answered", || acknowledged.load(Ordering::SeqCst) > before + 5);
}

/// The number of transfers, each of which must be there whole.
fn transfers(client: &mut Client) -> u64 {
    let count = client.run("GET a");
    assert_eq!(client.run("HGET h f; LLEN log"), format!("-{count}; :{count}"));
    count.parse().unwrap()
}

#[test]
fn a_producer_can_retry_after_kill_9_from_a_log_and_from_either_kind_of_base() {
    const SEND: &str = "XADD k IDMP producer message * a b";
    let (mut server, mut client) = Server::started("");
    let id = client.run(SEND);
    client.run(&format!("XGROUP CREATE k g $; XNACK k g FAIL IDS 1 {id} FORCE"));
    for preamble in ["yes", "no", "yes"] {
        server.kill();
        client = server.start(&format!("--aof-use-rdb-preamble {preamble}"));
        assert_eq!(client.run(&format!("{SEND}; XLEN k")), format!("{id}; :1"));
        assert_eq!(client.run("XPENDING k g - + 9"), format!(r#"[[{id}, "", :-1, :0]]"#));
        client.run("BGREWRITEAOF");
        client.wait_until_idle();
    }
}

#[test]
fn every_acknowledged_write_survives_kill_9_under_every_policy() {
    let mut server = Server::new();
    for policy in ["always", "everysec", "no"] {
        let flags = format!("--appendfsync {policy}");
        let mut client = server.start(&flags);
        let acknowledged = under_writes(&mut server, |_, _| drop(client.run("BGREWRITEAOF")));
        assert!(transfers(&mut server.start(&flags)) >= acknowledged);
    }
}

#[test]
fn every_persistence_setting_changes_under_load() {
    let (mut server, mut client) = Server::started("--appendonly no");
    let acknowledged = under_writes(&mut server, |_, acknowledged| {
        for change in [
            "appendonly yes",
            "appendfsync always no-appendfsync-on-rewrite yes",
            "aof-use-rdb-preamble no aof-timestamp-enabled yes",
            "appendonly no rdbcompression no rdbchecksum no",
            "appendonly yes appendfsync no aof-use-rdb-preamble yes rdbcompression lz4",
            "appendfsync everysec auto-aof-rewrite-min-size 1 auto-aof-rewrite-percentage 1",
        ] {
            assert_eq!(client.run(&format!("CONFIG SET {change}")), "+OK");
            client.run("BGREWRITEAOF; BGSAVE SCHEDULE");
            wait_for_writes(acknowledged);
            client.wait_until_idle();
            assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
            assert_eq!(client.info("rdb_last_bgsave_status"), "ok");
        }
    });
    assert!(transfers(&mut server.start("")) >= acknowledged);
}

#[test]
fn a_snapshot_shows_the_instant_of_bgsave() {
    let (mut server, mut client) = Server::started("--appendonly no");
    let replies = client.run("SET k before; RPUSH l a; BGSAVE; SET k after; DEL l; SET new 1");
    assert!(replies.contains("+Background saving started"));
    client.wait_until_idle();
    assert_eq!(client.info("rdb_changes_since_last_save"), "3");
    assert_eq!(server.start("--appendonly no").run("MGET k new; LLEN l"), "[before, nil]; :1");
}

#[test]
fn each_way_to_stop_exits_0_and_saves_if_there_are_rules() {
    let mut server = Server::new();
    for (round, signal) in [Some(Signal::TERM), Some(Signal::INT), None].into_iter().enumerate() {
        let mut client = server.start("--appendonly no --save 1000 1000");
        assert_eq!(client.run("INCR n"), format!(":{}", round + 1));
        match signal {
            Some(signal) => server.signal(signal),
            None => client.send(b"SHUTDOWN\r\n"),
        }
        assert!(server.wait_for_exit().success() && client.is_closed());
    }
    let mut client = server.start("--appendonly no --save 1000 1000");
    assert!(client.try_run("INCR n; SHUTDOWN NOSAVE").is_err());
    assert_eq!(server.start("--appendonly no").run("GET n"), "3");
    assert!(server.log().contains("Loaded 1 keys from dump.rdb"), "{}", server.log());
}

#[test]
fn save_rules_and_the_rewrite_policy_act_by_themselves() {
    let (mut server, mut client) = Server::started("--save 1 2 --auto-aof-rewrite-min-size 4kb");
    (0..200).for_each(|_| drop(client.run("INCR n")));
    wait_until("both have run", || {
        client.info("rdb_saves") != "0" && client.info("aof_rewrites") != "0"
    });
    assert_eq!(client.run("CONFIG SET save '' auto-aof-rewrite-percentage 0"), "+OK");
    client.wait_until_idle();
    server.stop();
    let names: Vec<_> = server.files().into_keys().collect();
    assert_eq!(names.len(), 4, "a base, an increment, a manifest and a snapshot: {names:?}");
}

#[test]
fn a_failed_save_stops_writes_and_shutdown_until_a_save_succeeds() {
    let (server, mut client) = Server::started("--appendonly no --save 1000 1000");
    let obstacle = server.dir.join("dump.rdb");
    std::fs::create_dir(&obstacle).unwrap();
    assert!(client.run("SET k 1; SAVE").starts_with("+OK; -ERR"));
    assert!(client.run("SET k 2").starts_with("-MISCONF"));
    assert_eq!(client.run("SHUTDOWN; GET k"), "-ERR Errors trying to SHUTDOWN. Check logs.; 1");
    assert_eq!(client.run("CONFIG SET stop-writes-on-bgsave-error no; SET k 3"), "+OK; +OK");
    std::fs::remove_dir(&obstacle).unwrap();
    assert_eq!(
        client.run("CONFIG SET stop-writes-on-bgsave-error yes; SAVE; SET k 4"),
        "+OK; +OK; +OK"
    );
}

#[test]
fn waitaof_returns_once_the_write_is_synced() {
    let (_server, mut client) = Server::started("--appendfsync no");
    assert_eq!(client.run("SET k v; WAITAOF 0 0 0"), "+OK; [:0, :0]");
    assert_eq!(client.run("WAITAOF 1 0 0; WAITAOF 1 1 10"), "[:1, :0]; [:1, :0]");
    assert_eq!(client.info("aof_unsynced_commits"), "0");
}

#[test]
fn a_second_server_on_the_folder_is_refused() {
    let (first, mut client) = Server::started("");
    let mut second = Server::new();
    second.dir = first.dir.clone();
    assert!(second.try_start("").err().unwrap().contains("another server is using"));
    assert_eq!(client.run("SET k v"), "+OK");
}
