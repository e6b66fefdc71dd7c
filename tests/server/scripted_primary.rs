//! A replica of a primary that the test plays, and that says what real ones seldom do.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use perdura_storage_format::log::write_command;

use crate::support::{Client, Server, wait_until};

const ID: &str = "0123456789012345678901234567890123456789";
/// RDB 10, with the string `a` of `1` in database 2 and no checksum. The stream is in that database.
const SNAPSHOT: &[u8] =
    b"REDIS0010\xfa\x0erepl-stream-db\x012\xfe\x02\x00\x01a\x011\xff\0\0\0\0\0\0\0\0";

struct Pair {
    server: Server,
    /// It is dropped after the replica, which would dial whoever got its port next.
    listener: TcpListener,
    client: Client,
}

impl Pair {
    /// The replica has the key `old`.
    fn start() -> Self {
        let (listener, (server, mut client)) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Server::started(""));
        let port = listener.local_addr().unwrap().port();
        client.run(&format!("SELECT 2; SET old 1; REPLICAOF 127.0.0.1 {port}"));
        Self { server, listener, client }
    }

    /// Takes the replica's next connection, as far as its `PSYNC`.
    fn accept(&self) -> (TcpStream, String) {
        let (stream, _) = self.listener.accept().unwrap();
        let mut link = Client::new(stream.try_clone().unwrap());
        loop {
            match link.receive() {
                request if request.contains("PSYNC") => return (stream, request),
                request if request.contains("perdura") => link.send(b"-ERR Unrecognized\r\n"),
                _ => link.send(b"+OK\r\n"),
            }
        }
    }

    fn full_sync(&self, snapshot: &[u8], rest: &[u8]) -> TcpStream {
        let (mut stream, _) = self.accept();
        let head = format!("\n+FULLRESYNC {ID} 100\r\n\n${}\r\n", snapshot.len());
        stream.write_all(&[head.as_bytes(), snapshot, rest].concat()).unwrap();
        stream
    }

    #[track_caller]
    fn wait_for(&mut self, requests: &str, replies: &str) {
        wait_until(replies, || self.client.run(requests).contains(replies));
    }
}

fn commands(lines: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    lines.split("; ").for_each(|line| write_command(&mut bytes, Vec::from_iter(line.split(' '))));
    bytes
}

#[test]
fn a_snapshot_may_end_with_a_mark_and_the_offset_counts_every_byte() {
    let mut pair = Pair::start();
    let (mut stream, request) = pair.accept();
    assert_eq!(request, "[PSYNC, ?, -1]");
    stream.set_nodelay(true).unwrap();
    let head = format!("+FULLRESYNC {ID} 100\r\n$EOF:{ID}\r\n");
    [head.as_bytes(), SNAPSHOT, ID.as_bytes()]
        .concat()
        .chunks(7)
        .for_each(|it| stream.write_all(it).unwrap());
    pair.wait_for("INFO replication", "master_link_status:up");
    let rest =
        [commands("ping; set b 2 PXAT 1; persist b"), b"\n".into(), commands("incr a")].concat();
    stream.write_all(&[&rest[..], b"*1\r\n$5\r\nMULTI\r\n*1"].concat()).unwrap();
    pair.wait_for("MGET old a b", "[nil, 2, 2]");
    drop(stream);
    assert_eq!(pair.accept().1, format!("[PSYNC, {ID}, {}]", 101 + rest.len()));
}

#[test]
fn a_command_that_cannot_be_applied_is_named_and_never_skipped() {
    for (stream, reason) in [
        ("VADD v x; SET b 2", "VADD cannot be applied"),
        ("MULTI; SET b 2; ARSET v 1 x; EXEC", "ARSET cannot be applied"),
        ("MULTI; SET b 2; LPUSH a x; EXEC", "LPUSH cannot be applied: WRONGTYPE"),
        ("CONFIG SET dir /; SET b 2", "CONFIG cannot be applied"),
        ("EVAL return 0; SET b 2", "EVAL cannot be applied"),
        ("SELECT 99; SET b 2", "SELECT cannot be applied"),
        ("EXEC; SET b 2", "without the other"),
    ] {
        let mut pair = Pair::start();
        let _link = pair.full_sync(SNAPSHOT, &commands(&format!("INCR a; {stream}")));
        pair.wait_for("INFO replication", reason);
        assert_eq!(pair.client.run("MGET a b"), "[2, nil]", "{stream}");
        pair.server.stop();
        assert_eq!(pair.server.start("").run("SELECT 2; MGET a b"), "+OK; [2, nil]", "{stream}");
    }
}

#[test]
fn a_snapshot_that_cannot_be_read_leaves_the_old_data() {
    let newer = [b"REDIS0099", &SNAPSHOT[9..]].concat();
    for (snapshot, reason) in [(&newer[..], "RDB version 99"), (&SNAPSHOT[..30], "is damaged")] {
        let mut pair = Pair::start();
        let _link = pair.full_sync(snapshot, b"");
        pair.wait_for("INFO replication", reason);
        assert_eq!(pair.client.run("MGET old a"), "[1, nil]");
        assert!(!pair.server.files().keys().any(|name| name.contains("temp-")));
    }
}

#[test]
fn a_stock_primary_that_comes_back_with_other_data_is_not_followed() {
    for answer in [format!("{} 500", "f".repeat(40)), format!("{ID} 99")] {
        let mut pair = Pair::start();
        drop(pair.full_sync(SNAPSHOT, b""));
        let (mut stream, request) = pair.accept();
        assert_eq!(request, format!("[PSYNC, {ID}, 101]"));
        write!(stream, "+FULLRESYNC {answer}\r\n").unwrap();
        pair.wait_for("INFO replication", "master_link_needs_operator:1");
        assert_eq!(pair.client.run("GET a"), "1");
    }
}
