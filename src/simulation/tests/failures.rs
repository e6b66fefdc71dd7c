//! Failures that come together, or at an awkward moment.

use std::path::Path;

use super::super::disk::ROOT;
use super::super::machine::Machine;
use super::super::model::Crash;
use super::super::run::assert_recovers;
use super::{INCREMENT, fail_next_call, fill_disk, flip, kill_at, logged};
use crate::persistence::{Disk, LoadError, TempFile};
use crate::settings::Settings;

#[test]
fn pages_that_a_failed_sync_dropped_are_written_by_the_next_start() {
    for seed in 0..20 {
        let mut machine = logged("appendfsync everysec", Crash::Kill).fork(seed);
        let process = machine.start();
        assert_eq!(process.run("SET k only-in-the-cache"), "+OK");
        let mut state = process.disk.state();
        let next_call = state.calls.len();
        (state.faults.failing_syncs, state.faults.fatal_call) = (1, Some(next_call + 1));
        drop(state);
        process.pass_time(1000);
        assert_eq!(process.disk.state().injected_errors, 1);
        machine.restart(Crash::Kill).run("SET later 1; WAITAOF 1 0 0");
        assert_eq!(machine.restart(Crash::PowerCut).run("GET k"), "only-in-the-cache");
    }
}

#[test]
fn appendfsync_no_still_tells_old_damage_from_a_torn_tail() {
    let mut machine = logged("appendfsync no", Crash::Kill);
    let process = machine.start();
    process.run("SET k early");
    process.pass_time(31_000);
    process.run("SET k late");
    machine.crash(Crash::Kill);
    assert!(!machine.serves_despite_damage(INCREMENT, |log| flip(log, "early")));
}

#[test]
fn a_torn_tail_on_a_full_disk_does_not_stop_the_start() {
    let mut machine = logged("", Crash::PowerCut);
    machine.volume.edit(INCREMENT, |log| log.extend(b"#C:1b 1"));
    fill_disk(&mut machine.volume);
    let process = machine.start();
    assert!(process.run("GET k; SET k refused").starts_with("last; -MISCONF"));
    process.disk.state().volume.capacity_bytes = None;
    process.pass_time(1000);
    process.settle();
    assert_eq!(process.run("SET k resumed"), "+OK");
}

#[test]
fn a_stop_fails_if_the_log_fails_during_it() {
    let mut machine = logged("appendfsync everysec", Crash::Kill);
    let process = machine.start();
    process.run("SET k unsynced");
    process.send(0, "SHUTDOWN SAVE");
    (0..2).for_each(|_| assert!(process.step_manager()));
    process.disk.state().faults.failing_syncs = 1;
    process.pass_time(1000);
    assert_eq!(process.run(""), "-ERR Errors trying to SHUTDOWN. Check logs.");
    process.run("SHUTDOWN");
    assert!(process.is_dead());
    assert_eq!(machine.restart(Crash::PowerCut).run("GET k"), "unsynced");
}

#[test]
fn what_a_failed_save_could_not_delete_goes_with_the_next_save_or_rewrite() {
    for request in ["SAVE", "BGREWRITEAOF"] {
        let process = logged("", Crash::Kill).start();
        for name in ["dump.rdb", "dump.rdb.parked", "redis.conf"] {
            process.disk.create(&TempFile::path_for(&Path::new(ROOT).join(name))).unwrap();
        }
        assert!(process.run(request).starts_with('+'));
        let mut names = process.disk.list(Path::new(ROOT)).unwrap();
        names.retain(|name| name.starts_with("temp-"));
        assert_eq!(names, ["temp-perdura-redis.conf"]);
    }
}

#[test]
fn a_reload_does_not_take_a_log_that_lacks_writes() {
    let mut machine = logged("", Crash::Kill);
    let process = machine.start();
    process.settle();
    process.send(1, "SET k unwritten");
    process.send(0, "DEBUG LOADAOF");
    fail_next_call(&process);
    assert!(process.step_manager());
    assert!(process.run("").starts_with("-ERR Error trying to reload"));
    assert_eq!(process.run("GET k"), "unwritten");
}

#[test]
fn turning_off_a_log_that_is_still_starting_refuses_no_write() {
    let mut machine = Machine::new(0, "appendonly no");
    let process = machine.start();
    process.send(0, "CONFIG SET appendonly yes");
    assert!(process.step_manager());
    process.send(0, "CONFIG SET appendonly no");
    while process.step_manager() {
        process.send(1, "SET k v");
    }
    assert!(!process.replies(1).contains("MISCONF"));
}

#[test]
fn the_log_follows_a_move_between_turning_it_off_and_on() {
    let mut machine = logged("", Crash::Kill);
    let (process, dir) = (machine.start(), Path::new(ROOT).join("new"));
    process
        .disk
        .create_folder(&dir)
        .and_then(|()| process.disk.sync_folder(Path::new(ROOT)))
        .unwrap();
    process.send(0, "CONFIG SET appendonly no");
    let mut engine = process.engine.lock();
    let settings = Settings { dir, ..engine.settings().clone() };
    engine.reconfigure(settings);
    drop(engine);
    process.run("CONFIG SET appendonly yes");
    process.run("SET k moved");
    assert_eq!(machine.restart(Crash::PowerCut).run("GET k"), "moved");
}

#[test]
fn a_start_without_the_log_does_not_guess_how_far_that_goes() {
    let mut machine = logged("", Crash::Kill);
    machine.configure("appendonly no");
    let reads_log = |path: &Path| path.ends_with(INCREMENT);
    let trial = machine.fork(0).start();
    machine.faults.failing_call = trial.disk.state().calls.iter().position(|c| reads_log(&c.path));
    assert!(matches!(machine.try_start(), Err(LoadError::Io(_))));
}

#[test]
fn an_unfinished_generation_does_not_push_out_a_whole_one() {
    let mut machine = logged("aof-keep-generations 2", Crash::Kill);
    kill_at(&mut machine, "BGREWRITEAOF", |calls| {
        calls.iter().position(|call| call.action == "link").unwrap() + 1
    });
    machine.start().run("BGREWRITEAOF");
    machine.crash(Crash::Kill);
    let is_kept_manifest =
        |name: &&String| name.contains("generation-") && name.ends_with("manifest");
    assert_eq!(machine.volume.listing().keys().filter(is_kept_manifest).count(), 2);
}

#[test]
fn keys_that_change_while_a_big_value_is_written_are_parked_and_kept() {
    let mut machine = Machine::new(0, "appendonly no rdbcompression no");
    let process = machine.start();
    process.run("SETRANGE big 8000000 x; SELECT 1");
    (0..8).for_each(|key| drop(process.run(&format!("SETRANGE {key} 400000 old"))));
    process.send(0, "BGSAVE");
    (0..3).for_each(|_| assert!(process.step_manager()));
    process.run("DEL 0 1 2 3 4 5 6 7");
    assert!(process.disk.state().calls.iter().any(|call| call.action == "read"), "none was parked");
    assert_eq!(machine.restart(Crash::PowerCut).run("DBSIZE; SELECT 1; DBSIZE"), ":1; +OK; :8");
}

#[test]
fn a_kill_just_after_a_rename_and_then_a_power_cut_lose_no_file() {
    for (seed, calls) in (0..10).flat_map(|seed| (0..6).map(move |calls| (seed, calls))) {
        let mut machine = logged("", Crash::Kill).fork(seed);
        kill_at(&mut machine, "INCR n; BGREWRITEAOF", |calls| {
            calls.iter().rposition(|call| call.action == "sync folder").unwrap()
        });
        let mut trial = machine.fork(seed);
        let removal = trial.start().disk.state().calls.iter().position(|c| c.action == "remove");
        machine.faults.fatal_call = removal.map(|call| call + calls);
        assert!(machine.start_if_able().is_none());
        assert_eq!(machine.restart(Crash::PowerCut).run("GET k"), "last");
    }
}

#[test]
fn a_log_that_fails_as_it_starts_leaves_no_file_behind() {
    let mut machine = Machine::new(0, "appendonly no");
    let process = machine.start();
    process.disk.state().faults.failing_syncs = 1;
    process.run("CONFIG SET appendonly yes");
    assert_eq!(process.disk.state().injected_errors, 1);
    assert_recovers(&process);
}

#[test]
fn a_refused_write_gives_back_the_space_that_was_taken_for_it() {
    let process = logged("", Crash::Kill).start();
    let used_bytes = process.disk.state().volume.used_bytes();
    process.disk.state().volume.capacity_bytes = Some(used_bytes + (1 << 20));
    let mut engine = process.engine.lock();
    engine.persistence.want_log_room(20 << 20);
    drop(engine);
    process.settle();
    assert!(process.run("INFO persistence").contains("aof_last_write_status:err"));
    assert_eq!(process.disk.state().volume.used_bytes(), used_bytes);
    assert_eq!(process.run("SET k fits; SAVE"), "+OK; +OK");
}

#[test]
fn a_late_lack_of_space_is_not_blamed_on_the_last_write_alone() {
    for seed in 0..20 {
        let mut machine = logged("appendfsync everysec", Crash::PowerCut).fork(seed);
        machine.volume.is_remote = true;
        let process = machine.start();
        assert_eq!(process.run("SET k dropped-with-the-error"), "+OK");
        fill_disk(&mut process.disk.state().volume);
        assert_eq!(process.run("SET later 1"), "");
        process.disk.state().volume.capacity_bytes = None;
        process.pass_time(1000);
        assert_eq!(process.run("WAITAOF 1 0 0"), "+OK; [:1, :0]");
        assert_eq!(machine.restart(Crash::PowerCut).run("GET k"), "dropped-with-the-error");
    }
}

#[test]
fn a_write_under_always_is_synced_whatever_the_policy_becomes() {
    for change in ["CONFIG SET appendfsync no", "BGSAVE"] {
        let process = logged("no-appendfsync-on-rewrite yes", Crash::Kill).start();
        process.settle();
        process.send(0, "SET k promised");
        process.send(1, change);
        process.send(2, "SET other 1");
        process.log.try_write().unwrap();
        process.send(0, "");
        assert_eq!(process.replies(0), "", "{change}");
        assert!(process.run_syncer());
        process.send(0, "");
        assert_eq!(process.replies(0), "+OK", "{change}");
    }
}

#[test]
fn counts_of_keys_wait_for_the_writes_that_they_show() {
    for request in ["INFO keyspace", "INFO", "MEMORY STATS", "DEBUG DIGEST", "DEBUG OBJECT n"] {
        let process = logged("", Crash::Kill).start();
        process.settle();
        process.send(0, "SET n 5");
        process.send(1, request);
        process.send(2, "INFO persistence");
        assert_eq!(process.replies(1), "", "{request}");
        assert_ne!(process.replies(2), "");
        process.settle();
        assert_ne!(process.replies(1), "", "{request}");
    }
}

#[test]
fn info_answers_without_its_counts_while_the_log_has_failed() {
    let process = logged("", Crash::Kill).start();
    process.disk.state().faults.failing_syncs = 1;
    process.send(0, "SET new 1");
    process.pass_time(200);
    process.send(1, "INFO");
    let info = process.replies(1);
    assert!(info.contains("aof_last_write_status:err") && !info.contains("db0:"), "{info}");
}

#[test]
fn rewrites_that_fail_leave_no_base_behind() {
    let mut machine = logged("aof-keep-generations 2", Crash::Kill);
    let trial = machine.fork(0).start();
    trial.run("BGREWRITEAOF");
    machine.faults.failing_call = trial.disk.state().calls.iter().position(|c| c.action == "link");
    let process = machine.start();
    process.run("BGREWRITEAOF");
    let state = process.disk.state();
    assert_eq!(state.injected_errors, 1);
    let is_base = |name: &&String| name.contains(".base.") && !name.contains("generation-");
    assert_eq!(state.volume.listing().keys().filter(is_base).count(), 1);
}

#[test]
fn a_generation_of_another_history_is_not_pruned() {
    let mut other = Machine::new(7, "aof-keep-generations 1");
    other.start().run("SET k other; BGREWRITEAOF");
    other.crash(Crash::Kill);
    let mut foreign = other.volume.listing();
    foreign.retain(|name, _| name.contains("generation-"));
    let mut machine = logged("", Crash::Kill);
    foreign.iter().for_each(|(name, bytes)| machine.volume.replace(name, Some(bytes.to_vec())));
    machine.configure("aof-keep-generations 1");
    let process = machine.start();
    (0..3).for_each(|_| drop(process.run("INCR n; BGREWRITEAOF")));
    machine.crash(Crash::Kill);
    let files = machine.volume.listing();
    assert!(foreign.len() == 3 && foreign.iter().all(|(name, bytes)| files[name] == *bytes));
}

#[test]
fn a_clock_that_is_set_back_delays_no_sync_and_no_save() {
    let mut machine = logged("appendfsync everysec", Crash::Kill);
    let process = machine.start();
    process.run("CONFIG SET save \"2 1\"; SET k early");
    for _ in 0..25 {
        process.host.clock.jump_ms(-100);
        process.pass_time(100);
    }
    process.settle();
    let info = process.run("INFO persistence");
    assert!(info.contains("aof_unsynced_commits:0") && info.contains("rdb_saves:1"), "{info}");
}
