//! Finding the log that covers a point in the past.
//!
//! A kept generation is a whole log: a base, and the increments up to the next base. So the one to
//! replay is the newest whose base is not beyond the point.

use std::path::{Path, PathBuf};

use perdura_storage_format::log::Reader;
use perdura_storage_format::manifest::Manifest;
use perdura_storage_format::rdb::Snapshot;

use super::locate::{Target, listed_paths};
use super::{Result, Tools, folder_of, name_of, refuse};
use crate::persistence::folder::GENERATION_PREFIX;
use crate::persistence::load::{Limit, Replayed};

/// A whole log, kept or in use.
pub struct Generation {
    /// The path of its manifest.
    pub path: PathBuf,
    pub manifest: Manifest,
}

impl Tools {
    pub(super) fn rewind(&mut self, path: &Path, limit: Limit) -> Result<Target> {
        let newest = match self.locate_first(path)? {
            Target::Log(manifest) => manifest,
            Target::SingleLog(file) if matches!(limit, Limit::UntilMs(ms) if self.begins_by(&file, ms)?) =>
            {
                return Ok(Target::SingleLog(file));
            }
            _ => {
                return refuse(format!(
                    "{} holds no log that reaches back to that point",
                    path.display()
                ));
            }
        };
        self.pin_log(&newest)?;
        for Generation { path, manifest } in self.generations(&newest)?.into_iter().rev() {
            let covers = match (limit, manifest.lineage) {
                (Limit::BeforeCommit(commit), Some(lineage)) => lineage.base_commit < commit,
                (Limit::BeforeCommit(_), None) => {
                    return refuse(format!("the commits of {} have no numbers", path.display()));
                }
                (Limit::UntilMs(time_ms), _) => {
                    self.begins_by(&listed_paths(folder_of(&path), &manifest)[0], time_ms)?
                }
            };
            if covers {
                return Ok(Target::Log(path));
            }
        }
        refuse(format!(
            "{} does not reach back to that point. `aof-keep-generations` keeps the logs that rewrites replace",
            folder_of(&newest).display()
        ))
    }

    /// The kept generations of a log's history, oldest first, and then the log itself.
    pub(super) fn generations(&self, path: &Path) -> Result<Vec<Generation>> {
        let (folder, newest) = (folder_of(path), self.read_manifest(path)?);
        let history = |manifest: &Manifest| manifest.lineage.map(|lineage| lineage.history);
        let mut logs = Vec::new();
        for name in self.entries(folder)?.iter().filter(|name| name.starts_with(GENERATION_PREFIX))
        {
            let kept = folder.join(name).join(name_of(path));
            // A crash while a generation is being made or deleted leaves it without a manifest.
            if self.exists(&kept)? {
                let manifest = self.read_manifest(&kept)?;
                logs.extend(
                    (history(&manifest) == history(&newest))
                        .then_some(Generation { path: kept, manifest }),
                );
            }
        }
        logs.push(Generation { path: path.into(), manifest: newest });
        Ok(logs)
    }

    /// Whether the first file of a log is not known to show a later moment.
    fn begins_by(&self, path: &Path, time_ms: u64) -> Result<bool> {
        let first_ms = self.map(path)?.read(|bytes| match Snapshot::open(bytes) {
            Ok(snapshot) => snapshot.created_ms.and_then(|time_ms| time_ms.try_into().ok()),
            Err(_) => Reader::new(bytes, 0).next().and_then(|record| record.ok()?.time_ms),
        })?;
        Ok(first_ms <= Some(time_ms))
    }
}

/// Refuses a replay that has missed its limit, or gives a warning about one that may have.
pub fn review(path: &Path, limit: Limit, replayed: &Replayed) -> Result<Option<String>> {
    let path = path.display();
    match limit {
        Limit::BeforeCommit(commit) if replayed.last_commit != Some(commit.saturating_sub(1)) => {
            refuse(format!(
                "{path} has no commit {commit}: it ends with commit {}",
                replayed.last_commit.unwrap_or(0)
            ))
        }
        Limit::UntilMs(_) if replayed.has_reached_limit => Ok(None),
        Limit::UntilMs(_) if replayed.ends_unframed && replayed.last_time_ms.is_none() => {
            refuse(format!("the commands of {path} have no times"))
        }
        Limit::UntilMs(_) => {
            Ok(Some(format!("{path} has nothing later than that time, so all of it is used.")))
        }
        Limit::BeforeCommit(_) => Ok(None),
    }
}
