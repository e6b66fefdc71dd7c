//! A crash, and an I/O error, at every call of a restore from an archive.

use std::cell::Cell;
use std::path::Path;

use parking_lot::Mutex;

use super::*;
use crate::dispatch::testing::Session;
use crate::simulation::disk::ROOT;
use crate::simulation::tests::steps::{at_every_call, tools};
use crate::simulation::tests::{INCREMENT, logged};
use crate::tools::Archive;

fn filled_store() -> SimulatedStore {
    let store = healthy_store();
    let (_machine, mut node) = started(1, "", &store);
    node.run("SET k arch; BGREWRITEAOF");
    node.run("APPEND k ived");
    store
}

fn served(machine: &Machine) -> String {
    let mut machine = machine.fork(0);
    machine.model.lock().is_void = true;
    machine.start().run("GET k")
}

#[test]
fn every_step_of_a_restore_over_other_data() {
    let archive =
        Archive { url: "file:///archive".parse().unwrap(), store: Arc::new(filled_store()) };
    let (origin, is_done) = (logged("aof-keep-generations 1", Crash::Kill), Cell::new(false));
    let restore = |machine: &mut Machine| {
        tools(machine).restore_archive(&archive, Path::new(ROOT), Selection::default()).is_ok()
    };
    at_every_call(
        &origin,
        |machine| is_done.set(restore(machine)),
        |mut machine| {
            if !is_done.get() {
                assert!(["last", "archived"].contains(&&*served(&machine)));
                assert!(restore(&mut machine));
                machine.crash(Crash::PowerCut);
            }
            assert_eq!(served(&machine), "archived");
            let old_log = origin.volume.listing()[INCREMENT];
            assert!(machine.volume.listing().values().any(|bytes| *bytes == old_log));
        },
    );
}

#[test]
fn every_step_of_a_start_that_restores() {
    let store: Arc<dyn archive::Store> = Arc::new(filled_store());
    let open: archive::Opener = Arc::new(move |_| Ok(store.clone()));
    let prepare = |machine: &mut Machine| {
        let (mut engine, disk) =
            (Session::new().engine, Arc::new(machine.mount()) as Arc<dyn Disk>);
        let mut settings = machine.settings.clone();
        (settings.archive_restore, settings.databases) = (true, engine.settings().databases);
        engine.reconfigure(settings);
        let engine = Arc::new(Mutex::new(engine));
        Folder::open(&disk, &machine.settings, 1)
            .is_ok_and(|mut folder| archive::prepare_start(&engine, &mut folder, &open).is_ok())
    };
    at_every_call(
        &Machine::new(0, ARCHIVE),
        |machine| _ = prepare(machine),
        |mut machine| {
            assert!(prepare(&mut machine));
            machine.crash(Crash::Kill);
            assert_eq!(served(&machine), "archived");
        },
    );
}
