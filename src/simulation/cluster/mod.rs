//! Three servers that replicate, on simulated disks and a simulated network.
//!
//! Every turn of any thread is followed by the checks: no two nodes ever have different data at one
//! position, and under synchronous replication whoever could be promoted has every acknowledged write.

mod ledger;
mod network;
mod node;
mod storm;
mod task;
mod tests;
mod writer;

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use perdura_storage_format::replication::Position;

use self::ledger::Ledger;
use self::node::{FIRST_PORT, Node};
use self::task::{Machine, Task};
use self::writer::{Outcome, Writer};
use super::disk::{Faults, Volume};
use super::machine;
use super::model::Crash;
use crate::dispatch;
use crate::engine::{Dial, Engine, Host, Link, Peer, Setback};
use crate::replication::Follower;

const NODES: usize = 3;
const WRITERS: usize = 3;

pub struct Cluster {
    nodes: [Node; NODES],
    /// Nothing passes from the first index to the second.
    is_partitioned: [[bool; NODES]; NODES],
    writers: Vec<Writer>,
    ledger: Ledger,
    /// Whether no acknowledged write may be lost.
    is_lossless: bool,
    /// Where each node was when it was last checked.
    checked: [Option<Position>; NODES],
    random: Rng,
}

impl Cluster {
    /// Three primaries that know nothing of each other, and have these settings.
    fn new(seed: u64, settings: &str) -> Self {
        let mut random = Rng::with_seed(seed);
        let nodes = std::array::from_fn(|index| {
            let mut settings = machine::Machine::new(0, settings).settings;
            settings.port = FIRST_PORT + index as u16;
            let node =
                Node { volume: Volume::new(512), settings, host: Arc::default(), process: None };
            // The clocks disagree on what has expired.
            node.host.clock.jump_ms(random.i64(-200..200));
            node
        });
        let is_lossless = settings.contains("synchronous-replication yes");
        let (is_partitioned, writers, ledger, checked) = Default::default();
        let mut cluster =
            Self { nodes, is_partitioned, writers, ledger, is_lossless, checked, random };
        (0..NODES).for_each(|index| cluster.start(index));
        cluster.settle();
        cluster
    }

    fn start(&mut self, index: usize) {
        if self.nodes[index].process.is_none() {
            self.checked[index] = None;
            self.nodes[index].start(Faults::default(), &mut self.random);
        }
    }

    fn crash(&mut self, index: usize, crash: Crash) {
        self.nodes[index].crash(crash, &mut self.random);
    }

    /// Runs an operator's requests on a node, if that is serving.
    fn call(&mut self, index: usize, requests: &str) -> String {
        let replies = self.nodes[index].serving().map(|server| server.call(requests));
        self.check(index);
        replies.unwrap_or_default()
    }

    fn follow(&mut self, replica: usize, primary: usize, option: &str) -> String {
        self.call(
            replica,
            &format!("REPLICAOF node{primary} {} {option}", FIRST_PORT + primary as u16),
        )
    }

    /// Has an application start a write.
    fn write_to(&mut self, index: usize) {
        let Some(process) = &mut self.nodes[index].process else { return };
        self.ledger.last_write += 1;
        let writer =
            Writer::send(index, process.accept(None), self.ledger.last_write, &mut self.random);
        self.writers.push(writer);
        if self.writers.len() > WRITERS {
            self.writers.remove(0).socket.sever();
        }
    }

    /// Runs every thread until none has anything to do without time passing.
    fn settle(&mut self) {
        for _ in 0..100_000 {
            if !(0..NODES).fold(self.poll_writers(), |is_busy, index| {
                is_busy | self.run_node(index, usize::MAX)
            }) {
                return;
            }
        }
        panic!("the servers never come to rest");
    }

    /// Lets this much time pass, with all threads keeping up.
    fn run_for(&mut self, duration_ms: u64) {
        for _ in 0..duration_ms.div_ceil(100) {
            self.pass_time(100);
            self.settle();
        }
    }

    fn pass_time(&mut self, duration_ms: u64) {
        for index in 0..NODES {
            self.nodes[index].host.sleep(Duration::from_millis(duration_ms));
            if let Some(process) = &self.nodes[index].process {
                let mut engine = process.server.engine.lock();
                dispatch::upkeep(&mut engine);
                drop(engine.keyspace.take_garbage());
            }
            self.check(index);
        }
    }

    /// Gives a turn to each of a node's threads that has a bit in `chosen`. Returns whether any ran.
    fn run_node(&mut self, index: usize, chosen: usize) -> bool {
        let is_chosen = |thread: usize| chosen >> (thread % usize::BITS as usize) & 1 == 1;
        let Some(process) = &mut self.nodes[index].process else { return false };
        if process.is_dead() {
            self.crash(index, Crash::Kill);
            return true;
        }
        let mut has_run = is_chosen(0) && process.step_manager();
        has_run |= is_chosen(1) && process.run_syncer();
        self.check(index);
        has_run |= is_chosen(2) && self.run_dialer(index);
        let count = self.nodes[index].process.as_ref().map_or(0, |process| process.tasks.len());
        for number in (0..count).rev().filter(|number| is_chosen(3 + number)) {
            let Some(process) = self.nodes[index].process.as_mut().filter(|it| !it.is_dead())
            else {
                break;
            };
            let task = &mut process.tasks[number];
            let is_reachable = task.remote.is_none_or(|remote| !self.is_partitioned[remote][index]);
            if task.step(&process.server, is_reachable, &mut self.random) {
                if task.has_ended() && process.tasks.remove(number).is_follower {
                    process.dialer_bell.ring();
                }
                has_run = true;
                self.check(index);
            }
        }
        has_run
    }

    fn run_dialer(&mut self, index: usize) -> bool {
        let Some(process) = self.nodes[index].process.as_mut().filter(|it| !it.is_dead()) else {
            return false;
        };
        let is_due = process.dialer_due.is_some_and(|due| due <= process.server.host.instant());
        if process.tasks.iter().any(|task| task.is_follower)
            || !(process.dialer_bell.take() || is_due)
        {
            return false;
        }
        let (engine, dial) =
            (process.server.engine.clone(), process.server.engine.lock().next_dial());
        process.dialer_due = if let Dial::At(time) = dial { Some(time) } else { None };
        let Dial::Now(ticket, address) = dial else { return true };
        let remote = usize::from(address.port - FIRST_PORT);
        let is_reachable =
            !self.is_partitioned[index][remote] && !self.is_partitioned[remote][index];
        let socket = self.nodes[remote]
            .process
            .as_mut()
            .filter(|_| is_reachable)
            .map(|it| it.accept(Some(index)));
        let process = self.nodes[index].process.as_mut().expect("it is running");
        process.dialer_bell.ring();
        let Some(socket) = socket else {
            engine.lock().note_setback(ticket, Setback::Passing("it cannot be reached".into()));
            return true;
        };
        let (environment, disk) =
            (process.server.environment.clone(), Arc::new(process.server.disk.clone()));
        let follower = Follower::open(
            &mut engine.lock(),
            environment,
            disk,
            ticket,
            socket.clone(),
            Peer::default(),
        );
        let follower = Machine::Link(Box::new(follower.expect("the ticket is new")));
        process.tasks.push(Task::new(socket, Some(remote), follower));
        true
    }

    /// Returns whether any write has come to an end.
    fn poll_writers(&mut self) -> bool {
        let count = self.writers.len();
        for mut writer in std::mem::take(&mut self.writers) {
            match std::iter::from_fn(|| Some(writer.poll(&mut self.random)))
                .take(4)
                .flatten()
                .next()
            {
                None => self.writers.push(writer),
                Some(outcome) => {
                    writer.socket.sever();
                    if let Outcome::Acknowledged(write) = outcome {
                        tracing::trace!(
                            "{} has acknowledged {write}",
                            FIRST_PORT + writer.node as u16
                        );
                        self.ledger.acknowledged.push(write);
                        (0..NODES).for_each(|index| self.check_promise(index));
                    }
                }
            }
        }
        self.writers.len() < count
    }

    fn check(&mut self, index: usize) {
        let (ledger, checked) = (&mut self.ledger, &mut self.checked[index]);
        let has_moved = self.nodes[index].ask(|engine| {
            let position = Some(engine.stream_position()).filter(|_| engine.has_stream());
            let has_moved = std::mem::replace(checked, position) != position && position.is_some();
            has_moved.then(|| ledger.note_data(engine)).is_some()
        });
        if has_moved == Some(true) {
            self.check_promise(index);
        }
    }

    /// A node that Sentinel could promote has all that was acknowledged.
    fn check_promise(&self, index: usize) {
        let check = |engine: &mut Engine| {
            if engine.replication.is_replica() && engine.replica_priority() > 0 {
                self.assert_has_all_writes(engine);
            }
        };
        self.nodes[index].ask(|engine| self.is_lossless.then(|| check(engine)));
    }

    fn assert_has_all_writes(&self, engine: &mut Engine) {
        let missing = self.ledger.missing_from(engine);
        assert_eq!(missing, [0; 0], "{} lacks acknowledged writes", engine.settings().port);
    }
}
