use crate::dispatch::testing::Session;

#[track_caller]
fn expect_of_each_encoding(script: &str) {
    for mut session in Session::of_each_encoding() {
        session.expect(script);
    }
}

#[test]
fn zadd_follows_its_options() {
    expect_of_each_encoding(
        "ZADD z 1 a 2 b 2 c 3.5 d inf e
         ZADD z NX 9 a 0 f => :1
         ZADD z XX CH 7 a 7 g => :1
         ZADD z GT CH 1 b 3 c => :1
         ZADD z LT 1 b => :0
         ZRANGE z 0 -1 WITHSCORES => [f, 0, b, 1, c, 3, d, 3.5, a, 7, e, inf]
         ZADD z NX INCR 1 a => nil
         ZADD z GT INCR 0 a => nil
         ZADD z INCR 0 a => 7
         ZINCRBY z 0.1 n => 0.1
         ZADD z GT INCR -inf e; ZSCORE z e => -ERR resulting score is not a number (NaN); inf
         ZADD z 5 a x b; ZSCORE z a => -ERR value is not a valid float; 7
         ZADD missing XX 1 a; EXISTS missing; ZADD z NX 1 => :0; :0; -ERR syntax error
         ZADD z NX XX 1 a => -ERR XX and NX options at the same time are not compatible
         ZADD z GT LT 1 a => -ERR GT, LT, and/or NX options at the same time are not compatible
         ZADD z INCR 1 a 2 b => -ERR INCR option supports a single increment-element pair",
    );
}

#[test]
fn members_have_scores_and_ranks() {
    expect_of_each_encoding(
        "ZADD z 1 a 2 b 2 c 3.5 d inf e
         ZCARD z; ZMSCORE z d x; ZRANK z c; ZREVRANK z a WITHSCORE => :5; [3.5, nil]; :2; [:4, 1]
         ZRANK z x; ZRANK z x WITHSCORE; ZRANK z a x => nil; nil[]; -ERR syntax error
         ZRANK z a WITHSCORE x => -ERR wrong number of arguments for 'zrank' command
         ZSCAN z 0 MATCH d COUNT 99; ZSCAN missing 0 => [0, [d, 3.5]]; [0, []]
         ZREM z a x a; ZREM z b c d e; EXISTS z => :1; :4; :0
         ZADD z 2 m => :1
         ZRANDMEMBER z => m
         ZRANDMEMBER z -2 WITHSCORES => [m, 2, m, 2]
         ZRANDMEMBER z 5 => [m]",
    );
}

#[test]
fn ranges_go_by_rank_score_or_name() {
    expect_of_each_encoding(
        "ZADD z 1 a 2 b 2 c 3.5 d inf e
         ZRANGE z -100 1 => [a, b]
         ZREVRANGE z 1 2 => [d, c]
         ZRANGE z -100 -50 => []
         ZRANGE z 3 1 => []
         ZRANGE z -9223372036854775808 9223372036854775807 LIMIT 3 -1 => [a, b, c, d, e]
         ZRANGEBYSCORE z (1 (inf => [b, c, d]
         ZRANGE z inf 2 BYSCORE REV LIMIT 1 2 => [d, c]
         ZCOUNT z 2 2 => :2
         ZRANGEBYSCORE z 0 9 LIMIT -1 2; ZREVRANGEBYSCORE z 9 0 LIMIT 2 -5 => []; [b, a]
         ZADD n 0 10 0 9 0 a 0 b
         ZRANGEBYLEX n - (a => [10, 9]
         ZREVRANGEBYLEX n + [9 LIMIT 1 9 => [a, 9]
         ZLEXCOUNT n + - => :0
         ZRANGESTORE out z 0 1 REV => :2
         ZRANGE out 0 -1 => [d, e]
         ZRANGESTORE out z 9 9 => :0
         EXISTS out => :0
         ZREMRANGEBYSCORE z 2 3; ZREMRANGEBYRANK z -1 -1; ZRANGE z 0 -1 => :2; :1; [a, d]
         ZCOUNT z x 1 => -ERR min or max is not a float
         ZLEXCOUNT z a + => -ERR min or max not valid string range item
         ZREVRANGE z 0 1 REV => -ERR syntax error
         ZRANGESTORE out z 0 1 WITHSCORES => -ERR syntax error
         ZRANGEBYLEX n - + WITHSCORES => -ERR syntax error, WITHSCORES not supported in combination with BYLEX",
    );
}

#[test]
fn pops_take_from_either_end() {
    expect_of_each_encoding(
        "ZADD z 1 a 2 b 2 c 3.5 d inf e
         ZPOPMIN z; ZPOPMAX z 2; ZPOPMIN z 0; ZPOPMIN missing => [a, 1]; [e, inf, d, 3.5]; []; []
         BZPOPMAX missing z 0 => [z, c, 2]
         ZMPOP 2 missing z MIN COUNT 9 => [z, [[b, 2]]]
         ZMPOP 1 z MAX => nil[]
         ZPOPMIN z -1 => -ERR value is out of range, must be positive
         BZMPOP x 0 z MIN => -ERR numkeys should be greater than 0
         ZMPOP 1 z MIN COUNT 0 => -ERR count should be greater than 0",
    );
}

#[test]
fn algebra_weighs_sorted_sets_and_sets() {
    expect_of_each_encoding(
        "ZADD z 1 a 2 b 2 c 3.5 d inf e
         SADD s a e 7; SET text x
         ZUNION 2 z s WEIGHTS 0 -2 WITHSCORES => [7, -2, a, -2, e, -2, b, 0, c, 0, d, 0]
         ZINTER 2 z s AGGREGATE MAX WITHSCORES; ZINTER 2 z missing => [a, 1, e, inf]; []
         ZINTER 2 z z WEIGHTS 1 -1 WITHSCORES => [a, 0, b, 0, c, 0, d, 0, e, 0]
         ZDIFF 3 z missing s; ZDIFF 2 s z WITHSCORES; ZDIFF 2 z z => [b, c, d]; [7, 1]; []
         ZINTERCARD 2 z s; ZINTERCARD 2 z s LIMIT 1 => :2; :1
         ZINTERSTORE text 2 z s => :2
         OBJECT ENCODING text => listpack
         ZDIFFSTORE z 1 missing => :0
         EXISTS z => :0
         ZUNION 0 z => -ERR at least 1 input key is needed for 'zunion' command
         ZUNION 1 s WEIGHTS nan => -ERR weight value is not a float
         ZDIFF 1 s WEIGHTS 1; ZUNION 9223372036854775807 s => -ERR syntax error; -ERR syntax error",
    );
}

#[test]
fn resp3_has_doubles_and_pairs() {
    expect_of_each_encoding(
        "ZADD z 1 a 2 b 2 c 3.5 d inf e
         HELLO 3
         ZSCORE z d; ZRANGE z 0 1 WITHSCORES; ZRANK z x WITHSCORE => ,3.5; [[a, ,1], [b, ,2]]; nil
         ZSCAN z 0 MATCH d COUNT 99 => [0, [d, 3.5]]
         ZPOPMIN z => [a, ,1]
         ZPOPMAX z 1 => [[e, ,inf]]
         BZPOPMIN z 0 => [z, b, ,2]",
    );
}

#[test]
fn blocked_clients_are_served_in_order_and_logged_as_plain_pops() {
    let mut session = Session::new();
    assert_eq!(session.run_as(1, "BZPOPMAX other z 0"), "");
    assert_eq!(session.run_as(2, "BZMPOP 0 1 z MIN COUNT 5"), "");
    session.expect("ZADD z 1 a 2 b 3 c; EXISTS z => :3; :0");
    assert_eq!(session.run_as(1, ""), "[z, c, 3]");
    assert_eq!(session.run_as(2, ""), "[z, [[a, 1], [b, 2]]]");
    assert_eq!(session.effects(), "ZADD z 1 a 2 b 3 c; ZPOPMAX z 1; ZPOPMIN z 2");
    session.expect("MULTI; BZPOPMIN z 0; EXEC => +OK; +QUEUED; [nil[]]");
}

#[test]
fn only_changes_are_logged_and_ranges_of_names_as_ranks() {
    for mut session in Session::of_each_encoding() {
        for (requests, effects) in [
            ("ZADD z 0 a 0 b 0 c 0 d", "ZADD z 0 a 0 b 0 c 0 d"),
            ("ZADD z 0 a; ZINCRBY z 0 a; ZREM z x; ZPOPMIN z 0; ZREMRANGEBYLEX z [x +", ""),
            ("ZRANGESTORE out z + - BYLEX REV LIMIT 0 2", "ZRANGESTORE out z 2 3"),
            ("ZRANGESTORE out z + - BYLEX; ZRANGESTORE out z + - BYLEX", "DEL out"),
            ("ZREMRANGEBYLEX z (a [c", "ZREMRANGEBYRANK z 1 2"),
        ] {
            session.expect(requests);
            assert_eq!(session.effects(), effects);
        }
    }
}

#[test]
fn aggregate_count_adds_the_weights_and_is_logged_as_its_result() {
    let mut session = Session::new();
    session.expect(
        "ZADD z 5 a inf b; SADD s b c
         ZUNION 2 z s WEIGHTS 2 4 AGGREGATE COUNT WITHSCORES => [a, 2, c, 4, b, 6]",
    );
    session.effects();
    session.expect("ZINTERSTORE z 2 z s AGGREGATE COUNT => :1");
    assert_eq!(session.effects(), "DEL z; ZADD z 2 b");
}
