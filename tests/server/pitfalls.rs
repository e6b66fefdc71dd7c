//! Ways in which datastores are known to have failed, where it takes a real process to show that
//! Perdura does not. The simulation in `src/persistence/` has the rest.

use std::fs;
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::support::{Client, Server, wait_until};

#[test]
fn the_snapshots_of_redis_and_of_valkey_both_load() {
    // A hash with one field that has a deadline, which the two write differently.
    let deadline = 4_000_000_000_000i64.to_le_bytes();
    let redis = [&b"REDIS0012\x18\x01h"[..], &deadline, b"\x01\x01\x01f\x01v"].concat();
    let valkey = [&b"VALKEY080\x16\x01h\x01\x01f\x01v"[..], &deadline].concat();
    for records in [redis, valkey] {
        let mut server = Server::new();
        fs::write(server.dir.join("dump.rdb"), [&records[..], b"\xff", &[0; 8]].concat()).unwrap();
        let replies = server.start("").run("HGET h f; HPEXPIRETIME h FIELDS 1 f");
        assert_eq!(replies, "v; [:4000000000000]");
    }
}

#[test]
fn a_health_check_is_answered_while_the_data_loads() {
    let mut server = Server::new();
    // Opening a pipe that nobody writes to is a load that never ends.
    assert!(Command::new("mkfifo").arg(server.dir.join("dump.rdb")).status().unwrap().success());
    server.spawn("--port 0");
    wait_until("the server listens", || UnixStream::connect(server.socket_path()).is_ok());
    let mut client = Client::new(UnixStream::connect(server.socket_path()).unwrap());
    assert!(client.run("PING").starts_with("-LOADING"));
    assert_eq!(client.info("loading"), "1");
    server.stop();
}
