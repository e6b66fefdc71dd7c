//! Looking into files: a summary, a log's commands, or every key.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use perdura_storage_format::listpack::parse_integer;
use perdura_storage_format::log::Record;
use perdura_storage_format::manifest::Manifest;
use perdura_storage_format::rdb::Snapshot;
use serde::Serialize;

use super::check::{Severity, Survey};
use super::contents::{Census, Item, Visit};
use super::dataset::Origin;
use super::files::touch;
use super::locate::{Target, listed_paths};
use super::rewind::Generation;
use super::tally::Tally;
use super::{Result, Tools, folder_of, name_of, refuse};
use crate::persistence::disk::Mapped;
use crate::persistence::load::{
    LoadError, Preamble, Sink, for_each_command, read_log, read_single_file,
};
use crate::protocol::Request;

/// A summary of a snapshot or a log.
#[derive(Serialize)]
pub struct Inspection {
    #[serde(serialize_with = "super::text::path")]
    pub source: PathBuf,
    /// The snapshot itself, or the one that the log starts with.
    pub snapshot: Option<SnapshotFacts>,
    pub log: Option<Survey>,
    #[serde(serialize_with = "super::text::paths")]
    pub generations: Vec<PathBuf>,
    /// The keys of the snapshot or, if it has been replayed, of the whole log.
    pub contents: Option<Tally>,
    pub is_replayed: bool,
    /// Those of a log are in its survey.
    pub notes: Vec<String>,
}

/// What a snapshot's head says.
#[derive(Serialize)]
pub struct SnapshotFacts {
    #[serde(serialize_with = "super::text::path")]
    pub path: PathBuf,
    pub rdb_version: u16,
    pub is_lz4: bool,
    pub created_ms: Option<i64>,
    pub history: Option<String>,
    pub commit: Option<u64>,
}

/// One command of a log.
pub struct Logged<'a> {
    pub path: &'a Path,
    pub offset: usize,
    pub commit: Option<u64>,
    pub time_ms: Option<u64>,
    pub database: i64,
    pub words: Request<'a>,
}

impl Tools {
    /// Keeps the `top` biggest keys and prefixes. With `replays`, a log is loaded into memory.
    pub fn inspect(&mut self, path: &Path, top: usize, replays: bool) -> Result<Inspection> {
        self.steadily(path, |tools| tools.inspect_once(path, top, replays), |_| None)
    }

    fn inspect_once(&mut self, path: &Path, top: usize, replays: bool) -> Result<Inspection> {
        let target = self.locate_newest(path)?;
        let (mut first_file, mut generations) = (target.path().to_owned(), Vec::new());
        if let Target::Log(manifest) = &target {
            self.pin_log(manifest)?;
            let mut logs = self.generations(manifest)?;
            let newest = logs.pop().expect("the log itself is last").manifest;
            first_file = listed_paths(folder_of(manifest), &newest).swap_remove(0);
            generations.extend(logs.iter().map(|log| folder_of(&log.path).to_owned()));
        }
        let is_log = !matches!(target, Target::Snapshot(_));
        let log = is_log.then(|| self.survey(target.clone())).transpose()?;
        if let Some(finding) =
            log.iter().flat_map(|log| &log.findings).find(|it| it.severity == Severity::Damaged)
        {
            return Err(LoadError::damaged(&finding.path, &finding.detail).into());
        }

        let file = self.map(&first_file)?;
        let facts = |snapshot: Snapshot<'_>| {
            let position = snapshot.head.as_ref().map(|head| head.position);
            SnapshotFacts {
                path: first_file.clone(),
                rdb_version: snapshot.version.number(),
                is_lz4: snapshot.is_lz4(),
                created_ms: snapshot.created_ms,
                history: position.map(|position| format!("{:016x}", position.history)),
                commit: position.map(|position| position.commit),
            }
        };
        let snapshot = file.read(|bytes| Snapshot::open(bytes).ok().map(facts))?;
        let (is_replayed, mut tally, mut census) =
            (is_log && replays, Tally::new(top), Census::default());
        let count = &mut |item: Item<'_>| {
            tally.add(&item);
            census.add(&item)
        };
        let is_counted = is_replayed || snapshot.is_some() || !is_log;
        if is_replayed {
            self.open_target(&target, None, count)?;
        } else if is_counted {
            file.try_read(|bytes| self.read_snapshot(bytes, count))?
                .map_err(|error| LoadError::of_snapshot(&first_file, error))?;
        }
        let contents = is_counted.then(|| tally.finish());
        Ok(Inspection {
            source: target.path().into(),
            snapshot,
            log,
            generations,
            contents,
            is_replayed,
            notes: census.notes(&first_file).filter(|_| !is_log).collect(),
        })
    }

    /// Verifies the newest data in `path`, and then hands over all of it.
    pub fn export(&mut self, path: &Path, visit: Visit<'_>) -> Result<Origin> {
        let mut dataset = self.open(path, None)?;
        self.visit(&mut dataset.data, visit).map(|()| dataset.origin)
    }

    /// Hands over the commands in a log's increments, after those of its kept generations.
    pub fn list_commands(
        &mut self,
        path: &Path,
        visit: &mut dyn FnMut(Logged<'_>) -> io::Result<()>,
    ) -> Result<()> {
        let mut listed = HashMap::new();
        let list = |tools: &mut Self| {
            let target = tools.locate_first(path)?;
            let mut lister = Lister { tools, visit: &mut *visit, listed: &mut listed, file: None };
            match target {
                Target::Snapshot(path) => {
                    return refuse(format!(
                        "{} is a snapshot, which has no commits",
                        path.display()
                    ));
                }
                Target::SingleLog(path) => drop(read_single_file(&mut lister, &path, None)?),
                Target::Log(path) => {
                    lister.tools.pin_log(&path)?;
                    for Generation { path, manifest } in lister.tools.generations(&path)? {
                        let increments = Manifest { base: None, ..manifest };
                        read_log(&mut lister, folder_of(&path), &increments, None)?;
                    }
                }
            }
            Ok(())
        };
        self.steadily(path, list, |()| None)
    }
}

struct Lister<'t> {
    tools: &'t mut Tools,
    visit: &'t mut dyn FnMut(Logged<'_>) -> io::Result<()>,
    /// How far each file, by name, has been listed, so that a second reading repeats nothing.
    listed: &'t mut HashMap<String, usize>,
    file: Option<Mapped>,
}

impl Sink for Lister<'_> {
    fn open(&mut self, path: &Path) -> std::result::Result<Mapped, LoadError> {
        let file = self.tools.map(path)?;
        self.tools.progress.begin(file.length() as u64);
        Ok(self.file.insert(file).clone())
    }

    fn snapshot(&mut self, path: &Path, bytes: &[u8]) -> std::result::Result<Preamble, LoadError> {
        let end = self.tools.read_snapshot(bytes, &mut |_| Ok(()))?;
        let end_offset = end.map_err(|error| LoadError::of_snapshot(path, error))?;
        Ok(Preamble { position: None, end_offset })
    }

    fn records<'a>(
        &mut self,
        path: &Path,
        _: &'a [u8],
        records: impl Iterator<Item = Record<'a>>,
    ) -> std::result::Result<(), LoadError> {
        let (mut database, mut ranges) = (0, Vec::new());
        let listed = self.listed.entry(name_of(path)).or_default();
        for record in records {
            // What is printed cannot be taken back. The reading itself reports the fault.
            touch(record.payload);
            if self.file.as_ref().is_some_and(Mapped::has_fault) {
                break;
            }
            let (commit, time_ms) = (record.header.map(|header| header.sequence), record.time_ms);
            for_each_command::<LoadError>(path, &record, &mut ranges, |ranges, offset| {
                let words = Request::new(record.payload, ranges);
                match words
                    .get(1)
                    .filter(|_| words[0].eq_ignore_ascii_case(b"SELECT"))
                    .and_then(parse_integer)
                {
                    Some(selected) => database = selected,
                    None if record.end <= *listed => {}
                    None => {
                        (self.visit)(Logged { path, offset, commit, time_ms, database, words })?
                    }
                }
                Ok(())
            })?;
            *listed = record.end.max(*listed);
            self.tools.progress.reach(record.end);
        }
        Ok(())
    }
}
