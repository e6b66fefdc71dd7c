//! What outlives a process: the disk's contents, the clock, the settings and the model.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;

use super::disk::{Faults, ROOT, SimulatedDisk, Volume};
use super::host::SimulatedHost;
use super::model::{Crash, Model};
use super::process::Process;
use crate::engine::Host;
use crate::persistence::LoadError;
use crate::persistence::disk::{TEMP_PREFIX, is_full};
use crate::settings::{Access, Settings};

pub struct Machine {
    /// The disk as the last process left it.
    pub volume: Volume,
    /// For the next start. `CONFIG SET` carries over, as if the config file were rewritten.
    pub settings: Settings,
    /// For the next start, and the life that follows.
    pub faults: Faults,
    /// How soon a lone connection syncs the log itself.
    pub lone_batches: u32,
    pub random: Rng,
    pub model: Arc<Mutex<Model>>,
    /// The disk as the latest process sees it, until that has crashed.
    pub disk: Option<SimulatedDisk>,
    host: Arc<SimulatedHost>,
    process: Option<Arc<Process>>,
}

impl Machine {
    /// An empty data folder, no `save` rules, and then these settings.
    pub fn new(seed: u64, settings: &str) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut machine = Self {
            volume: Volume::new([16, 512][random.usize(..2)]),
            settings: Settings {
                dir: ROOT.into(),
                databases: 3,
                enable_debug_command: Access::Yes,
                save: Vec::new(),
                ..Settings::default()
            },
            faults: Faults::default(),
            lone_batches: u32::MAX,
            random,
            model: Arc::new(Mutex::new(Model::new())),
            disk: None,
            host: Arc::default(),
            process: None,
        };
        machine.configure(settings);
        machine
    }

    /// A copy of a machine that is not running, which shares nothing with it.
    pub fn fork(&self, seed: u64) -> Self {
        Self {
            volume: self.volume.clone(),
            settings: self.settings.clone(),
            faults: Faults::default(),
            lone_batches: self.lone_batches,
            random: Rng::with_seed(seed),
            model: Arc::new(Mutex::new(self.model.lock().clone())),
            disk: None,
            host: Arc::new(self.host.fork()),
            process: None,
        }
    }

    /// Takes names and values, as `CONFIG SET` does.
    pub fn configure(&mut self, settings: &str) {
        let words: Vec<_> = settings.split_whitespace().map(str::as_bytes).collect();
        let pairs: Vec<_> = words.chunks(2).map(|pair| (pair[0], pair[1])).collect();
        self.settings = self.settings.changed(&pairs, true).expect("valid settings");
    }

    pub fn stay_down(&self, duration_ms: u64) {
        self.host.sleep(Duration::from_millis(duration_ms));
    }

    /// The disk for a new process, with the faults that were planned for it.
    pub fn mount(&mut self) -> SimulatedDisk {
        assert!(self.disk.is_none(), "the last process is still there");
        let faults = std::mem::take(&mut self.faults);
        self.disk
            .insert(SimulatedDisk::new(self.volume.clone(), faults, self.random.fork()))
            .clone()
    }

    /// Starts the server, and holds what it loads against the model.
    pub fn try_start(&mut self) -> Result<Arc<Process>, LoadError> {
        let (disk, settings, random) = (self.mount(), self.settings.clone(), self.random.fork());
        tracing::trace!("starting with appendonly {}", settings.appendonly);
        let (host, model) = (self.host.clone(), self.model.clone());
        let process = Process::start(settings, self.lone_batches, &disk, host, model, random)?;
        Ok(self.process.insert(process).clone())
    }

    /// As [`Machine::try_start`], where only an I/O error, a full disk or a crash excuses a failure.
    pub fn start_if_able(&mut self) -> Option<Arc<Process>> {
        let outcome = self.try_start();
        let state = self.disk.as_ref()?.state();
        match outcome {
            _ if state.is_dead => None,
            Err(LoadError::Io(error)) if state.injected_errors > 0 || is_full(&error) => None,
            Err(error) => panic!("the start is refused: {error}"),
            Ok(process) => Some(process),
        }
    }

    #[track_caller]
    pub fn start(&mut self) -> Arc<Process> {
        self.try_start().unwrap_or_else(|error| panic!("the start is refused: {error}"))
    }

    /// Ends the process, if it has not ended already.
    pub fn crash(&mut self, crash: Crash) {
        tracing::trace!("{crash:?} at {}", self.host.now_ms());
        if let Some(disk) = self.disk.take() {
            let mut state = disk.state();
            state.is_dead = true;
            self.volume = state.volume.clone();
        }
        if let Some(process) = self.process.take() {
            self.settings = process.engine.lock().settings().clone();
        }
        self.model.lock().note_crash(crash, self.host.instant());
        match crash {
            Crash::Kill => self.volume.end_process(),
            Crash::PowerCut => self.volume.cut_power(&mut self.random),
        }
    }

    #[track_caller]
    pub fn restart(&mut self, crash: Crash) -> Arc<Process> {
        self.crash(crash);
        self.start()
    }

    /// Starts a machine with a damaged file, and returns whether it serves. If it refuses, it must
    /// change nothing.
    pub fn serves_despite_damage(&mut self, name: &str, damage: impl FnOnce(&mut Vec<u8>)) -> bool {
        self.volume.edit(name, damage);
        let Err(error) = self.try_start() else { return true };
        assert!(!matches!(error, LoadError::Io(_)), "{name}: {error}");
        let state = self.disk.as_ref().expect("it was mounted").state();
        assert!(state.volume.listing() == self.volume.listing(), "a refusal changed something");
        false
    }
}

/// Checks that no unfinished file is there, and after a rewrite, that the log's folder holds
/// nothing but the log and folders that are kept on purpose.
#[track_caller]
pub fn assert_no_leaks(volume: &Volume, is_just_rewritten: bool) {
    let files = volume.listing();
    let names: Vec<_> = files.keys().collect();
    assert!(names.iter().all(|name| !name.contains(TEMP_PREFIX)), "{names:?}");
    if is_just_rewritten {
        let is_in_log =
            |name: &&&String| name.matches('/').count() == 1 && !is_kept_on_purpose(name);
        assert_eq!(names.iter().filter(is_in_log).count(), 3, "{names:?}");
        for generation in names.iter().filter(|name| name.contains("/generation-")) {
            let (folder, _) = generation.rsplit_once('/').unwrap();
            let is_whole = files.contains_key(&format!("{folder}/appendonly.aof.manifest"));
            assert!(is_whole || is_kept_on_purpose(generation), "{names:?}");
        }
    }
}

fn is_kept_on_purpose(name: &str) -> bool {
    name.contains(".torn-") || name.contains(".superseded-")
}
