//! A random run: one machine, through many lives.

use super::disk::Faults;
use super::machine::{Machine, assert_no_leaks};
use super::model::Crash;
use super::process::{CLIENTS, Process};
use super::workload::Workload;
use crate::dispatch::Flow;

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
    pub parked_snapshots: usize,
    pub flipped_bits: usize,
    pub refusals: usize,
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
    let has_big_values = seed % 128 == 1;
    for _ in 0..CRASHES_PER_SEED {
        plan_life(&mut machine);
        match machine.start_if_able() {
            Some(process) => live(&mut machine, &process, has_big_values),
            None => tally.crashes_in_recovery += 1,
        }
        count_calls(&machine, tally);
        let crash = if machine.random.bool() { Crash::Kill } else { Crash::PowerCut };
        machine.crash(crash);
        tally.crashes += 1;
        tally.power_cuts += usize::from(crash == Crash::PowerCut);
        let down_ms = machine.random.u64(..2000);
        machine.stay_down(down_ms);
        if machine.random.u8(..8) == 0 {
            let seed = machine.random.u64(..);
            flip_a_bit(machine.fork(seed), tally);
        }
    }
    machine.volume.capacity_bytes = None;
    machine.settings.appendonly = true;
    assert_recovers(&machine.start());
}

fn plan_life(machine: &mut Machine) {
    let random = &mut machine.random;
    let horizon = [40, 120, 400][random.usize(..3)];
    machine.faults = Faults {
        fatal_call: Some(random.usize(..horizon)),
        failing_call: (random.u8(..4) == 0).then(|| random.usize(..horizon)),
        error_rate: if random.u8(..8) == 0 { 0.03 } else { 0.0 },
        failing_syncs: 0,
    };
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
    *process.workload.lock() = None;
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
        return;
    }
    for client in process.clients.lock().iter_mut() {
        assert!(
            client.flow != Flow::Hold && client.awaited_commit().is_none(),
            "a client is stuck"
        );
        client.requests.clear();
    }
    (0..CLIENTS).for_each(|client| process.reconnect(client));
    let replies = process.run("SET probe 1; CONFIG SET appendonly yes");
    assert_eq!(replies, "+OK; +OK");
    assert_eq!(process.run("BGREWRITEAOF"), "+Background append only file rewriting started");
    assert_no_leaks(&process.disk.state().volume, true);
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
    let serves = machine.serves_despite_damage(&name, |bytes| bytes[bit / 8] ^= 1 << (bit % 8));
    tally.flipped_bits += 1;
    tally.refusals += usize::from(!serves);
}

fn count_calls(machine: &Machine, tally: &mut Tally) {
    let state = machine.disk.as_ref().expect("a process has run").state();
    let created = |part: &str| {
        let paths =
            state.calls.iter().filter(|call| call.action == "create").map(|call| &call.path);
        paths.filter(|path| path.to_string_lossy().contains(part)).count()
    };
    tally.io_calls += state.calls.len();
    tally.io_errors += state.injected_errors;
    tally.torn_tails += created(".torn-");
    tally.parked_snapshots += created(".parked");
}
