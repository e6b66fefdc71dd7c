//! One save or one rewrite, from its cut to its file being in place.

use std::io;

use perdura_storage_format::manifest::File;

use super::backup;
use crate::engine::{Cut, Engine, Order, Purpose};
use crate::persistence::disk::cause;
use crate::persistence::folder::Folder;
use crate::persistence::log::Standing;
use crate::persistence::snapshot::{CommandFormat, Format, RdbFormat, SnapshotWriter};
use crate::persistence::{Log, SharedEngine, TempFile};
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
    /// The desk shows a snapshot of this purpose as running.
    pub fn begin(
        purpose: Purpose,
        folder: &mut Folder,
        log: &Log,
        engine: &SharedEngine,
        is_ordered: bool,
        cores: usize,
    ) -> Self {
        let mut locked = engine.lock();
        let mut settings = locked.settings().clone();
        if purpose == Purpose::Backup {
            backup::adapt(&mut settings);
        }
        let made_cut = locked.persistence.running.as_mut().and_then(|running| running.cut.take());
        drop(locked);
        tracing::info!("{} started", title(purpose));

        let (mut rewrite, moved) = (None, follow_dir(folder, log, &settings));
        let work = match made_cut {
            Some(cut) => {
                let path = settings.dir.join(&settings.dbfilename);
                let format = moved.and_then(|()| {
                    boxed(RdbFormat::create(
                        &folder.disk,
                        &path,
                        (folder.history, &cut),
                        purpose,
                        &settings,
                    ))
                });
                Ok((cut, format))
            }
            None => {
                moved.and_then(|()| begin_rewrite(folder, log, engine, &settings, &mut rewrite))
            }
        };
        let starts_log = purpose == Purpose::Rewrite
            && settings.appendonly
            && log.standing() != Standing::Listed;
        let work =
            work.map(|(cut, format)| (cut, SnapshotWriter::new(engine.clone(), format, cores)));
        Self { purpose, work, rewrite, settings, is_essential: is_ordered || starts_log }
    }

    /// Does a little more, and returns false when it is time to finish.
    pub fn step(&mut self) -> bool {
        let Ok((_, writer)) = &mut self.work else { return false };
        let has_increment =
            self.rewrite.as_ref().is_some_and(|rewrite| rewrite.increment.is_some());
        writer.step(|engine| {
            let order = engine.persistence.orders.front();
            let stops = matches!(order, Some((Order::Shutdown(_), _))) && !self.is_essential;
            let is_turned_off = has_increment && !engine.settings().appendonly;
            let reason = if stops { "the server is stopping" } else { "the log is turned off" };
            (stops || is_turned_off).then(|| io::Error::new(io::ErrorKind::Interrupted, reason))
        })
    }

    /// Puts the file in place, tells the desk, and returns whether all went well.
    pub fn finish(self, folder: &mut Folder, log: &Log, engine: &SharedEngine) -> bool {
        let Self { purpose, work, rewrite, settings, .. } = self;
        let peak_bytes = work.as_ref().map_or(0, |(_, writer)| writer.peak_bytes);
        let outcome = work.and_then(|(cut, writer)| {
            let file = writer.finish()?;
            let length = file.length();
            match &rewrite {
                None if purpose == Purpose::Backup => backup::hand_over(file, engine)?,
                None => file.install()?,
                Some(rewrite) => rewrite.install(file, &cut, folder, log, &settings)?,
            }
            Ok((cut, length))
        });
        if let Err(error) = &outcome
            && purpose == Purpose::Rewrite
            && settings.appendonly
            && log.standing() != Standing::Listed
        {
            // A new log that was cancelled by turning it off is no reason to refuse writes.
            let is_new = rewrite.as_ref().is_some_and(|rewrite| rewrite.starts_log);
            if (is_new && is_cancellation(error)) || !engine.lock().settings().appendonly {
                log.turn_off();
            } else {
                log.abandon(cause(error));
            }
        }
        if let Err(error) = folder.remove_leftovers(&settings.dbfilename) {
            tracing::warn!("An unfinished file may be left behind: {error}");
        }
        report(&mut engine.lock(), purpose, &outcome, peak_bytes);
        outcome.is_ok()
    }
}

impl Rewrite {
    fn install(
        &self,
        base: TempFile,
        cut: &Cut,
        folder: &mut Folder,
        log: &Log,
        settings: &Settings,
    ) -> io::Result<()> {
        // A new log must hold all that was acknowledged from the moment that it is listed.
        if self.starts_log && !log.flush() {
            return Err(io::Error::other("the log failed meanwhile"));
        }
        let base_bytes = base.length();
        folder.install(
            (self.base.clone(), base),
            cut.commit,
            self.increment.clone(),
            settings.aof_keep_generations,
        )?;
        if let Some(increment) = &self.increment {
            log.note_listed(folder.path_of(increment), base_bytes);
        }
        Ok(())
    }
}

fn begin_rewrite(
    folder: &mut Folder,
    log: &Log,
    engine: &SharedEngine,
    settings: &Settings,
    rewrite: &mut Option<Rewrite>,
) -> io::Result<(Cut, io::Result<Box<dyn Format>>)> {
    folder.create_log_folder()?;
    let standing = log.standing();
    let starts_log = settings.appendonly && standing != Standing::Listed;
    let (cut, increment) = if starts_log {
        let (file, tail) = folder.create_unlisted_increment()?;
        (log.start(tail), Some(file))
    } else if standing == Standing::Listed {
        let (file, tail) = folder.append_increment()?;
        (log.switch(tail).ok_or_else(|| io::Error::other("the log cannot be written"))?, Some(file))
    } else {
        (engine.lock().cut(), None)
    };
    let base = folder.next_base(settings.aof_use_rdb_preamble);
    let (disk, path) = (&folder.disk, folder.path_of(&base));
    *rewrite = Some(Rewrite { base, increment, starts_log });
    let format = match settings.aof_use_rdb_preamble {
        true => boxed(RdbFormat::create(
            disk,
            &path,
            (folder.history, &cut),
            Purpose::Rewrite,
            settings,
        )),
        false => boxed(CommandFormat::create(disk, &path, &cut)),
    };
    Ok((cut, format))
}

fn boxed(format: io::Result<impl Format + 'static>) -> io::Result<Box<dyn Format>> {
    Ok(Box::new(format?))
}

/// Moves to the folder that `CONFIG SET dir` named, unless a log is still open in this one.
fn follow_dir(folder: &mut Folder, log: &Log, settings: &Settings) -> io::Result<()> {
    if settings.dir != folder.path && log.standing() != Standing::Listed {
        *folder = Folder::open(&folder.disk, settings, folder.history)?;
    }
    Ok(())
}

fn is_cancellation(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::Interrupted
}

fn title(purpose: Purpose) -> &'static str {
    match purpose {
        Purpose::Save => "Saving a snapshot",
        Purpose::Rewrite => "Rewriting the log",
        Purpose::Backup => "Taking a backup",
    }
}

fn report(
    engine: &mut Engine,
    purpose: Purpose,
    outcome: &io::Result<(Cut, u64)>,
    peak_bytes: usize,
) {
    let (now_ms, desk) = (engine.host.now_ms(), &mut engine.persistence);
    let Some(running) = desk.running.take() else { return };
    let duration_ms = now_ms.saturating_sub(running.started_ms);
    let history = match purpose {
        Purpose::Save => &mut desk.saves,
        Purpose::Rewrite => &mut desk.rewrites,
        Purpose::Backup => &mut desk.backups,
    };
    (history.last_ended_ms, history.last_duration_ms) = (now_ms, Some(duration_ms));
    history.last_peak_buffer_bytes = peak_bytes;
    match outcome {
        Ok((cut, length)) => {
            let seconds = duration_ms as f64 / 1000.0;
            tracing::info!("{} finished: {length} bytes in {seconds:.3} s", title(purpose));
            history.consecutive_failures = 0;
            if purpose == Purpose::Save {
                (desk.last_save_ms, desk.changes_at_last_save) = (now_ms, cut.changes);
            }
        }
        Err(error) if is_cancellation(error) => {
            tracing::info!("{} is cancelled: {error}", title(purpose));
        }
        Err(error) => {
            tracing::error!("{} failed: {error}", title(purpose));
            history.consecutive_failures += 1;
        }
    }
    for (client, is_told) in running.waiters {
        engine.answer(client, |reply| match outcome {
            Err(error) if is_told => reply.error(format!("ERR {}", cause(error))),
            _ => reply.ok(),
        });
    }
    engine.clients.release_held();
}
