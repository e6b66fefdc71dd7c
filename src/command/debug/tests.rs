use crate::dispatch::testing::Session;
use crate::settings::Settings;

#[test]
fn is_off_by_default() {
    let mut session = Session::with_settings(Settings::default());
    assert!(session.run("DEBUG SLEEP 0").starts_with("-ERR DEBUG command not allowed."));
}

#[test]
fn the_digest_is_that_of_redis_in_every_encoding() {
    for mut session in Session::of_each_encoding() {
        session.expect(
            "SET s hello EX 1000; RPUSH l a 2; SADD t x y; SELECT 3
             ZADD z 1.5 m 2 n; HSET h f v g w; HEXPIRE h 1000 FIELDS 1 g
             DEBUG DIGEST => +9cc8ab5b3dcb32e0e485bc18ff1e3bda2bf14f99",
        );
    }
}

#[test]
fn populate_is_logged_and_active_expiry_can_be_stopped() {
    let mut session = Session::new();
    session.expect(
        "SET k:0 mine PX 1; DEBUG POPULATE 2 k 3; DEBUG SET-ACTIVE-EXPIRE 0; DEBUG SLEEP 0.002",
    );
    session.engine.expire_due(10);
    session.expect("DBSIZE => :2");
    assert_eq!(session.effects(), "SET k:0 mine PXAT 1800000000001; SET k:1 val");
}

#[test]
fn scripts_may_be_allowed_the_subcommands_that_touch_no_data() {
    let mut session = Session::new();
    let call = |words: &str| format!(r#"EVAL "return redis.pcall('debug', {words})" 0"#);
    assert!(session.run(&call("'protocol', 'map'")).contains("not allowed from script"));
    session.expect("DEBUG SET-DISABLE-DENY-SCRIPTS 1");
    assert_eq!(session.run(&call("'protocol', 'map'")), "[:0, :0, :1, :1, :2, :0]");
    assert!(session.run(&call("'populate', 1")).contains("not allowed from script"));
}
