//! What an archive in a folder costs while the server runs, and how long a restore from it takes.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use crate::client::{Client, record};
use crate::load::Load;
use crate::server::Server;

const ROUNDS: usize = 5;

/// One round's figures.
struct Round {
    plain_seconds: f64,
    archived_seconds: f64,
    restart_seconds: f64,
    restore_seconds: f64,
    restored_start_seconds: f64,
}

pub fn run(program: &Path, keys: u64) -> io::Result<()> {
    println!(
        "| Values | SETs a second | With an archive | Ratio | Restart, s | Restore, s | Start after it, s | Restore / restart |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    let short: fn(u64) -> Vec<u8> = |number| format!("val:{number:012}").into_bytes();
    for (name, value) in [("16 bytes", short), ("Records", record)] {
        let load = Load { keys, rate: 0, value };
        let rounds = (0..ROUNDS).map(|_| measure(program, load)).collect::<io::Result<Vec<_>>>()?;
        let median = |figure: fn(&Round) -> f64| {
            let mut figures = Vec::from_iter(rounds.iter().map(figure));
            figures.sort_by(f64::total_cmp);
            figures[ROUNDS / 2]
        };
        let (plain, archived) = (
            keys as f64 / median(|it| it.plain_seconds),
            keys as f64 / median(|it| it.archived_seconds),
        );
        let (restart, restore) = (median(|it| it.restart_seconds), median(|it| it.restore_seconds));
        let start = median(|it| it.restored_start_seconds);
        println!(
            "| {name} | {plain:.0} | {archived:.0} | {:.2} | {restart:.2} | {restore:.2} | {start:.2} | {:.2} |",
            archived / plain,
            restore / restart
        );
    }
    Ok(())
}

/// Fills a server with pipelined SETs, through its usual rewrites: without an archive, and with one.
fn measure(program: &Path, load: Load) -> io::Result<Round> {
    let (plain, mut client) = Server::start(program, "--appendonly yes")?;
    let plain_seconds = seconds(|| load.fill(&mut client))?;
    drop(plain);

    let archive = tempfile::tempdir()?;
    let url = format!("file://{}", archive.path().display());
    let (mut server, mut client) =
        Server::start(program, &format!("--appendonly yes --archive-url {url}"))?;
    let archived_seconds = seconds(|| load.fill(&mut client))?;
    await_archive(&mut client)?;
    server.kill()?;

    let start = |server: &mut Server| {
        let is_whole = server.resume()?.call("DBSIZE")? == load.keys.to_string();
        if is_whole { Ok(()) } else { Err(io::Error::other("keys were lost")) }
    };
    let restart_seconds = seconds(|| start(&mut server))?;
    server.kill()?;
    fs::remove_dir_all(server.folder())?;
    let mut restore = Command::new(program);
    restore.args(["restore", &url, "--dir"]).arg(server.folder()).stdout(Stdio::null());
    let restore_seconds = seconds(|| {
        restore.status()?.success().then_some(()).ok_or(io::Error::other("the restore failed"))
    })?;
    let restored_start_seconds = seconds(|| start(&mut server))?;
    Ok(Round {
        plain_seconds,
        archived_seconds,
        restart_seconds,
        restore_seconds,
        restored_start_seconds,
    })
}

/// Waits until it has every commit and, since nothing more is being uploaded, the newest base.
fn await_archive(client: &mut Client) -> io::Result<()> {
    client.await_idle(|| Ok(()))?;
    let mut uploads = None;
    loop {
        thread::sleep(Duration::from_secs(1));
        client.await_idle(|| Ok(()))?;
        let earlier = uploads.replace(client.info("persistence", "archive_uploads")?);
        if earlier == uploads && client.info("persistence", "archive_lag_commits")? == 0.0 {
            return Ok(());
        }
    }
}

fn seconds(work: impl FnOnce() -> io::Result<()>) -> io::Result<f64> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_secs_f64())
}
