//! A change to a key costs nothing for the blocked clients that it cannot serve.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::dispatch::testing::{Session, TestClient, tick};
use crate::engine::Link;

/// Counts how often it is asked whether it is closed, as it is before every try to consume.
#[derive(Default)]
struct CountingLink {
    asked: AtomicUsize,
    is_closed: AtomicBool,
}

impl Link for CountingLink {
    fn wake(&self) {}

    fn is_closed(&self) -> bool {
        self.asked.fetch_add(1, Relaxed);
        self.is_closed.load(Relaxed)
    }
}

/// Blocks 100 clients, each with its number in place of `#`.
fn block_many(session: &mut Session, request: &str) -> (Vec<TestClient>, Arc<CountingLink>) {
    let link = Arc::new(CountingLink::default());
    let block = |number: usize| {
        let mut client = TestClient::linked(&mut session.engine, link.clone());
        client.send(&mut session.engine, &request.replace('#', &number.to_string()));
        client
    };
    ((0..100).map(block).collect(), link)
}

#[test]
fn only_those_who_can_be_served_are_tried() {
    let one_group = "XREADGROUP GROUP g c# COUNT 1 BLOCK 0 STREAMS s >";
    let own_groups = "XGROUP CREATE s g# $; XREADGROUP GROUP g# c BLOCK 0 STREAMS s >";
    let claim = "XREADGROUP GROUP g c# CLAIM 50 COUNT 1 BLOCK 0 STREAMS s >";
    let no_news = "XACK s g 1; XCLAIM s g d 0 2; XACKDEL s g IDS 1 2; XTRIM s MAXLEN 0";
    for (blocking, change, served, tries) in [
        (one_group, no_news, 0, 0),
        (one_group, "XADD s 3 a b", 1, 1),
        (one_group, "XGROUP SETID s g 0", 2, 2),
        (one_group, "XGROUP DESTROY s g", 100, 100),
        (own_groups, no_news, 0, 0),
        (own_groups, "XGROUP SETID s g7 0", 1, 1),
        (own_groups, "XADD s 3 a b", 100, 100),
        (claim, "XACK s g 1", 0, 0),
        (claim, "XCLAIM s g d 0 2 IDLE 50", 1, 3),
        ("XREAD BLOCK 0 STREAMS s 1#", no_news, 0, 0),
        ("XREAD BLOCK 0 STREAMS s 1#", "XADD s 13 a b", 3, 3),
        ("BLPOP k 0", "RPUSH k a b", 2, 2),
        ("BLMOVE k to LEFT LEFT 0", "RPUSH k a", 1, 1),
        ("BLPOP k 0", "ZADD k 1 a; DEL k", 0, 0),
        ("BZPOPMIN other k 0", "ZADD k 1 a", 1, 1),
    ] {
        let mut session = Session::new();
        session.expect("XADD s 1 a b; XADD s 2 a b; XGROUP CREATE s g 0");
        session.expect("XREADGROUP GROUP g c STREAMS s >");
        let (mut clients, link) = block_many(&mut session, blocking);
        clients.iter_mut().for_each(|client| drop(client.receive(&mut session.engine)));
        let lookups = |session: &Session| session.engine.keyspace.stats.hits as usize;
        let earlier = lookups(&session) + link.asked.load(Relaxed);
        session.expect(change);
        let tried = lookups(&session) + link.asked.load(Relaxed) - earlier;
        clients.retain_mut(|client| !client.receive(&mut session.engine).is_empty());
        assert_eq!((clients.len(), tried), (served, tries), "{blocking} after {change}");
    }
}

#[test]
fn a_client_that_has_gone_is_asked_once_and_takes_nothing() {
    let mut session = Session::new();
    let (_clients, link) = block_many(&mut session, "BLPOP k 0");
    link.is_closed.store(true, Relaxed);
    session.run_as(1, "BLPOP k 0");
    session.expect("RPUSH k a; RPUSH k b; RPUSH k c; LLEN k => :1; :1; :2; :2");
    assert_eq!((session.run_as(1, ""), link.asked.load(Relaxed)), ("[k, a]".into(), 100));
}

#[test]
fn consumers_that_want_different_things_are_still_served_in_order() {
    let mut session = Session::new();
    session.expect("XGROUP CREATE s g $ MKSTREAM");
    for (client, option) in [(1, "CLAIM 900"), (2, ""), (3, "CLAIM 500"), (4, "")] {
        session
            .run_as(client, &format!("XREADGROUP GROUP g c {option} COUNT 1 BLOCK 0 STREAMS s >"));
    }
    session.expect("MULTI; XADD s 1 a b; XADD s 2 a b; XADD s 3 a b; XADD s 4 a b; EXEC");
    for client in 1..=4 {
        assert!(session.run_as(client, "").starts_with(&format!("[[s, [[{client}-0")));
    }
}

#[test]
fn when_the_first_claimer_leaves_the_next_learns_when_to_claim() {
    let mut session = Session::new();
    session.expect("XGROUP CREATE s g $ MKSTREAM");
    for client in 1..=3 {
        session.run_as(client, "XREADGROUP GROUP g c CLAIM 50 BLOCK 0 STREAMS s >");
    }
    session.expect("XADD s 1 a b");
    let second = session.client(2);
    session.engine.time_out(second);
    tick(&mut session.engine);
    session.advance_ms(50);
    tick(&mut session.engine);
    assert_eq!(session.run_as(3, ""), "[[s, [[1-0, [a, b], :50, :1]]]]");
}

#[test]
fn the_counts_of_observed_keys_follow_the_clients() {
    let mut session = Session::new();
    let counts = |session: &Session| {
        let keys = session.engine.keyspace.observed_keys();
        [keys.watched, keys.awaited, keys.awaited_for_removal]
    };
    session.expect("XGROUP CREATE s g $ MKSTREAM; WATCH s w w");
    session.run_as(1, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >");
    session.run_as(2, "XREAD BLOCK 0 STREAMS s t t 0 0 5");
    assert_eq!(counts(&session), [2, 2, 1]);
    session.expect("DEL s");
    assert_eq!(counts(&session), [2, 2, 0]);
    session.expect("UNWATCH; XADD t 1 a b");
    assert_eq!(counts(&session), [0, 0, 0]);
}

#[test]
fn no_entry_is_claimed_during_a_pause() {
    let mut session = Session::new();
    session.expect("XADD s 1 a b; XGROUP CREATE s g 0; XREADGROUP GROUP g c STREAMS s >");
    session.run_as(1, "XREADGROUP GROUP g d CLAIM 50 BLOCK 0 STREAMS s >");
    session.expect("CLIENT PAUSE 100 WRITE");
    for expected in ["", "[[s, [[1-0, [a, b], :120, :1]]]]"] {
        session.advance_ms(60);
        tick(&mut session.engine);
        session.expect("PING");
        assert_eq!(session.run_as(1, ""), expected);
    }
}

#[test]
fn a_flush_or_a_swap_finds_the_observed_keys_among_more_keys_or_fewer() {
    for others in [0, 50] {
        let mut session = Session::new();
        session.expect(&format!("SELECT 1; DEBUG POPULATE {others}; RPUSH k a; SELECT 0"));
        session.run_as(1, "BLPOP a b c k 0");
        session.expect("SWAPDB 0 1");
        assert_eq!(session.run_as(1, ""), "[k, a]");

        session.expect("SET c 1; SELECT 5; SET d 1");
        session.run_as(1, "WATCH a b c");
        session.run_as(2, "WATCH a b d");
        session.expect("SELECT 9; FLUSHALL; SELECT 5; DBSIZE => +OK; +OK; +OK; :0");
        assert_eq!(session.run_as(1, "MULTI; EXEC"), "+OK; nil[]");
        assert_eq!(session.run_as(2, "MULTI; EXEC"), "+OK; []");
    }
}
