//! Writing a snapshot as an RDB.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::{io, mem};

use perdura_storage_format::rdb::{self, ChunkBuilder, Head, Position, Seal, Sealer};

use super::Format;
use super::helpers::Helpers;
use super::parking::{Parked, Parking};
use crate::engine::{Cut, Purpose};
use crate::keyspace::{EarlyPart, PendingId, SavedKey, SharedRecord};
use crate::persistence::{Disk, TempFile};
use crate::settings::{Compression, Settings};
use crate::value::codec::{self, Input, PieceEncoder, Step};
use crate::value::{ValueHeader, ValueRef};

/// An RDB under construction.
///
/// Nothing can interrupt a value in an RDB. So that writers need not wait while a big one is
/// streamed, the chunks that fill up meanwhile are *parked* in a side file, and appended at the end.
/// So are the undo lists of the big values that wait behind it, until their turn.
pub struct RdbFormat {
    file: TempFile,
    writer: rdb::Writer,
    sealer: Sealer,
    helpers: Helpers,
    sealed: Vec<u8>,
    keys: ChunkBuilder,
    big_value: Option<BigValue>,
    big_pieces: ChunkBuilder,
    parking: Parking,
    parked_chunks: Vec<Parked>,
    parked_pieces: BTreeMap<PendingId, VecDeque<Parked>>,
    /// For the pieces that are parked.
    ahead: ChunkBuilder,
}

/// The value that is being streamed.
struct BigValue {
    /// Absent once only the early pieces are left.
    encoder: Option<PieceEncoder>,
    /// What was written before its turn. This goes last, when its undo list can no longer grow.
    early_pieces: VecDeque<Parked>,
}

impl RdbFormat {
    pub fn create(
        disk: &Arc<dyn Disk>,
        path: &Path,
        (history, cut): (u64, &Cut),
        purpose: Purpose,
        settings: &Settings,
    ) -> io::Result<Self> {
        let compression = match settings.rdbcompression {
            Compression::No => rdb::Compression::None,
            Compression::Lzf => rdb::Compression::Lzf,
            Compression::Lz4 => rdb::Compression::Lz4,
        };
        let options = rdb::Options {
            dialect: cut.dialect,
            ..rdb::Options::new(compression, settings.rdbchecksum)
        };
        let head = Head {
            position: Position { history, commit: cut.commit.0 },
            created_ms: cut.time.milliseconds as i64,
            is_log_base: purpose == Purpose::Rewrite,
            has_field_deadlines: cut.summary.has_field_deadlines,
            databases: cut.summary.databases.clone(),
            replication: cut.replication.clone(),
        };
        let libraries = Vec::from_iter(cut.libraries.iter().map(|source| &**source));
        Self::with_head(disk, path, &head, &libraries, options)
    }

    pub fn with_head(
        disk: &Arc<dyn Disk>,
        path: &Path,
        head: &Head,
        functions: &[&[u8]],
        options: rdb::Options,
    ) -> io::Result<Self> {
        let (writer, start) = rdb::Writer::begin(head, functions, options);
        let mut file = TempFile::create(disk, path)?;
        file.append(&start)?;
        Ok(Self {
            file,
            writer,
            sealer: Sealer::new(options),
            helpers: Helpers::new(options),
            sealed: Vec::new(),
            keys: ChunkBuilder::new(options),
            big_value: None,
            big_pieces: ChunkBuilder::new(options),
            parking: Parking::new(disk.clone(), path.with_added_extension("parked")),
            parked_chunks: Vec::new(),
            parked_pieces: BTreeMap::new(),
            ahead: ChunkBuilder::new(options),
        })
    }

    fn flush_keys(&mut self) -> io::Result<()> {
        self.collect_from_helpers(false)?;
        if self.helpers.offer(&mut self.keys) { Ok(()) } else { self.seal_keys() }
    }

    fn seal_keys(&mut self) -> io::Result<()> {
        let seal = self.sealer.seal(&mut self.keys, &mut self.sealed);
        self.append_or_park(seal)
    }

    /// Chunks may go into the file in any order.
    fn collect_from_helpers(&mut self, waits: bool) -> io::Result<()> {
        while let Some(mut parcel) = self.helpers.collect(waits) {
            mem::swap(&mut self.sealed, &mut parcel.sealed);
            self.append_or_park(parcel.seal)?;
            self.helpers.reuse(parcel);
        }
        Ok(())
    }

    fn append_or_park(&mut self, seal: Seal) -> io::Result<()> {
        if self.big_value.is_none() {
            return self.append_sealed(seal);
        }
        self.parked_chunks.push(self.parking.park(seal, &self.sealed)?);
        Ok(())
    }

    fn flush_pieces(&mut self) -> io::Result<()> {
        self.writer.piece(self.sealer.seal(&mut self.big_pieces, &mut self.sealed));
        self.file.append(&self.sealed)
    }

    fn append_sealed(&mut self, seal: Seal) -> io::Result<()> {
        self.file.append(&self.writer.chunk(seal))?;
        self.file.append(&self.sealed)
    }
}

pub fn rdb_key(key: SavedKey<&[u8]>) -> rdb::Key<'_> {
    let deadline_ms = key.deadline.map(|deadline| deadline.try_into().unwrap_or(i64::MAX));
    rdb::Key { database: key.database as u32, name: key.key, deadline_ms, usage: key.usage }
}

impl Format for RdbFormat {
    #[inline]
    fn write(&mut self, key: SavedKey<&[u8]>, value: ValueRef<'_>) -> io::Result<()> {
        codec::write_key(&mut self.keys, &rdb_key(key), value);
        if self.keys.is_full() { self.flush_keys() } else { Ok(()) }
    }

    fn set_spare_cores(&mut self, count: usize) {
        self.helpers.spare_cores = count;
    }

    fn begin_big(&mut self, record: SharedRecord) -> io::Result<()> {
        let key = rdb_key(record.key.as_ref());
        let encoder = Some(PieceEncoder::begin(&mut self.big_pieces, &key, record.source));
        let early_pieces = record.id.and_then(|id| self.parked_pieces.remove(&id));
        self.big_value = Some(BigValue { encoder, early_pieces: early_pieces.unwrap_or_default() });
        self.file.append(&self.writer.begin_long_chunk())
    }

    fn step_big(&mut self, input: Option<Input>) -> io::Result<Step> {
        let mut value = self.big_value.take().expect("a big value has begun");
        let mut step = Step::default();
        if let Some(encoder) = &mut value.encoder {
            input.into_iter().for_each(|input| encoder.supply(input));
            step = encoder.step(&mut self.big_pieces);
            if step.is_last || self.big_pieces.is_full() {
                self.flush_pieces()?;
            }
            value.encoder.take_if(|_| step.is_last);
        } else if let Some(parked) = value.early_pieces.pop_front() {
            self.writer.piece(self.parking.fetch(parked, &mut self.sealed)?);
            self.file.append(&self.sealed)?;
        }
        step.is_last = value.encoder.is_none() && value.early_pieces.is_empty();
        match step.is_last {
            true => self.file.append(&self.writer.end_long_chunk())?,
            false => self.big_value = Some(value),
        }
        Ok(step)
    }

    fn write_early(
        &mut self,
        _: SavedKey<&[u8]>,
        header: ValueHeader,
        early: EarlyPart,
    ) -> io::Result<usize> {
        let mut encoder = PieceEncoder::of_part(early.part, header);
        let pieces = self.parked_pieces.entry(early.id).or_default();
        loop {
            let step = encoder.step(&mut self.ahead);
            let seal = self.sealer.seal(&mut self.ahead, &mut self.sealed);
            pieces.push_back(self.parking.park(seal, &self.sealed)?);
            if step.is_last {
                return Ok(step.freed_bytes);
            }
        }
    }

    fn finish(mut self: Box<Self>) -> io::Result<TempFile> {
        if !self.keys.is_empty() {
            self.seal_keys()?;
        }
        self.collect_from_helpers(true)?;
        for parked in mem::take(&mut self.parked_chunks) {
            let seal = self.parking.fetch(parked, &mut self.sealed)?;
            self.append_sealed(seal)?;
        }
        self.file.append(&self.writer.finish())?;
        Ok(self.file)
    }
}
