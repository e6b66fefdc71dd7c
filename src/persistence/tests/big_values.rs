//! Big tables and strings that go on changing in place while a snapshot reads them.

use std::time::Duration;

use fastrand::Rng;

use super::Rig;
use crate::dispatch::Flow;
use crate::engine::{Order, Purpose, Shutdown};
use crate::keyspace::Sweep;

/// The command that adds a member to each type of table, with `#` for its name.
const ADDS: [&str; 3] = ["HSET hash # VALUE", "SADD set #", "ZADD zset SCORE #"];
const REMOVALS: [&str; 3] = ["HDEL hash #", "SREM set #", "ZREM zset #"];
const KEYS: [&str; 4] = ["hash", "set", "zset", "string"];
const STRING_BYTES: usize = 1_500_000;

/// One request for some members, by their numbers.
fn request(pattern: &str, members: impl Iterator<Item = usize>, random: &mut Rng) -> String {
    let (split, _) = pattern.match_indices(' ').nth(1).unwrap();
    let (mut request, each) = (pattern[..split].to_owned(), &pattern[split..]);
    for member in members {
        let number = random.u32(..).to_string();
        let each = each.replace("VALUE", &number).replace("SCORE", &number);
        request += &each.replace('#', &format!("{member:0200}"));
    }
    request
}

fn filled(len: usize, appendonly: bool, settings: &str) -> Rig {
    let (mut rig, random) = (Rig::new(appendonly), &mut Rng::with_seed(0));
    assert_eq!(rig.run(&format!("CONFIG SET {settings}")), "+OK");
    for add in ADDS {
        for first in (0..len).step_by(500) {
            rig.run(&request(add, first..len.min(first + 500), random));
        }
    }
    rig.run(&format!("SETRANGE string {STRING_BYTES} end"));
    rig
}

fn random_write(len: usize, random: &mut Rng) -> String {
    let (first, key) = (random.usize(..len * 5 / 4), KEYS[random.usize(..4)]);
    let members = first..first + random.usize(1..100);
    let offset = random.usize(..STRING_BYTES + 70_000);
    match random.u8(..100) {
        0..35 => request(ADDS[random.usize(..3)], members, random),
        35..55 => request(REMOVALS[random.usize(..3)], members, random),
        55..60 => "SPOP set 20; ZPOPMIN zset 20".into(),
        60..65 => format!("HEXPIRE hash 1000 FIELDS 1 {first:0200}"),
        65..75 => format!("BITFIELD string INCRBY u40 {} 987654321", offset % 100_000 * 100),
        75..85 => format!("SETRANGE string {offset} {}", "w".repeat(random.usize(1..40_000))),
        85..88 => format!("RENAME {key} moved; RENAME moved {key}"),
        88..91 => format!(
            "MOVE {key} 1; SWAPDB 0 1; RENAME {key} moved; MOVE moved 1; SWAPDB 0 1; RENAME moved {key}"
        ),
        91..94 => format!("COPY {key} copy REPLACE"),
        94 => format!("COPY {key} copy REPLACE; RENAME copy {key}"),
        96 if random.u8(..4) == 0 => format!("PEXPIRE {key} 1"),
        97 => format!("HPEXPIRE hash 1 FIELDS 1 {first:0200}"),
        98 if random.u8(..4) == 0 => format!("RENAME {key} {}", KEYS[random.usize(..4)]),
        95 if random.u8(..4) == 0 => "FLUSHALL".into(),
        _ => format!("EXPIRE {key} 1000"),
    }
}

/// Makes random writes, and does the server's upkeep, between up to `steps` steps of a snapshot.
fn write_throughout(rig: &mut Rig, len: usize, seed: u64, steps: usize) {
    let (random, mut sweep) = (&mut Rng::with_seed(seed), Sweep::default());
    for _ in 0..steps {
        (0..random.usize(..12)).for_each(|_| _ = rig.run(&random_write(len, random)));
        let mut engine = rig.engine.lock();
        engine.host.sleep(Duration::from_millis(1));
        engine.expire_due(random.usize(..3));
        engine.keyspace.merge_patches(4);
        if !engine.keyspace.repack(&mut sweep, &|_| true) {
            sweep = Sweep::default();
        }
        drop(engine);
        if !rig.step() {
            return;
        }
    }
}

fn start_saving(rig: &mut Rig) -> impl FnOnce(&mut Rig) + use<> {
    let at_cut = rig.contents();
    rig.engine.lock().start_snapshot(Purpose::Save, None);
    move |rig| {
        rig.settle();
        assert!(rig.saved_contents() == at_cut);
    }
}

#[test]
fn the_file_has_each_value_as_it_was_at_the_cut() {
    for (seed, compression) in (0..).zip(["no", "lz4", "no", "yes"]) {
        let mut rig = filled(3000, false, &format!("rdbcompression {compression}"));
        let finish = start_saving(&mut rig);
        write_throughout(&mut rig, 3000, seed, usize::MAX);
        finish(&mut rig);
    }
}

#[test]
fn a_save_that_is_cancelled_half_way_leaves_nothing_behind() {
    let mut rig = filled(3000, false, "rdbcompression no");
    rig.engine.lock().start_snapshot(Purpose::Save, None);
    write_throughout(&mut rig, 3000, 5, 8);
    assert!(rig.engine.lock().keyspace.snapshot_held_bytes() > 0);
    rig.engine.lock().persistence.order(Order::Shutdown(Shutdown::default()), None);
    rig.step();
    rig.engine.lock().end_order(Ok(()));
    assert_eq!(rig.engine.lock().keyspace.snapshot_held_bytes(), 0);
    write_throughout(&mut rig, 3000, 6, usize::MAX);

    let finish = start_saving(&mut rig);
    write_throughout(&mut rig, 3000, 7, usize::MAX);
    finish(&mut rig);
}

#[test]
fn values_that_are_evicted_half_way_are_saved_whole() {
    let mut rig = filled(3000, false, "rdbcompression no maxmemory-policy allkeys-random");
    let finish = start_saving(&mut rig);
    write_throughout(&mut rig, 3000, 8, 6);
    let mut engine = rig.engine.lock();
    while let Some(victim) = engine.keyspace.choose_victim(1) {
        engine.keyspace.evict(victim);
    }
    assert!(engine.keyspace.snapshot_held_bytes() > STRING_BYTES);
    drop(engine);
    finish(&mut rig);
}

#[test]
fn a_base_of_commands_and_the_log_after_it_give_what_memory_has() {
    let mut rig = filled(3000, true, "aof-use-rdb-preamble no auto-aof-rewrite-percentage 0");
    rig.run("BGREWRITEAOF");
    write_throughout(&mut rig, 3000, 4, usize::MAX);
    rig.engine.lock().host.sleep(Duration::from_millis(5));
    rig.engine.lock().expire_due(usize::MAX);
    let in_memory = rig.contents();
    assert!(rig.restart(true).contents() == in_memory);
}

/// Holds no write back, makes `per_step` for each step of a save, and gives the most it held.
fn peak_under(rig: &mut Rig, per_step: usize, mut write: impl FnMut() -> String) -> usize {
    let finish = start_saving(rig);
    loop {
        for _ in 0..per_step {
            assert_eq!(rig.client.send(&mut rig.engine.lock(), &write()), Flow::Continue);
        }
        rig.client.receive(&mut rig.engine.lock());
        if !rig.step() {
            break;
        }
    }
    finish(rig);
    let info = rig.run("INFO persistence");
    let (_, rest) = info.split_once("rdb_last_cow_size:").unwrap();
    rest.split(|it: char| !it.is_ascii_digit()).next().unwrap().parse().unwrap()
}

#[test]
fn random_writes_to_tables_ten_times_as_big_hold_no_more_and_never_wait() {
    let [small, big] = [3000, 30_000].map(|len| {
        let mut rig = filled(len, false, "rdbcompression no snapshot-buffer-limit 256kb");
        let random = &mut Rng::with_seed(1);
        peak_under(&mut rig, 4, || {
            let members = [(); 20].map(|()| random.usize(..len));
            request(
                [ADDS, REMOVALS][random.usize(..2)][random.usize(..3)],
                members.into_iter(),
                random,
            )
        })
    });
    assert!(small > 0 && big < 2 * small, "{small} bytes, and then {big}");
}

#[test]
fn random_writes_to_ten_times_as_many_tables_never_wait() {
    const FIELDS: usize = 2600;
    for count in [4, 40] {
        let (mut rig, random) = (Rig::new(false), &mut Rng::with_seed(1));
        rig.run("CONFIG SET rdbcompression no snapshot-buffer-limit 256kb");
        rig.run(&request(ADDS[0], 0..FIELDS, random));
        for copy in 0..count {
            let restore =
                format!("redis.call('RESTORE', 'h{copy}', 0, redis.call('DUMP', 'hash'))");
            rig.run(&format!("EVAL \"{restore}\" 0"));
        }
        let peak = peak_under(&mut rig, 40, || {
            format!("HSET h{} {:0200} new", random.usize(..count), random.usize(..FIELDS))
        });
        assert!((1..200_000).contains(&peak), "{count} tables take {peak} bytes");
    }
}

#[test]
fn random_writes_to_a_big_string_hold_a_few_bytes_each_and_never_wait() {
    let (mut rig, random) = (Rig::new(false), &mut Rng::with_seed(1));
    rig.run("CONFIG SET rdbcompression no snapshot-buffer-limit 256kb; SETBIT string 64000000 1");
    let peak =
        peak_under(&mut rig, 100, || format!("SETBIT string {} 1", random.u32(..64_000_000)));
    assert!((1..100_000).contains(&peak), "{peak}");
}

#[test]
fn a_string_that_was_written_while_a_copy_shared_it_loses_its_patches_under_any_name() {
    const BYTES: usize = 900_000;
    let mut rig = Rig::new(false);
    rig.run(&format!("EVAL \"redis.call('SET', 'k', string.rep('x', {BYTES}))\" 0; COPY k copy"));
    (0..BYTES / 3).step_by(10_000).for_each(|at| _ = rig.run(&format!("SETRANGE k {at} y")));
    rig.run("RENAME k renamed; DEL copy; SWAPDB 0 1; SELECT 1");
    let (before, mut engine) = (rig.contents(), rig.engine.lock());
    let size = |engine: &crate::engine::Engine| {
        engine.keyspace.stored_entry(b"renamed").unwrap().value().estimated_bytes()
    };
    engine.keyspace.select(1);
    assert!(size(&engine) > BYTES + BYTES / 4);
    drop(engine.keyspace.take_garbage());
    engine.tick();
    assert_eq!(size(&engine), BYTES);
    drop(engine);
    assert!(rig.contents() == before);
}
