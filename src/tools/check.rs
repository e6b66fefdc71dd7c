//! Verifying files, and working out what mending them would cost.

use std::ops::Range;
use std::path::{Path, PathBuf};

use perdura_storage_format::log::{Reader, Record, intact_commits};
use perdura_storage_format::manifest::Manifest;
use perdura_storage_format::rdb::{Position, Snapshot};
use serde::Serialize;

use super::contents::{Census, position_of};
use super::files::touch;
use super::locate::{Target, listed_paths, starts_like_log};
use super::{Result, ToolError, Tools, folder_of, name_of};
use crate::dispatch::replay_refusal;
use crate::persistence::disk::Mapped;
use crate::persistence::disk::mapping::{Fault, Remains, Unreadable};
use crate::persistence::load::{
    Extent, LoadError, Preamble, Replayed, Sink, TornTail, for_each_command, read_log,
    read_single_file,
};
use crate::protocol::Request;

/// The state of one snapshot or one log.
#[derive(Serialize)]
pub struct Survey {
    pub files: Vec<FileReport>,
    pub findings: Vec<Finding>,
    pub notes: Vec<String>,
    #[serde(skip)]
    pub(super) target: Target,
    /// A log's manifest, rebuilt if need be.
    #[serde(skip)]
    pub(super) manifest: Manifest,
}

/// What is sound in a file.
#[derive(Default, Serialize)]
pub struct FileReport {
    #[serde(serialize_with = "super::text::path")]
    pub path: PathBuf,
    pub bytes: usize,
    pub keys: Option<u64>,
    pub commands: u64,
    pub first_commit: Option<u64>,
    pub last_commit: Option<u64>,
    pub first_time_ms: Option<u64>,
    pub last_time_ms: Option<u64>,
    #[serde(skip)]
    sound_bytes: usize,
    #[serde(skip)]
    pub(super) position: Option<Position>,
    /// Its last record was written by Redis, and so has no number.
    #[serde(skip)]
    pub(super) ends_unframed: bool,
}

/// Something that is wrong with a file.
#[derive(Serialize)]
pub struct Finding {
    #[serde(serialize_with = "super::text::path")]
    pub path: PathBuf,
    pub severity: Severity,
    pub detail: String,
    pub remedy: Option<Remedy>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// A start mends it.
    TornTail,
    Unsupported,
    Damaged,
    /// The disk fails to read part of it.
    Unreadable,
}

/// What a repair does about a finding, and what that loses.
#[derive(Serialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum Remedy {
    RebuildManifest {
        #[serde(serialize_with = "super::text::paths")]
        files: Vec<PathBuf>,
    },
    Salvage {
        kept_keys: u64,
        lost_keys: Option<u64>,
        lost_ranges: Vec<Range<usize>>,
        is_rest_verified: bool,
    },
    #[serde(rename = "cut")]
    Truncate(Truncation),
    /// The base is sound, but the increments continue another.
    KeepBaseAlone {
        #[serde(serialize_with = "super::text::paths")]
        dropped_files: Vec<PathBuf>,
    },
}

/// Where a file of commands is shortened, and what goes with its end.
#[derive(Default, Serialize)]
pub struct Truncation {
    pub offset: usize,
    pub lost_bytes: usize,
    pub last_kept_commit: Option<u64>,
    pub last_kept_time_ms: Option<u64>,
    pub last_intact_commit: Option<u64>,
    #[serde(serialize_with = "super::text::paths")]
    pub dropped_files: Vec<PathBuf>,
}

impl Tools {
    /// Verifies all that `path` holds. With `loads`, what passes is also loaded as a start would.
    pub fn check(&mut self, path: &Path, loads: bool) -> Result<Vec<Survey>> {
        let targets = self.around_bad_sectors(|tools| tools.locate(path))?;
        let mut surveys = Vec::new();
        for target in &targets {
            let mut survey = self.examine(target, loads)?;
            let (file, folder) = (target.path(), target.data_folder());
            // As a backup it is fine, but in a data folder the question is what a start would do.
            if self.gzipped.contains_key(file) && folder == path && survey.is_loadable() {
                survey.findings.push(Finding::of(LoadError::gzipped(file))?);
            }
            if matches!(target, Target::Snapshot(_))
                && file == path
                && survey.is_damaged()
                && self.has_log_beside(file)?
            {
                let folder = folder.display();
                survey.notes.push(format!("There is a log beside it, which may have all of the data: see `perdura check {folder}`."));
            }
            surveys.push(survey);
        }
        Ok(surveys)
    }

    fn has_log_beside(&self, snapshot: &Path) -> Result<bool> {
        // A folder that cannot be made sense of is no reason to withhold the report.
        match self.layout(folder_of(snapshot), None) {
            Ok(settings) if !self.is_stream(snapshot) => {
                let manifest = Manifest::file_name(&settings.appendfilename);
                Ok(self.exists(&settings.dir.join(settings.appenddirname).join(manifest))?)
            }
            _ => Ok(false),
        }
    }

    /// A survey that neither a bad sector nor a running server upsets.
    pub(super) fn examine(&mut self, target: &Target, loads: bool) -> Result<Survey> {
        let examine = |tools: &mut Self| {
            let mut survey = tools.survey(target.clone())?;
            if loads && survey.is_loadable() {
                match tools.load(&survey.target, None) {
                    Err(ToolError::Load(error)) => survey.findings.push(Finding::of(error)?),
                    loaded => drop(loaded?),
                }
            }
            Ok(survey)
        };
        let damage_in = |survey: &Survey| {
            let damage = survey.findings.iter().find(|it| it.severity == Severity::Damaged)?;
            Some(format!("{}: {}", damage.path.display(), damage.detail))
        };
        self.around_bad_sectors(|tools| tools.steadily(target.path(), examine, damage_in))
    }

    pub(super) fn survey(&mut self, target: Target) -> Result<Survey> {
        let (files, findings, notes, manifest) = Default::default();
        let survey = Survey { target: target.clone(), files, findings, notes, manifest };
        let mut surveyor = Surveyor { tools: self, survey };
        match &target {
            Target::Log(path) => surveyor.survey_log(path)?,
            Target::SingleLog(path) => {
                let outcome = read_single_file(&mut surveyor, path, None);
                surveyor.judge(outcome)?;
            }
            Target::Snapshot(path) => {
                let file = surveyor.open(path)?;
                let mut has_commands = false;
                let end = file.try_read(|bytes| {
                    let end = surveyor.snapshot(path, bytes)?.end_offset;
                    has_commands = starts_like_log(&bytes[end..]);
                    Ok(end)
                });
                match end {
                    _ if has_commands => return self.survey(Target::SingleLog(path.clone())),
                    Ok(end) if end < file.length() => {
                        surveyor.survey.notes.push(format!("The bytes from {end} on are no part of the snapshot, and are not loaded."));
                    }
                    outcome => surveyor.judge(outcome.map(|_| Replayed::default()))?,
                }
            }
        }
        if let Err(error) = surveyor.tools.require_intact_gzip(target.path()) {
            surveyor.judge_gzip(error)?;
        }
        Ok(surveyor.survey)
    }
}

impl Finding {
    fn of(error: LoadError) -> Result<Self> {
        let (path, severity, detail) = match error {
            LoadError::Damaged { path, detail } => (path, Severity::Damaged, detail),
            LoadError::Unsupported { path, detail } => (path, Severity::Unsupported, detail),
            LoadError::Io(error) => match Unreadable::within(&error) {
                Some(Unreadable { path, offset, fault: fault @ Fault::Sectors(_) }) => {
                    (path.clone(), Severity::Unreadable, format!("at byte {offset}: {fault}"))
                }
                _ => return Err(error.into()),
            },
        };
        Ok(Self { path, severity, detail, remedy: None })
    }
}

impl Survey {
    /// Whether a start would take it.
    pub(super) fn is_loadable(&self) -> bool {
        self.findings.iter().all(|finding| finding.severity == Severity::TornTail)
    }

    pub(super) fn is_damaged(&self) -> bool {
        self.findings.iter().any(|finding| finding.severity >= Severity::Damaged)
    }

    pub(super) fn is_base(&self, path: &Path) -> bool {
        self.manifest.base.as_ref().is_some_and(|base| base.name == name_of(path))
    }

    pub(super) fn report_of(&self, path: &Path) -> Option<&FileReport> {
        self.files.iter().find(|file| file.path == path)
    }
}

struct Surveyor<'t> {
    tools: &'t mut Tools,
    survey: Survey,
}

impl Surveyor<'_> {
    fn survey_log(&mut self, path: &Path) -> Result<()> {
        let folder = folder_of(path);
        self.tools.pin_log(path)?;
        let manifest = match self.tools.read_manifest(path) {
            Ok(manifest) => manifest,
            Err(error) => {
                let finding = Finding::of(error)?;
                let manifest = self.tools.rebuild_manifest(path, &mut self.survey.notes)?;
                let remedy =
                    Some(Remedy::RebuildManifest { files: listed_paths(folder, &manifest) });
                self.survey.findings.push(Finding { remedy, ..finding });
                manifest
            }
        };
        self.survey.manifest = manifest.clone();
        // Apart, so that damage to the base does not hide the state of the increments.
        for part in [
            Manifest { increments: Vec::new(), ..manifest.clone() },
            Manifest { base: None, ..manifest },
        ] {
            let outcome = read_log(self, folder, &part, None);
            self.judge(outcome)?;
        }
        if self.survey.is_damaged() {
            self.note_snapshot()?;
        }
        Ok(())
    }

    fn judge(&mut self, outcome: std::result::Result<Replayed, LoadError>) -> Result<()> {
        let mut finding = match outcome.map(|replayed| replayed.torn) {
            Ok(None) => return Ok(()),
            Ok(Some(TornTail { path, extent, .. })) if self.has_grown(&path, extent)? => {
                let note = format!(
                    "{} is being written, and was read up to its last whole commit.",
                    path.display()
                );
                self.survey.notes.push(note);
                return Ok(());
            }
            Ok(Some(TornTail { path, damage, .. })) => Finding {
                path,
                severity: Severity::TornTail,
                detail: damage.to_string(),
                remedy: None,
            },
            Err(error) => Finding::of(error)?,
        };
        if finding.severity != Severity::Unsupported {
            finding.remedy = Some(self.remedy(&finding.path)?);
        }
        self.survey.findings.push(finding);
        Ok(())
    }

    fn judge_gzip(&mut self, error: LoadError) -> Result<()> {
        let Finding { path, detail, .. } = Finding::of(error)?;
        self.survey.notes.push(format!(
            "Offsets are those of the unpacked bytes, which gzip does not vouch for: {detail}."
        ));
        if self.survey.is_loadable() {
            self.survey.findings.clear();
            self.judge(Err(LoadError::damaged(&path, detail)))?;
        }
        Ok(())
    }

    fn has_grown(&self, path: &Path, extent: Extent) -> Result<bool> {
        let Some(read) = self.tools.pinned.get(path) else { return Ok(false) };
        let unpadded = read.read(|bytes| Reader::new(bytes, 0).unpadded_len())?;
        Ok(self.tools.disk.length(path)? != Some(read.length() as u64)
            || unpadded.map(|length| length as u64) > extent.unpadded_bytes)
    }

    fn remedy(&mut self, path: &Path) -> Result<Remedy> {
        match self.tools.map_if_there(path)? {
            Some(file) => file.read_remains(|remains| self.remedy_for(path, remains))?,
            None => self.remedy_for(path, Remains { bytes: &[], intact: &[] }),
        }
    }

    fn remedy_for(&mut self, path: &Path, remains: Remains<'_>) -> Result<Remedy> {
        let (Survey { target, manifest, .. }, bytes) = (&self.survey, remains.bytes);
        let (is_base, report) = (self.survey.is_base(path), self.survey.report_of(path));
        let is_snapshot = match target {
            Target::Snapshot(_) => true,
            Target::SingleLog(_) => Snapshot::is_recognized(bytes),
            Target::Log(_) => {
                is_base && (Snapshot::is_recognized(bytes) || !starts_like_log(bytes))
            }
        };
        if is_snapshot && report.is_none_or(|report| report.keys.is_none()) {
            return self.salvage(path, remains, is_base);
        }
        let mut paths = listed_paths(folder_of(path), manifest);
        let dropped_files =
            paths.split_off(paths.iter().position(|own| own == path).map_or(0, |index| index + 1));
        let base_commit = manifest.lineage.map(|lineage| lineage.base_commit);
        let own_commit = report.and_then(|report| report.position).map(|position| position.commit);
        if is_base && own_commit.zip(base_commit).is_some_and(|(own, expected)| own != expected) {
            return Ok(Remedy::KeepBaseAlone { dropped_files });
        }

        let offset = report.map_or(0, |report| report.sound_bytes);
        let mut lost_bytes = bytes.len().saturating_sub(offset);
        if is_base {
            // A base's commits have numbers of their own, which mean nothing to an operator.
            self.note_new_base();
            return Ok(Remedy::Truncate(Truncation {
                offset,
                lost_bytes,
                ..Truncation::default()
            }));
        }
        let last_in =
            |bytes: &[u8], offset| Some(intact_commits(bytes, offset).last()?.header?.sequence);
        let mut last_intact_commit = last_in(bytes, offset);
        for path in &dropped_files {
            if let Some(file) = self.tools.map_if_there(path)? {
                lost_bytes += file.length();
                let last = file.read_remains(|remains| last_in(remains.bytes, 0))?;
                last_intact_commit = last_intact_commit.max(last);
            }
        }
        let kept =
            || self.survey.files.iter().rev().filter(|file| !self.survey.is_base(&file.path));
        let last_kept_commit = kept().find_map(|file| file.last_commit).or(base_commit);
        let last_kept_time_ms = kept().find_map(|file| file.last_time_ms);
        Ok(Remedy::Truncate(Truncation {
            offset,
            lost_bytes,
            last_kept_commit,
            last_kept_time_ms,
            last_intact_commit,
            dropped_files,
        }))
    }

    fn salvage(&mut self, path: &Path, remains: Remains<'_>, is_base: bool) -> Result<Remedy> {
        let mut census = Census::default();
        let losses = self.tools.salvage_snapshot(remains, &mut |item| census.add(&item))?;
        self.survey.notes.extend(census.notes(path));
        let head = Snapshot::open(remains.bytes).ok().and_then(|snapshot| snapshot.head);
        let written_keys =
            head.map(|head| head.databases.iter().map(|size| size.keys).sum::<u64>());
        // The head's counts are cut to what the file has room for, so they may be too low.
        let lost_keys = match written_keys.map(|keys| keys.saturating_sub(census.keys())) {
            _ if losses.ranges.is_empty() && losses.is_rest_verified && written_keys.is_some() => {
                Some(0)
            }
            lost_keys => lost_keys.filter(|&keys| keys > 0),
        };
        if let Some(what) = &census.first_unsupported {
            self.survey
                .notes
                .push(format!("A repair also drops all that is not supported, such as {what}."));
        }
        if is_base {
            self.note_new_base();
        }
        Ok(Remedy::Salvage {
            kept_keys: census.keys(),
            lost_keys,
            lost_ranges: losses.ranges,
            is_rest_verified: losses.is_rest_verified,
        })
    }

    fn note_new_base(&mut self) {
        self.survey.notes.push(
            "A repair replays the increments, in memory, on what is left of the base. A later write \
             to a lost key starts from nothing, or is skipped if it then fails."
                .to_owned(),
        );
    }

    /// Points out a snapshot of the same data, which may be worth more than a repaired log.
    fn note_snapshot(&mut self) -> Result<()> {
        let Ok(settings) = self.tools.layout(self.survey.target.data_folder(), None) else {
            return Ok(());
        };
        let path = settings.dir.join(settings.dbfilename);
        let Some(file) = self.tools.map_if_there(&path)? else { return Ok(()) };
        let saved = file.read_remains(|remains| position_of(remains.intact))?;
        if let Some((saved, _)) = saved
            .zip(self.survey.manifest.lineage)
            .filter(|(saved, log)| saved.history == log.history)
        {
            self.survey.notes.push(format!(
                "{} has the same data as of commit {}, so restoring it may lose less. A start prefers it to a log that ends earlier.",
                path.display(),
                saved.commit
            ));
        }
        Ok(())
    }
}

impl Sink for Surveyor<'_> {
    fn open(&mut self, path: &Path) -> std::result::Result<Mapped, LoadError> {
        let file = self.tools.map(path)?;
        self.tools.progress.begin(file.length() as u64);
        self.survey.files.push(FileReport {
            path: path.into(),
            bytes: file.length(),
            ..FileReport::default()
        });
        Ok(file)
    }

    fn snapshot(&mut self, path: &Path, bytes: &[u8]) -> std::result::Result<Preamble, LoadError> {
        self.survey.files.last_mut().expect("the file is open").position = position_of(bytes);
        let mut census = Census::default();
        let read = self.tools.read_snapshot(bytes, &mut |item| census.add(&item))?;
        let end = read.map_err(|error| LoadError::of_snapshot(path, error))?;
        census.require_supported(path)?;
        self.survey.notes.extend(census.notes(path));
        let report = self.survey.files.last_mut().expect("the file is open");
        (report.keys, report.sound_bytes) = (Some(census.keys()), end);
        Ok(Preamble { position: report.position, end_offset: end })
    }

    fn records<'a>(
        &mut self,
        path: &Path,
        _: &'a [u8],
        records: impl Iterator<Item = Record<'a>>,
    ) -> std::result::Result<(), LoadError> {
        let (report, mut words) =
            (self.survey.files.last_mut().expect("the file is open"), Vec::new());
        for record in records {
            touch(record.payload);
            for_each_command(path, &record, &mut words, |words, offset| {
                report.commands += 1;
                let refusal = replay_refusal(Request::new(record.payload, words));
                refusal
                    .map_or(Ok(()), |reason| Err(LoadError::failing_command(path, offset, &reason)))
            })?;
            (report.sound_bytes, report.ends_unframed) = (record.end, record.header.is_none());
            if !record.payload.is_empty() {
                let commit = record.header.map(|header| header.sequence);
                (report.first_commit, report.last_commit) =
                    (report.first_commit.or(commit), commit.or(report.last_commit));
                report.first_time_ms = report.first_time_ms.or(record.time_ms);
                report.last_time_ms = record.time_ms.or(report.last_time_ms);
            }
            self.tools.progress.reach(record.end);
        }
        Ok(())
    }
}
