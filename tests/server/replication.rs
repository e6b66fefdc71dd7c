//! A primary and its replica, as two processes.

use rustix::process::Signal;

use crate::support::{Client, Server, wait_until};

/// A server, and the flags that it is started with.
struct Node {
    server: Server,
    flags: String,
    client: Client,
}

impl Node {
    fn start(flags: String) -> Self {
        let mut server = Server::new();
        Self { client: server.start(&flags), server, flags }
    }

    fn restart(&mut self) {
        self.client = self.server.start(&self.flags);
    }

    #[track_caller]
    fn wait_for(&mut self, requests: &str, replies: &str) {
        wait_until(replies, || self.client.run(requests).contains(replies));
    }
}

fn pair(flags: &str) -> (Node, Node) {
    let mut primary = Node::start(flags.into());
    primary.client.run("SET early 1");
    let mut replica = Node::start(format!("{flags} --replicaof 127.0.0.1 {}", primary.server.port));
    replica.wait_for("INFO replication", "master_link_status:up");
    primary.wait_for("INFO replication", "state=online");
    (primary, replica)
}

#[test]
fn a_replica_serves_reads_messages_and_blocked_readers() {
    let (mut primary, mut replica) = pair("");
    let (mut subscriber, mut reader) = (replica.server.client(), replica.server.client());
    subscriber.run("SUBSCRIBE news");
    reader.send(b"XREAD BLOCK 0 STREAMS events $\r\n");
    replica.wait_for("INFO clients", "blocked_clients:1");

    let replies = primary.client.run("PUBLISH news hi; XADD events 1 a b; WAIT 1 0; WAITAOF 1 1 0");
    assert_eq!(replies, ":0; 1-0; :1; [:1, :1]");
    assert_eq!(subscriber.receive(), "[message, news, hi]");
    assert_eq!(reader.receive(), "[[events, [[1-0, [a, b]]]]]");
    assert_eq!(replica.client.run("GET early"), "1");
    assert!(replica.client.run("CLIENT LIST TYPE master").contains("flags=M"));
    assert!(
        primary.client.run("ROLE").contains(&format!("[[127.0.0.1, {}, ", replica.server.port))
    );

    primary.client.run("SET brief 1 PX 1");
    primary.wait_for("INFO stats", "expired_keys:1");
    replica.wait_for("DBSIZE", ":2");
    assert_eq!(replica.client.info("expired_keys"), "0");
}

#[test]
fn both_ends_resume_after_a_kill_and_a_rewrite() {
    let (mut primary, mut replica) = pair("--repl-backlog-size 16kb");
    replica.server.kill();
    for number in 0..20 {
        primary.client.call(&[b"SET", &[b'a' + number], &[number; 100_000]]);
    }
    primary.client.run("BGREWRITEAOF");
    primary.client.wait_until_idle();
    primary.restart();
    replica.restart();
    let digest = primary.client.run("DEBUG DIGEST");
    replica.wait_for("DEBUG DIGEST", &digest);
    assert_eq!(primary.client.info("sync_full"), "0");
}

#[test]
fn a_stalled_replica_costs_no_memory_and_needs_no_full_sync() {
    let (mut primary, mut replica) = pair("");
    replica.server.freeze();
    for _ in 0..60 {
        primary.client.call(&[b"SET", b"big", &[b'x'; 1 << 20]]);
    }
    primary.client.run("SET last 1");
    wait_until("the backlog is freed", || {
        primary.client.info("repl_backlog_histlen").parse::<u64>().unwrap() < 3 << 20
    });
    replica.server.signal(Signal::CONT);
    replica.wait_for("GET last", "1");
    assert_eq!(
        (primary.client.info("sync_full"), primary.client.info("sync_partial_ok")),
        ("1".into(), "0".into())
    );
}

#[test]
fn with_no_log_a_clean_stop_still_needs_no_full_sync() {
    // A ping or a request for an acknowledgement could still be on its way when the primary ends.
    let flags = "--repl-ping-replica-period 3600 --shutdown-timeout 600";
    let (mut primary, mut replica) = pair(&format!("--appendonly no --save 3600 1 {flags}"));
    assert_eq!(primary.client.run("SET k 1; WAIT 1 0"), "+OK; :1");
    primary.server.stop();
    replica.server.stop();
    primary.restart();
    replica.restart();
    assert_eq!(primary.client.run("INCR k; WAIT 1 0"), ":2; :1");
    assert_eq!(
        (replica.client.run("GET k"), primary.client.info("sync_full")),
        ("2".into(), "0".into())
    );
}

#[test]
fn a_stop_waits_for_a_replica_unless_it_is_aborted() {
    let (mut primary, replica) = pair("--shutdown-timeout 600");
    replica.server.freeze();
    let mut stopper = primary.server.client();
    stopper.send(b"SET k 1\r\nSHUTDOWN\r\n");
    primary.wait_for("SHUTDOWN ABORT", "+OK");
    assert_eq!(stopper.receive(), "+OK");
    assert!(stopper.receive().starts_with("-ERR Errors trying to SHUTDOWN"));

    primary.server.signal(Signal::TERM);
    replica.server.signal(Signal::CONT);
    assert!(primary.server.wait_for_exit().success());
    assert_eq!(replica.server.client().run("GET k"), "1");
}

#[test]
fn failover_trades_roles_and_holds_writes_meanwhile() {
    let (mut primary, mut replica) = pair("--synchronous-replication yes");
    replica.wait_for("INFO replication", "is_member:1");
    replica.server.freeze();
    assert_eq!(primary.client.run("FAILOVER"), "+OK");
    let mut writer = primary.server.client();
    writer.send(b"SET k 1\r\n");
    primary.wait_for("INFO clients", "blocked_clients:1");
    replica.server.signal(Signal::CONT);
    assert!(writer.receive().starts_with("-READONLY"));
    primary.wait_for("INFO replication", "is_member:1");
    assert_eq!(
        (replica.client.run("SET k 2"), primary.client.run("GET k")),
        ("+OK".into(), "2".into())
    );
    assert_eq!(replica.client.info("sync_full"), "0");
}

#[test]
fn a_deposed_primary_never_answers_the_write_that_it_held() {
    // The second is what Sentinel sends.
    for requests in ["DEMOTE", "MULTI; DEMOTE; CLIENT KILL TYPE normal; EXEC"] {
        let (mut primary, mut replica) = pair("--synchronous-replication yes");
        replica.wait_for("INFO replication", "is_member:1");
        replica.server.freeze();
        let mut writer = primary.server.client();
        writer.send(b"SET k 1\r\n");
        primary.wait_for("INFO keyspace", "keys=2");
        let demote = format!("REPLICAOF 127.0.0.1 {}", replica.server.port);
        primary.client.run(&requests.replace("DEMOTE", &demote));
        assert!(writer.is_closed(), "{requests}");
    }
}

#[test]
fn a_replica_logs_in_with_no_more_rights_than_it_needs() {
    let mut primary = Node::start(String::new());
    primary.client.run("SET k 1; ACL SETUSER standby on >secret +psync +replconf");
    primary.client.run("CONFIG SET requirepass other");
    let flags = format!(
        "--replicaof 127.0.0.1 {} --masteruser standby --masterauth wrong",
        primary.server.port
    );
    let mut replica = Node::start(flags);
    replica.wait_for("INFO replication", "master_link_error:it has answered -WRONGPASS");
    replica.client.run("CONFIG SET masterauth secret");
    replica.wait_for("GET k", "1");
    assert!(!replica.server.log().contains("secret"));
}

#[test]
fn a_password_that_the_primary_repeats_is_not_shown() {
    let primary = Node::start("--rename-command AUTH other".into());
    let port = primary.server.port;
    let mut replica = Node::start(format!("--replicaof 127.0.0.1 {port} --masterauth secret"));
    replica.wait_for("INFO replication", "master_link_error:it has answered -ERR to masterauth");
    assert!(!replica.server.log().contains("secret"));
}

#[test]
fn a_write_that_fails_after_a_change_does_the_same_on_a_replica() {
    let (mut primary, mut replica) = pair("");
    let replies =
        primary.client.run("JSON.SET k $ [[1],[]]; JSON.ARRINSERT k $[*] 1 2; SET last 1");
    assert_eq!(replies, "+OK; -ERR index out of bounds; +OK");
    replica.wait_for("GET last", "1");
    assert_eq!(replica.client.run("JSON.GET k"), "[[1,2],[]]");
}

#[test]
fn a_replica_grows_a_string_past_its_own_limit() {
    let (mut primary, mut replica) = pair("");
    replica.client.run("CONFIG SET proto-max-bulk-len 1mb");
    primary.client.run("SETBIT k 9000000 1");
    replica.wait_for("STRLEN k", ":1125001");
}

#[test]
fn with_no_log_a_replica_that_is_far_behind_gets_a_full_sync() {
    let flags = "--appendonly no --save 3600 1 --client-output-buffer-limit replica 2mb 0 0";
    let (mut primary, mut replica) = pair(flags);
    replica.server.stop();
    primary.wait_for("INFO replication", "connected_slaves:0");
    for _ in 0..50 {
        primary.client.call(&[b"SET", b"big", &[b'x'; 100_000]]);
    }
    primary.client.run("SET last 1");
    replica.restart();
    replica.wait_for("GET last", "1");
    assert_eq!(primary.client.info("sync_full"), "2");
}

#[test]
fn a_member_that_makes_no_progress_is_absent_and_holds_no_client_that_has_gone() {
    let (mut primary, mut replica) = pair("--synchronous-replication yes --min-replicas-max-lag 0");
    replica.wait_for("INFO replication", "is_member:1");
    replica.client.run("CLIENT PAUSE 600000 WRITE");
    let mut writer = primary.server.client();
    writer.send(b"SET k 1\r\n");
    primary.wait_for("INFO keyspace", "keys=2");
    drop(writer);
    primary.wait_for("INFO clients", "connected_clients:1\\r");
    primary.client.run("CONFIG SET min-replicas-max-lag 1");
    primary.wait_for("INFO replication", "state=absent");
    assert!(primary.client.run("SET other 1").starts_with("-NOREPLICAS"));
    replica.client.run("CLIENT UNPAUSE");
    primary.wait_for("SET other 1", "+OK");
}

#[test]
fn a_flag_that_was_left_in_place_is_no_consent_to_lose_the_data() {
    let ((mut first, mut replica), mut second) = (pair(""), Node::start(String::new()));
    second.client.run("SET k 2");
    replica.client.run(&format!("REPLICAOF 127.0.0.1 {}", second.server.port));
    replica.wait_for("GET k", "2");
    first.client.run("SET k 1");
    replica.server.kill();
    replica.restart();
    replica.wait_for("INFO replication", "master_link_needs_operator:1");
    assert_eq!(replica.client.run("GET k"), "2");
}
