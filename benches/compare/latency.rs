//! Latency at rest, during a save and during a rewrite, with the log on.

use std::path::PathBuf;
use std::{fs, io};

use crate::client::record;
use crate::load::Load;
use crate::server::{Server, name_of};
use crate::{Options, chart};

const FLAGS: &str = "--appendonly yes --appendfsync everysec --auto-aof-rewrite-percentage 0";
const PHASES: [(&str, Option<&str>); 3] =
    [("rest", None), ("save", Some("BGSAVE")), ("rewrite", Some("BGREWRITEAOF"))];

pub fn run(programs: &[PathBuf], options: &Options) -> io::Result<()> {
    let load = Load { keys: options.keys, rate: options.rate, value: record };
    let mut saves = Vec::new();
    println!("| Server | During | Seconds | Extra MB | p50, ms | p99 | p99.9 | Worst |");
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    for program in programs {
        let (server, mut client) = Server::start(program, FLAGS)?;
        load.fill(&mut client)?;
        // Writing out the fill is not part of any phase.
        rustix::fs::sync();
        for (phase, command) in PHASES {
            let (name, trace) = (name_of(program), load.during(&server, command)?);
            let [p50, p99, p999, worst] = trace.percentiles([0.5, 0.99, 0.999, 1.0]);
            let (seconds, extra) = (trace.seconds, trace.peak_extra_megabytes());
            println!(
                "| {name} | {phase} | {seconds:.1} | {extra:.0} | {p50:.2} | {p99:.2} | {p999:.2} | {worst:.1} |"
            );
            if phase == "save" {
                saves.push(chart::Series { name, trace });
            }
        }
    }
    let (millions, thousands) = (load.keys as f64 / 1e6, load.rate as f64 / 1e3);
    let title = format!("BGSAVE of {millions} million keys under {thousands}k requests a second");
    fs::write(&options.chart, chart::draw(&title, &saves))?;
    println!("\nThe saves are drawn in {}", options.chart.display());
    Ok(())
}
