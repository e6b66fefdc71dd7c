//! Working out a lost manifest from the files that it listed.

use std::path::Path;

use perdura_storage_format::log::intact_commits;
use perdura_storage_format::manifest::{File, Lineage, Manifest};

use super::contents::position_of;
use super::locate::appendfilename_of;
use super::{Result, Tools, folder_of};
use crate::persistence::folder::{is_increment, log_files};

impl Tools {
    /// Lists a base even if none is there, so that its loss is reported.
    pub(super) fn rebuild_manifest(
        &self,
        path: &Path,
        notes: &mut Vec<String>,
    ) -> Result<Manifest> {
        let (folder, stem) = (folder_of(path), appendfilename_of(path));
        let mut files = log_files(&*self.disk, folder, &stem)?;
        files.sort_by_key(|file| file.sequence);
        let (mut increments, mut bases): (Vec<_>, Vec<_>) =
            files.into_iter().partition(is_increment);
        increments.dedup_by_key(|file| file.sequence);
        // Redis moves an old-style log here, as the first base, under its own name.
        if self.exists(&folder.join(&stem))? {
            bases.insert(0, File { name: stem.clone(), sequence: 1 });
        }

        let newest = bases.last().map(|base| self.map(&folder.join(&base.name))).transpose()?;
        let position = newest.map(|file| file.read_remains(|remains| position_of(remains.intact)));
        let Some(position) = position.transpose()?.flatten() else {
            if bases.len() > 1 {
                notes.push(
                    "There are several bases, and nothing says which increments follow which. The \
                     oldest is listed with all of them, which is right if a rewrite was interrupted."
                        .to_owned(),
                );
            }
            if increments.windows(2).any(|pair| pair[0].sequence + 1 != pair[1].sequence) {
                notes.push("The increments' numbers have a gap, so one may be missing.".to_owned());
            }
            let base = bases.into_iter().next().unwrap_or_else(|| File::rdb_base(&stem, 1));
            return Ok(Manifest { base: Some(base), increments, ..Manifest::default() });
        };

        // An interrupted rewrite leaves increments whose commits the new base holds.
        let mut replaced = 0;
        for (index, increment) in increments.iter().enumerate() {
            let first = self.map(&folder.join(&increment.name))?.read_remains(|remains| {
                let mut headers =
                    intact_commits(remains.bytes, 0).filter_map(|record| record.header);
                headers.find(|header| header.length > 0)
            })?;
            if first.is_some_and(|header| header.sequence <= position.commit) {
                replaced = index + 1;
            }
        }
        Ok(Manifest {
            lineage: Some(Lineage { history: position.history, base_commit: position.commit }),
            base: bases.pop(),
            increments: increments.split_off(replaced),
            history: Vec::new(),
        })
    }
}
