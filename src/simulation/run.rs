//! A random run: one machine, through many lives.

use std::sync::atomic::Ordering;

use perdura_storage_format::manifest::Manifest;
use perdura_storage_format::rdb::Snapshot;

use super::client::Client;
use super::disk::Faults;
use super::intruder::{FOREIGN_KEY, Intruder};
use super::machine::{Machine, assert_no_leaks};
use super::model::Crash;
use super::process::{CLIENTS, Process};
use super::workload::Workload;

pub const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";
const CRASHES_PER_SEED: usize = 10;

/// What some runs have been through.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub crashes: usize,
    pub power_cuts: usize,
    pub crashes_in_recovery: usize,
    pub io_calls: usize,
    pub io_errors: usize,
    pub torn_tails: usize,
    pub overwrites: usize,
    pub parked_snapshots: usize,
    pub flipped_bits: usize,
    pub refusals: usize,
    pub intrusions: usize,
    pub inline_syncs: usize,
    pub evictions: u64,
    pub messages: usize,
}

/// Says how to repeat a run that fails.
struct Progress {
    seed: u64,
    tally: Tally,
}

impl Drop for Progress {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "Failed after {} crashes, with SIMULATION_SEED={}",
                self.tally.crashes, self.seed
            );
        }
    }
}

/// Runs seeds from `first_seed` on, until there have been this many crashes.
pub fn simulate(first_seed: u64, crashes: usize) -> Tally {
    let mut progress = Progress { seed: first_seed, tally: Tally::default() };
    while progress.tally.crashes < crashes {
        run_seed(progress.seed, &mut progress.tally);
        progress.seed += 1;
    }
    std::mem::take(&mut progress.tally)
}

fn run_seed(seed: u64, tally: &mut Tally) {
    let mut machine = Machine::new(seed, "");
    machine.configure(&Workload::plain(fastrand::Rng::with_seed(!seed)).settings());
    machine.volume.is_remote = seed % 4 == 3;
    let has_big_values = seed % 128 == 1;
    for _ in 0..CRASHES_PER_SEED {
        plan_life(&mut machine);
        match machine.start_if_able() {
            Some(process) => {
                live(&mut machine, &process, has_big_values);
                count_events(&process, tally);
            }
            None => tally.crashes_in_recovery += 1,
        }
        count_calls(&machine, tally);
        let crash = if machine.random.bool() { Crash::Kill } else { Crash::PowerCut };
        machine.crash(crash);
        tally.crashes += 1;
        tally.power_cuts += usize::from(crash == Crash::PowerCut);
        let down_ms = machine.random.u64(..2000);
        machine.stay_down(down_ms);
        let seed = machine.random.u64(..);
        match seed % 8 {
            0 => flip_a_bit(machine.fork(seed), tally),
            1 => intrude(machine.fork(seed), tally),
            _ => {}
        }
    }
    machine.volume.capacity_bytes = None;
    machine.settings.appendonly = true;
    assert_recovers(&machine.start());
}

fn plan_life(machine: &mut Machine) {
    let random = &mut machine.random;
    let horizon = [60, 160, 500][random.usize(..3)];
    machine.faults = Faults {
        fatal_call: Some(random.usize(..horizon)),
        failing_call: (random.u8(..4) == 0).then(|| random.usize(..horizon)),
        error_rate: if random.u8(..8) == 0 { 0.03 } else { 0.0 },
        failing_syncs: 0,
    };
    machine.lone_batches = [0, 2, u32::MAX][random.usize(..3)];
    if random.u8(..4) > 0 {
        machine.volume.capacity_bytes = None;
    }
    let chance_of_log = if machine.settings.appendonly { 0.95 } else { 0.6 };
    machine.settings.appendonly = random.f32() < chance_of_log;
}

fn live(machine: &mut Machine, process: &Process, has_big_values: bool) {
    let random = &mut machine.random;
    let state = process.disk.state();
    if state.injected_errors == 0 {
        assert_no_leaks(&state.volume, false);
    }
    drop(state);

    let mut workload = Workload::plain(random.fork());
    workload.stall_rate = if random.u8(..4) == 0 { 0.15 } else { 0.0 };
    workload.operation_rate = [0.0, 0.05, 0.2][random.usize(..3)];
    workload.big_rate = if has_big_values { 0.15 } else { 0.0 };
    *process.workload.lock() = Some(workload);
    let is_space_short = random.u8(..5) == 0;
    for _ in 0..random.usize(..250) {
        if process.is_dead() {
            return;
        }
        if is_space_short && random.u8(..30) == 0 {
            let volume = &mut process.disk.state().volume;
            let spare_bytes = [0, 100, 3000, 100_000].get(random.usize(..5));
            volume.capacity_bytes = spare_bytes.map(|spare| volume.used_bytes() + spare);
        }
        process.act();
        if random.u16(..600) == 0 {
            return assert_recovers(process);
        }
    }
}

/// Mends the disk, and checks that the server gets over whatever has happened to it.
pub fn assert_recovers(process: &Process) {
    if assert_takes_writes_again(process) {
        assert_eq!(process.run("BGREWRITEAOF"), "+Background append only file rewriting started");
        assert_no_leaks(&process.disk.state().volume, true);
    }
}

/// Mends the disk, and returns false if the server has stopped meanwhile.
fn assert_takes_writes_again(process: &Process) -> bool {
    *process.workload.lock() = None;
    process.host.set_pressure(0);
    let mut state = process.disk.state();
    (state.faults, state.volume.capacity_bytes) = (Faults::default(), None);
    drop(state);
    // Long enough for every retry, and for the requests that then run.
    for _ in 0..3 {
        process.settle();
        process.pass_time(2600);
    }
    process.settle();
    if process.is_dead() {
        return false;
    }
    assert!(!process.clients.lock().iter().any(Client::is_held), "a client is stuck");
    (0..CLIENTS).for_each(|client| process.reconnect(client));
    let replies = process.run("SET probe 1; CONFIG SET appendonly yes");
    assert_eq!(replies, "+OK; +OK");
    true
}

/// Has files appear and vanish under a server. It must destroy none that are foreign, and if it is
/// left to run, its data must come to be safe again with nobody's help.
fn intrude(mut machine: Machine, tally: &mut Tally) {
    machine.volume.capacity_bytes = None;
    let process = machine.start();
    let mut workload = Workload::plain(machine.random.fork());
    workload.operation_rate = 0.3;
    *process.workload.lock() = Some(workload);
    *process.intruder.lock() = Some(Intruder::new(machine.random.fork()));
    let mut state = process.disk.state();
    state.faults.fatal_call = Some(state.calls.len() + machine.random.usize(..1000));
    state.faults.error_rate = if machine.random.u8(..4) == 0 { 0.02 } else { 0.0 };
    drop(state);
    (0..200).take_while(|_| !process.is_dead()).for_each(|_| process.act());
    let mut intruder = process.intruder.lock().take().expect("it was put there");
    tally.intrusions += intruder.count;

    let is_rescued = !process.is_dead() && assert_takes_writes_again(&process);
    if is_rescued {
        process.pass_time(1000);
        process.settle();
        assert_eq!(process.run("SET probe 2; WAITAOF 1 0 0"), "+OK; [:1, :0]");
        process.pass_time(1000);
        process.settle();
    }
    machine.crash(Crash::PowerCut);
    intruder.assert_nothing_is_destroyed(&machine.volume);

    // A start takes a manifest's word for which files have been replaced.
    let manifest = machine.volume.listing().get(MANIFEST).and_then(|it| Manifest::parse(it).ok());
    for replaced in manifest.iter().flat_map(|manifest| &manifest.history) {
        intruder.planted.retain(|(name, _)| !name.ends_with(&replaced.name));
    }
    // It also loads a base unless its head names another commit. A SWAPDB may then hide the key.
    if let Some(Manifest { base: Some(base), lineage: Some(lineage), .. }) = &manifest {
        intruder.planted.retain(|(name, bytes)| {
            let head = Snapshot::open(bytes).ok().and_then(|snapshot| snapshot.head);
            !name.ends_with(&base.name)
                || head.is_some_and(|head| head.position.commit != lineage.base_commit)
        });
    }
    machine.model.lock().is_void = !is_rescued;
    let process = if is_rescued { Some(machine.start()) } else { machine.try_start().ok() };
    if process.is_none_or(|process| process.run(&format!("EXISTS {FOREIGN_KEY}")) == ":0") {
        machine.crash(Crash::PowerCut);
        intruder.assert_nothing_is_destroyed(&machine.volume);
    }
}

/// After a crash, damage to the last commits looks like a torn tail, and may cost them. A damaged
/// snapshot is passed over if there is a log.
fn flip_a_bit(mut machine: Machine, tally: &mut Tally) {
    let files = machine.volume.listing();
    let names: Vec<_> = files.iter().filter(|(_, bytes)| !bytes.is_empty()).collect();
    let Some((name, bytes)) = machine.random.choice(names) else { return };
    let (name, bit) = (name.clone(), machine.random.usize(..bytes.len() * 8));
    tracing::trace!("flipping bit {bit} of {name}");
    let is_passed_over = name == "dump.rdb" && machine.settings.appendonly;
    machine.model.lock().excuse(is_passed_over, name.ends_with("incr.aof"));
    // A full disk is another reason to refuse a start.
    machine.volume.capacity_bytes = None;
    let serves = machine.serves_despite_damage(&name, |bytes| bytes[bit / 8] ^= 1 << (bit % 8));
    tally.flipped_bits += 1;
    tally.refusals += usize::from(!serves);
}

fn count_events(process: &Process, tally: &mut Tally) {
    tally.inline_syncs += process.inline_syncs.load(Ordering::Relaxed);
    tally.evictions += process.engine.lock().keyspace.stats.evicted_keys;
    for client in process.clients.lock().iter() {
        tally.messages += client.replies.seen.iter().filter(|text| text.starts_with('>')).count();
    }
}

fn count_calls(machine: &Machine, tally: &mut Tally) {
    let state = machine.disk.as_ref().expect("a process has run").state();
    let created = |part: &str| {
        let paths =
            state.calls.iter().filter(|call| call.action == "create").map(|call| &call.path);
        paths.filter(|path| path.to_string_lossy().contains(part)).count()
    };
    tally.io_calls += state.calls.len();
    tally.overwrites += state.calls.iter().filter(|call| call.action == "overwrite").count();
    tally.io_errors += state.injected_errors;
    tally.torn_tails += created(".torn-");
    tally.parked_snapshots += created(".parked");
}
