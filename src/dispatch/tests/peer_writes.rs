//! The forms in which Redis 7.0 to 8.10 and Valkey 9.1 send their writes to a replica, where those
//! are not how Perdura logs them. All deadlines are in the past, as they are for a replica that lags.

use crate::dispatch::testing::{Session, contents};

/// Checks that a peer's forms have the effect of these plain ones.
#[track_caller]
fn expect_same(sent: &str, plain: &str) {
    let [sent, plain] = [sent, plain].map(|log| {
        Session::of_each_encoding().map(|mut session| {
            session.replay(log);
            contents(&mut session.engine.keyspace)
        })
    });
    assert!(!plain[0].is_empty());
    assert_eq!(sent, plain);
}

#[test]
fn conditions_on_strings_and_keys_see_what_has_expired() {
    expect_same(
        "SET a 1 PXAT 5; SET a 2 IFEQ 1; SET b 1 PXAT 5; SET b 2 IFNE 3 KEEPTTL
         SET c hello; SET c 2 IFDEQ 9555e8555c62dcfd; PEXPIREAT c 7 NX; PEXPIREAT c 6 XX LT
         MSETEX 2 d 1 e 2 NX PXAT 8; MSETEX 1 d 3 XX KEEPTTL; PERSIST e; SET f 1; UNLINK f",
        "SET a 2; SET b 2 PXAT 5; SET c 2 PXAT 6; SET d 3 PXAT 8; SET e 2",
    );
}

#[test]
fn fields_keep_their_deadlines() {
    expect_same(
        "HSET h a 1 b 2 c 3; HPEXPIREAT h 5 NX FIELDS 2 a z; HSETEX h KEEPTTL FIELDS 1 a 1.5
         HSETEX h FNX PXAT 6 FIELDS 2 d 4 e 5; HPERSIST h FIELDS 1 e; HPEXPIREAT h 9 GT FIELDS 1 d
         HGETDEL h FIELDS 1 b; HSETEX h XX FXX PXAT 7 FIELDS 1 c 6; HSETEX h FIELDS 1 f 7",
        "HSET h a 1.5 c 6 d 4 e 5 f 7
         HPEXPIREAT h 5 FIELDS 1 a; HPEXPIREAT h 7 FIELDS 1 c; HPEXPIREAT h 9 FIELDS 1 d",
    );
}

/// Valkey's and Redis's hashes with deadlines, and what `HIMPORT SET` becomes, which has no checksum.
#[test]
fn payloads_of_newer_versions_are_restored() {
    expect_same(
        r#"RESTORE v 0 "\x16\x01\x01f\x031.5#\xd7\xd2\xa9\xa2\x01\x00\x00P\x00p4\xa2\x84Tz@\x8e"
        RESTORE-ASKING r 5 "\x19Z\xd6\xd2\xa9\xa2\x01\x00\x00\x19\x19\x00\x00\x00\x03\x00\x81f\x02\x831.5\x04\xf4Z\xd6\xd2\xa9\xa2\x01\x00\x00\t\xff\x0f\x00\x17\xe1(\x7f\xee\xcb\xc2\x14" ABSTTL
        RESTORE i 0 "\x1d\x00\r\r\x00\x00\x00\x02\x00\x81a\x02\x81b\x02\xff\r\r\x00\x00\x00\x03\x00\x00\x01\x01\x01\x02\x01\xff\x0f\x00\x00\x00\x00\x00\x00\x00\x00\x00" REPLACE"#,
        "HSET v f 1.5; HPEXPIREAT v 1798145496867 FIELDS 1 f; HSET i a 1 b 2
         HSET r f 1.5; HPEXPIREAT r 1798145496666 FIELDS 1 f; PEXPIREAT r 5",
    );
}

#[test]
fn moves_and_stores_are_done_again() {
    expect_same(
        "RPUSH a 1 2 3 4; LMOVEM a b LEFT LEFT; LMOVEM a b RIGHT LEFT EXACTLY 2 BULK
         SADD s x y; ZUNIONSTORE z 2 s s AGGREGATE COUNT; SORT b DESC LIMIT 0 2 STORE c
         GEOADD g 1 1 in 9 9 out; GEOSEARCHSTORE p g BYPOLYGON 3 0 0 4 0 0 4; DEL g",
        "RPUSH a 2; RPUSH b 3 4 1; SADD s x y; ZADD z 2 x 2 y; RPUSH c 4 3; GEOADD p 1 1 in",
    );
}

#[test]
fn trims_are_exact_and_groups_are_placed() {
    expect_same(
        "XADD k 1-0 a b; XADD k 2-0 a b; XADD k 3-0 a b; XADD k 4-0 a b; XADD k 5-0 a b
         XADD k NOMKSTREAM KEEPREF MAXLEN = 5 LIMIT 1 6-0 a b; XTRIM k MINID = 3-0 LIMIT 9
         XGROUP CREATE k g $ ENTRIESREAD 6; XGROUP SETID k g 0
         XCLAIM k g c 0 3-0 TIME 7 RETRYCOUNT 1 FORCE JUSTID LASTID 3-0
         XCLAIM k g c 0 4-0 TIME 7 RETRYCOUNT 1 FORCE JUSTID LASTID 0-0
         XCLAIM k g d 0 5 TIME 8 RETRYCOUNT 2 FORCE JUSTID LASTID 4-0
         XGROUP SETID k g 5-0 ENTRIESREAD 5; XDEL k 3
         XCLAIM k g c 0 3-0 TIME 7 RETRYCOUNT 1 FORCE JUSTID LASTID 5-0
         XACKDEL k g DELREF IDS 1 4; XDELEX k ACKED IDS 1 5; XADD k ACKED MINID = 6-0 7-0 a b
         XSETID k 9 MAXDELETEDID 8",
        "XADD k 5 a b; XADD k 6 a b; XADD k 7 a b; XSETID k 9 ENTRIESADDED 7 MAXDELETEDID 8
         XGROUP CREATE k g 5 ENTRIESREAD 5; XGROUP CREATECONSUMER k g c
         XCLAIM k g d 0 5 TIME 8 RETRYCOUNT 2 FORCE JUSTID",
    );
}

/// Only a duplicate still has its `*`, and a message that the primary has forgotten is added again.
#[test]
fn the_primary_decides_what_is_a_duplicate() {
    expect_same(
        "XADD k IDMP p m 1-0 a b; XADD k IDMP p m MAXLEN 0 * a b; XADD k IDMP p m 2-0 a b
         XCFGSET k IDMP-MAXSIZE 5; XIDMPRECORD k q n 1-0
         XGROUP CREATE k g 0; XNACK k g FATAL IDS 2 2 9 RETRYCOUNT 7 FORCE",
        "XADD k 1 a b; XADD k 2 a b; XACK k perdura:producers LIMITS 100 5
         XACK k perdura:producers SENT q n 1-0; XACK k perdura:producers COUNTERS 3 1
         XGROUP CREATE k g 0; XCLAIM k g perdura:released 0 2 TIME 0 RETRYCOUNT 7 FORCE JUSTID",
    );
}
