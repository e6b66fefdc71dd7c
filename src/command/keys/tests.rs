use crate::dispatch::testing::Session;

#[test]
fn a_key_lives_through_its_last_millisecond() {
    let mut session = Session::new();
    session.expect("SET k v PX 1500; TTL k; PEXPIRETIME k => +OK; :2; :1800000001500");
    session.advance_ms(1500);
    session.expect("PTTL k; KEYS * => :0; [k]");
    session.effects();
    session.advance_ms(1);
    session.expect("SCAN 0; DBSIZE; INCR k; TTL k => [0, []]; :0; :1; :-1");
    assert_eq!(session.effects(), "DEL k; INCR k");
}

#[test]
fn due_keys_are_freed_in_deadline_order_without_being_read() {
    let mut session = Session::new();
    session.expect(
        "SET late 1 PX 30; SET never 1; SET far 1 EX 99; SET early 1 PX 20; PEXPIRE late 10",
    );
    session.effects();
    session.advance_ms(50);
    assert!(session.engine.expire_due(1));
    assert!(!session.engine.expire_due(100));
    assert_eq!(session.effects(), "DEL late; DEL early");
    session.expect("DBSIZE => :2");
}

#[test]
fn expire_follows_its_conditions() {
    Session::new().expect(
        "SET k v; EXPIRE k 9 XX; EXPIRE k 9 GT; EXPIRE k 9 LT; EXPIRE k 5 NX => +OK; :0; :0; :1; :0
         EXPIRE k 5 GT; EXPIRE k 5 LT; TTL k; PERSIST k; PERSIST k => :0; :1; :5; :1; :0
         EXPIRE k 9223372036854775807 => -ERR invalid expire time in 'expire' command
         EXPIRE k -1; EXISTS k => :1; :0",
    );
}

#[test]
fn values_and_deadlines_follow_their_keys() {
    Session::new().expect(
        "SET a 1 EX 9; SET b 2; RENAMENX a b; RENAME a b; TTL b; GET b => +OK; +OK; :0; +OK; :9; 1
         RENAME a b; RENAME b b => -ERR no such key; +OK
         COPY b c; COPY b c; COPY b b DB 1; MOVE b 1; MOVE c 1 => :1; :0; :1; :0; :1
         SWAPDB 0 1; TTL c; DBSIZE; FLUSHDB; SELECT 1; DBSIZE => +OK; :9; :2; +OK; +OK; :1
         SELECT 16; MOVE b 1 => -ERR DB index is out of range; -ERR source and destination objects are the same",
    );
}

#[test]
fn a_transaction_fails_if_a_watched_key_changes_in_any_way() {
    for change in ["SET k 1", "DEL k", "EXPIRE k 9", "RENAME k j", "FLUSHALL", "SWAPDB 0 1", ""] {
        let mut session = Session::new();
        session.expect("SET k 1 PX 10; WATCH k");
        session.run_as(1, change);
        session.advance_ms(if change.is_empty() { 11 } else { 0 });
        session.expect("MULTI; INCR n; EXEC; GET n => +OK; +QUEUED; nil[]; nil");
    }
}

#[test]
fn time_stands_still_in_a_transaction_but_not_for_those_that_it_wakes() {
    let mut session = Session::new();
    session.run_as(1, "BLPOP list 0");
    session.expect("MULTI; RPUSH list a; PEXPIRE list 10; DEBUG SLEEP 1; PTTL list; TIME");
    session.expect("EXEC => [:1, :1, +OK, :10, [1800000000, 0]]");
    assert_eq!(session.run_as(1, ""), "");
}

#[test]
fn a_transaction_is_logged_whole_and_a_spoiled_one_not_at_all() {
    let mut session = Session::new();
    session.expect(
        "SET k 1; WATCH k; SETNX k 2; MULTI; INCR k; SELECT 2; SET j 1; EXEC => +OK; +OK; :0; +OK; +QUEUED; +QUEUED; +QUEUED; [:2, +OK, +OK]
         MULTI; DEL j; GET => +OK; +QUEUED; -ERR wrong number of arguments for 'get' command
         EXEC => -EXECABORT Transaction discarded because of previous errors.",
    );
    assert_eq!(session.effects(), "SET k 1; MULTI; INCR k; SELECT 2; SET j 1; EXEC");
}

#[test]
fn swapping_in_an_expired_key_does_not_touch_a_watch() {
    let mut session = Session::new();
    session.expect("SET key 1 PX 1; SELECT 1");
    session.advance_ms(2);
    session.expect("WATCH key; SWAPDB 0 1; MULTI; EXEC => +OK; +OK; +OK; []");
}
