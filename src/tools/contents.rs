//! Reading a snapshot one key at a time, whole or for what is left of it.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use perdura_storage_format::rdb::{self, Buffer, DatabaseSize, Key, Problem, Record, Snapshot};
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::Tools;
use crate::persistence::LoadError;
use crate::persistence::disk::mapping::Remains;
use crate::persistence::load::snapshot::{describe_dropped, note_module};
use crate::value::codec::{self, Decoded};
use crate::value::{Editor, Value, ValueRef};

/// How many keys of another program's file are remembered, to find one that comes twice.
const MAX_REMEMBERED_KEYS: usize = 7_000_000;
/// More than the bytes that lie before the first chunk or after the last.
const FRAMING_BYTES: usize = 100;

/// One thing in a data set.
pub enum Item<'a> {
    Key(Key<'a>, Held<'a>),
    /// The source of a function library.
    Function(&'a [u8]),
    /// A description of something that Perdura cannot hold.
    Unsupported(String),
    /// A description of a module's data that belongs to no key. Every reader passes over it.
    ModuleData(&'a str),
}

/// A value, lent or shared.
pub enum Held<'a> {
    Borrowed(ValueRef<'a>),
    Shared(Arc<Value>),
}

impl Held<'_> {
    pub fn view(&self) -> ValueRef<'_> {
        match self {
            Self::Borrowed(value) => *value,
            Self::Shared(value) => value.view(),
        }
    }
}

pub type Visit<'v> = &'v mut dyn FnMut(Item<'_>) -> io::Result<()>;

/// What must be known of a data set before a snapshot of it can begin.
#[derive(Default)]
pub struct Census {
    pub databases: BTreeMap<u32, DatabaseSize>,
    pub functions: Vec<Vec<u8>>,
    pub has_field_deadlines: bool,
    pub first_unsupported: Option<String>,
    dropped_modules: Vec<String>,
}

impl Census {
    pub fn add(&mut self, item: &Item<'_>) -> io::Result<()> {
        match item {
            &Item::Key(Key { database, deadline_ms, .. }, ref value) => {
                let empty = DatabaseSize { database, keys: 0, deadlines: 0 };
                let size = self.databases.entry(database).or_insert(empty);
                size.keys += 1;
                size.deadlines += u64::from(deadline_ms.is_some());
                self.has_field_deadlines |= value.view().next_field_deadline().is_some();
            }
            Item::Function(source) => self.functions.push(source.to_vec()),
            Item::ModuleData(what) => note_module(&mut self.dropped_modules, what),
            Item::Unsupported(what) => {
                self.first_unsupported.get_or_insert_with(|| what.clone());
            }
        }
        Ok(())
    }

    pub fn require_supported(&self, path: &Path) -> Result<(), LoadError> {
        let Some(what) = &self.first_unsupported else { return Ok(()) };
        let detail =
            format!("{what} is not supported; `perdura convert --skip-unsupported` drops it");
        Err(LoadError::unsupported(path, detail))
    }

    pub fn keys(&self) -> u64 {
        self.databases.values().map(|size| size.keys).sum()
    }

    /// What to warn of in the data of `path`.
    pub fn notes(&self, path: &Path) -> impl Iterator<Item = String> + use<> {
        describe_dropped(path, &self.dropped_modules).into_iter().chain(self.databases_note())
    }

    /// A warning, if a server with the usual number of databases would refuse these.
    fn databases_note(&self) -> Option<String> {
        let needed = *self.databases.last_key_value()?.0 as usize + 1;
        let usual = crate::settings::Settings::default().databases;
        (needed > usual).then(|| format!("The server needs `databases {needed}` or more."))
    }
}

/// The commit that a snapshot equals, if it is ours and its head is intact.
pub fn position_of(bytes: &[u8]) -> Option<rdb::Position> {
    Some(Snapshot::open(bytes).ok()?.head?.position)
}

/// What salvaging has had to leave out.
pub struct Losses {
    pub ranges: Vec<Range<usize>>,
    /// Whether a checksum vouches for what was not left out.
    pub is_rest_verified: bool,
}

struct Decoder<'v> {
    editor: Editor,
    visit: Visit<'v>,
    /// Hashes of the keys so far. Our own files have checksums, and were written without repeats.
    seen: Option<HashSet<u128>>,
    skips_repeats: bool,
    failure: Option<io::Error>,
}

impl Decoder<'_> {
    fn take(&mut self, record: Record<'_, '_>) -> Result<(), Problem> {
        let item = match record {
            Record::Key(key, _) if self.is_repeat(&key) => {
                let twice =
                    || Problem::damaged(format!("the key is in database {} twice", key.database));
                return if self.skips_repeats { Ok(()) } else { Err(twice()) };
            }
            Record::Key(key, value) => match codec::decode(value, &mut self.editor) {
                Ok(value) if value.view().is_void() => return Ok(()),
                Ok(Decoded::Borrowed(value)) => Item::Key(key, Held::Borrowed(value)),
                Ok(Decoded::Built(value)) => Item::Key(key, Held::Shared(value.into())),
                Err(Problem::Unsupported(what)) => Item::Unsupported(describe(key, &what)),
                Err(problem) => return Err(problem),
            },
            Record::Function(source) => Item::Function(source),
            Record::Unsupported { key: None, what } => Item::ModuleData(what),
            Record::Unsupported { key: Some(key), what } => Item::Unsupported(describe(key, what)),
            Record::Aux { .. } | Record::Size(_) => return Ok(()),
        };
        (self.visit)(item).map_err(|error| {
            self.failure = Some(error);
            Problem::Stopped("the output has failed".into())
        })
    }

    fn is_repeat(&mut self, key: &Key<'_>) -> bool {
        let Some(seen) = &mut self.seen else { return false };
        let hash = xxh3_128_with_seed(key.name, key.database.into());
        if seen.len() < MAX_REMEMBERED_KEYS { !seen.insert(hash) } else { seen.contains(&hash) }
    }
}

/// Names something, and the key that it belongs to.
pub fn describe(key: Key<'_>, what: &str) -> String {
    format!("{what} (key \"{}\" in database {})", key.name.escape_ascii(), key.database)
}

impl Tools {
    /// Hands over the items of the snapshot that `bytes` start with, and returns where it ends.
    /// The outer error is that of `visit`.
    pub(super) fn read_snapshot(
        &mut self,
        bytes: &[u8],
        visit: Visit<'_>,
    ) -> io::Result<Result<usize, rdb::Error>> {
        self.read_in_order(bytes, visit, false)
    }

    /// Hands over the items of the intact chunks or, in a file without chunks, those before the
    /// damage.
    pub(super) fn salvage_snapshot(
        &mut self,
        Remains { bytes, intact }: Remains<'_>,
        visit: Visit<'_>,
    ) -> io::Result<Losses> {
        let has_chunks = match Snapshot::open(bytes) {
            Ok(snapshot) => snapshot.chunks().is_some(),
            Err(_) => rdb::salvage(bytes).next().is_some(),
        };
        if !has_chunks {
            let rest = self
                .read_in_order(intact, visit, true)?
                .err()
                .map(|error| error.offset..bytes.len());
            return Ok(Losses { is_rest_verified: rest.is_none(), ranges: Vec::from_iter(rest) });
        }
        let mut decoder = self.decoder(bytes, visit);
        let (mut buffer, mut ranges, mut end) = (Buffer::default(), Vec::new(), 0);
        for chunk in rdb::salvage(bytes) {
            let read = chunk
                .verify(&mut buffer)
                .and_then(|_| chunk.read(&mut buffer, |record| decoder.take(record)));
            decoder.failure.take().map_or(Ok(()), Err)?;
            if let Ok(receipt) = read {
                ranges.push(end..receipt.offset);
                end = receipt.end_offset;
                self.progress.reach(end);
            }
        }
        ranges.push(end..bytes.len());
        ranges.retain(|range| {
            range.len() > FRAMING_BYTES
                || (range.start > 0 && range.end < bytes.len() && !range.is_empty())
        });
        Ok(Losses { ranges, is_rest_verified: true })
    }

    fn read_in_order(
        &mut self,
        bytes: &[u8],
        visit: Visit<'_>,
        skips_repeats: bool,
    ) -> io::Result<Result<usize, rdb::Error>> {
        let snapshot = match Snapshot::open(bytes) {
            Ok(snapshot) => snapshot,
            Err(error) => return Ok(Err(error)),
        };
        let seen = snapshot.head.is_none().then(HashSet::new);
        let mut decoder = Decoder { seen, skips_repeats, ..self.decoder(bytes, visit) };
        let read = snapshot.read(|record, offset| {
            self.progress.reach(offset);
            decoder.take(record)
        });
        decoder.failure.map_or(Ok(()), Err)?;
        Ok(read.map(|summary| summary.end_offset).map_err(|error| match error.problem {
            // We write nothing that we cannot read, but damage to a long chunk can pass for it.
            Problem::Unsupported(_) if snapshot.head.is_some() => {
                Problem::damaged("a chunk is unreadable").at(error.offset)
            }
            _ => error,
        }))
    }

    fn decoder<'v>(&mut self, bytes: &[u8], visit: Visit<'v>) -> Decoder<'v> {
        self.progress.begin(bytes.len() as u64);
        let editor = self.engine.keyspace.editor().fork();
        Decoder { editor, visit, seen: None, skips_repeats: false, failure: None }
    }
}
