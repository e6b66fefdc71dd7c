use crate::dispatch::testing::{Session, tick};

const READ_ONLY: &str = "-READONLY You can't write against a read only replica.";

#[test]
fn a_replica_refuses_every_way_to_write() {
    let mut session = Session::new();
    session.expect(&format!(
        r#"SET k v; PFADD visits a; REPLICAOF db.example 6379 => +OK; :1; +OK
        REPLICAOF db.example 6379 => +OK Already connected to specified master
        ROLE => [slave, db.example, :6379, connect, :-1]
        CONFIG GET replicaof => [replicaof, db.example 6379]
        SET k w; FLUSHALL; DEBUG POPULATE 1 => {READ_ONLY}; {READ_ONLY}; {READ_ONLY}"#
    ));
    assert!(session.eval("return redis.call('SET', 'k', 'w')").starts_with(READ_ONLY));
    assert_eq!(session.eval("#!lua\nreturn 1"), READ_ONLY);
    let commit = session.engine.journal.last_commit();
    session.expect("GET k; PFCOUNT visits; PUBLISH news hi => v; :1; :0");
    assert_eq!(session.engine.journal.last_commit(), commit);
    session.expect(
        "CLIENT CAPA redirect; SET k w => +OK; -REDIRECT db.example:6379
        REPLICAOF NO ONE; SET k w => +OK; +OK",
    );
}

#[test]
fn a_change_of_role_waits_for_the_end_of_its_transaction() {
    let mut session = Session::new();
    assert_eq!(session.run_as(1, "BLPOP queue 0"), "");
    session.expect("MULTI; SET a 1; REPLICAOF db 6379; SET b 2; EXEC");
    assert!(session.effects().starts_with("MULTI; SET a 1; SET b 2; EXEC"));
    assert!(session.run_as(1, "").starts_with("-UNBLOCKED"));
    assert_eq!(session.run("SET c 3"), READ_ONLY);
}

#[test]
fn expired_keys_and_fields_are_only_hidden_on_a_replica_and_in_a_pause() {
    for command in ["REPLICAOF db 6379", "CLIENT PAUSE 1000 WRITE"] {
        for mut session in Session::of_each_encoding() {
            session.expect("SET k v PX 5; SADD s a; PEXPIRE s 5; HSET h a 1 b 2 c 3");
            session.expect(&format!("HPEXPIRE h 5 FIELDS 1 a; {command}"));
            session.advance_ms(10);
            let commit = session.engine.journal.last_commit();
            session.expect(
                "GET k; MGET k; EXISTS k s; SUNION s; KEYS * => nil; [nil]; :0; []; [h]
                HGET h a; HLEN h; HGET h b; RANDOMKEY => nil; :2; 2; h",
            );
            tick(&mut session.engine);
            session.expect("DBSIZE => :3");
            assert_eq!(session.engine.journal.last_commit(), commit);
        }
    }
}

#[test]
fn stale_data_and_too_few_replicas_are_refused_when_the_settings_say_so() {
    const DOWN: &str =
        "-MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.";
    Session::new().expect(&format!(
        "CONFIG SET min-replicas-to-write 1 replica-serve-stale-data no
        SET k v; GET k; PUBLISH news hi => -NOREPLICAS Not enough good replicas to write.; nil; :0
        REPLICAOF db 6379; GET k; PING; ECHO hi => +OK; {DOWN}; {DOWN}; hi"
    ));
}

#[test]
fn only_a_member_is_promoted_unless_an_operator_insists() {
    let mut session = Session::new();
    session.expect("CONFIG SET synchronous-replication yes; REPLICAOF db 6379");
    assert!(session.run("INFO replication").contains("slave_priority:0"));
    assert!(session.run("REPLICAOF NO ONE").starts_with("-ERR This replica is not a member"));
    assert!(session.run("CONFIG SET appendonly no").contains("needs appendonly yes"));
    session.expect("REPLICAOF NO ONE FORCE; SET k v => +OK; +OK");
}

#[test]
fn mistakes_are_named() {
    Session::new().expect(
        r#"REPLICAOF db 70000 => -ERR Invalid master port
        REPLICAOF "a b" 1 => -ERR Invalid master host
        REPLCONF colour red => -ERR Unrecognized REPLCONF option: colour
        REPLCONF perdura x => -ERR syntax error
        FAILOVER => -ERR FAILOVER requires connected replicas.
        FAILOVER TIMEOUT 0 => -ERR FAILOVER timeout must be greater than 0
        PSYNC ? -1 FAILOVER => -ERR PSYNC FAILOVER can't be sent to a master.
        SHUTDOWN ABORT => -ERR No shutdown in progress."#,
    );
}

#[test]
fn a_client_that_asks_for_the_stream_is_a_replica_and_nothing_else() {
    let mut session = Session::new();
    session.run_as(1, "HELLO 3; SUBSCRIBE news");
    let number = session.run_as(1, "CLIENT ID");
    session.run_as(1, "PSYNC ? -1");
    session.expect(&format!("CLIENT UNBLOCK {} ERROR; PUBLISH news hi => :0; :0", &number[1..]));
}
