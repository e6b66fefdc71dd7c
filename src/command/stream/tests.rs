use perdura_storage_format::log::Commands;

use crate::dispatch::testing::{START_MS, Session, tick};
use crate::protocol::Request;
use crate::value::codec::commands::write_value;

/// Five entries, of which the consumer `c` of the group `g` has read three.
const FIVE: &str = "XADD k 1 a b; XADD k 2 a b; XADD k 3 a b; XADD k 4 a b; XADD k 5 a b; \
    XGROUP CREATE k g 0; XREADGROUP GROUP g c COUNT 3 STREAMS k >";
const INVALID_ID: &str = "-ERR Invalid stream ID specified as stream command argument";

fn with_five(mut session: Session) -> Session {
    session.expect(FIVE);
    session.effects();
    session
}

fn expect_on_five(script: &str) {
    for session in Session::of_each_encoding() {
        with_five(session).expect(script);
    }
}

#[test]
fn reading_history_counts_towards_a_save_only_if_it_creates_the_consumer() {
    let mut session = with_five(Session::new());
    let before = session.engine.keyspace.changes_to_save();
    for (consumer, changes) in [("c", 0), ("new", 1)] {
        session.run(&format!("XREADGROUP GROUP g {consumer} STREAMS k 0"));
        assert_eq!(session.engine.keyspace.changes_to_save() - before, changes);
    }
}

#[test]
fn ids_only_go_up() {
    let too_small =
        "-ERR The ID specified in XADD is equal or smaller than the target stream top item";
    Session::new().expect(&format!(
        "XADD k 0-0 a b => -ERR The ID specified in XADD must be greater than 0-0
         XADD k NOMKSTREAM * a b; XADD k 1-x a b; EXISTS k => nil; {INVALID_ID}; :0
         XADD k 0-* a b; XADD k 5-* a b; XADD k 5-* a b; XADD k 007 a b => 0-1; 5-0; 5-1; 7-0
         XADD k 7 a b; XADD k 6-* a b => {too_small}; {too_small}
         XADD k * a b; XADD k * a b => {START_MS}-0; {START_MS}-1
         XADD k * a b c => -ERR wrong number of arguments for 'xadd' command
         XADD k {START_MS}-{max} a b
         XADD k {START_MS}-* a b; XADD k * a b => {too_small}; 1800000000001-0
         XADD k {max}-{max} a b; XREAD STREAMS k {max}-{max} => {max}-{max}; nil[]
         XADD k * a b => -ERR The stream has exhausted the last possible ID, unable to add more items
         XTRIM k MAXLEN 0; TYPE k; OBJECT ENCODING k => :9; +stream; stream
         XSETID k 3 ENTRIESADDED 1; XADD k 4 a b => +OK; 4-0
         XSETID k 3 => -ERR The ID specified in XSETID is smaller than the target stream top item",
        max = u64::MAX,
    ));
}

#[test]
fn ranges_go_both_ways() {
    expect_on_five(&format!(
        "XDEL k 3 9; XLEN k; XDEL k 1 x; XLEN k => :1; :4; {INVALID_ID}; :4
         XRANGE k (1 4; XRANGE k 4 2 => [[2-0, [a, b]], [4-0, [a, b]]]; []
         XREVRANGE k (5-0 - COUNT 2 => [[4-0, [a, b]], [2-0, [a, b]]]
         XRANGE k - + COUNT 0; XRANGE missing - + COUNT 0 => nil[]; []
         XRANGE k - (0-0; XRANGE k (- + => -ERR invalid end ID for the interval; {INVALID_ID}
         XREAD COUNT 1 STREAMS k missing k 2 0 + => [[k, [[4-0, [a, b]]]], [k, [[5-0, [a, b]]]]]
         XREAD STREAMS k k 0 x => {INVALID_ID}
         HELLO 3
         XREAD STREAMS k 4; XREAD STREAMS k $ => {{k: [[5-0, [a, b]]]}}; nil"
    ));
}

#[test]
fn an_approximate_trim_takes_whole_nodes() {
    let [usual, tiny] = Session::of_each_encoding();
    with_five(usual)
        .expect("XTRIM k MAXLEN ~ 1; XTRIM k MINID ~ 5; XTRIM k MINID ~ 6 => :0; :0; :5");
    with_five(tiny).expect(
        "XTRIM k MAXLEN ~ 4; XTRIM k MAXLEN ~ 0 LIMIT 3; XTRIM k MINID ~ 4 => :0; :2; :0
         XTRIM k MAXLEN 0 LIMIT 1 => -ERR syntax error, LIMIT cannot be used without the special ~ option
         XTRIM k MAXLEN -1 => -ERR The MAXLEN argument must be >= 0.",
    );
}

#[test]
fn deleting_can_keep_drop_or_respect_references() {
    expect_on_five(
        "XDELEX k ACKED IDS 3 1 4 9; XDELEX missing IDS 1 x => [:2, :2, :2]; [:-1]
         XGROUP CREATE k h 0; XACKDEL k g ACKED IDS 2 2 4; XGROUP DESTROY k h => +OK; [:2, :-1]; :1
         XTRIM k MAXLEN 0 ACKED; XRANGE k - 3 => :1; [[1-0, [a, b]], [3-0, [a, b]]]
         XDELEX k IDS 1 1; XPENDING k g => [:1]; [:2, 1-0, 3-0, [[c, 2]]]
         XDELEX k DELREF IDS 1 1; XTRIM k MINID 5 DELREF => [:-1]; :2
         XPENDING k g => [:0, nil, nil, nil[]]
         XDELEX k IDS 2 1 => -ERR The `numids` parameter must match the number of arguments",
    );
}

#[test]
fn idle_entries_can_be_claimed() {
    for mut session in Session::of_each_encoding().map(with_five) {
        session.advance_ms(10);
        session.expect(
            "XCLAIM k g d 11 1; XCLAIM k g d 10 1 4 JUSTID => []; [1-0]
             XCLAIM k g d 99 4 9 FORCE IDLE 3 => [[4-0, [a, b]]]
             XPENDING k g - + 9 d; XPENDING k g IDLE 4 (2 + 9 => [[1-0, d, :0, :1], [4-0, d, :3, :2]]; [[3-0, c, :10, :1]]
             XDEL k 2; XREADGROUP GROUP g c COUNT 1 STREAMS k 0 => :1; [[k, [[2-0, nil[]]]]]
             XAUTOCLAIM k g e 5 - COUNT 2 => [4-0, [[3-0, [a, b]]], [2-0]]
             XACK k g 1 1 3; XGROUP SETID k g 4 => :2; +OK
             XREADGROUP GROUP g e CLAIM 3 STREAMS k > => [[k, [[4-0, [a, b], :3, :2], [5-0, [a, b], :0, :0]]]]
             XGROUP DELCONSUMER k g e; XPENDING k g - + 9 => :2; []
             XCLAIM k g d 0 1 SOON => -ERR Unrecognized XCLAIM option 'SOON'
             XAUTOCLAIM k h d 0 0 => -NOGROUP No such key 'k' or consumer group 'h'",
        );
    }
}

#[test]
fn lag_is_known_unless_there_are_holes_ahead() {
    let group = |last_id, read, lag| {
        format!(
            "[[name, g, consumers, :1, pending, :3, last-delivered-id, {last_id}, \
             entries-read, {read}, lag, {lag}]]"
        )
    };
    let mut session = with_five(Session::new());
    for (requests, expected) in [
        ("XADD k 6 a b", group("3-0", ":3", ":3")),
        ("XDEL k 5", group("3-0", ":3", "nil")),
        ("XREADGROUP GROUP g c NOACK COUNT 1 STREAMS k >", group("4-0", "nil", "nil")),
        ("XTRIM k MAXLEN 1", group("4-0", "nil", ":1")),
        ("XREADGROUP GROUP g c NOACK STREAMS k >", group("6-0", ":6", ":0")),
        ("XGROUP SETID k g 0 ENTRIESREAD 50", group("0-0", ":6", ":1")),
    ] {
        session.expect(&format!("{requests}\nXINFO GROUPS k => {expected}"));
    }
}

#[test]
fn a_consumer_is_seen_when_it_asks_and_active_when_it_gets() {
    let mut session = with_five(Session::new());
    session.advance_ms(10);
    session.expect("XREADGROUP GROUP g c STREAMS k 0; XCLAIM k g d 0 9");
    session.advance_ms(1);
    session.expect(
        "XINFO CONSUMERS k g => [[name, c, pending, :3, idle, :1, inactive, :11], \
         [name, d, pending, :0, idle, :1, inactive, :-1]]",
    );
}

#[test]
fn a_blocked_read_gets_what_came_after_it_began() {
    let mut session = with_five(Session::new());
    assert_eq!(session.run_as(1, "XREAD BLOCK 0 STREAMS k other $ +"), "");
    assert_eq!(session.run_as(2, "XREAD BLOCK 0 STREAMS other +"), "");
    session.expect("XDEL k 5; SET other x; DEL other; XADD k 6 a b");
    session.expect("MULTI; XADD other 1 a b; XADD other 2 c d; EXEC");
    assert_eq!(session.run_as(1, ""), "[[k, [[6-0, [a, b]]]]]");
    assert_eq!(session.run_as(2, ""), "[[other, [[2-0, [c, d]]]]]");
    session.expect("MULTI; XREAD BLOCK 0 STREAMS k $; EXEC => +OK; +QUEUED; [nil[]]");
}

#[test]
fn blocked_consumers_take_turns_and_hear_when_their_group_goes() {
    let no_group = "-NOGROUP No such key 'k' or consumer group 'g' in XREADGROUP with GROUP option";
    let wrong_type = "-WRONGTYPE Operation against a key holding the wrong kind of value";
    for (ending, error) in
        [("XGROUP DESTROY k g", no_group), ("DEL k", no_group), ("SET k x", wrong_type)]
    {
        let mut session = Session::new();
        session.expect("XGROUP CREATE k g $ MKSTREAM");
        for client in [1, 2] {
            let request = format!("XREADGROUP GROUP g c{client} BLOCK 0 STREAMS k >");
            assert_eq!(session.run_as(client, &request), "");
        }
        session.expect("XADD k 1 a b; XACK k g 1 => 1-0; :1");
        assert_eq!(session.run_as(1, ""), "[[k, [[1-0, [a, b]]]]]");
        assert_eq!(session.run_as(2, ""), "");
        session.expect(ending);
        assert_eq!(session.run_as(2, ""), error);
    }
}

#[test]
fn a_blocked_claim_ends_when_an_entry_has_been_idle_long_enough() {
    let mut session = with_five(Session::new());
    session.expect("XGROUP SETID k g $; XDEL k 1");
    assert_eq!(session.run_as(1, "XREADGROUP GROUP g d CLAIM 50 COUNT 1 BLOCK 0 STREAMS k >"), "");
    for (elapsed_ms, reply) in [(49, ""), (1, "[[k, [[2-0, [a, b], :50, :1]]]]")] {
        session.advance_ms(elapsed_ms);
        tick(&mut session.engine);
        assert_eq!(session.run_as(1, ""), reply);
    }
}

#[test]
fn writes_are_logged_as_their_outcome_in_commands_that_redis_7_knows() {
    let claim = |ids, count| {
        format!("XCLAIM k g d 0 {ids} TIME {START_MS} RETRYCOUNT {count} FORCE JUSTID")
    };
    let create = "XGROUP CREATECONSUMER k g d";
    for (requests, effects) in [
        (
            "XADD k NOMKSTREAM MAXLEN ~ 3 * a b",
            format!("XADD k {START_MS}-0 a b; XTRIM k MAXLEN 4"),
        ),
        ("XTRIM k MINID 3 DELREF; XTRIM k MINID 3", "XACK k g 1-0 2-0; XTRIM k MAXLEN 3".into()),
        (
            "XACK k g 1 3; XTRIM k MAXLEN 0 ACKED",
            "XACK k g 1 3; XDEL k 3-0; XTRIM k MAXLEN 3".into(),
        ),
        ("XACKDEL k g IDS 2 1 4; XDELEX k ACKED IDS 1 2", "XACK k g 1-0; XDEL k 1-0".into()),
        ("XGROUP CREATE new g $ MKSTREAM", "XGROUP CREATE new g 0-0 MKSTREAM".into()),
        ("XGROUP SETID k g $ ENTRIESREAD 9", "XGROUP SETID k g 5-0 ENTRIESREAD 5".into()),
        ("XREADGROUP GROUP g d STREAMS k 0; XCLAIM k g d 5 1", create.into()),
        ("XREADGROUP GROUP g c NOACK STREAMS k >", "XGROUP SETID k g 5-0 ENTRIESREAD 5".into()),
        (
            "XREADGROUP GROUP g d CLAIM 0 COUNT 4 STREAMS k >",
            format!(
                "{create}; {}; {}; XGROUP SETID k g 4-0 ENTRIESREAD 4",
                claim("1-0 2-0 3-0", 2),
                claim("4-0", 1)
            ),
        ),
        (
            "XDEL k 2; XAUTOCLAIM k g d 0 0 JUSTID",
            format!("XDEL k 2; {create}; {}; XACK k g 2-0", claim("1-0 3-0", 1)),
        ),
    ] {
        let [_, mut session] = Session::of_each_encoding().map(with_five);
        session.expect(requests);
        assert_eq!(session.effects(), effects, "{requests}");
    }
}

#[test]
fn random_commands_replay_to_the_same_state() {
    let templates = [
        "XADD k 9-* a b",
        "XADD k 9-* c d",
        "XADD k MAXLEN ~ 1N R 9-* a b",
        "XTRIM k MINID I R",
        "XDELEX k R IDS 2 I I",
        "XACKDEL k gN R IDS 2 I I",
        "XGROUP CREATE k gN 0 ENTRIESREAD N",
        "XGROUP SETID k gN I",
        "XREADGROUP GROUP gN cN COUNT N STREAMS k k > I",
        "XREADGROUP GROUP gN cN CLAIM N NOACK STREAMS k >",
        "XCLAIM k gN cN N I I FORCE IDLE N LASTID I",
        "XAUTOCLAIM k gN cN N I",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let ([mut replica, mut session], mut log) = (Session::of_each_encoding(), Vec::new());
    for step in 0..900 {
        let mut request = random.choice(templates).unwrap().split(' ').map(|word| match word {
            "I" => format!("9-{}", (step / 4u64).saturating_sub(random.u64(..20))),
            "R" => random.choice(["KEEPREF", "DELREF", "ACKED"]).unwrap().into(),
            "N" | "1N" | "gN" | "cN" => word.replace('N', &random.u8(..3).to_string()),
            _ => word.into(),
        });
        session.run(&request.by_ref().collect::<Vec<_>>().join(" "));
        session.advance_ms(step % 2);
        log.push(session.effects());
    }
    replica.advance_ms(450);
    replica.expect(&log.join("\n"));
    let state = "XRANGE k - +; XINFO GROUPS k; XPENDING k g0 - + 999; XPENDING k g1 - + 999";
    assert_eq!(replica.run(state), session.run(state));
}

#[test]
fn a_stream_written_as_commands_keeps_deleted_entries_pending() {
    let many: String = (6..1200).map(|time| format!("XADD k {time} a b; ")).collect();
    for changes in [
        "XACK k g 1; XGROUP CREATECONSUMER k g idle; XGROUP CREATE k h $",
        "XDEL k 2; XTRIM k MINID 2",
        "XREADGROUP GROUP g d STREAMS k >; XDEL k 5",
        "XTRIM k MAXLEN 0; XSETID k 0 ENTRIESADDED 0",
        "XTRIM k MAXLEN 0; XGROUP DESTROY k g",
        &format!("{many}XREADGROUP GROUP g d STREAMS k >; XTRIM k MAXLEN 1"),
    ] {
        let (mut session, mut replica) = (with_five(Session::new()), Session::new());
        session.expect(changes);
        let (mut bytes, mut words) = (Vec::new(), Vec::new());
        write_value(&mut bytes, b"k", session.engine.keyspace.lookup(b"k").unwrap().value());
        let (mut commands, mut requests) = (Commands::new(&bytes), Vec::new());
        while commands.next_into(&mut words).unwrap() {
            requests.push(Request::new(&bytes, &words).iter().collect());
        }
        replica.replay_requests(&requests);
        let [state, copy] = [session, replica].map(|mut it| it.run("XINFO STREAM k FULL COUNT 0"));
        assert_eq!(copy, state);
    }
}

#[test]
fn a_read_can_be_limited_over_all_its_streams() {
    expect_on_five(
        "XADD j 1 a b
         XREAD COUNT 1 MAXCOUNT 2 STREAMS k j k 0 0 3 => [[k, [[1-0, [a, b]]]], [j, [[1-0, [a, b]]]]]
         XREAD MAXSIZE 1 STREAMS k j 0 0 => [[k, [[1-0, [a, b]]]]]
         XREADGROUP GROUP g d MAXSIZE 1 STREAMS k >; XPENDING k g => [[k, [[4-0, [a, b]]]]]; [:4, 1-0, 4-0, [[c, 3], [d, 1]]]
         XREAD COUNT 3 MAXCOUNT 2 STREAMS k 0 => -ERR MAXCOUNT must be greater than or equal to COUNT",
    );
}

#[test]
fn released_entries_have_no_owner_and_are_claimed_first() {
    expect_on_five(&format!(
        r#"XNACK k g FAIL IDS 2 3 9; XNACK k g SILENT IDS 1 1; XNACK k g FATAL IDS 1 5 => :1; :1; :0
        XNACK k g FAIL IDS 1 5 FORCE RETRYCOUNT 7 => :1
        XPENDING k g => [:4, 1-0, 5-0, [[c, 1]]]
        XPENDING k g IDLE 99999999999999 - + 9 => [[1-0, "", :-1, :0], [3-0, "", :-1, :1], [5-0, "", :-1, :7]]
        XINFO CONSUMERS k g => [[name, c, pending, :1, idle, :0, inactive, :0]]
        XREADGROUP GROUP g d COUNT 1 CLAIM 1000 STREAMS k > => [[k, [[3-0, [a, b], :{START_MS}, :1]]]]
        XAUTOCLAIM k g d 99999999999999 0 JUSTID => [0-0, [1-0, 5-0], []]
        XNACK k g LOUD IDS 1 1 => -ERR mode must be SILENT, FAIL, or FATAL
        XNACK k g FAIL IDS 2 1 => -ERR number of IDs doesn't match numids
        XCLAIM k g perdura:released 0 1 => -ERR the consumer name 'perdura:released' is reserved"#
    ));
}

#[test]
fn a_release_is_logged_as_a_claim_that_keeps_the_order_and_deleted_entries() {
    let (mut session, mut replica) = (with_five(Session::new()), with_five(Session::new()));
    session.expect("XDEL k 1; XNACK k g FAIL IDS 3 3 1 2 => :1; :3");
    let log = session.effects();
    assert!(log.contains("XCLAIM k g perdura:released 0 1-0 TIME 1 RETRYCOUNT 1 FORCE JUSTID"));
    replica.replay(&log);
    let state = "XINFO STREAM k FULL; XREADGROUP GROUP g d COUNT 1 CLAIM 1 STREAMS k >";
    let expected = session.run(state);
    assert!(
        expected.contains("pel-count, :3, nacked-count, :3") && expected.contains("; [[k, [[3-0")
    );
    assert_eq!(replica.run(state), expected);
}
