//! Running the program's tools, and damaging files for them.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::{PROGRAM, Server};

impl Server {
    /// Runs `perdura` with these words in the data folder's parent, so `data` is the data folder.
    /// Requires this exit code, and returns all that was printed.
    #[track_caller]
    pub fn tool(&self, words: &str, code: i32) -> String {
        let mut command = Command::new(PROGRAM);
        let output =
            command.args(words.split_whitespace()).current_dir(self.scratch("")).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(code), "perdura {words}\n{printed}");
        printed
    }

    /// Runs the command of `tool` that the server's log suggests, with `more` words after it.
    #[track_caller]
    pub fn follow_advice(&self, tool: &str, more: &str, code: i32) -> String {
        let log = self.log();
        let advice = log.split('`').find(|quoted| quoted.starts_with(&format!("perdura {tool} ")));
        let advice = advice.unwrap_or_else(|| panic!("no advice to {tool} in {log}"));
        self.tool(&format!("{} {more}", &advice["perdura".len()..]), code)
    }
}

/// Flips a bit in the first `text` in a file.
#[track_caller]
pub fn damage(path: &Path, text: &str) {
    let mut bytes = fs::read(path).unwrap();
    let at = memchr::memmem::find(&bytes, text.as_bytes()).expect("the file has the text");
    bytes[at] ^= 1;
    fs::write(path, bytes).unwrap();
}
