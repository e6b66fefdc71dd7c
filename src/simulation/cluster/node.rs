//! One machine of a cluster, and the server that runs on it.

use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;
use parking_lot::Mutex;

use super::network::Socket;
use super::task::{Machine, Task};
use crate::connection::{Connection, Environment, LogAction};
use crate::dispatch::testing::TestClient;
use crate::engine::{Engine, Host, Link, Peer};
use crate::persistence::{Log, Manager, Next, SharedEngine};
use crate::settings::Settings;
use crate::simulation::client::Bell;
use crate::simulation::disk::{Faults, SimulatedDisk, Volume};
use crate::simulation::host::SimulatedHost;
use crate::simulation::model::Crash;
use crate::value::table::Hasher;

pub const FIRST_PORT: u16 = 7000;

/// What a server's tasks share.
pub struct Server {
    pub engine: SharedEngine,
    pub environment: Arc<Environment>,
    pub disk: SimulatedDisk,
    pub host: Arc<SimulatedHost>,
    pub syncer_bell: Arc<Bell>,
    log: Arc<Log>,
}

/// One life of a server.
pub struct Process {
    pub server: Server,
    pub tasks: Vec<Task>,
    pub dialer_bell: Arc<Bell>,
    /// When the dialer is to look again unwoken.
    pub dialer_due: Option<Instant>,
    manager: Manager,
    syncer_due: Instant,
}

pub struct Node {
    pub volume: Volume,
    /// Its config file.
    pub settings: Settings,
    pub host: Arc<SimulatedHost>,
    pub process: Option<Process>,
}

impl Server {
    pub fn attend_to_log(&self, action: LogAction) {
        if action == LogAction::Write {
            self.log.try_write().expect("no other thread is at the log");
        }
    }

    /// Runs an operator's requests, and returns their replies.
    pub fn call(&self, requests: &str) -> String {
        let mut engine = self.engine.lock();
        let mut client = TestClient::connect(&mut engine);
        client.send(&mut engine, requests);
        let replies = client.receive(&mut engine);
        engine.disconnect(client.id);
        tracing::trace!("{}: {requests} => {replies:.80}", engine.settings().port);
        replies
    }
}

impl Process {
    pub fn is_dead(&self) -> bool {
        self.server.disk.state().is_dead
    }

    /// Takes a connection from another node, or from an application.
    pub fn accept(&mut self, remote: Option<usize>) -> Arc<Socket> {
        let [near, far] = Socket::pair();
        let address = remote.map_or("application:1".into(), |index| format!("node{index}:1"));
        let peer = Peer { address, is_local: true, ..Peer::default() };
        let connection = Connection::new(self.server.environment.clone(), near.clone(), peer);
        self.tasks.push(Task::new(near, remote, Machine::Client(Box::new(connection))));
        far
    }

    /// Returns whether the manager had anything to do.
    pub fn step_manager(&mut self) -> bool {
        let next = self.manager.decide();
        let has_failed = next == Next::Step
            && self
                .manager
                .step()
                .inspect_err(|error| {
                    let state = self.server.disk.state();
                    assert!(
                        state.is_dead || state.injected_errors > 0,
                        "the start is refused: {error}"
                    );
                })
                .is_err();
        self.server.disk.state().is_dead |= has_failed || next == Next::Exit;
        next == Next::Step
    }

    pub fn run_syncer(&mut self) -> bool {
        let Server { syncer_bell, host, log, .. } = &self.server;
        let is_due = syncer_bell.take() || host.instant() >= self.syncer_due;
        if is_due {
            self.syncer_due = host.instant() + log.maintain();
        }
        is_due
    }
}

impl Node {
    pub fn start(&mut self, faults: Faults, random: &mut Rng) {
        tracing::trace!("{} starts", self.settings.port);
        let disk = SimulatedDisk::new(self.volume.clone(), faults, random.fork());
        let (hasher, host) = (Hasher::from_seed(random.u64(..)), self.host.clone());
        let mut engine = Engine::new(self.settings.clone(), host.clone(), hasher, random.u64(..));
        let (syncer_bell, dialer_bell): (Arc<Bell>, Arc<Bell>) = Default::default();
        engine.persistence.set_syncer_waker(syncer_bell.clone().into());
        engine.replication.set_dialer_waker(dialer_bell.clone().into());
        // One request at a time, so that every state of a primary is seen.
        let environment = Arc::new(Environment {
            batch_requests: 1,
            lone_batches: u32::MAX,
            ..Environment::of(&engine)
        });
        let engine = Arc::new(Mutex::new(engine));
        let Ok(manager) = Manager::open(engine.clone(), Arc::new(disk.clone()), 1) else { return };
        let (log, syncer_due) = (manager.log().clone(), host.instant());
        let server = Server { engine, environment, disk, host, syncer_bell, log };
        self.process = Some(Process {
            server,
            tasks: Vec::new(),
            dialer_bell,
            dialer_due: None,
            manager,
            syncer_due,
        });
    }

    /// A killed process's sockets are closed. After a power cut, the other ends may hear nothing.
    pub fn crash(&mut self, crash: Crash, random: &mut Rng) {
        let Some(process) = self.process.take() else { return };
        tracing::trace!("{}: {crash:?}", self.settings.port);
        let mut state = process.server.disk.state();
        (state.is_dead, self.volume) = (true, state.volume.clone());
        drop(state);
        for task in &process.tasks {
            match crash {
                Crash::Kill => task.socket.sever(),
                Crash::PowerCut if random.bool() => task.socket.cut(random),
                Crash::PowerCut => {}
            }
        }
        match crash {
            Crash::Kill => self.volume.end_process(),
            Crash::PowerCut => self.volume.cut_power(random),
        }
    }

    /// The server, once it has loaded its data.
    pub fn serving(&self) -> Option<&Server> {
        let server = &self.process.as_ref().filter(|process| !process.is_dead())?.server;
        server.engine.lock().persistence.loading().is_none().then_some(server)
    }

    /// Looks into the engine of a server that is serving.
    pub fn ask<R>(&self, question: impl FnOnce(&mut Engine) -> R) -> Option<R> {
        self.serving().map(|server| question(&mut server.engine.lock()))
    }
}
