use crate::dispatch::testing::Session;

const WRONG_TYPE: &str = "-WRONGTYPE Operation against a key holding the wrong kind of value";

fn expect_in_each_encoding(script: &str) {
    Session::of_each_encoding().iter_mut().for_each(|session| session.expect(script));
}

#[test]
fn pushes_and_pops_work_at_both_ends() {
    expect_in_each_encoding(
        "LPUSHX l a; RPUSH l c 4; LPUSH l b a; RPUSHX l e; LLEN l => :0; :2; :4; :5; :5
         LPOP l; RPOP l 2; LPOP l 0; LPOP l 9223372036854775807 => a; [e, 4]; []; [b, c]
         EXISTS l; LPOP l; LPOP l 1; LMPOP 1 l LEFT => :0; nil; nil[]; nil[]
         RPUSH l a b c; LMPOP 2 missing l RIGHT COUNT 2 => :3; [l, [c, b]]",
    );
}

#[test]
fn indexes_count_from_either_end() {
    expect_in_each_encoding(
        "RPUSH l a b c d e
         LINDEX l 1; LINDEX l -5; LINDEX l -6; LINDEX l 5; LINDEX missing x => b; a; nil; nil; nil
         LRANGE l 1 -2; LRANGE l 3 1; LRANGE l 0 -6; LRANGE l 5 9 => [b, c, d]; []; []; []
         LRANGE l -9223372036854775808 9223372036854775807 => [a, b, c, d, e]
         LSET l -2 7; LSET l 5 x; LSET missing x x => +OK; -ERR index out of range; -ERR no such key
         LTRIM l 1 -2; LRANGE l 0 -1; LTRIM l 2 1; EXISTS l => +OK; [b, c, 7]; +OK; :0",
    );
}

#[test]
fn elements_are_found_by_value() {
    expect_in_each_encoding(
        "RPUSH l 1 b 1 01 1 c
         LPOS l 1; LPOS l 1 RANK -1; LPOS l 1 RANK 4; LPOS missing 1 COUNT 1 => :0; :4; nil; []
         LPOS l 1 COUNT 0; LPOS l 1 RANK -2 COUNT 5 MAXLEN 5 => [:0, :2, :4]; [:2]
         LINSERT l AFTER c d; LINSERT l BEFORE 1 a; LINSERT l AFTER z x => :7; :8; :-1
         LINSERT missing AFTER a b; LREM l -2 1; LRANGE l 0 -1 => :0; :2; [a, 1, b, 01, c, d]
         LREM l 0 1; LREM l 1 z; LREM missing 0 a => :1; :0; :0",
    );
}

#[test]
fn a_move_loses_nothing() {
    expect_in_each_encoding(&format!(
        "RPUSH l a b c; SET s x
         LMOVE l s LEFT LEFT; RPOPLPUSH missing s; LLEN l => {WRONG_TYPE}; nil; :3
         RPOPLPUSH l l; LMOVE l m LEFT RIGHT; LMOVE l m RIGHT RIGHT => c; c; b
         EXPIRE l 100; LMOVE l l LEFT RIGHT; TTL l => :1; a; :100
         RPOPLPUSH l m; EXISTS l; LRANGE m 0 -1 => a; :0; [a, c, b]"
    ));
}

#[test]
fn bad_arguments_get_the_errors_of_redis() {
    Session::new().expect(
        "LPOP l 1 2 => -ERR wrong number of arguments for 'lpop' command
         RPOP l -1 => -ERR value is out of range, must be positive
         LPOS l a COUNT x; LPOS l a RANK => -ERR COUNT can't be negative; -ERR syntax error
         BLMPOP x 0 l LEFT => -ERR numkeys should be greater than 0
         LMPOP 1 l LEFT COUNT 0 => -ERR count should be greater than 0
         LMPOP 9223372036854775807 l LEFT; BLMOVE a b x x x => -ERR syntax error; -ERR syntax error
         BLPOP l -1 => -ERR timeout is negative",
    );
}

#[test]
fn waiters_are_served_in_order_and_logged_as_plain_commands() {
    let mut session = Session::new();
    let waits = [
        ("BRPOP other l 0", "[l, e]"),
        ("BLMOVE l m LEFT RIGHT 0", "a"),
        ("BLMPOP 0 1 l LEFT COUNT 9", "[l, [b, c, d]]"),
        ("BLPOP l 0", ""),
        ("BRPOPLPUSH m n 0", "a"),
    ];
    for (index, (request, _)) in waits.iter().enumerate() {
        assert_eq!(session.run_as(index + 1, request), "");
    }
    assert_eq!(session.run("RPUSH l a b c d e"), ":5");
    for (index, (_, reply)) in waits.iter().enumerate() {
        assert_eq!(session.run_as(index + 1, ""), *reply);
    }
    assert_eq!(
        session.effects(),
        "RPUSH l a b c d e; RPOP l; LMOVE l m LEFT RIGHT; LPOP l 3; RPOPLPUSH m n"
    );
}

#[test]
fn a_waiting_move_to_the_wrong_type_leaves_the_element() {
    let mut session = Session::new();
    assert_eq!(session.run_as(1, "BRPOPLPUSH l s 0"), "");
    session.expect("SET s x; RPUSH l a; LRANGE l 0 -1 => +OK; :1; [a]");
    assert_eq!(session.run_as(1, ""), WRONG_TYPE);
}

#[test]
fn nothing_waits_inside_a_transaction() {
    Session::new().expect(
        "MULTI; BLMOVE l m LEFT LEFT 0; BLPOP l 0; BLMPOP 0 1 l LEFT
         EXEC => [nil, nil[], nil[]]",
    );
}

#[test]
fn several_elements_move_one_by_one_or_in_their_order() {
    for mut session in Session::of_each_encoding() {
        session.expect(
            "RPUSH a 1 2 3 4 5 6 7 8; SET s x
             LMOVEM a b LEFT LEFT; LMOVEM a b LEFT LEFT COUNT 2 OBO => [1]; [3, 2]
             LMOVEM a b RIGHT LEFT COUNT 2 BULK; LMOVEM a b RIGHT RIGHT COUNT 2 BULK => [7, 8]; [5, 6]
             LRANGE b 0 -1 => [7, 8, 3, 2, 1, 5, 6]
             LMOVEM a b LEFT LEFT EXACTLY 2 OBO; LMOVEM none s LEFT LEFT => nil[]; nil[]
             LMOVEM a s LEFT LEFT => -WRONGTYPE Operation against a key holding the wrong kind of value
             LMOVEM a b LEFT LEFT COUNT 0 OBO => -ERR count should be greater than 0
             LMOVEM a b LEFT LEFT COUNT 1 => -ERR syntax error
             LMOVEM a b LEFT RIGHT COUNT 9 OBO; EXISTS a => [4]; :0
             RPUSH c 1 2; PEXPIREAT c 4000000000000",
        );
        session.effects();
        session.expect("LMOVEM c c LEFT LEFT COUNT 2 OBO; PEXPIRETIME c => [2, 1]; :4000000000000");
        assert_eq!(session.effects(), "LPOP c 2; LPUSH c 1 2; PEXPIREAT c 4000000000000");
    }
}

#[test]
fn a_move_of_an_exact_number_waits_for_them_all_and_holds_up_nobody() {
    let mut session = Session::new();
    assert_eq!(session.run_as(1, "BLMOVEM a b LEFT RIGHT 0 EXACTLY 3 BULK"), "");
    assert_eq!(session.run_as(2, "BLMOVEM a c LEFT RIGHT 0 COUNT 3 BULK"), "");
    session.expect("RPUSH a 1 2");
    assert_eq!(session.run_as(2, ""), "[1, 2]");
    session.expect("RPUSH a 3 4");
    assert_eq!(session.run_as(1, ""), "");
    session.expect("LINSERT a BEFORE 3 x; EXISTS a => :3; :0");
    assert_eq!(session.run_as(1, ""), "[x, 3, 4]");
}
