use crate::dispatch::testing::{START_MS, Session, tick};

#[test]
fn command_describes_rows_and_finds_keys() {
    let mut session = Session::new();
    let rename = session.run("COMMAND INFO rename");
    assert!(
        rename.starts_with("[[rename, :3, [+write], :1, :2, :1, [+@keyspace, +@write, +@slow]")
    );
    assert!(session.run("COMMAND INFO zunion").contains("+movablekeys], :0, :0, :0"));
    session.expect(
        "COMMAND INFO nope; COMMAND LIST FILTERBY PATTERN config|r*T => [nil]; [config|resetstat]
         COMMAND GETKEYS ZUNIONSTORE to 2 a b => [to, a, b]
         COMMAND GETKEYSANDFLAGS GET a => [[a, [+RO, +access]]]
         COMMAND GETKEYSANDFLAGS SET a get => [[a, [+OW, +update]]]
         COMMAND GETKEYSANDFLAGS SET a b get => [[a, [+RW, +access, +update]]]
         COMMAND GETKEYS ZUNION 3 a => -ERR Invalid arguments specified for command
         COMMAND GETKEYS SPUBLISH a b => -ERR The command has no key arguments
         COMMAND; COMMAND DOCS",
    );
}

#[test]
fn what_is_left_out_says_so() {
    Session::new().expect(
        "CLUSTER INFO => -ERR This instance has cluster support disabled
         ft.search index word => -ERR unknown command 'ft.search': Perdura does not support search
         ARSET k 0 a => -ERR unknown command 'ARSET': Perdura does not support arrays
         hotkeys get => -ERR unknown command 'hotkeys': Perdura does not support tracking hot keys
         VADD k VALUES 1 1 a => -ERR vector sets are not supported by Perdura",
    );
}

#[test]
fn the_slow_log_shortens_and_redacts() {
    let mut session = Session::new();
    session.expect("CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 1");
    let mut logged = |requests: &str| {
        session.run(requests);
        session.run("SLOWLOG GET -1")
    };
    assert!(logged(&format!("ECHO {}", "x".repeat(130))).contains("x... (2 more bytes)]"));
    assert!(logged(&format!("DEL{}", " k".repeat(32))).contains("k, ... (2 more arguments)]"));
    assert!(logged("HELLO 2 AUTH me secret").contains("[HELLO, 2, AUTH, (redacted), (redacted)]"));
    let change = logged("CONFIG SET timeout 0 REQUIREPASS ''");
    assert!(change.contains("timeout, 0, REQUIREPASS, (redacted)]"));
}

#[test]
fn the_command_log_keeps_large_requests_and_replies_apart() {
    let mut session = Session::new();
    session.expect(
        "CONFIG SET commandlog-request-larger-than 50 commandlog-reply-larger-than 30
         CONFIG SET commandlog-large-request-max-len 1 slowlog-entry-max-string-len 5
         SET k 12345678901234567890123; SET k 1234567890123456789012; GET k
         COMMANDLOG LEN large-reply; COMMANDLOG LEN slow => :0; :0
         COMMANDLOG RESET large-reply; SET k 12345678901234567890123; MULTI; GET k; EXEC
         COMMANDLOG GET 1 large-request => [[:4, :1800000000, :50, [SET, k, 12345... (18 more bytes)], \"\", \"\"]]
         COMMANDLOG GET x other => -ERR count should be greater than or equal to -1
         COMMANDLOG LEN other => -ERR type should be one of the following: slow, large-request, large-reply",
    );
    assert!(session.run("COMMANDLOG GET -1 large-reply").contains(":30, [GET, k]"));
}

#[test]
fn a_monitor_sees_each_command_once_and_no_secrets() {
    let mut session = Session::new();
    session.run_as(1, "MONITOR");
    session.run_as(2, "BLPOP l 0");
    session.run("RPUSH l \"a\\r\\n\"; CONFIG GET port; HELLO 2 AUTH me secret; MULTI; PING; EXEC");
    let start = format!("+{}.000000 [0 ] ", START_MS / 1000);
    assert_eq!(
        session.run_as(1, "GET a").replace(&start, "").replace('"', "'"),
        "'BLPOP' 'l' '0'; 'RPUSH' 'l' 'a\\r\\n'; 'HELLO' '2' 'AUTH' '(redacted)' '(redacted)'; \
         'MULTI'; 'PING'; 'EXEC'; -ERR Replica can't interact with the keyspace"
    );
}

#[test]
fn latency_events_keep_the_worst_of_each_second() {
    let mut session = Session::new();
    session.expect("CONFIG SET latency-monitor-threshold 10");
    [30_000, 20_000, 9_000].into_iter().for_each(|us| session.engine.note_latency("disk", us));
    session.advance_ms(1000);
    session.engine.note_latency("disk", 10_000);
    session.expect(
        "LATENCY HISTORY disk => [[:1800000000, :30], [:1800000001, :10]]
         LATENCY LATEST => [[disk, :1800000001, :10, :30]]
         LATENCY GRAPH disk; LATENCY DOCTOR
         LATENCY RESET other; LATENCY RESET; LATENCY LATEST => :0; :1; []
         LATENCY HISTOGRAM config get => [config|set, [calls, :1, histogram_usec, [:1, :1]]]",
    );
}

#[test]
fn info_reports_rates_and_the_lag_of_expiry() {
    let mut session = Session::new();
    tick(&mut session.engine);
    session.expect("SET k v PX 60; PING; PING");
    session.advance_ms(100);
    tick(&mut session.engine);
    let info = session.run("INFO stats latencystats");
    for field in ["ops_per_sec:30\\r", "expire_lag_milliseconds:40\\r", "usec_ping:p50=0.000,p99="]
    {
        assert!(info.contains(field), "{field}");
    }
}

#[test]
fn memory_usage_grows_with_the_value() {
    let mut session = Session::new();
    session.expect("SET small v; SETRANGE big 100000 v");
    let mut usage = |key| session.run(&format!("MEMORY USAGE {key}"))[1..].parse::<u64>().unwrap();
    assert!(usage("small") < 100 && usage("big") > 100_000);
    session.expect("MEMORY USAGE none SAMPLES 0 => nil");
}

#[test]
fn info_follows_a_snapshot() {
    let mut session = Session::new();
    session.expect("DEBUG POPULATE 1000; BGSAVE; DEL key:1");
    let mut batch = crate::keyspace::Batch::default();
    let mut progress = Vec::new();
    while session.engine.keyspace.next_snapshot_batch(&mut batch) {
        progress.push(session.engine.keyspace.snapshot_progress().taken_keys);
        assert!(session.run("INFO persistence").contains("current_save_keys_total:1000"));
        batch.clear();
    }
    assert!(
        progress.is_sorted() && progress[0] < 1000 && progress.ends_with(&[1000]),
        "{progress:?}"
    );
}

#[test]
fn a_move_and_a_group_read_each_count_as_one_change() {
    let mut session = Session::new();
    session
        .expect("RPUSH from a b; XGROUP CREATE log all 0 MKSTREAM; XADD log 1 k v; XADD log 2 k v");
    let read = "XREADGROUP GROUP all me STREAMS log";
    for (requests, changes) in
        [("LMOVE from to LEFT LEFT", 1), (&format!("{read} >"), 1), (&format!("{read} 0"), 0)]
    {
        let before = session.engine.keyspace.changes_to_save();
        session.expect(requests);
        assert_eq!(session.engine.keyspace.changes_to_save() - before, changes, "{requests}");
    }
}

#[test]
fn info_counts_what_waits_to_be_freed_and_the_sources_of_scripts() {
    let mut session = Session::new();
    session.expect(
        "DEBUG POPULATE 70; FLUSHALL ASYNC; SETRANGE big 2000000 x; UNLINK big; EVAL return 0",
    );
    assert!(session.run("INFO memory").contains("used_memory_scripts_eval:6\\r"));
    drop(session.engine.keyspace.take_garbage());
    assert_eq!(session.engine.keyspace.uncollected_values(), 0);
    session.expect("DEBUG POPULATE 70");
    assert!(session.run("FLUSHALL ASYNC; INFO memory").contains("lazyfree_pending_objects:70\\r"));
}
