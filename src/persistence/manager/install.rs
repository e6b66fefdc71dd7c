//! Putting a primary's snapshot in the place of a replica's data.
//!
//! The old data is served, and is what a restart finds, until the new has been loaded beside it and
//! written as a base of our own. One change of the manifest then replaces it.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use perdura_storage_format::manifest::File;
use perdura_storage_format::replication::State;

use super::start;
use super::store::Store;
use crate::engine::{BackupStage, Cut, Delivery, Engine, Order, Purpose, Setback, SnapshotError};
use crate::keyspace::Commit;
use crate::persistence::folder::NewBase;
use crate::persistence::load::{LoadError, Loader};
use crate::persistence::log::Resumption;
use crate::persistence::snapshot::{Format, RdbFormat, SnapshotWriter};
use crate::persistence::{SharedEngine, TempFile};
use crate::settings::Settings;

const OUTDATED: &str = "the server's role or settings have changed meanwhile";

/// A full sync whose snapshot has been loaded.
pub struct Install {
    delivery: Delivery,
    loaded: SharedEngine,
    premises: Premises,
    /// What the new data is numbered as. The number before it stays unused, so that no reader of the
    /// log takes the new data to follow from the old.
    commit: Commit,
    history: u64,
    state: State,
    /// None on a server that keeps no files.
    writing: Option<Writing>,
}

/// What must be the same at the end as at the start.
#[derive(PartialEq, Eq)]
struct Premises {
    revision: u64,
    last_commit: Commit,
    has_log: bool,
    dir: std::path::PathBuf,
}

struct Writing {
    cut: Cut,
    writer: SnapshotWriter,
    /// None if the file is to be the snapshot, and not the base of a log.
    base: Option<File>,
}

impl Premises {
    fn of(engine: &Engine) -> Self {
        Self {
            revision: engine.replication.revision(),
            last_commit: engine.journal.last_commit(),
            has_log: engine.settings().appendonly,
            dir: engine.settings().dir.clone(),
        }
    }
}

impl Install {
    /// Takes up the delivery that the engine has, and loads it. After a failure it is over.
    pub fn begin(store: &mut Store, cores: usize) -> Option<Self> {
        let delivery = store.engine.lock().replication.take_delivery().expect("one was scheduled");
        tracing::info!("Loading the primary's snapshot");
        let begun = Self::load(store, &delivery, cores);
        if let Err(error) = store.folder.disk.remove(&delivery.path) {
            tracing::warn!("The primary's snapshot is left behind: {error}");
        }
        begun.map_err(|setback| report(&mut store.engine.lock(), &delivery, Err(setback))).ok()
    }

    /// Does a little more, and returns false when it is time to finish.
    pub fn step(&mut self, store: &Store) -> bool {
        let Some(Writing { writer, .. }) = &mut self.writing else { return false };
        let is_outdated = !self.premises.hold(&store.engine.lock());
        writer.step(|_| is_outdated.then_some(OUTDATED))
    }

    pub fn finish(mut self, store: &mut Store) {
        let written = self.writing.take().map(|Writing { cut, writer, base }| {
            let file = writer.finish()?;
            file.sync()?;
            Ok::<_, SnapshotError>((cut, file, base))
        });
        let delivery = self.delivery.clone();
        let outcome = written.transpose().and_then(|written| self.replace_data(store, written));
        let outcome = outcome
            .map_err(|error| Setback::Passing(format!("its snapshot is not installed: {error}")));
        report(&mut store.engine.lock(), &delivery, outcome);
    }

    fn load(store: &mut Store, delivery: &Delivery, cores: usize) -> Result<Self, Setback> {
        let mut live = store.engine.lock();
        live.replication.upstream_of(delivery.ticket).ok_or(Setback::Passing(OUTDATED.into()))?;
        let (settings, premises) = (live.settings().clone(), Premises::of(&live));
        let commit = live.journal.open_commit().next().next();
        // In an archive, one history is one unbroken run of commits.
        let history =
            if settings.archive_url.is_some() { live.random.u64(..) } else { store.folder.history };
        let mut loader = Loader::new(&store.folder.disk, live.for_loading(), cores, Arc::default());
        drop(live);

        let shipped = loader.load_snapshot_file(&delivery.path).map_err(describe)?;
        let state = store.engine.lock().state_after_full_sync(delivery.position, shipped);
        if state.database as usize >= settings.databases {
            let reason = format!("it writes to database {}, beyond `databases`", state.database);
            return Err(Setback::Halted(reason));
        }
        loader.engine.journal.resume(commit, commit);
        let (delivery, loaded) = (delivery.clone(), Arc::new(Mutex::new(loader.engine)));
        let mut install =
            Self { delivery, loaded, premises, commit, history, state, writing: None };
        if settings.appendonly || !settings.save.is_empty() {
            let writing = install.begin_writing(store, &settings, cores);
            install.writing = Some(writing.map_err(|error| describe(error.into()))?);
        }
        Ok(install)
    }

    fn begin_writing(
        &self,
        store: &mut Store,
        settings: &Settings,
        cores: usize,
    ) -> io::Result<Writing> {
        store.follow_dir(settings)?;
        let (folder, mut base) = (&mut store.folder, None);
        let (path, purpose) = if settings.appendonly {
            folder.create_log_folder()?;
            let file = base.insert(folder.next_base(true));
            (folder.path_of(file), Purpose::Rewrite)
        } else {
            (settings.dir.join(&settings.dbfilename), Purpose::Save)
        };
        let cut = Cut { replication: Some(self.state.clone()), ..self.loaded.lock().cut() };
        let format =
            RdbFormat::create(&folder.disk, &path, (self.history, &cut), purpose, settings)?;
        let format: Box<dyn Format> = Box::new(format);
        Ok(Writing {
            writer: SnapshotWriter::new(self.loaded.clone(), Ok(format), cores),
            cut,
            base,
        })
    }

    /// Clients are held meanwhile, so that none can promote a server whose files and memory differ.
    fn replace_data(
        self,
        store: &mut Store,
        written: Option<(Cut, TempFile, Option<File>)>,
    ) -> Result<(), SnapshotError> {
        let mut engine = store.engine.lock();
        if !self.premises.hold(&engine) {
            return Err(SnapshotError::Cancelled(OUTDATED));
        }
        engine.persistence.order(Order::Replace, None);
        let stage = &engine.persistence.backup.stage;
        if matches!(stage, BackupStage::AwaitingBase { .. } | BackupStage::Incrementing { .. }) {
            engine.fail_backup("the data was replaced by the primary's");
        }
        drop(engine);
        store.folder.history = self.history;
        let replaced = match written {
            None => Ok(None),
            Some((_, file, None)) => file.install().map(|()| None),
            Some((cut, contents, Some(file))) => {
                replace_log(store, NewBase { file, contents, commit: cut.commit }).map(Some)
            }
        };
        let outcome = match replaced {
            Ok(resumption) => {
                self.adopt(store, resumption);
                Ok(())
            }
            Err(error) => {
                self.recover(store, &error);
                Err(error.into())
            }
        };
        store.engine.lock().end_order(Ok(()));
        outcome
    }

    fn adopt(self, store: &mut Store, resumption: Option<Resumption>) {
        let loaded = Arc::into_inner(self.loaded).expect("the writer is done").into_inner();
        let adopt = |engine: &mut Engine| {
            engine.journal.stop();
            engine.journal.resume(self.commit, self.commit);
            engine.adopt_replication_state(self.state);
            start::adopt(engine, loaded);
        };
        match resumption {
            Some(resumption) => store.log.replace(resumption, adopt),
            None => adopt(&mut store.engine.lock()),
        }
        store.clear_kept_increments();
    }

    /// The files may now have either data, so they are written again from memory, with a later number.
    fn recover(self, store: &Store, error: &io::Error) {
        if self.premises.has_log {
            store.log.abandon(&crate::engine::cause(error));
        }
        let mut engine = store.engine.lock();
        engine.journal.stop();
        engine.journal.resume(self.commit.next(), self.commit.next());
    }
}

impl Premises {
    fn hold(&self, engine: &Engine) -> bool {
        *self == Self::of(engine) && engine.persistence.orders().is_empty()
    }
}

fn replace_log(store: &mut Store, base: NewBase) -> io::Result<Resumption> {
    if store.is_log_on() {
        store.log.flush()?;
    }
    let (base_bytes, commit) = (base.contents.length(), base.commit);
    let kept_generations = store.engine.lock().settings().aof_keep_generations;
    let (increment, mut tail) = store.folder.create_unlisted_increment()?;
    tail.path = store.folder.path_of(&increment);
    tail.start_after(commit);
    store.hold_for_archive(None)?;
    store.folder.install(base, Some(increment), kept_generations)?;
    Ok(Resumption { tail, base_bytes, earlier_bytes: base_bytes, ends_with_commit: false })
}

fn describe(error: LoadError) -> Setback {
    match error {
        LoadError::Unsupported { detail, .. } => {
            Setback::Halted(format!("its snapshot cannot be loaded: {detail}"))
        }
        LoadError::Damaged { detail, .. } => {
            Setback::Passing(format!("its snapshot is damaged: {detail}"))
        }
        LoadError::Io(error) => Setback::Passing(format!("its snapshot is not installed: {error}")),
    }
}

fn report(engine: &mut Engine, delivery: &Delivery, outcome: Result<(), Setback>) {
    let seconds = engine.end_snapshot(Err(&SnapshotError::Cancelled("")), 0).as_secs_f64();
    if outcome.is_ok() {
        tracing::info!("The primary's snapshot is installed, in {seconds:.3} s");
    }
    engine.end_install(delivery.ticket, outcome);
}
