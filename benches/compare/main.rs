//! Measures Perdura beside other `redis-server`-compatible programs, one at a time, on Linux.

mod archive;
mod chart;
mod client;
mod growth;
mod json;
mod latency;
mod load;
mod memory;
mod replication;
mod server;

use std::io;
use std::path::PathBuf;

use clap::{Parser, ValueEnum};

#[derive(Clone, Copy, ValueEnum)]
enum Benchmark {
    /// Latency under an open-loop load: at rest, during a save and during a rewrite
    Latency,
    /// Memory under changing TTLs, eviction and fragmentation, and the hit rate of a cache
    Memory,
    /// The cost of filling, saving and restarting, at `--keys` and at ten times as many
    Growth,
    /// The speed of JSON commands and the memory of documents. A peer must have the JSON module
    Json,
    /// What an archive in a folder costs in throughput, and a restore from it beside a restart
    Archive,
    /// A full sync under load, and throughput with a replica and with a synchronous one
    Replication,
}

/// Measures Perdura beside other `redis-server`-compatible programs.
#[derive(Parser)]
struct Options {
    #[arg(default_value = "latency")]
    benchmark: Benchmark,
    /// The programs to compare with
    peers: Vec<PathBuf>,
    #[arg(long, default_value = env!("CARGO_BIN_EXE_perdura"))]
    perdura: PathBuf,
    #[arg(long, default_value_t = 5_000_000)]
    keys: u64,
    /// Requests a second of the open-loop load, half GET and half SET
    #[arg(long, default_value_t = 100_000)]
    rate: u64,
    /// Where `latency` draws the save
    #[arg(long, default_value = "target/save.svg")]
    chart: PathBuf,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> io::Result<()> {
    let options = Options::parse();
    let programs = [std::slice::from_ref(&options.perdura), &options.peers].concat();
    match options.benchmark {
        Benchmark::Latency => latency::run(&programs, &options)?,
        Benchmark::Memory => memory::run(&programs, options.keys)?,
        Benchmark::Json => json::run(&programs)?,
        Benchmark::Archive => archive::run(&options.perdura, options.keys)?,
        Benchmark::Replication => replication::run(&programs, &options)?,
        Benchmark::Growth => growth::run(&programs, &options)?,
    }
    Ok(())
}
