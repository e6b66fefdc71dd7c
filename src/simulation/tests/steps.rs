//! A crash, and an I/O error, at every call of each operation that changes files.

use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;

use super::super::disk::ROOT;
use super::super::machine::{Machine, assert_no_leaks};
use super::super::model::Crash;
use super::super::workload::Workload;
use super::{INCREMENT, MANIFEST, flip, logged};
use crate::dispatch::testing::Session;
use crate::persistence::LoadError;
use crate::tools::{Names, Tools};

/// How many different power cuts are tried at each call, besides a kill.
const POWER_CUTS: u64 = 3;

/// Runs `operation` on copies of `origin`, first dying at each call in turn and then failing each,
/// and gives `check` what is left.
pub fn at_every_call(origin: &Machine, operation: impl Fn(&mut Machine), check: impl Fn(Machine)) {
    for is_fatal in [true, false] {
        for call in 0.. {
            let mut machine = origin.fork(0);
            let faults = &mut machine.faults;
            *(if is_fatal { &mut faults.fatal_call } else { &mut faults.failing_call }) =
                Some(call);
            operation(&mut machine);
            let calls = machine.disk.as_ref().unwrap().state().calls.len();
            machine.crash(Crash::Kill);
            for variant in 0..=POWER_CUTS {
                println!("call {call}, fatal: {is_fatal}, variant {variant}");
                let mut after = machine.fork(call as u64 * 8 + variant);
                if variant > 0 {
                    after.crash(Crash::PowerCut);
                }
                check(after);
            }
            if calls < call {
                assert!(call > 10, "the operation has run");
                break;
            }
        }
    }
}

/// Starts the server, and runs `requests` while other clients read and write.
fn serve(requests: &str) -> impl Fn(&mut Machine) {
    move |machine| {
        let Some(process) = machine.start_if_able() else { return };
        *process.workload.lock() = Some(Workload::plain(Rng::with_seed(1)));
        process.send(0, requests);
        for _ in 0..100 {
            if !process.step_manager() {
                break;
            }
        }
        *process.workload.lock() = None;
        process.settle();
    }
}

/// Each start checks the model. A write in between shows that the log goes on soundly.
fn assert_sound(mut machine: Machine) {
    let process = machine.start();
    assert_no_leaks(&process.disk.state().volume, false);
    assert_eq!(process.run("SET after crash"), "+OK");
    machine.restart(Crash::PowerCut);
}

#[test]
fn every_step_of_a_save() {
    let mut origin = logged("", Crash::Kill);
    origin.configure("appendonly no");
    at_every_call(&origin, serve("INCR n; BGSAVE; INCR n"), assert_sound);
}

#[test]
fn every_step_of_a_rewrite() {
    for settings in ["", "aof-keep-generations 1 aof-use-rdb-preamble no"] {
        at_every_call(&logged(settings, Crash::Kill), serve("INCR n; BGREWRITEAOF"), assert_sound);
    }
}

#[test]
fn every_step_of_a_first_start() {
    let mut origin = Machine::new(0, "appendfsync always");
    at_every_call(&origin, serve("INCR n"), assert_sound);

    origin.configure("appendonly no");
    origin.start().run("SET k saved; SAVE");
    origin.crash(Crash::PowerCut);
    origin.configure("appendonly yes");
    at_every_call(&origin, serve("INCR n"), assert_sound);
}

#[test]
fn every_step_of_turning_the_log_on() {
    for mut origin in [Machine::new(0, "appendfsync always"), logged("", Crash::Kill)] {
        origin.configure("appendonly no");
        at_every_call(&origin, serve("INCR n; CONFIG SET appendonly yes"), |mut machine| {
            machine.configure("appendonly yes");
            assert_sound(machine);
        });
    }
}

#[test]
fn every_step_of_a_stop() {
    let origin = logged("appendfsync everysec", Crash::Kill);
    at_every_call(&origin, serve("INCR n; SHUTDOWN SAVE"), assert_sound);
}

#[test]
fn every_step_of_recovering_from_a_torn_tail() {
    let mut origin = logged("", Crash::Kill);
    origin.volume.edit(INCREMENT, |log| log.extend(b"#C:1b 1\0\0\0\0"));
    at_every_call(&origin, serve("INCR n"), assert_sound);
}

pub fn tools(machine: &mut Machine) -> Tools {
    Tools::new(Arc::new(machine.mount()), Session::new().engine, Names::default(), 1)
}

/// Whether a tool succeeds is beside the point when its disk fails: what it leaves is checked.
fn repair(machine: &mut Machine) {
    let outcome = tools(machine).repair(Path::new(ROOT)).map(drop);
    println!("{outcome:?}");
}

#[test]
fn every_step_of_a_repair() {
    for (name, text, expected) in [
        (INCREMENT, "third", "[second, :2]"),
        (MANIFEST, "seq", "[last, :4]"),
        ("appendonlydir/appendonly.aof.2.base.rdb", "first", "[last, :4]"),
    ] {
        let mut origin = logged("", Crash::Kill);
        origin.volume.edit(name, |bytes| flip(bytes, text));
        origin.model.lock().excuse(false, name == INCREMENT);
        let original = origin.volume.listing()[name].to_vec();
        at_every_call(&origin, repair, |mut machine| {
            let is_kept = machine.volume.listing().values().any(|&bytes| bytes == original);
            assert!(is_kept, "the original {name} is lost");
            let process = machine.try_start().unwrap_or_else(|error| {
                assert!(matches!(error, LoadError::Damaged { .. }), "{error}");
                machine.crash(Crash::Kill);
                repair(&mut machine);
                machine.restart(Crash::PowerCut)
            });
            let replies = process.run("MULTI; GET k; INCRBY n 0; EXEC");
            assert!(replies.ends_with(expected), "{name}: {replies}");
        });
    }
}

#[test]
fn every_step_of_a_restore() {
    let mut origin = logged("aof-keep-generations 1", Crash::Kill);
    let backup = origin.volume.listing()["dump.rdb"].to_vec();
    origin.volume.edit("backup.rdb", |bytes| *bytes = backup);
    origin.start().run("SAVE");
    origin.crash(Crash::Kill);
    origin.model.lock().excuse(true, true);
    let restore = |machine: &mut Machine| {
        tools(machine).restore(&Path::new(ROOT).join("backup.rdb"), Path::new(ROOT), None).is_ok()
    };
    let served = |machine: &Machine| {
        ["yes", "no"].map(|appendonly| {
            let mut machine = machine.fork(0);
            machine.configure(&format!("appendonly {appendonly}"));
            machine.start().run("GET k")
        })
    };
    let is_done = std::cell::Cell::new(false);
    at_every_call(
        &origin,
        |machine| is_done.set(restore(machine)),
        |mut machine| {
            assert!(served(&machine).iter().all(|value| value == "first" || value == "last"));
            if !is_done.get() {
                assert!(restore(&mut machine));
                machine.crash(Crash::PowerCut);
            }
            assert_eq!(served(&machine), ["first", "first"]);
            let old_log = origin.volume.listing()[INCREMENT];
            assert!(machine.volume.listing().values().any(|bytes| *bytes == old_log));
        },
    );
}
