//! All that persistence does to files and folders, behind one interface.
//!
//! We assume of a disk only this: what a successful sync covered survives a power cut, a rename is
//! atomic, and a change to a folder is durable once the folder is synced. Unsynced bytes may be
//! lost, zeroed or reordered, and after a failed sync they may be lost whatever follows.

mod direct;
mod guard;
mod lock;
pub mod mapping;
mod os;
mod temp;

use std::io::{self, IoSlice};
use std::ops::Range;
use std::path::Path;

pub use guard::{Condition, Fingerprint, Guard, HEAD_BYTES};
pub use mapping::Mapped;
pub use os::OsDisk;
pub use temp::{TEMP_PREFIX, TempFile};

/// Keeps other processes out of a folder for as long as it lives.
pub type FolderLock = Box<dyn Send + Sync>;

/// Whether a file system sets space aside when asked to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reservation {
    Held,
    Unsupported,
}

/// The multiple of every disk's sector that direct I/O is done in.
pub const BLOCK_BYTES: usize = 4096;

/// Part of a file, whose offset, length and address are multiples of [`BLOCK_BYTES`].
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    pub offset: u64,
    pub bytes: &'a [u8],
    /// How many of the bytes will never change again.
    pub final_len: usize,
}

/// A file system. Its errors name the file and what was being done to it. A symbolic link that
/// leads nowhere is an error, and never "no such file": its disk may not be mounted yet.
pub trait Disk: Send + Sync {
    /// Creates a file that only its owner can read, or empties the one that is there.
    fn create(&self, path: &Path) -> io::Result<Box<dyn File>>;

    fn open(&self, path: &Path) -> io::Result<Box<dyn File>>;

    /// A file's contents, or `None` if there is no such file.
    fn map(&self, path: &Path) -> io::Result<Option<Mapped>>;

    /// A file's length, or `None` if there is no such file.
    fn length(&self, path: &Path) -> io::Result<Option<u64>>;

    /// The names in a folder, sorted, or none if there is no such folder.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Gives a file a second name, which must be free.
    fn link(&self, existing: &Path, new: &Path) -> io::Result<()>;

    /// Deletes a file, if it is there.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Creates a folder, unless it is there.
    fn create_folder(&self, folder: &Path) -> io::Result<()>;

    /// Deletes an empty folder.
    fn remove_folder(&self, folder: &Path) -> io::Result<()>;

    fn sync_folder(&self, folder: &Path) -> io::Result<()>;

    /// Fails with [`io::ErrorKind::WouldBlock`] if another process has the folder.
    fn lock_folder(&self, folder: &Path) -> io::Result<FolderLock>;
}

/// A file that is open for reading and writing.
pub trait File: Send + Sync {
    /// Writes all the slices, one after another. After an error, any part of them may have been
    /// written.
    fn write_slices_at(&self, offset: u64, slices: &mut [IoSlice<'_>]) -> io::Result<()>;

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_slices_at(offset, &mut [IoSlice::new(bytes)])
    }

    /// Whether [`File::overwrite`] can be used.
    fn can_overwrite(&self) -> io::Result<bool>;

    /// Replaces whole blocks that have been written, past the page cache. Unlike a write to that
    /// cache, it is not cut short when the process is killed.
    fn overwrite(&self, blocks: Blocks<'_>) -> io::Result<()>;

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;

    /// Makes the contents and the length durable.
    fn sync(&self) -> io::Result<()>;

    /// Starts writing `started` out, and waits until `finished` is. This keeps a later sync short,
    /// but makes nothing durable.
    fn write_back(&self, started: Range<u64>, finished: Range<u64>) -> io::Result<()>;

    /// Sets space aside without changing the length. After an error, any part of it may be held.
    fn reserve(&self, range: Range<u64>) -> io::Result<Reservation>;

    /// The space that the file takes, with what is reserved.
    fn allocated_bytes(&self) -> io::Result<u64>;

    /// Shortens the file, and gives back any space reserved beyond its end.
    fn truncate(&self, length: u64) -> io::Result<()>;
}

/// Whether more space would mend this error.
pub fn is_full(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}
