//! Restarts, and more than one server on one archive.

use super::*;

#[track_caller]
fn assert_fenced(node: &Node, reason: &str) {
    let report = node.report();
    assert!(
        report.state == ArchiveState::Fenced && report.last_error.contains(reason),
        "{report:?}"
    );
    assert_eq!(node.process.engine.lock().archive_lag(), None);
}

/// A server with data of its own, which it had before it was given the archive.
fn rival(settings: &str, store: &SimulatedStore) -> Node {
    let mut node = Node::new(Machine::new(2, settings).start(), store);
    node.run("SET k rival");
    configure(&node, ARCHIVE);
    node.run("PING");
    node
}

fn configure(node: &Node, setting: &str) {
    let (name, value) = setting.split_once(' ').unwrap();
    let mut engine = node.process.engine.lock();
    let settings = engine.settings().changed(&[(name.as_bytes(), value.as_bytes())], true).unwrap();
    engine.reconfigure(settings);
}

#[test]
fn a_restart_goes_on_with_its_line_and_uploads_no_base_again() {
    let store = healthy_store();
    let (mut machine, mut node) = started(1, "", &store);
    for requests in ["PING", "INCR n", "INCR n; BGREWRITEAOF", "BGREWRITEAOF", "PING"] {
        node.run(requests);
        node = Node::new(machine.restart(Crash::PowerCut), &store);
        node.run("PING");
        assert_eq!((node.line(), node.report().uploads), (1, 0), "after {requests}");
    }
    // What the store has not taken outlives both rewrites and a crash.
    node.run("INCR n");
    store.state().is_down = true;
    (0..3).for_each(|_| drop(node.run("INCR n; BGREWRITEAOF")));
    store.state().is_down = false;
    node = Node::new(machine.restart(Crash::PowerCut), &store);
    node.run("INCR n");
    assert_eq!((node.line(), newest(&store, "GET n")), (1, "7".into()));
    assert!(
        node.process.disk.state().volume.listing().keys().all(|name| !name.contains("unarchived"))
    );
}

#[test]
fn nothing_is_uploaded_that_a_power_cut_could_take() {
    let store = healthy_store();
    let (_machine, mut node) = started(1, "appendfsync no", &store);
    node.run("SET k synced");
    // The archiver asks for a sync, which would otherwise be half a minute away.
    assert_eq!((node.line(), newest(&store, "GET k")), (1, "synced".into()));
    node.process.send(0, "SET k unsynced");
    (0..20).for_each(|_| _ = node.archiver.step());
    assert_eq!(newest(&store, "GET k"), "synced");
}

#[test]
fn a_server_that_is_replaced_is_fenced_by_its_next_upload_and_stays_so() {
    let store = healthy_store();
    let (mut machine, mut old) = started(1, "", &store);
    old.run("SET k old");
    let mut new = rival("", &store);
    let objects = store.state().objects.clone();
    old.run("SET k later");
    assert_fenced(&old, "taken it over");
    old = Node::new(machine.restart(Crash::Kill), &store);
    old.run("SET k restarted");
    assert_fenced(&old, "taken it over");
    assert!(store.state().objects == objects);
    assert_eq!((new.line(), newest(&store, "GET k")), (2, "rival".into()));

    old.run("CONFIG SET archive-takeover yes");
    new.run("SET k later");
    assert_fenced(&new, "taken it over");
    assert_eq!((old.line(), newest(&store, "GET k")), (3, "restarted".into()));
}

#[test]
fn a_server_whose_seal_has_expired_finds_the_claim() {
    let store = healthy_store();
    let (_machine, mut old) = started(1, "", &store);
    old.run("SET k old");
    rival("archive-retention 0", &store);
    assert!(store.state().objects.keys().all(|name| !name.contains("/000001-")));
    old.process.pass_time(60_000);
    old.run("SET k later");
    assert_fenced(&old, "taken it over");
    assert_eq!(newest(&store, "GET k"), "rival");
}

#[test]
fn a_copy_of_a_folder_does_not_supersede_commits_that_it_lacks() {
    for own_writes in ["PING", "SET k copy", "SET k copy; WAITAOF 1 0 0; SET k again"] {
        let store = healthy_store();
        let (mut machine, mut node) = started(1, "", &store);
        node.run("SET k shared");
        machine.crash(Crash::Kill);
        let mut copied = machine.fork(5);
        let mut copy = Node::new(copied.start(), &store);
        node = Node::new(machine.start(), &store);
        node.run("SET k original");
        copy.process.run(&format!("{own_writes}; WAITAOF 1 0 0"));
        copy.run("PING");
        assert_fenced(&copy, "commits that this server lacks");
        // A rewrite takes away the commits that showed it.
        (0..3).for_each(|_| drop(copy.run("SET k stale; BGREWRITEAOF")));
        copy = Node::new(copied.restart(Crash::PowerCut), &store);
        copy.run("PING");
        assert_fenced(&copy, "lack");
        node.run("APPEND k !");
        assert_eq!((node.line(), newest(&store, "GET k")), (1, "original!".into()));
    }
}

#[test]
fn a_server_that_started_empty_does_not_supersede_data() {
    let store = healthy_store();
    started(1, "", &store).1.run("SET k data");
    let (mut machine, mut empty) = started(2, "", &store);
    empty.run("SET k new");
    assert_fenced(&empty, "started empty");
    empty = Node::new(machine.restart(Crash::PowerCut), &store);
    empty.run("PING");
    assert_fenced(&empty, "fenced before");
    assert_eq!(newest(&store, "GET k"), "data");

    // Nor does a role that it has held in name only count as a promotion.
    empty.run("REPLICAOF 127.0.0.1 1");
    empty.run("REPLICAOF NO ONE");
    assert_fenced(&empty, "fenced before");

    empty.run("CONFIG SET archive-takeover yes");
    assert_eq!(newest(&store, "GET k"), "new");
    assert!(
        empty.process.disk.state().volume.listing().keys().all(|name| !name.contains("fenced"))
    );
}

#[test]
fn memory_that_goes_back_to_a_snapshot_starts_a_new_line() {
    let store = healthy_store();
    let (mut machine, mut node) = started(1, "", &store);
    node.run("SET k saved; SAVE; SET k undone");
    assert_eq!(node.run("DEBUG RELOAD NOSAVE; APPEND k !"), "+OK; :6");
    assert_eq!((node.line(), newest(&store, "GET k")), (2, "saved!".into()));

    // Here the commit numbers are all that the archive expects, and the data is not.
    node.run("SAVE; SET k undone");
    machine.crash(Crash::Kill);
    machine.model.lock().is_void = true;
    (machine.settings.archive_url, machine.settings.appendonly) = (None, false);
    node = Node::new(machine.start(), &store);
    node.run("CONFIG SET appendonly yes");
    configure(&node, ARCHIVE);
    node.run("APPEND k ?");
    assert_eq!((node.line(), newest(&store, "GET k")), (3, "saved!?".into()));
}

#[test]
fn a_log_that_has_failed_or_that_redis_has_written_to_is_archived_from_its_next_base() {
    let store = healthy_store();
    let (mut machine, mut node) = started(1, "appendfsync always", &store);
    node.run("INCR n");
    node.process.disk.state().faults.failing_syncs = 1;
    node.run("INCR n");
    node.run("INCR n");
    assert_eq!((node.line(), newest(&store, "GET n")), (2, "3".into()));

    machine.crash(Crash::Kill);
    machine.model.lock().is_void = true;
    let increment =
        machine.volume.listing().into_keys().rfind(|name| name.ends_with("incr.aof")).unwrap();
    machine.volume.edit(&increment, |bytes| bytes.extend(b"*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n"));
    node = Node::new(machine.start(), &store);
    node.run("PING");
    assert_eq!((node.line(), newest(&store, "GET n")), (3, "4".into()));
}

#[test]
fn an_archive_that_is_emptied_is_filled_again() {
    let store = healthy_store();
    let (_machine, mut node) = started(1, "", &store);
    node.run("INCR n");
    store.state().objects.clear();
    node.process.pass_time(60_000);
    node.run("INCR n");
    assert_eq!((node.line(), newest(&store, "GET n")), (1, "2".into()));
}
