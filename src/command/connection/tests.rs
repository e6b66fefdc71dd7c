use crate::dispatch::testing::{Session, tick};

#[test]
fn clients_are_named_listed_and_killed() {
    let mut session = Session::new();
    session.expect(
        "CLIENT SETNAME me; CLIENT GETNAME; CLIENT ID => +OK; me; :1
         CLIENT SETINFO lib-name 'a b' => -ERR lib-name cannot contain spaces, newlines or special characters.
         CLIENT SETINFO LIB-VER 7; SELECT 3",
    );
    session.run_as(1, "SUBSCRIBE a");
    session.run_as(2, "BLPOP list 0");
    session.advance_ms(2000);
    let own = session.run("CLIENT INFO");
    assert!(own.contains("name=me age=2 idle=0 flags=N db=3 ") && own.contains("lib-ver=7 "));
    assert!(session.run("CLIENT LIST TYPE pubsub").contains("idle=2 flags=P db=0 sub=1 "));
    assert!(session.run("CLIENT LIST ID 3").contains(" cmd=blpop "));
    session.expect(
        "CLIENT KILL MAXAGE 3; CLIENT KILL ID 1; CLIENT KILL nowhere => :0; :0; -ERR No such client
         CLIENT KILL MAXAGE 2; CLIENT LIST ID 2 3; PUBLISH a b => :2; \"\"; :0
         SELECT 0; RPUSH list a; LLEN list => +OK; :1; :1
         CLIENT KILL ID 1 SKIPME no; PING => :1",
    );
}

#[test]
fn filters_choose_clients_and_their_negations_the_rest() {
    let mut session = Session::new();
    session.expect("CLIENT SETNAME admin");
    session.run_as(1, "CLIENT SETNAME worker; CLIENT SETINFO LIB-NAME py; SELECT 2; MULTI");
    session.run_as(2, "CLIENT CAPA new Redirect; RESET; CLIENT SETINFO LIB-VER 7; SUBSCRIBE a");
    for (client, address) in [(1, "10.0.0.1:7"), (2, "[::1]:7")] {
        let id = session.client(client);
        session.engine.clients[id].peer.address = address.into();
    }
    session.advance_ms(2000);
    let mut listed = |filters: &str| {
        let lines = session.run(&format!("CLIENT LIST {filters}"));
        Vec::from_iter((1..=3).filter(|id| lines.contains(&format!("id={id} addr"))))
    };
    for (filter, id) in [
        ("NAME worker", 2),
        ("LIB-NAME py", 2),
        ("DB 2", 2),
        ("FLAGS x", 2),
        ("IP 10.0.0.1", 2),
        ("ADDR 10.0.0.1:7", 2),
        ("IP ::1", 3),
        ("LIB-VER 7", 3),
        ("CAPA r", 3),
        ("TYPE pubsub", 3),
        ("ID 3 9", 3),
    ] {
        assert_eq!(listed(filter), [id], "{filter}");
        assert_eq!(listed(&format!("NOT-{filter} SKIPME yes")), [5 - id], "{filter}");
    }
    assert_eq!(listed("IDLE 2"), [2, 3]);
    assert_eq!(listed("ID 1 2 DB 2 DB 0 NOT-FLAGS Nx"), [1]);
    session.expect(
        "CLIENT LIST LIB-NAME ''; CLIENT LIST FLAGS xP; CLIENT LIST IDLE 3 => \"\"; \"\"; \"\"
         CLIENT LIST ID 1 x; CLIENT KILL ID 1 0 => -ERR Invalid client ID; -ERR client-id should be greater than 0
         CLIENT LIST NOT-IDLE 1; CLIENT LIST NAME => -ERR syntax error; -ERR syntax error
         CLIENT LIST NOT-DB 16 => -ERR NOT-DB number should be between 0 and 15
         CLIENT KILL FLAGS Q => -ERR Unknown flags found in the provided filter: Q
         CLIENT KILL NOT-CAPA x => -ERR Unknown capa found in the NOT-CAPA filter: x
         CLIENT KILL ID 1 2 3 NOT-NAME worker; CLIENT KILL IDLE 1 => :1; :1",
    );
}

#[test]
fn a_command_that_is_unblocked_with_an_error_counts_as_failed() {
    let mut session = Session::new();
    session.expect("PING");
    session.run_as(1, "BLPOP list 0");
    session.expect("CLIENT UNBLOCK 2 ERROR => :1");
    assert!(session.run("INFO commandstats").contains("rejected_calls=0,failed_calls=1"));
}

#[test]
fn the_names_that_a_client_registers_count_as_its_memory_until_it_drops_them() {
    for (add, remove) in [
        ("WATCH", "UNWATCH"),
        ("SUBSCRIBE", "UNSUBSCRIBE"),
        ("PSUBSCRIBE", "RESET"),
        ("CLIENT TRACKING ON BCAST PREFIX", "CLIENT TRACKING OFF"),
    ] {
        let mut session = Session::new();
        session.expect("CONFIG SET maxmemory-clients 200000");
        let mut register = |numbers: std::ops::Range<u32>, then: &str| {
            numbers.for_each(|number| drop(session.run_as(1, &format!("{add} {number:01000}"))));
            session.run_as(1, then);
            session.engine.stats.evicted_clients
        };
        assert_eq!([register(0..60, remove), register(60..120, "PING")], [0, 0], "{add}");
        assert_eq!(register(60..120, "PING"), 0, "{add}");
        assert_eq!(register(120..180, "PING"), 1, "{add}");
    }
}

#[test]
fn replies_can_be_skipped_or_turned_off() {
    let mut session = Session::new();
    session.expect(
        "CLIENT REPLY SKIP; INCR n; INCR n => :2
         CLIENT REPLY OFF; INCR n; NOPE; CLIENT REPLY ON; GET n => +OK; 3
         CLIENT REPLY SKIP; BLPOP list 0; ECHO after =>",
    );
    assert_eq!(session.run_as(1, "RPUSH list a; LLEN list"), ":1; :0");
    session.expect(
        "PING => after; +PONG
         CLIENT REPLY OFF; SUBSCRIBE a; PING; RESET => [subscribe, a, :1]; +RESET",
    );
}

#[test]
fn a_pause_holds_writes_and_expiry_until_it_ends() {
    let mut session = Session::new();
    session.expect("CLIENT PAUSE 100 WRITE");
    assert_eq!(session.run_as(1, "GET k; SET k v; GET k"), "nil");
    assert!(!session.engine.may_work_unasked());
    session.expect("CLIENT UNPAUSE => +OK");
    assert_eq!(session.run_as(1, ""), "+OK; v");
    session.expect("CLIENT PAUSE 100; PING => +OK");
    session.advance_ms(100);
    assert_eq!(session.run(""), "+PONG");
}

#[test]
fn a_blocked_client_can_be_unblocked() {
    let mut session = Session::new();
    session.run_as(1, "BLPOP list 0; BLPOP list 0");
    session.expect("CLIENT UNBLOCK 2; CLIENT UNBLOCK 2 => :1; :0");
    assert_eq!(session.run_as(1, ""), "nil[]");
    session.expect("CLIENT UNBLOCK 2 ERROR => :1");
    assert_eq!(session.run_as(1, ""), "-UNBLOCKED client unblocked via CLIENT UNBLOCK");
}

#[test]
fn only_idle_clients_time_out() {
    let mut session = Session::new();
    session.expect("CONFIG SET timeout 1");
    session.run_as(1, "BLPOP list 0");
    session.run_as(2, "SUBSCRIBE a");
    session.advance_ms(1500);
    session.run_as(3, "PING");
    tick(&mut session.engine);
    let left: Vec<_> = session.engine.clients.iter().map(|client| client.id.number).collect();
    assert_eq!(left, [2, 3, 4]);
}

#[test]
fn a_reply_over_the_output_limit_drops_a_normal_client() {
    Session::new().expect(
        "CONFIG SET client-output-buffer-limit 'normal 100 0 0'; SETRANGE k 200 x => +OK; :201
         GET k =>",
    );
}

#[test]
fn no_touch_leaves_the_idle_time_alone() {
    let mut session = Session::new();
    session.expect("SET k v; CLIENT NO-TOUCH ON");
    session.advance_ms(5000);
    session.expect("GET k; OBJECT IDLETIME k; TOUCH k; OBJECT IDLETIME k => v; :5; :1; :0");
}

/// A session whose client 0 speaks RESP3 and tracks with these options.
fn tracking(options: &str) -> Session {
    let mut session = Session::new();
    session.expect(&format!("HELLO 3; CLIENT TRACKING ON {options}"));
    session
}

#[test]
fn a_key_that_was_read_is_invalidated_once() {
    let mut session = tracking("");
    session.expect("MGET a b");
    session.run_as(1, "SET a 1; SET a 2; SET c 3");
    session.expect(
        "SET b 1 => >[invalidate, [a]]; +OK; >[invalidate, [b]]
         FLUSHALL => +OK; >[invalidate, nil]
         CONFIG SET tracking-table-max-keys 1; GET a; GET b => +OK; nil; nil; >[invalidate, [a]]
         CLIENT TRACKING OFF; SET b 1 => +OK; +OK",
    );
}

#[test]
fn caching_is_chosen_for_one_command() {
    tracking("OPTIN").expect(
        "CLIENT CACHING YES; GET a; GET b
         MSET a 1 b 1 => +OK; >[invalidate, [a]]",
    );
    tracking("OPTOUT").expect(
        "CLIENT CACHING NO; GET a; GET b
         MSET a 1 b 1 => +OK; >[invalidate, [b]]",
    );
}

#[test]
fn noloop_hides_own_writes_but_not_expiry() {
    let mut session = tracking("BCAST PREFIX a NOLOOP");
    session.expect("SET a0 v PX 1 => +OK");
    session.run_as(1, "MSET a1 v a2 v b v");
    session.advance_ms(5);
    session.expect("GET a0 => >[invalidate, [a1, a2]]; nil; >[invalidate, [a0]]");
}

#[test]
fn a_transaction_makes_one_broadcast_for_each_prefix() {
    let mut session = tracking("BCAST PREFIX a PREFIX b");
    session.run_as(1, "MULTI; INCR a1; INCR b1; INCR a2; INCR a1; EXEC");
    assert_eq!(session.run(""), ">[invalidate, [a1, a2]]; >[invalidate, [b1]]");
}

#[test]
fn invalidations_can_be_redirected() {
    let mut session = Session::new();
    session.run_as(1, "SUBSCRIBE __redis__:invalidate");
    session.expect("HELLO 3; CLIENT TRACKING ON REDIRECT 2; GET a; SET a 1");
    assert_eq!(session.run_as(1, ""), "[message, __redis__:invalidate, [a]]");
    session.expect(
        "CLIENT KILL ID 2; GET a; SET a 2 => :1; 1; +OK; >[tracking-redir-broken, :2]
         CLIENT TRACKINGINFO => {flags: ~[on, broken_redirect], redirect: :2, prefixes: []}",
    );
}
