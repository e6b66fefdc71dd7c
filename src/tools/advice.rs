//! What to do about a data folder that has two copies of the data, not both sound.

use std::path::Path;

use perdura_storage_format::rdb::Position;

use super::check::{Remedy, Severity, Survey};
use super::locate::Target;

/// The way out that loses least.
pub enum Advice<'a> {
    /// A start loads the log, and never reads the old-style log beside it.
    IgnoreOldLog { old_log: &'a Path },
    /// The log is sound, and the snapshot is not.
    UseLog { log: &'a Path, snapshot: &'a Path, snapshot_age: Age, is_damaged: bool },
    /// The snapshot is sound, and a repair of the log would keep nothing that it lacks.
    RestoreSnapshot { snapshot: &'a Path },
    /// The snapshot is sound, but a repair of the log may keep writes that it lacks.
    Compare { snapshot: &'a Path, snapshot_age: Age },
    /// Both are damaged, and the snapshot outranks the log even if less is left of it.
    ChooseAfterRepair { log: &'a Path },
    /// A repair of the log writes a new manifest, and changes no data.
    RebuildManifest,
}

/// How a snapshot compares with what is sound in a log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Age {
    Earlier,
    Same,
    Later,
    /// The two share no history, or one does not say.
    Unknown,
}

impl<'a> Advice<'a> {
    /// There is none if all is sound, or if the only choice is a repair or a backup.
    pub fn of(surveys: &'a [Survey]) -> Option<Self> {
        let snapshot = surveys.iter().find(|it| matches!(it.target, Target::Snapshot(_)));
        // A start takes the first log, as the surveys are ordered.
        let mut logs = surveys.iter().filter(|it| !matches!(it.target, Target::Snapshot(_)));
        let (log, old_log) = (logs.next()?, logs.next());
        let is_all_sound = |survey: Option<&Survey>| survey.is_none_or(Survey::is_loadable);
        if log.is_loadable() && is_all_sound(snapshot) {
            let old_log = old_log.filter(|old| !old.is_loadable())?;
            return Some(Self::IgnoreOldLog { old_log: old_log.target.path() });
        }
        let lacks_only_manifest = log.findings.iter().all(|it| {
            it.severity == Severity::TornTail
                || matches!(it.remedy, Some(Remedy::RebuildManifest { .. }))
        });
        if !log.is_loadable() && lacks_only_manifest && is_all_sound(snapshot) {
            return Some(Self::RebuildManifest);
        }
        let saved = snapshot?;
        let (snapshot, snapshot_age) = (saved.target.path(), age(saved.position(), log.position()));
        match (log.is_loadable(), saved.is_loadable()) {
            (true, _) => {
                let (log, is_damaged) = (log.target.path(), saved.is_damaged());
                Some(Self::UseLog { log, snapshot, snapshot_age, is_damaged })
            }
            (false, true) if log.is_damaged() => Some(match snapshot_age {
                Age::Same | Age::Later => Self::RestoreSnapshot { snapshot },
                Age::Earlier | Age::Unknown => Self::Compare { snapshot, snapshot_age },
            }),
            (false, false)
                if snapshot_age == Age::Later && log.is_damaged() && saved.is_damaged() =>
            {
                Some(Self::ChooseAfterRepair { log: log.target.path() })
            }
            (false, _) => None,
        }
    }
}

fn age(snapshot: Option<Position>, log: Option<Position>) -> Age {
    match snapshot.zip(log).filter(|(snapshot, log)| snapshot.history == log.history) {
        Some((snapshot, log)) if snapshot.commit < log.commit => Age::Earlier,
        Some((snapshot, log)) if snapshot.commit > log.commit => Age::Later,
        Some(_) => Age::Same,
        None => Age::Unknown,
    }
}

impl Survey {
    /// The commit that a snapshot's head names, or the last of a log that a repair would keep.
    fn position(&self) -> Option<Position> {
        if let Target::Snapshot(_) = self.target {
            return self.files.first()?.position;
        }
        let lineage = self.manifest.lineage?;
        let mut increments = self.files.iter().rev().filter(|file| !self.is_base(&file.path));
        let commit = match increments.find(|file| file.commands > 0) {
            Some(last) if last.ends_unframed => return None,
            Some(last) => last.last_commit?,
            None => lineage.base_commit,
        };
        Some(Position { history: lineage.history, commit })
    }
}
