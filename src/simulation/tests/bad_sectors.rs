//! A sector that cannot be read, in every place of every file.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::super::disk::ROOT;
use super::super::machine::Machine;
use super::super::model::Crash;
use super::{INCREMENT, logged};
use crate::dispatch::testing::Session;
use crate::persistence::LoadError;
use crate::tools::{Names, Severity, Tools};

const SECTOR_BYTES: usize = 32;

fn spoil(machine: &mut Machine, name: &str, sector: Range<usize>) {
    let number = machine.volume.file_at(&Path::new(ROOT).join(name)).unwrap();
    machine.volume.file(number).bad_sector = Some(sector);
}

fn with_tools<T>(machine: &mut Machine, work: impl FnOnce(&mut Tools, &Path) -> T) -> T {
    let disk = Arc::new(machine.mount());
    let outcome =
        work(&mut Tools::new(disk, Session::new().engine, Names::default(), 1), Path::new(ROOT));
    machine.crash(Crash::Kill);
    outcome
}

/// After a kill, zeros in the last commit would pass for a torn tail.
#[test]
fn a_start_refuses_and_a_repair_keeps_the_original() {
    let origin = logged("", Crash::Kill);
    for (name, bytes) in origin.volume.listing() {
        for start in (0..bytes.len()).step_by(SECTOR_BYTES) {
            let mut machine = origin.fork(0);
            spoil(&mut machine, &name, start..start + SECTOR_BYTES);
            let Err(LoadError::Io(error)) = machine.try_start() else {
                panic!("{name} at {start}")
            };
            assert!(error.to_string().contains(&format!("{name} at byte {start}:")), "{error}");
            machine.crash(Crash::Kill);
            assert!(machine.volume.listing() == origin.volume.listing());

            let worst = |tools: &mut Tools, root: &Path| {
                let surveys = tools.check(root, false).unwrap();
                surveys.iter().flat_map(|it| &it.findings).map(|it| it.severity).max()
            };
            with_tools(&mut machine, |tools, root| {
                assert!(tools.export(root, &mut |_| panic!("{name} is exported")).is_err());
                assert_eq!(worst(tools, root), Some(Severity::Unreadable), "{name} at {start}");
            });
            with_tools(&mut machine, |tools, root| tools.repair(root).map(drop)).unwrap();
            assert_eq!(with_tools(&mut machine, worst), None, "{name} at {start}");
            assert!(machine.volume.listing().values().any(|&kept| kept == bytes));
            machine.model.lock().excuse(true, true);
            let value = machine.start().run("GET k");
            assert!(value == "last" || name == INCREMENT, "{name} at {start}: {value}");
        }
    }
}

#[test]
fn a_backup_can_be_restored_over_files_that_cannot_be_read() {
    let mut machine = logged("", Crash::Kill);
    let backup = machine.volume.listing()["dump.rdb"].to_vec();
    for name in Vec::from_iter(machine.volume.listing().into_keys()) {
        spoil(&mut machine, &name, 0..usize::MAX);
    }
    machine.volume.edit("backup.rdb", |bytes| *bytes = backup);
    with_tools(&mut machine, |tools, root| {
        tools.restore(&root.join("backup.rdb"), root, None).map(drop)
    })
    .unwrap();
    machine.model.lock().excuse(true, true);
    assert_eq!(machine.start().run("GET k"), "first");
}

/// No checksum would tell that the zeros are not the value.
#[test]
fn a_repair_keeps_no_value_of_another_programs_file_that_has_a_bad_sector() {
    let set = |key, value: &str| format!("*3\r\n$3\r\nSET\r\n$1\r\n{key}\r\n$4\r\n{value}\r\n");
    let log = (set('a', "kept") + &set('b', "lost")).into_bytes();
    let snapshot = b"REDIS0010\0\x01a\x04kept\0\x01b\x04lost\xff\0\0\0\0\0\0\0\0".to_vec();
    for (name, contents) in [("appendonly.aof", log), ("dump.rdb", snapshot)] {
        let (mut machine, start) = (Machine::new(0, ""), super::position(&contents, "lost"));
        machine.volume.edit(name, |bytes| *bytes = contents);
        spoil(&mut machine, name, start..start + 2);
        assert!(matches!(machine.try_start(), Err(LoadError::Io(_))));
        machine.crash(Crash::Kill);
        with_tools(&mut machine, |tools, root| tools.repair(root).map(drop)).unwrap();
        let keys = with_tools(&mut machine, |tools, root| tools.export(root, &mut |_| Ok(())));
        assert_eq!(keys.unwrap().keys, 1, "{name}");
    }
}

#[test]
fn a_reload_fails_and_memory_stays() {
    for (name, request) in [("dump.rdb", "DEBUG RELOAD NOSAVE"), (INCREMENT, "DEBUG LOADAOF")] {
        let mut machine = logged("", Crash::Kill);
        let process = machine.start();
        {
            let volume = &mut process.disk.state().volume;
            let number = volume.file_at(&Path::new(ROOT).join(name)).unwrap();
            let end = volume.file(number).cached.len();
            volume.file(number).bad_sector = Some(end - 4..end);
        }
        assert!(process.run(request).starts_with("-ERR"), "{request}");
        assert_eq!(process.run("GET k"), "last");
    }
}
