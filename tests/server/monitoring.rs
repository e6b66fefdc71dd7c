//! The fields of `INFO` that Redis does not have.

use std::io::Write;

use crate::support::Server;

#[test]
fn syncs_are_counted_and_timed() {
    let (_server, mut client) = Server::started("--appendfsync always");
    (0..3).for_each(|_| assert_eq!(client.run("SET a 1"), "+OK"));
    let [syncs, last, longest] = ["aof_fsyncs", "aof_fsync_last_usec", "aof_fsync_max_usec"]
        .map(|field| client.info(field).parse::<u64>().unwrap());
    assert!(syncs >= 2 && last <= longest, "{syncs} syncs, {last} and {longest} µs");
}

#[test]
fn the_last_recovery_is_described() {
    let outcome = |server: &mut Server, flags| {
        let mut client = server.start(flags);
        assert_eq!(client.run("SET a 1; SAVE; SET b 2"), "+OK; +OK; +OK");
        let fields = ["recovery_source", "recovery_torn_bytes", "recovery_passed_over_file"];
        let outcome = fields.map(|field| client.info(field)).join(" ");
        server.kill();
        outcome
    };
    let mut server = Server::new();
    assert_eq!(outcome(&mut server, ""), "none 0 0");
    let log = std::fs::File::options().append(true).open(server.file_ending(".incr.aof"));
    log.unwrap().write_all(&[0; 7]).unwrap();
    assert_eq!(outcome(&mut server, ""), "aof 7 0");
    assert_eq!(outcome(&mut server, "--appendonly no"), "rdb 0 1");
}
