//! Reading a log: a base, then increments. These are the rules of what a sound log is, for a start
//! and for the tools alike.

use std::path::{Path, PathBuf};
use std::{io, iter};

use perdura_storage_format::log::{Damage, DamageKind, Reader, Record};
use perdura_storage_format::manifest::{Lineage, Manifest};
use perdura_storage_format::rdb::{Position, Snapshot};
use perdura_storage_format::replication::State;

use super::{LoadError, is_gzip};
use crate::persistence::disk::{Disk, Mapped};

/// Takes the contents of a log's files, in order.
pub trait Sink {
    fn open(&mut self, path: &Path) -> Result<Mapped, LoadError>;

    /// Takes the snapshot that `bytes` start with.
    fn snapshot(&mut self, path: &Path, bytes: &[u8]) -> Result<Preamble, LoadError>;

    /// Takes all the sound records of the file that was opened last.
    fn records<'a>(
        &mut self,
        path: &Path,
        bytes: &'a [u8],
        records: impl Iterator<Item = Record<'a>>,
    ) -> Result<(), LoadError>;
}

/// The snapshot at the start of a file. The default stands for none.
#[derive(Clone, Copy, Default)]
pub struct Preamble {
    pub position: Option<Position>,
    pub end_offset: usize,
}

impl Preamble {
    /// Hands `sink` the snapshot that `bytes` start with, if they do.
    pub fn read(sink: &mut impl Sink, path: &Path, bytes: &[u8]) -> Result<Self, LoadError> {
        if is_gzip(bytes) {
            Err(LoadError::gzipped(path))
        } else if Snapshot::is_recognized(bytes) {
            sink.snapshot(path, bytes)
        } else {
            Ok(Self::default())
        }
    }
}

/// A point in a log, past which nothing is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    BeforeCommit(u64),
    UntilMs(u64),
}

impl Limit {
    fn excludes(self, record: &Record<'_>) -> bool {
        match self {
            Self::BeforeCommit(commit) => record.header.is_some_and(|own| own.sequence >= commit),
            Self::UntilMs(time_ms) => record.time_ms.is_some_and(|own_ms| own_ms > time_ms),
        }
    }
}

/// The unfinished end of a file, which a crash explains.
pub struct TornTail {
    pub path: PathBuf,
    pub damage: Damage,
    pub extent: Extent,
}

/// What is known of one file's bytes.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    /// How far its last commit says that it was synced.
    pub vouched_bytes: u64,
    /// Its length without its padding, if it ends with any.
    pub unpadded_bytes: Option<u64>,
}

/// What reading has found so far.
#[derive(Default)]
pub struct Replayed {
    /// The commit that the first of the increments' commits follows.
    pub base_commit: Option<u64>,
    pub last_commit: Option<u64>,
    /// The time of the last record that has one.
    pub last_time_ms: Option<u64>,
    /// The last record was written by Redis, and so has no number.
    pub ends_unframed: bool,
    /// The last file has a commit as its last record.
    pub ends_with_commit: bool,
    pub torn: Option<TornTail>,
    /// Where the replication stream stands. Its database is the one of the last record of this.
    pub replication: Option<State>,
    /// One for each file.
    pub extents: Vec<Extent>,
    /// There are more records, beyond the [`Limit`].
    pub has_reached_limit: bool,
    last_payload_bytes: Option<usize>,
}

/// Reads the files that `manifest` lists in `folder`. The limit applies to the increments.
pub fn read_log(
    sink: &mut impl Sink,
    folder: &Path,
    manifest: &Manifest,
    limit: Option<Limit>,
) -> Result<Replayed, LoadError> {
    let base_commit = manifest.lineage.map(|lineage| lineage.base_commit);
    let mut replayed = Replayed { base_commit, last_commit: base_commit, ..Replayed::default() };
    if let Some(base) = &manifest.base {
        let path = folder.join(&base.name);
        replayed.replication = sink.open(&path)?.try_read(|bytes| {
            read_base(sink, &path, bytes, base_commit)?;
            // Redis's base says nothing of how far its increments go.
            let state = Snapshot::open(bytes).ok().and_then(|snapshot| snapshot.replication);
            Ok::<_, LoadError>(state.filter(|state| state.node.is_some()))
        })?;
    }
    for increment in &manifest.increments {
        let path = folder.join(&increment.name);
        let file = sink.open(&path)?;
        // A file is synced before the next gets a byte, so only the last with any can be torn.
        if file.length() > 0 {
            replayed.refuse_torn_tail()?;
        }
        file.try_read(|bytes| {
            let reader = Reader::new(bytes, 0).written_by_us(base_commit.is_some());
            let reader = replayed.last_commit.into_iter().fold(reader, Reader::expect_after);
            replayed.read(sink, &path, bytes, reader, limit)
        })?;
        if replayed.has_reached_limit {
            break;
        }
    }
    Ok(replayed)
}

/// Reads a log from before Redis 7: one file, which may start with a snapshot.
pub fn read_single_file(
    sink: &mut impl Sink,
    path: &Path,
    limit: Option<Limit>,
) -> Result<Replayed, LoadError> {
    sink.open(path)?.try_read(|bytes| {
        let start = Preamble::read(sink, path, bytes)?.end_offset;
        let mut replayed = Replayed::default();
        replayed.read(sink, path, bytes, Reader::new(bytes, start), limit).map(|()| replayed)
    })
}

/// A base was synced before it was listed, so no damage to it is a torn tail.
fn read_base(
    sink: &mut impl Sink,
    path: &Path,
    bytes: &[u8],
    commit: Option<u64>,
) -> Result<(), LoadError> {
    let Preamble { position, end_offset } = Preamble::read(sink, path, bytes)?;
    if position.zip(commit).is_some_and(|(own, expected)| own.commit != expected) {
        return Err(LoadError::damaged(
            path,
            "it is not the base that the manifest was written for",
        ));
    }
    let mut replayed = Replayed::default();
    replayed.read(sink, path, bytes, Reader::new(bytes, end_offset), None)?;
    replayed.refuse_torn_tail()?;
    let lacks_end = match replayed.last_payload_bytes {
        Some(length) => replayed.ends_with_commit && length > 0,
        None => bytes.is_empty() && commit.is_some_and(|commit| commit > 0),
    };
    if lacks_end {
        return Err(LoadError::damaged(
            path,
            format_args!("it is cut short at byte {}", bytes.len()),
        ));
    }
    Ok(())
}

impl Replayed {
    /// Where the log ends. Once Redis has written to it, its numbers no longer say.
    pub fn position(&self, lineage: Option<Lineage>) -> Option<Position> {
        let history = lineage.filter(|_| !self.ends_unframed)?.history;
        Some(Position { history, commit: self.last_commit? })
    }

    fn read<'a>(
        &mut self,
        sink: &mut impl Sink,
        path: &Path,
        bytes: &'a [u8],
        mut reader: Reader<'a>,
        limit: Option<Limit>,
    ) -> Result<(), LoadError> {
        let mut damage = None;
        self.ends_with_commit = false;
        self.extents.push(Extent::default());
        let records = iter::from_fn(|| {
            // What follows the wanted commits does not matter, even if it is damaged.
            if let Some((Limit::BeforeCommit(commit), last)) = limit.zip(self.last_commit)
                && commit.saturating_sub(1) == last
            {
                self.has_reached_limit = true;
                return None;
            }
            let record = reader.next()?.map_err(|found| damage = Some(found)).ok()?;
            self.has_reached_limit = limit.is_some_and(|limit| limit.excludes(&record));
            (!self.has_reached_limit).then(|| self.note(record))
        });
        sink.records(path, bytes, records)?;
        let extent = self.extents.last_mut().expect("a file is being read");
        extent.unpadded_bytes = reader.unpadded_len().map(|length| length as u64);
        match damage {
            Some(damage) if damage.kind == DamageKind::TornTail => {
                self.torn = Some(TornTail { path: path.into(), damage, extent: *extent });
                Ok(())
            }
            Some(damage) => Err(LoadError::damaged(path, damage)),
            None => Ok(()),
        }
    }

    #[inline]
    fn note<'a>(&mut self, record: Record<'a>) -> Record<'a> {
        if let Some(header) = record.header {
            let previous = header.sequence.saturating_sub((header.length > 0).into());
            self.base_commit.get_or_insert(previous);
            self.last_commit = Some(header.sequence);
        }
        if record.header.is_none() {
            self.replication = None;
        } else if record.payload.starts_with(b"#") {
            self.replication = State::parse(record.payload);
        } else if let Some(state) = &mut self.replication {
            state.position.offset += record.payload.len() as u64;
        }
        self.last_time_ms = record.time_ms.or(self.last_time_ms);
        self.extents.last_mut().expect("a file is being read").vouched_bytes =
            record.header.map_or(record.end as u64, |header| header.synced);
        self.ends_with_commit = record.header.is_some();
        self.ends_unframed = record.header.is_none();
        self.last_payload_bytes = Some(record.payload.len());
        record
    }

    fn refuse_torn_tail(&self) -> Result<(), LoadError> {
        let Some(TornTail { path, damage, .. }) = &self.torn else { return Ok(()) };
        Err(LoadError::damaged(path, Damage { kind: DamageKind::Corruption, ..*damage }))
    }
}

/// The last commit of a log that is not being loaded, if it is ours.
pub fn last_position(
    disk: &dyn Disk,
    folder: &Path,
    manifest: &Manifest,
) -> Result<Option<Position>, LoadError> {
    last_position_in(|path| disk.map(path), folder, manifest)
}

/// As [`last_position`], in the files that `map` opens.
pub fn last_position_in(
    map: impl Fn(&Path) -> io::Result<Option<Mapped>>,
    folder: &Path,
    manifest: &Manifest,
) -> Result<Option<Position>, LoadError> {
    let Some(lineage) = manifest.lineage else { return Ok(None) };
    let mut commit = lineage.base_commit;
    for increment in &manifest.increments {
        let Some(file) = map(&folder.join(&increment.name))? else { continue };
        let mut is_ours = true;
        file.read(|bytes| {
            for record in Reader::new(bytes, 0).map_while(Result::ok) {
                is_ours = record.header.is_some();
                commit = record.header.map_or(commit, |header| header.sequence);
            }
        })?;
        if !is_ours {
            return Ok(None);
        }
    }
    Ok(Some(Position { history: lineage.history, commit }))
}
