use crate::dispatch::testing::Session;

#[test]
fn sorts_each_type_by_number_or_by_text() {
    for mut session in Session::of_each_encoding() {
        session.expect(
            "RPUSH list 10 2 -1.5 2.0; SADD set 10 2 -1.5 2.0; ZADD zset 1 10 2 2 3 -1.5 4 2.0
             SORT list; SORT set => [-1.5, 2, 2.0, 10]; [-1.5, 2, 2.0, 10]
             SORT_RO zset DESC; SORT zset ALPHA => [10, 2.0, 2, -1.5]; [-1.5, 10, 2, 2.0]
             SORT list LIMIT 1 2; SORT list LIMIT -5 1; SORT list LIMIT 3 -1 => [2, 2.0]; [-1.5]; [10]
             SORT list LIMIT 1 0; SORT list LIMIT 9 9223372036854775807; SORT missing => []; []; []
             SORT list BY x DESC LIMIT 1 2; SORT zset BY x DESC LIMIT 0 3 => [-1.5, 2]; [2.0, -1.5, 2]
             SORT zset BY x LIMIT 1 2; SORT zset BY x LIMIT 7 2 => [2, -1.5]; []
             SORT set BY x STORE out; LRANGE out 0 -1 => :4; [-1.5, 10, 2, 2.0]",
        );
    }
}

#[test]
fn patterns_lead_to_strings_and_hash_fields() {
    Session::new().expect(
        "RPUSH l a b c d; MSET w:a 3 w:b 1 w:c -1 w:a-> odd; HSET h:a f z; HSET h:c f y
         SORT l BY w:*; SORT l BY h:*->f ALPHA => [c, d, b, a]; [b, d, c, a]
         SORT l BY w:* LIMIT 2 2 GET # GET h:*->f GET w:*-> => [b, nil, nil, a, z, odd]
         SORT l BY w:* LIMIT 3 1 GET h:* GET w:*->f GET w:a => [nil, nil, nil]
         SORT l BY x GET w:* STORE l; LRANGE l 0 -1 => :4; [3, 1, -1, \"\"]",
    );
}

#[test]
fn bad_requests_change_nothing() {
    Session::new().expect(
        "RPUSH l 1 x; SET s kept
         SORT l STORE s; GET s => -ERR One or more scores can't be converted into double; kept
         SORT s => -WRONGTYPE Operation against a key holding the wrong kind of value
         SORT s LIMIT x; SORT_RO l STORE s => -ERR syntax error; -ERR syntax error
         SORT s LIMIT 0 x => -ERR value is not an integer or out of range",
    );
}

#[test]
fn the_stored_result_is_what_is_logged() {
    let mut session = Session::new();
    session.expect("RPUSH l 2 1; SET out x EX 100");
    session.effects();
    session.expect("SORT l; SORT l STORE out; TTL out => [1, 2]; :2; :-1");
    assert_eq!(session.effects(), "DEL out; RPUSH out 1 2");
    session.expect("SORT missing STORE out; SORT missing STORE out; EXISTS out => :0; :0; :0");
    assert_eq!(session.effects(), "DEL out");
}
