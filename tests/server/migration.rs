//! `MIGRATE` between two servers.

use std::net::TcpListener;

use crate::support::Server;

#[test]
fn only_the_keys_that_the_target_has_taken_are_deleted() {
    let (mut server, mut source) = Server::started("");
    let (other, mut target) = Server::started("--requirepass secret");
    assert_eq!(target.run("AUTH secret; SELECT 2; SET taken theirs"), "+OK; +OK; +OK");
    source.run("SET timed 1 EX 1000; RPUSH list a b; MSET taken ours copied 1 last 1");
    let migrate = |rest: &str| format!("MIGRATE 127.0.0.1 {} {rest}", other.port);
    let refused = "-ERR Target instance replied with error:";

    assert_eq!(source.run(&migrate("missing 2 60000")), "+NOKEY");
    assert!(source.run(&migrate("list 2 60000")).starts_with(&format!("{refused} NOAUTH")));
    assert!(source.run(&migrate("list 99 60000 AUTH secret")).contains("out of range"));
    assert_eq!(source.run(&migrate("copied 2 60000 COPY AUTH2 default secret")), "+OK");
    let several = migrate("'' 2 60000 AUTH secret KEYS timed taken missing list");
    assert!(source.run(&several).starts_with(&format!("{refused} BUSYKEY")));
    assert_eq!(
        target.run("GET taken; LRANGE list 0 -1; GET copied; PERSIST timed"),
        "theirs; [a, b]; 1; :1"
    );
    assert_eq!(source.run(&migrate("taken 2 60000 AUTH secret REPLACE")), "+OK");
    assert_eq!(target.run("GET taken; SELECT 0; DBSIZE"), "ours; +OK; :0");

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let unanswered = format!("MIGRATE 127.0.0.1 {} last 2 50", silent.local_addr().unwrap().port());
    assert!(source.run(&unanswered).starts_with("-IOERR"));
    server.kill();
    assert_eq!(server.start("").run("EXISTS copied last; DBSIZE"), ":2; :2");
}
