//! The padding that makes small synced commits overwrite blocks.

use std::fs;

use crate::support::{Client, Server};

const ALWAYS: &str = "--appendfsync always";

fn log_is_padded(server: &Server) -> bool {
    fs::read(server.file_ending(".incr.aof")).unwrap().ends_with(b"###\n")
}

fn count_to(client: &mut Client, last: usize) {
    while client.run("INCR n") != format!(":{last}") {}
}

/// A server with 200 commits, unless the temporary folder's file system has no direct I/O.
fn padded_server() -> Option<(Server, Client)> {
    let (server, mut client) = Server::started(ALWAYS);
    count_to(&mut client, 200);
    let is_ext4_or_xfs =
        [0xef53, 0x5846_5342].contains(&rustix::fs::statfs(&server.dir).unwrap().f_type);
    assert!(log_is_padded(&server) || !is_ext4_or_xfs);
    log_is_padded(&server).then_some((server, client))
}

#[test]
fn a_padded_log_loads_whole_after_a_kill_and_has_no_torn_tail() {
    let Some((mut server, mut client)) = padded_server() else { return };
    // Commits end at every offset within a line, and the padding is extended.
    for length in 0..600 {
        assert_eq!(client.run(&format!("SET k{length} x{}", "v".repeat(length))), "+OK");
    }
    let digest = client.run("DEBUG DIGEST");
    server.kill();
    assert!(log_is_padded(&server));
    assert_eq!(server.start("--aof-load-truncated no").run("DEBUG DIGEST"), digest);
    assert!(!log_is_padded(&server));
}

#[test]
fn padding_goes_when_it_is_of_no_more_use() {
    let big = format!("SETRANGE k 0 {}", "v".repeat(60_000));
    let big = format!("MULTI; {}EXEC", format!("{big}; ").repeat(5));
    for ending in [&big[..], "CONFIG SET aof-padding no", "CONFIG SET appendfsync everysec"] {
        let Some((mut server, mut client)) = padded_server() else { return };
        assert!(!client.run(ending).contains('-'));
        count_to(&mut client, 210);
        assert!(!log_is_padded(&server), "{ending:.30}");
        server.kill();
        assert_eq!(server.start("").run("GET n"), "210");
    }
    let Some((mut server, _)) = padded_server() else { return };
    server.stop();
    assert!(!log_is_padded(&server));
}

#[test]
fn an_earlier_copy_in_the_place_of_a_padded_log_loses_nothing() {
    let Some((mut server, mut client)) = padded_server() else { return };
    let (path, copy) = (server.file_ending(".incr.aof"), server.scratch("copy"));
    fs::copy(&path, &copy).unwrap();
    fs::rename(&copy, &path).unwrap();
    client.run("INCR n");
    let last = client.run("GET n");
    server.stop();
    assert_eq!(server.start("").run("GET n"), last);
}
