//! Random runs: faults and failovers come thick and fast, and then the cluster must heal.

use super::ledger::digest_of;
use super::{Cluster, NODES};
use crate::engine::{Engine, LinkPhase, Order, Restrictions, Shutdown};
use crate::settings::FsyncPolicy;
use crate::simulation::disk::{Faults, Volume};
use crate::simulation::model::Crash;

const STORMS: usize = 6;
const COMMON_SETTINGS: &str = "repl-timeout 3 repl-ping-replica-period 1 min-replicas-max-lag 2 \
    shutdown-timeout 1 auto-aof-rewrite-min-size 20000";

/// What the runs have been through.
#[derive(Debug, Default)]
pub struct Counts {
    /// Promotions under synchronous replication, each checked for every acknowledged write.
    pub lossless_failovers: usize,
    pub other_failovers: usize,
    pub refused_promotions: usize,
    /// No member was left to promote, so the operator chose the node that is furthest on.
    pub forced_promotions: usize,
    pub power_cuts: usize,
    pub kills: usize,
    pub clean_stops: usize,
    pub lost_disks: usize,
    pub cut_links: usize,
    pub partitions: usize,
    pub acknowledged_writes: usize,
    pub compared_states: usize,
}

/// A cluster with two Sentinels, which may each take another node for the primary.
struct Run<'c> {
    cluster: Cluster,
    views: [usize; 2],
    counts: &'c mut Counts,
}

/// One seed reproduces a run.
pub fn run(seed: u64, counts: &mut Counts) {
    let mut random = fastrand::Rng::with_seed(!seed);
    let mut choose = |options: &[&'static str]| *random.choice(options).expect("there are options");
    let settings = [
        COMMON_SETTINGS,
        choose(&[
            "synchronous-replication yes appendfsync always",
            "synchronous-replication yes appendfsync always",
            "synchronous-replication yes appendfsync always aof-use-rdb-preamble no",
            "synchronous-replication yes appendfsync everysec",
            "appendfsync everysec",
            "appendonly no",
        ]),
        choose(&["repl-backlog-size 0", "repl-backlog-size 1000", "repl-backlog-size 1mb"]),
        choose(&["repl-log-size 1gb", "repl-log-size 1gb", "repl-log-size 3000"]),
        choose(&["aof-keep-generations 0", "aof-keep-generations 1"]),
    ];
    let mut run = Run { cluster: Cluster::new(seed, &settings.join(" ")), views: [0; 2], counts };
    (1..NODES).for_each(|index| run.point(index, 0));
    for _ in 0..STORMS {
        run.heal();
        for _ in 0..run.pick(40) {
            run.disturb();
            (0..run.pick(40)).for_each(|_| run.work());
        }
    }
    run.heal();
    run.counts.acknowledged_writes += run.cluster.ledger.acknowledged.len();
    run.counts.compared_states += run.cluster.ledger.comparisons;
}

impl Run<'_> {
    /// Some threads have a turn, or an application writes, or time passes.
    fn work(&mut self) {
        match self.pick(24) {
            0..3 => {
                let node =
                    if self.pick(4) == 0 { self.pick(NODES) } else { self.views[self.pick(2)] };
                self.cluster.write_to(node);
            }
            3 => {
                let duration_ms = self.pick(150) as u64;
                self.cluster.pass_time(duration_ms);
            }
            4 => self.cluster.settle(),
            _ => {
                let (node, threads) =
                    (self.pick(NODES), self.pick(usize::MAX) | self.pick(usize::MAX));
                (0..self.pick(12)).for_each(|_| _ = self.cluster.run_node(node, threads));
                self.cluster.poll_writers();
            }
        }
    }

    fn disturb(&mut self) {
        let (node, other, sentinel) = (self.pick(NODES), self.pick(NODES), self.pick(2));
        match self.pick(40) {
            0..6 => self.fail_over(sentinel, node),
            6..16 if node != self.views[sentinel] => self.point(node, self.views[sentinel]),
            16..18 => self.views[sentinel] = self.views[1 - sentinel],
            18 | 19 => self.crash(node),
            20 => self.stop(node),
            21..26 => self.cluster.start(node),
            26 | 27 => self.cut_link(node),
            28 => {
                self.cluster.is_partitioned[node][other] = true;
                self.cluster.is_partitioned[other][node] |= self.pick(3) > 0;
                self.counts.partitions += 1;
            }
            29 | 30 => self.cluster.is_partitioned = Default::default(),
            31 | 32 => drop(self.cluster.call(node, "BGREWRITEAOF")),
            33 => drop(self.cluster.call(node, "BGSAVE")),
            34 => drop(self.cluster.call(node, "FAILOVER TIMEOUT 1500")),
            35 if node != other => self.point(node, other),
            36 | 37 => self.plan_disk_fault(node),
            38 => self.cluster.run_for(1200),
            _ => {}
        }
    }

    /// Sentinel's choice may rest on old news, so any node at all is asked.
    fn fail_over(&mut self, sentinel: usize, node: usize) {
        let is_replica = |engine: &mut Engine| engine.replication.is_replica();
        if self.cluster.nodes[node].ask(is_replica) != Some(true) {
            return;
        }
        self.reconfigure(node, "NO ONE");
        if self.cluster.nodes[node].ask(is_replica) != Some(false) {
            self.counts.refused_promotions += 1;
            return;
        }
        self.views[sentinel] = node;
        if self.cluster.is_lossless {
            self.cluster.nodes[node].ask(|engine| self.cluster.assert_has_all_writes(engine));
            self.counts.lossless_failovers += 1;
        } else {
            self.counts.other_failovers += 1;
        }
        for other in (0..NODES).filter(|&other| other != node) {
            (0..self.pick(6)).for_each(|_| self.work());
            (self.pick(3) > 0).then(|| self.point(other, node));
        }
    }

    fn point(&mut self, replica: usize, primary: usize) {
        self.reconfigure(replica, &format!("node{primary} {}", super::FIRST_PORT + primary as u16));
    }

    /// As Sentinel does it. Now and then the config file cannot be rewritten.
    fn reconfigure(&mut self, node: usize, target: &str) {
        let kind = ["normal", "pubsub"][self.pick(2)];
        self.cluster
            .call(node, &format!("MULTI; REPLICAOF {target}; CLIENT KILL TYPE {kind}; EXEC"));
        let followed = self.cluster.nodes[node].ask(|engine| engine.settings().replicaof.clone());
        if let Some(followed) = followed.filter(|_| self.pick(8) > 0) {
            self.cluster.nodes[node].settings.replicaof = followed;
        }
    }

    /// Under `everysec` a power cut may take what a member has acknowledged. One of a primary may not.
    fn may_lose_unsynced(&self, node: usize) -> bool {
        let node = &self.cluster.nodes[node];
        let has_member = |engine: &mut Engine| engine.members().iter().any(|it| !it.is_joining);
        let is_settled = |engine: &mut Engine| engine.replication.restrictions().is_empty();
        !self.cluster.is_lossless
            || node.settings.appendfsync == FsyncPolicy::Always
            || node.ask(|engine| has_member(engine) && is_settled(engine)) == Some(true)
    }

    fn crash(&mut self, node: usize) {
        let is_power_cut = self.may_lose_unsynced(node) && self.pick(3) > 0;
        let is_running = self.cluster.nodes[node].process.is_some();
        *[&mut self.counts.kills, &mut self.counts.power_cuts][usize::from(is_power_cut)] +=
            usize::from(is_running);
        self.cluster.crash(node, if is_power_cut { Crash::PowerCut } else { Crash::Kill });
    }

    fn stop(&mut self, node: usize) {
        let order = |engine: &mut Engine| {
            engine.persistence.order(Order::Shutdown(Shutdown::default()), None)
        };
        self.counts.clean_stops += self.cluster.nodes[node].ask(order).iter().len();
    }

    /// One of the next I/O calls fails, or is the process's last.
    fn plan_disk_fault(&mut self, node: usize) {
        let (delay, is_fatal) = (self.pick(30), self.pick(2) == 0);
        let node = &self.cluster.nodes[node];
        let may_fail =
            node.settings.appendfsync == FsyncPolicy::Always || !self.cluster.is_lossless;
        let Some(mut state) = node.process.as_ref().map(|it| it.server.disk.state()) else {
            return;
        };
        let call = Some(state.calls.len() + delay);
        state.faults = match is_fatal || !may_fail {
            true => Faults { fatal_call: call, ..Faults::default() },
            false => Faults { failing_call: call, ..Faults::default() },
        };
    }

    fn cut_link(&mut self, node: usize) {
        let Cluster { nodes, random, .. } = &mut self.cluster;
        let tasks = nodes[node].process.iter().flat_map(|process| &process.tasks);
        if let Some(task) =
            random.choice(Vec::from_iter(tasks.filter(|task| task.remote.is_some())))
        {
            task.socket.cut(random);
            self.counts.cut_links += 1;
        }
    }

    /// The faults end. Sentinel must get every node to follow one primary, which takes writes.
    fn heal(&mut self) {
        self.cluster.is_partitioned = Default::default();
        for _ in 0..60 {
            for node in 0..NODES {
                self.cluster.start(node);
                let process = self.cluster.nodes[node].process.iter();
                process.for_each(|it| it.server.disk.state().faults = Faults::default());
            }
            self.cluster.run_for(200);
            let Some(primary) = self.elect() else { continue };
            self.views = [primary; 2];
            self.drop_lost_members(primary);
            for replica in (0..NODES).filter(|&node| node != primary) {
                self.point(replica, primary);
            }
            self.cluster.run_for(200);
            if self.is_whole(primary) {
                return self.check_whole(primary);
            }
        }
        let reports =
            [0, 1, 2].map(|node| self.cluster.call(node, "INFO replication").replace(r"\r\n", " "));
        panic!("the cluster does not heal: {reports:#?}");
    }

    /// The primary of the latest term, or failing that the best replica, once promoted.
    fn elect(&mut self) -> Option<usize> {
        let describe = |engine: &mut Engine| {
            let (replication, offset) = (&engine.replication, engine.journal.stream_offset());
            let is_steady =
                replication.failover().is_none() && engine.persistence.orders().is_empty();
            let leads = !replication.is_replica()
                && !replication.restrictions().contains(Restrictions::BEHIND);
            let is_fit = replication.is_replica() && engine.is_fit();
            is_steady.then(|| (leads, is_fit, replication.group().map(|group| group.term), offset))
        };
        let nodes = self.cluster.nodes.iter().map(|node| node.ask(describe).flatten());
        let nodes: Vec<_> = nodes.collect::<Option<_>>()?;
        let best = (0..NODES).max_by_key(|&node| nodes[node]).expect("there are nodes");
        match nodes[best] {
            (true, ..) => {}
            (_, is_fit, ..) if is_fit || !self.cluster.is_lossless => self.fail_over(0, best),
            _ => {
                self.reconfigure(best, "NO ONE FORCE");
                self.cluster.nodes[best].ask(|engine| self.cluster.assert_has_all_writes(engine));
                self.counts.forced_promotions += 1;
                (0..NODES)
                    .filter(|&it| it != best)
                    .for_each(|it| drop(self.cluster.follow(it, best, "FORCE")));
            }
        }
        Some(best)
    }

    fn is_whole(&self, primary: usize) -> bool {
        let is_sound = |engine: &mut Engine| match engine.replication.upstream() {
            Some(upstream) => {
                upstream.phase == LinkPhase::Streaming
                    && (engine.is_fit() || !self.cluster.is_lossless)
            }
            None => {
                engine.replication.restrictions().is_empty()
                    && engine.persistence.log().state().failure().is_none()
            }
        };
        let positions = self
            .cluster
            .nodes
            .iter()
            .map(|node| node.ask(|it| is_sound(it).then(|| it.stream_position())));
        let positions = Vec::from_iter(positions.map(Option::flatten));
        positions.iter().all(|position| position.is_some() && *position == positions[primary])
    }

    fn check_whole(&mut self, primary: usize) {
        self.cluster.write_to(primary);
        let write = self.cluster.ledger.last_write;
        // A rewrite that passes `repl-log-size` may cost the replicas a full sync first.
        let is_taken = (0..20).any(|_| {
            self.cluster.run_for(100);
            let is_blocked =
                self.cluster.nodes[primary].ask(|engine| engine.clients.census().blocked > 0);
            (self.cluster.ledger.acknowledged.contains(&write) || is_blocked == Some(true))
                && self.is_whole(primary)
        });
        assert!(is_taken, "no write is taken");
        let digests = self.cluster.nodes.each_ref().map(|node| node.ask(digest_of));
        assert_eq!(digests, [digests[primary]; NODES]);
        if self.cluster.is_lossless {
            self.cluster.nodes[primary].ask(|engine| self.cluster.assert_has_all_writes(engine));
        }
        if self.pick(8) == 0 {
            let lost = (primary + 1 + self.pick(NODES - 1)) % NODES;
            self.replace_machine(lost, primary);
        }
    }

    /// A replica's machine dies for good. The operator drops it, and starts an empty one in its place.
    fn replace_machine(&mut self, node: usize, primary: usize) {
        self.cluster.crash(node, Crash::PowerCut);
        self.cluster.nodes[node].volume = Volume::new(512);
        let followed =
            self.cluster.nodes[3 - node - primary].ask(|it| it.settings().replicaof.clone());
        self.cluster.nodes[node].settings.replicaof = followed.flatten();
        (0..self.pick(20)).for_each(|_| self.work());
        self.cluster
            .call(primary, &format!("DROPMEMBER node{node}:{}", super::FIRST_PORT + node as u16));
        self.counts.lost_disks += 1;
    }

    /// A failover may have come before the news of a drop, which the operator then repeats.
    fn drop_lost_members(&mut self, primary: usize) {
        let living = self.cluster.nodes.each_ref().map(|it| it.ask(|it| it.replication.node().id));
        let members = self.cluster.nodes[primary].ask(|engine| engine.members().to_vec());
        for id in members.into_iter().flatten().map(|member| member.node.id) {
            if living.iter().all(|node| node.is_some_and(|node| node != id)) {
                self.cluster.call(primary, &format!("DROPMEMBER {id:016x}"));
            }
        }
    }

    fn pick(&mut self, bound: usize) -> usize {
        self.cluster.random.usize(..bound)
    }
}
