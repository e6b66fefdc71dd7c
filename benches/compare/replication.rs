//! What a replica costs its primary: a full sync under load, and throughput afterwards.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::Options;
use crate::client::{Client, encode, key, record};
use crate::load::Load;
use crate::server::{Server, anonymous_bytes, name_of};

/// No wait for more replicas, no limit that would end a peer's sync, and no rewrite meanwhile.
const FLAGS: &str = "--repl-diskless-sync-delay 0 --client-output-buffer-limit replica 0 0 0 \
    --auto-aof-rewrite-percentage 0";
const CLIENTS: usize = 50;
const WRITING_TIME: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, PartialEq)]
enum Setup {
    Alone,
    Replica,
    /// A peer has no such setting, so its clients follow each write with a wait.
    Synchronous,
}

pub fn run(programs: &[PathBuf], options: &Options) -> io::Result<()> {
    let load = Load { keys: options.keys, rate: options.rate, value: record };
    println!("| Server | Log | Full sync, s | Primary's extra MB | p99, ms | Worst |");
    println!("|---|---|--:|--:|--:|--:|");
    for appendonly in ["yes", "no"] {
        programs.iter().try_for_each(|program| full_sync(program, appendonly, load))?;
    }
    println!("\n| Server | `appendfsync` | SETs a second, alone | With a replica | Synchronous |");
    println!("|---|---|--:|--:|--:|");
    for (policy, wait) in [("everysec", "WAIT 1 0\r\n"), ("always", "WAITAOF 1 1 0\r\n")] {
        for program in programs {
            print!("| {} | {policy} |", name_of(program));
            for setup in [Setup::Alone, Setup::Replica, Setup::Synchronous] {
                print!(" {:.0} |", throughput(program, policy, setup, wait)?);
            }
            println!();
        }
    }
    Ok(())
}

/// From `REPLICAOF` until the replica has caught up.
fn full_sync(program: &Path, appendonly: &str, load: Load) -> io::Result<()> {
    let flags = format!("{FLAGS} --appendonly {appendonly}");
    let (primary, mut leading) = Server::start(program, &flags)?;
    let (replica, mut following) = Server::start(program, &flags)?;
    load.fill(&mut leading)?;
    rustix::fs::sync();
    let used_bytes = || Ok(anonymous_bytes()? - replica.anonymous_bytes()?);
    let trace = load.beside(&primary, used_bytes, |sample| {
        follow(&primary, &mut following, &mut *sample)?;
        let offset = leading.info("replication", "master_repl_offset")?;
        wait_until(|| {
            sample()?;
            Ok(following.info("replication", "slave_repl_offset")? >= offset)
        })
    })?;
    if following.call("DBSIZE")? != load.keys.to_string() {
        return Err(io::Error::other("the replica lacks keys"));
    }
    let (name, [p99, worst]) = (name_of(program), trace.percentiles([0.99, 1.0]));
    let (seconds, extra) = (trace.seconds, trace.peak_extra_megabytes());
    println!("| {name} | {appendonly} | {seconds:.1} | {extra:.0} | {p99:.1} | {worst:.1} |");
    Ok(())
}

/// Writes a second, from clients that each have one write under way.
fn throughput(program: &Path, policy: &str, setup: Setup, wait: &str) -> io::Result<f64> {
    let flags = format!("{FLAGS} --appendonly yes --appendfsync {policy}");
    let (primary, mut leading) = Server::start(program, &flags)?;
    let (_replica, mut following) = Server::start(program, &flags)?;
    let mut must_wait = false;
    if setup == Setup::Synchronous {
        let servers = [&mut leading, &mut following];
        let answers = servers.map(|it| it.call("CONFIG SET synchronous-replication yes"));
        must_wait = answers.iter().any(Result::is_err);
    }
    if setup != Setup::Alone {
        follow(&primary, &mut following, || Ok(()))?;
        following.await_idle(|| Ok(()))?;
    }
    if setup == Setup::Synchronous && !must_wait {
        wait_until(|| Ok(following.info("replication", "is_member")? == 1.0))?;
    }
    let clients = (0..CLIENTS).map(|_| Client::connect(primary.port));
    let mut clients = clients.collect::<io::Result<Vec<_>>>()?;
    let (started, mut writes, mut request) = (Instant::now(), 0, Vec::new());
    while started.elapsed() < WRITING_TIME {
        for client in clients.iter_mut() {
            if writes >= CLIENTS as u64 {
                (0..=u8::from(must_wait)).try_for_each(|_| client.receive().map(drop))?;
            }
            request.clear();
            encode(&mut request, &[b"SET", &key(writes % 100_000), &record(writes)]);
            request.extend_from_slice(if must_wait { wait.as_bytes() } else { b"" });
            client.send(&request)?;
            writes += 1;
        }
    }
    Ok((writes - CLIENTS as u64) as f64 / started.elapsed().as_secs_f64())
}

/// Makes a server a replica, and waits until its link is up.
fn follow(
    primary: &Server,
    replica: &mut Client,
    mut meanwhile: impl FnMut() -> io::Result<()>,
) -> io::Result<()> {
    replica.call(&format!("REPLICAOF 127.0.0.1 {}", primary.port))?;
    wait_until(|| {
        meanwhile()?;
        Ok(replica.call("INFO replication")?.contains("master_link_status:up"))
    })
}

fn wait_until(mut is_done: impl FnMut() -> io::Result<bool>) -> io::Result<()> {
    let started = Instant::now();
    while !is_done()? {
        if started.elapsed() > PATIENCE {
            return Err(io::ErrorKind::TimedOut.into());
        }
        thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}
