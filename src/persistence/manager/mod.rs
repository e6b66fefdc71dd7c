//! The persistence manager: the one place that decides what happens to the files next.
//!
//! It does one thing at a time, so snapshots never overlap. [`Manager::decide`] looks at the engine's
//! requests and settings, and does no I/O. [`Manager::step`] does a slice of a snapshot, or the whole
//! of any other task.

mod archive;
mod backup;
mod install;
mod job;
mod local_backup;
mod policy;
mod start;
mod store;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::install::Install;
use self::job::Job;
use self::store::Store;
use super::disk::Condition;
use super::folder::Folder;
use super::load::{self, LoadError};
use super::{Disk, Log, SharedEngine};
use crate::engine::{Engine, Force, LogState, Order, Ordered, Purpose, Shutdown, Source, Stage};
use crate::keyspace::Commit;

/// How often to look whether the log's files are still in their folder.
const VERIFY_INTERVAL: Duration = Duration::from_secs(1);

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
    Installing(Box<Install>),
    Stopped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Task {
    Snapshot(Purpose),
    /// A rewrite, if by then there is no sound log.
    RepairLog,
    TendBackup,
    VerifyLog,
    CloseLog,
    TurnLogOff,
    Reload(Source),
}

/// Coordinates loading, saving, rewriting and stopping.
pub struct Manager {
    store: Store,
    threads: usize,
    state: State,
    /// What is left to do for the first order, once that has been taken up.
    plan: Option<VecDeque<Task>>,
    start: Option<start::Start>,
    /// The keyspace's count of changes when it was loaded.
    loaded_changes: u64,
    last_verified: Instant,
    /// The last commit when the log's files were last found intact.
    verified_commit: Commit,
}

impl Manager {
    /// Locks the data folder. From here until the data is loaded, commands get `LOADING`.
    pub fn open(engine: SharedEngine, disk: Arc<dyn Disk>, threads: usize) -> io::Result<Self> {
        let log = Arc::new(Log::new(engine.clone()));
        let mut locked = engine.lock();
        let history = locked.random.u64(..);
        let folder = Folder::open(&disk, locked.settings(), history)?;
        let host = locked.host.clone();
        locked.persistence.begin_loading(&*host);
        locked.expect_role();
        drop(locked);
        Ok(Self {
            store: Store { engine, log, folder, kept: Default::default() },
            threads,
            state: State::Loading,
            plan: None,
            start: None,
            loaded_changes: 0,
            last_verified: host.instant(),
            verified_commit: Commit::default(),
        })
    }

    pub fn log(&self) -> &Arc<Log> {
        &self.store.log
    }

    pub fn decide(&mut self) -> Next {
        if matches!(self.state, State::Idle) {
            let engine = self.store.engine.clone();
            self.state = self.choose(&mut engine.lock());
        }
        match self.state {
            State::Idle => Next::Wait,
            State::Stopped => Next::Exit,
            _ => Next::Step,
        }
    }

    /// An error means that the start has failed, and the server must end.
    pub fn step(&mut self) -> Result<(), LoadError> {
        let is_mid_snapshot = matches!(self.state, State::Writing(_));
        self.state = match std::mem::replace(&mut self.state, State::Idle) {
            State::Loading => self.load()?,
            State::Starting(task) => self.begin(task),
            State::Writing(mut job) => match job.step() {
                true => State::Writing(job),
                false => self.finish(*job)?,
            },
            State::Installing(mut install) => match install.step(&self.store) {
                true => State::Installing(install),
                false => {
                    install.finish(&mut self.store);
                    State::Idle
                }
            },
            state @ (State::Idle | State::Stopped) => state,
        };
        if !is_mid_snapshot || !matches!(self.state, State::Writing(_)) {
            self.store.announce_files();
        }
        Ok(())
    }

    fn choose(&mut self, engine: &mut Engine) -> State {
        let (log, settings) = (engine.persistence.log().state(), engine.settings());
        // The log may have been turned off, moved and turned on again since the last look.
        let has_moved = log.is_on() && settings.dir != self.store.folder.path;
        let task = if let Some(purpose) = engine.persistence.snapshots().running_purpose() {
            // A command has started this one.
            return State::Starting(Task::Snapshot(purpose));
        } else if has_moved || (!settings.appendonly && *log != LogState::Off) {
            Task::TurnLogOff
        } else if let Some(&Ordered { order, .. }) = engine.persistence.orders().front() {
            if matches!(order, Order::Shutdown(it) if self.plan.is_none() && !engine.is_ready_to_stop(it))
            {
                return State::Idle;
            }
            match (self.next_task_of(order, engine), order) {
                (Some(task), _) => task,
                (None, Order::Shutdown(_)) => return State::Stopped,
                (None, _) => return self.end_order(engine, Ok(())),
            }
        } else if local_backup::is_due(engine) {
            Task::TendBackup
        } else if let Some(purpose) = policy::due_snapshot(engine) {
            Task::Snapshot(purpose)
        } else if log.is_on() && engine.host.instant() - self.last_verified >= VERIFY_INTERVAL {
            Task::VerifyLog
        } else {
            return State::Idle;
        };
        if let Task::Snapshot(purpose) = task {
            engine.start_snapshot(purpose, None);
        }
        State::Starting(task)
    }

    fn next_task_of(&mut self, order: Order, engine: &Engine) -> Option<Task> {
        if self.plan.is_none() && matches!(order, Order::Shutdown(_)) {
            engine.host.announce(Stage::Stopping);
        }
        match self.plan.get_or_insert_with(|| policy::plan(order, engine)).pop_front()? {
            Task::RepairLog if policy::lacks_log(engine) => Some(Task::Snapshot(Purpose::Rewrite)),
            Task::RepairLog => self.next_task_of(order, engine),
            task => Some(task),
        }
    }

    fn begin(&mut self, task: Task) -> State {
        let log = self.store.log.clone();
        let outcome = match task {
            Task::Snapshot(Purpose::Install) => {
                let install = Install::begin(&mut self.store, self.threads);
                return install.map_or(State::Idle, |install| State::Installing(Box::new(install)));
            }
            Task::Snapshot(_) | Task::RepairLog => {
                let job = Job::begin(&mut self.store, self.plan.is_some(), self.threads);
                return State::Writing(Box::new(job));
            }
            Task::TendBackup => {
                self.store.tend_backup();
                Ok(())
            }
            Task::VerifyLog => {
                self.verify_log();
                self.store.release_kept_increments();
                Ok(())
            }
            Task::CloseLog => log.close().map_err(LoadError::from),
            Task::TurnLogOff => {
                log.close().unwrap_or_else(|error| tracing::error!("{error}"));
                log.turn_off();
                self.store.clear_kept_increments();
                tracing::info!("The log is off");
                Ok(())
            }
            Task::Reload(source) => self.reload(source),
        };
        let Err(error) = outcome else { return State::Idle };
        tracing::error!("{error}");
        self.fail_task()
    }

    fn finish(&mut self, job: Job) -> Result<State, LoadError> {
        let outcome = job.finish(&mut self.store);
        let has_failed = outcome.is_err();
        // They lead nowhere without a log, and its repair may need their space.
        if has_failed && !self.store.is_log_on() {
            self.store.clear_kept_increments();
        }
        if let Some(start) = self.start.take() {
            self.finish_start_with_rewrite(start, outcome)?;
        }
        Ok(if has_failed { self.fail_task() } else { State::Idle })
    }

    /// Has the log rewritten if its files have gone, so that a restart still finds the data. Files
    /// that were put in their place may be a restore, and stay until there is a commit to lose.
    fn verify_log(&mut self) {
        let engine = self.store.engine.lock();
        let (last_commit, now) = (engine.journal.last_commit(), engine.host.instant());
        drop(engine);
        self.last_verified = now;
        if !self.store.is_log_on() || last_commit == Commit::default() {
            return;
        }
        match self.store.log_condition() {
            Condition::Intact => self.verified_commit = last_commit,
            Condition::Replaced if self.verified_commit == last_commit => {}
            Condition::Replaced | Condition::Missing => self.store.abandon_lost_log(),
        }
    }

    fn reload(&mut self, source: Source) -> Result<(), LoadError> {
        if source == Source::Log {
            self.store.log.flush()?;
        }
        let Store { engine, folder, .. } = &mut self.store;
        let loaded = load::reload(folder, engine, self.threads, source)?;
        let mut engine = engine.lock();
        let order = engine.persistence.orders().front().map(|ordered| ordered.order);
        if matches!(order, Some(Order::Reload { source: Source::Snapshot, save_first: false })) {
            engine.break_stream();
        }
        start::adopt(&mut engine, loaded);
        drop(engine);
        if self.plan.as_ref().is_some_and(|plan| plan.contains(&Task::Snapshot(Purpose::Rewrite))) {
            self.store.break_history_for_archive();
        }
        Ok(())
    }

    /// Ends the order that the task was part of, if any, unless that is a stop that goes on anyway.
    fn fail_task(&mut self) -> State {
        let engine = self.store.engine.clone();
        let mut engine = engine.lock();
        let ordered = engine.persistence.orders().front().filter(|_| self.plan.is_some());
        let Some(&Ordered { order, .. }) = ordered else { return State::Idle };
        let is_unchanged = engine.keyspace.changes() == self.loaded_changes;
        match order {
            Order::Shutdown(Shutdown { force: Force::Always, .. }) => State::Idle,
            Order::Shutdown(Shutdown { force: Force::IfUnchanged, .. }) if is_unchanged => {
                State::Idle
            }
            Order::Shutdown(_) => {
                tracing::error!(
                    "Not stopping, since the files could not be finished. SHUTDOWN FORCE stops anyway"
                );
                engine.host.announce(Stage::Ready);
                self.end_order(&mut engine, Err("ERR Errors trying to SHUTDOWN. Check logs."))
            }
            Order::Reload { .. } | Order::Replace => {
                let refusal = "ERR Error trying to reload the data, check server logs.";
                self.end_order(&mut engine, Err(refusal))
            }
        }
    }

    fn end_order(&mut self, engine: &mut Engine, outcome: Result<(), &str>) -> State {
        self.plan = None;
        engine.end_order(outcome);
        State::Idle
    }
}
