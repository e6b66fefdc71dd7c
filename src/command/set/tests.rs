use std::collections::BTreeSet;

use crate::dispatch::testing::Session;

/// The items of a flat array or set, sorted, since a big set has no order.
fn sorted(reply: &str) -> Vec<&str> {
    let mut items: Vec<_> =
        reply.split(['~', '[', ']', ',', ' ']).filter(|s| !s.is_empty()).collect();
    items.sort_unstable();
    items
}

#[test]
fn adds_removes_and_moves_members() {
    for mut session in Session::of_each_encoding() {
        session.expect(
            "SADD s 1 2 3 3; SADD s 3 a 03; SCARD s; SCARD none => :3; :2; :5; :0
             SISMEMBER s 03; SMISMEMBER s 3 +3 a; SMISMEMBER none a => :1; [:1, :0, :1]; [:0]
             SREM s 1 1 z; SREM none a => :1; :0
             SMOVE s s a; SMOVE s t z; SMOVE s t a; SMEMBERS t => :1; :0; :1; [a]
             SADD s a; SMOVE t s a; EXISTS t; SCARD s => :1; :1; :0; :4
             SREM s 2 3 03 a; EXISTS s; SMEMBERS s => :4; :0; []",
        );
    }
}

#[test]
fn combines_sets() {
    for mut session in Session::of_each_encoding() {
        session.expect("SADD a 1 2 3 4 x; SADD b 3 4 5; SADD c 4 x; SADD d 1; SADD e 2");
        for (request, members) in [
            ("SINTER a b", "3 4"),
            ("SINTER a b c a", "4"),
            ("SINTER a none", ""),
            ("SUNION b none c", "3 4 5 x"),
            ("SDIFF a none b", "1 2 x"),
            ("SDIFF a d e d e d e", "3 4 x"),
            ("SDIFF a a", ""),
            ("SDIFF none a", ""),
        ] {
            assert_eq!(sorted(&session.run(request)).join(" "), members, "{request}");
            session.expect("SET out old EX 100");
            let count = session.run(&request.replacen(' ', "STORE out ", 1));
            assert_eq!(count, format!(":{}", sorted(members).len()));
            assert_eq!(sorted(&session.run("SMEMBERS out")).join(" "), members, "{request}");
            assert_eq!(session.run("TTL out"), if members.is_empty() { ":-2" } else { ":-1" });
        }
        session.expect(
            "SINTERCARD 2 a b; SINTERCARD 2 a b LIMIT 1; SINTERCARD 1 a LIMIT 0 => :2; :1; :5
             SINTERSTORE a a b; OBJECT ENCODING a => :2; intset",
        );
    }
}

#[test]
fn pops_are_logged_as_what_they_removed() {
    for mut session in Session::of_each_encoding() {
        session.expect("SADD s a b c d e");
        session.effects();
        session.expect("SPOP s 0; SPOP none; SPOP none 2; SADD s a => []; nil; []; :0");
        assert_eq!(session.effects(), "");

        let (one, two) = (session.run("SPOP s"), session.run("SPOP s 2"));
        let names = two.replace(['[', ']', ','], "");
        assert_eq!(session.effects(), format!("SREM s {one}; SREM s {names}"));
        let rest = session.run("SPOP s 9223372036854775807");
        assert_eq!(session.effects(), "DEL s");
        assert_eq!(sorted(&format!("{one} {two} {rest}")), ["a", "b", "c", "d", "e"]);
        session.expect("EXISTS s => :0");
    }
}

#[test]
fn picks_repeat_only_for_a_negative_count() {
    for mut session in Session::of_each_encoding() {
        session.expect("SADD s a b c d; CONFIG SET proto-max-bulk-len 1mb");
        session.expect("SRANDMEMBER s 0; SRANDMEMBER none; SRANDMEMBER none -5 => []; nil; []");
        for (count, len, distinct) in [(3, 3, 3), (i64::MAX, 4, 4), (-200, 200, 4)] {
            let reply = session.run(&format!("SRANDMEMBER s {count}"));
            let members = sorted(&reply);
            assert_eq!((members.len(), BTreeSet::from_iter(members).len()), (len, distinct));
        }
        for count in [-170_000, -i64::MAX] {
            let reply = session.run(&format!("SRANDMEMBER s {count}"));
            assert_eq!(reply, "-ERR reply exceeds maximum allowed size (proto-max-bulk-len)");
        }
    }
}

#[test]
fn a_scan_finds_every_match() {
    for mut session in Session::of_each_encoding() {
        (0..100).for_each(|member| session.expect(&format!("SADD s {member}")));
        let (mut cursor, mut found) = ("0".to_owned(), String::new());
        loop {
            let reply = session.run(&format!("SSCAN s {cursor} MATCH [1-3]7 COUNT 7"));
            let (next, members) = reply[1..].split_once(',').unwrap();
            (cursor, found) = (next.into(), found + members);
            if cursor == "0" {
                break;
            }
        }
        assert_eq!(sorted(&found), ["17", "27", "37"]);
    }
}

#[test]
fn resp3_has_sets() {
    Session::new().expect(
        "SADD s 1; HELLO 3
         SMEMBERS s; SINTER s; SUNION s; SDIFF s s; SRANDMEMBER s 1 => ~[1]; ~[1]; ~[1]; ~[]; [1]
         SPOP s 0; SPOP s 1; SPOP s 1 => ~[]; ~[1]; ~[]",
    );
}

#[test]
fn refuses_bad_requests() {
    let mut session = Session::new();
    session.expect(
        "SET string 1; SADD s a
         SPOP string 1 1; SRANDMEMBER string x 1 => -ERR syntax error; -ERR syntax error
         SPOP string -1 => -ERR value is out of range, must be positive
         SINTERCARD 0 s => -ERR numkeys should be greater than 0
         SINTERCARD 2 s => -ERR Number of keys can't be greater than number of args
         SINTERCARD 1 s LIMIT -1 => -ERR LIMIT can't be negative
         SINTERCARD 1 s LIMIT => -ERR syntax error
         SSCAN none 0 BAD; SSCAN s 0 BAD => [0, []]; -ERR syntax error
         SMOVE none string a => :0",
    );
    for request in
        ["SMOVE s string a", "SINTER none string", "SDIFFSTORE s none string", "SPOP string 0"]
    {
        assert!(session.run(request).starts_with("-WRONGTYPE"), "{request}");
    }
    session.expect("SMEMBERS s => [a]");
}

#[test]
fn unions_and_differences_are_counted() {
    for mut session in Session::of_each_encoding() {
        session.expect(
            "SADD a 1 2 3 4 x; SADD b 4 5; SADD c x y 5; SADD d 1; SADD e z
             SUNIONCARD 3 a b c; SUNIONCARD 6 e d c none b a; SUNIONCARD 1 none => :7; :8; :0
             SUNIONCARD 2 a c LIMIT 6; SUNIONCARD 5 a b c d e LIMIT 6 => :6; :6
             SUNIONCARD 3 a b c APPROX; SUNIONCARD 3 a b c APPROX LIMIT 2 => :7; :2
             SDIFFCARD 3 a b c; SDIFFCARD 5 a b c d e; SDIFFCARD 2 none a => :3; :2; :0
             SDIFFCARD 2 a b LIMIT 1; SDIFFCARD 2 a b APPROX => :1; -ERR syntax error",
        );
    }
}
