use crate::dispatch::testing::Session;

#[test]
fn values_become_replies() {
    Session::new().expect_scripts(
        r"
        return {1, 3.9, -3.9, 'a', true, false, {}, nil, 5} => [:1, :3, :-3, a, :1, nil, []]
        return {1e100, 0/0} => [:-9223372036854775808, :-9223372036854775808]
        return {{ok='a\r\nb'}, {err='X y'}} => [+a  b, -X y]
        return {{double=1.5}, {big_number='1\n2'}, {map={a=1}}, {set={b=0}}} => [1.5, 1 2, [a, :1], [b]]
        return setmetatable({}, {__index=function() error('ran') end}) => []
        redis.setresp(3) return {true, false} => [:1, :0]
        return redis.error_reply('oops') => -ERR oops
        return redis.error_reply('-MY oops\r\n') => -MY oops
        return redis.status_reply(1) => -ERR wrong number or type of arguments
        return redis.sha1hex('') => da39a3ee5e6b4b0d3255bfef95601890afd80709
        ",
    );
}

#[test]
fn a_resp3_client_gets_resp3_types() {
    let mut session = Session::new();
    session.run("HELLO 3; HSET hash a 1; SADD set a; ZADD zset 1.5 a");
    session.expect_scripts(
        r"
        return {true, false, {double=2}, {big_number='12'}} => [:1, nil, ,2, (12]
        return {verbatim_string={format='md', string='x'}} => md :x
        return redis.call('HGETALL', 'hash') => [a, 1]
        redis.setresp(3) return {true, false} => [#t, #f]
        redis.setresp(3) return redis.call('HGETALL', 'hash') => {a: 1}
        redis.setresp(3) return redis.call('SMEMBERS', 'set') => ~[a]
        redis.setresp(3) return redis.call('ZSCORE', 'zset', 'a').double * 2 => :3
        redis.setresp(3) return type(redis.call('GET', 'none')) => nil
        return type(redis.call('GET', 'none')) => boolean
        ",
    );
    assert_eq!(session.run("HGETALL hash"), "{a: 1}");
}

#[test]
fn commands_are_checked_and_their_errors_can_be_caught() {
    let mut session = Session::new();
    session.expect_scripts(
        r"
        return redis.call() => -ERR Please specify at least one argument for this redis lib call
        return redis.call('nope') => -ERR Unknown Redis command called from script
        return redis.call('GET') => -ERR Wrong number of args calling Redis command from script
        return redis.call('GET', {}) => -ERR Lua redis lib command arguments must be strings or integers
        return redis.call('EVAL', '', 0) => -ERR This Redis command is not allowed from script
        return {redis.call('ECHO', 0.1), redis.call('ECHO', 1e15)} => [0.1, 1000000000000000]
        return redis.call('BLPOP', 'none', 0) => nil
        return redis.pcall('INCRBY', 'a', 'x').err => ERR value is not an integer or out of range
        return {pcall(redis.call, 'nope')} => [nil, ERR Unknown Redis command called from script]
        local t = {} for i = 1, 7999 do t[i] = 'x' .. i end return redis.call('RPUSH', 'l', unpack(t)) => :7999
        return redis.acl_check_cmd('GET', 'a') => :1
        error({}) => -ERR unknown error
        error() => -ERR nil
        return + => -ERR Error compiling script (new function): user_script:1: unexpected symbol near '+'
        ",
    );
    session.expect(
        r#"
        EVAL "\nreturn redis.call('INCR', 'l')" 0 => -WRONGTYPE Operation against a key holding the wrong kind of value script: aba20a3398c63e87bca7728966e2d47e61899da1, on @user_script:2.
        EVAL "return {KEYS, ARGV}" 1 a b c => [[a], [b, c]]
        EVAL return -1 => -ERR Number of keys can't be negative
        EVAL return 2 a => -ERR Number of keys can't be greater than number of args
        "#,
    );
}

#[test]
fn writes_are_logged_as_one_unit_even_if_the_script_then_fails() {
    let mut session = Session::new();
    let script = "redis.set_repl(redis.REPL_NONE) redis.call('SET', 'a', 1, 'PX', 5) \
        redis.call('SELECT', 1) redis.call('INCR', 'b') error('late')";
    assert_eq!(session.eval(script), "-ERR late");
    assert_eq!(session.effects(), "MULTI; SET a 1 PXAT 1800000000005; SELECT 1; INCR b; EXEC");
    session.expect("GET a => 1");
    session.eval("return redis.call('GET', 'a')");
    assert_eq!(session.effects(), "");
}

#[test]
fn a_failing_log_refuses_the_first_write_but_not_reads() {
    let mut session = Session::new();
    session.fail_log(Some("disk on fire"));
    session.expect_scripts(
        "return redis.call('GET', 'a') => nil
        return redis.call('SET', 'a', 1) => -MISCONF Errors writing to the AOF file: disk on fire",
    );
    assert_eq!(session.effects(), "");
}

#[test]
fn shebangs_and_read_only_forms_forbid_writes() {
    let mut session = Session::new();
    session.expect(
        r##"
        EVAL "#!lua flags=no-writes,allow-oom\nreturn redis.pcall('DEL', 'a')" 0 => -ERR Write commands are not allowed from read-only scripts.
        EVAL_RO "return redis.pcall('DEL', 'a')" 0 => -ERR Write commands are not allowed from read-only scripts.
        EVAL_RO "#!lua\nreturn 1" 0 => -ERR Can not execute a script with write flag using *_ro command.
        EVAL "#!lua flags=\nreturn redis.call('DEL', 'a')" 0 => :0
        EVAL "#!lua flags=x\n" 0 => -ERR Unexpected flag in script shebang: x
        EVAL "#!lua a=b\n" 0 => -ERR Unknown lua shebang option: a=b
        EVAL "#!\n" 0 => -ERR Unexpected engine in script shebang: #!
        EVAL "#!lua" 0 => -ERR Invalid script shebang
        "##,
    );
}

#[test]
fn the_cache_keeps_loaded_scripts_and_the_latest_others() {
    let mut session = Session::new();
    let digest = |script: &str| crate::lua::digest_of(script.as_bytes()).escape_ascii().to_string();
    let [loaded, used, unused] = ["return 1", "return 2", "return 3"].map(digest);
    session.run("EVAL 'return 1' 0; SCRIPT LOAD 'return 1'; EVAL 'return 2' 0; EVAL 'return 3' 0");
    for number in 4..600 {
        assert_eq!(
            session.run(&format!("EVAL 'return {number}' 0; EVALSHA {used} 0")),
            format!(":{number}; :2")
        );
    }
    assert_eq!(session.engine.scripts.cache.len(), 501);
    session.expect(&format!(
        "SCRIPT EXISTS {loaded} {used} {unused} x => [:1, :1, :0, :0]
        EVALSHA {} 0 => :1
        SCRIPT FLUSH ASYNC; EVALSHA {loaded} 0 => +OK; -NOSCRIPT No matching script. Please use EVAL.",
        loaded.to_uppercase()
    ));
}

#[test]
fn a_client_that_asked_for_the_debugger_runs_no_script() {
    let (no_debugger, script) = ("-ERR Perdura has no Lua debugger", "redis.call('INCR', 'runs')");
    let mut session = Session::new();
    for (mode, way_out) in [("YES", "SCRIPT DEBUG NO"), ("SYNC", "RESET")] {
        session.expect(&format!("SCRIPT DEBUG {mode} => {no_debugger}"));
        assert!(session.eval(script).starts_with(no_debugger));
        assert_eq!(session.run_as(1, "EVAL 'return 1' 0"), ":1");
        session.expect(way_out);
        assert_eq!(session.eval("return redis.call('EXISTS', 'runs')"), ":0");
    }
    let replies = session.run(&format!("MULTI; SCRIPT DEBUG YES; EVAL \"{script}\" 0; EXEC"));
    assert_eq!(replies.matches(no_debugger).count(), 2, "{replies}");
    session.expect("EXISTS runs => :0");
}

#[test]
fn a_cached_script_shows_its_source() {
    Session::new().expect(
        "EVAL 'return 1' 0; SCRIPT SHOW E0E1F9FABFC9D4800C877A703B823AC0578FF8DB => :1; return 1
         SCRIPT SHOW e0 => -NOSCRIPT No matching script.
         SCRIPT FLUSH; SCRIPT SHOW e0e1f9fabfc9d4800c877a703b823ac0578ff8db => +OK; -NOSCRIPT No matching script.",
    );
}
