//! The tools' work on an archive.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::Serialize;

use super::{Progress, Result, ToolError, Tools};
use crate::archive::{self, Depth, Overview, Reached, ReadError, Selection, Store};
use crate::persistence::LoadError;
use crate::persistence::folder::Folder;
use crate::settings::ArchiveUrl;

/// An archive that is open.
pub struct Archive {
    pub url: ArchiveUrl,
    pub store: Arc<dyn Store>,
}

/// What a restore from an archive has done.
#[derive(Serialize)]
pub struct RestoredArchive {
    pub source: String,
    #[serde(flatten)]
    pub reached: Reached,
    #[serde(serialize_with = "super::text::path")]
    pub log: PathBuf,
    /// A data folder with all that was replaced.
    #[serde(serialize_with = "super::text::optional_path")]
    pub old_data: Option<PathBuf>,
}

impl archive::Progress for Progress {
    fn begin(&self, total_bytes: u64) {
        Self::begin(self, total_bytes);
    }

    fn advance(&self, bytes: u64) {
        self.done_bytes.fetch_add(bytes, Ordering::Relaxed);
    }
}

impl Archive {
    fn error(&self, error: ReadError) -> ToolError {
        let url = &self.url;
        match error {
            ReadError::Io(error) => std::io::Error::other(format!("{url}: {error}")).into(),
            ReadError::Damaged(detail) => ToolError::DamagedArchive(format!(
                "{url} is damaged: {detail}. Nothing has been changed. `perdura check {url}` shows what can be restored"
            )),
            ReadError::Unsupported(detail) => {
                LoadError::unsupported(Path::new(&url.to_string()), detail).into()
            }
            ReadError::Refused(reason) => ToolError::Refused(format!("{url}: {reason}")),
        }
    }
}

impl Tools {
    pub fn verify_archive(&self, archive: &Archive, depth: Depth) -> Result<Overview> {
        archive::verify(&*archive.store, depth, &*self.progress)
            .map_err(|error| archive.error(error))
    }

    /// Makes a moment of an archive the folder's log, with a new history. The old data is kept as by
    /// [`Tools::restore`], and after a crash a start serves the old or the new.
    pub fn restore_archive(
        &mut self,
        archive: &Archive,
        dir: &Path,
        selection: Selection,
    ) -> Result<RestoredArchive> {
        let source = archive.url.to_string();
        let settings = self.destination(Path::new(&source), dir)?;
        let history = self.new_history().history;
        let mut folder = Folder::open(&self.disk, &settings, history)?;
        let fetched = archive::fetch(&*archive.store, selection, &mut folder, &*self.progress);
        let fetched = fetched.map_err(|error| archive.error(error))?;
        let old = self.old_files(&folder, &dir.join(&settings.dbfilename))?;
        let old_data = self.retire(&folder, &old)?;
        let reached = fetched.install(&mut folder)?;
        self.remove_retired(&folder, &old, &[&folder.manifest_path()])?;
        Ok(RestoredArchive { source, reached, log: folder.log_path.clone(), old_data })
    }
}
