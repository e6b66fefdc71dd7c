//! The commands that test suites use to look inside counters.

use super::counter::Counter;
use super::dense;
use super::estimate::{MAX_RANK, Observation, REGISTERS, cardinality};
use super::sparse::{self, Run};
use super::storage::{Sources, get, store};
use crate::command::prelude::*;

/// Six times the standard error of 1.04 / √16384.
const TOLERATED_ERROR: f64 = 6.0 * 1.04 / 128.0;
const TESTED_COUNTS: [u64; 6] = [1, 10, 100, 1000, 10_000, 100_000];

/// `PFDEBUG GETREG | DECODE | ENCODING | TODENSE key`
pub fn pfdebug(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [subcommand, key] = arguments.words()?;
    let counter = get(call.keyspace, key)?;
    let counter = counter.ok_or(Error::fixed("ERR The specified key does not exist"))?;
    let is_sparse = !counter.is_dense();
    match &*subcommand.keyword() {
        "ENCODING" => call.reply.status(if is_sparse { "sparse" } else { "dense" }),
        "DECODE" if is_sparse => {
            let runs: Vec<_> = sparse::runs(counter.body()).take(REGISTERS + 1).map(show).collect();
            call.reply.bulk(runs.join(" "));
        }
        "DECODE" => return Err(Error::fixed("ERR HLL encoding is not sparse")),
        name @ ("GETREG" | "TODENSE") => {
            let registers = counter.registers()?;
            if is_sparse {
                let mut counter = counter.copy();
                counter.make_dense(&registers);
                store(call, key, counter, None, Sources::AllSparse)?;
            }
            if name == "GETREG" {
                call.reply.array(REGISTERS);
                registers.into_iter().for_each(|rank| call.reply.integer(rank));
            } else {
                call.reply.integer(is_sparse);
            }
        }
        _ => return Err(Error::quoting("Unknown PFDEBUG subcommand '", subcommand, "'")),
    }
    Ok(())
}

fn show(Run { rank, length, size }: Run) -> String {
    match (rank, size) {
        (0, 1) => format!("z:{length}"),
        (0, _) => format!("Z:{length}"),
        _ => format!("v:{rank},{length}"),
    }
}

/// `PFSELFTEST`. The seed is fixed, so a failure is a fault and never bad luck.
pub fn pfselftest(call: &mut Call<'_>, _: Arguments<'_>) -> Result {
    let mut random = fastrand::Rng::with_seed(1);
    test_dense_registers(&mut random)?;
    test_counting(random.u64(..), call.settings.hll_sparse_max_bytes)?;
    call.reply.ok();
    Ok(())
}

/// Writing a register leaves its neighbours alone.
fn test_dense_registers(random: &mut fastrand::Rng) -> Result {
    let (mut body, mut expected) = (vec![0; dense::BYTES], [0; REGISTERS]);
    for _ in 0..4 * REGISTERS {
        let (index, rank) = (random.usize(..REGISTERS), random.u8(..=MAX_RANK));
        dense::set(&mut body, index, rank);
        expected[index] = rank;
    }
    let agrees = (0..REGISTERS).all(|index| dense::get(&body, index) == expected[index]);
    let mut encoded = [0; dense::BYTES];
    dense::encode(&expected, &mut encoded);
    check(agrees && body == encoded, "Register error")
}

/// A counter holds what plain registers would in either encoding, and its estimate is close.
fn test_counting(salt: u64, sparse_limit: usize) -> Result {
    let (mut counter, mut expected, mut seen) = (Counter::new(), [0; REGISTERS], 0);
    for count in TESTED_COUNTS {
        let observations = (seen..count).map(|n| Observation::of(&(n ^ salt).to_le_bytes()));
        for Observation { index, rank } in observations.clone() {
            expected[index] = rank.max(expected[index]);
        }
        counter.observe(observations, sparse_limit)?;
        seen = count;

        let is_small = count < sparse_limit.min(REGISTERS) as u64 / 32;
        check(!(is_small && counter.is_dense()), "sparse encoding not used")?;
        check(counter.registers()? == expected, "dense/sparse disagree")?;
        let error = (cardinality(&expected) as f64 - count as f64).abs();
        check(error <= (count as f64 * TOLERATED_ERROR).ceil(), "Too big error")?;
    }
    Ok(())
}

fn check(holds: bool, problem: &str) -> Result {
    if holds { Ok(()) } else { Err(Error::from_bytes(format!("TESTFAILED {problem}"))) }
}
