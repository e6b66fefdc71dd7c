//! The server: a thin tokio layer that connects sockets, signals and threads to the engine.

mod allocator;
mod archiver;
mod connection;
mod descriptors;
mod embedded;
mod endpoint;
mod fifo;
mod host;
mod housekeeping;
pub mod lifecycle;
mod listener;
mod listeners;
mod lock;
pub mod logging;
pub mod preflight;
mod process;
mod relay;
mod replication;
mod socket;
mod stores;
mod supervisor;
mod syslog;
mod tls;
mod unix_socket;

use std::io;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio::sync::SetOnce;

pub use self::embedded::Server;
pub use self::host::ProcessHost;
use self::listeners::Bound;
use self::relay::Relay;
pub use self::stores::open_store;
use self::supervisor::{Stops, Syncer};
pub use self::tls::Tls;
use crate::command::configure_access;
use crate::connection::Environment;
use crate::engine::{Engine, Host, Stage};
use crate::keyspace::Garbage;
use crate::lua::SCRIPT_STACK_BYTES;
use crate::persistence::{LoadError, Log, Manager, OsDisk, SharedEngine};
use crate::settings::Settings;
use crate::value::table::Hasher;

/// Why the server could not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Load(#[from] LoadError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// What every task of one server shares.
struct Shared {
    engine: SharedEngine,
    environment: Arc<Environment>,
    host: Arc<ProcessHost>,
    log: Arc<Log>,
    syncer: Syncer,
    relay: Arc<Relay>,
    /// Set once requests are read. Until then they wait in their sockets.
    is_open: SetOnce<()>,
    garbage: mpsc::Sender<Vec<Garbage>>,
    /// How many have read their requests, and are letting others read before they run them.
    gathered_connections: AtomicUsize,
}

/// Serves until told to stop by `SHUTDOWN` or a signal.
pub fn run(settings: Settings, host: ProcessHost) -> Result<(), StartError> {
    let runtime = new_runtime(&settings)?;
    let outcome = runtime.block_on(async { serve(settings, host, Stops::signals()?).await });
    // Dropping the data would only delay the exit, and a load may still be running.
    runtime.shutdown_background();
    outcome
}

fn new_runtime(settings: &Settings) -> io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(settings.io_threads)
        .thread_name("perdura-io")
        .thread_stack_size(SCRIPT_STACK_BYTES)
        .enable_all()
        .build()
}

/// An empty engine, with secrets of its own.
pub fn new_engine(settings: Settings, host: Arc<ProcessHost>) -> io::Result<Engine> {
    let mut secret = [0; Hasher::SECRET_LENGTH];
    getrandom::fill(&mut secret).map_err(io::Error::other)?;
    let seed = getrandom::u64().map_err(io::Error::other)?;
    Ok(Engine::new(settings, host, Hasher::new(secret), seed))
}

async fn serve(mut settings: Settings, host: ProcessHost, stops: Stops) -> Result<(), StartError> {
    let host = Arc::new(host);
    allocator::warn_if_needed_and_unused(&settings);
    host.descriptors.fit(&mut settings)?;
    let mut engine = new_engine(settings.clone(), host.clone())?;
    configure_access(&mut engine).map_err(io::Error::other)?;
    let may_exit = !host.lifecycle.is_embedded();
    let environment = Arc::new(Environment { may_exit, ..Environment::of(&engine) });
    let engine = Arc::new(Mutex::new(engine));

    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let manager = Manager::open(engine.clone(), Arc::new(OsDisk), cores)?;
    // Listening comes before loading, so that a health check hears LOADING rather than nothing.
    let has_other_way_in = settings.tls_port != 0 || settings.unixsocket.is_some();
    let picks_port = host.lifecycle.is_embedded() && !has_other_way_in;
    let listeners = Bound::new(&mut settings, picks_port)?;
    engine.lock().set_port(settings.port);

    let log = manager.log().clone();
    let syncer = Syncer::spawn(&log)?;
    engine.lock().persistence.set_syncer_waker(syncer.waker());
    let shared = Arc::new(Shared {
        engine,
        relay: Relay::spawn(log.gate.clone()),
        environment,
        host,
        log,
        syncer,
        is_open: SetOnce::new(),
        garbage: housekeeping::spawn_collector()?,
        gathered_connections: AtomicUsize::new(0),
    });
    let _listening = listeners.spawn(&shared);
    tokio::spawn(housekeeping::run(shared.clone()));
    tokio::spawn(fifo::in_order(replication::follow(shared.clone())));
    shared.host.announce(Stage::Listening { port: settings.port });
    let outcome = supervisor::supervise(&shared, manager, stops).await;
    shared.host.announce(Stage::Stopped);
    Ok(outcome?)
}

impl Shared {
    /// Has another thread free what the engine has let go of.
    fn collect_garbage(&self, engine: &mut Engine) {
        let garbage = engine.keyspace.take_garbage();
        // If the collector has gone, the garbage comes back in the error and is freed here.
        if !garbage.is_empty() {
            drop(self.garbage.send(garbage));
        }
    }
}
