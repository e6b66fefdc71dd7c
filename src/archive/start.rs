//! A start on a folder with no data, which must not put nothing in front of an archive's data.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::catalog::Catalog;
use super::fetch::{Selection, fetch};
use super::store::Opener;
use super::walk::{Progress, ReadError};
use crate::persistence::folder::Folder;
use crate::persistence::{LoadError, SharedEngine};
use crate::settings::{ArchiveUrl, Settings};

/// Shows a download in `INFO`, as a load is.
struct Download<'a> {
    engine: &'a SharedEngine,
    done_bytes: Mutex<Arc<AtomicU64>>,
}

impl Progress for Download<'_> {
    fn begin(&self, total_bytes: u64) {
        *self.done_bytes.lock() = self.engine.lock().persistence.track_progress(total_bytes);
    }

    fn advance(&self, bytes: u64) {
        self.done_bytes.lock().fetch_add(bytes, Ordering::Relaxed);
    }
}

/// Comes before the load. If the folder has no data and the archive has, it restores or refuses.
pub fn prepare_start(
    engine: &SharedEngine,
    folder: &mut Folder,
    open: &Opener,
) -> Result<(), LoadError> {
    let locked = engine.lock();
    let (settings, is_primary) = (locked.settings().clone(), locked.is_primary());
    drop(locked);
    let Some(url) = settings.archive_url.as_ref().filter(|_| is_primary) else { return Ok(()) };
    if (settings.archive_takeover && !settings.archive_restore) || has_data(folder, &settings)? {
        return Ok(());
    }
    restore(engine, folder, open, (url, settings.archive_restore)).map_err(|error| {
        let folder = folder.path.display();
        io::Error::other(format!(
            "{folder} has no data, and the archive {url} stops the start: {error}"
        ))
        .into()
    })
}

fn has_data(folder: &Folder, settings: &Settings) -> Result<bool, LoadError> {
    let has = |name| folder.disk.length(&folder.path.join(name)).map(|length| length.is_some());
    Ok(folder.read_manifest()?.is_some()
        || has(&settings.dbfilename)?
        || has(&settings.appendfilename)?)
}

fn restore(
    engine: &SharedEngine,
    folder: &mut Folder,
    open: &Opener,
    (url, may_restore): (&ArchiveUrl, bool),
) -> Result<(), ReadError> {
    let store = open(url)?;
    if !Catalog::list(&*store)?.has_data() {
        return Ok(());
    } else if !may_restore {
        return Err(ReadError::Refused(
            "it has data. Bring that back with `perdura restore` or archive-restore yes, or start \
             empty with archive-takeover yes"
                .into(),
        ));
    }
    tracing::info!("There is no data, so it is restored from {url}");
    let progress = Download { engine, done_bytes: Mutex::default() };
    let fetched = fetch(&*store, Selection::default(), folder, &progress)?;
    // With its history, the line goes on and needs no new base.
    folder.history = fetched.history;
    let reached = fetched.install(folder)?;
    reached.notes.iter().for_each(|note| tracing::warn!("{note}"));
    tracing::info!("Restored line {} as far as commit {}", reached.line, reached.commit);
    engine.lock().persistence.archive.is_restored = true;
    Ok(())
}
