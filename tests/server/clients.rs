//! What reaches a connection without its asking: messages, pauses and being dropped.

use crate::support::{Client, Server, wait_until};

fn subscriber(server: &Server, channel: &str) -> Client {
    let mut client = server.client();
    assert!(client.run(&format!("SUBSCRIBE {channel}")).contains("subscribe"));
    client
}

#[test]
fn a_subscriber_hears_of_an_expiry_that_no_command_came_upon() {
    let (server, mut client) = Server::started("--notify-keyspace-events Ex --appendfsync always");
    let mut subscriber = subscriber(&server, "__keyevent@0__:expired");
    assert_eq!(client.run("SET lease v PX 20"), "+OK");
    assert_eq!(subscriber.receive(), "[message, __keyevent@0__:expired, lease]");
}

#[test]
fn a_subscriber_that_never_reads_is_dropped() {
    let (server, mut client) = Server::started("");
    assert_eq!(client.run("CONFIG SET client-output-buffer-limit 'pubsub 1mb 0 0'"), "+OK");
    let _subscriber = subscriber(&server, "news");
    let message = vec![b'x'; 200_000];
    wait_until("the subscriber is gone", || client.call(&[b"PUBLISH", b"news", &message]) == ":0");
    assert_eq!(client.info("client_output_buffer_limit_disconnections"), "1");
}

#[test]
fn a_killed_client_and_an_idle_one_are_hung_up_on() {
    let (server, mut client) = Server::started("");
    let mut killed = subscriber(&server, "news");
    assert_eq!(client.run("CLIENT KILL TYPE pubsub"), ":1");
    assert!(killed.is_closed());
    assert_eq!(client.run("CONFIG SET timeout 1"), "+OK");
    assert!(client.is_closed());
}

#[test]
fn a_pause_ends_by_itself_or_on_request() {
    let (server, mut client) = Server::started("");
    assert_eq!(client.run("CLIENT PAUSE 20; PING; CLIENT PAUSE 1000000 WRITE"), "+OK; +PONG; +OK");
    let mut writer = server.client();
    writer.send(b"SET k v\r\n");
    wait_until("the writer is held", || client.info("blocked_clients") == "1");
    assert_eq!(client.run("EXISTS k; CLIENT UNPAUSE"), ":0; +OK");
    assert_eq!(writer.receive(), "+OK");
}
