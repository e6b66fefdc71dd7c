mod functions;
mod libraries;
mod sandbox;
mod scripts;

use crate::dispatch::testing::Session;
use crate::lua::SCRIPT_STACK_BYTES;

impl Session {
    /// Checks lines of the form `SCRIPT => REPLY`.
    #[track_caller]
    fn expect_scripts(&mut self, cases: &str) {
        for line in cases.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (script, reply) = line.split_once(" => ").expect("an arrow");
            assert_eq!(self.eval(script), reply, "{script}");
        }
    }
}

/// Runs a test on as much stack as the server gives its threads.
fn with_server_stack(test: fn()) {
    let thread = std::thread::Builder::new().stack_size(SCRIPT_STACK_BYTES);
    thread.spawn(test).unwrap().join().unwrap();
}
