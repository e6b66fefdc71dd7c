use std::ops::Range;

use crate::dispatch::testing::Session;

fn add(key: &str, numbers: Range<usize>) -> String {
    numbers.fold(format!("PFADD {key}"), |request, n| request + &format!(" element:{n}"))
}

#[test]
fn a_growing_counter_has_the_bytes_and_counts_of_redis() {
    let (mut session, mut seen) = (Session::new(), 0);
    for (size, encoding, count, digest) in [
        (100, "sparse", 99, "2325fdc38de5a9af"),
        (1500, "sparse", 1500, "46b0eec65e6483dc"),
        (2000, "dense", 2004, "cc54e7caa7d2266f"),
        (20000, "dense", 19986, "216fe2f1c8c740b8"),
    ] {
        (seen..size).step_by(100).for_each(|from| session.expect(&add("k", from..from + 100)));
        seen = size;
        session.expect(&format!(
            "PFDEBUG ENCODING k; PFCOUNT k; DIGEST k => +{encoding}; :{count}; {digest}"
        ));
    }
}

#[test]
fn merged_counters_have_the_bytes_of_redis() {
    let mut session = Session::new();
    session.expect(&format!("{}; {}", add("a", 0..700), add("b", 500..1200)));
    session.expect(
        "PFMERGE m a none b; DIGEST m; PFCOUNT a none b => +OK; 1b381488fa7c62fb; :1198
         PFDEBUG TODENSE b; PFDEBUG TODENSE b; PFMERGE a b; DIGEST a => :1; :0; +OK; 8cca2715ee0d892e",
    );
}

#[test]
fn pfadd_tells_whether_anything_changed() {
    Session::new().expect(
        "PFADD k; PFADD k; PFCOUNT k; PFCOUNT none; EXPIRE k 9 => :1; :0; :0; :0; :1
         PFADD k a b c; PFADD k b; PFCOUNT k => :1; :0; :3
         PFDEBUG DECODE k => Z:8436 v:1,1 Z:4274 v:2,1 Z:3068 v:1,1 Z:603
         PFDEBUG TODENSE k; PFADD k b; PFADD k d; PFCOUNT k; TTL k => :1; :0; :1; :4; :9
         PFSELFTEST => +OK",
    );
}

#[test]
fn other_strings_are_refused() {
    Session::new().expect(
        r"SET n 12; PFADD n a => +OK; -WRONGTYPE Key is not a valid HyperLogLog string value.
         PFADD k a; APPEND k hello
         PFCOUNT k => -INVALIDOBJ Corrupted HLL object detected
         PFMERGE d k; EXISTS d => -INVALIDOBJ Corrupted HLL object detected; :0
         SETBIT k 39 0; PFCOUNT k => :1; -WRONGTYPE Key is not a valid HyperLogLog string value.",
    );
}

#[test]
fn a_damaged_counter_is_left_alone_by_what_fails_on_it() {
    let (mut session, mut random) = (Session::new(), fastrand::Rng::with_seed(1));
    let mut failures = 0;
    for _ in 0..100 {
        let (index, byte) = (random.usize(4..60), random.u8(..));
        session.expect(&format!("DEL k; {}; BITFIELD k SET u8 #{index} {byte}", add("k", 0..12)));
        for request in [&add("k", 12..40), "PFCOUNT k", "PFMERGE k", "PFDEBUG DECODE k"] {
            let before = session.run("GET k");
            if session.run(request).starts_with('-') {
                assert_eq!(session.run("GET k"), before, "{request}");
                failures += 1;
            }
        }
    }
    assert!(failures > 100);
}

#[test]
fn the_cached_count_is_stored_only_when_it_is_logged() {
    let mut session = Session::new();
    session.expect("PFADD k a b c; PFADD k a");
    session.fail_log(Some("I/O error"));
    session.expect(r"PFCOUNT k; GETRANGE k 15 15 => :3; \x80");
    session.fail_log(None);
    assert_eq!(session.effects(), "PFADD k a b c");
    session.expect(r"PFCOUNT k; PFCOUNT k; GETRANGE k 15 15 => :3; :3; \x00");
    assert_eq!(session.effects(), r"SETRANGE k 8 \x03\x00\x00\x00\x00\x00\x00\x00");
}

#[test]
fn a_counter_is_logged_whole_as_it_turns_dense() {
    let mut session = Session::new();
    session.expect("CONFIG SET hll-sparse-max-bytes 20; PFADD k a");
    assert_eq!(session.effects(), format!("SET k {} KEEPTTL", session.run("GET k")));
    session.expect("PFADD k b; PFMERGE d k");
    assert_eq!(session.effects(), "PFADD k b; PFMERGE d k");
}
