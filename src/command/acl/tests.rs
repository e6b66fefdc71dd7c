use std::sync::Arc;

use crate::command::check_access;
use crate::dispatch::testing::{ManualHost, Session};
use crate::engine::Peer;
use crate::settings::{Rename, Settings};

const NO_AUTH: &str = "-NOAUTH Authentication required.";
const NO_KEY: &str = "-NOPERM No permissions to access a key";
const NO_CHANNEL: &str = "-NOPERM No permissions to access a channel";
const WRONG: &str = "-WRONGPASS invalid username-password pair or user is disabled.";

/// A session whose client 1 is the user `app`, with these rules.
fn with_user(rules: &str) -> Session {
    let mut session = Session::new();
    session.expect(&format!("ACL SETUSER app on nopass {rules}"));
    assert_eq!(session.run_as(1, "AUTH app any"), "+OK");
    session
}

fn is_closing(session: &mut Session, client: usize) -> bool {
    let id = session.client(client);
    session.engine.clients[id].is_closing
}

fn renaming(pairs: &[(&str, &str)]) -> Settings {
    let rename_command =
        pairs.iter().map(|&(old, new)| Rename { old: old.into(), new: new.into() }).collect();
    Settings { rename_command, save: Vec::new(), ..Settings::default() }
}

#[test]
fn a_password_guards_new_connections_and_those_that_reset() {
    let mut session = Session::new();
    assert!(session.run("AUTH secret").starts_with("-ERR AUTH <password> called without any"));
    session.expect("CONFIG SET requirepass secret; PING => +OK; +PONG");
    assert_eq!(session.run_as(1, "PING; MULTI; AUTH x"), format!("{NO_AUTH}; {NO_AUTH}; {WRONG}"));
    assert!(session.run_as(1, "HELLO 3").starts_with("-NOAUTH HELLO must be called"));
    assert_eq!(session.run_as(1, "HELLO 3 AUTH default x; AUTH secret"), format!("{WRONG}; +OK"));
    assert_eq!(session.run_as(1, "AUTH x; GET a"), format!("{WRONG}; nil"));
    assert_eq!(session.run_as(1, "RESET; PING"), format!("+RESET; {NO_AUTH}"));
    assert!(session.run_as(2, "HELLO 3 AUTH default secret").starts_with("{server: redis"));
    session.expect("CONFIG SET requirepass ''");
    assert_eq!(session.run_as(1, "PING"), "+PONG");
    session.expect("ACL SETUSER default off");
    assert_eq!(session.run_as(1, "PING; AUTH default x"), format!("{NO_AUTH}; {WRONG}"));
}

#[test]
fn protected_mode_turns_strangers_away_until_there_is_a_password() {
    for opening in ["CONFIG SET requirepass secret", "CONFIG SET protected-mode no"] {
        let mut session = Session::new();
        let connect = |session: &mut Session, is_local| {
            session.engine.accept(Arc::new(()), Peer { is_local, ..Peer::default() })
        };
        assert!(connect(&mut session, true).is_ok());
        assert!(connect(&mut session, false).unwrap_err().starts_with("DENIED "));
        session.expect(opening);
        assert!(connect(&mut session, false).is_ok());
    }
}

#[test]
fn users_are_described_as_redis_does_and_survive_that() {
    let mut session = Session::new();
    session.expect(
        "ACL SETUSER c on >p %R~r* %W~w* %W~r* %R~* &x +@ALL -@Hash +hget -config|set +config -GET \
         +select|1 +@hash ( +set ~z ) () skip-sanitize-payload",
    );
    let rules = "on skip-sanitize-payload \
        #148de9c5a7a44d19e56cd9ae1a554bf67847afb0c58f6e12fa29ac7ddfca9940 ~r* %W~w* %R~* \
        resetchannels &x +@all +hget +config -get +select|1 +@hash (~z resetchannels -@all +set) \
        (resetchannels -@all)";
    let list = format!("[user c {rules}, user default on nopass sanitize-payload ~* &* +@all]");
    assert_eq!(session.run("ACL LIST"), list);
    assert_eq!(
        session.run(&format!("ACL SETUSER c reset {rules}; ACL LIST")),
        format!("+OK; {list}")
    );
    session.expect(
        "ACL SETUSER d (+get); ACL GETUSER d => +OK; [flags, [off, sanitize-payload], passwords, [], commands, -@all, keys, \"\", channels, \"\", selectors, [[commands, -@all +get, keys, \"\", channels, \"\"]]]
        ACL USERS; ACL WHOAMI; ACL GETUSER e => [c, d, default]; default; nil
        ACL DELUSER c default => -ERR The 'default' user cannot be removed
        ACL DELUSER c d e => :2
        ACL CAT transaction => [multi, exec, discard, watch, unwatch]",
    );
    assert_eq!(session.run("ACL GENPASS 5").len(), 2);
    assert_ne!(session.run("ACL GENPASS"), session.run("ACL GENPASS"));
}

#[test]
fn a_bad_rule_changes_nothing_and_shows_no_password() {
    let mut session = Session::new();
    for (rules, error) in [
        ("<secret", "'(redacted)': The password you are trying to remove"),
        ("( >secret )", "'(redacted)': Syntax error"),
        ("#abc", "'(redacted)': The password hash must be exactly 64"),
        ("~* ~a", "'~a': Adding a pattern after the * pattern"),
        ("&* &a", "'&a': Adding a pattern after the * pattern"),
        ("'~a b'", "'~a b': Syntax error"),
        ("%RR~a", "'%RR~a': Syntax error"),
        ("'(~a) +get)'", "Syntax error"),
        ("+config|get|a", "Allowing first-arg of a subcommand is not supported"),
        ("+config|nothing", "Unknown command or category name in ACL"),
        ("-select|1", "Unknown command or category name in ACL"),
        ("+json.gte", "Unknown command or category name in ACL"),
        ("+@arrays", "Unknown command or category name in ACL"),
        ("+hotkeys|nothing", "Unknown command or category name in ACL"),
        ("-cluster|nothing", "Unknown command or category name in ACL"),
        ("-bf.debug|memory", "Unknown command or category name in ACL"),
        ("'+bf.debug|a b'", "Syntax error"),
        ("db=", "'db=': Syntax error"),
        ("DB=0,1", "'DB=0,1': Limiting a user to some databases is not supported"),
        ("(resetdbs)", "'(resetdbs)': Limiting a user to some databases is not supported"),
        ("(+get", "Unmatched parenthesis in acl selector starting at '(+get'."),
    ] {
        let reply = session.run(&format!("ACL SETUSER app on {rules}"));
        assert!(reply.starts_with("-ERR") && reply.contains(error), "{rules}: {reply}");
    }
    session.expect("ACL USERS => [default]");
}

#[test]
fn a_request_must_satisfy_one_selector_as_a_whole() {
    let mut session = with_user(
        "+@string +@stream +@pubsub -append +select|1 +client|id %R~r* %W~w* &news.* (+copy ~a ~b) (+copy ~c)",
    );
    for (request, problem) in [
        ("GET r", ""),
        ("SET w 1", ""),
        ("STRLEN w", ""),
        ("SELECT 1", ""),
        ("CLIENT ID", ""),
        ("COPY a b", ""),
        ("PUBLISH news.a x", ""),
        ("PSUBSCRIBE news.*", ""),
        ("UNSUBSCRIBE other", ""),
        ("GET w", "access the 'w' key"),
        ("SET w 1 GET", "access the 'w' key"),
        ("MSET w 1 r 1", "access the 'r' key"),
        ("COPY a c", "access the 'c' key"),
        ("APPEND w 1", "run the 'append' command"),
        ("SELECT 2", "run the 'select' command"),
        ("CLIENT LIST", "run the 'client|list' command"),
        ("SSUBSCRIBE news.a other", "access the 'other' channel"),
        ("PSUBSCRIBE news.a*", "access the 'news.a*' channel"),
    ] {
        let expected = match problem {
            "" => "+OK".into(),
            _ => format!("User app has no permissions to {problem}"),
        };
        let reply = session.run(&format!("ACL DRYRUN app {request}")).replace('\\', "");
        assert_eq!(reply, expected, "{request}");
    }
    assert_eq!(session.run_as(1, "SET r 1; PUBLISH a b"), format!("{NO_KEY}; {NO_CHANNEL}"));
}

#[test]
fn a_keyword_that_is_also_a_name_hides_no_key() {
    let mut session = with_user("+@all ~c ~STREAMS");
    assert_eq!(session.run_as(1, "XREADGROUP COUNT 1 GROUP STREAMS c STREAMS other >"), NO_KEY);
}

#[test]
fn rights_are_checked_again_at_exec_and_when_a_wait_ends() {
    let mut session = with_user("+@all ~a ~b");
    let replies = session.run_as(1, "MULTI; SET c 1; EXEC");
    assert!(replies.starts_with(&format!("+OK; {NO_KEY}; -EXECABORT")), "{replies}");
    session.run_as(1, "MULTI; SET a 1; SET b 1");
    session.expect("ACL SETUSER app resetkeys ~b ~list");
    let replies = session.run_as(1, "EXEC");
    assert!(replies.ends_with("no permission to touch the specified keys, +OK]"), "{replies}");

    assert_eq!(session.run_as(1, "BLPOP list 0"), "");
    session.expect("ACL SETUSER app resetkeys; RPUSH list x; LLEN list; GET a => +OK; :1; :1; nil");
    assert_eq!(session.run_as(1, "PING"), format!("{NO_KEY}; +PONG"));
}

#[test]
fn scripts_and_sort_reach_no_further_than_their_caller() {
    let mut session = with_user("+@all ~a");
    let reply = session.run_as(1, "EVAL \"return redis.call('SET', 'b', 1)\" 0");
    assert!(reply.starts_with("-ERR ACL failure in script: No permissions to access a key"));
    assert!(session.run("ACL LOG").contains("reason, key, context, lua, object, b"));
    let check = |key| format!("EVAL \"return redis.acl_check_cmd('GET', '{key}')\" 0");
    assert_eq!(session.run_as(1, &format!("{}; {}", check("a"), check("b"))), ":1; nil");

    assert_eq!(session.run_as(1, "SORT a BY nosort; SORT a STORE b"), format!("[]; {NO_KEY}"));
    assert!(session.run_as(1, "SORT a BY w*").starts_with("-ERR BY option of SORT denied"));
    session.expect("ACL SETUSER app (+get %R~*)");
    assert!(session.run_as(1, "SORT a GET w*").starts_with("-ERR GET option of SORT denied"));
    session.expect("ACL SETUSER app (+sort %R~*)");
    assert_eq!(session.run_as(1, "SORT a BY w* GET w*"), "[]");
}

#[test]
fn clients_go_with_their_user_or_their_channel() {
    let mut session = with_user("+@all &a &b ~*");
    session.run_as(1, "SUBSCRIBE a");
    session.run_as(2, "AUTH app any; SUBSCRIBE b");
    session.expect("ACL SETUSER app resetchannels &b");
    assert_eq!([1, 2].map(|client| is_closing(&mut session, client)), [true, false]);
    assert!(session.run("CLIENT LIST").contains(" user=app "));
    session.expect("CLIENT KILL USER app => :1");

    session.run_as(3, "AUTH app any");
    let replies = session.run_as(4, "AUTH app any; MULTI; ACL DELUSER app; SET a 1; EXEC");
    assert!(replies.contains("[:1, -NOPERM "), "{replies}");
    assert_eq!([0, 3, 4].map(|client| is_closing(&mut session, client)), [false, true, true]);
}

#[test]
fn the_log_groups_equal_refusals_and_is_bounded() {
    let mut session = with_user("+get");
    session.expect("CONFIG SET acllog-max-len 2");
    session.run_as(1, "PING; GET a; AUTH nobody secret; GET a");
    let log = session.run("ACL LOG");
    assert!(
        log.starts_with("[[count, :2, reason, key, context, toplevel, object, a, username, app")
    );
    assert!(log.contains("reason, auth, context, toplevel, object, AUTH, username, nobody"));
    assert!(!log.contains("ping") && !log.contains("secret"), "{log}");
    assert!(session.run("INFO stats").contains("acl_access_denied_key:2"));
    session.expect("ACL LOG RESET; ACL LOG => +OK; []");
}

#[test]
fn passwords_reach_neither_monitors_nor_the_slow_log() {
    let mut session = Session::new();
    session.run_as(1, "MONITOR");
    session.expect(
        "CONFIG SET slowlog-log-slower-than 0 requirepass secret; ACL SETUSER app on >secret
        AUTH secret; HELLO 2 AUTH default secret",
    );
    for seen in [session.run("SLOWLOG GET"), session.run_as(1, "")] {
        assert!(seen.contains("(redacted)") && !seen.contains("secret"), "{seen}");
    }
}

#[test]
fn renames_hold_everywhere_but_in_the_log() {
    let swap = [("SET", "spare"), ("BLPOP", "SET"), ("spare", "PUT"), ("FLUSHALL", "")];
    let mut session = Session::with_settings(renaming(&swap));
    session.expect(
        "put a 1; MULTI; PUT b 2; EXEC => +OK; +OK; +QUEUED; [+OK]
        EVAL \"return redis.call('PUT', 'c', 3)\" 0 => +OK
        FLUSHALL; spare => -ERR unknown command 'FLUSHALL'; -ERR unknown command 'spare'",
    );
    assert!(session.run("EVAL \"redis.call('FLUSHALL')\" 0").starts_with("-ERR Unknown Redis"));
    let effects = session.effects();
    assert!(effects.matches("SET ").count() == 3 && !effects.contains("PUT"), "{effects}");
    session.run_as(1, "SET list 0");
    session.expect("RPUSH list x");
    assert_eq!(session.run_as(1, ""), "[list, x]");

    for (pair, problem) in
        [(("nothing", "a"), "No such command"), (("GET", "set"), "already exists")]
    {
        let error = check_access(&renaming(&[pair]), &ManualHost::default()).unwrap_err();
        assert!(error.to_string().contains(problem), "{error}");
    }
}

#[test]
fn a_command_that_only_other_servers_have_is_renamed_by_the_same_rules() {
    for (pairs, problem) in [
        (&[("BF.ADD", "a"), ("a", "b"), ("GET", "bf.add")][..], None),
        (&[("bf.add", ""), ("bf.add", "a")], Some("No such command")),
        (&[("bf.add", "a"), ("GET", "a")], Some("already exists")),
        (&[("bf.add", "get")], Some("already exists")),
    ] {
        match (check_access(&renaming(pairs), &ManualHost::default()), problem) {
            (Err(error), Some(problem)) => assert!(error.to_string().contains(problem), "{error}"),
            (outcome, _) => assert!(outcome.is_ok() && problem.is_none(), "{pairs:?}"),
        }
    }
}

#[test]
fn changing_a_user_leaves_its_clients_alone_until_they_next_run() {
    let mut session = Session::new();
    session.expect("ACL SETUSER app on nopass +@all ~* resetchannels &a");
    assert_eq!(session.run_as(1, "AUTH app x; GET k"), "+OK; nil");
    assert_eq!(session.run_as(2, "AUTH app x; BLPOP list 0"), "+OK");
    session.run_as(3, "AUTH app x; SUBSCRIBE a");
    session.expect("ACL SETUSER app -get -blpop &b");
    let user = session.engine.access.users().get(b"app").unwrap();
    assert_eq!(std::sync::Arc::strong_count(user), 1);

    let reader = session.client(1);
    assert!(session.engine.copy_access().logins[&reader].user.root.channels.contains(&b"b"[..]));
    assert!(session.run_as(1, "GET k").starts_with("-NOPERM"));
    session.expect("RPUSH list a; LLEN list => :1; :1");
    assert!(session.run_as(2, "").starts_with("-NOPERM"));
    session.expect("PUBLISH a x; ACL SETUSER app resetchannels &b; PUBLISH a x => :1; +OK; :0");
}

#[test]
fn thousands_of_passwords_and_rules_keep_their_order_through_removals() {
    let mut session = Session::new();
    let mut apply = |prefix: &str, numbers: std::ops::Range<u32>| {
        let rules: String = numbers.map(|number| format!(" {prefix}{number}")).collect();
        assert_eq!(session.run(&format!("ACL SETUSER many{rules}")), "+OK");
    };
    apply(">", 0..4000);
    apply("<", 0..3998);
    apply("+select|", 0..4000);
    session.expect("ACL SETUSER many <3998 >0 >3998 >3999 +get +echo|A -select +select|1 +get");
    session.expect("ACL SETUSER few >3999 >0 >3998 +echo|a -select +select|1 +get");
    assert_eq!(session.run("ACL GETUSER many"), session.run("ACL GETUSER few"));
    session.expect("ACL DRYRUN many ECHO a; ACL DRYRUN few ECHO A => +OK; +OK");
}
