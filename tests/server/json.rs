//! JSON documents in the files, and in the tools that read them.

use serde_json::Value;

use crate::support::Server;

/// A small document, and one that is saved in several steps.
fn documents() -> [(&'static str, String); 2] {
    let members = (0..9000).map(|it| format!(r#""\"{it}":[{it}.5,null,"{}"]"#, "é".repeat(30)));
    let big = format!("{{{}}}", Vec::from_iter(members).join(","));
    [("small", r#"{"a":[1,"\u001b"]}"#.into()), ("big", big)]
}

#[test]
fn documents_outlive_a_kill_in_every_kind_of_file() {
    for (flags, request) in [
        ("--appendonly no", "BGSAVE"),
        ("--appendonly yes", "PING"),
        ("--appendonly yes --aof-use-rdb-preamble no", "BGREWRITEAOF"),
    ] {
        let (mut server, mut client) = Server::started(flags);
        for (key, text) in documents() {
            assert_eq!(client.call(&[b"JSON.SET", key.as_bytes(), b"$", text.as_bytes()]), "+OK");
        }
        client.run(request);
        client.wait_until_idle();
        server.kill();
        let mut client = server.start(flags);
        for (key, text) in documents() {
            client.send(format!("JSON.GET {key}\r\n").as_bytes());
            assert!(client.receive_bulk() == text.as_bytes(), "{key} with {flags}");
        }
    }
}

#[test]
fn the_tools_check_convert_and_export_documents() {
    let (mut server, mut client) = Server::started("--appendonly no");
    for (key, text) in documents() {
        client.call(&[b"JSON.SET", key.as_bytes(), b"$", text.as_bytes()]);
    }
    client.run("SAVE");
    server.stop();
    server.tool("check data", 0);
    assert!(server.tool("inspect data/dump.rdb", 0).contains("ReJSON-RL"));
    server.tool("convert data/dump.rdb converted", 0);
    let exported = server.tool("inspect converted --export", 0);
    let keys =
        Vec::from_iter(exported.lines().map(|it| serde_json::from_str::<Value>(it).unwrap()));
    for (key, text) in documents() {
        let line = keys.iter().find(|line| line["key"] == key).unwrap();
        assert!(line["type"] == "ReJSON-RL" && line["value"] == text, "{key}");
    }
}
