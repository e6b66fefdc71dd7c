//! Requests that mean the same are admitted alike, wherever they come from. The replies are those of
//! Redis 8.6.

use crate::dispatch::testing::Session;

const NO_WRITES: &str = r##"EVAL "#!lua flags=no-writes\nreturn 1" 0"##;
const WRITES: &str = r##"EVAL "#!lua\nreturn 1" 0"##;
const MISCONF: &str = "-MISCONF Errors writing to the AOF file: broken";

#[test]
fn a_pause_of_writes_goes_by_a_scripts_flags() {
    let mut session = Session::new();
    let function = "redis.register_function{function_name='one', flags={'no-writes'}, \
        callback=function() return 1 end}";
    session.load_library("", "lib", function);
    let digest = session.run(&NO_WRITES.replace("EVAL", "SCRIPT LOAD").replace(" 0", ""));
    session.expect(&format!(
        "CLIENT PAUSE 1000 WRITE
        {NO_WRITES}; EVALSHA {digest} 0; FCALL one 0 => :1; :1; :1
        MULTI; {NO_WRITES}; EXEC => +OK; +QUEUED; [:1]"
    ));
    for (client, request) in (1..).zip([WRITES, "EVAL 'return 1' 0"]) {
        assert_eq!(session.run_as(client, request), "", "{request}");
    }
    session.expect("CLIENT UNPAUSE");
    assert_eq!([1, 2].map(|client| session.run_as(client, "")), [":1", ":1"]);
}

#[test]
fn nothing_is_published_during_a_pause_of_writes() {
    let mut session = Session::new();
    assert_eq!(session.run_as(1, "MULTI; PUBLISH news hello"), "+OK; +QUEUED");
    session.expect("CLIENT PAUSE 1000 WRITE");
    assert_eq!(session.run_as(1, "EXEC"), "");
    let reply = session.run(r#"EVAL_RO "return redis.call('PUBLISH', 'news', 'hello')" 0"#);
    assert!(reply.starts_with("-ERR Write commands are not allowed from read-only"), "{reply}");
    session.expect("CLIENT UNPAUSE");
    assert_eq!(session.run_as(1, ""), "[:0]");
}

#[test]
fn a_broken_log_refuses_in_a_transaction_what_it_refuses_alone() {
    let mut session = Session::new();
    session.fail_log(Some("broken"));
    session.expect(&format!(
        "EVAL 'return 1' 0; PFCOUNT new => :1; :0
        MULTI; EVAL 'return 1' 0; PFCOUNT new; EXEC => +OK; +QUEUED; +QUEUED; [:1, :0]
        {WRITES} => {MISCONF}
        MULTI; {WRITES}; DISCARD => +OK; {MISCONF}; +OK"
    ));
    let reply = session.run(r#"MULTI; EVAL "redis.call('SET', 'a', 1)" 0; EXEC"#);
    assert!(reply.contains(MISCONF), "{reply}");
    assert_eq!(session.effects(), "");
}

#[test]
fn a_blocked_write_is_refused_once_the_log_is_broken() {
    let mut session = Session::new();
    session.expect("XADD s 1-1 a b; XGROUP CREATE s g 0; XREADGROUP GROUP g c STREAMS s >");
    assert_eq!(session.run_as(1, "XREADGROUP GROUP g d CLAIM 50 BLOCK 0 STREAMS s >"), "");
    session.effects();
    session.fail_log(Some("broken"));
    session.advance_ms(100);
    crate::dispatch::testing::tick(&mut session.engine);
    assert_eq!(session.run_as(1, ""), MISCONF);
    assert_eq!(session.effects(), "");
}

#[test]
fn what_no_transaction_may_hold_is_refused_before_the_acls_are_asked() {
    Session::new().expect(
        "ACL SETUSER default -save; MULTI
        SAVE => -ERR Command not allowed inside a transaction",
    );
}

#[test]
fn a_transaction_is_refused_at_once_for_a_client_that_asked_for_the_debugger() {
    let mut session = Session::new();
    let replies = session.run("SCRIPT DEBUG YES; MULTI; INCR a; EVAL 'return 1' 0; EXEC; EXISTS a");
    assert!(replies.ends_with("because of previous errors.; :0"), "{replies}");
}
