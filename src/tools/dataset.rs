//! A data set as a run of items, whether it lies in a snapshot or has been replayed from a log.

use std::path::{Path, PathBuf};

use perdura_storage_format::rdb::Position;
use serde::Serialize;

use super::contents::{Census, Held, Item, Visit};
use super::locate::{Target, listed_paths, starts_like_log};
use super::{Result, Tools, folder_of, refuse};
use crate::engine::Engine;
use crate::persistence::disk::Mapped;
use crate::persistence::load::snapshot::facts;
use crate::persistence::load::{
    Limit, LoadError, Replayed, Sink, TornTail, read_log, read_single_file,
};
use crate::persistence::snapshot::rdb_key;

/// Items that can be gone through any number of times.
pub enum Data {
    Snapshot(PathBuf, Mapped),
    /// What can be salvaged of a snapshot.
    Damaged(Mapped),
    /// A snapshot that is missing.
    Nothing,
    Memory(Box<Engine>),
}

/// Data that has been verified.
pub struct Dataset {
    pub data: Data,
    pub census: Census,
    pub position: Option<Position>,
    pub origin: Origin,
}

/// Data that has been loaded into memory.
pub struct InMemory {
    engine: Engine,
    replayed: Replayed,
    position: Option<Position>,
    warnings: Vec<String>,
}

/// Where a data set comes from, and the moment that it shows.
#[derive(Serialize)]
pub struct Origin {
    #[serde(serialize_with = "super::text::path")]
    pub source: PathBuf,
    pub keys: u64,
    pub commit: Option<u64>,
    pub time_ms: Option<u64>,
    pub notes: Vec<String>,
}

impl Tools {
    /// Verifies the newest data in `path` or, given a limit, the data as it was then.
    pub(super) fn open(&mut self, path: &Path, limit: Option<Limit>) -> Result<Dataset> {
        let open = |tools: &mut Self| {
            let target = match limit {
                Some(limit) => tools.rewind(path, limit)?,
                None => tools.locate_newest(path)?,
            };
            tools.open_target(&target, limit, &mut |_| Ok(()))
        };
        self.steadily(path, open, |_| None)
    }

    /// `preview` sees each item while it is still unverified.
    pub(super) fn open_target(
        &mut self,
        target: &Target,
        limit: Option<Limit>,
        preview: Visit<'_>,
    ) -> Result<Dataset> {
        let (path, mut census, mut notes) = (target.path(), Census::default(), Vec::new());
        let mut count = |item: Item<'_>| census.add(&item).and_then(|()| preview(item));
        let (data, position, time_ms) = if let Target::Snapshot(_) = target {
            let file = self.map(path)?;
            let fail = |error| LoadError::of_snapshot(path, error);
            let has_commands = file.try_read(|bytes| -> Result<bool> {
                let end = self.read_snapshot(bytes, &mut count)?.map_err(fail)?;
                Ok(starts_like_log(&bytes[end..]))
            })?;
            if has_commands {
                return self.open_target(&Target::SingleLog(path.into()), limit, &mut |_| Ok(()));
            }
            let facts = file.read(facts)?.map_err(fail)?;
            (Data::Snapshot(path.into(), file), facts.position, facts.created_ms)
        } else {
            let InMemory { engine, replayed, position, warnings } = self.load(target, limit)?;
            notes = warnings;
            if let (Target::SingleLog(_), Some(commit @ 1..)) = (target, replayed.base_commit) {
                return refuse(format!(
                    "{} continues from commit {commit}, and is not whole without its base",
                    path.display()
                ));
            }
            if let Some(limit) = limit {
                notes.extend(super::rewind::review(path, limit, &replayed)?);
            }
            if let Some(TornTail { path, damage, .. }) = &replayed.torn {
                notes.push(format!(
                    "{} has a {damage}; what comes before it is used.",
                    path.display()
                ));
            }
            let mut data = Data::Memory(Box::new(engine));
            self.visit(&mut data, &mut count)?;
            (data, position, replayed.last_time_ms)
        };
        notes.extend(census.notes(path));
        let commit = position.map(|position| position.commit);
        let origin = Origin { source: path.into(), keys: census.keys(), commit, time_ms, notes };
        Ok(Dataset { data, census, position, origin })
    }

    /// Loads into memory, as a start does.
    pub(super) fn load(&mut self, target: &Target, limit: Option<Limit>) -> Result<InMemory> {
        let path = target.path();
        let mut manifest = None;
        if let Target::Log(_) = target {
            self.pin_log(path)?;
            manifest = Some(self.read_manifest(path)?);
        }
        let paths = manifest.as_ref().map(|manifest| listed_paths(folder_of(path), manifest));
        let mut loader = self.loader(&paths.unwrap_or_else(|| vec![path.into()]))?;
        let replayed = match (&manifest, target) {
            (Some(manifest), _) => read_log(&mut loader, folder_of(path), manifest, limit)?,
            (None, Target::Snapshot(_)) => {
                self.map(path)?.try_read(|bytes| loader.snapshot(path, bytes))?;
                Replayed::default()
            }
            (None, _) => read_single_file(&mut loader, path, limit)?,
        };
        let position = replayed.position(manifest.and_then(|manifest| manifest.lineage));
        Ok(InMemory { engine: loader.engine, replayed, position, warnings: loader.warnings })
    }

    pub(super) fn visit(&mut self, data: &mut Data, visit: Visit<'_>) -> Result<()> {
        match data {
            Data::Snapshot(path, file) => {
                // What is printed cannot be taken back. The reading itself reports the fault.
                let visit =
                    &mut |item: Item<'_>| if file.has_fault() { Ok(()) } else { visit(item) };
                file.try_read(|bytes| self.read_snapshot(bytes, visit))?
                    .map_err(|error| LoadError::of_snapshot(path, error))?;
            }
            Data::Damaged(file) => {
                file.read_remains(|remains| self.salvage_snapshot(remains, visit))??;
            }
            Data::Nothing => {}
            Data::Memory(engine) => {
                engine
                    .scripts
                    .libraries
                    .iter()
                    .try_for_each(|library| visit(Item::Function(&library.source)))?;
                for (key, entry) in engine.keyspace.all_entries() {
                    let value = entry.share().map_or(Held::Borrowed(entry.value()), Held::Shared);
                    visit(Item::Key(rdb_key(key), value))?;
                }
            }
        }
        Ok(())
    }
}
