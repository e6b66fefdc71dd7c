//! A server inside another program.

use std::ffi::OsString;
use std::io;
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use super::lifecycle::Lifecycle;
use super::supervisor::Stops;
use super::{ProcessHost, StartError, new_runtime, serve};
use crate::engine::{Force, Shutdown, Stage};
use crate::settings;

/// The settings that are about a process of the server's own.
const PROCESS_SETTINGS: [&str; 7] =
    ["daemonize", "log-format", "logfile", "loglevel", "pidfile", "supervised", "syslog-enabled"];

/// A server that runs on threads of this process, until it is stopped or dropped.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let folder = folder.path().to_str().unwrap();
/// use redis::Commands;
///
/// let server = perdura::Server::start(["--dir", folder, "--appendfsync", "always"])?;
/// let mut client = redis::Client::open(("127.0.0.1", server.port()))?.get_connection()?;
/// assert_eq!(client.incr("visits", 1), Ok(1));
/// server.stop()?;
/// # Ok(())
/// # }
/// ```
///
/// It leaves the process to you: it handles no signals, reads no `PERDURA_*` variables, and logs
/// through your `tracing` subscriber. Memory figures, `maxmemory` and `activedefrag` work only if the
/// global allocator is `tikv_jemallocator::Jemalloc`, and then cover the whole process. Build with
/// `panic = "abort"`, as the `perdura` program is, so that a bug cannot leave a command half applied.
#[derive(Debug)]
pub struct Server {
    port: u16,
    stops: UnboundedSender<Shutdown>,
    stages: Receiver<Stage>,
    thread: Option<JoinHandle<Result<(), StartError>>>,
}

impl Server {
    /// Starts a server with the arguments of the `perdura` program, and waits until its data is
    /// loaded. Unless they give a `port`, a `tls-port` or a `unixsocket`, it takes a free port.
    ///
    /// # Errors
    /// A setting is wrong, the port or the folder is in use, or the data cannot be loaded.
    pub fn start(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> io::Result<Self> {
        let loaded = settings::load(arguments.into_iter().map(Into::into), []);
        let mut loaded =
            loaded.map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))?;
        loaded.notices.iter().for_each(|notice| tracing::warn!("{notice}"));
        for name in PROCESS_SETTINGS.iter().filter(|&name| loaded.sources.contains_key(name)) {
            tracing::warn!("The setting {name} has no effect in an embedded server");
        }
        if !loaded.sources.contains_key("port") {
            loaded.settings.port = 0;
        }

        let ((stops, requests), (announcer, stages)) = (unbounded_channel(), mpsc::channel());
        let host = ProcessHost {
            config: loaded.file,
            lifecycle: Lifecycle::embedded(announcer),
            ..ProcessHost::default()
        };
        host.tls.configure(&loaded.settings).map_err(io::Error::other)?;
        let thread = thread::Builder::new().name("perdura".into()).spawn(move || {
            let runtime = new_runtime(&loaded.settings)?;
            runtime.block_on(serve(loaded.settings, host, Stops::Embedder(requests)))
        })?;
        let mut server = Self { port: 0, stops, stages, thread: Some(thread) };
        loop {
            match server.stages.recv() {
                Ok(Stage::Listening { port }) => server.port = port,
                Ok(Stage::Ready) => return Ok(server),
                _ => {
                    return server
                        .join()
                        .and(Err(io::Error::other("it was stopped while loading")));
                }
            }
        }
    }

    /// The TCP port that it started with, on the addresses of `bind`: by default, on loopback. It is
    /// 0 if there is none.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Finishes the log, saves if there are `save` rules, and frees the port and the folder. It waits
    /// for a running script. Dropping the server does the same, and logs any error.
    ///
    /// # Errors
    /// The files could not be finished. The server has stopped all the same.
    pub fn stop(mut self) -> io::Result<()> {
        self.shut_down()
    }

    fn shut_down(&mut self) -> io::Result<()> {
        self.stages.try_iter().for_each(drop);
        // A server that `SHUTDOWN` has ended takes no requests, and needs none.
        let ask = |force| self.stops.send(Shutdown { force, ..Shutdown::default() }).is_ok();
        let is_outcome = |stage: &Stage| matches!(stage, Stage::Ready | Stage::Stopped);
        let has_failed =
            ask(Force::Never) && matches!(self.stages.iter().find(is_outcome), Some(Stage::Ready));
        if has_failed {
            ask(Force::Always);
        }
        self.join()?;
        if has_failed { Err(io::Error::other("the files could not be finished")) } else { Ok(()) }
    }

    fn join(&mut self) -> io::Result<()> {
        match self.thread.take().map(JoinHandle::join) {
            None | Some(Ok(Ok(()))) => Ok(()),
            Some(Ok(Err(StartError::Io(error)))) => Err(error),
            Some(Ok(Err(error))) => Err(io::Error::other(error)),
            Some(Err(_)) => Err(io::Error::other("the server panicked")),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.thread.is_some()
            && let Err(error) = self.shut_down()
        {
            tracing::error!("Stopping the server: {error}");
        }
    }
}
