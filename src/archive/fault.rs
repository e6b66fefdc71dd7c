//! Why the archiver cannot go on as it was.

use std::io;

#[derive(Debug)]
pub enum Fault {
    /// The store or the disk has failed, and may not the next time.
    Io(io::Error),
    /// The log's files are changing. It is no failure.
    Changing,
    /// The commits after this one are no longer in any file.
    Gap(u64),
    /// For this reason the log cannot be archived until a rewrite has replaced it.
    NeedsRewrite(String),
    /// For this reason the line is at an end, and the archive must be looked at afresh.
    LineEnded(&'static str),
    /// For this reason, going on would put worse data in front of better.
    Fenced(&'static str),
}

pub const TAKEN_OVER: Fault = Fault::Fenced("another server has taken it over");

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}
