//! The memory that a snapshot holds on its own, against what the allocator says.
//!
//! Each command runs on two servers with the same big values, one of which is saving. What that one
//! has allocated and not freed, beyond the other, is the snapshot's.

use std::iter;

use tikv_jemalloc_ctl::thread;

use super::Rig;
use crate::dispatch::Flow;
use crate::dispatch::testing::{SAMPLE_DATA, Sample, Session, is_error, samples};
use crate::engine::Purpose;
use crate::value::Kind;

#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// Enough for several segments, leaves and nodes, and for a value to be written in steps.
const BIG_LEN: usize = 1200;
/// A value of this many elements is written whole, and shares its chunks until then.
const MEDIUM_LEN: usize = 600;
const ELEMENT_BYTES: usize = 480;
/// What a write may copy besides what it destroys: a chunk or two, and the way there.
const SLACK_BYTES: i64 = 48 * 1024;
const ERROR_BYTES: i64 = 6 * 1024;
/// How many steps a command may add to a snapshot.
const SLACK_STEPS: usize = 8;

/// A key of each type, and how to make it.
const OF_EACH_TYPE: [&str; 7] = [
    "SET KEY a",
    "RPUSH KEY a",
    "SADD KEY a",
    "ZADD KEY 1 a",
    "HSET KEY a 1",
    "XADD KEY 1-1 a 1; XGROUP CREATE KEY readers 0",
    r#"JSON.SET KEY $ '{"a":[],"o":{},"s":""}'"#,
];

/// When in a snapshot a command comes, and how big its values are.
#[derive(Clone, Copy, Debug)]
struct Scene {
    len: usize,
    is_half_way: bool,
}

const SCENES: [Scene; 3] = [
    Scene { len: BIG_LEN, is_half_way: false },
    Scene { len: BIG_LEN, is_half_way: true },
    Scene { len: MEDIUM_LEN, is_half_way: false },
];

/// What this thread did with memory during a command.
struct Usage {
    allocated_bytes: i64,
    freed_bytes: i64,
}

impl Usage {
    fn of(rig: &mut Rig, request: &str) -> Self {
        drop(rig.engine.lock().keyspace.take_garbage());
        let before = Self::so_far();
        assert_ne!(rig.client.send(&mut rig.engine.lock(), request), Flow::Hold, "{request}");
        // A reply may share the value.
        rig.engine.lock().clients[rig.client.id].output.bytes.clear();
        drop(rig.engine.lock().keyspace.take_garbage());
        let after = Self::so_far();
        Self {
            allocated_bytes: after.allocated_bytes - before.allocated_bytes,
            freed_bytes: after.freed_bytes - before.freed_bytes,
        }
    }

    #[allow(unsafe_code)]
    fn so_far() -> Self {
        let counters = [thread::allocatedp::read(), thread::deallocatedp::read()];
        // SAFETY: these are this thread's own counters, which live as long as it does.
        let [allocated, freed] = counters.map(|counter| unsafe { counter.unwrap().get() });
        Self { allocated_bytes: allocated as i64, freed_bytes: freed as i64 }
    }

    fn net_bytes(&self) -> i64 {
        self.allocated_bytes - self.freed_bytes
    }
}

impl Rig {
    /// Adds to whatever `key` holds.
    fn inflate(&mut self, key: &str, len: usize) {
        let Some(kind) = self.engine.lock().keyspace.kind_of(key.as_bytes()) else { return };
        let filler = "z".repeat(ELEMENT_BYTES);
        let each = |element: &dyn Fn(usize) -> String| String::from_iter((0..len).map(element));
        let request = match kind {
            Kind::String if self.run(&format!("GETRANGE {key} 0 3")) == "HYLL" => {
                format!("PFDEBUG TODENSE {key}")
            }
            Kind::String => format!("SETRANGE {key} {} z", len * 1000),
            Kind::List => format!("RPUSH {key}{}", each(&|n| format!(" {filler}{n}"))),
            Kind::Set => format!("SADD {key}{}", each(&|n| format!(" {filler}{n}"))),
            Kind::SortedSet => {
                format!("ZADD {key}{}", each(&|n| format!(" {} {filler}{n}", n + 9)))
            }
            Kind::Hash => format!("HSET {key}{}", each(&|n| format!(" {n} {filler}"))),
            Kind::Json => {
                let half = |element: &dyn Fn(usize) -> String| {
                    String::from_iter((0..len / 2).map(element))
                };
                let (elements, members) = (
                    half(&|n| format!(" '\"{filler}{n}\"'")),
                    half(&|n| format!("\"{n}\":\"{filler}\",")),
                );
                format!(
                    "JSON.ARRAPPEND {key} $.a{elements}; JSON.MERGE {key} $.o '{{{members}\"z\":0}}'; \
                     JSON.STRAPPEND {key} $.s '\"{}\"'",
                    filler.repeat(len / 8)
                )
            }
            Kind::Stream => {
                let entry = format!("XADD {key} * f {}", filler.repeat(4));
                vec![entry; len / 4].join("; ")
            }
        };
        let replies = self.run(&request);
        assert!(!replies.split("; ").any(is_error), "{key} does not grow: {replies}");
    }

    /// Lets the manager finish its work.
    fn count_steps(&mut self) -> usize {
        iter::from_fn(|| self.step().then_some(())).count()
    }

    fn reported_bytes(&mut self) -> i64 {
        self.engine.lock().keyspace.snapshot_held_bytes() as i64
    }
}

/// Returns what the snapshot holds because of `request`, whose keys `setup` makes.
fn check(setup: &str, request: &str, scene: Scene) -> i64 {
    let [mut saving, mut idle] = [(); 2].map(|()| {
        let mut rig = Rig::new(false);
        let is_flush = request.starts_with("FLUSH");
        rig.run("CONFIG SET rdbcompression no");
        rig.run(setup);
        let mut keys = Vec::from_iter(request.split(' ').skip(1).chain(is_flush.then_some("hash")));
        keys.sort_unstable();
        keys.dedup();
        keys.into_iter().for_each(|key| rig.inflate(key, scene.len));
        // The engine would learn this from the allocator, which here serves other tests too.
        let (mut engine, mut bytes) = (rig.engine.lock(), 0);
        engine.keyspace.scan(0, usize::MAX, |entry| bytes += entry.value().estimated_bytes());
        engine.keyspace.data_bytes = bytes as u64;
        drop(engine);
        rig
    });
    let at_cut = saving.contents();
    saving.engine.lock().start_snapshot(Purpose::Save, None);
    idle.engine.lock().start_snapshot(Purpose::Save, None);
    let quiet_steps = idle.count_steps();
    let steps_before = if scene.is_half_way { quiet_steps / 2 } else { 0 };
    (0..steps_before).for_each(|_| _ = saving.step());

    assert!(saving.engine.lock().keyspace.snapshot_progress().keys > 0, "it is still saving");
    let earlier_bytes = saving.reported_bytes();
    let (with, without) = (Usage::of(&mut saving, request), Usage::of(&mut idle, request));
    let (real, reported) =
        (with.net_bytes() - without.net_bytes(), saving.reported_bytes() - earlier_bytes);
    let context = format!("{request} in {scene:?} takes {real} bytes, reported as {reported}");
    // The allocator rounds sizes up by as much as a quarter.
    let (error_bytes, destroyed_bytes) = (ERROR_BYTES + real / 4, without.freed_bytes);
    assert!(reported >= real - error_bytes, "{context}");
    // What is left to write of a value is an estimate of the whole, less what has been written.
    assert!(reported <= real + error_bytes + destroyed_bytes / 8, "{context}");
    assert!(real <= SLACK_BYTES + destroyed_bytes, "{context}, to destroy {destroyed_bytes}");
    assert!(!saving.engine.lock().keyspace.is_over_snapshot_budget(), "{context}");

    let steps = steps_before + saving.count_steps();
    assert!(steps <= quiet_steps + SLACK_STEPS, "{context}, and {steps} steps for {quiet_steps}");
    assert!(saving.saved_contents() == at_cut, "the snapshot around {request} in {scene:?}");
    real
}

/// The ways to make the keys of a sample's last request: as it is, and with its first key of each
/// other type that the command takes.
fn setups(preparation: &str, request: &str) -> Vec<String> {
    let plain = format!("{SAMPLE_DATA}; {preparation}");
    let mut session = Session::new();
    session.run(&plain);
    let mut words = request.split(' ').skip(1);
    let key = words.find(|key| session.engine.keyspace.kind_of(key.as_bytes()).is_some());
    let mut setups = vec![plain.clone()];
    for making in key.iter().flat_map(|key| OF_EACH_TYPE.map(|it| it.replace("KEY", key))) {
        let key = key.expect("there is a key");
        let setup = format!("{plain}; DEL {key}; {making}");
        let mut other = Session::new();
        other.run(&setup);
        let kinds = [&mut session, &mut other].map(|it| it.engine.keyspace.kind_of(key.as_bytes()));
        if kinds[0] != kinds[1] && !is_error(&other.run(request)) {
            setups.push(setup);
        }
    }
    setups
}

fn check_each(samples: impl Iterator<Item = Sample>, scenes: &[Scene]) {
    for sample in samples {
        let (preparation, request) =
            sample.requests.rsplit_once("; ").unwrap_or(("", sample.requests));
        for setup in setups(preparation, request) {
            scenes.iter().for_each(|&scene| _ = check(&setup, request, scene));
        }
    }
}

#[test]
fn every_write_to_a_big_value_that_awaits_the_writer_costs_what_it_touches() {
    check_each(samples().filter(|sample| sample.writes), &SCENES[..1]);
}

#[test]
fn every_write_to_a_big_value_that_is_being_written_costs_what_it_touches() {
    check_each(samples().filter(|sample| sample.writes), &SCENES[1..2]);
}

#[test]
fn every_write_to_a_medium_value_costs_what_it_touches() {
    check_each(samples().filter(|sample| sample.writes), &SCENES[2..]);
}

#[test]
fn every_other_command_costs_what_it_touches() {
    // A shutdown cancels the snapshot, which the tests of a real process cover.
    check_each(samples().filter(|it| !it.writes && it.name != "shutdown"), &SCENES[..1]);
}

#[test]
fn a_write_to_a_value_ten_times_as_big_costs_about_the_same() {
    let writes = [
        "SETBIT string 1 0",
        "LSET list 2 x",
        "SREM set a",
        "ZINCRBY zset 1 a",
        "HSET hash a 2",
        "XADD stream * a 1",
        "JSON.SET doc $.a[2] 0",
        "JSON.DEL doc $.o.7",
    ];
    let setup = format!("{SAMPLE_DATA}; XADD stream 1-1 a 1");
    for write in writes {
        let [small, big] = [BIG_LEN, 10 * BIG_LEN]
            .map(|len| check(&setup, write, Scene { len, is_half_way: false }));
        assert!(big < small + 20 * 1024, "{write} takes {small} bytes, and then {big}");
    }
}

#[test]
fn a_huge_element_is_counted_but_neither_copied_nor_waited_for() {
    let huge = "string.rep('x', 3e6)";
    let cases = [
        (format!("'HSET', 'k', 'huge', {huge}"), "HSET k huge small", "HSET k other 1"),
        (format!("'RPUSH', 'k', {huge}"), "LPOP k", "LPUSH k other"),
        (format!("'XADD', 'k', '1-1', 'f', {huge}"), "XDEL k 1-1", "XADD k * f other"),
    ];
    for (call, destruction, neighbour) in cases {
        let setup = format!("CONFIG SET snapshot-buffer-limit 1mb; EVAL \"redis.call({call})\" 0");
        assert!(check(&setup, destruction, SCENES[2]) >= 3_000_000, "{destruction}");
        assert!(check(&setup, neighbour, SCENES[2]) < SLACK_BYTES, "{neighbour}");
    }
}

#[test]
fn dropping_a_consumer_group_is_counted() {
    let setup = "EVAL \"for i = 1, 5000 do redis.call('XADD', 'k', '*', 'f', 1) end\" 0; \
        XGROUP CREATE k g 0; XREADGROUP GROUP g c STREAMS k >";
    for request in ["XGROUP DESTROY k g", "XGROUP DELCONSUMER k g c"] {
        assert!(check(setup, request, SCENES[0]) > 200_000, "{request}");
    }
}
