//! A command that meets masses of expired keys or fields sees none of them, and frees few.

use crate::dispatch::testing::{START_MS, Session, contents};

const LIVE: &str = "HSET h lasting 1; HSETEX h PXAT 4000000000000 FIELDS 1 timed 2; SADD names h";

/// Gives the hash `h` fields that are named by the numbers below `count`.
fn add_fields(session: &mut Session, count: usize, deadline_ms: u64) {
    let fields: String = (0..count).map(|number| format!(" {number} 7")).collect();
    session.expect(&format!("HSETEX h PXAT {deadline_ms} FIELDS {count}{fields}"));
}

fn with_due_fields(count: usize, then: &str) -> Session {
    let mut session = Session::new();
    session.expect("CONFIG SET hash-max-listpack-entries 0");
    add_fields(&mut session, count, START_MS + 1);
    session.expect(then);
    session.effects();
    session.advance_ms(2);
    session
}

fn sorted(reply: &str) -> Vec<&str> {
    let mut words = Vec::from_iter(reply.split([' ', ',', '[', ']']));
    words.sort_unstable();
    words
}

#[test]
fn no_read_shows_a_due_field_or_frees_a_mass_of_them() {
    let (mut session, mut without) = (with_due_fields(1000, LIVE), with_due_fields(1, LIVE));
    for request in [
        "HLEN h; HGET h 0; HMGET h 1 timed; HEXISTS h 2; HSTRLEN h 3; HGETEX h FIELDS 1 4",
        "HGETALL h; HKEYS h; HVALS h; HSCAN h 0 COUNT 2000; HRANDFIELD h 9 WITHVALUES",
        "HEXPIRETIME h FIELDS 2 5 timed; HPERSIST h FIELDS 1 6; HEXPIRE h 9 FIELDS 1 7",
        "SORT_RO names BY *->8 GET *->8 GET *->timed; EXISTS h; TYPE h; KEYS *",
        "DEBUG DIGEST; DEBUG DIGEST-VALUE h",
    ] {
        assert_eq!(sorted(&session.run(request)), sorted(&without.run(request)), "{request}");
    }
    let picks = session.run("HRANDFIELD h -50; HRANDFIELD h");
    assert!(!picks.contains(|it: char| it.is_ascii_digit()), "{picks}");
    assert_eq!(session.effects(), "");
    assert_eq!(session.engine.keyspace.stats.expired_fields, 0);

    let payload = session.run("DUMP h");
    assert!(payload.len() < 200);
    session.expect(&format!(r#"RESTORE r 0 "{payload}"; COPY h c; RENAME h n => +OK; :1; +OK"#));
    session.expect("HLEN r; HLEN c; HLEN n => :2; :2; :2");
    assert!(session.engine.keyspace.stats.expired_fields < 10);
}

#[test]
fn a_big_hash_whose_fields_are_all_due_goes_whole() {
    for (request, reply, effects) in [
        ("EXISTS h", ":0", "DEL h"),
        ("TYPE h; DUMP h", "+none; nil", "DEL h"),
        ("KEYS *", "[]", "DEL h"),
        ("RANDOMKEY", "nil", "DEL h"),
        ("HSET h 1 1; TTL h", ":1; :-1", "DEL h; HSET h 1 1"),
        ("RPUSH h 1", ":1", "DEL h; RPUSH h 1"),
    ] {
        let mut session = with_due_fields(1000, "EXPIRE h 100");
        assert_eq!((session.run(request), session.effects()), (reply.into(), effects.into()));
        assert_eq!(session.engine.keyspace.stats.expired_fields, 1000);
        assert_eq!(session.engine.keyspace.take_garbage().len(), 1);
    }
    with_due_fields(1000, "HSET h last 1").expect("HDEL h last; EXISTS h => :1; :0");
}

#[test]
fn a_hidden_field_spoils_a_transaction_that_watched_it() {
    let mut session = with_due_fields(1000, "HSET h lasting 1; WATCH h");
    session.expect("MULTI; EXEC => +OK; nil[]");
}

#[test]
fn writes_among_hidden_fields_act_as_if_they_were_gone_and_replay_alike() {
    const REQUESTS: &[&str] = &[
        "HSET h # 1",
        "HSETNX h # 2",
        "HINCRBY h # 3",
        "HINCRBYFLOAT h # 4",
        "HDEL h # lasting",
        "HGETDEL h FIELDS 1 #",
        "HSETEX h KEEPTTL FIELDS 1 # 5",
        "HSETEX h FNX PX 2 FIELDS 1 # 6",
        "HSETEX h FXX FIELDS 1 # 6",
        "HSETEX h PXAT 1 FIELDS 1 # 6",
        "HGETEX h PERSIST FIELDS 1 #",
        "HPEXPIRE h 3 FIELDS 1 #",
        "COPY h c REPLACE; HINCRBY c # 1",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..8 {
        let [mut session, mut eager, mut replica] = [(); 3].map(|()| Session::new());
        replica.engine.keyspace.replaying = true;
        session.expect("DEBUG SET-ACTIVE-EXPIRE 0");
        for session in [&mut session, &mut eager] {
            add_fields(session, 600, START_MS + 5);
            add_fields(session, 400, START_MS + 1);
            session.expect("HSET h lasting 1");
        }
        for _ in 0..100 {
            let name = random.usize(350..420).to_string();
            let request = random.choice(REQUESTS).unwrap().replace('#', &name) + "; HLEN h";
            assert_eq!(session.run(&request), eager.run(&request), "{request}");
            if random.u8(..10) == 0 {
                session.advance_ms(1);
                eager.advance_ms(1);
                eager.engine.expire_due(usize::MAX);
                session.engine.keyspace.expires_actively = true;
                session.engine.expire_due(20);
                session.engine.keyspace.expires_actively = false;
            }
        }
        replica.expect(&session.effects());
        assert_eq!(contents(&mut replica.engine.keyspace), contents(&mut session.engine.keyspace));
    }
}

#[test]
fn a_slice_of_expiry_takes_only_its_share_of_a_hash() {
    let mut session = with_due_fields(1000, LIVE);
    assert!(session.engine.expire_due(10));
    assert_eq!(session.engine.keyspace.stats.expired_fields, 10);
}

#[test]
fn a_pass_over_due_keys_frees_few_of_them() {
    for (request, reply) in
        [("RANDOMKEY", "live"), ("KEYS *", "[live]"), ("SCAN 0 COUNT 9999", "[0, [live]]")]
    {
        let mut session = Session::new();
        session.expect("SET live 1");
        (0..2000).for_each(|number| session.expect(&format!("SET {number} 1 PX 1")));
        session.advance_ms(2);
        assert_eq!(session.run(request), reply);
        session.expect("DEL live; RANDOMKEY => :1; nil");
        assert!(session.engine.keyspace.stats.expired_keys <= 256);
    }
}

#[test]
fn a_big_group_is_freed_later() {
    let mut session = Session::new();
    (0..1000).for_each(|_| session.expect("XADD k * a b"));
    session.expect("XGROUP CREATE k g 0; XREADGROUP GROUP g c STREAMS k >; XGROUP DESTROY k g");
    assert_eq!(session.engine.keyspace.take_garbage().len(), 1);
}
