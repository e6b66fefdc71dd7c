//! Standard output, the progress bar and the exit code.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Stdout, Write};
use std::process::ExitCode;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::escape::{printable, write_json};
use crate::persistence::LoadError;
use crate::tools::{Progress, ToolError};

const REDRAW_INTERVAL: Duration = Duration::from_millis(100);

/// The exit codes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Done = 0,
    Damaged = 1,
    Refused = 2,
    Unsupported = 3,
    InUse = 4,
    Failed = 5,
}

/// Standard output.
pub struct Console(pub BufWriter<Stdout>);

impl Default for Console {
    fn default() -> Self {
        Self(BufWriter::new(io::stdout()))
    }
}

impl Console {
    pub fn line(&mut self, text: impl Display) -> io::Result<()> {
        writeln!(self.0, "{}", printable(text))
    }

    pub fn json(&mut self, value: &impl Serialize) -> io::Result<()> {
        write_json(&mut self.0, value)?;
        writeln!(self.0)
    }

    /// Reports the error, if any, and gives the exit code.
    pub fn finish(mut self, outcome: Result<Status, ToolError>) -> ExitCode {
        let flushed = unless_closed(self.0.flush());
        let status =
            outcome.and_then(|status| Ok(flushed.map(|()| status)?)).unwrap_or_else(|error| {
                let status = match &error {
                    ToolError::Refused(_) => Status::Refused,
                    ToolError::Load(LoadError::Damaged { .. }) | ToolError::DamagedArchive(_) => {
                        Status::Damaged
                    }
                    ToolError::Load(LoadError::Unsupported { .. }) => Status::Unsupported,
                    ToolError::Io(error) | ToolError::Load(LoadError::Io(error)) => {
                        match error.kind() {
                            ErrorKind::BrokenPipe => return Status::Done,
                            ErrorKind::WouldBlock => Status::InUse,
                            _ => Status::Failed,
                        }
                    }
                };
                warn(error);
                status
            });
        ExitCode::from(status as u8)
    }
}

/// A reader that has seen enough, such as `head`, is no failure.
pub fn unless_closed(printed: io::Result<()>) -> io::Result<()> {
    printed.or_else(|error| if error.kind() == ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
}

pub fn warn(text: impl Display) {
    // If standard error fails, there is nowhere left to say so.
    let _ = writeln!(io::stderr(), "perdura: {}", printable(text));
}

/// The message may quote an argument, which may be a file's name that a wildcard has matched.
pub fn refuse_arguments(message: impl Display) -> ExitCode {
    let lines = Vec::from_iter(message.to_string().lines().map(printable));
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
    ExitCode::from(Status::Refused as u8)
}

/// Shows a bar while `work` runs, if standard error is a terminal that `work` does not print to.
pub fn with_bar<T>(progress: &Progress, prints: bool, work: impl FnOnce() -> T) -> T {
    if !io::stderr().is_terminal() || (prints && io::stdout().is_terminal()) {
        return work();
    }
    let (running, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}");
            let bar = ProgressBar::new(0).with_style(style.expect("the template is valid"));
            while ended.recv_timeout(REDRAW_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                bar.set_length(progress.total_bytes.load(Relaxed));
                bar.set_position(progress.done_bytes.load(Relaxed));
            }
            bar.finish_and_clear();
        });
        let _running = running;
        work()
    })
}
