//! A copy of the server's events for the system's logger, in the form of RFC 3164.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

use parking_lot::Mutex;
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

use crate::settings::Settings;

const SYSTEM_SOCKET: &str = if cfg!(target_os = "macos") { "/var/run/syslog" } else { "/dev/log" };
/// The longest datagram that every system takes.
const MAX_MESSAGE_BYTES: usize = 2048;

/// Sends nothing until it is configured to.
pub struct Syslog(Mutex<Option<Destination>>);

struct Destination {
    /// Unconnected, so that a logger which restarts is found again. It never blocks, since events
    /// are raised under the engine's lock.
    socket: UnixDatagram,
    path: PathBuf,
    facility: u8,
    tag: String,
    /// The messages that could not be sent since the last that could.
    lost: u64,
}

impl Syslog {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// The error says why a logger that is newly wanted cannot be reached now. It may be later.
    pub fn configure(&self, settings: &Settings) -> io::Result<()> {
        let mut destination = self.0.lock();
        let old = destination.take();
        if !settings.syslog_enabled {
            return Ok(());
        }
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        let given = || settings.syslog_socket.as_ref().map(|path| settings.dir.join(path));
        let path = old.as_ref().map(|old| old.path.clone()).or_else(given);
        let ident = settings.syslog_ident.replace(char::is_control, " ");
        let new = destination.insert(Destination {
            socket,
            path: path.unwrap_or_else(|| SYSTEM_SOCKET.into()),
            facility: settings.syslog_facility.code(),
            tag: format!("{ident}[{}]", std::process::id()),
            lost: old.as_ref().map_or(0, |old| old.lost),
        });
        let named = |error| io::Error::other(format!("{}: {error}", new.path.display()));
        if old.is_some() {
            Ok(())
        } else {
            UnixDatagram::unbound()?.connect(&new.path).map_err(named)
        }
    }
}

impl Destination {
    fn deliver(&mut self, level: Level, text: &str) {
        if self.lost > 0 {
            let note = format!("{} messages could not be sent to syslog", self.lost);
            self.lost = self.send(Level::WARN, &note).map_or(self.lost, |()| 0);
        }
        self.lost += u64::from(self.send(level, text).is_err());
    }

    fn send(&self, level: Level, text: &str) -> io::Result<()> {
        let severity = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 5,
            Level::DEBUG => 6,
            Level::TRACE => 7,
        };
        let message = format!("<{}>{}: {text}", self.facility * 8 + severity, self.tag);
        let length = message.floor_char_boundary(MAX_MESSAGE_BYTES);
        self.socket.send_to(&message.as_bytes()[..length], &self.path).map(drop)
    }
}

/// Takes one event, which `tracing` writes in one piece.
pub struct Message {
    syslog: &'static Syslog,
    level: Level,
}

impl MakeWriter<'_> for &'static Syslog {
    type Writer = Message;

    fn make_writer(&self) -> Message {
        Message { syslog: self, level: Level::INFO }
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Message {
        Message { syslog: self, level: *event.level() }
    }
}

impl Write for Message {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(destination) = &mut *self.syslog.0.lock() {
            destination.deliver(self.level, String::from_utf8_lossy(bytes).trim());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
