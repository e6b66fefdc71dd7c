//! The files of `BACKUP`: a link to the log's base, a copy of its increment, and a manifest.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use perdura_storage_format::log::write_header;
use perdura_storage_format::manifest::Manifest;

use super::store::Store;
use crate::engine::{BackupRequest, BackupStage, ClientId, Engine, LocalBackup, Purpose, cause};
use crate::persistence::TempFile;
use crate::persistence::disk::{Condition, TEMP_PREFIX};
use crate::persistence::log::Point;

const COPY_BYTES: u64 = 1 << 20;

/// Whether [`Store::tend_backup`] has work. No snapshot may be running.
pub fn is_due(engine: &Engine) -> bool {
    let (backup, settings) = (&engine.persistence.backup, engine.settings());
    !backup.requests.is_empty()
        || match backup.stage {
            BackupStage::AwaitingBase { rewrites } | BackupStage::Incrementing { rewrites } => {
                rewrites != engine.started_rewrites() || !settings.appendonly
            }
            BackupStage::Sealed(since) => {
                let ttl = Duration::from_secs(settings.backup_sealed_ttl);
                !ttl.is_zero() && engine.host.instant() - since >= ttl
            }
            BackupStage::Idle | BackupStage::Failed(_) => false,
        }
}

impl Store {
    pub(super) fn tend_backup(&self) {
        let mut engine = self.engine.lock();
        let backup = &engine.persistence.backup;
        let (stage, folder) = (backup.stage.clone(), backup.folder.clone());
        let is_rewriting = engine.persistence.snapshots().running_since(Purpose::Rewrite).is_some();
        if let Some(request) = backup.requests.front().cloned() {
            drop(engine);
            return self.serve_backup(request, &stage, &folder);
        } else if is_rewriting || !is_due(&engine) {
            // A command has got in since the decision.
            return;
        }
        let has_failed =
            engine.persistence.snapshots().history(Purpose::Rewrite).consecutive_failures > 0;
        match stage {
            BackupStage::Sealed(_) => engine.forget_backup(folder, None),
            _ if !engine.settings().appendonly => engine.fail_backup("appendonly is stopped"),
            BackupStage::Incrementing { .. } => engine.fail_backup("the log had to be rewritten"),
            _ if has_failed || !engine.persistence.log().state().is_on() => {
                engine.fail_backup("its base could not be written");
            }
            _ => {
                let next = BackupStage::Incrementing { rewrites: engine.started_rewrites() };
                drop(engine);
                let linked = self.link_base(&folder);
                // A failure shows in the backup's status.
                _ = advance(&mut self.engine.lock(), &stage, next, linked);
            }
        }
    }

    fn serve_backup(&self, request: BackupRequest, stage: &BackupStage, folder: &Path) {
        let (client, outcome) = match request {
            BackupRequest::Seal(client) => (Some(client), self.seal(stage, folder)),
            BackupRequest::Clear(folder, client) => {
                let cleared = self.clear(&folder).inspect_err(|error| tracing::error!("{error}"));
                (client, cleared.map_err(|error| cause(&error)))
            }
        };
        let mut engine = self.engine.lock();
        engine.persistence.backup.requests.pop_front();
        client.into_iter().for_each(|client| answer(&mut engine, client, &outcome));
    }

    fn seal(&self, stage: &BackupStage, folder: &Path) -> Result<(), String> {
        if *stage != (BackupStage::Incrementing { rewrites: self.engine.lock().started_rewrites() })
        {
            return Err(LocalBackup::NOT_READY.into());
        }
        let copied = self.copy_increment(folder);
        let mut engine = self.engine.lock();
        let (now, time) = (engine.host.instant(), engine.host.unix_time());
        advance(&mut engine, stage, BackupStage::Sealed(now), copied)?;
        engine.persistence.backup.end_seconds = time.seconds();
        Ok(())
    }

    fn sound_manifest(&self) -> io::Result<&Manifest> {
        let is_sound = self.is_log_on() && self.folder.log_condition()? == Condition::Intact;
        self.folder
            .manifest
            .as_ref()
            .filter(|_| is_sound)
            .ok_or_else(|| io::Error::other("the log has failed"))
    }

    fn link_base(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let (disk, base) = (self.folder.guard.unguarded(), self.sound_manifest()?.base.as_ref());
        let base = base.expect("a rewrite has made one");
        let link = folder.join(&base.name);
        disk.create_folder(folder)?;
        disk.sync_folder(&self.folder.path)?;
        disk.link(&self.folder.path_of(base), &link)?;
        disk.sync_folder(folder).map(|()| vec![link])
    }

    /// Copies what is synced, while the log goes on.
    fn copy_increment(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        self.log.flush()?;
        let (disk, manifest) = (self.folder.guard.unguarded(), self.sound_manifest()?);
        let (Some(Point { end, commit }), [increment]) =
            (self.log.synced_point(), &manifest.increments[..])
        else {
            return Err(io::Error::other("the log has failed"));
        };
        let paths = [&increment.name, &Manifest::file_name(&self.folder.appendfilename)]
            .map(|name| folder.join(name));
        let (source, mut copy) =
            (disk.open(&self.folder.path_of(increment))?, TempFile::create(disk, &paths[0])?);
        let mut bytes = Vec::new();
        while copy.length() < end.0 {
            bytes.resize((end.0 - copy.length()).min(COPY_BYTES) as usize, 0);
            source.read_at(copy.length(), &mut bytes)?;
            copy.append(&bytes)?;
        }
        // An empty commit vouches for the rest, so that no damage to it passes for a torn tail.
        bytes.clear();
        write_header(&mut bytes, end.0, commit.0, self.engine.lock().host.now_ms(), end.0, b"");
        copy.append(&bytes)?;
        copy.install()?;
        TempFile::replace(disk, &paths[1], &manifest.to_bytes()).map(|()| paths.into())
    }

    fn clear(&self, folder: &Path) -> io::Result<()> {
        let (disk, stem) = (self.folder.guard.unguarded(), &self.folder.appendfilename);
        let mut names = disk.list(folder)?;
        names
            .retain(|name| LocalBackup::owns(stem, name.strip_prefix(TEMP_PREFIX).unwrap_or(name)));
        names.iter().try_for_each(|name| disk.remove(&folder.join(name)))?;
        if names.is_empty() { Ok(()) } else { disk.sync_folder(folder) }
    }
}

/// Takes a backup from `stage` to `next` with these files, unless it has been aborted meanwhile.
fn advance(
    engine: &mut Engine,
    stage: &BackupStage,
    next: BackupStage,
    files: io::Result<Vec<PathBuf>>,
) -> Result<(), String> {
    let backup = &mut engine.persistence.backup;
    if backup.stage != *stage {
        return Err(LocalBackup::NOT_READY.into());
    }
    match files {
        Ok(files) => {
            backup.files.extend(files);
            backup.stage = next;
            Ok(())
        }
        Err(error) => {
            tracing::error!("The backup has failed: {error}");
            engine.fail_backup(&cause(&error));
            Err(cause(&error))
        }
    }
}

fn answer(engine: &mut Engine, client: ClientId, outcome: &Result<(), String>) {
    engine.answer(client, |reply| match outcome {
        Ok(()) => reply.ok(),
        Err(reason) => reply.error(format!("ERR {reason}")),
    });
}
