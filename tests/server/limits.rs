//! Many clients, and clients that ask too much, against a server that has little memory.

use std::io::Write;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::support::{Client, Server, wait_until};

const MEGABYTE: usize = 1 << 20;
const TOO_MANY: &str = "-ERR max number of clients reached";

/// A server that runs under these `ulimit` commands.
fn limited(limits: &str) -> Server {
    let (mut server, script) = (Server::new(), format!(r#"{limits}; exec "$@""#));
    server.command.splice(..0, ["sh", "-c", &script, "sh"].map(String::from));
    server
}

/// A server that dies if it maps more than 512 MB of data, stacks included.
fn capped(flags: &str) -> (Server, Client) {
    let mut server = limited("ulimit -d 524288");
    let client = server.start(flags);
    (server, client)
}

fn number(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}

/// Sends `piece` until the server hangs up, and returns how much it took.
fn flood(server: &Server, start: &str, piece: &[u8]) -> usize {
    let mut stream = server.connect();
    stream.write_all(start.as_bytes()).unwrap();
    (0..2048 * MEGABYTE / piece.len()).take_while(|_| stream.write_all(piece).is_ok()).count()
        * piece.len()
}

#[test]
fn ten_thousand_connections_are_served_and_hold_no_buffers_while_idle() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    let (server, mut first) = capped("--maxclients 10010");
    let (used_before, value) = (number(&mut first, "used_memory"), "v".repeat(8000));
    let connect = |_| {
        let mut client = server.client();
        assert_eq!(client.run(&format!("ECHO {value}")), value);
        client
    };
    let mut clients = Vec::from_iter((0..10_000).map(connect));
    assert!(number(&mut first, "used_memory") - used_before < 10_000 * value.len());
    clients.iter_mut().for_each(|client| client.send(b"INCR served\r\n"));
    assert!(clients.iter_mut().all(|client| client.receive().starts_with(':')));
    assert_eq!(first.run("GET served"), "10000");
}

#[test]
fn maxclients_is_held_to_the_limit_on_open_files() {
    let log = limited("ulimit -n 36").try_start("").err().expect("the start fails");
    assert!(log.contains("'ulimit -n' of 36 is not enough for the server to start"), "{log}");

    let mut server = limited("ulimit -Sn 50; ulimit -Hn 100");
    assert_eq!(server.start("").info("maxclients"), "64");
    assert!(server.log().contains("maxclients has been reduced to 64"), "{}", server.log());

    let mut client = server.start("--maxclients 5");
    let refusal = client.run("CONFIG SET timeout 9 maxclients 65");
    assert!(refusal.ends_with("the specified number of clients, try with 64"), "{refusal}");
    assert_eq!(client.run("CONFIG GET timeout; CONFIG SET maxclients 64"), "[timeout, 0]; +OK");
    let mut others = Vec::from_iter((0..60).map(|_| server.client()));
    assert!(others.iter_mut().all(|other| other.run("PING") == "+PONG"));
}

#[test]
fn a_crowd_leaves_descriptors_for_the_files_even_if_it_came_during_a_script() {
    let mut server = limited("ulimit -n 100");
    // `start` would make connections of its own, whose descriptors come free only some time later.
    server.spawn("--busy-reply-threshold 10");
    wait_until("the server is ready", || server.log().contains("Ready to accept"));
    let (mut client, mut runner) = (server.client(), server.client());
    runner.send(b"EVAL \"while true do end\" 0\r\n");
    wait_until("the script is busy", || client.run("PING").starts_with("-BUSY "));
    let mut crowd = Vec::from_iter((0..150).map(|_| server.client()));
    assert!(crowd[62..].iter_mut().all(|refused| refused.receive() == TOO_MANY));
    assert_eq!(client.run("SCRIPT KILL"), "+OK");
    assert!(runner.receive().starts_with("-ERR Script killed"));

    assert!(crowd[..62].iter_mut().all(|admitted| admitted.run("PING") == "+PONG"));
    assert_eq!(client.run("SET a 1; SAVE"), "+OK; +OK");
    assert!(client.run("BGREWRITEAOF").starts_with('+'));
    client.wait_until_idle();
    assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
    wait_until("the refusals are counted", || client.info("rejected_connections") == "88");
    drop(crowd);
    wait_until("there is room", || {
        server.client().try_run("PING").is_ok_and(|reply| reply == "+PONG")
    });
}

#[test]
fn claimed_lengths_take_no_memory() {
    let (server, mut client) = capped("");
    let claim = |_| {
        let mut claimant = server.client();
        claimant.send(b"PING\r\n*2000000000\r\n$500000000\r\nx");
        assert_eq!(claimant.receive(), "+PONG");
        claimant
    };
    let _claimants = Vec::from_iter((0..100).map(claim));
    assert!(number(&mut client, "used_memory") < 16 * MEGABYTE);
}

#[test]
fn oversized_nested_and_endless_requests_are_cut_off() {
    let (server, mut client) = capped("--client-query-buffer-limit 8mb");
    for (start, piece) in [
        ("*2\r\n$4\r\nECHO\r\n$600000000\r\n", "x"),
        ("*2\r\n$4\r\nECHO\r\n$500000000\r\n", "x"),
        ("", "*1\r\n"),
        ("*2000000000\r\n", "$0\r\n\r\n"),
        ("ECHO ", "x"),
        ("*", "1"),
        ("MULTI\r\n", "PING\r\n"),
        ("BLPOP nothing 0\r\n", "PING\r\n"),
    ] {
        let taken = flood(&server, start, piece.repeat(16_384).as_bytes());
        assert!(taken < 64 * MEGABYTE, "{taken} bytes were taken after {start:?}");
    }
    assert_eq!(client.run("PING"), "+PONG");
}

#[test]
fn a_client_that_never_reads_is_dropped_at_either_limit() {
    for (setting, counter) in [
        (
            "client-output-buffer-limit 'normal 16mb 0 0'",
            "client_output_buffer_limit_disconnections",
        ),
        ("maxmemory-clients 16mb", "evicted_clients"),
    ] {
        let (server, mut client) = capped("");
        let element = "x".repeat(10_000);
        let replies = client.run(&format!(
            "CONFIG SET {setting}; SETRANGE big 999999 x; SET small {element}; SADD set {element}"
        ));
        assert_eq!(replies, "+OK; :1000000; +OK; :1");
        // Each asks for twice what the process may have.
        let floods = [
            "GET big\r\n".repeat(1000),
            format!("MGET{}\r\n", " big".repeat(1000)),
            format!("MULTI\r\n{}INCR done\r\nEXEC\r\n", "GET small\r\n".repeat(100_000)),
            "SRANDMEMBER set -100000\r\n".into(),
            "EVAL \"local t = {redis.call('GET', 'small')} for _ = 1, 17 do t = {t, t} end return t\" 0\r\n".into(),
        ];
        for (flood, count) in floods.iter().zip(1..) {
            let mut deaf = server.client();
            deaf.send(flood.as_bytes());
            wait_until("it is dropped", || number(&mut client, counter) == count);
        }
        assert!(server.peak_resident_bytes() < 128 * MEGABYTE);
        assert_eq!(client.run("GET done"), "1");
    }
}

#[test]
fn what_a_script_is_answered_stops_at_its_memory_limit() {
    let (server, mut client) = capped("--lua-memory-limit 16mb");
    assert_eq!(client.run(&format!("SADD set {}", "x".repeat(10_000))), ":1");
    let reply = client.run("EVAL \"return #redis.call('SRANDMEMBER', 'set', -50000)\" 0");
    assert!(reply.starts_with("-ERR not enough memory"), "{reply}");
    assert!(server.peak_resident_bytes() < 128 * MEGABYTE);
}

#[test]
fn the_largest_client_goes_first_unless_it_is_exempt() {
    let (server, mut client) = capped("--maxmemory 100mb --maxmemory-clients 5%");
    let mut hold = |first: &str, megabytes: usize, total_megabytes: usize| {
        let mut holder = server.client();
        assert!(holder.run(first).starts_with('+'));
        holder.send(format!("*3\r\n$3\r\nSET\r\n${}\r\n", megabytes * MEGABYTE).as_bytes());
        holder.send(&vec![b'x'; megabytes * MEGABYTE]);
        let is_held = || number(&mut client, "mem_clients_normal") / MEGABYTE == total_megabytes;
        wait_until("the server holds it", is_held);
        holder
    };
    let _exempt = hold("CLIENT NO-EVICT ON", 8, 8);
    let mut largest = hold("PING", 4, 12);
    let _smaller = hold("PING", 2, 10);
    assert!(largest.is_closed());
    assert_eq!(client.info("evicted_clients"), "1");
}

#[test]
fn a_request_that_has_run_no_longer_counts_against_its_client() {
    let (server, mut client) = capped("--maxmemory-clients 10mb");
    let mut writers = [(); 4].map(|()| server.client());
    for writer in &mut writers {
        assert_eq!(writer.call(&[b"SET", b"big", &vec![b'x'; 4 * MEGABYTE]]), "+OK");
    }
    assert_eq!(client.info("evicted_clients"), "0");
}
