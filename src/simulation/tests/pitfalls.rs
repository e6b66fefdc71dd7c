//! Ways in which datastores are known to have lost data or stalled. `tests/server/pitfalls.rs` has
//! those that need a real process, `persistence::tests` runs every command during a save, and the
//! table's tests show that it grows evenly.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::super::machine::{Machine, assert_no_leaks};
use super::super::model::Crash;
use super::super::process::Process;
use super::super::run::assert_recovers;
use super::{INCREMENT, fail_next_call, fill_disk, flip, logged, position};
use crate::dispatch::testing::Session;
use crate::engine::Purpose;
use crate::persistence::disk::{Condition, Disk, Guard};
use crate::simulation::disk::{Faults, ROOT, SimulatedDisk, Volume};

const MEGABYTE: usize = 1 << 20;

#[test]
fn turning_the_log_on_at_a_restart_does_not_start_empty() {
    let mut machine = Machine::new(0, "appendonly no");
    machine.start().run("SET k saved; SAVE");
    machine.crash(Crash::PowerCut);
    machine.configure("appendonly yes");
    assert_eq!(machine.start().run("GET k"), "saved");
    machine.crash(Crash::PowerCut);
    machine.volume.edit("dump.rdb", Vec::clear);
    assert_eq!(machine.start().run("GET k"), "saved", "the log has it too");
}

#[test]
fn a_log_that_was_turned_off_is_not_served_over_a_later_snapshot() {
    let mut machine = logged("", Crash::Kill);
    let process = machine.start();
    process.run("CONFIG SET appendonly no");
    process.run("SET k later; SAVE");
    machine.crash(Crash::PowerCut);
    machine.configure("appendonly yes");
    assert_eq!(machine.start().run("GET k"), "later");
}

#[test]
fn an_increment_is_not_served_without_its_base() {
    let base = "appendonlydir/appendonly.aof.2.base.rdb";
    assert!(!logged("", Crash::Kill).serves_despite_damage(base, |bytes| flip(bytes, "first")));
    assert!(!logged("", Crash::Kill).serves_despite_damage(base, Vec::clear));
}

#[test]
fn zeros_after_the_log_do_not_stop_the_start() {
    let mut machine = logged("", Crash::Kill);
    machine.volume.edit(INCREMENT, |log| log.extend([0; 4096]));
    assert_eq!(machine.start().run("GET k"), "last");
    machine.crash(Crash::PowerCut);
    let files = machine.volume.listing();
    assert!(files.iter().any(|(name, bytes)| name.contains(".torn-") && *bytes == [0; 4096]));
}

#[test]
fn a_write_after_a_torn_transaction_is_not_taken_for_part_of_it() {
    let mut machine = logged("", Crash::Kill);
    machine.start().run("MULTI; SET k half; SET other half; EXEC");
    machine.crash(Crash::Kill);
    machine.volume.edit(INCREMENT, |log| log.truncate(position(log, "EXEC") + 2));
    machine.model.lock().excuse(false, true);
    assert_eq!(machine.start().run("SET later 1"), "+OK");
    assert_eq!(machine.restart(Crash::PowerCut).run("MGET k other later"), "[last, nil, 1]");
}

#[test]
fn a_failed_sync_is_not_acknowledged_until_new_files_are_synced() {
    let mut machine = logged("", Crash::Kill);
    let process = machine.start();
    process.disk.state().faults.failing_syncs = 1;
    process.send(0, "SET k unsynced");
    process.pass_time(500);
    assert_eq!(process.replies(0), "");
    process.send(1, "SET other 1");
    assert!(process.replies(1).starts_with("-MISCONF"));

    assert_eq!(process.run(""), "+OK");
    assert!(!process.disk.state().volume.listing().contains_key(INCREMENT));
    assert_eq!(machine.restart(Crash::PowerCut).run("GET k"), "unsynced");
}

#[test]
fn writes_resume_by_themselves_once_a_full_disk_has_room() {
    let mut machine = logged("", Crash::PowerCut);
    fill_disk(&mut machine.volume);
    let process = machine.start();
    let replies = process.run("SET k refused; GET k");
    assert!(replies.starts_with("-MISCONF") && replies.ends_with("; last"), "{replies}");
    process.disk.state().volume.capacity_bytes = None;
    process.pass_time(300);
    assert_eq!(process.run("SET k resumed"), "+OK");
}

#[test]
fn a_short_write_and_the_rewrite_after_it_apply_a_command_once() {
    for seed in 0..20 {
        let mut machine = logged("appendfsync everysec", Crash::Kill).fork(seed);
        let process = machine.start();
        process.settle();
        fail_next_call(&process);
        assert_eq!(process.run("INCR n; BGREWRITEAOF").split("; ").next(), Some(":5"));
        assert_eq!(process.disk.state().injected_errors, 1);
        assert_eq!(machine.restart(Crash::Kill).run("GET n"), "5");
    }
}

#[test]
fn a_power_cut_just_after_a_save_does_not_undo_its_rename() {
    for seed in 0..20 {
        let mut machine = Machine::new(seed, "appendonly no");
        assert_eq!(machine.start().run("SET k saved; SAVE"), "+OK; +OK");
        assert_eq!(machine.restart(Crash::PowerCut).run("GET k"), "saved");
    }
}

#[test]
fn waitaof_is_not_answered_by_a_sync_from_before_the_write() {
    for seed in 0..20 {
        let mut machine = Machine::new(seed, "appendfsync no");
        let process = machine.start();
        assert_eq!(process.run("SET k 1; WAITAOF 1 0 0"), "+OK; [:1, :0]");
        process.send(0, "SET k 2; WAITAOF 1 0 0");
        assert_eq!(process.replies(0), "+OK");
        assert_eq!(process.run(""), "[:1, :0]");
        assert_eq!(machine.restart(Crash::PowerCut).run("GET k"), "2");
    }
}

/// The bytes of each call with this action, among those to a base that is being written.
fn base_calls(process: &Process, action: &str) -> Vec<usize> {
    let state = process.disk.state();
    let calls =
        state.calls.iter().filter(|call| call.path.to_string_lossy().ends_with("2.base.rdb"));
    calls.filter(|call| call.action == action).map(|call| call.bytes).collect()
}

/// That no I/O is done under the engine's lock is checked at every call of every test here.
#[test]
fn a_big_rewrite_goes_to_the_disk_as_it_grows() {
    let mut machine = Machine::new(0, "rdbcompression no rdbchecksum no");
    let process = machine.start();
    process.run("SETRANGE big 13000000 x; BGREWRITEAOF");
    let written_back = base_calls(&process, "write back");
    assert!(written_back.len() >= 2 && written_back.iter().all(|&bytes| bytes < 6 * MEGABYTE));
}

#[test]
fn one_huge_value_is_saved_in_pieces_and_not_copied() {
    let mut machine = Machine::new(0, "rdbcompression no rdbchecksum no");
    let process = machine.start();
    process.run("SETRANGE big 13000000 x; BGREWRITEAOF");
    let writes = base_calls(&process, "write");
    assert!(writes.iter().sum::<usize>() > 13_000_000);
    assert!(writes.iter().all(|&bytes| bytes <= 2 * MEGABYTE), "{writes:?}");
    assert_eq!(
        process
            .engine
            .lock()
            .persistence
            .snapshots()
            .history(Purpose::Rewrite)
            .last_peak_buffer_bytes,
        0
    );
}

#[test]
fn kills_during_rewrites_leave_no_files_behind() {
    let mut machine = logged("aof-keep-generations 1", Crash::Kill);
    for calls in 0..60 {
        let process = machine.start();
        assert_no_leaks(&process.disk.state().volume, false);
        let fatal_call = process.disk.state().calls.len() + calls;
        process.disk.state().faults.fatal_call = Some(fatal_call);
        process.run("INCR n; BGREWRITEAOF");
        machine.crash(Crash::Kill);
    }
    // The generation that the first rewrite keeps has an increment from each kill.
    let process = machine.start();
    assert_recovers(&process);
    process.run("BGREWRITEAOF");
    machine.crash(Crash::Kill);
    let names = Vec::from_iter(machine.volume.listing().into_keys());
    assert_eq!(names.len(), 7, "a snapshot, a log and one generation: {names:?}");
}

#[test]
fn a_key_whose_old_deadline_passed_while_down_keeps_its_later_writes() {
    for preamble in ["yes", "no"] {
        let mut machine = Machine::new(0, &format!("aof-use-rdb-preamble {preamble}"));
        let process = machine.start();
        process.run("SET a 10 EX 5; BGREWRITEAOF");
        process.run("INCR a; PERSIST a");
        machine.crash(Crash::Kill);
        machine.stay_down(10_000);
        assert_eq!(machine.start().run("GET a"), "11");
    }
}

#[test]
fn a_restart_does_not_renew_a_deadline() {
    let mut machine = Machine::new(0, "");
    machine.start().run("SET short v EX 5; SET long v EX 100");
    machine.crash(Crash::Kill);
    machine.stay_down(10_000);
    assert_eq!(machine.start().run("GET short; TTL long"), "nil; :90");
}

#[test]
fn a_write_to_a_huge_hash_during_a_save_copies_one_chunk() {
    let mut machine = Machine::new(0, "appendonly no");
    let process = machine.start();
    process.run("EVAL \"for i = 1, 30000 do redis.call('HSET', 'h', i, i) end\" 0");
    process.send(0, "BGSAVE; HSET h 1 changed");
    assert_eq!(process.replies(0), "+Background saving started; :0");
    let mut engine = process.engine.lock();
    let whole_bytes = engine.keyspace.lookup(b"h").unwrap().value().estimated_bytes();
    assert!((1..whole_bytes / 10).contains(&engine.keyspace.snapshot_held_bytes()));
    drop(engine);
    process.settle();
    assert_eq!(machine.restart(Crash::PowerCut).run("HLEN h; HGET h 1"), ":30000; 1");
}

#[test]
fn a_second_snapshot_waits_for_the_first_and_both_are_whole() {
    let mut machine = Machine::new(0, "");
    let process = machine.start();
    process.run("EVAL \"for i = 1, 2000 do redis.call('SET', i, i) end\" 0");
    process.send(0, "BGSAVE");
    (0..3).for_each(|_| assert!(process.step_manager()));
    assert!(process.run("SET later 1; BGREWRITEAOF").ends_with("rewriting scheduled"));
    assert_eq!(process.engine.lock().persistence.snapshots().history(Purpose::Rewrite).started, 1);
    assert_eq!(machine.restart(Crash::Kill).run("DBSIZE"), ":2001");
    machine.crash(Crash::Kill);
    machine.configure("appendonly no");
    assert_eq!(machine.start().run("DBSIZE"), ":2000");
}

#[test]
fn steady_pushes_do_not_make_a_save_longer() {
    let steps = |requests| {
        let mut machine = Machine::new(0, "appendonly no rdbcompression no");
        let process = machine.start();
        process.run("EVAL \"for i = 1, 700 do redis.call('RPUSH', 'l', ('x'):rep(1000)) end\" 0");
        process.send(0, "BGSAVE");
        (0..10_000).take_while(|_| (process.send(1, requests), process.step_manager()).1).count()
    };
    assert!(steps("RPUSH l x; RPUSH l y") <= steps("") + 1);
}

#[test]
fn a_few_due_keys_among_many_are_freed_first_and_the_lag_is_shown() {
    let mut session = Session::new();
    session.run("EVAL \"for i = 1, 10000 do redis.call('SET', i, i, 'EX', 1000) end\" 0");
    session.run("SET a v PX 30; SET b v PX 10; SET c v PX 20");
    session.effects();
    session.advance_ms(100);
    assert!(session.run("INFO stats").contains("expire_lag_milliseconds:90"));
    assert!(!session.engine.expire_due(3), "three looks are enough");
    assert_eq!(session.effects(), "DEL b; DEL c; DEL a");
    assert!(session.run("INFO stats").contains("expire_lag_milliseconds:0"));
}

#[test]
fn a_file_that_its_writer_cuts_during_a_look_at_it_is_intact() {
    let disk = SimulatedDisk::new(Volume::new(512), Faults::default(), fastrand::Rng::with_seed(0));
    let (guard, path) = (Guard::new(Arc::new(disk.clone())), Path::new(ROOT).join("log"));
    let file = guard.create(&path).unwrap();
    file.write_at(0, &[b'#'; 5000]).unwrap();
    let file = Mutex::new(Some(file));
    disk.set_meanwhile(move |_| {
        let file = file.lock().take();
        file.inspect(|file| file.truncate(2000).unwrap());
    });
    assert_eq!(guard.condition(&path).unwrap(), Condition::Intact);
}
