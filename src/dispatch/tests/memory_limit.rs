use std::sync::Arc;
use std::time::Duration;

use perdura_storage_format::rdb::Usage;

use crate::dispatch::testing::{ManualHost, Session};
use crate::engine::Host;
use crate::keyspace::Batch;
use crate::settings::Settings;

const OOM: &str = "OOM command not allowed when used memory > 'maxmemory'.";

/// A process that is over any small limit, whatever it frees.
struct FullHost(ManualHost);

impl Host for FullHost {
    fn now_us(&self) -> u64 {
        self.0.now_us()
    }

    fn sleep(&self, duration: Duration) {
        self.0.sleep(duration);
    }

    fn measure_allocated_bytes(&self) -> u64 {
        1 << 30
    }

    fn rewrite_config(&self, settings: &Settings) -> Result<(), String> {
        self.0.rewrite_config(settings)
    }
}

fn session(policy: &str, data: &str) -> Session {
    let mut session = Session::new();
    session.engine.host = Arc::new(FullHost(ManualHost::default()));
    session.expect(&format!("CONFIG SET maxmemory-policy {policy} maxmemory-samples 64\n{data}"));
    session
}

/// The log of evicting all that the policy allows.
fn evictions(session: &mut Session) -> String {
    session.effects();
    session.expect("CONFIG SET maxmemory 1; PING");
    session.effects()
}

#[test]
fn without_room_writes_are_refused_while_reads_and_deletes_go_on() {
    for policy in ["noeviction", "volatile-lru", "volatile-random", "volatile-ttl"] {
        session(policy, "MSET a 1 b 2; HSET h f v; HEXPIRE h 9 FIELDS 1 f").expect(&format!(
            "CONFIG SET maxmemory 1
            SET c 1; GET a; DEL a; DBSIZE => -{OOM}; 1; :1; :2
            MULTI; GET b; INCR b => +OK; +QUEUED; -{OOM}
            EXEC => -EXECABORT Transaction discarded because of previous errors.
            MULTI; GET b; EXEC => +OK; +QUEUED; [2]
            CONFIG SET maxmemory 0; SET c 1 => +OK; +OK"
        ));
    }
}

#[test]
fn a_transaction_is_judged_again_at_exec() {
    let mut session = session("noeviction", "MULTI; SET a 1");
    session.run_as(1, "CONFIG SET maxmemory 1");
    session.expect(&format!(
        "EXEC; EXISTS a => -EXECABORT Transaction discarded because of: {OOM}; :0"
    ));
}

#[test]
fn a_blocked_command_is_judged_again_when_it_wakes() {
    let mut session = session("noeviction", "RPUSH waiting a b");
    assert_eq!(session.run_as(1, "BLMOVE jobs taken LEFT LEFT 0"), "");
    assert_eq!(session.run_as(2, "BLPOP jobs 0"), "");
    session.expect("CONFIG SET maxmemory 1; RENAME waiting jobs");
    assert_eq!(session.run_as(1, ""), format!("-{OOM}"));
    assert_eq!(session.run_as(2, ""), "[jobs, a]");
}

#[test]
fn a_script_is_judged_by_its_flags_or_by_its_first_write() {
    let mut session = session("noeviction", "CONFIG SET maxmemory 1");
    let refusal = session.run(r#"EVAL "return redis.call('SET', 'a', 1)" 0"#);
    assert!(refusal.starts_with(&format!("-{OOM} script: ")), "{refusal}");
    session.expect(&format!(
        r##"EVAL "redis.call('DEL', 'a') return redis.call('SET', 'a', 1)" 0 => +OK
        EVAL "#!lua\nreturn 1" 0 => -{OOM}
        EVAL "#!lua flags=no-writes\nreturn 1" 0 => :1
        EVAL "#!lua flags=allow-oom\nreturn redis.call('INCR', 'a')" 0 => :2
        FUNCTION LOAD "#!lua name=a\nredis.register_function('f', function() end)" => -{OOM}
        CONFIG SET maxmemory 0
        FUNCTION LOAD "#!lua name=a\nredis.register_function('f', function() end)" => a
        FCALL f 0; CONFIG SET maxmemory 1; FCALL f 0 => nil; +OK; -{OOM}"##
    ));
}

#[test]
fn each_policy_has_its_order() {
    for (policy, order) in [
        ("allkeys-lru", "DEL kept; DEL b; DEL c; DEL a"),
        ("volatile-lru", "DEL b; DEL c; DEL a"),
        ("volatile-lrm", "DEL a; DEL b; DEL c"),
        ("allkeys-lfu", "DEL kept; DEL c; DEL a; DEL b"),
        ("volatile-lfu", "DEL c; DEL a; DEL b"),
        ("volatile-ttl", "DEL c; DEL b; DEL a"),
    ] {
        let mut session = session(policy, "CONFIG SET lfu-log-factor 0; SET kept 1");
        for step in [
            "SET a 1 EX 300",
            "SET b 1 EX 200; GET b; GET b; GET b",
            "SET c 1 EX 100; GET c",
            "GET a; GET a",
        ] {
            session.advance_ms(1000);
            session.expect(step);
        }
        assert_eq!(evictions(&mut session), order, "{policy}");
    }
}

#[test]
fn a_key_ranks_by_its_own_deadline_and_not_by_those_of_its_fields() {
    let mut session = session(
        "volatile-ttl",
        "HSET h f v; HEXPIRE h 1 FIELDS 1 f; COPY h kept; EXPIRE h 30; SET a 1 EX 10
        SELECT 1; SET b 1 EX 20",
    );
    assert_eq!(evictions(&mut session), "DEL a; SELECT 1; DEL b; SELECT 0; DEL h");
}

#[test]
fn a_candidate_that_was_used_since_it_was_sampled_is_spared() {
    let mut session = session("allkeys-lru", "");
    for key in ["a", "b", "c"] {
        session.expect(&format!("SET {key} 1"));
        session.advance_ms(1000);
    }
    session.expect("PING");
    let victim = session.engine.keyspace.choose_victim(64).unwrap();
    assert_eq!(victim.key, b"a");
    session.expect("DEL a; GET b");
    assert_eq!(session.engine.keyspace.choose_victim(1).unwrap().key, b"c");
}

#[test]
fn eviction_goes_through_the_door() {
    let mut session =
        session("allkeys-random", "CONFIG SET notify-keyspace-events Ee; SET a 1; WATCH a");
    session.run_as(1, "SUBSCRIBE __keyevent@0__:evicted");
    session.engine.cut();
    assert_eq!(evictions(&mut session), "DEL a");
    let commit = session.engine.journal.last_commit();
    assert!(session.run_as(1, "").ends_with("a]"));
    assert_eq!(session.run_as(2, "GET a"), "nil");
    for client in [1, 2].map(|client| session.client(client)) {
        assert_eq!(session.engine.clients[client].awaited_commit, commit);
    }
    session.expect("MULTI; EXEC => +OK; nil[]");
    assert!(session.run("INFO stats").contains("evicted_keys:1"));
    let mut batch = Batch::default();
    assert!(session.engine.keyspace.take_handed_batch(&mut batch));
    assert_eq!(Vec::from_iter(batch.packed().map(|(key, _)| key.key)), [b"a"]);
}

#[test]
fn nothing_is_evicted_in_a_transaction_or_a_pause_or_without_the_log() {
    let mut session = session("allkeys-lru", "SET a 1");
    session.engine.journal.set_reserved(0);
    session.expect("CONFIG SET maxmemory 1; GET a => +OK; 1");
    session.engine.journal.set_reserved(u64::MAX);
    session.fail_log(Some("broken"));
    session.expect("GET a; CONFIG SET maxmemory 0 => 1; +OK");
    session.fail_log(None);
    let replies = session.run("MULTI; CONFIG SET maxmemory 1; CLIENT PAUSE 5 WRITE; GET a; EXEC");
    assert!(replies.ends_with(" 1]"), "{replies}");
    session.expect("GET a => 1");
    session.advance_ms(5);
    session.expect("GET a => nil");
}

#[test]
fn eviction_comes_in_slices() {
    let mut session = session("allkeys-random", "DEBUG POPULATE 5000; CONFIG SET maxmemory 1");
    session.expect("DBSIZE; DBSIZE => :904; :804");
    while session.engine.make_room() {}
    assert!(session.engine.is_out_of_memory());
}

#[test]
fn garbage_is_exempt_until_it_is_freed() {
    let mut session = session("noeviction", "SETRANGE big 2000000 x; DEL big");
    assert!(session.engine.keyspace.uncounted_bytes() > 2_000_000);
    session
        .expect("SET a 1; CONFIG SET maxmemory 1gb; FLUSHALL; CONFIG SET maxmemory 1mb; SET a 1");
    drop(session.engine.keyspace.take_garbage());
    session.expect(&format!("SET a 1 => -{OOM}"));
}

#[test]
fn a_frequency_grows_slowly_decays_and_outlives_the_value() {
    let mut session = session("allkeys-lfu", "SET a 1");
    session.expect("OBJECT FREQ a; SET a longer; OBJECT FREQ a => :5; +OK; :6");
    assert!(session.run("OBJECT IDLETIME a").starts_with("-ERR An LFU maxmemory policy is sel"));
    (0..1000).for_each(|_| session.expect("GET a"));
    let frequency: u8 = session.run("OBJECT FREQ a")[1..].parse().unwrap();
    assert!((12..30).contains(&frequency), "{frequency}");
    let payload = session.run("DUMP a");
    session.expect(&format!(r#"RESTORE a 0 "{payload}" REPLACE FREQ 100"#));
    session.advance_ms(3 * 60_000);
    session.expect("OBJECT FREQ a; CONFIG SET lfu-decay-time 0; OBJECT FREQ a => :97; +OK; :100");
}

#[test]
fn a_snapshot_has_the_usage_that_the_policy_ranks_by() {
    for (policy, usage) in [
        ("noeviction", None),
        ("volatile-ttl", None),
        ("allkeys-lru", Some(Usage::IdleSeconds(7))),
        ("volatile-lfu", Some(Usage::Frequency(5))),
    ] {
        let (mut session, mut batch) = (session(policy, "SET a 1"), Batch::default());
        session.advance_ms(7000);
        session.expect("PING");
        session.engine.cut();
        session.engine.keyspace.next_snapshot_batch(&mut batch);
        assert_eq!(Vec::from_iter(batch.packed().map(|(key, _)| key.usage)), [usage]);
    }
}

#[test]
fn stale_values_go_before_any_live_key_and_under_any_policy() {
    for policy in ["noeviction", "allkeys-lru"] {
        let mut session = session(policy, "CONFIG SET stale-max-ttl 9; SET live 1");
        (0..5000).for_each(|number| session.expect(&format!("SET stale{number} 1 PX 1")));
        session.advance_ms(2);
        session.engine.expire_due(usize::MAX);
        assert_eq!(evictions(&mut session), "", "one slice takes only stale values");
        assert!((1..5000).contains(&session.engine.keyspace.stale_count()));
        while session.engine.make_room() {}
        assert_eq!(session.engine.keyspace.stale_count(), 0);
        assert_eq!(session.effects(), if policy == "noeviction" { "" } else { "DEL live" });
    }
}
