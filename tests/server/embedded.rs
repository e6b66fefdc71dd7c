//! The library's own server, and the `redis` crate as its client.

use std::collections::BTreeMap;
use std::path::Path;

use perdura::Server;
use redis::{Commands, Connection};

fn start(folder: &Path, flags: &str) -> std::io::Result<Server> {
    Server::start(["--dir", folder.to_str().unwrap()].into_iter().chain(flags.split_whitespace()))
}

fn connect(port: u16) -> Connection {
    redis::Client::open(("127.0.0.1", port)).unwrap().get_connection().unwrap()
}

#[test]
fn the_redis_crate_works_with_its_defaults() {
    let (server, _) = crate::support::Server::started("");
    let mut client = connect(server.port);
    let mut transaction = redis::pipe();
    transaction.atomic().incr("count", 2).hset("hash", "field", "value").zadd("ranks", "ann", 1.5);
    assert_eq!(transaction.query(&mut client), Ok((2, 1, 1)));
    assert_eq!(client.zscore("ranks", "ann"), Ok(1.5));
    let fields: BTreeMap<String, String> = client.hgetall("hash").unwrap();
    assert_eq!(fields["field"], "value");
}

#[test]
fn a_stopped_server_frees_its_folder_and_port_and_keeps_its_data() {
    let folder = tempfile::tempdir().unwrap();
    let server = start(folder.path(), "").unwrap();
    let mut client = connect(server.port());
    assert_eq!(client.incr("runs", 1), Ok(1));
    assert!(start(folder.path(), "").unwrap_err().to_string().contains("another"));
    server.stop().unwrap();
    assert!(client.get::<_, u64>("runs").is_err());

    for runs in 2..4 {
        let dropped = start(folder.path(), "").unwrap();
        assert_eq!(connect(dropped.port()).incr("runs", 1), Ok(runs));
    }
}

#[test]
fn failures_to_start_and_to_stop_are_errors() {
    let folder = tempfile::tempdir().unwrap();
    let error = start(folder.path(), "--appendfsync sometimes").unwrap_err();
    assert!(error.to_string().contains("everysec"), "{error}");

    let (snapshot, flags) = (folder.path().join("dump.rdb"), "--appendonly no");
    std::fs::write(&snapshot, "REDIS0010 cut short").unwrap();
    assert!(start(folder.path(), flags).unwrap_err().to_string().contains("perdura repair"));

    std::fs::remove_file(&snapshot).unwrap();
    let server = start(folder.path(), flags).unwrap();
    std::fs::create_dir(&snapshot).unwrap();
    assert_eq!(server.stop().unwrap_err().to_string(), "the files could not be finished");
}

#[test]
fn a_client_may_shut_it_down() {
    let folder = tempfile::tempdir().unwrap();
    let server = start(folder.path(), "").unwrap();
    assert!(redis::cmd("SHUTDOWN").exec(&mut connect(server.port())).is_err());
    server.stop().unwrap();
}

#[test]
fn one_that_is_given_another_way_in_opens_no_port() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(start(folder.path(), "--unixsocket socket").unwrap().port(), 0);
}
