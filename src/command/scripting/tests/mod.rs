mod busy;
mod functions;
mod libraries;
mod sandbox;
mod scripts;

use super::SCRIPT_STACK_BYTES;
use crate::command::testing::Session;
use crate::settings::words;

impl Session {
    /// Runs a script, and returns its reply without the place that an error names.
    fn eval(&mut self, script: &str) -> String {
        let reply = self.run(&format!("EVAL {} 0", words::quote(script.as_bytes())));
        let reply = reply.split(" script: ").next().unwrap_or_default();
        reply.replacen("-ERR user_script:1: ", "-ERR ", 1)
    }

    /// Checks lines of the form `SCRIPT => REPLY`.
    #[track_caller]
    fn expect_scripts(&mut self, cases: &str) {
        for line in cases.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (script, reply) = line.split_once(" => ").expect("an arrow");
            assert_eq!(self.eval(script), reply, "{script}");
        }
    }

    fn load_library(&mut self, options: &str, name: &str, code: &str) -> String {
        let source = words::quote(format!("#!lua name={name}\n{code}").as_bytes());
        self.run(&format!("FUNCTION LOAD {options} {source}"))
    }
}

/// Runs a test on as much stack as the server gives its threads.
fn with_server_stack(test: fn()) {
    let thread = std::thread::Builder::new().stack_size(SCRIPT_STACK_BYTES);
    thread.spawn(test).unwrap().join().unwrap();
}
