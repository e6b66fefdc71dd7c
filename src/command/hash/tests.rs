use crate::dispatch::testing::{START_MS, Session};

fn expect_in_each_encoding(script: &str) {
    Session::of_each_encoding().iter_mut().for_each(|session| session.expect(script));
}

#[test]
fn writes_reads_and_removes_fields() {
    expect_in_each_encoding(
        "HSET h a 1 b 2 a 03; HMSET h b -20 7 x; HLEN h; HLEN none => :2; +OK; :3; :0
         HSETNX h a 9; HSETNX h c 9; HMGET h a 7 07 c => :0; :1; [03, x, nil, 9]
         HSTRLEN h b; HSTRLEN h z; HEXISTS h b; HEXISTS none b => :3; :0; :1; :0
         HGETDEL h FIELDS 3 c c z; HGETDEL none FIELDS 1 a => [9, nil, nil]; [nil]
         HSCAN h 0 MATCH a; HSCAN h 0 MATCH 7 NOVALUES => [0, [a, 03]]; [0, [7]]
         HDEL h a 7 7; HGETALL h; HKEYS h; HVALS h => :2; [b, -20]; [b]; [-20]
         HRANDFIELD h; HRANDFIELD h 5; HRANDFIELD h -2 WITHVALUES => b; [b]; [b, -20, b, -20]
         HELLO 3
         HGETALL h; HGETALL none; HRANDFIELD h 1 WITHVALUES => {b: -20}; {}; [[b, -20]]
         HDEL h b; EXISTS h; HRANDFIELD h; HRANDFIELD h 1 => :1; :0; nil; []",
    );
}

#[test]
fn adds_to_fields() {
    expect_in_each_encoding(
        "HSET h text 01x most 9223372036854775807 huge 1e4932
         HINCRBY h n 5; HINCRBY h n -7; HINCRBYFLOAT h n 0.1; HGET h n => :5; :-2; -1.9; -1.9
         HINCRBY h n 1 => -ERR hash value is not an integer
         HINCRBY h most 1 => -ERR increment or decrement would overflow
         HINCRBYFLOAT h text 1 => -ERR hash value is not a float
         HINCRBYFLOAT h huge 1e4932 => -ERR increment would produce NaN or Infinity
         HINCRBYFLOAT none n inf; EXISTS none => -ERR value is NaN or Infinity; :0",
    );
}

#[test]
fn sets_deadlines_on_conditions() {
    expect_in_each_encoding(
        "HSET h a 1 b 2 c 3
         HPEXPIREAT h 9000000000001 NX FIELDS 3 a a z => [:1, :0, :-2]
         HEXPIRETIME h FIELDS 3 a b z; HTTL none FIELDS 1 a => [:9000000001, :-1, :-2]; [:-2]
         HPEXPIREAT h 9000000000002 FIELDS 2 a b XX => [:1, :0]
         HPEXPIREAT h 9000000000002 GT FIELDS 2 a b => [:0, :0]
         HPEXPIREAT h 9000000000002 LT FIELDS 2 a b => [:0, :1]
         HINCRBY h a 1; HINCRBYFLOAT h a 1; HSET h b 2 => :2; 3; :0
         HPEXPIRETIME h FIELDS 2 a b => [:9000000000002, :-1]
         HPERSIST h FIELDS 3 a a z => [:1, :-1, :-2]
         HEXPIRE h 0 FIELDS 4 a b c a; EXISTS h => [:2, :2, :2, :-2]; :0
         HEXPIRE h 10 FIELDS 1 a; EXISTS h => [:-2]; :0",
    );
}

#[test]
fn reads_and_writes_with_deadlines() {
    expect_in_each_encoding(
        "HSETEX h FXX FIELDS 1 a 1; EXISTS h => :0; :0
         HSETEX h FNX EXAT 9000000000 FIELDS 3 a 1 b 2 c 3 => :1
         HSETEX h FNX FIELDS 2 z 0 a 0; HSETEX h FXX FIELDS 2 a 0 z 0 => :0; :0
         HSETEX h FIELDS 2 a 4 d 5 KEEPTTL; HSETEX h FIELDS 1 b 6 => :1; :1
         HGETEX h PERSIST FIELDS 2 c z; HGETEX h FIELDS 1 a => [3, nil]; [4]
         HEXPIRETIME h FIELDS 4 a b c d => [:9000000000, :-1, :-1, :-1]
         HGETEX h EXAT 8000000000 FIELDS 1 b; HEXPIRETIME h FIELDS 1 b => [6]; [:8000000000]
         HGETEX h PX 0 FIELDS 3 a a b => [4, nil, 6]
         HSETEX h PXAT 1 FIELDS 3 c 0 d 0 e 0; EXISTS h => :1; :0",
    );
}

#[test]
fn fields_expire_and_the_last_takes_the_key() {
    for mut session in Session::of_each_encoding() {
        session.expect(
            "HSETEX h PX 1400 FIELDS 3 a 1 b 2 c 3; HPEXPIRE h 100 FIELDS 1 b
             HTTL h FIELDS 2 a b; HPTTL h FIELDS 1 a => [:2, :1]; [:1400]",
        );
        session.effects();
        session.advance_ms(101);
        session.expect("HLEN h; HINCRBY h b 1; HDEL h b => :2; :1; :1");
        assert_eq!(session.effects(), "HDEL h b; HINCRBY h b 1; HDEL h b");
        session.advance_ms(1300);
        session.engine.expire_due(10);
        session.expect("DBSIZE => :0");
    }
}

#[test]
fn effects_use_the_oldest_spelling() {
    let at = format!("HPEXPIREAT h {}", START_MS + 5000);
    let cases = [
        ("HSETEX h FNX FIELDS 3 a 1 b 2 c 3", "HSET h a 1 b 2 c 3".into()),
        ("HSETEX h FNX FIELDS 1 a 1; HPERSIST h FIELDS 1 a", String::new()),
        ("HINCRBYFLOAT h a 0.5", "HSET h a 1.5".into()),
        ("HEXPIRE h 5 NX FIELDS 2 a z", format!("{at} FIELDS 1 a")),
        ("HINCRBYFLOAT h a 1", format!("HSET h a 2.5; {at} FIELDS 1 a")),
        ("HSETEX h KEEPTTL FIELDS 2 a 1 b 1", format!("HSET h a 1 b 1; {at} FIELDS 1 a")),
        ("HSETEX h EX 5 FIELDS 1 d 4", format!("HSET h d 4; {at} FIELDS 1 d")),
        ("HGETEX h PX 5000 FIELDS 2 b z", format!("{at} FIELDS 1 b")),
        ("HGETEX h PERSIST FIELDS 2 b c", "HPERSIST h FIELDS 1 b".into()),
        ("HGETDEL h FIELDS 2 a z", "HDEL h a".into()),
        ("HSETEX h PX 0 FIELDS 1 b 1", "HDEL h b".into()),
        ("HEXPIREAT h 1 FIELDS 2 c d", "HDEL h c d".into()),
    ];
    for mut session in Session::of_each_encoding() {
        for (request, effects) in &cases {
            session.expect(request);
            assert_eq!(&session.effects(), effects, "{request}");
        }
    }
}

#[test]
fn replays_the_logs_of_redis_and_valkey() {
    for mut session in Session::of_each_encoding() {
        session.engine.keyspace.replaying = true;
        session.expect(
            "HSETEX h FNX PXAT 5 FIELDS 3 a 1 b 2 c 3; HSETEX h KEEPTTL FIELDS 1 a 1.5
             HPEXPIREAT h 6 FIELDS 1 b XX; HPERSIST h FIELDS 2 a z
             HSETEX h XX PXAT 9223372036854775807 FIELDS 1 d 4
             HLEN h => :4",
        );
        session.engine.keyspace.replaying = false;
        session.expect("HPEXPIRETIME h FIELDS 4 a b c d => [:-1, :-2, :-2, :70368744177663]");
    }
}

#[test]
fn refuses_bad_requests() {
    let mut session = Session::new();
    session.expect(
        "SET string 1
         HSET h a 1 b => -ERR wrong number of arguments for 'hset' command
         HEXPIRE h -1 FIELDS 1 a => -ERR invalid expire time, must be >= 0
         HPEXPIREAT h 70368744177664 FIELDS 1 a => -ERR invalid expire time in 'hpexpireat' command
         HEXPIRE h 1 NX NX NX => -ERR missing FIELDS argument
         HEXPIRE h 1 NX XX FIELDS 1 a => -ERR Multiple condition flags specified
         HEXPIRE h 1 FIELDS 2147483648 a => -ERR Parameter `numFields` should be greater than 0
         HEXPIRE h 1 FIELDS 2 a => -ERR wrong number of arguments
         HEXPIRE h 1 FIELDS 1 a b => -ERR unknown argument: b
         HEXPIRE h 1 FIELDS 1 a FIELDS => -ERR FIELDS keyword specified multiple times
         HTTL h FIELDS 0 a => -ERR Number of fields must be a positive integer
         HPERSIST h FIELDS 2 a => -ERR The `numfields` parameter must match the number of arguments
         HGETEX h EX 1 FIELDS => -ERR wrong number of arguments for 'hgetex' command
         HGETEX h FIELDS 1 a EX => -ERR missing expire time
         HGETEX h KEEPTTL FIELDS 1 a => -ERR unknown argument
         HGETEX h FNX FIELDS 1 a b => -ERR unknown argument: b
         HSETEX h PERSIST FIELDS x a 1 => -ERR invalid number of fields
         HSETEX h NX FIELDS 1 a 1 => -ERR unknown argument: NX
         HSETEX string FIELDS 0 a 1 => -ERR invalid number of fields
         HSETEX h FNX FNX FIELDS 1 a 1 => -ERR Only one of FXX or FNX arguments can be specified
         HRANDFIELD h 4611686018427387904 WITHVALUES => -ERR value is out of range
         HRANDFIELD h 1 x => -ERR syntax error",
    );
    for request in ["HEXPIRE string x y z w", "HGETEX string x y z", "HTTL string x y z"] {
        assert!(session.run(request).starts_with("-WRONGTYPE"), "{request}");
    }
}
