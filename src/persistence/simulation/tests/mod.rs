//! Random runs. The modules have the exhaustive ones, and those that follow a script.

use super::run::simulate;

#[test]
fn no_promise_is_broken_in_a_few_hundred_crashes() {
    let tally = simulate(0, 400);
    let counts = [tally.crashes_in_recovery, tally.io_errors, tally.torn_tails, tally.refusals];
    assert!(counts.iter().all(|&count| count > 0), "{tally:?}");
}

#[test]
fn a_seed_reproduces_its_run() {
    assert_eq!(simulate(1000, 30), simulate(1000, 30));
}

/// `SIMULATION_TRACE` shows every request, reply and I/O call, and the server's own log.
#[test]
#[ignore = "takes minutes"]
fn long_run() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    if std::env::var_os("SIMULATION_TRACE").is_some() {
        let format = tracing_subscriber::fmt().without_time().with_target(false);
        format.with_max_level(tracing::Level::TRACE).init();
    }
    let crashes = number("SIMULATION_CRASHES", 100_000) as usize;
    println!("{:#?}", simulate(number("SIMULATION_SEED", 0), crashes));
}
