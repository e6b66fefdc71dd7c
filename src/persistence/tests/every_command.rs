//! Every row of the command table, run in the middle of a snapshot.

use super::Rig;
use crate::dispatch::testing::{SAMPLE_DATA, Session, TINY_LIMITS, is_error, samples};

#[test]
fn every_command_has_a_sample_that_uses_it() {
    for sample in samples() {
        let (name, mut session) = (sample.name, Session::new());
        session.expect(SAMPLE_DATA);
        session.effects();
        session.run("CONFIG RESETSTAT");
        let replies = session.run(sample.requests);
        let failed = replies.rsplit("; ").next().is_some_and(is_error);
        let calls = session.engine.stats.command(sample.index).calls;
        assert!(calls > 0, "{name} has no sample that calls it: {replies}");
        assert!(!failed || !sample.uses_data, "the sample of {name} fails: {replies}");
        assert!(
            !sample.writes || !session.effects().is_empty(),
            "the sample of {name} writes nothing"
        );
    }
}

fn run_each_mid_snapshot(setup: &str) {
    // A shutdown cancels the snapshot, which the tests of a real process cover.
    for sample in samples().filter(|sample| sample.name != "shutdown") {
        let (name, mut rig) = (sample.name, Rig::new(true));
        rig.run(setup);
        rig.run(SAMPLE_DATA);
        // What a sample makes for itself must be there before the cut, for the last step to meet.
        let (preparation, last) =
            sample.requests.rsplit_once("; ").unwrap_or(("", sample.requests));
        rig.run(preparation);
        let at_cut = rig.contents();
        rig.engine.lock().start_snapshot(crate::engine::Purpose::Save, None);
        rig.run(last);
        rig.settle();
        assert_eq!(rig.saved_contents(), at_cut, "the snapshot around {name}");
        let in_memory = rig.contents();
        std::fs::remove_file(rig.folder.path().join("dump.rdb")).unwrap();
        assert_eq!(rig.restart(true).contents(), in_memory, "the log of {name}");
    }
}

#[test]
fn every_command_leaves_the_snapshot_and_the_log_right_with_compact_values() {
    run_each_mid_snapshot("");
}

#[test]
fn every_command_leaves_the_snapshot_and_the_log_right_with_chunked_values() {
    run_each_mid_snapshot(TINY_LIMITS);
}
