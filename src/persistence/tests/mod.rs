//! Snapshots and the log against what memory held, with real files and the manager stepped by hand.

mod big_values;
mod budget;
mod every_command;
mod interleaving;

use std::sync::Arc;

use parking_lot::Mutex;
use tempfile::TempDir;

use super::{Manager, Next, OsDisk, SharedEngine};
use crate::dispatch::Flow;
use crate::dispatch::testing::{Contents, ManualHost, TestClient, contents};
use crate::engine::Engine;
use crate::settings::{Access, Settings};
use crate::value::table::Hasher;

/// A server without threads or sockets.
struct Rig {
    engine: SharedEngine,
    manager: Manager,
    client: TestClient,
    folder: TempDir,
}

impl Rig {
    fn start(folder: TempDir, appendonly: bool) -> Self {
        let settings = Settings {
            dir: folder.path().into(),
            appendonly,
            save: Vec::new(),
            enable_debug_command: Access::Yes,
            ..Settings::default()
        };
        let mut engine =
            Engine::new(settings, Arc::new(ManualHost::default()), Hasher::from_seed(1), 1);
        let client = TestClient::connect(&mut engine);
        let engine = Arc::new(Mutex::new(engine));
        let manager = Manager::open(engine.clone(), Arc::new(OsDisk), 1).unwrap();
        let mut rig = Self { engine, manager, client, folder };
        rig.settle();
        rig
    }

    fn new(appendonly: bool) -> Self {
        Self::start(tempfile::tempdir().unwrap(), appendonly)
    }

    /// Stops as a `kill -9` would, once all replies are released, and starts again.
    fn restart(self, appendonly: bool) -> Self {
        self.manager.log().try_write().unwrap();
        let Self { folder, manager, .. } = self;
        drop(manager);
        Self::start(folder, appendonly)
    }

    /// Runs requests. While they are held back, the manager gets on with its work.
    fn run(&mut self, requests: &str) -> String {
        let mut flow = self.client.send(&mut self.engine.lock(), requests);
        while flow == Flow::Hold {
            self.step();
            self.manager.log().maintain();
            flow = self.client.send(&mut self.engine.lock(), "");
        }
        self.client.receive(&mut self.engine.lock())
    }

    /// Returns whether the manager had anything to do.
    fn step(&mut self) -> bool {
        let has_work = self.manager.decide() == Next::Step;
        if has_work {
            self.manager.step().unwrap();
        }
        has_work
    }

    fn settle(&mut self) {
        while self.step() {}
    }

    fn contents(&self) -> Contents {
        contents(&mut self.engine.lock().keyspace)
    }

    /// What a server that had only this one's snapshot would load.
    fn saved_contents(&self) -> Contents {
        let mut engine = self.engine.lock().for_loading();
        let bytes = std::fs::read(self.folder.path().join("dump.rdb")).unwrap();
        super::load::snapshot::load(&bytes, &mut engine.keyspace, 0, 2, |_| {}).unwrap();
        contents(&mut engine.keyspace)
    }
}
