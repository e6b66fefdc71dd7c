//! One life of the server: the real engine, log and manager, with their threads taken in turns.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;

use super::client::{Bell, Client};
use super::disk::SimulatedDisk;
use super::intruder::Intruder;
use super::model::Model;
use super::workload::Workload;
use crate::dispatch::testing::ManualHost;
use crate::dispatch::{self, Flow};
use crate::engine::{Engine, Host};
use crate::persistence::{LoadError, Log, Manager, Next, SharedEngine};
use crate::settings::{FsyncPolicy, Settings};
use crate::value::table::Hasher;

pub const CLIENTS: usize = 4;
/// How many I/O calls may be under way at once, each inside the last.
const MAX_DEPTH: usize = 3;

pub struct Process {
    pub engine: SharedEngine,
    pub log: Arc<Log>,
    pub disk: SimulatedDisk,
    pub model: Arc<Mutex<Model>>,
    pub clients: Mutex<Vec<Client>>,
    /// With one, clients send requests of their own accord, and I/O takes time.
    pub workload: Mutex<Option<Workload>>,
    pub intruder: Mutex<Option<Intruder>>,
    pub host: Arc<ManualHost>,
    manager: Mutex<Manager>,
    /// When the syncer's pause ends. It is locked while the syncer runs.
    syncer_due_ms: Mutex<u64>,
    syncer_bell: Arc<Bell>,
    random: Mutex<Rng>,
    depth: AtomicUsize,
    is_serving: AtomicBool,
}

impl Process {
    /// Starts a server, and runs it until it has loaded its data or has died.
    pub fn start(
        settings: Settings,
        disk: &SimulatedDisk,
        host: Arc<ManualHost>,
        model: Arc<Mutex<Model>>,
        mut random: Rng,
    ) -> Result<Arc<Self>, LoadError> {
        let (hasher, syncer_bell) = (Hasher::from_seed(random.u64(..)), Arc::new(Bell::default()));
        let mut engine = Engine::new(settings, host.clone(), hasher, random.u64(..));
        engine.persistence.set_syncer_waker(syncer_bell.clone().into());
        let clients = (0..CLIENTS).map(|_| Client::connect(&mut engine)).collect();
        let engine = Arc::new(Mutex::new(engine));
        let manager = Manager::open(engine.clone(), Arc::new(disk.clone()), 1)?;
        let process = Arc::new(Self {
            engine,
            log: manager.log().clone(),
            disk: disk.clone(),
            model,
            clients: Mutex::new(clients),
            workload: Mutex::new(None),
            intruder: Mutex::new(None),
            host,
            manager: Mutex::new(manager),
            syncer_due_ms: Mutex::new(0),
            syncer_bell,
            random: Mutex::new(random),
            depth: AtomicUsize::new(0),
            is_serving: AtomicBool::new(false),
        });
        let weak = Arc::downgrade(&process);
        disk.set_meanwhile(move |action| weak.upgrade().iter().for_each(|p| p.meanwhile(action)));

        while process.engine.lock().persistence.loading().is_some() && !process.is_dead() {
            let mut manager = process.manager.lock();
            assert_eq!(manager.decide(), Next::Step);
            manager.step()?;
        }
        if !process.is_dead() {
            let verdict = process.model.lock().recover(&mut process.engine.lock());
            verdict.unwrap_or_else(|broken| panic!("a promise is broken: {broken}"));
            process.is_serving.store(true, Ordering::Relaxed);
        }
        Ok(process)
    }

    pub fn is_dead(&self) -> bool {
        self.disk.state().is_dead
    }

    /// Has the first client send requests, lets everything finish, and returns what it has seen.
    pub fn run(&self, requests: &str) -> String {
        self.send(0, requests);
        self.settle();
        self.replies(0)
    }

    /// Runs a client's requests, and what its connection does for the log, but no other thread.
    pub fn send(&self, client: usize, requests: &str) {
        let requests = requests.split("; ").filter(|request| !request.is_empty());
        self.clients.lock()[client].requests.extend(requests.map(str::to_owned));
        while self.run_client(client) {}
        self.pursue_log(client);
    }

    pub fn replies(&self, client: usize) -> String {
        std::mem::take(&mut self.clients.lock()[client].seen).join("; ")
    }

    pub fn reconnect(&self, client: usize) {
        let mut engine = self.engine.lock();
        let new = Client::connect(&mut engine);
        std::mem::replace(&mut self.clients.lock()[client], new).disconnect(&mut engine);
    }

    /// Runs every thread until none has anything to do without time passing.
    pub fn settle(&self) {
        while !self.is_dead() {
            let mut is_busy = self.step_manager() | self.run_syncer();
            for client in 0..CLIENTS {
                is_busy |= self.run_client(client);
                self.pursue_log(client);
            }
            if !is_busy && !self.run_syncer() {
                return;
            }
        }
    }

    /// Moves the clock, with the syncer waking on time unless the disk is holding it up.
    pub fn pass_time(&self, duration_ms: u64) {
        let end_ms = self.host.now_ms() + duration_ms;
        while self.host.now_ms() < end_ms && !self.is_dead() {
            while self.run_syncer() && self.syncer_due_ms.try_lock().is_some_and(|ms| *ms == 0) {}
            let now_ms = self.host.now_ms();
            let due_ms = self.syncer_due_ms.try_lock().map(|ms| *ms).filter(|&ms| ms > now_ms);
            if !self.is_dead() {
                let pause_ms = due_ms.unwrap_or(end_ms).min(end_ms).saturating_sub(now_ms);
                self.host.sleep(Duration::from_millis(pause_ms));
            }
        }
    }

    /// Gives one thread, picked at random, a turn.
    pub fn act(&self) {
        let (choice, client) = (self.pick(100), self.pick(CLIENTS as u64) as usize);
        let is_inside_call = self.depth.load(Ordering::Relaxed) > 0;
        match choice {
            0..45 => self.run_workload(client),
            45..65 => self.pursue_log(client),
            65..75 => drop(self.run_syncer()),
            75..78 => self.keep_house(),
            _ if is_inside_call => {}
            78..94 => drop(self.step_manager()),
            94..99 => self.pass_time(self.pick(300)),
            _ => self.pass_time(self.pick(1500)),
        }
    }

    /// Returns whether the manager had anything to do.
    pub fn step_manager(&self) -> bool {
        let mut manager = self.manager.lock();
        let next = manager.decide();
        self.observe();
        if next == Next::Step {
            // Other threads get in between deciding and doing, and no two saves end at one time.
            self.meanwhile("decide");
            self.pass_time(1);
            manager.step().expect("only a start can fail");
            self.observe();
        } else if next == Next::Exit && !self.is_dead() {
            self.model.lock().note_clean_stop();
            self.disk.state().is_dead = true;
        }
        next == Next::Step
    }

    /// Returns whether the syncer ran, as it does when woken or when its pause is over.
    pub fn run_syncer(&self) -> bool {
        let is_free = !self.log.is_writing() && !self.log.is_syncing() && !self.is_dead();
        let Some(mut due_ms) = self.syncer_due_ms.try_lock().filter(|_| is_free) else {
            return false;
        };
        if !self.syncer_bell.take() && self.host.now_ms() < *due_ms {
            return false;
        }
        let pause_ms = self.log.maintain().as_millis() as u64;
        *due_ms = if pause_ms == 0 { 0 } else { self.host.now_ms() + pause_ms };
        self.observe();
        true
    }

    fn meanwhile(&self, action: &str) {
        if self.is_dead() || !self.is_serving.load(Ordering::Relaxed) {
            return;
        }
        assert!(!self.engine.is_locked(), "the engine's lock is held during I/O: {action}");
        self.observe();
        let Some(stall_rate) = self.workload.lock().as_ref().map(|load| load.stall_rate) else {
            return;
        };
        // Nothing can guard the instant between a look at a name and the call that changes it.
        if self.depth.load(Ordering::Relaxed) == 0
            && matches!(action, "decide" | "write" | "sync")
            && let Some(intruder) = &mut *self.intruder.lock()
            && self.pick(12) == 0
        {
            intruder.intrude(&mut self.disk.state().volume);
        }
        if self.depth.fetch_add(1, Ordering::Relaxed) < MAX_DEPTH {
            let stalls = action.starts_with("sync") && self.random.lock().f32() < stall_rate;
            for _ in 0..if stalls { 30 } else { self.pick(5).saturating_sub(2) } {
                self.model_stall(stalls);
                self.pass_time(self.pick(if stalls { 250 } else { 2 }));
                self.model_stall(stalls);
                self.act();
            }
        }
        self.depth.fetch_sub(1, Ordering::Relaxed);
    }

    fn model_stall(&self, stalls: bool) {
        if stalls {
            self.model.lock().note_stall(self.host.now_ms());
        }
    }

    fn run_workload(&self, index: usize) {
        if self.clients.lock()[index].flow != Flow::Continue && self.pick(20) == 0 {
            self.reconnect(index);
        }
        let mut clients = self.clients.lock();
        let client = &mut clients[index];
        if client.requests.is_empty()
            && let Some(workload) = &mut *self.workload.lock()
        {
            client.requests.extend(workload.next().split("; ").map(str::to_owned));
        }
        drop(clients);
        while self.run_client(index) && self.pick(8) > 0 {}
    }

    fn run_client(&self, index: usize) -> bool {
        self.use_engine(|engine, clients| clients[index].run_one(engine))
    }

    fn keep_house(&self) {
        self.use_engine(|engine, _| {
            dispatch::tick(engine);
            if engine.may_work_unasked() {
                engine.expire_due(2);
            }
            true
        });
    }

    /// Does what may change the data, if `action` says that it did anything, and tells the model.
    fn use_engine(&self, action: impl FnOnce(&mut Engine, &mut [Client]) -> bool) -> bool {
        if self.is_dead() {
            return false;
        }
        let (mut engine, mut clients) = (self.engine.lock(), self.clients.lock());
        let (changes, commit) = (engine.keyspace.changes(), engine.journal.last_commit());
        if !action(&mut engine, &mut clients) {
            return false;
        }
        drop(engine.keyspace.take_garbage());
        let (mut model, is_write) = (self.model.lock(), engine.keyspace.changes() != changes);
        let has_committed = engine.journal.last_commit() != commit;
        model.note_data(&mut engine, has_committed);
        clients.iter_mut().for_each(|client| client.collect(&mut engine, &model, is_write));
        drop((engine, clients, model));
        self.observe();
        true
    }

    /// Does what a connection does while its replies wait.
    fn pursue_log(&self, client: usize) {
        let (awaited, requested) = {
            let client = &self.clients.lock()[client];
            (client.awaited_commit(), client.requested_commit)
        };
        let Some(commit) = awaited.filter(|&commit| commit > requested && !self.log.is_writing())
        else {
            return;
        };
        let syncs_every_commit = self.engine.lock().settings().appendfsync == FsyncPolicy::Always;
        if !syncs_every_commit {
            self.log.try_write().unwrap();
        }
        if !self.log.gate.has_released(commit) {
            self.clients.lock()[client].requested_commit = commit;
            self.syncer_bell.ring();
        }
        self.observe();
    }

    /// Clients see each reply at the first moment that they could.
    fn observe(&self) {
        if self.is_dead() {
            return;
        }
        let (mut engine, mut model) = (self.engine.lock(), self.model.lock());
        model.note_state(&engine);
        for client in self.clients.lock().iter_mut() {
            client.collect(&mut engine, &model, false);
            client.see_released(&self.log.gate, &mut model, self.host.now_ms());
        }
    }

    fn pick(&self, bound: u64) -> u64 {
        self.random.lock().u64(..bound)
    }
}
