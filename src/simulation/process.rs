//! One life of the server: the real connections, engine, log and manager, with their threads taken
//! in turns.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use fastrand::Rng;
use parking_lot::Mutex;

use super::client::{Bell, Client, Turn};
use super::disk::SimulatedDisk;
use super::host::SimulatedHost;
use super::intruder::Intruder;
use super::model::{Model, Version};
use super::replies::Event;
use super::workload::Workload;
use crate::connection::{Environment, LogAction};
use crate::dispatch;
use crate::engine::{Engine, Host};
use crate::persistence::{LoadError, Log, Manager, Next, SharedEngine};
use crate::settings::Settings;
use crate::value::table::Hasher;

pub const CLIENTS: usize = 4;
/// How many I/O calls may be under way at once, each inside the last.
const MAX_DEPTH: usize = 3;

pub struct Process {
    pub engine: SharedEngine,
    pub log: Arc<Log>,
    pub disk: SimulatedDisk,
    pub host: Arc<SimulatedHost>,
    pub model: Arc<Mutex<Model>>,
    pub clients: Mutex<Vec<Client>>,
    /// With one, clients send requests of their own accord, and I/O takes time.
    pub workload: Mutex<Option<Workload>>,
    pub intruder: Mutex<Option<Intruder>>,
    /// How often a connection has synced the log itself.
    pub inline_syncs: AtomicUsize,
    environment: Arc<Environment>,
    manager: Mutex<Manager>,
    /// When the sync thread's pause ends. It is locked while that thread runs.
    syncer_due: Mutex<Instant>,
    syncer_bell: Arc<Bell>,
    random: Mutex<Rng>,
    depth: AtomicUsize,
    is_serving: AtomicBool,
}

impl Process {
    /// Starts a server, and runs it until it has loaded its data or has died.
    pub fn start(
        settings: Settings,
        lone_batches: u32,
        disk: &SimulatedDisk,
        host: Arc<SimulatedHost>,
        model: Arc<Mutex<Model>>,
        mut random: Rng,
    ) -> Result<Arc<Self>, LoadError> {
        let (hasher, syncer_bell) = (Hasher::from_seed(random.u64(..)), Arc::new(Bell::default()));
        host.set_pressure(0);
        let mut engine = Engine::new(settings, host.clone(), hasher, random.u64(..));
        engine.persistence.set_syncer_waker(syncer_bell.clone().into());
        // One request at a time, so that the model sees every version.
        let environment =
            Arc::new(Environment { batch_requests: 1, lone_batches, ..Environment::of(&engine) });
        let engine = Arc::new(Mutex::new(engine));
        let manager = Manager::open(engine.clone(), Arc::new(disk.clone()), 1)?;
        let process = Arc::new(Self {
            engine,
            log: manager.log().clone(),
            disk: disk.clone(),
            model,
            clients: Mutex::new((0..CLIENTS).map(|_| Client::connect(&environment)).collect()),
            workload: Mutex::new(None),
            intruder: Mutex::new(None),
            inline_syncs: AtomicUsize::new(0),
            environment,
            manager: Mutex::new(manager),
            syncer_due: Mutex::new(host.instant()),
            syncer_bell,
            host,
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

    /// Runs a client's connection until it waits, but no other thread.
    pub fn send(&self, client: usize, requests: &str) {
        self.clients.lock()[client].send(requests);
        while self.step_client(client) {}
    }

    pub fn replies(&self, client: usize) -> String {
        std::mem::take(&mut self.clients.lock()[client].replies.seen).join("; ")
    }

    pub fn reconnect(&self, client: usize) {
        let (mut engine, new) = (self.engine.lock(), Client::connect(&self.environment));
        std::mem::replace(&mut self.clients.lock()[client], new).connection.close(&mut engine);
    }

    /// Runs every thread until none has anything to do without time passing.
    pub fn settle(&self) {
        while !self.is_dead() {
            let mut is_busy = self.step_manager() | self.run_syncer();
            (0..CLIENTS).for_each(|client| is_busy |= self.step_client(client));
            if !is_busy && !self.run_syncer() {
                return;
            }
        }
    }

    /// Lets time pass, with the sync thread waking on time unless the disk is holding it up.
    pub fn pass_time(&self, duration_ms: u64) {
        let end = self.host.instant() + Duration::from_millis(duration_ms);
        let due = || self.syncer_due.try_lock().map(|due| *due);
        while self.host.instant() < end && !self.is_dead() {
            while self.run_syncer() && due().is_some_and(|due| due <= self.host.instant()) {}
            let now = self.host.instant();
            if !self.is_dead() {
                self.host.sleep(due().filter(|&due| due > now).unwrap_or(end).min(end) - now);
            }
        }
    }

    /// Gives one thread, picked at random, a turn, or has something happen to the machine.
    pub fn act(&self) {
        let (choice, client) = (self.pick(200), self.pick(CLIENTS as u64) as usize);
        let is_inside_call = self.depth.load(Ordering::Relaxed) > 0;
        match choice {
            0..90 => self.run_workload(client),
            90..124 => drop(self.step_client(client)),
            124..144 => drop(self.run_syncer()),
            144..150 => self.keep_house(),
            150..154 => self.host.set_pressure(self.pick(8) as u32),
            154 => self.set_clock(),
            _ if is_inside_call => {}
            155..188 => drop(self.step_manager()),
            188..198 => self.pass_time(self.pick(300)),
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

    /// Returns whether the sync thread ran, as it does when woken or when its pause is over.
    pub fn run_syncer(&self) -> bool {
        let is_free = !self.log.is_writing() && !self.log.is_syncing() && !self.is_dead();
        let Some(mut due) = self.syncer_due.try_lock().filter(|_| is_free) else { return false };
        if !self.syncer_bell.take() && self.host.instant() < *due {
            return false;
        }
        let pause = self.log.maintain();
        *due = self.host.instant() + pause;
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
            && matches!(action, "decide" | "write" | "overwrite" | "sync")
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
            self.model.lock().note_stall(self.host.instant());
        }
    }

    /// Sets the wall clock forward or back, by a little or by an hour.
    fn set_clock(&self) {
        self.model.lock().note_time(self.host.now_ms());
        let most_ms = if self.pick(4) == 0 { 3_600_000 } else { 3000 };
        let jump_ms = self.random.lock().i64(-most_ms..most_ms);
        tracing::trace!("the clock jumps by {jump_ms} ms");
        self.host.clock.jump_ms(jump_ms);
    }

    fn run_workload(&self, index: usize) {
        let mut clients = self.clients.lock();
        let client = &mut clients[index];
        client.splitter.get_or_insert_with(|| self.random.lock().fork());
        if !client.has_unread_requests()
            && let Some(workload) = &mut *self.workload.lock()
        {
            client.send(&workload.next());
        }
        let hangs_up = !client.is_in_call && self.pick(60) == 0;
        drop(clients);
        while self.step_client(index) && self.pick(12) > 0 {}
        if hangs_up {
            self.reconnect(index);
        }
    }

    /// Does the next thing that a connection asks for, and returns whether there was any.
    fn step_client(&self, index: usize) -> bool {
        if self.is_dead() {
            return false;
        }
        let turn =
            self.clients.lock()[index].take_turn(&mut self.model.lock(), self.host.instant());
        match turn {
            Turn::Parked | Turn::Taken => {}
            Turn::NeedsEngine => self.use_engine(|engine, clients| {
                let Client { connection, replies, .. } = &mut clients[index];
                connection.run(engine);
                if replies.is_about_to_publish() { replies.last_write } else { 0 }
            }),
            Turn::NeedsLog(action) => self.attend_to_log(index, action),
        }
        turn != Turn::Parked
    }

    fn attend_to_log(&self, index: usize, action: LogAction) {
        self.clients.lock()[index].is_in_call = true;
        match action {
            LogAction::SyncInline => {
                let calls = self.disk.state().calls.len();
                self.log.sync_here_if_quick();
                let has_synced = self.disk.state().calls.len() > calls;
                self.inline_syncs.fetch_add(has_synced.into(), Ordering::Relaxed);
            }
            // Looking first spares the run a real wait for the lock.
            LogAction::Write if self.log.is_writing() || self.log.try_write().is_err() => {
                self.clients.lock()[index].connection.note_log_contended();
            }
            LogAction::Await(_) => self.syncer_bell.ring(),
            LogAction::Write | LogAction::Yield | LogAction::Sleep(_) => {}
        }
        self.clients.lock()[index].is_in_call = false;
        self.observe();
    }

    fn keep_house(&self) {
        self.use_engine(|engine, _| {
            dispatch::upkeep(engine);
            0
        });
    }

    /// Does what may change the data, and tells the model. `action` returns the last write of a
    /// client that it has had publish.
    fn use_engine(&self, action: impl FnOnce(&mut Engine, &mut [Client]) -> Version) {
        if self.is_dead() {
            return;
        }
        let (mut engine, mut clients) = (self.engine.lock(), self.clients.lock());
        let (changes, commit) = (engine.keyspace.changes(), engine.journal.last_commit());
        let published_after = action(&mut engine, &mut clients);
        drop(engine.keyspace.take_garbage());
        let event = Event { is_write: engine.keyspace.changes() != changes, published_after };
        let (mut model, has_committed) =
            (self.model.lock(), engine.journal.last_commit() != commit);
        model.note_data(&mut engine, has_committed);
        clients.iter_mut().for_each(|client| client.collect(&engine, &model, event));
        drop((engine, clients, model));
        self.observe();
    }

    /// Clients see each reply at the first moment that their connections would send it.
    fn observe(&self) {
        if self.is_dead() {
            return;
        }
        let (engine, mut model) = (self.engine.lock(), self.model.lock());
        model.note_state(&engine);
        for client in self.clients.lock().iter_mut() {
            client.collect(&engine, &model, Event::default());
            client.deliver(&mut model, self.host.instant());
        }
    }

    fn pick(&self, bound: u64) -> u64 {
        self.random.lock().u64(..bound)
    }
}
