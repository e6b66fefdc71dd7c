//! Whether the cost of a key, and of a save, stays flat as the data grows.

use std::io;
use std::path::PathBuf;
use std::time::Instant;

use crate::Options;
use crate::load::Load;
use crate::server::{Server, name_of};

pub fn run(programs: &[PathBuf], options: &Options) -> io::Result<()> {
    println!(
        "| Server | Keys | Bytes a key | Fill, ns a key | SAVE | Restart | BGSAVE: extra MB | Worst latency, ms |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for program in programs {
        for keys in [options.keys, 10 * options.keys] {
            let value = |number| format!("val:{number:012}").into_bytes();
            let load = Load { keys, rate: options.rate, value };
            let (mut server, mut client) = Server::start(program, "")?;
            let empty_bytes = server.resident_bytes()?;
            let fill = nanoseconds_per_key(keys, || load.fill(&mut client))?;
            let bytes = (server.resident_bytes()? - empty_bytes) / keys as f64;
            let save = nanoseconds_per_key(keys, || client.call("SAVE").map(drop))?;
            let trace = load.during(&server, Some("BGSAVE"))?;
            let (extra, [worst]) = (trace.peak_extra_megabytes(), trace.percentiles([1.0]));
            server.kill()?;
            let restart = nanoseconds_per_key(keys, || {
                let is_whole = server.resume()?.call("DBSIZE")? == keys.to_string();
                if is_whole { Ok(()) } else { Err(io::Error::other("keys were lost")) }
            })?;
            println!(
                "| {} | {keys} | {bytes:.1} | {fill:.0} | {save:.0} | {restart:.0} | {extra:.0} | {worst:.1} |",
                name_of(program)
            );
        }
    }
    Ok(())
}

fn nanoseconds_per_key(keys: u64, work: impl FnOnce() -> io::Result<()>) -> io::Result<f64> {
    let started = Instant::now();
    work().map(|()| started.elapsed().as_nanos() as f64 / keys as f64)
}
