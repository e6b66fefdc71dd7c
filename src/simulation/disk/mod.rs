//! A disk that fails as real ones do, as one process sees it.

mod file;
mod mapping;
mod volume;

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};

use self::file::Contents;
use self::mapping::SimulatedMapping;
use self::volume::Node;
pub use self::volume::{ROOT, Volume};
use crate::persistence::disk::{BLOCK_BYTES, Blocks, Disk, File, FolderLock, Mapped, Reservation};

/// What is to go wrong. Calls are counted from 0.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    /// The process dies just before this call takes effect.
    pub fatal_call: Option<usize>,
    pub failing_call: Option<usize>,
    /// The chance of `EIO` from any call.
    pub error_rate: f32,
    pub failing_syncs: usize,
}

/// An I/O call, with how many bytes it wrote or had to sync.
#[derive(Debug, PartialEq, Eq)]
pub struct Call {
    pub action: &'static str,
    pub path: PathBuf,
    pub bytes: usize,
}

pub struct State {
    pub volume: Volume,
    pub faults: Faults,
    pub calls: Vec<Call>,
    pub injected_errors: usize,
    /// Nothing that the process does has any effect any more.
    pub is_dead: bool,
    random: Rng,
}

/// What the rest of the world does while a call, with this action, is under way.
type Meanwhile = Box<dyn Fn(&str) + Send + Sync>;

#[derive(Clone)]
pub struct SimulatedDisk(Arc<(Mutex<State>, OnceLock<Meanwhile>)>);

struct SimulatedFile {
    disk: SimulatedDisk,
    number: usize,
    path: PathBuf,
}

impl SimulatedDisk {
    pub fn new(volume: Volume, faults: Faults, random: Rng) -> Self {
        let state =
            State { volume, faults, calls: Vec::new(), injected_errors: 0, is_dead: false, random };
        Self(Arc::new((Mutex::new(state), OnceLock::new())))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.0.lock()
    }

    pub fn set_meanwhile(&self, meanwhile: impl Fn(&str) + Send + Sync + 'static) {
        assert!(self.0.1.set(Box::new(meanwhile)).is_ok());
    }

    /// Lets the world go on, and then says how the call is to end. It is an error if there is no
    /// process left to make it.
    fn attempt(&self, call: Call) -> io::Result<(MutexGuard<'_, State>, io::Result<()>)> {
        if let Some(meanwhile) = self.0.1.get() {
            meanwhile(call.action);
        }
        let mut state = self.state();
        let (number, faults) = (Some(state.calls.len()), state.faults);
        state.is_dead |= faults.fatal_call == number;
        if state.is_dead {
            return Err(io::Error::other("the process is dead"));
        }
        let fails_as_sync = call.action == "sync" && faults.failing_syncs > 0;
        let fails = fails_as_sync
            || faults.failing_call == number
            || state.random.f32() < faults.error_rate;
        state.faults.failing_syncs -= usize::from(fails_as_sync);
        state.injected_errors += usize::from(fails);
        tracing::trace!("{call:?}{}", if fails { " fails" } else { "" });
        state.calls.push(call);
        Ok((state, if fails { Err(io::Error::from_raw_os_error(libc::EIO)) } else { Ok(()) }))
    }

    /// Makes a call that has no effect if it fails.
    fn call<T>(
        &self,
        action: &'static str,
        path: &Path,
        effect: impl FnOnce(&mut Volume) -> io::Result<T>,
    ) -> io::Result<T> {
        let (mut state, outcome) = self.attempt(Call { action, path: path.into(), bytes: 0 })?;
        outcome.and_then(|()| effect(&mut state.volume))
    }

    fn handle(&self, path: &Path, number: usize) -> Box<dyn File> {
        Box::new(SimulatedFile { disk: self.clone(), number, path: path.into() })
    }
}

fn add_name(volume: &mut Volume, path: &Path, node: Node) -> io::Result<()> {
    if path.parent().and_then(|folder| volume.names.get(folder)) != Some(&Node::Folder) {
        return Err(ErrorKind::NotFound.into());
    } else if volume.names.contains_key(path) {
        return Err(ErrorKind::AlreadyExists.into());
    } else if volume.free_bytes() == 0 {
        return Err(full());
    }
    volume.name(vec![(path.into(), Some(node))]);
    Ok(())
}

fn names_in(volume: &Volume, folder: &Path) -> Vec<String> {
    let inside = volume.names.keys().filter(|path| path.parent() == Some(folder));
    inside.filter_map(|path| Some(path.file_name()?.to_str()?.to_owned())).collect()
}

fn full() -> io::Error {
    io::Error::from_raw_os_error(libc::ENOSPC)
}

impl Disk for SimulatedDisk {
    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        self.call("create", path, |volume| {
            if let Some(number) = volume.file_at(path) {
                volume.file(number).truncate(0);
                return Ok(self.handle(path, number));
            }
            let number = volume.add_file(Contents::default());
            add_name(volume, path, Node::File(number)).map(|()| self.handle(path, number))
        })
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        self.call("open", path, |volume| {
            Ok(self.handle(path, volume.file_at(path).ok_or(ErrorKind::NotFound)?))
        })
    }

    fn map(&self, path: &Path) -> io::Result<Option<Mapped>> {
        self.call("map", path, |volume| {
            let map = |number| Mapped::new(path, SimulatedMapping::new(&volume.files[&number]));
            Ok(volume.file_at(path).map(map))
        })
    }

    fn length(&self, path: &Path) -> io::Result<Option<u64>> {
        self.call("length", path, |volume| {
            Ok(volume.names.get(path).map(|node| match node {
                Node::Folder => 0,
                Node::File(number) => volume.files[number].cached.len() as u64,
            }))
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        self.call("list", folder, |volume| Ok(names_in(volume, folder)))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        assert_eq!(from.parent(), to.parent(), "one folder's sync must cover a rename");
        self.call("rename", to, |volume| {
            let node = Node::File(volume.file_at(from).ok_or(ErrorKind::NotFound)?);
            volume.name(vec![(to.into(), Some(node)), (from.into(), None)]);
            Ok(())
        })
    }

    fn link(&self, existing: &Path, new: &Path) -> io::Result<()> {
        self.call("link", new, |volume| {
            add_name(volume, new, Node::File(volume.file_at(existing).ok_or(ErrorKind::NotFound)?))
        })
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.call("remove", path, |volume| {
            match volume.names.get(path) {
                Some(Node::Folder) => return Err(ErrorKind::IsADirectory.into()),
                Some(Node::File(_)) => volume.name(vec![(path.into(), None)]),
                None => {}
            }
            Ok(())
        })
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        self.call("create folder", folder, |volume| match volume.names.contains_key(folder) {
            true => Ok(()),
            false => add_name(volume, folder, Node::Folder),
        })
    }

    fn remove_folder(&self, folder: &Path) -> io::Result<()> {
        self.call("remove folder", folder, |volume| {
            if !names_in(volume, folder).is_empty() {
                return Err(ErrorKind::DirectoryNotEmpty.into());
            }
            volume.name(vec![(folder.into(), None)]);
            Ok(())
        })
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.call("sync folder", folder, |volume| {
            volume.names.get(folder).ok_or(ErrorKind::NotFound)?;
            volume.sync_folder(folder);
            Ok(())
        })
    }

    fn lock_folder(&self, folder: &Path) -> io::Result<FolderLock> {
        self.call("lock", folder, |_| Ok(Box::new(()) as FolderLock))
    }
}

impl SimulatedFile {
    fn describe(&self, action: &'static str, bytes: usize) -> Call {
        Call { action, path: self.path.clone(), bytes }
    }

    fn write(&self, action: &'static str, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (mut state, mut outcome) = self.disk.attempt(self.describe(action, bytes.len()))?;
        let mut length = self.limit(&state.volume).saturating_sub(offset as usize).min(bytes.len());
        if outcome.is_err() {
            length = state.random.usize(..=length);
        } else if length < bytes.len() {
            outcome = Err(full());
            let State { volume, random, .. } = &mut *state;
            if volume.is_remote {
                // The error is a late one, and earlier pages are lost with it.
                let (sector_bytes, file) = (volume.sector_bytes, volume.file(self.number));
                file.fail_sync(file.coverage(), sector_bytes, random);
            }
        } else if state.faults.fatal_call == Some(state.calls.len()) && state.random.u8(..4) == 0 {
            // A signal can end a process in the middle of a write.
            (length, state.is_dead) = (state.random.usize(..=length), true);
        }
        state.volume.file(self.number).write(offset as usize, &bytes[..length]);
        outcome
    }

    /// The length that the file can grow to.
    fn limit(&self, volume: &Volume) -> usize {
        volume.files[&self.number].allocated_bytes() + volume.free_bytes()
    }
}

impl File for SimulatedFile {
    fn write_slices_at(&self, offset: u64, slices: &mut [io::IoSlice<'_>]) -> io::Result<()> {
        let bytes = Vec::from_iter(slices.iter().map(|slice| &**slice)).concat();
        self.write("write", offset, &bytes)
    }

    fn can_overwrite(&self) -> io::Result<bool> {
        self.disk.call("examine", &self.path, |volume| Ok(!volume.is_remote))
    }

    /// A power cut leaves each sector old or new. A kill is allowed to cut it short too.
    fn overwrite(&self, Blocks { offset, bytes, .. }: Blocks<'_>) -> io::Result<()> {
        let parts = [offset as usize, bytes.len(), bytes.as_ptr().addr()];
        assert!(parts.iter().all(|part| part.is_multiple_of(BLOCK_BYTES)), "{parts:?}");
        self.write("overwrite", offset, bytes)
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.disk.call("read", &self.path, |volume| {
            let found = volume.file(self.number).cached.get(offset as usize..);
            io::Read::read_exact(&mut found.unwrap_or_default(), bytes)
        })
    }

    fn sync(&self) -> io::Result<()> {
        let (coverage, bytes) = {
            let file = &self.disk.state().volume.files[&self.number];
            (file.coverage(), file.unsynced_bytes())
        };
        let (mut state, outcome) = self.disk.attempt(self.describe("sync", bytes))?;
        let State { volume, random, .. } = &mut *state;
        let sector_bytes = volume.sector_bytes;
        match outcome {
            Ok(()) => volume.file(self.number).sync(coverage),
            Err(_) => volume.file(self.number).fail_sync(coverage, sector_bytes, random),
        }
        outcome
    }

    fn write_back(&self, started: Range<u64>, _finished: Range<u64>) -> io::Result<()> {
        self.disk.attempt(self.describe("write back", (started.end - started.start) as usize))?.1
    }

    /// As on ext4, one that fails keeps what it got.
    fn reserve(&self, range: Range<u64>) -> io::Result<Reservation> {
        self.disk.call("reserve", &self.path, |volume| {
            if volume.is_remote {
                return Ok(Reservation::Unsupported);
            }
            let (end, limit) = (range.end as usize, self.limit(volume));
            let file = volume.file(self.number);
            file.reserved_to = file.reserved_to.max(end.min(limit));
            if end > limit { Err(full()) } else { Ok(Reservation::Held) }
        })
    }

    fn allocated_bytes(&self) -> io::Result<u64> {
        let allocated = |volume: &mut Volume| Ok(volume.file(self.number).allocated_bytes() as u64);
        self.disk.call("examine", &self.path, allocated)
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        self.disk.call("truncate", &self.path, |volume| {
            volume.file(self.number).truncate(length as usize);
            Ok(())
        })
    }
}
