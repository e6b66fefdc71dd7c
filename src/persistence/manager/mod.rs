//! The persistence manager: the one place that decides what happens to the files next.
//!
//! It does one thing at a time, so snapshots never overlap. [`Manager::decide`] looks at the desk
//! and the settings, and does no I/O; [`Manager::step`] does a bounded part of what was decided.

mod backup;
mod job;
mod policy;
mod start;

use std::collections::VecDeque;
use std::sync::Arc;

use self::job::Job;
use super::folder::Folder;
use super::load::{self, LoadError};
use super::log::Standing;
use super::{Disk, Log, SharedEngine};
use crate::engine::{Engine, Loading, Order, Purpose, Source, Stage};

/// What the manager needs from whatever drives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// Call [`Manager::step`], which may block.
    Step,
    /// Ask again when woken, or after a little while.
    Wait,
    /// The files are finished, and the process may end.
    Exit,
}

enum State {
    Loading,
    /// Idle, or degraded if the log is broken and its next rewrite is not due yet.
    Idle,
    Starting(Task),
    /// Saving or rewriting.
    Writing(Box<Job>),
    Stopped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Task {
    Snapshot(Purpose),
    CloseLog,
    TurnLogOff,
    Reload(Source),
}

/// Coordinates loading, saving, rewriting and stopping.
pub struct Manager {
    engine: SharedEngine,
    log: Arc<Log>,
    folder: Folder,
    threads: usize,
    state: State,
    /// What is left to do for the first order on the desk, once that has been taken up.
    plan: Option<VecDeque<Task>>,
    start: Option<start::Start>,
}

impl Manager {
    /// Locks the data folder. From here until the data is loaded, commands get `LOADING`.
    pub fn open(
        engine: SharedEngine,
        disk: Arc<dyn Disk>,
        threads: usize,
    ) -> std::io::Result<Self> {
        let log = Arc::new(Log::new(engine.clone()));
        let mut locked = engine.lock();
        let history = locked.random.u64(..);
        let folder = Folder::open(&disk, locked.settings(), history)?;
        let started_ms = locked.host.now_ms();
        locked.persistence.loading =
            Some(Loading { started_ms, total_bytes: 0, loaded_bytes: Arc::default() });
        drop(locked);
        Ok(Self { engine, log, folder, threads, state: State::Loading, plan: None, start: None })
    }

    pub fn log(&self) -> &Arc<Log> {
        &self.log
    }

    pub fn decide(&mut self) -> Next {
        if matches!(self.state, State::Idle) {
            let (standing, engine) = (self.log.standing(), self.engine.clone());
            self.state = self.choose(&mut engine.lock(), standing);
        }
        match self.state {
            State::Idle => Next::Wait,
            State::Stopped => Next::Exit,
            _ => Next::Step,
        }
    }

    /// An error means that the data could not be loaded at the start, and the server must end.
    pub fn step(&mut self) -> Result<(), LoadError> {
        self.state = match std::mem::replace(&mut self.state, State::Idle) {
            State::Loading => self.load()?,
            State::Starting(task) => self.begin(task),
            State::Writing(mut job) => match job.step() {
                true => State::Writing(job),
                false => {
                    let succeeded = job.finish(&mut self.folder, &self.log, &self.engine);
                    self.end_task(succeeded)
                }
            },
            state @ (State::Idle | State::Stopped) => state,
        };
        Ok(())
    }

    fn choose(&mut self, engine: &mut Engine, standing: Standing) -> State {
        let order = engine.persistence.orders.front().map(|&(order, _)| order);
        // The log may have been turned off, moved and turned on again since the last look.
        let has_moved = standing == Standing::Listed && engine.settings().dir != self.folder.path;
        let task = if let Some(purpose) = engine.persistence.running_purpose() {
            // A command has started this one.
            return State::Starting(Task::Snapshot(purpose));
        } else if has_moved || (!engine.settings().appendonly && standing != Standing::Off) {
            return State::Starting(Task::TurnLogOff);
        } else if let Some(order) = order {
            if self.plan.is_none() && matches!(order, Order::Shutdown(_)) {
                engine.host.announce(Stage::Stopping);
            }
            let plan = self.plan.get_or_insert_with(|| policy::plan(order, engine, standing));
            match (plan.pop_front(), order) {
                (Some(task), _) => task,
                (None, Order::Shutdown(_)) => return State::Stopped,
                (None, Order::Reload { .. }) => return self.end_order(engine, true),
            }
        } else if let Some(purpose) = policy::due_snapshot(engine, standing) {
            Task::Snapshot(purpose)
        } else {
            return State::Idle;
        };
        if let Task::Snapshot(purpose) = task {
            engine.start_snapshot(purpose, None);
        }
        State::Starting(task)
    }

    fn begin(&mut self, task: Task) -> State {
        let outcome = match task {
            Task::Snapshot(purpose) => {
                let job = Job::begin(
                    purpose,
                    &mut self.folder,
                    &self.log,
                    &self.engine,
                    self.plan.is_some(),
                    self.threads,
                );
                return State::Writing(Box::new(job));
            }
            Task::CloseLog => self.log.close().map_err(LoadError::from),
            Task::TurnLogOff => {
                let closed = self.log.close();
                self.log.turn_off();
                tracing::info!("The log is off");
                closed.map_err(LoadError::from)
            }
            Task::Reload(Source::Log)
                if !self.log.flush() && self.log.standing() != Standing::Off =>
            {
                Err(std::io::Error::other("the log lacks writes that memory has").into())
            }
            Task::Reload(source) => {
                let loaded = load::reload(&mut self.folder, &self.engine, self.threads, source);
                loaded.map(|loaded| start::adopt(&mut self.engine.lock(), loaded))
            }
        };
        if let Err(error) = &outcome {
            tracing::error!("{error}");
        }
        self.end_task(outcome.is_ok() || task == Task::TurnLogOff)
    }

    fn end_task(&mut self, succeeded: bool) -> State {
        self.finish_start(succeeded);
        let engine = self.engine.clone();
        let mut engine = engine.lock();
        let order = engine.persistence.orders.front().map(|&(order, _)| order);
        let is_forced = matches!(order, Some(Order::Shutdown(shutdown)) if shutdown.force);
        if !succeeded && self.plan.is_some() && !is_forced {
            return self.end_order(&mut engine, false);
        }
        State::Idle
    }

    /// Ends the first order, with the server going on.
    fn end_order(&mut self, engine: &mut Engine, succeeded: bool) -> State {
        self.plan = None;
        let Some((order, client)) = engine.persistence.orders.pop_front() else {
            return State::Idle;
        };
        let failure = match order {
            Order::Shutdown(_) => "ERR Errors trying to SHUTDOWN. Check logs.",
            Order::Reload { .. } => "ERR Error trying to reload the data, check server logs.",
        };
        if !succeeded && matches!(order, Order::Shutdown(_)) {
            tracing::error!(
                "Not stopping, since the files could not be finished. SHUTDOWN FORCE stops anyway"
            );
            engine.host.announce(Stage::Ready);
        }
        if let Some(client) = client {
            engine
                .answer(client, |reply| if succeeded { reply.ok() } else { reply.error(failure) });
        }
        engine.clients.release_held();
        engine.persistence.manager.wake_by_ref();
        State::Idle
    }
}
