//! The one place that decides whether a data file may be replaced or deleted.
//!
//! It may if this process wrote it, loaded it in full, or knows it to be superseded. Any other is
//! first given a name of its own. That is judged at the moment of the change and by the file's
//! contents, so neither a listing from the start nor a file system's inode numbers are trusted.

use std::collections::HashMap;
use std::io::{self, ErrorKind, IoSlice};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Blocks, Disk, File, FolderLock, Mapped, Reservation, TEMP_PREFIX};

/// Every kind of data file says within this many bytes when and from what it was made.
pub const HEAD_BYTES: usize = 1024;
const LANDMARK_BYTES: usize = 16;
const ASIDE_LABEL: &str = "superseded-";

/// Tells a file, or an earlier state of it, from any other.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fingerprint {
    head: Vec<u8>,
    length: u64,
}

impl Fingerprint {
    /// Whether `other` holds nothing that this file does not.
    fn covers(&self, other: &Self) -> bool {
        other.length <= self.length && self.head.starts_with(&other.head)
    }
}

/// What has become of a file that this process wrote or loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Condition {
    Intact,
    /// It is gone, or has been cut short.
    Missing,
    /// Another file has its name.
    Replaced,
}

#[derive(Default)]
struct Known {
    /// With all that a write may have added.
    fingerprint: Fingerprint,
    /// How long it is for certain, if it is this process's own, and not merely superseded.
    own_length: Option<u64>,
    landmark: Option<Landmark>,
    truncations: u64,
}

/// The last bytes that were overwritten. An earlier state of the file is as long, but lacks them.
#[derive(Clone, Copy)]
struct Landmark {
    end: usize,
    bytes: [u8; LANDMARK_BYTES],
}

type SharedKnown = Arc<Mutex<Known>>;

/// A disk that destroys no file that is unknown to it.
pub struct Guard {
    disk: Arc<dyn Disk>,
    known: Mutex<HashMap<PathBuf, SharedKnown>>,
}

impl Guard {
    pub fn new(disk: Arc<dyn Disk>) -> Self {
        Self { disk, known: Mutex::default() }
    }

    /// The disk itself, for files that hold nothing of their own.
    pub fn unguarded(&self) -> &Arc<dyn Disk> {
        &self.disk
    }

    /// The file as it is now, or `None` if there is none.
    pub fn examine(&self, path: &Path) -> io::Result<Option<Fingerprint>> {
        let Some(file) = self.disk.map(path)? else { return Ok(None) };
        let head = file.read(|bytes| bytes[..bytes.len().min(HEAD_BYTES)].to_vec())?;
        Ok(Some(Fingerprint { head, length: file.length() as u64 }))
    }

    /// Notes that a file, as it was examined beforehand, has been loaded in full.
    pub fn note_loaded(&self, path: &Path, fingerprint: Fingerprint) {
        self.note(
            path,
            Known { own_length: Some(fingerprint.length), fingerprint, ..Known::default() },
        );
    }

    /// Notes that what a file held, when it was examined, is also elsewhere or is outdated.
    pub fn note_superseded(&self, path: &Path, fingerprint: Fingerprint) {
        self.note(path, Known { fingerprint, ..Known::default() });
    }

    /// As [`Guard::note_superseded`] for the file that is there now, unless the name is known.
    pub fn supersede(&self, path: &Path) -> io::Result<()> {
        if self.get(path).is_none()
            && let Some(fingerprint) = self.examine(path)?
        {
            self.note_superseded(path, fingerprint);
        }
        Ok(())
    }

    pub fn forget(&self, path: &Path) {
        self.known.lock().remove(path);
    }

    /// Whether nothing is lost if the file goes. One that cannot be read may hold anything.
    pub fn is_disposable(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default();
        if name.as_encoded_bytes().starts_with(TEMP_PREFIX.as_bytes()) {
            return true;
        }
        match self.examine(path) {
            Ok(None | Some(Fingerprint { length: 0, .. })) => true,
            Ok(Some(found)) => {
                self.get(path).is_some_and(|it| it.lock().fingerprint.covers(&found))
            }
            Err(error) => {
                tracing::warn!("{error}");
                false
            }
        }
    }

    pub fn condition(&self, path: &Path) -> io::Result<Condition> {
        // The file may be growing, so its least length is taken before the look, and its most after.
        let known = self.get(path).unwrap_or_default();
        let Known { own_length, landmark, truncations, .. } = *known.lock();
        let Some(found) = self.examine(path)? else { return Ok(Condition::Missing) };
        Ok(match own_length.filter(|_| known.lock().fingerprint.covers(&found)) {
            Some(length) if found.length >= length && self.has(path, landmark)? => {
                Condition::Intact
            }
            // This process has cut it meanwhile.
            Some(_) if known.lock().truncations != truncations => self.condition(path)?,
            Some(_) => Condition::Missing,
            None => Condition::Replaced,
        })
    }

    fn has(&self, path: &Path, landmark: Option<Landmark>) -> io::Result<bool> {
        let Some(Landmark { end, bytes }) = landmark else { return Ok(true) };
        let Some(file) = self.disk.map(path)? else { return Ok(false) };
        file.read(|all| all.get(..end).is_some_and(|start| start.ends_with(&bytes)))
    }

    /// Gives a file a lasting second name, unless it has one, and returns that.
    pub fn keep(&self, path: &Path) -> io::Result<PathBuf> {
        let (folder, fingerprint) = (folder_of(path), self.examine(path).ok().flatten());
        let prefix = format!("{}.{ASIDE_LABEL}", path.file_name().unwrap_or_default().display());
        let mut earlier = self.disk.list(folder)?.into_iter().map(|name| folder.join(name));
        let is_twin = |other: &PathBuf| {
            other.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(prefix.as_bytes()))
                && self.examine(other).is_ok_and(|found| found.is_some() && found == fingerprint)
        };
        let kept = match earlier.find(is_twin) {
            Some(twin) => twin,
            None => {
                self.free_name(path).and_then(|new| self.disk.link(path, &new).map(|()| new))?
            }
        };
        self.disk.sync_folder(folder)?;
        fingerprint.into_iter().for_each(|fingerprint| self.note_superseded(path, fingerprint));
        Ok(kept)
    }

    /// Comes before a rename onto `path`, which is never without a file meanwhile if that can be read.
    fn keep_if_unknown(&self, path: &Path) -> io::Result<()> {
        if self.is_disposable(path) {
            return Ok(());
        }
        match self.keep(path) {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => self.move_aside(path),
            kept => kept.map(|kept| announce(path, &kept)),
        }
    }

    fn move_aside(&self, path: &Path) -> io::Result<()> {
        let kept = self.free_name(path)?;
        self.disk.rename(path, &kept)?;
        announce(path, &kept);
        self.disk.sync_folder(folder_of(path))
    }

    fn free_name(&self, path: &Path) -> io::Result<PathBuf> {
        for number in 1_u64.. {
            let name = path.with_added_extension(format!("{ASIDE_LABEL}{number}"));
            if self.disk.length(&name)?.is_none() {
                return Ok(name);
            }
        }
        unreachable!("the numbers do not run out")
    }

    fn get(&self, path: &Path) -> Option<SharedKnown> {
        self.known.lock().get(path).cloned()
    }

    fn note(&self, path: &Path, known: Known) -> SharedKnown {
        let known = Arc::new(Mutex::new(known));
        self.known.lock().insert(path.into(), known.clone());
        known
    }

    fn copy_knowledge(&self, from: &Path, to: &Path) {
        let mut all = self.known.lock();
        match all.get(from).cloned() {
            Some(known) => all.insert(to.into(), known),
            None => all.remove(to),
        };
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new("."))
}

fn announce(path: &Path, kept: &Path) {
    tracing::warn!(
        "{} was neither written nor loaded by this server, and is kept as {}",
        path.display(),
        kept.display()
    );
}

impl Disk for Guard {
    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        if !self.is_disposable(path) {
            self.move_aside(path)?;
        }
        let file = self.disk.create(path)?;
        let known = self.note(path, Known { own_length: Some(0), ..Known::default() });
        Ok(Box::new(GuardedFile { file, known }))
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        if self.condition(path)? != Condition::Intact {
            return Err(io::Error::other(format!(
                "{} has changed since it was read",
                path.display()
            )));
        }
        let known = self.get(path).expect("an intact file is known");
        Ok(Box::new(GuardedFile { file: self.disk.open(path)?, known }))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.keep_if_unknown(to)?;
        self.disk.rename(from, to)?;
        self.copy_knowledge(from, to);
        self.forget(from);
        Ok(())
    }

    fn link(&self, existing: &Path, new: &Path) -> io::Result<()> {
        self.disk.link(existing, new).map(|()| self.copy_knowledge(existing, new))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let removed =
            if self.is_disposable(path) { self.disk.remove(path) } else { self.move_aside(path) };
        removed.map(|()| self.forget(path))
    }

    fn map(&self, path: &Path) -> io::Result<Option<Mapped>> {
        self.disk.map(path)
    }

    fn length(&self, path: &Path) -> io::Result<Option<u64>> {
        self.disk.length(path)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        self.disk.list(folder)
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        self.disk.create_folder(folder)
    }

    fn remove_folder(&self, folder: &Path) -> io::Result<()> {
        self.disk.remove_folder(folder)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.disk.sync_folder(folder)
    }

    fn lock_folder(&self, folder: &Path) -> io::Result<FolderLock> {
        self.disk.lock_folder(folder)
    }
}

/// Keeps its fingerprint up to date.
struct GuardedFile {
    file: Box<dyn File>,
    known: SharedKnown,
}

impl File for GuardedFile {
    fn write_slices_at(&self, offset: u64, slices: &mut [IoSlice<'_>]) -> io::Result<()> {
        let end = offset + slices.iter().map(|slice| slice.len() as u64).sum::<u64>();
        let mut known = self.known.lock();
        let Fingerprint { head, length } = &mut known.fingerprint;
        *length = end.max(*length);
        if offset < HEAD_BYTES as u64 {
            let place = offset as usize..end.min(HEAD_BYTES as u64) as usize;
            head.resize(head.len().max(place.end), 0);
            let bytes = slices.iter().flat_map(|slice| slice.iter());
            head[place].iter_mut().zip(bytes).for_each(|(old, &new)| *old = new);
        }
        drop(known);
        self.file.write_slices_at(offset, slices)?;
        let mut known = self.known.lock();
        known.own_length = known.own_length.max(Some(end));
        Ok(())
    }

    fn can_overwrite(&self) -> io::Result<bool> {
        self.file.can_overwrite()
    }

    /// The file's head must stay as it is.
    fn overwrite(&self, blocks: Blocks<'_>) -> io::Result<()> {
        self.file.overwrite(blocks)?;
        if let Some(&bytes) = blocks.bytes[..blocks.final_len].last_chunk() {
            let end = blocks.offset as usize + blocks.final_len;
            self.known.lock().landmark = Some(Landmark { end, bytes });
        }
        Ok(())
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        let mut known = self.known.lock();
        (known.own_length, known.truncations) = (Some(length), known.truncations + 1);
        drop(known);
        self.file.truncate(length)
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.file.read_at(offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn write_back(&self, started: Range<u64>, finished: Range<u64>) -> io::Result<()> {
        self.file.write_back(started, finished)
    }

    fn reserve(&self, range: Range<u64>) -> io::Result<Reservation> {
        self.file.reserve(range)
    }

    fn allocated_bytes(&self) -> io::Result<u64> {
        self.file.allocated_bytes()
    }
}
