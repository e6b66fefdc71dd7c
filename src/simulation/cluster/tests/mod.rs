mod scenarios;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::storm::{self, Counts};
use crate::simulation::variables::{number_from, trace_if_asked};

fn run_failovers(count: u64) -> Counts {
    let mut counts = Counts::default();
    for seed in number_from("SIMULATION_SEED", 0).. {
        if counts.lossless_failovers as u64 >= count {
            break;
        }
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| storm::run(seed, &mut counts))) {
            eprintln!("SIMULATION_SEED={seed} reproduces this, after {counts:?}");
            resume_unwind(panic);
        }
    }
    counts
}

#[test]
fn no_failover_loses_an_acknowledged_write() {
    let counts = run_failovers(60);
    assert!(counts.acknowledged_writes > 100 && counts.compared_states > 100, "{counts:?}");
}

#[test]
#[ignore = "takes minutes"]
fn many_failovers() {
    trace_if_asked();
    println!("{:#?}", run_failovers(number_from("SIMULATION_FAILOVERS", 20_000)));
}
