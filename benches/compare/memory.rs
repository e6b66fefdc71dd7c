//! Memory under changing TTLs, eviction and fragmentation, and the hit rate of a cache.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{io, thread};

use fastrand::Rng;

use crate::client::{Client, encode, key, record};
use crate::server::{Server, name_of};

const TTL_CHANGES: u64 = 10_000_000;
const LIMIT_BYTES: u64 = 500_000_000;
const ZIPF_KEYS: usize = 2_000_000;
const ZIPF_REQUESTS: usize = 3_000_000;
/// Recency is kept in seconds, so every server must take the same time over the trace.
const ZIPF_REQUESTS_PER_SECOND: usize = 200_000;
const ZIPF_PIPELINE: usize = 100;
const DEFRAGMENTATION_PATIENCE: Duration = Duration::from_secs(120);

type Measurement<'a> = &'a dyn Fn(&Path) -> io::Result<String>;

/// A peer's failure, such as a refused write, is a result like any other. A failure of Perdura,
/// the first program, also fails the run.
pub fn run(programs: &[PathBuf], keys: u64) -> io::Result<()> {
    let rows: [(&str, Measurement<'_>); 5] = [
        ("Growth over 10 million changes of a TTL: allocated, resident", &ttl_changes),
        ("Peak RSS ÷ `maxmemory`, writing ten times as much while saving", &eviction),
        ("Hit rate on a Zipf trace, `allkeys-lru`", &|program| hit_rate(program, "allkeys-lru")),
        ("Hit rate on a Zipf trace, `allkeys-lfu`", &|program| hit_rate(program, "allkeys-lfu")),
        ("RSS ÷ `used_memory` after deleting 80%, and after `activedefrag`", &|program| {
            fragmentation(program, keys, program == programs[0])
        }),
    ];
    println!("| | {} |", Vec::from_iter(programs.iter().map(|path| name_of(path))).join(" | "));
    println!("|---|{}", "--:|".repeat(programs.len()));
    let mut failures = Vec::new();
    for (title, measure) in rows {
        let results = Vec::from_iter(programs.iter().map(|program| measure(program)));
        failures.extend(results[0].as_ref().err().map(|error| format!("{title}: {error}")));
        let cells = results.into_iter().map(|it| it.unwrap_or_else(|e| format!("failed: {e}")));
        println!("| {title} | {} |", Vec::from_iter(cells).join(" | "));
    }
    if failures.is_empty() {
        return Ok(());
    }
    Err(io::Error::other(format!("Perdura has failed. {}", failures.join("; "))))
}

fn ttl_changes(program: &Path) -> io::Result<String> {
    let (server, mut client) = Server::start(program, "")?;
    client.call("SET key value")?;
    let mut change = |count| {
        client.pipe(count, |out, number| {
            let ttl_ms = 1_000_000 + number * 7919 % 1_000_000;
            encode(out, &[b"PEXPIRE", b"key", ttl_ms.to_string().as_bytes()]);
        })?;
        io::Result::Ok([client.info("memory", "used_memory")?, server.resident_bytes()?])
    };
    // The first round fills the buffers that any pipeline needs.
    let (before, after) = (change(TTL_CHANGES / 10)?, change(TTL_CHANGES)?);
    Ok(format!("{:+.1} MB, {:+.1} MB", (after[0] - before[0]) / 1e6, (after[1] - before[1]) / 1e6))
}

/// Values whose sizes are spread evenly over the powers of two, from 16 bytes up.
struct MixedValues {
    random: Rng,
    noise: Vec<u8>,
}

impl MixedValues {
    fn new(longest: usize) -> Self {
        let mut random = Rng::with_seed(1);
        Self { noise: (0..longest).map(|_| random.alphanumeric() as u8).collect(), random }
    }

    fn mean_bytes(&self) -> f64 {
        (self.noise.len() as f64 - 16.0) / (self.noise.len() as f64 / 16.0).ln()
    }

    fn set(&mut self, out: &mut Vec<u8>, number: u64) {
        let length = 16.0 * (self.noise.len() as f64 / 16.0).powf(self.random.f64());
        encode(out, &[b"SET", &key(number), &self.noise[..length as usize]]);
    }
}

fn eviction(program: &Path) -> io::Result<String> {
    let flags = format!("--maxmemory {LIMIT_BYTES} --maxmemory-policy allkeys-lru");
    let (server, mut client) = Server::start(program, &flags)?;
    let (mut values, is_over) = (MixedValues::new(64 << 10), AtomicBool::new(false));
    let count = (10.0 * LIMIT_BYTES as f64 / values.mean_bytes()) as u64;
    let saves = thread::scope(|scope| {
        let saving = scope.spawn(|| {
            let (mut control, mut saves) = (Client::connect(server.port)?, 0);
            while !is_over.load(Ordering::Relaxed) {
                control.call("BGSAVE").and_then(|_| control.await_idle(|| Ok(())))?;
                saves += 1;
            }
            io::Result::Ok(saves)
        });
        let written = client.pipe(count, |out, number| values.set(out, number));
        is_over.store(true, Ordering::Relaxed);
        written.and(saving.join().expect("no panic"))
    })?;
    Ok(format!("{:.2} ({saves} saves)", server.peak_resident_bytes()? / LIMIT_BYTES as f64))
}

/// Reads keys by popularity, and writes those that miss. The first third of the trace only warms up.
fn hit_rate(program: &Path, policy: &str) -> io::Result<String> {
    let flags = format!("--maxmemory 32mb --maxmemory-policy {policy}");
    let (_server, mut client) = Server::start(program, &flags)?;
    let cumulative = Vec::from_iter((1..=ZIPF_KEYS).scan(0.0, |sum, rank| {
        *sum += (rank as f64).powf(-0.99);
        Some(*sum)
    }));
    let mut random = Rng::with_seed(1);
    let mut draw = || {
        let point = random.f64() * cumulative[ZIPF_KEYS - 1];
        cumulative.partition_point(|&sum| sum < point) as u64
    };
    let (started, mut misses) = (Instant::now(), 0);
    for done in (0..ZIPF_REQUESTS).step_by(ZIPF_PIPELINE) {
        let due = Duration::from_secs_f64(done as f64 / ZIPF_REQUESTS_PER_SECOND as f64);
        thread::sleep(due.saturating_sub(started.elapsed()));
        let (numbers, mut reads) = ([(); ZIPF_PIPELINE].map(|()| draw()), Vec::new());
        numbers.iter().for_each(|&number| encode(&mut reads, &[b"GET", &key(number)]));
        client.send(&reads)?;
        let (mut writes, mut missed) = (Vec::new(), 0);
        for number in numbers {
            if client.receive()?.is_none() {
                encode(&mut writes, &[b"SET", &key(number), &record(number)]);
                missed += 1;
            }
        }
        client.send(&writes)?;
        (0..missed).try_for_each(|_| client.receive().map(drop))?;
        misses += if done < ZIPF_REQUESTS / 3 { 0 } else { missed };
    }
    Ok(format!("{:.1}%", 100.0 - 100.0 * f64::from(misses) / (ZIPF_REQUESTS * 2 / 3) as f64))
}

fn fragmentation(program: &Path, keys: u64, is_perdura: bool) -> io::Result<String> {
    let (server, mut client) = Server::start(program, "")?;
    let mut values = MixedValues::new(2048);
    client.pipe(keys, |out, number| values.set(out, number))?;
    let mut numbers = Vec::from_iter(0..keys);
    Rng::with_seed(2).shuffle(&mut numbers);
    client
        .pipe(keys / 5 * 4, |out, index| encode(out, &[b"DEL", &key(numbers[index as usize])]))?;
    let settled_ratio = |client: &mut Client| {
        thread::sleep(Duration::from_secs(3));
        io::Result::Ok(server.resident_bytes()? / client.info("memory", "used_memory")?)
    };
    let before = settled_ratio(&mut client)?;
    if let Err(error) = client.call("CONFIG SET activedefrag yes") {
        return if is_perdura { Err(error) } else { Ok(format!("{before:.2}, not in this build")) };
    }
    let started = Instant::now();
    thread::sleep(Duration::from_millis(500));
    while client.info("memory", "active_defrag_running")? > 0.0 {
        if started.elapsed() > DEFRAGMENTATION_PATIENCE {
            return Err(io::Error::other("defragmentation does not end"));
        }
        thread::sleep(Duration::from_millis(100));
    }
    let seconds = started.elapsed().as_secs_f64();
    Ok(format!("{before:.2}, {:.2} ({seconds:.0} s)", settled_ratio(&mut client)?))
}
