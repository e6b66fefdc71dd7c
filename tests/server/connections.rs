//! Sockets, pipelining, limits and bad requests.

use std::io::Write;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use crate::support::{Client, Server, wait_until};

#[test]
fn serves_resp2_resp3_and_inline_over_tcp_and_unix_sockets() {
    let (server, mut tcp) = Server::started("--io-threads 3");
    assert_eq!(tcp.call(&[b"HSET", b"k\r\n\0", b"", b"\xff"]), ":1");
    let mut unix = Client::new(UnixStream::connect(server.socket_path()).unwrap());
    assert!(unix.run("HELLO 3").starts_with("{server: redis, version: 8.4.0, proto: :3"));
    assert_eq!(unix.run(r#"HGETALL "k\r\n\x00""#), r#"{"": \xff}"#);
    assert_eq!(tcp.run(r#"HGETALL "k\r\n\x00"; SELECT 15; DBSIZE"#), r#"["", \xff]; +OK; :0"#);
}

#[test]
fn a_malformed_request_closes_only_its_own_connection() {
    let (server, mut bystander) = Server::started("--proto-max-bulk-len 1mb");
    for (request, error) in [
        ("*1\r\n+PING\r\n", "expected '$', got '+'"),
        ("*9999999999\r\n", "invalid multibulk length"),
        ("*1\r\n$1048577\r\n", "invalid bulk length"),
        ("ECHO 'a\r\n", "unbalanced quotes in request"),
    ] {
        let mut client = server.client();
        client.send(format!("INCR n\r\n{request}").as_bytes());
        assert!(client.receive().starts_with(':'));
        assert_eq!(client.receive(), format!("-ERR Protocol error: {error}"));
        assert!(client.is_closed());
    }
    assert_eq!(bystander.run("GET n"), "4");
}

#[test]
fn a_client_may_send_everything_before_it_reads_anything() {
    let (_server, mut client) = Server::started("");
    let value = "v".repeat(1000);
    client.send(format!("ECHO {value}\r\nINCR n\r\n").repeat(20_000).as_bytes());
    for count in 1..=20_000 {
        assert_eq!((client.receive(), client.receive()), (value.clone(), format!(":{count}")));
    }
}

#[test]
fn a_client_that_stops_sending_still_gets_its_replies() {
    let (server, _) = Server::started("--appendfsync always");
    let stream = server.connect();
    let mut client = Client::new(stream.try_clone().unwrap());
    client.send(b"SET k v\r\nGET k\r\n");
    stream.shutdown(Shutdown::Write).unwrap();
    assert_eq!((client.receive(), client.receive()), ("+OK".into(), "v".into()));
    assert!(client.is_closed());
}

#[test]
fn maxclients_and_the_query_buffer_limit_apply() {
    let (server, mut first) = Server::started("--client-query-buffer-limit 1mb");
    wait_until("only this client is left", || first.info("connected_clients") == "1");
    assert_eq!(first.run("CONFIG SET maxclients 2"), "+OK");
    let mut second = server.client();
    assert_eq!(second.run("PING"), "+PONG");
    assert_eq!(server.client().receive(), "-ERR max number of clients reached");

    let request = format!("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$3000000\r\n{}", "x".repeat(2_000_000));
    assert!(second.try_run(&request).is_err());
    assert_eq!(first.run("EXISTS k; CONFIG SET maxclients 9"), ":0; +OK");
    let queued = format!("; SET k {}", "x".repeat(50_000)).repeat(30);
    assert!(server.client().try_run(&format!("MULTI{queued}; EXEC")).is_err());
    assert_eq!(first.run("EXISTS k"), ":0");
}

#[test]
fn blocked_clients_are_served_in_order_and_one_that_has_gone_takes_nothing() {
    let (server, mut pusher) = Server::started("");
    let mut waiters: Vec<_> = (1..=3)
        .map(|count| {
            let mut waiter = server.connect();
            waiter.write_all(b"BLPOP queue 0\r\nPING\r\n").unwrap();
            wait_until("it blocks", || pusher.info("blocked_clients") == count.to_string());
            waiter
        })
        .collect();
    // Closing would not do: a process that another test is starting may share the socket.
    waiters.remove(0).shutdown(Shutdown::Both).unwrap();
    assert_eq!(pusher.run("RPUSH queue a b c; LRANGE queue 0 -1"), ":3; [c]");
    for (mut waiter, item) in waiters.into_iter().map(Client::new).zip(["a", "b"]) {
        assert_eq!(
            (waiter.receive(), waiter.receive()),
            (format!("[queue, {item}]"), "+PONG".into())
        );
    }
    assert_eq!(pusher.run("BLPOP nothing 0.01"), "nil[]");
}

#[test]
fn keys_expire_without_being_read() {
    let (_server, mut client) = Server::started("");
    client.run("SET k v PX 20; HSET h a 1 b 2; HPEXPIRE h 20 FIELDS 2 a b; SET stays v");
    wait_until("they are freed", || client.run("DBSIZE") == ":1");
    assert_eq!(
        (client.info("expired_keys"), client.info("expired_subkeys")),
        ("1".into(), "2".into())
    );
}

#[test]
fn a_bad_setting_stops_the_start_with_its_place_and_what_is_allowed() {
    let mut server = Server::new();
    let config = server.scratch("redis.conf");
    std::fs::write(&config, "# Durability\nappendfsync sometimes\n").unwrap();
    server.command.push(config.display().to_string());
    let log = server.try_start("").err().unwrap();
    assert!(log.contains("redis.conf") && log.contains('2') && log.contains("everysec"), "{log}");
}
