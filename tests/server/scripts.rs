//! Scripts that run long or deep, and functions across restarts.

use crate::support::{Client, Server, wait_until};

const ONE_THREAD: &str = "--io-threads 1 --busy-reply-threshold 10";
const LIBRARY: &[u8] = b"#!lua name=counter\n\
    redis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)";

/// Starts a script, and returns its client once `watcher` has been told that it is busy.
fn start_endless(server: &Server, watcher: &mut Client, prologue: &str) -> Client {
    let mut runner = server.client();
    runner.send(format!("EVAL \"{prologue} while true do end\" 0\r\n").as_bytes());
    wait_until("the script is busy", || watcher.run("PING").starts_with("-BUSY "));
    runner
}

#[test]
fn a_script_on_the_only_thread_can_be_killed_from_a_new_connection() {
    let (server, mut client) = Server::started(ONE_THREAD);
    let leaver = server.client();
    let mut runner = start_endless(&server, &mut client, "");
    drop(leaver);
    assert!(client.run("MULTI; SET a 1").starts_with("+OK; -BUSY "));
    let mut killer = server.client();
    assert_eq!(killer.run("SCRIPT KILL; PING"), "+OK; +PONG");
    assert!(runner.receive().starts_with("-ERR Script killed by user with SCRIPT KILL..."));
    assert!(client.run("SET b 1; EXEC").starts_with("+QUEUED; -EXECABORT "));
    assert_eq!(runner.run("DBSIZE"), ":0");
}

#[test]
fn stopping_during_a_script_keeps_what_was_acknowledged_and_none_of_the_script() {
    let (mut server, mut client) = Server::started(ONE_THREAD);
    assert_eq!(client.run("SET before 1"), "+OK");
    let _runner = start_endless(&server, &mut client, "redis.call('SET', 'during', 1)");
    assert!(client.run("SCRIPT KILL").starts_with("-UNKILLABLE "));
    client.send(b"SHUTDOWN NOSAVE\r\n");
    assert!(server.wait_for_exit().success());
    assert_eq!(server.start("").run("MGET before during"), "[1, nil]");
}

#[test]
fn the_deepest_script_fits_on_a_thread_of_the_server() {
    let (_server, mut client) = Server::started("");
    let script = b"local function dive(n) \
        if n > 0 then return string.gsub('a', 'a', function() dive(n - 1) end) end \
        cjson.encode(cjson.decode(('['):rep(1000) .. (']'):rep(1000))) end dive(190) return 1";
    assert_eq!(client.call(&[b"EVAL", script, b"0"]), ":1");
}

#[test]
fn functions_survive_in_every_kind_of_file() {
    for (flags, request) in [
        ("", "PING"),
        ("", "BGREWRITEAOF"),
        ("--aof-use-rdb-preamble no", "BGREWRITEAOF"),
        ("--appendonly no", "SAVE"),
    ] {
        let (mut server, mut client) = Server::started(flags);
        assert_eq!(client.call(&[b"FUNCTION", b"LOAD", LIBRARY]), "counter");
        assert_eq!(client.run("FCALL bump 1 a"), ":1");
        assert!(client.run(request).starts_with('+'));
        client.wait_until_idle();
        server.kill();
        assert_eq!(server.start(flags).run("FCALL bump 1 a"), ":2", "{flags} {request}");
    }
}

#[test]
fn the_deepest_coroutine_may_fail_with_no_memory_left() {
    // No script may spell the errors that it meets, since that would intern them.
    let prologue = "local keep, list = {} for i = 1, 250 do keep[i] = false end \
        local function fill() while true do list = {list} end end \
        local function pad() for i = 1, 250 do keep[i] = string.char(i) end end \
        local function exhaust(n) if n > 0 then exhaust(n - 1) else pcall(fill) pcall(pad) end end \
        local idle = coroutine.create(function() end) \
        local endless = setmetatable({}, {__index = function(t, k) return t[k] end})";
    for ending in
        ["exhaust(0) error(select(2, coroutine.resume(idle)), 0)", "exhaust(200) return endless[1]"]
    {
        let (_server, mut client) = Server::started("--lua-memory-limit 1mb");
        let script = format!(
            "{prologue} local function nest(n) \
            if n > 0 then return coroutine.wrap(nest)(n - 1) end {ending} end return nest(199)"
        );
        let reply = client.call(&[b"EVAL", script.as_bytes(), b"0"]);
        assert!(reply.starts_with("-ERR "), "{reply}");
        assert_eq!(client.call(&[b"EVAL", b"return 1", b"0"]), ":1");
    }
}
