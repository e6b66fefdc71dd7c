//! Driving persistence: the manager's task, the log's sync thread, and the signals that stop them.

use std::io;
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::Notify;
use tokio::sync::mpsc::UnboundedReceiver;

use super::archiver::{Uploader, opener};
use super::{Shared, logging};
use crate::archive::prepare_start;
use crate::engine::{Engine, FinalSave, Force, Order, Shutdown};
use crate::persistence::{LoadError, Log, Manager, Next};
use crate::settings::StopOptions;

/// How often the `save` rules and the log's growth are looked at.
const TICK: Duration = Duration::from_millis(100);
/// Time for connections to send the replies that closing the log has released.
const FAREWELL: Duration = Duration::from_millis(10);
/// Redis reads no request during the first 2 MB of a load, so it never says `LOADING` for a folder
/// this small, and clients rely on that. Ours has a first log to sync, perhaps on a slow disk.
const SMALL_LOAD_BYTES: u64 = 2 << 20;
const SMALL_LOAD_HOLD: Duration = Duration::from_secs(10);
/// How long requests wait for any other load.
const LOAD_HOLD: Duration = Duration::from_millis(200);

/// The thread that syncs the log.
pub struct Syncer(Thread);

impl Syncer {
    /// The thread ends when the log is dropped.
    pub fn spawn(log: &Arc<Log>) -> io::Result<Self> {
        let log = Arc::downgrade(log);
        let maintain = move || {
            while let Some(pause) = Weak::upgrade(&log).map(|log| log.maintain()) {
                if !pause.is_zero() {
                    thread::park_timeout(pause);
                }
            }
        };
        Ok(Self(
            thread::Builder::new().name("perdura-log".into()).spawn(maintain)?.thread().clone(),
        ))
    }

    pub fn wake(&self) {
        self.0.unpark();
    }

    pub fn waker(&self) -> Waker {
        Arc::new(Self(self.0.clone())).into()
    }
}

impl Wake for Syncer {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Wakes one task, now or when it next waits.
#[derive(Default)]
pub struct Bell(pub Notify);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

/// What asks the server to stop, besides `SHUTDOWN`.
pub enum Stops {
    Signals {
        terminate: Signal,
        interrupt: Signal,
        /// Handled so that passing a file size limit is an error from `write`, instead of death.
        _file_too_large: Signal,
    },
    /// The program that embeds the server.
    Embedder(UnboundedReceiver<Shutdown>),
}

impl Stops {
    /// Also has SIGHUP reopen the log file, from now on.
    pub fn signals() -> io::Result<Self> {
        let mut hang_up = signal(SignalKind::hangup())?;
        tokio::spawn(async move {
            while hang_up.recv().await.is_some() {
                logging::reopen();
            }
        });
        Ok(Self::Signals {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            _file_too_large: signal(SignalKind::from_raw(libc::SIGXFSZ))?,
        })
    }

    async fn next(&mut self) -> Option<Stop> {
        match self {
            Self::Signals { terminate, interrupt, .. } => tokio::select! {
                _ = terminate.recv() => Some(Stop::Terminate),
                _ = interrupt.recv() => Some(Stop::Interrupt),
            },
            Self::Embedder(requests) => requests.recv().await.map(Stop::Request),
        }
    }
}

/// One demand to stop.
enum Stop {
    Terminate,
    Interrupt,
    Request(Shutdown),
}

impl Stop {
    fn order(self, engine: &mut Engine) {
        let (name, shutdown) = match self {
            Self::Terminate => ("SIGTERM", on_signal(engine.settings().shutdown_on_sigterm)),
            Self::Interrupt => ("SIGINT", on_signal(engine.settings().shutdown_on_sigint)),
            Self::Request(shutdown) => ("a request", shutdown),
        };
        tracing::info!("Received {name}; stopping");
        engine.persistence.order(Order::Shutdown(shutdown), None);
    }
}

fn on_signal(options: StopOptions) -> Shutdown {
    let save = match options {
        _ if options.contains(StopOptions::SAVE) => FinalSave::Always,
        _ if options.contains(StopOptions::NO_SAVE) => FinalSave::Never,
        _ => FinalSave::AsConfigured,
    };
    // Whoever sends a signal does not hear why it is refused.
    let force =
        if options.contains(StopOptions::FORCE) { Force::Always } else { Force::IfUnchanged };
    Shutdown { save, force, is_immediate: options.contains(StopOptions::NOW) }
}

/// Runs the manager until it has stopped, or has failed to load the data.
pub async fn supervise(
    shared: &Shared,
    mut manager: Manager,
    mut stops: Stops,
) -> Result<(), LoadError> {
    let bell = Arc::new(Bell::default());
    shared.engine.lock().persistence.set_manager_waker(bell.clone().into());
    let (uploader, engine) = (Uploader::spawn(&shared.engine)?, shared.engine.clone());
    let mut work = tokio::task::spawn_blocking(move || {
        prepare_start(&engine, manager.folder(), &opener())?;
        work_until_idle(manager)
    });
    let mut idle = None;
    loop {
        tokio::select! {
            outcome = &mut work, if idle.is_none() => match outcome.map_err(io::Error::other)?? {
                // The manager keeps the folder locked meanwhile.
                (_manager, Next::Exit) => break uploader.finish().await,
                (manager, _) => idle = Some(manager),
            },
            Some(stop) = stops.next() => stop.order(&mut shared.engine.lock()),
            () = bell.0.notified() => {}
            () = tokio::time::sleep(TICK) => {}
        }
        if !shared.is_open.initialized() && !hides_loading(shared) {
            shared.is_open.set(()).expect("nothing else opens the server");
        }
        if let Some(mut manager) = idle.take() {
            match manager.decide() {
                Next::Wait => idle = Some(manager),
                _ => work = tokio::task::spawn_blocking(|| work_until_idle(manager)),
            }
        } else if is_stopped_while_loading(shared) {
            tracing::info!("Stopped while loading, with nothing saved");
            return Ok(());
        }
    }
    tokio::time::sleep(FAREWELL).await;
    tracing::info!("Stopped");
    Ok(())
}

fn work_until_idle(mut manager: Manager) -> Result<(Manager, Next), LoadError> {
    loop {
        match manager.decide() {
            Next::Step => manager.step()?,
            next => return Ok((manager, next)),
        }
    }
}

/// Whether requests still wait for the load, instead of hearing `LOADING`.
fn hides_loading(shared: &Shared) -> bool {
    shared.engine.lock().persistence.loading().is_some_and(|loading| {
        let is_big = loading.total_bytes > SMALL_LOAD_BYTES;
        loading.started.elapsed() < if is_big { LOAD_HOLD } else { SMALL_LOAD_HOLD }
    })
}

/// Nothing has been acknowledged yet, and every step of a start is safe to interrupt.
fn is_stopped_while_loading(shared: &Shared) -> bool {
    let persistence = &shared.engine.lock().persistence;
    persistence.loading().is_some()
        && persistence.orders().iter().any(|it| matches!(it.order, Order::Shutdown(_)))
}
