use crate::dispatch::testing::Session;

#[test]
fn set_follows_its_conditions() {
    Session::new().expect(
        "SET k a XX; SET k a NX; SET k b NX GET => nil; +OK; a
         SET k b IFEQ x; SET k b IFEQ a; SET k c IFNE b; GET k => nil; +OK; nil; b
         SET missing a IFEQ a; SET missing a IFNE a => nil; +OK
         SET k hello; DIGEST k; SET k x IFDEQ 9555E8555C62DCFD GET => +OK; 9555e8555c62dcfd; hello
         SET k x IFDNE abc => -ERR must be exactly 16 hexadecimal characters
         SET k x NX XX; SET k x EX 1 PX 1 => -ERR syntax error; -ERR syntax error
         SET k x EX 0 => -ERR invalid expire time in 'set' command
         DELEX k IFNE x; DELEX k IFEQ x; EXISTS k => :0; :1; :0",
    );
}

#[test]
fn writes_are_logged_in_their_oldest_spelling_with_absolute_deadlines() {
    let mut session = Session::new();
    for (requests, effects) in [
        ("set k a", "SET k a"),
        ("SET k b IFEQ a GET; SET k c IFEQ a", "SET k b"),
        ("SETEX k 5 v; GETEX k PX 7", "SET k v PXAT 1800000005000; PEXPIREAT k 1800000000007"),
        ("GETEX k PERSIST; GETEX k PERSIST; GETEX k", "PERSIST k"),
        ("MSETEX 2 k a j b KEEPTTL", "SET k a KEEPTTL; SET j b KEEPTTL"),
        ("SET k v PXAT 1; SET k v PXAT 1", "DEL k"),
        ("INCRBYFLOAT f 0.1; INCRBYFLOAT f 0.2", "SET f 0.1 KEEPTTL; SET f 0.3 KEEPTTL"),
        ("GETDEL f; DELEX j IFEQ b; GETDEL f", "DEL f; DEL j"),
    ] {
        session.expect(requests);
        assert_eq!(session.effects(), effects, "{requests}");
    }
}

#[test]
fn strings_are_edited_in_place() {
    Session::new().expect(
        r"SET n 12; OBJECT ENCODING n; APPEND n 3; OBJECT ENCODING n => +OK; int; :3; raw
         INCR n; OBJECT ENCODING n; GETRANGE n 1 -1 => :124; int; 24
         SETRANGE s 2 ab; GET s; SETRANGE none 5 ''; EXISTS none => :4; \x00\x00ab; :0; :0
         SETRANGE s 536870911 ab => -ERR string exceeds maximum allowed size (proto-max-bulk-len)
         SET n 9223372036854775807; INCR n => +OK; -ERR increment or decrement would overflow
         SET e 1 EX 9; INCR e; APPEND e 0; TTL e => +OK; :2; :2; :9",
    );
}

#[test]
fn lcs_reports_its_runs() {
    Session::new().expect(
        "MSET a ohmytext b mynewtext
         LCS a b; LCS a b LEN => mytext; :6
         LCS a b IDX => [matches, [[[:4, :7], [:5, :8]], [[:2, :3], [:0, :1]]], len, :6]
         LCS a b IDX MINMATCHLEN 4 WITHMATCHLEN => [matches, [[[:4, :7], [:5, :8], :4]], len, :6]",
    );
}

#[test]
fn no_setting_lets_a_string_grow_past_what_a_snapshot_can_hold() {
    let mut session = Session::new();
    session.expect("CONFIG SET proto-max-bulk-len 8gb => +OK");
    for request in ["SETRANGE k 4294966271 x", "SETBIT k 40000000000 1"] {
        assert!(session.run(request).starts_with("-ERR"), "{request}");
    }
    session.expect("EXISTS k => :0");
}

#[test]
fn increx_stays_within_its_bounds() {
    Session::new().expect(
        "INCREX n; INCREX n BYINT 5 UBOUND 6 => [:1, :1]; [:6, :5]
         INCREX n UBOUND 6 EX 5; TTL n => [:6, :0]; :-1
         INCREX n BYINT -9 LBOUND 2 SATURATE => [:2, :-4]
         INCREX n BYFLOAT 0.5; INCREX n BYFLOAT 9 UBOUND 3 SATURATE => [2.5, 0.5]; [3, 0.5]
         INCREX n LBOUND 2 UBOUND 1 => -ERR LBOUND can't be greater than UBOUND
         INCREX n UBOUND 0.5 => -ERR UBOUND is not an integer or out of range
         INCREX n ENX => -ERR ENX flag requires an expiration
         INCREX n BYFLOAT inf => -ERR BYFLOAT increment cannot be Infinity
         SET n 9223372036854775807; INCREX n => +OK; [:9223372036854775807, :0]
         INCREX n SATURATE UBOUND -5 => -ERR applied increment would overflow",
    );
}

#[test]
fn increx_and_delifeq_are_logged_as_their_outcome() {
    let mut session = Session::new();
    for (requests, effects) in [
        ("INCREX n EX 1 ENX", "SET n 1 PXAT 1800000001000"),
        ("INCREX n EX 9 ENX", "SET n 2 KEEPTTL"),
        ("INCREX n UBOUND 2; DELIFEQ n 3", ""),
        ("INCREX n BYFLOAT 0.5 PERSIST; TTL n => [2.5, 0.5]; :-1", "SET n 2.5"),
        ("DELIFEQ n 2.5 => :1", "DEL n"),
        ("INCREX n; INCREX n EXAT 1", "SET n 1 KEEPTTL; DEL n"),
    ] {
        session.expect(requests);
        assert_eq!(session.effects(), effects, "{requests}");
    }
}
