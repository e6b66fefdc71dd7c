//! The archive, on a store that fails. Here are the random runs, and in the modules the scripted ones.

mod history;
mod steps;
mod writers;

use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;

use crate::archive::{self, Archiver, Depth, Next, Reached, ReadError, Selection};
use crate::engine::{ArchiveReport, ArchiveState, Host};
use crate::persistence::Disk;
use crate::persistence::folder::Folder;
use crate::simulation::disk::{Faults, Volume};
use crate::simulation::machine::Machine;
use crate::simulation::model::{Crash, Version};
use crate::simulation::process::Process;
use crate::simulation::run::assert_recovers;
use crate::simulation::store::SimulatedStore;
use crate::simulation::workload::Workload;

const ARCHIVE: &str = "archive-url file:///archive";
const CRASHES_PER_SEED: usize = 8;

/// A running server and its archiver.
struct Node {
    process: Arc<Process>,
    archiver: Archiver,
}

impl Node {
    fn new(process: Arc<Process>, store: &SimulatedStore) -> Self {
        let (engine, disk) = (process.engine.clone(), Arc::new(process.disk.clone()));
        Self { archiver: Archiver::new(engine, disk, store.opener(&process)), process }
    }

    /// Runs requests, and then lets the archiver do all that it can in ten seconds.
    fn run(&mut self, requests: &str) -> String {
        let (replies, host) = (self.process.run(requests), &self.process.host);
        let end = host.instant() + std::time::Duration::from_secs(10);
        while host.instant() < end && !self.process.is_dead() {
            if let Next::Wait(pause) = self.archiver.step() {
                self.process.pass_time(pause.as_millis() as u64 + 1);
                self.process.settle();
            }
        }
        replies
    }

    fn report(&self) -> ArchiveReport {
        self.process.engine.lock().persistence.archive.report.clone()
    }

    /// The line that has all of the data.
    #[track_caller]
    fn line(&self) -> u64 {
        let (report, lag) = (self.report(), self.process.engine.lock().archive_lag());
        assert!(
            report.state == ArchiveState::Following && lag.is_some_and(|lag| lag.is_zero()),
            "{report:?}"
        );
        report.archived.expect("there is no lag").line
    }
}

/// A machine with an archive, and its first life.
fn started(seed: u64, settings: &str, store: &SimulatedStore) -> (Machine, Node) {
    let mut machine = Machine::new(seed, &format!("{ARCHIVE} {settings}"));
    let node = Node::new(machine.start(), store);
    (machine, node)
}

fn healthy_store() -> SimulatedStore {
    SimulatedStore::new(Rng::with_seed(0))
}

/// Gives a machine that is not running an empty disk, and restores onto that.
fn restore(
    machine: &mut Machine,
    store: &SimulatedStore,
    selection: Selection,
) -> Result<Reached, ReadError> {
    machine.volume = Volume::new(512);
    let disk: Arc<dyn Disk> = Arc::new(machine.mount());
    let mut folder = Folder::open(&disk, &machine.settings, machine.random.u64(..))?;
    let reached =
        archive::fetch(&store.copy(), selection, &mut folder, &())?.install(&mut folder)?;
    machine.crash(Crash::PowerCut);
    Ok(reached)
}

/// The replies of a server that has been restored.
fn ask(store: &SimulatedStore, selection: Selection, requests: &str) -> Result<String, String> {
    let mut machine = Machine::new(99, "");
    machine.model.lock().is_void = true;
    restore(&mut machine, store, selection).map_err(|error| error.to_string())?;
    Ok(machine.start().run(requests))
}

#[track_caller]
fn newest(store: &SimulatedStore, requests: &str) -> String {
    assert_eq!(damage(store), [""; 0]);
    ask(store, Selection::default(), requests).unwrap()
}

fn damage(store: &SimulatedStore) -> Vec<String> {
    archive::verify(&store.copy_without_strays(), Depth::Everything, &()).unwrap().damage
}

#[derive(Debug, Default)]
struct Tally {
    restores: usize,
    restores_with_a_lag: usize,
    lost_machines: usize,
    gaps: u64,
    unreported_changes: usize,
    merged_pieces: usize,
}

/// Runs one life, and returns the oldest version that the lag which it reported last allows.
fn live(
    machine: &mut Machine,
    node: &mut Node,
    store: &SimulatedStore,
    tally: &mut Tally,
) -> Option<Version> {
    let (random, process) = (&mut machine.random, node.process.clone());
    let mut workload = Workload::plain(random.fork());
    workload.operation_rate = [0.0, 0.05, 0.2][random.usize(..3)];
    workload.stall_rate = if random.u8(..6) == 0 { 0.1 } else { 0.0 };
    *process.workload.lock() = Some(workload);
    let mut versions = Vec::<(Instant, Version)>::new();
    for _ in 0..random.usize(..400) {
        if process.is_dead() {
            break;
        }
        match random.u8(..200) {
            0 => store.state().is_down = true,
            1..5 => store.state().is_down = false,
            5..100 => process.act(),
            _ => _ = node.archiver.step(),
        }
        versions.push((process.host.instant(), process.model.lock().current()));
    }
    let report = node.report();
    assert_ne!(report.state, ArchiveState::Fenced, "{report:?}");
    tally.gaps += report.gaps;
    let lag = process.engine.lock().archive_lag()?;
    tally.restores_with_a_lag += usize::from(!lag.is_zero());
    let is_due =
        |&&(time, _): &&(Instant, Version)| lag.is_zero() || process.host.instant() - time > lag;
    Some(versions.iter().rfind(is_due).map_or(0, |&(_, version)| version))
}

fn run_seed(seed: u64, tally: &mut Tally) {
    let mut machine = Machine::new(seed, ARCHIVE);
    machine.configure(&Workload::plain(Rng::with_seed(!seed)).settings());
    let store = SimulatedStore::new(machine.random.fork());
    for _ in 0..CRASHES_PER_SEED {
        let random = &mut machine.random;
        let mut pick = |choices: [&'static str; 3]| choices[random.usize(..3)];
        let settings = format!(
            "archive-interval {} archive-retention {} archive-backlog-limit {}",
            pick(["10", "100", "1000"]),
            pick(["0", "3", "604800"]),
            pick(["0", "1gb", "1gb"])
        );
        store.state().error_rate = [0.0, 0.05, 0.2][random.usize(..3)];
        machine.faults = Faults {
            fatal_call: Some(random.usize(..1500)),
            error_rate: if random.u8(..6) == 0 { 0.02 } else { 0.0 },
            ..Faults::default()
        };
        machine.configure(&settings);
        let process = machine.start_if_able();
        let floor = process
            .and_then(|process| live(&mut machine, &mut Node::new(process, &store), &store, tally));
        let crash = if machine.random.bool() { Crash::Kill } else { Crash::PowerCut };
        machine.crash(crash);

        let copy_seed = machine.random.u64(..);
        let mut copy = machine.fork(copy_seed);
        copy.model.lock().excuse(true, true);
        copy.model.lock().note_synced(floor.unwrap_or(0));
        let reached = match restore(&mut copy, &store, Selection::default()) {
            Err(ReadError::Refused(_)) if floor.is_none() && tally.restores == 0 => continue,
            outcome => outcome.unwrap(),
        };
        // The start holds what it loads against the model.
        copy.start();
        assert_eq!(damage(&store), [""; 0]);
        tally.restores += 1;
        if copy_seed.is_multiple_of(6) && reached.commit > 0 {
            copy.crash(Crash::Kill);
            (machine, tally.lost_machines) = (copy, tally.lost_machines + 1);
        }
    }

    let mut node = Node::new(machine.start(), &store);
    store.state().error_rate = 0.0;
    store.state().is_down = false;
    assert_recovers(&node.process);
    node.run("SET last word");
    node.line();
    assert_eq!(newest(&store, "GET last"), "word");
    tally.unreported_changes += store.state().unreported_changes;
    tally.merged_pieces +=
        store.state().objects.keys().filter(|name| name.contains("-level-")).count();
}

/// `ARCHIVE_SEEDS` asks for a longer run, and `SIMULATION_SEED` says where it starts.
#[test]
fn a_restore_gives_a_prefix_that_is_no_older_than_the_reported_lag() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, mut tally, mut restores) = (number("SIMULATION_SEED", 0), Tally::default(), 0);
    for seed in first..first + number("ARCHIVE_SEEDS", 12) {
        println!("SIMULATION_SEED={seed}");
        run_seed(seed, &mut tally);
        restores += std::mem::take(&mut tally.restores);
    }
    println!("{restores} restores: {tally:?}");
    let Tally {
        restores_with_a_lag, lost_machines, gaps, unreported_changes, merged_pieces, ..
    } = tally;
    let counts =
        [restores_with_a_lag, lost_machines, gaps as usize, unreported_changes, merged_pieces];
    assert!(counts.iter().all(|&count| count > 0), "{tally:?}");
}
