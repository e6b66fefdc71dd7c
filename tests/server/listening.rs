//! The sockets that the server listens on, and changing them while it runs.

use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;

use rustix::process::{getegid, geteuid};

use crate::support::{Client, Server};

fn move_to_free_port(server: &mut Server, client: &mut Client) {
    server.take_new_port();
    assert_eq!(client.run(&format!("CONFIG SET port {}", server.port)), "+OK");
}

#[test]
fn the_port_and_the_addresses_change_and_connections_go_on() {
    let (mut server, mut client) = Server::started("");
    let first_port = server.port;
    move_to_free_port(&mut server, &mut client);
    assert_eq!(server.client().info("tcp_port"), server.port.to_string());
    assert!(server.log().contains(&format!("No longer listening on 127.0.0.1:{first_port}")));

    assert_eq!(client.run("CONFIG SET bind '127.0.0.2 127.0.0.1'"), "+OK");
    let second = std::net::TcpStream::connect(("127.0.0.2", server.port)).unwrap();
    assert_eq!(Client::new(second).run("CONFIG SET bind 127.0.0.1"), "+OK");
    drop(TcpListener::bind(("127.0.0.2", server.port)).expect("the address is free again"));
    assert_eq!(server.client().run("PING"), "+PONG");

    assert_eq!(client.run("CONFIG SET port 0; PING"), "+OK; +PONG");
    move_to_free_port(&mut server, &mut client);
    assert_eq!(server.client().run("PING"), "+PONG");
}

#[test]
fn a_change_that_cannot_be_bound_changes_nothing() {
    let (server, mut client) = Server::started("");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let change = format!("CONFIG SET timeout 9 port {}", taken.local_addr().unwrap().port());
    assert!(
        client
            .run(&change)
            .ends_with("'port') - Unable to listen on this port. Check server logs.")
    );
    // The wildcard displaces the old socket before it fails.
    let _other = TcpListener::bind(("127.0.0.2", server.port)).unwrap();
    for addresses in ["*", "127.0.0.3 127.0.0.2", "127.0.0.1 127.0.0.1"] {
        let reply = client.run(&format!("CONFIG SET bind '{addresses}'"));
        assert!(reply.ends_with("'bind') - Failed to bind to specified addresses."), "{reply}");
        let settings = server.client().run("CONFIG GET bind; CONFIG GET timeout");
        assert_eq!(settings, "[bind, 127.0.0.1]; [timeout, 0]");
    }
    drop(TcpListener::bind(("127.0.0.3", server.port)).expect("the address is free again"));
}

#[test]
fn the_unix_socket_gets_its_group() {
    // Only root may choose a group that it is not in.
    let group = if geteuid().is_root() { 4321 } else { getegid().as_raw() };
    let (mut server, _) =
        Server::started(&format!("--unixsocketgroup {group} --unixsocketperm 770"));
    let socket = server.socket_path().metadata().unwrap();
    assert_eq!((socket.gid(), socket.mode() & 0o777), (group, 0o770));
    let log = server.try_start("--unixsocketgroup no-such").err().unwrap();
    assert!(log.contains("there is no group \"no-such\""), "{log}");
}
