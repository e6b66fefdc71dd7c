//! One save or one rewrite, from its cut to its file being in place.

use std::io;

use perdura_storage_format::manifest::File;

use super::backup;
use super::store::Store;
use crate::engine::{Cut, Engine, Order, Purpose, SnapshotError};
use crate::persistence::TempFile;
use crate::persistence::disk::Condition;
use crate::persistence::folder::{Folder, NewBase};
use crate::persistence::snapshot::{CommandFormat, Format, RdbFormat, SnapshotWriter};
use crate::settings::Settings;

/// A snapshot under way.
pub struct Job {
    purpose: Purpose,
    /// Why it could not even start, or else its cut and its writer.
    work: io::Result<(Cut, SnapshotWriter)>,
    rewrite: Option<Rewrite>,
    settings: Settings,
    /// Whether a shutdown waits for it, instead of cancelling it.
    is_essential: bool,
}

struct Rewrite {
    base: File,
    increment: Option<File>,
    /// The increment is not in the manifest, so there is no log at all until this succeeds.
    starts_log: bool,
}

impl Job {
    /// Takes up the snapshot that the engine shows as running.
    pub fn begin(store: &mut Store, is_ordered: bool, cores: usize) -> Self {
        let mut engine = store.engine.lock();
        let purpose = engine.persistence.snapshots().running_purpose().expect("one is running");
        let (mut settings, made_cut) = (engine.settings().clone(), engine.persistence.take_cut());
        drop(engine);
        backup::adapt(&mut settings, purpose);
        tracing::info!("{} started", title(purpose));

        let moved = store.follow_dir(&settings);
        let (cut, rewrite) = match made_cut {
            Some(cut) => (Ok((cut, moved)), None),
            None => match moved.and_then(|()| Rewrite::begin(store, &settings)) {
                Ok((cut, rewrite)) => (Ok((cut, Ok(()))), Some(rewrite)),
                Err(error) => (Err(error), None),
            },
        };
        let work = cut.map(|(cut, moved)| {
            let create =
                |()| create_file(&store.folder, purpose, rewrite.as_ref(), &cut, &settings);
            let writer = SnapshotWriter::new(store.engine.clone(), moved.and_then(create), cores);
            (cut, writer)
        });
        let starts_log = purpose == Purpose::Rewrite && settings.appendonly && !store.is_log_on();
        Self { purpose, work, rewrite, settings, is_essential: is_ordered || starts_log }
    }

    /// Does a little more, and returns false when it is time to finish.
    pub fn step(&mut self) -> bool {
        let Ok((_, writer)) = &mut self.work else { return false };
        let has_increment =
            self.rewrite.as_ref().is_some_and(|rewrite| rewrite.increment.is_some());
        writer.step(|engine| match engine.persistence.orders().front().map(|it| it.order) {
            Some(Order::Shutdown(_)) if !self.is_essential => Some("the server is stopping"),
            _ if engine.persistence.snapshots().is_cancelled() => Some("a client asked for that"),
            _ if self.purpose == Purpose::FullSync && !engine.is_snapshot_for_replicas_wanted() => {
                Some("no replica waits for it any more")
            }
            _ if has_increment && !engine.settings().appendonly => Some("the log is turned off"),
            _ => None,
        })
    }

    /// Puts the file in place, and reports to the engine.
    pub fn finish(self, store: &mut Store) -> Result<(), SnapshotError> {
        let Self { purpose, work, rewrite, settings, .. } = self;
        let peak_bytes = work.as_ref().map_or(0, |(_, writer)| writer.peak_bytes);
        let outcome = work.map_err(SnapshotError::from).and_then(|(cut, writer)| {
            let file = writer.finish()?;
            let length = file.length();
            match &rewrite {
                None if purpose == Purpose::Backup => backup::hand_over(file, &store.engine)?,
                None if purpose == Purpose::FullSync => backup::ship(file, &store.engine)?,
                None => file.install()?,
                Some(rewrite) => rewrite.install(file, &cut, store, &settings)?,
            }
            Ok((cut, length))
        });
        if let (Err(error), Purpose::Rewrite) = (&outcome, purpose) {
            end_failed_rewrite(store, rewrite.as_ref(), error, &settings);
        }
        if let Err(error) = store.folder.remove_temp_files(&settings.dbfilename) {
            tracing::warn!("An unfinished file may be left behind: {error}");
        }
        report(&mut store.engine.lock(), purpose, &outcome, peak_bytes);
        outcome.map(drop)
    }
}

impl Rewrite {
    fn begin(store: &mut Store, settings: &Settings) -> io::Result<(Cut, Self)> {
        // Files that are not ours, or not there, must not be listed again with one more.
        if store.is_log_on() && store.log_condition() != Condition::Intact {
            store.abandon_lost_log();
        }
        store.folder.create_log_folder()?;
        let is_on = store.is_log_on();
        let (cut, increment) = if is_on {
            let (file, tail) = store.folder.append_increment()?;
            let cut = store.log.switch(tail);
            (cut.ok_or_else(|| io::Error::other("the log cannot be written"))?, Some(file))
        } else if settings.appendonly {
            let (file, tail) = store.folder.create_unlisted_increment()?;
            (store.log.start(tail), Some(file))
        } else {
            (store.engine.lock().cut(), None)
        };
        let base = store.folder.next_base(settings.aof_use_rdb_preamble);
        Ok((cut, Self { base, increment, starts_log: settings.appendonly && !is_on }))
    }

    fn install(
        &self,
        contents: TempFile,
        cut: &Cut,
        store: &mut Store,
        settings: &Settings,
    ) -> io::Result<()> {
        // A new log must hold all that was acknowledged from the moment that it is listed, and
        // a base of commands leaves it to the increment to say where the stream stands.
        let stream_end = cut.replication.as_ref().map(|state| state.position.offset);
        if self.starts_log || (stream_end.is_some() && self.increment.is_some()) {
            store.log.flush()?;
        }
        store.hold_for_archive(self.increment.as_ref().filter(|_| !self.starts_log))?;
        let keep = |end| store.kept.add(&store.folder, &store.engine, self.increment.as_ref(), end);
        if let Some(Err(error)) = stream_end.map(keep) {
            tracing::warn!("Replicas that are behind will need a full sync: {error}");
        }
        let base_bytes = contents.length();
        let base = NewBase { file: self.base.clone(), contents, commit: cut.commit };
        store.folder.install(base, self.increment.clone(), settings.aof_keep_generations)?;
        if let Some(increment) = &self.increment {
            store.log.note_listed(store.folder.path_of(increment), base_bytes);
        }
        Ok(())
    }
}

fn create_file(
    folder: &Folder,
    purpose: Purpose,
    rewrite: Option<&Rewrite>,
    cut: &Cut,
    settings: &Settings,
) -> io::Result<Box<dyn Format>> {
    let path = match rewrite {
        Some(rewrite) => folder.path_of(&rewrite.base),
        None => settings.dir.join(&settings.dbfilename),
    };
    if rewrite.is_some() && !settings.aof_use_rdb_preamble {
        return Ok(Box::new(CommandFormat::create(&folder.disk, &path, cut)?));
    }
    Ok(Box::new(RdbFormat::create(&folder.disk, &path, (folder.history, cut), purpose, settings)?))
}

fn end_failed_rewrite(
    store: &Store,
    rewrite: Option<&Rewrite>,
    error: &SnapshotError,
    settings: &Settings,
) {
    if settings.appendonly && !store.is_log_on() {
        let is_wanted = store.engine.lock().settings().appendonly;
        // A new log that was cancelled by turning it off is no reason to refuse writes.
        let is_new = rewrite.is_some_and(|rewrite| rewrite.starts_log);
        if !is_wanted || (is_new && matches!(error, SnapshotError::Cancelled(_))) {
            store.log.turn_off();
        } else {
            store.log.abandon(&error.cause());
        }
    }
    if let Some(Rewrite { base, increment, .. }) = rewrite
        && let Err(error) = store.folder.discard([base].into_iter().chain(increment))
    {
        tracing::warn!("Files of the rewrite that failed may be left behind: {error}");
    }
}

fn title(purpose: Purpose) -> &'static str {
    match purpose {
        Purpose::Save => "Saving a snapshot",
        Purpose::Rewrite => "Rewriting the log",
        Purpose::Backup => "Taking a backup",
        Purpose::FullSync => "Taking a snapshot for replicas",
        Purpose::Install => "Installing the primary's snapshot",
    }
}

fn report(
    engine: &mut Engine,
    purpose: Purpose,
    outcome: &Result<(Cut, u64), SnapshotError>,
    peak_bytes: usize,
) {
    let seconds =
        engine.end_snapshot(outcome.as_ref().map(|(cut, _)| cut), peak_bytes).as_secs_f64();
    let title = title(purpose);
    match outcome {
        Ok((_, length)) => tracing::info!("{title} finished: {length} bytes in {seconds:.3} s"),
        Err(SnapshotError::Cancelled(reason)) => tracing::info!("{title} is cancelled: {reason}"),
        Err(error) => tracing::error!("{title} failed: {error}"),
    }
}
