//! Reading a whole file as memory, where a read can fail without a call to say so.
//!
//! Bytes that cannot be read show as zeros, which could pass for a torn tail or for a value. So a
//! [`Mapped`] lends its bytes only to a closure, and then checks that they were all real.

mod os;
mod sigbus;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

pub use os::OsMapping;

/// A file in memory, as a disk provides it.
pub trait Mapping: Send + Sync {
    /// As many bytes as the file had when it was mapped, with zeros for those that fail.
    fn bytes(&self) -> &[u8];

    /// The lowest offset at which a read has failed so far, other than in a scan.
    fn first_fault(&self) -> Option<usize>;

    /// The length that the file has now.
    fn file_length(&self) -> io::Result<u64>;

    /// Reads all that can be read, and gives the ranges that cannot, in order.
    fn scan(&mut self) -> io::Result<Vec<Range<usize>>>;
}

/// A whole file's bytes. Clones share them.
#[derive(Clone)]
pub struct Mapped {
    path: PathBuf,
    mapping: Arc<dyn Mapping>,
    /// What a scan has found unreadable.
    lost: Vec<Range<usize>>,
}

/// What is left of a file that may have bad sectors.
#[derive(Clone, Copy)]
pub struct Remains<'a> {
    /// With zeros for what is lost, so use only what a checksum vouches for.
    pub bytes: &'a [u8],
    /// All that comes before the first loss.
    pub intact: &'a [u8],
}

/// Part of a mapped file could not be read. It travels inside an [`io::Error`].
#[derive(Debug, thiserror::Error)]
#[error("cannot read {} at byte {offset}: {fault}{}", path.display(), self.advice())]
pub struct Unreadable {
    pub path: PathBuf,
    pub offset: usize,
    #[source]
    pub fault: Fault,
}

/// Why bytes could not be read.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("Input/output error")]
    Page,
    #[error("the file has shrunk since it was opened")]
    Shrunk,
    /// A scan has found all the bad sectors.
    #[error(fmt = describe_sectors)]
    Sectors(Vec<Range<usize>>),
}

impl Mapped {
    pub fn new(path: &Path, mapping: impl Mapping + 'static) -> Self {
        Self { path: path.into(), mapping: Arc::new(mapping), lost: Vec::new() }
    }

    pub fn length(&self) -> usize {
        self.mapping.bytes().len()
    }

    /// Lends the bytes to `reader`. If any could not be read, that error takes the place of its
    /// outcome, so `reader` must do nothing that cannot be taken back.
    pub fn try_read<T, E: From<io::Error>>(
        &self,
        reader: impl FnOnce(&[u8]) -> Result<T, E>,
    ) -> Result<T, E> {
        let outcome = self.read_remains(|remains| reader(remains.intact))?;
        match self.lost.first() {
            Some(first) => Err(self.error(first.start, Fault::Sectors(self.lost.clone())).into()),
            None => outcome,
        }
    }

    /// As [`Mapped::try_read`], for a reader that does not fail.
    pub fn read<T>(&self, reader: impl FnOnce(&[u8]) -> T) -> io::Result<T> {
        self.try_read(|bytes| Ok(reader(bytes)))
    }

    /// As [`Mapped::read`], but the bad sectors that a scan has found are no error.
    pub fn read_remains<T>(&self, reader: impl FnOnce(Remains<'_>) -> T) -> io::Result<T> {
        let bytes = self.mapping.bytes();
        let intact = &bytes[..self.lost.first().map_or(bytes.len(), |first| first.start)];
        let outcome = reader(Remains { bytes, intact });
        // The page in which a file now ends turns to zeros without any fault.
        let length = self.mapping.file_length().map_err(|error| self.naming_file(error))?;
        if length < bytes.len() as u64 {
            return Err(self.error(length as usize, Fault::Shrunk));
        }
        match self.mapping.first_fault() {
            Some(offset) => Err(self.error(offset, Fault::Page)),
            None => Ok(outcome),
        }
    }

    /// Whether the reading that is under way is going to fail. This is quick.
    pub fn has_fault(&self) -> bool {
        self.mapping.first_fault().is_some()
    }

    /// Finds the bad sectors of a file that has just been mapped, and has no clone yet.
    pub fn scanned(mut self) -> io::Result<Self> {
        let mapping = Arc::get_mut(&mut self.mapping).expect("the mapping is not shared");
        self.lost = mapping.scan().map_err(|error| self.naming_file(error))?;
        Ok(self)
    }

    fn error(&self, offset: usize, fault: Fault) -> io::Error {
        io::Error::other(Unreadable { path: self.path.clone(), offset, fault })
    }

    fn naming_file(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("cannot read {}: {error}", self.path.display()))
    }
}

impl Unreadable {
    pub fn within(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }

    fn advice(&self) -> String {
        match self.fault {
            Fault::Shrunk => String::new(),
            _ => format!(". `perdura repair {}` shows what can be saved", self.path.display()),
        }
    }
}

fn describe_sectors(lost: &[Range<usize>], formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
    let bytes: usize = lost.iter().map(ExactSizeIterator::len).sum();
    let end = lost.last().map_or(0, |last| last.end);
    write!(formatter, "the disk fails to read {bytes} bytes, up to byte {end}")
}
