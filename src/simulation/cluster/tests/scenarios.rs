//! One named test for each way in which a node can come back, or not.

use crate::engine::{Order, Shutdown};
use crate::simulation::cluster::Cluster;
use crate::simulation::disk::Volume;
use crate::simulation::model::Crash;

const LOSSLESS: &str = "synchronous-replication yes appendfsync always";
const TOO_FEW: &str = "-NOREPLICAS Not enough good replicas to write.";

impl Cluster {
    /// Nodes 1 and 2 follow node 0, by their config files too, and there is some data.
    fn formed(settings: &str) -> Self {
        let mut cluster = Self::new(1, settings);
        for replica in [1, 2] {
            cluster.follow(replica, 0, "");
            cluster.nodes[replica].settings.replicaof =
                cluster.nodes[replica].ask(|it| it.settings().replicaof.clone()).flatten();
        }
        cluster.run_for(300);
        cluster.write("SET k 1");
        cluster
    }

    #[track_caller]
    fn write(&mut self, requests: &str) {
        let replies = self.call(0, requests);
        assert!(!replies.starts_with('-'), "{replies}");
        self.run_for(100);
    }

    fn info(&mut self, node: usize, field: &str) -> String {
        let (report, prefix) = (self.call(node, "INFO"), format!("{field}:"));
        report.split(r"\r\n").find_map(|line| line.strip_prefix(&prefix)).unwrap_or("none").into()
    }

    fn restart(&mut self, node: usize, crash: Crash) {
        self.crash(node, crash);
        self.start(node);
        self.run_for(1500);
    }

    fn kept_increments(&self, node: usize) -> usize {
        let volume = &self.nodes[node].serving().unwrap().disk.state().volume;
        volume.listing().keys().filter(|name| name.contains("unreplicated/")).count()
    }
}

#[test]
fn a_replica_resumes_after_rewrites_and_restarts_of_both_ends() {
    for settings in ["", "aof-use-rdb-preamble no"] {
        let mut cluster = Cluster::formed(&format!("repl-backlog-size 0 {settings}"));
        cluster.write("SELECT 2; SET k 1");
        cluster.crash(1, Crash::Kill);
        for _ in 0..3 {
            cluster.write("SELECT 2; APPEND k 0123456789; SETRANGE long 999 x; BGREWRITEAOF");
            cluster.restart(0, Crash::Kill);
        }
        assert_eq!(cluster.kept_increments(0), 3);
        cluster.restart(1, Crash::Kill);
        cluster.run_for(1500);
        assert_eq!(cluster.call(1, "SELECT 2; STRLEN k"), "+OK; :31");
        assert_eq!((cluster.info(0, "sync_full"), cluster.kept_increments(0)), ("0".into(), 0));
    }
}

#[test]
fn past_the_limit_the_log_is_not_kept_and_a_full_sync_follows() {
    let mut cluster = Cluster::formed("repl-backlog-size 0 repl-log-size 100");
    cluster.crash(1, Crash::Kill);
    cluster.write(&format!("SET k {}; BGREWRITEAOF", "x".repeat(500)));
    assert_eq!(cluster.kept_increments(0), 0);
    cluster.restart(1, Crash::Kill);
    assert_eq!(
        (cluster.call(1, "STRLEN k"), cluster.info(0, "sync_full")),
        (":500".into(), "3".into())
    );
}

#[test]
fn the_middle_of_a_chain_keeps_the_database_through_a_restart() {
    let mut cluster = Cluster::formed("");
    cluster.write("SELECT 2; SET a 1");
    cluster.call(1, "BGREWRITEAOF");
    cluster.run_for(100);
    cluster.restart(1, Crash::Kill);
    cluster.crash(2, Crash::Kill);
    cluster.nodes[2].volume = Volume::new(512);
    cluster.nodes[2].settings.replicaof = None;
    cluster.restart(2, Crash::Kill);
    cluster.follow(2, 1, "");
    cluster.run_for(300);
    cluster.write("SELECT 2; SET b 2");
    cluster.restart(1, Crash::Kill);
    for node in [1, 2] {
        assert_eq!(cluster.call(node, "SELECT 2; MGET a b"), "+OK; [1, 2]");
    }
}

#[test]
fn an_older_or_empty_primary_wipes_no_replica_until_an_operator_consents() {
    for is_empty in [false, true] {
        let mut cluster = Cluster::formed("aof-keep-generations 1");
        cluster.crash(0, Crash::Kill);
        let older = if is_empty { Volume::new(512) } else { cluster.nodes[0].volume.clone() };
        cluster.restart(0, Crash::Kill);
        cluster.write("SET later 1");
        cluster.crash(0, Crash::Kill);
        cluster.nodes[0].volume = older;
        cluster.restart(0, Crash::Kill);
        cluster.write(&format!("SET other {}", "x".repeat(2000)));
        cluster.restart(1, Crash::Kill);
        assert_eq!(cluster.call(1, "GET later"), "1");
        assert_eq!(cluster.info(1, "master_link_needs_operator"), "1");

        assert_eq!(cluster.follow(1, 0, ""), "+OK");
        cluster.run_for(300);
        assert_eq!(cluster.call(1, "EXISTS later; EXISTS other"), ":0; :1");
        let disk = cluster.nodes[1].serving().unwrap().disk.state();
        let files = disk.volume.listing();
        let is_kept = |bytes: &[u8]| bytes.windows(5).any(|window| window == b"later");
        assert!(files.iter().any(|(name, bytes)| name.contains("generation-") && is_kept(bytes)));
    }
}

#[test]
fn a_primary_that_comes_back_empty_fails_until_a_member_takes_over() {
    let mut cluster = Cluster::formed(LOSSLESS);
    cluster.crash(0, Crash::PowerCut);
    cluster.nodes[0].volume = Volume::new(512);
    cluster.restart(0, Crash::Kill);
    assert!(cluster.call(0, "PING").starts_with("-BEHIND"));
    // Sentinel's own REPLICAOF is no consent to that.
    cluster.follow(2, 0, "");
    cluster.run_for(300);
    assert_eq!(cluster.call(1, "REPLICAOF NO ONE"), "+OK");
    [0, 2].into_iter().for_each(|node| drop(cluster.follow(node, 1, "")));
    cluster.run_for(500);
    assert_eq!([0, 1, 2].map(|node| cluster.call(node, "GET k")), ["1", "1", "1"]);
}

#[test]
fn a_member_that_stops_leaves_and_one_that_dies_stops_writes() {
    let mut cluster = Cluster::formed(LOSSLESS);
    cluster.nodes[1].ask(|it| it.persistence.order(Order::Shutdown(Shutdown::default()), None));
    cluster.run_for(300);
    assert!(cluster.nodes[1].process.is_none());
    cluster.write("SET k 2");

    cluster.crash(2, Crash::Kill);
    cluster.run_for(100);
    assert_eq!(cluster.call(0, "SET k 3; GET k"), format!("{TOO_FEW}; 2"));
    cluster.write("DROPMEMBER node2:7002; SET k 3");

    cluster.crash(0, Crash::Kill);
    cluster.restart(1, Crash::Kill);
    assert_eq!(cluster.info(1, "slave_priority"), "0");
}

#[test]
fn a_silent_member_stops_writes_until_the_timeout_drops_it() {
    let mut cluster = Cluster::formed(&format!(
        "{LOSSLESS} min-replicas-max-lag 1 synchronous-replication-timeout 2"
    ));
    cluster.is_partitioned[2][0] = true;
    cluster.run_for(3000);
    assert_eq!(cluster.call(0, "SET k 2"), TOO_FEW);
    cluster.run_for(2000);
    cluster.write("SET k 2");
}

#[test]
fn nobody_follows_a_dropped_member_that_is_promoted() {
    let mut cluster = Cluster::formed(LOSSLESS);
    cluster.is_lossless = false;
    cluster.crash(2, Crash::Kill);
    cluster.write("DROPMEMBER node2:7002");
    cluster.write("SET k 2");
    cluster.crash(0, Crash::Kill);
    cluster.restart(2, Crash::Kill);
    assert_eq!(cluster.call(2, "REPLICAOF NO ONE; SET k 3"), format!("+OK; {TOO_FEW}"));
    cluster.follow(1, 2, "");
    cluster.run_for(500);
    assert!(cluster.call(2, "PING").starts_with("-BEHIND"));
    assert_eq!(cluster.call(1, "GET k; REPLICAOF NO ONE; SET k 4"), "2; +OK; +OK");
}

#[test]
fn a_copy_of_the_primary_becomes_a_node_of_its_own() {
    let mut cluster = Cluster::formed("");
    [0, 1].into_iter().for_each(|node| cluster.crash(node, Crash::Kill));
    cluster.nodes[1].volume = cluster.nodes[0].volume.clone();
    cluster.start(1);
    cluster.restart(0, Crash::Kill);
    cluster.write("SET k 2");
    assert_eq!((cluster.call(1, "GET k"), cluster.info(0, "sync_full")), ("2".into(), "0".into()));
}
