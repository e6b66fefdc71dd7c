//! Random runs. The modules have the exhaustive ones, and those that follow a script.

mod archive;
mod bad_sectors;
mod damage;
mod failures;
mod pitfalls;
mod steps;

use super::disk::{Call, Volume};
use super::machine::Machine;
use super::model::Crash;
use super::process::Process;
use super::run::{MANIFEST, simulate};
use super::variables::{number_from, trace_if_asked};

/// The increment of a [`logged`] machine.
const INCREMENT: &str = "appendonlydir/appendonly.aof.2.incr.aof";

/// A machine that is down. Its snapshot and its base have `k` as `first` and `n` as 1, and in its
/// increment they become `last` and 4.
fn logged(settings: &str, end: Crash) -> Machine {
    let mut machine = Machine::new(0, "appendfsync always");
    machine.configure(settings);
    let process = machine.start();
    process.run("MSET k first n 1; SAVE; BGREWRITEAOF");
    for (value, count) in [("second", 2), ("third", 3), ("last", 4)] {
        process.run(&format!("MSET k {value} n {count}; WAITAOF 1 0 0"));
    }
    machine.crash(end);
    machine
}

/// Runs requests on a new process, which dies at a call picked from those of a trial run.
fn kill_at(machine: &mut Machine, requests: &str, pick: impl Fn(&[Call]) -> usize) {
    let trial = machine.fork(0).start();
    trial.run(requests);
    machine.faults.fatal_call = Some(pick(&trial.disk.state().calls));
    machine.start().run(requests);
    machine.crash(Crash::Kill);
}

fn fail_next_call(process: &Process) {
    let mut state = process.disk.state();
    state.faults.failing_call = Some(state.calls.len());
}

fn fill_disk(volume: &mut Volume) {
    volume.capacity_bytes = Some(volume.used_bytes());
}

fn position(bytes: &[u8], text: &str) -> usize {
    memchr::memmem::find(bytes, text.as_bytes()).unwrap()
}

fn flip(bytes: &mut [u8], text: &str) {
    bytes[position(bytes, text)] ^= 1;
}

#[test]
fn no_promise_is_broken_in_a_few_hundred_crashes() {
    let tally = simulate(0, 400);
    let faults = [
        tally.crashes_in_recovery,
        tally.overwrites,
        tally.io_errors,
        tally.torn_tails,
        tally.refusals,
    ];
    let events = [tally.intrusions, tally.inline_syncs, tally.evictions as usize, tally.messages];
    assert!(faults.iter().chain(&events).all(|&count| count > 0), "{tally:?}");
}

#[test]
fn a_seed_reproduces_its_run() {
    assert_eq!(simulate(1000, 30), simulate(1000, 30));
}

#[test]
#[ignore = "takes minutes"]
fn long_run() {
    trace_if_asked();
    let crashes = number_from("SIMULATION_CRASHES", 100_000) as usize;
    println!("{:#?}", simulate(number_from("SIMULATION_SEED", 0), crashes));
}
