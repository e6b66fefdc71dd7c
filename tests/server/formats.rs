//! Folders written by each released format version open, whole.
//!
//! Those in `fixtures/format-1` came from piping its `commands.txt` through `redis-cli` and
//! stopping the server. They are never written again: a new format gets a folder of its own.

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use crate::support::Server;

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.file_type().unwrap().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

#[test]
fn format_1_opens() {
    // `default` has LZF and an RDB base; `other` has LZ4 and a base of commands.
    for folder in ["default", "other"] {
        for flags in ["--appendonly yes", "--appendonly no"] {
            let mut server = Server::new();
            copy_folder(&Path::new(FORMAT_1).join(folder), &server.dir);
            let mut client = server.start(flags);
            for (requests, replies) in [
                ("DEBUG DIGEST", "+5f846b25259b44310a8e95d028d098f15e8198af"),
                ("GET counter; PEXPIRETIME counter", "42; :4000000000000"),
                ("HPEXPIRETIME hash:small FIELDS 1 a", "[:4000000000001]"),
                ("HPEXPIRETIME hash:big FIELDS 2 a b", "[:-1, :4000000000002]"),
                ("XPENDING stream group", "[:1, 1-1, 1-1, [[consumer, 1]]]"),
                ("FCALL answer 0; SELECT 9; GET elsewhere", ":42; +OK; here"),
            ] {
                assert_eq!(client.run(requests), replies, "{folder} with {flags}");
            }
            assert!(!server.log().contains("WARN"), "{}", server.log());
        }
    }
}

/// The folder of a synchronous replica that was killed, with JSON and an idempotent producer.
#[test]
fn a_member_of_format_1_opens() {
    let silent_primary = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = silent_primary.local_addr().unwrap().port();
    for flags in ["--synchronous-replication yes", "--appendonly no"] {
        let mut server = Server::new();
        copy_folder(Path::new(&format!("{FORMAT_1}-member")), &server.dir);
        let mut client = server.start(&format!("{flags} --replicaof 127.0.0.1 {port}"));
        assert_eq!(
            client.run("JSON.GET early .a; SELECT 2; GET late"),
            "[1,2.5,null,true]; +OK; 1"
        );
        assert!(client.run("SELECT 0; XINFO STREAM events").contains("iids-added, :1"));
        assert_eq!(client.info("master_replid"), "f4a3d6560d9d8bcea618b8542deb05b75b1093d5");
        assert_eq!(client.info("master_repl_offset"), "841");
        if flags.contains("synchronous") {
            assert_eq!(client.info("is_member"), "1");
        }
    }
}

/// Its first line has the commits of `format-1/commands.txt`, a second base, a merged piece and a
/// restart. Its second line is a restore to before the `FLUSHALL` that ends the first.
#[test]
fn archive_1_restores() {
    let url = concat!("file://", env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/archive-1");
    let mut server = Server::new();
    assert!(server.tool(&format!("check {url}"), 0).contains("Every object is intact"));
    for (flags, requests, replies) in [
        ("", "GET line; GET ticks; GET counter; FCALL answer 0", "second; 40; 42; :42"),
        ("--line 1", "DBSIZE", ":0"),
        (
            "--line 1 --before-commit 23",
            "DEBUG DIGEST",
            "+5f846b25259b44310a8e95d028d098f15e8198af",
        ),
        ("--line 1 --before-commit 33", "GET ticks", "10"),
    ] {
        server.tool(&format!("restore {url} --dir data {flags}"), 0);
        assert_eq!(server.start("").run(requests), replies, "{flags}");
        server.kill();
    }
}
