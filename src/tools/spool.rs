//! Reading what cannot be mapped, a pipe or a gzip file, through a nameless temporary file.

use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::path::Path;

use flate2::Compression;
use flate2::bufread::MultiGzDecoder;
use flate2::write::GzEncoder;

use super::{Result, Tools, refuse};
use crate::persistence::TempFile;
use crate::persistence::disk::Mapped;
use crate::persistence::disk::mapping::OsMapping;
use crate::persistence::load::{LoadError, is_gzip};

const STEP_BYTES: usize = 1 << 20;

/// How unpacking a gzip file went.
pub enum Gzip {
    Intact,
    /// What came out before this was found is kept, for a repair.
    Damaged(String),
}

/// All that a source gave before it ended or failed.
struct Spooled {
    file: Mapped,
    failure: Option<io::Error>,
}

impl Tools {
    /// Makes `path` stand for all that `stream` gives.
    pub fn read_stream(&mut self, path: &Path, stream: impl Read) -> Result<()> {
        let Spooled { file, failure } = spool(path, stream)?;
        if let Some(error) = failure {
            let text = format!("cannot read {}: {error}", path.display());
            return Err(io::Error::other(text).into());
        } else if file.length() == 0 {
            return refuse(format!("{} is empty", path.display()));
        }
        self.substitutes.insert(path.into(), file);
        self.stream = Some(path.into());
        Ok(())
    }

    pub(super) fn is_stream(&self, path: &Path) -> bool {
        self.stream.as_deref() == Some(path)
    }

    /// If `path` is a gzip file, makes it stand for what that holds.
    pub(super) fn unpack(&mut self, path: &Path) -> Result<()> {
        let file = self.map(path)?;
        if self.gzipped.contains_key(path) || !file.read_remains(|it| is_gzip(it.intact))? {
            return Ok(());
        }
        let (spooled, readable_bytes) =
            file.read_remains(|it| (spool(path, MultiGzDecoder::new(it.intact)), it.intact.len()))?;
        let Spooled { file: unpacked, failure } = spooled?;
        let gzip = match failure {
            _ if readable_bytes < file.length() => {
                Gzip::Damaged(format!("the disk fails to read it at byte {readable_bytes}"))
            }
            Some(error) => {
                Gzip::Damaged(format!("gzip fails after {} bytes: {error}", unpacked.length()))
            }
            None => Gzip::Intact,
        };
        self.substitutes.insert(path.into(), unpacked);
        self.gzipped.insert(path.into(), gzip);
        Ok(())
    }

    /// What a damaged gzip file holds may look whole, or merely torn.
    pub(super) fn require_intact_gzip(&self, path: &Path) -> std::result::Result<(), LoadError> {
        match self.gzipped.get(path) {
            Some(Gzip::Damaged(detail)) => Err(LoadError::damaged(path, detail)),
            _ => Ok(()),
        }
    }

    /// Compresses the future `path` if the present one is a gzip file.
    pub(super) fn repack(&self, path: &Path, plain: TempFile) -> Result<TempFile> {
        if !self.gzipped.contains_key(path) {
            return Ok(plain);
        }
        let contents = self.map(&TempFile::path_for(path))?;
        // The mapping outlives the name, which is needed again.
        drop(plain);
        let mut packed = TempFile::create(&self.disk, path)?;
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        contents.try_read(|bytes| {
            bytes.chunks(STEP_BYTES).try_for_each(|piece| {
                encoder.write_all(piece)?;
                packed.append(&std::mem::take(encoder.get_mut()))
            })
        })?;
        packed.append(&encoder.finish()?)?;
        Ok(packed)
    }
}

/// The error is that of the temporary file.
fn spool(path: &Path, mut source: impl Read) -> io::Result<Spooled> {
    let mut copy = || {
        let mut file = BufWriter::with_capacity(STEP_BYTES, tempfile::tempfile()?);
        // Small, because a decoder that fails loses what it has put here.
        let mut buffer = [0; 16 << 10];
        let failure = loop {
            match source.read(&mut buffer) {
                Ok(0) => break None,
                Ok(count) => file.write_all(&buffer[..count])?,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => break Some(error),
            }
        };
        let mapping = OsMapping::new(file.into_inner()?)?;
        Ok(Spooled { file: Mapped::new(path, mapping), failure })
    };
    copy().map_err(|error: io::Error| {
        let (path, folder) = (path.display(), std::env::temp_dir());
        let folder = folder.display();
        io::Error::other(format!(
            "cannot copy {path} into {folder}: {error}. TMPDIR names the folder"
        ))
    })
}
