//! Lists the CPU time that each command costs Perdura and a peer, the worst ratio first.

#[expect(dead_code, reason = "it is shared with another benchmark")]
#[path = "../compare/client.rs"]
mod client;
mod script;
#[expect(dead_code, reason = "it is shared with another benchmark")]
#[path = "../compare/server.rs"]
mod server;
mod subject;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use script::{MAX_DEPTH, Script, lines};
use subject::{Subject, median};

const CASES: &str = include_str!("cases.txt");
/// Elements in a value: a few, nearly as many as a compact encoding takes, and many.
const SIZES: [usize; 3] = [8, 100, BIG];
const BIG: usize = 10_000;
/// A pipeline that costs this much is long enough to hide the cost of measuring it.
const ENOUGH_NS: f64 = 400_000.0;
const MIN_ROUNDS: usize = 3;

/// Lists the CPU time that each command costs Perdura and a peer, the worst ratio first.
#[derive(Parser)]
struct Options {
    /// A `redis-server`-compatible program
    peer: PathBuf,
    /// Runs only the rows that contain one of these, in any case
    filters: Vec<String>,
    #[arg(long, default_value = env!("CARGO_BIN_EXE_perdura"))]
    perdura: PathBuf,
    /// How long to measure each row
    #[arg(long, default_value_t = 80)]
    row_ms: u64,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

struct Case {
    line: Script,
    measured: Script,
    /// Runs unmeasured before each round, for each place in the pipeline.
    preparation: Script,
}

struct Row {
    line: &'static str,
    elements: usize,
    /// Nanoseconds a request or the first error: Perdura's, and then the peer's.
    costs: [Result<f64, String>; 2],
}

fn main() -> io::Result<ExitCode> {
    let options = Options::parse();
    let mut subjects = [Subject::start(&options.perdura)?, Subject::start(&options.peer)?];
    let cases = lines(CASES).filter(|line| !line.starts_with("except ")).map(Case::parse);
    let mut cases = Vec::from_iter(cases);
    check_coverage(&cases, subjects[0].data_commands()?)?;
    cases.retain(|case| options.selects(case));

    let mut rows = Vec::new();
    for elements in SIZES {
        subjects.iter_mut().try_for_each(|subject| subject.load(elements))?;
        for case in cases.iter().filter(|case| elements == BIG || case.line.depends_on_size()) {
            let row = case.measure(&mut subjects, Duration::from_millis(options.row_ms));
            rows.push(row.map_err(|error| io::Error::other(format!("{}: {error}", case.line.0)))?);
        }
    }
    rows.sort_by(|a, b| b.ratio().total_cmp(&a.ratio()));
    print(&rows, &server::name_of(&options.peer));
    let has_failed = rows.iter().any(|row| row.costs[0].is_err());
    Ok(if has_failed { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn check_coverage(cases: &[Case], mut names: Vec<String>) -> io::Result<()> {
    names.retain(|name| {
        !cases.iter().any(|case| case.measured.calls(name))
            && !lines(CASES).any(|line| line.strip_prefix("except ") == Some(name))
    });
    if names.is_empty() {
        return Ok(());
    }
    Err(io::Error::other(format!("cases.txt needs a line for: {}", names.join(", "))))
}

fn print(rows: &[Row], peer: &str) {
    println!("| Request | Elements | Perdura, ns | {peer}, ns | Ratio |\n|---|--:|--:|--:|--:|");
    for row @ Row { line, elements, costs } in rows {
        let [ours, theirs] =
            costs.clone().map(|cost| cost.map_or_else(|error| error, |ns| format!("{ns:.0}")));
        println!("| `{line}` | {elements} | {ours} | {theirs} | {:.2} |", row.ratio());
    }
    let slower = rows.iter().filter(|row| row.ratio() > 1.0).count();
    println!("\nPerdura is slower in {slower} of {} rows.", rows.len());
}

impl Options {
    fn selects(&self, case: &Case) -> bool {
        let line = case.measured.0.to_lowercase();
        self.filters.is_empty() || self.filters.iter().any(|it| line.contains(&it.to_lowercase()))
    }
}

impl Case {
    fn parse(line: &'static str) -> Self {
        let (measured, preparation) = line.split_once(" <- ").unwrap_or((line, ""));
        Self { line: Script(line), measured: Script(measured), preparation: Script(preparation) }
    }

    fn measure(&self, subjects: &mut [Subject; 2], duration: Duration) -> io::Result<Row> {
        let elements = subjects[0].blanks.elements;
        // A small value would not stay small under a whole pipeline of changes.
        let copies = if self.preparation.0.is_empty() || elements == BIG { 1 } else { MAX_DEPTH };
        subjects.iter_mut().try_for_each(|subject| subject.set_up(self.line, copies))?;

        let (mut depth, mut errors, mut was_enough) = (1, [None, None], false);
        loop {
            let mut slowest_ns = 0.0_f64;
            for (subject, error) in subjects.iter_mut().zip(&mut errors) {
                self.prepare(subject, depth)?;
                *error = error.take().or_else(|| subject.error());
                slowest_ns = slowest_ns.max(self.cpu_ns(subject, depth)?);
                *error = error.take().or_else(|| subject.error());
            }
            // One slow round may be due to cold caches or to background work.
            let is_enough = slowest_ns > ENOUGH_NS;
            if depth == MAX_DEPTH || (is_enough && was_enough) {
                break;
            }
            (depth, was_enough) = (if is_enough { depth } else { 4 * depth }, is_enough);
        }

        let (mut samples, started) = ([Vec::new(), Vec::new()], Instant::now());
        while samples[0].len() < MIN_ROUNDS || started.elapsed() < duration {
            for (subject, samples) in subjects.iter_mut().zip(&mut samples) {
                self.prepare(subject, depth)?;
                samples.push(self.cpu_ns(subject, depth)? / depth as f64);
            }
        }
        subjects.iter_mut().try_for_each(|subject| subject.clean_up(self.line))?;
        let medians = samples.map(median);
        let costs = [0, 1].map(|index| errors[index].take().map_or(Ok(medians[index]), Err));
        Ok(Row { line: self.line.0, elements, costs })
    }

    fn prepare(&self, subject: &mut Subject, depth: usize) -> io::Result<()> {
        subject.blanks.round += 1;
        subject.run(&self.preparation.pipeline(&subject.blanks, depth))
    }

    fn cpu_ns(&self, subject: &mut Subject, depth: usize) -> io::Result<f64> {
        subject.cpu_ns(&self.measured.pipeline(&subject.blanks, depth))
    }
}

impl Row {
    /// Perdura's cost over the peer's. Its errors sort first, and what only it can do last.
    fn ratio(&self) -> f64 {
        match self.costs {
            [Ok(ours), Ok(theirs)] => ours / theirs,
            [Ok(_), Err(_)] => 0.0,
            [Err(_), _] => f64::INFINITY,
        }
    }
}
