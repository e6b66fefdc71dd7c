//! Expiry, eviction and freeing keep up with any load.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::dispatch::testing::{ManualHost, Session};
use crate::dispatch::upkeep;
use crate::engine::Host;
use crate::settings::Settings;

const MB: u64 = 1 << 20;

/// A process whose size the test sets.
#[derive(Default)]
struct SizedHost {
    clock: ManualHost,
    bytes: AtomicU64,
    /// Eviction looks at the size after each key, so this stands for what a key frees.
    freed_by_look: AtomicU64,
}

impl Host for SizedHost {
    fn now_us(&self) -> u64 {
        self.clock.now_us()
    }

    fn instant(&self) -> Instant {
        self.clock.instant()
    }

    fn sleep(&self, duration: Duration) {
        self.clock.sleep(duration);
    }

    fn measure_allocated_bytes(&self) -> u64 {
        self.bytes.fetch_sub(self.freed_by_look.load(Relaxed), Relaxed)
    }

    fn rewrite_config(&self, settings: &Settings) -> Result<(), String> {
        self.clock.rewrite_config(settings)
    }
}

fn sized_session() -> (Session, Arc<SizedHost>) {
    let (mut session, host) = (Session::new(), Arc::new(SizedHost::default()));
    session.engine.host = host.clone();
    session.engine.journal.stop();
    (session, host)
}

fn add_due_keys(session: &mut Session, count: usize) {
    (0..count).for_each(|number| session.expect(&format!("SET due{number} 1 PX 1")));
    session.advance_ms(2);
}

#[test]
fn writes_that_set_deadlines_keep_expiry_up_with_no_other_upkeep() {
    for request in [
        "SET # 1 PX 5",
        "SET # 1; PEXPIRE # 5",
        "SELECT 3; SET # 1 PX 5; SELECT 0",
        "HSETEX h PX 5 FIELDS 1 # 1",
        "HSET h # 1; HPEXPIRE h 5 FIELDS 1 #",
        r#"EVAL "redis.call('SET', #, 1, 'PX', 5)" 0"#,
    ] {
        let mut session = Session::new();
        for millisecond in 0..40 {
            let numbers = (0..10).map(|index| (millisecond * 10 + index).to_string());
            session.expect(&Vec::from_iter(numbers.map(|it| request.replace('#', &it))).join("; "));
            session.advance_ms(1);
        }
        let stats = session.engine.keyspace.stats;
        assert_eq!(stats.expired_keys + stats.expired_fields, 340, "{request}");
    }
}

#[test]
fn they_keep_stale_values_down_too() {
    let mut session = Session::new();
    session.expect("CONFIG SET stale-max-ttl 1 stale-min-retention 1");
    for number in 0..200 {
        session.expect(&format!("SET {number} 1 PX 1"));
        session.advance_ms(100);
    }
    assert_eq!(session.engine.keyspace.stale_count(), 20);
}

#[test]
fn a_write_pays_for_no_more_than_twice_its_own_deadlines() {
    let mut session = Session::new();
    add_due_keys(&mut session, 100);
    session.expect("SET a 1; GET a; SET b 1 EX 9");
    assert_eq!(session.engine.keyspace.stats.expired_keys, 2);
    session.expect("MULTI; SET c 1 EX 9; CLIENT PAUSE 9 WRITE; EXEC");
    assert_eq!(session.engine.keyspace.stats.expired_keys, 2);
}

#[test]
fn a_backlog_gets_more_time_the_longer_clients_keep_it_waiting() {
    let mut session = Session::new();
    add_due_keys(&mut session, 2000);
    let mut expired_after = |waited_ms| {
        session.advance_ms(waited_ms);
        let earlier = session.engine.keyspace.stats.expired_keys;
        assert!(upkeep(&mut session.engine).is_zero());
        session.engine.keyspace.stats.expired_keys - earlier
    };
    let [least, short, long, longest] = [0, 2, 20, 5000].map(&mut expired_after);
    assert!(0 < least && least < short);
    assert_eq!([long, longest], [10 * short, 20 * short]);

    while upkeep(&mut session.engine).is_zero() {}
    session.expect("DBSIZE; SET a 1 PX 7 => :0; +OK");
    assert_eq!(upkeep(&mut session.engine), Duration::from_millis(8));
}

#[test]
fn due_keys_go_before_a_live_one_is_evicted_or_a_write_is_refused() {
    for policy in ["noeviction", "allkeys-lru", "allkeys-random", "volatile-lfu"] {
        let (mut session, host) = sized_session();
        session.expect(&format!("CONFIG SET maxmemory 1mb maxmemory-policy {policy}"));
        session.expect("DEBUG POPULATE 100; SET live 1 EX 100");
        add_due_keys(&mut session, 100);
        host.bytes.store(MB + 10, Relaxed);
        host.freed_by_look.store(1, Relaxed);
        session.expect("SET new 1 => +OK");
        let stats = session.engine.keyspace.stats;
        assert!(stats.expired_keys > 0 && stats.evicted_keys == 0, "{policy}");
    }
}

#[test]
fn a_write_waits_until_eviction_has_made_up_for_the_last() {
    let (mut session, host) = sized_session();
    session.expect("CONFIG SET maxmemory 1mb maxmemory-policy allkeys-random; DEBUG POPULATE 7000");
    host.bytes.store(MB + 6000, Relaxed);
    host.freed_by_look.store(1, Relaxed);
    session.expect("EXISTS new => :0");
    assert!(host.bytes.load(Relaxed) > MB + 1000, "a read does not wait");
    session.expect("SET new 1 => +OK");
    assert!(host.bytes.load(Relaxed) <= MB);
}

#[test]
fn writes_wait_for_the_collector_only_while_they_outrun_it() {
    let (mut session, host) = sized_session();
    host.bytes.store(1000 * MB, Relaxed);
    session.engine.keyspace.free((), 900 * MB as usize);
    session.expect("SET a 1 => +OK\nSET a 2 => +OK");

    host.bytes.store(1100 * MB, Relaxed);
    session.expect("SET a 3 => +OK\nGET a; DEL a; SET a 4 => 3; :1");
    assert_eq!(upkeep(&mut session.engine), Duration::from_millis(1));
    assert!(session.run_as(1, "INFO clients").contains("blocked_clients:1"));

    drop(session.engine.keyspace.take_garbage());
    upkeep(&mut session.engine);
    assert!(session.run_as(1, "INFO clients").contains("blocked_clients:0"));
    assert_eq!(session.run(""), "+OK");
}

#[test]
fn nothing_is_evicted_or_refused_for_memory_that_the_collector_is_about_to_free() {
    for (policy, removal) in
        [("noeviction", "FLUSHDB"), ("allkeys-lru", "FLUSHDB"), ("noeviction", "DEL big")]
    {
        for (bytes_left, is_enough) in [(0, true), (2 * MB, false)] {
            let (mut session, host) = sized_session();
            session.expect(&format!("CONFIG SET maxmemory 1mb maxmemory-policy {policy}"));
            session.expect("SELECT 1; SET live 1; SELECT 0");
            session.expect(&format!("SETRANGE big {MB} x; {removal}"));
            host.bytes.store(9 * MB, Relaxed);
            assert_eq!(session.run("EXISTS big; SET new 1"), ":0");
            upkeep(&mut session.engine);
            assert_eq!(session.engine.keyspace.stats.evicted_keys, 0);

            drop(session.engine.keyspace.take_garbage());
            host.bytes.store(bytes_left, Relaxed);
            upkeep(&mut session.engine);
            assert!(session.run_as(1, "INFO clients").contains("blocked_clients:0"));
            assert!(session.run("").starts_with(if is_enough { "+OK" } else { "-OOM" }));
        }
    }
}
