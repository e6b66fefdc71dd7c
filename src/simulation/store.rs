//! An object store that fails, stalls, and does what it has said that it could not.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};

use super::process::Process;
use crate::archive::{Created, Listed, Opener, Store};

/// How many later requests may overtake one that has timed out.
const LONGEST_DELAY: usize = 6;

#[derive(Clone)]
enum Change {
    Create(String, Bytes),
    Delete(String),
}

#[derive(Default)]
pub struct State {
    pub objects: BTreeMap<String, Bytes>,
    /// The chance that a request fails, in any of the three ways.
    pub error_rate: f32,
    pub is_down: bool,
    pub forbids_deleting: bool,
    pub requests: usize,
    /// Changes that took effect, although their requests failed.
    pub unreported_changes: usize,
    /// Changes on their way, each with the number of the request that it comes before.
    delayed: Vec<(usize, Change)>,
    /// The objects that came after their requests had failed.
    latecomers: Vec<String>,
    random: Rng,
}

/// The store, as one client sees it.
#[derive(Clone)]
pub struct SimulatedStore {
    state: Arc<Mutex<State>>,
    /// It goes on during each request.
    client: Option<Arc<Process>>,
}

impl SimulatedStore {
    pub fn new(random: Rng) -> Self {
        Self { state: Arc::new(Mutex::new(State { random, ..State::default() })), client: None }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// A healthy store with the objects that this one has now.
    pub fn copy(&self) -> Self {
        let copy = Self::new(Rng::with_seed(0));
        copy.state().objects = self.state().objects.clone();
        copy
    }

    /// The same without strays: latecomers whose lines have been deleted by a writer that listed the
    /// archive before they came. The next writer deletes them.
    pub fn copy_without_strays(&self) -> Self {
        let (copy, state) = (self.copy(), self.state());
        let line_of = |name: &str| name.split('/').nth(1).map(str::to_owned);
        for name in &state.latecomers {
            let mut line = state.objects.keys().filter(|other| line_of(other) == line_of(name));
            if name.starts_with("log/") && line.all(|it| state.latecomers.contains(it)) {
                copy.state().objects.remove(name);
            }
        }
        copy
    }

    pub fn opener(&self, client: &Arc<Process>) -> Opener {
        let store = Self { state: self.state.clone(), client: Some(client.clone()) };
        Arc::new(move |_| Ok(Arc::new(store.clone())))
    }

    /// Makes the changes, and returns whether the last one had any effect.
    fn request(&self, changes: Vec<Change>) -> io::Result<bool> {
        if let Some(process) = &self.client {
            assert!(!process.engine.is_locked(), "the engine's lock is held during a request");
            let choice = self.state().pick(40);
            let acts = if choice == 0 { 60 } else { choice % 3 };
            if process.workload.lock().is_some() {
                (0..acts).for_each(|_| process.act());
            }
            if process.is_dead() {
                return Err(io::Error::other("the process is dead"));
            }
        }
        let state = &mut *self.state();
        state.requests += 1;
        let arrived =
            Vec::from_iter(state.delayed.extract_if(.., |(due, _)| *due <= state.requests));
        for (_, change) in arrived.into_iter().filter(|(_, it)| apply(&mut state.objects, it)) {
            state.unreported_changes += 1;
            if let Change::Create(name, _) = change {
                state.latecomers.push(name);
            }
        }
        if state.is_down {
            return Err(io::Error::other("the store is down"));
        } else if state.pick(1000) as f32 >= state.error_rate * 1000.0 {
            return Ok(changes
                .iter()
                .map(|change| apply(&mut state.objects, change))
                .fold(false, |_, last| last));
        }
        // The request is lost, or its reply, or it is held up on the way.
        if state.pick(3) > 0 {
            let due = state.requests + state.pick(LONGEST_DELAY);
            state.delayed.extend(changes.into_iter().map(|change| (due, change)));
        }
        Err(io::ErrorKind::TimedOut.into())
    }
}

impl State {
    fn pick(&mut self, bound: usize) -> usize {
        self.random.usize(..bound)
    }
}

fn apply(objects: &mut BTreeMap<String, Bytes>, change: &Change) -> bool {
    match change {
        Change::Create(name, _) if objects.contains_key(name) => false,
        Change::Create(name, object) => objects.insert(name.clone(), object.clone()).is_none(),
        Change::Delete(name) => objects.remove(name).is_some(),
    }
}

impl Store for SimulatedStore {
    fn create(&self, name: &str, object: &Bytes) -> io::Result<Created> {
        let is_new = self.request(vec![Change::Create(name.into(), object.clone())])?;
        Ok(if is_new { Created::New } else { Created::Exists })
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.request(Vec::new()).map(|_| self.state().objects.get(name).cloned())
    }

    fn list(&self, folder: &str, visit: &mut dyn FnMut(Listed<'_>)) -> io::Result<()> {
        self.request(Vec::new())?;
        for (name, object) in
            self.state().objects.iter().rev().filter(|(name, _)| name.starts_with(folder))
        {
            visit(Listed { name, bytes: object.len() as u64 });
        }
        Ok(())
    }

    fn delete(&self, names: &[String]) -> io::Result<()> {
        if self.state().forbids_deleting {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        self.request(names.iter().cloned().map(Change::Delete).collect()).map(drop)
    }
}
