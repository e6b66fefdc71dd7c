//! Going back in time, merging, retention and damage.

use std::io;
use std::sync::Mutex;

use bytes::Bytes;

use super::*;
use crate::archive::{Created, Listed, Store};
use crate::persistence::Limit;

fn before(commit: u64) -> Selection {
    Selection { limit: Some(Limit::BeforeCommit(commit)), ..Selection::default() }
}

fn until(time_ms: u64) -> Selection {
    Selection { limit: Some(Limit::UntilMs(time_ms)), ..Selection::default() }
}

fn count(store: &SimulatedStore, folder: &str) -> usize {
    store.state().objects.keys().filter(|name| name.starts_with(folder)).count()
}

/// Makes commits that count from 1, ten seconds apart, and returns a time just after each.
fn count_to(last: u64, rewrites_every: u64, node: &mut Node) -> Vec<u64> {
    let mut commit = |number| {
        node.run("INCR n");
        let time_ms = node.process.host.now_ms() - 1;
        if number % rewrites_every == 0 {
            node.run("BGREWRITEAOF");
        }
        time_ms
    };
    Vec::from_iter((1..=last).map(&mut commit))
}

#[test]
fn every_moment_comes_back_from_few_objects_and_idleness_costs_nothing() {
    let store = healthy_store();
    let (_machine, mut node) = started(1, "", &store);
    let times = count_to(35, 15, &mut node);
    assert_eq!(count(&store, "log/"), 2 + 3, "two of 16 commits, and three of one");
    for (number, time_ms) in (1..).zip(times) {
        assert_eq!(ask(&store, before(number + 1), "GET n").unwrap(), number.to_string());
        assert_eq!(ask(&store, until(time_ms), "GET n").unwrap(), number.to_string());
    }
    assert!(ask(&store, before(37), "PING").unwrap_err().contains("ends with commit 35"));
    assert!(ask(&store, until(1), "PING").unwrap_err().contains("does not reach back"));

    let requests = store.state().requests;
    node.process.pass_time(3_600_000);
    node.run("GET n");
    assert_eq!(store.state().requests, requests);
}

#[test]
fn retention_keeps_its_whole_period_and_always_the_newest() {
    let store = healthy_store();
    let (_machine, mut node) = started(1, "archive-retention 100", &store);
    let times = count_to(30, 5, &mut node);
    let horizon_ms = node.process.host.now_ms() - 110_000;
    for (number, time_ms) in (1..).zip(times) {
        let outcome = ask(&store, until(time_ms), "GET n");
        match number {
            ..=15 => assert!(outcome.unwrap_err().contains("does not reach back")),
            _ if time_ms >= horizon_ms => assert_eq!(outcome.unwrap(), number.to_string()),
            _ => {}
        }
    }
    node.process.host.clock.jump_ms(1_000_000_000);
    node.process.pass_time(600_000);
    node.run("INCR n");
    assert_eq!((count(&store, "claims/"), newest(&store, "GET n")), (1, "31".into()));
    assert_eq!(archive::verify(&store, Depth::Names, &()).unwrap().lines[0].bases, 1);
}

#[test]
fn a_line_that_is_abandoned_stays_until_a_later_one_covers_the_period() {
    let store = healthy_store();
    let (mut machine, mut node) = started(1, "archive-retention 1000", &store);
    let times = count_to(5, 100, &mut node);
    machine.crash(Crash::Kill);
    machine.model.lock().is_void = true;
    restore(&mut machine, &store, before(3)).unwrap();
    // The base is now older than the period, and the first attempt at a new line gets only its claim.
    machine.stay_down(2_000_000);
    Node::new(machine.start(), &store).archiver.step();
    node = Node::new(machine.restart(Crash::Kill), &store);
    node.run("INCRBY n 100");
    assert_eq!((node.line(), newest(&store, "GET n")), (3, "102".into()));
    let abandoned = Selection { line: Some(1), ..Selection::default() };
    assert_eq!(ask(&store, abandoned, "GET n").unwrap(), "5");
    assert_eq!(ask(&store, until(times[3]), "GET n").unwrap(), "4");

    node.process.pass_time(1_000_000);
    node.run("INCR n");
    assert!(ask(&store, abandoned, "GET n").unwrap_err().contains("no such line"));
    assert_eq!(newest(&store, "GET n"), "103");
}

#[test]
fn a_backlog_beyond_its_limit_is_a_gap_that_is_reported() {
    let store = healthy_store();
    let (_machine, mut node) = started(1, "archive-backlog-limit 150", &store);
    node.run("INCR n");
    store.state().is_down = true;
    count_to(6, 1, &mut node);
    assert_eq!(node.report().state, ArchiveState::Failing);
    assert!(node.process.engine.lock().archive_lag().unwrap().as_secs() >= 120);
    assert_eq!(
        node.process
            .disk
            .state()
            .volume
            .listing()
            .keys()
            .filter(|name| name.contains("unarchived"))
            .count(),
        1
    );
    store.state().is_down = false;
    node.run("INCR n");
    assert_eq!((node.line(), node.report().gaps, newest(&store, "GET n")), (2, 1, "8".into()));
    let notes = archive::verify(&store, Depth::Names, &()).unwrap().notes;
    assert!(notes[0].contains("commits 3 to 6"), "{notes:?}");
    assert_eq!(ask(&store, before(3), "GET n").unwrap(), "2");
}

#[test]
fn a_store_that_forbids_deleting_still_gets_every_commit_and_base() {
    let store = healthy_store();
    store.state().forbids_deleting = true;
    let (_machine, mut node) = started(1, "archive-retention 0", &store);
    count_to(20, 10, &mut node);
    assert_eq!((node.line(), newest(&store, "GET n")), (1, "20".into()));
    assert_eq!(archive::verify(&store, Depth::Names, &()).unwrap().lines[0].bases, 3);
}

#[test]
fn an_object_that_is_missing_or_altered_is_named_and_never_served() {
    let store = healthy_store();
    let (mut machine, mut node) = started(1, "", &store);
    let filler = String::from_iter((0..400).map(|_| machine.random.alphanumeric()));
    node.run(&format!("SET filler {filler}"));
    count_to(11, 6, &mut node);
    // A restart seals the line. Until then, the loss of its last piece cannot be seen.
    Node::new(machine.restart(Crash::Kill), &store).run("PING");
    let objects = store.state().objects.clone();
    let seal = objects.keys().next_back().unwrap();
    for (name, object) in
        objects.iter().filter(|(name, _)| !name.starts_with("claims/") && *name != seal)
    {
        for replacement in [None, Some(object.slice(1..)), Some(objects[seal].clone())] {
            let broken = store.copy();
            broken.state().objects.remove(name);
            broken.state().objects.extend(replacement.clone().map(|object| (name.clone(), object)));
            let overview = archive::verify(&broken, Depth::Everything, &()).unwrap();
            let told = [overview.damage, overview.notes].concat().join("\n");
            let stem = &name[..name.rfind('/').unwrap() + 16];
            let is_whole_base = replacement.is_none() && name.ends_with("-1-of-1");
            assert!(
                told.contains(if is_whole_base { "whose base is gone" } else { stem }),
                "{name}: {told}"
            );
            match ask(&broken, Selection::default(), "GET n") {
                Ok(replies) => assert_eq!(replies, "11", "{name}"),
                Err(error) => assert!(error.contains(&stem[..stem.len() - 15]), "{name}: {error}"),
            }
        }
    }
}

/// A store whose writer makes some commits while a reader is busy with a base.
struct Busy(SimulatedStore, Mutex<Node>);

impl Store for Busy {
    fn create(&self, name: &str, object: &Bytes) -> io::Result<Created> {
        self.0.create(name, object)
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        if name.starts_with("bases/") {
            count_to(4, 100, &mut self.1.lock().unwrap());
        }
        self.0.get(name)
    }

    fn list(&self, folder: &str, visit: &mut dyn FnMut(Listed<'_>)) -> io::Result<()> {
        self.0.list(folder, visit)
    }

    fn delete(&self, names: &[String]) -> io::Result<()> {
        self.0.delete(names)
    }
}

#[test]
fn a_reader_follows_pieces_that_are_merged_under_it() {
    let store = healthy_store();
    let (_machine, mut node) = started(1, "", &store);
    count_to(3, 100, &mut node);
    let overview = archive::verify(&Busy(store, Mutex::new(node)), Depth::Everything, &()).unwrap();
    assert_eq!((overview.damage.len(), overview.lines[0].restorable[0].last_commit), (0, 7));
}

#[test]
fn bases_and_retention_go_on_when_a_piece_is_due_at_every_step() {
    let store = healthy_store();
    let (_machine, mut node) =
        started(1, "appendfsync always archive-interval 10 archive-retention 0", &store);
    for number in 1..=200 {
        node.process.run(if number == 100 { "INCR n; BGREWRITEAOF" } else { "INCR n" });
        node.process.pass_time(10);
        node.archiver.step();
    }
    let line = archive::verify(&store, Depth::Names, &()).unwrap().lines.remove(0);
    assert_eq!((line.bases, line.restorable[0].first_commit), (1, 100));
}
