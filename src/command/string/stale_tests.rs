use crate::dispatch::testing::{Session, contents};
use crate::keyspace::Batch;

/// `key` expired 500 ms ago, and is kept for 20 s.
fn session() -> Session {
    let mut session = Session::new();
    session.expect(
        "CONFIG SET stale-max-ttl 10 stale-min-retention 0 stale-refresh-timeout 2
        SET key old PX 1000; SET other new
        GETSTALE key; GETSTALE missing => [old, :0, :0]; nil",
    );
    session.advance_ms(1500);
    session
}

#[test]
fn nothing_is_kept_by_default() {
    let mut session = Session::new();
    session.expect("SET key old PX 1; GETSTALE key => +OK; [old, :0, :0]");
    session.advance_ms(2);
    session.expect("GETSTALE key => nil");
    assert_eq!(session.engine.keyspace.stale_count(), 0);
}

#[test]
fn one_caller_is_told_to_refresh_until_the_timeout() {
    let mut session = session();
    session.expect("GETSTALE key; GETSTALE key => [old, :500, :1]; [old, :500, :0]");
    session.advance_ms(2000);
    session.expect("GETSTALE key => [old, :2500, :0]");
    session.advance_ms(10);
    session.expect("GETSTALE key; GETSTALE key => [old, :2510, :1]; [old, :2510, :0]");
    session.expect("SET key new PX 1; GETSTALE key => +OK; [new, :0, :0]");
    session.advance_ms(2);
    session.expect("GETSTALE key => [new, :1, :1]");
}

#[test]
fn to_all_else_it_is_gone() {
    let mut session = session();
    session.effects();
    session.engine.expire_due(100);
    assert_eq!(session.effects(), "DEL key");
    session.expect(
        "GET key; EXISTS key; TTL key; DBSIZE; KEYS *; PERSIST key => nil; :0; :-2; :1; [other]; :0
        GETSTALE key => [old, :500, :1]",
    );
    assert_eq!(session.effects(), "");
    assert_eq!(contents(&mut session.engine.keyspace).len(), 1);

    let (keyspace, mut batch) = (&mut session.engine.keyspace, Batch::default());
    keyspace.begin_snapshot();
    assert!(keyspace.next_snapshot_batch(&mut batch));
    assert_eq!(Vec::from_iter(batch.packed().map(|(saved, _)| saved.key)), [b"other"]);
}

#[test]
fn a_write_a_delete_or_a_flush_drops_it() {
    for requests in [
        "DEL key",
        "UNLINK key",
        "GETDEL key",
        "DELEX key",
        "FLUSHDB",
        "FLUSHALL ASYNC",
        "SET key new PXAT 1",
        "SET key new; DEL key",
        "RPUSH key a; LPOP key",
        "RENAME other key; RENAME key other",
        "SINTERSTORE key missing",
    ] {
        for expires_first in [false, true] {
            let mut session = session();
            session.engine.expire_due(usize::from(expires_first));
            session.expect(requests);
            assert_eq!(session.run("GETSTALE key"), "nil", "{requests}");
        }
    }
}

#[test]
fn it_is_kept_for_twice_the_longest_ttl_or_the_minimum() {
    for (minimum, kept_ms) in [(5, 20_000), (30, 30_000)] {
        let mut session = session();
        session.expect(&format!("CONFIG SET stale-min-retention {minimum}"));
        session.advance_ms(kept_ms - 500);
        session.engine.expire_due(100);
        session.expect(&format!("GETSTALE key => [old, :{kept_ms}, :1]"));
        session.advance_ms(1);
        session.expect("GETSTALE key => nil");
        session.engine.expire_due(100);
        assert_eq!(session.engine.keyspace.stale_count(), 0);
    }
}

#[test]
fn only_strings_are_kept_and_they_follow_their_database() {
    let mut session = session();
    session.expect("RPUSH list a; PEXPIRE list 1; SETRANGE big 9000 x; PEXPIRE big 1");
    assert!(session.run("GETSTALE list").starts_with("-WRONGTYPE"));
    session.advance_ms(2);
    session.engine.expire_due(100);
    assert_eq!(session.engine.keyspace.stale_count(), 2);
    session.expect(
        "SWAPDB 0 1; GETSTALE key; SELECT 1; GETSTALE key => +OK; nil; +OK; [old, :502, :1]",
    );
}
