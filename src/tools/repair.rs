//! Carrying out the remedies that a check proposes.
//!
//! Each step replaces one file atomically, and the manifest goes first. After a crash between two
//! steps a start serves the repaired data or still refuses, and the repair can be run again.

use std::io;
use std::path::{Path, PathBuf};

use perdura_storage_format::log::Reader;
use perdura_storage_format::lz4;
use perdura_storage_format::manifest::{File, Lineage, Manifest};
use perdura_storage_format::rdb::{Compression, Position, Snapshot};
use serde::Serialize;

use super::check::{Remedy, Survey, Truncation};
use super::contents::position_of;
use super::dataset::Data;
use super::locate::{Target, appendfilename_of, listed_paths};
use super::output::{Form, copy};
use super::{Result, Tools, folder_of, name_of, refuse};
use crate::persistence::TempFile;
use crate::persistence::disk::mapping::Remains;
use crate::persistence::folder::{lock, log_files};
use crate::persistence::load::{Preamble, Sink, read_log};

const LABEL: &str = "damaged";

/// What a repair has found, and done.
#[derive(Default, Serialize)]
pub struct Repair {
    pub surveys: Vec<Survey>,
    pub is_applied: bool,
    /// Where the files that were replaced or dropped are now.
    #[serde(serialize_with = "super::text::paths")]
    pub originals: Vec<PathBuf>,
    /// Commands that failed on what was left of a base.
    pub skipped_commands: u64,
}

impl From<Vec<Survey>> for Repair {
    /// A repair that is only proposed.
    fn from(surveys: Vec<Survey>) -> Self {
        Self { surveys, ..Self::default() }
    }
}

impl Tools {
    /// Applies every remedy that [`Tools::check`] proposes for `path`.
    pub fn repair(&mut self, path: &Path) -> Result<Repair> {
        if self.is_stream(path) {
            return refuse(format!(
                "{} is a pipe, and a repair replaces a file: save it first",
                path.display()
            ));
        }
        let targets = self.around_bad_sectors(|tools| tools.locate(path))?;
        let _lock = lock(&*self.disk, targets[0].data_folder())?;
        let mut repair = Repair { is_applied: true, ..Repair::default() };
        for target in targets {
            let survey = self.examine(&target, false)?;
            for finding in survey.findings.iter().filter(|finding| finding.remedy.is_some()) {
                repair.originals.extend(self.set_aside_unfinished(&finding.path)?);
            }
            if let Target::Log(manifest) = &survey.target {
                self.repair_log(manifest, &survey, &mut repair)?;
            } else {
                for finding in &survey.findings {
                    let file = match finding.remedy {
                        Some(Remedy::Truncate(Truncation { offset, .. })) => {
                            self.truncated(&finding.path, offset)?
                        }
                        Some(_) => self.salvage(&finding.path)?,
                        None => continue,
                    };
                    let file = self.repack(&finding.path, file)?;
                    self.replace(&finding.path, file, &mut repair)?;
                }
            }
            repair.surveys.push(survey);
        }
        Ok(repair)
    }

    fn repair_log(&mut self, path: &Path, survey: &Survey, repair: &mut Repair) -> Result<()> {
        let mut manifest = survey.manifest.clone();
        let (mut is_rebuilt, mut cut, mut damaged_base) = (false, None, None);
        let mut dropped: &[PathBuf] = &[];
        for (file, remedy) in
            survey.findings.iter().filter_map(|it| Some((&it.path, it.remedy.as_ref()?)))
        {
            match remedy {
                Remedy::RebuildManifest { .. } => is_rebuilt = true,
                Remedy::KeepBaseAlone { dropped_files } => {
                    let position = survey.report_of(file).and_then(|report| report.position);
                    manifest.lineage = position.map(lineage);
                    dropped = dropped_files;
                    break;
                }
                _ if survey.is_base(file) => damaged_base = Some((file, remedy)),
                Remedy::Truncate(Truncation { offset, dropped_files, .. }) => {
                    (cut, dropped) = (Some((file, *offset)), dropped_files)
                }
                Remedy::Salvage { .. } => unreachable!("an increment holds no snapshot"),
            }
        }
        manifest.increments.retain(|file| !dropped.iter().any(|path| name_of(path) == file.name));
        if is_rebuilt || manifest != survey.manifest {
            self.replace_manifest(path, &manifest, repair)?;
        }
        self.set_aside(dropped, repair)?;
        if let Some((file, offset)) = cut {
            self.replace(file, self.truncated(file, offset)?, repair)?;
        }
        damaged_base.map_or(Ok(()), |(base, remedy)| {
            self.replace_base(path, manifest, base, remedy, repair)
        })
    }

    /// Commands may fail without the keys that are lost, so the log is replayed into a new base.
    fn replace_base(
        &mut self,
        path: &Path,
        manifest: Manifest,
        base: &Path,
        remedy: &Remedy,
        repair: &mut Repair,
    ) -> Result<()> {
        let (folder, stem) = (folder_of(path), appendfilename_of(path));
        let old_paths = listed_paths(folder, &manifest);
        let rest = match remedy {
            Remedy::Truncate(Truncation { offset, .. }) => self.truncated(base, *offset)?,
            _ => self.salvage(base)?,
        };
        rest.sync()?;
        let mut loader = self.loader(&old_paths)?;
        loader.skipped_commands = Some(0);
        self.map(&TempFile::path_for(base))?.try_read(|bytes| {
            let start = Preamble::read(&mut loader, base, bytes)?.end_offset;
            loader.records(
                base,
                bytes,
                Reader::new(bytes, start).map_while(std::result::Result::ok),
            )
        })?;
        drop(rest);
        let replayed =
            read_log(&mut loader, folder, &Manifest { base: None, ..manifest.clone() }, None)?;
        repair.skipped_commands += loader.skipped_commands.unwrap_or(0);

        let position = replayed.position(manifest.lineage).unwrap_or_else(|| self.new_history());
        let numbers = log_files(&*self.disk, folder, &stem)?
            .into_iter()
            .chain(manifest.base)
            .map(|file| file.sequence);
        let new_base = File::rdb_base(&stem, numbers.max().unwrap_or(0) + 1);
        let mut data = Data::Memory(Box::new(loader.engine));
        let form = Form { is_log_base: true, ..self.form(position, Compression::Lzf) };
        let new_path = folder.join(&new_base.name);
        repair.originals.extend(self.set_aside_unfinished(&new_path)?);
        self.write_all(&mut data, &new_path, form)?.install()?;
        let manifest = Manifest {
            lineage: Some(lineage(position)),
            base: Some(new_base),
            ..Manifest::default()
        };
        self.replace_manifest(path, &manifest, repair)?;
        self.set_aside(&old_paths, repair)
    }

    /// A copy of the file's first bytes. A file that is missing has none.
    fn truncated(&self, path: &Path, length: usize) -> Result<TempFile> {
        let Some(file) = self.map_if_there(path)? else { return Ok(copy(self, &[], path)?) };
        let copied = file.read_remains(|remains| match remains.intact.get(..length) {
            Some(sound) => copy(self, sound, path),
            None => Err(io::Error::other(format!("{} has changed meanwhile", path.display()))),
        });
        Ok(copied??)
    }

    /// A sound snapshot of what is left of a damaged one, which takes the same place in its history.
    fn salvage(&mut self, path: &Path) -> Result<TempFile> {
        let fresh = self.new_history();
        let mut form = self.form(fresh, Compression::Lzf);
        let Some(file) = self.map_if_there(path)? else {
            return self.write_all(&mut Data::Nothing, path, form);
        };
        file.read_remains(|Remains { intact, .. }| {
            form.position = position_of(intact).unwrap_or(fresh);
            if lz4::is_frame(intact) {
                form.compression = Compression::Lz4;
            }
            form.created_ms =
                Snapshot::open(intact).ok().and_then(|it| it.created_ms).unwrap_or(form.created_ms);
        })?;
        self.write_all(&mut Data::Damaged(file), path, form)
    }

    fn replace_manifest(
        &mut self,
        path: &Path,
        manifest: &Manifest,
        repair: &mut Repair,
    ) -> Result<()> {
        repair.originals.extend(self.set_aside_unfinished(path)?);
        self.replace(path, copy(self, &manifest.to_bytes(), path)?, repair)
    }

    fn replace(&mut self, path: &Path, file: TempFile, repair: &mut Repair) -> Result<()> {
        if self.is_taken(path)? {
            let kept = self.free_name(path, LABEL)?;
            self.disk.link(path, &kept)?;
            self.disk.sync_folder(folder_of(path))?;
            repair.originals.push(kept);
        }
        self.substitutes.remove(path);
        Ok(file.install()?)
    }

    /// Renames files that the manifest no longer lists.
    fn set_aside(&self, paths: &[PathBuf], repair: &mut Repair) -> Result<()> {
        for path in paths {
            if self.is_taken(path)? {
                let kept = self.free_name(path, LABEL)?;
                self.disk.rename(path, &kept)?;
                self.disk.sync_folder(folder_of(path))?;
                repair.originals.push(kept);
            }
        }
        Ok(())
    }
}

fn lineage(position: Position) -> Lineage {
    Lineage { history: position.history, base_commit: position.commit }
}
