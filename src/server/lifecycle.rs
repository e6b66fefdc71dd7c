//! Telling the outside how the process is doing: a parent that waits for it to detach, the PID
//! file, systemd, or the program that embeds the server.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;
use std::process::{Command, ExitCode, Stdio};
use std::sync::mpsc::Sender;
use std::time::Duration;
use std::{env, fs};

use crate::engine::Stage;
use crate::settings::{Settings, Supervised};

/// Set for the copy of the program that `daemonize` starts.
const DETACHED_VARIABLE: &str = "_PERDURA_DETACHED";
/// The line on its standard error with which that copy releases its parent.
const LISTENING_LINE: &str = "listening";
const NOTIFY_TIMEOUT: Duration = Duration::from_secs(1);

/// Those who are told of each [`Stage`].
#[derive(Default)]
pub struct Lifecycle {
    pid_file: Option<PathBuf>,
    notify_socket: Option<OsString>,
    is_detached: bool,
    embedder: Option<Sender<Stage>>,
}

impl Lifecycle {
    pub fn new(settings: &Settings) -> Self {
        let wants_systemd = matches!(settings.supervised, Supervised::Systemd | Supervised::Auto);
        Self {
            pid_file: settings.pidfile.as_ref().map(|path| settings.dir.join(path)),
            notify_socket: env::var_os("NOTIFY_SOCKET").filter(|_| wants_systemd),
            is_detached: settings.daemonize && env::var_os(DETACHED_VARIABLE).is_some(),
            embedder: None,
        }
    }

    pub(super) fn embedded(stages: Sender<Stage>) -> Self {
        Self { embedder: Some(stages), ..Self::default() }
    }

    pub(super) fn is_embedded(&self) -> bool {
        self.embedder.is_some()
    }

    pub(super) fn is_under_systemd(&self) -> bool {
        self.notify_socket.is_some()
    }

    /// Whether this process is to [`detach`] a copy. A service manager needs it to stay.
    pub fn must_detach(&self, settings: &Settings) -> bool {
        settings.daemonize && !self.is_detached && !self.is_under_systemd()
    }

    /// No failure here is a reason to stop serving.
    pub(super) fn announce(&self, stage: Stage) {
        let warn = |action: &str, outcome: io::Result<()>| {
            outcome.unwrap_or_else(|error| tracing::warn!("Cannot {action}: {error}"));
        };
        if let Some(embedder) = &self.embedder {
            // An embedder that no longer listens has no use for the news.
            _ = embedder.send(stage);
        }
        if let Some(path) = &self.pid_file {
            let outcome = match stage {
                Stage::Listening { .. } => fs::write(path, format!("{}\n", std::process::id())),
                Stage::Stopped => fs::remove_file(path),
                Stage::Ready | Stage::Stopping => Ok(()),
            };
            warn(&format!("update the PID file {}", path.display()), outcome);
        }
        match (stage, &self.notify_socket) {
            (Stage::Listening { .. }, _) if self.is_detached => warn("detach", release_parent()),
            (Stage::Ready, Some(socket)) => warn("notify systemd", notify(socket, "READY=1\n")),
            (Stage::Stopping, Some(socket)) => {
                warn("notify systemd", notify(socket, "STOPPING=1\n"));
            }
            _ => {}
        }
    }
}

/// Starts the program again in the background, and waits until it listens or has failed.
pub fn detach(arguments: &[OsString]) -> io::Result<ExitCode> {
    let mut command = Command::new(env::current_exe()?);
    command.args(arguments).env(DETACHED_VARIABLE, "1");
    let mut child =
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn()?;
    for line in BufReader::new(child.stderr.take().expect("it is piped")).lines() {
        match line? {
            line if line == LISTENING_LINE => return Ok(ExitCode::SUCCESS),
            line => writeln!(io::stderr(), "{line}")?,
        }
    }
    match child.wait()? {
        status if status.code().is_some() => Ok(ExitCode::FAILURE),
        status => Err(io::Error::other(format!("the server ended with {status}"))),
    }
}

fn release_parent() -> io::Result<()> {
    let left_terminal = rustix::process::setsid();
    writeln!(io::stderr(), "{LISTENING_LINE}")?;
    Ok(left_terminal.map(drop)?)
}

fn notify(name: &OsStr, message: &str) -> io::Result<()> {
    let address = match name.as_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => {
            <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name)?
        }
        _ => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(NOTIFY_TIMEOUT))?;
    socket.send_to_addr(message.as_bytes(), &address).map(drop)
}
