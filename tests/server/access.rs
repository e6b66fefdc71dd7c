//! Passwords and users, as they meet sockets, files and restarts.

use std::fs;
use std::io::Write;

use crate::support::{Server, wait_until};

const NO_AUTH: &str = "-NOAUTH Authentication required.";

fn with_config(text: &str) -> Server {
    let mut server = Server::new();
    let path = server.scratch("perdura.conf");
    fs::write(&path, text).unwrap();
    server.command.push(path.display().to_string());
    server
}

#[test]
fn a_big_request_may_follow_auth_in_one_packet() {
    let (_server, mut client) = Server::started("--requirepass secret");
    let value = "x".repeat(100_000);
    let set = format!("*3\r\n$3\r\nSET\r\n$1\r\na\r\n$100000\r\n{value}\r\n");
    client.send(format!("PING\r\nAUTH secret\r\n{set}").as_bytes());
    assert_eq!([(); 3].map(|()| client.receive()), [NO_AUTH, "+OK", "+OK"]);
    assert_eq!(client.run("GET a; RESET; GET a"), format!("{value}; +RESET; {NO_AUTH}"));
}

#[test]
fn little_is_held_for_a_client_that_has_not_authenticated() {
    let (server, mut client) = Server::started("--requirepass secret");
    assert_eq!(client.run(&["GET a"; 2000].join("; ")), [NO_AUTH; 2000].join("; "));
    let word = format!("$16000\r\n{}\r\n", "x".repeat(16_000));
    for (request, problem) in [
        ("*11\r\n".to_owned(), "unauthenticated multibulk length"),
        ("*1\r\n$16385\r\n".to_owned(), "unauthenticated bulk length"),
        ("x".repeat(20 * 1024 + 1), "too big unauthenticated request"),
        (format!("*10\r\n{word}{}", &word[..5000]), "too big unauthenticated request"),
    ] {
        let mut stranger = server.client();
        stranger.send(request.as_bytes());
        assert_eq!(stranger.receive(), format!("-ERR Protocol error: {problem}"));
        assert!(stranger.is_closed());
    }

    // Long replies to short requests fill the kernel's buffers soon.
    let (mut deaf, requests) = (server.connect(), "HELLO\r\n".repeat(1000));
    wait_until("a client that never reads is dropped", || {
        deaf.write_all(requests.as_bytes()).is_err()
    });
    assert_eq!(client.run("AUTH secret"), "+OK");
    assert_eq!(client.info("client_output_buffer_limit_disconnections"), "1");
}

#[test]
fn only_the_password_stops_a_busy_script() {
    let (server, mut runner) = Server::started("--requirepass secret --busy-reply-threshold 10");
    let mut watcher = server.client();
    assert_eq!([&mut runner, &mut watcher].map(|client| client.run("AUTH secret")), ["+OK"; 2]);
    runner.send(b"EVAL \"while true do end\" 0\r\n");
    wait_until("the script is busy", || watcher.run("PING").starts_with("-BUSY "));
    let mut newcomer = server.client();
    assert_eq!(newcomer.run("SHUTDOWN NOSAVE; SCRIPT KILL"), [NO_AUTH; 2].join("; "));
    assert_eq!(newcomer.run("AUTH secret; SCRIPT KILL; PING"), "+OK; +OK; +PONG");
    assert!(runner.receive().starts_with("-ERR Script killed"));
}

#[test]
fn http_is_dropped_before_its_body_runs() {
    let (server, mut client) = Server::started("");
    for head in ["POST / HTTP/1.1", "PUT / HTTP/1.1\r\nHost: localhost"] {
        let mut browser = server.client();
        browser.send(format!("{head}\r\n\r\nSET a 1\r\n").as_bytes());
        while browser.try_receive().is_ok() {}
    }
    assert_eq!(client.run("DBSIZE"), ":0");
    assert_eq!(server.log().matches("SECURITY ATTACK").count(), 1);
}

#[test]
fn the_log_replays_whatever_the_users_and_names_have_become() {
    let (mut server, mut client) = Server::started("--rename-command SET PUT");
    assert_eq!(client.run("PUT a 1; INCR a"), "+OK; :2");
    let mut client = server.start("--rename-command INCR SET2 --user default on nopass ~a +get");
    assert_eq!(client.run("GET a"), "2");
}

#[test]
fn config_rewrite_keeps_the_users() {
    let mut server = with_config("user old on nopass\n");
    let mut client = server.start("");
    let changes =
        "ACL DELUSER old; ACL SETUSER app on >secret +get ~\"'\" (+set ~b); CONFIG REWRITE";
    assert_eq!(client.run(changes), ":1; +OK; +OK");
    let users = client.run("ACL LIST");
    assert_eq!(server.start("").run("ACL LIST"), users);
    let text = fs::read_to_string(server.scratch("perdura.conf")).unwrap();
    assert!(!text.contains("secret") && !text.contains("user default"), "{text}");
}

#[test]
fn an_acl_file_is_saved_and_is_loaded_whole_or_not_at_all() {
    let mut server = Server::new();
    let path = server.dir.join("users.acl");
    fs::write(&path, "\u{feff}# Ours\r\n\r\nuser app on >word +ping\r\n").unwrap();
    let flags = "--aclfile users.acl --requirepass secret";
    let mut admin = server.start(flags);
    assert_eq!(admin.run("PING; AUTH secret"), format!("{NO_AUTH}; +OK"));
    assert_eq!(admin.run("ACL SETUSER new on (+get ~a); ACL SAVE"), "+OK; +OK");
    let users = admin.run("ACL LIST");
    let (mut admin, mut app) = (server.start(flags), server.client());
    assert_eq!(admin.run("AUTH secret; ACL LIST"), format!("+OK; {users}"));
    assert_eq!(app.run("AUTH app word"), "+OK");

    fs::write(&path, "user a on\nuser b +nothing\n").unwrap();
    let problem = "users.acl:2: Error in applying operation '+nothing': Unknown command";
    assert!(admin.run("ACL LOAD").contains(problem));
    assert_eq!(admin.run("ACL LIST"), users);
    fs::write(&path, "user a on\n").unwrap();
    assert_eq!(admin.run("ACL LOAD; ACL USERS"), "+OK; [a, default]");
    assert!(app.is_closed());
}

#[test]
fn rules_about_what_only_other_servers_have_are_kept_for_them() {
    let rules = "-@all +@read +@write -restore-asking +client|import-source +@array -cluster|reset \
        +bf.debug|memory -ft.debug|ttl +hotkeys (~a resetchannels -@all +@bloom)";
    let line = format!("user app on nopass ~* alldbs {rules}\n");
    let renames = "rename-command RESTORE-ASKING \"\"\nrename-command BF.ADD put\n";
    for (text, save, file) in [
        (format!("{renames}{line}"), "CONFIG REWRITE", "perdura.conf"),
        (format!("{renames}aclfile ../users.acl\n"), "ACL SAVE", "users.acl"),
    ] {
        let mut server = with_config(&text);
        fs::write(server.scratch("users.acl"), &line).unwrap();
        let changes = format!("ACL SETUSER app -Backup|Seal; {save}");
        assert_eq!(server.start("").run(&changes), "+OK; +OK");
        let saved = fs::read_to_string(server.scratch(file)).unwrap();
        assert!(saved.contains(&rules.replace(" (", " -backup|seal (")), "{saved}");
        assert!(fs::read_to_string(server.scratch("perdura.conf")).unwrap().contains(renames));
        let replies = server.start("").run("AUTH app any; SET a 1; CLIENT ID; put");
        assert!(replies.starts_with("+OK; +OK; -NOPERM "), "{replies}");
        assert!(replies.ends_with("-ERR unknown command 'put'"), "{replies}");
    }
}

#[test]
fn an_acl_file_reads_the_same_however_it_was_saved() {
    let mut server = Server::new();
    let (path, text) =
        (server.scratch("users.acl"), "# Ours\nuser a on >p\u{e4}\nuser b ~k +get\n");
    fs::write(&path, text).unwrap();
    let mut client = server.start("--aclfile ../users.acl");
    let (users, marked) = (client.run("ACL LIST"), format!("\u{feff}{text}"));
    let variants: [Vec<u8>; _] = [
        text.replace('\n', "\r").into(),
        format!("{}\x1a", text.replace('\n', "\r\n")).into(),
        marked.replace("user b", "\u{feff}user b").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
    ];
    for bytes in variants {
        fs::write(&path, bytes).unwrap();
        assert_eq!(client.run("ACL LOAD; ACL LIST"), format!("+OK; {users}"));
    }
}

#[test]
fn a_bad_line_stops_the_start_with_its_place() {
    for (line, problem) in [
        ("user b +nothing", "user: Error in applying operation '+nothing': Unknown command"),
        ("user b >top secret", "user: Error in applying operation number 2: Syntax error"),
        ("user b db=1", "user: Error in applying operation 'db=1': Limiting a user to some"),
        ("rename-command nothing secret", "rename-command: No such command"),
        ("aclfile users.acl", "aclfile: users are declared in an ACL file or in user lines"),
        ("tls-port 6380", "tls-port needs tls-cert-file"),
    ] {
        let mut server = with_config(&format!("user a on\n{line}\nuser c on\n"));
        let log = server.try_start("").err().expect("the start fails");
        assert!(log.contains(&format!("perdura.conf:2: {problem}")), "{log}");
        assert!(!log.contains("secret"), "{log}");
    }
}
