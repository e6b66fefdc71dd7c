//! Writing a snapshot as an RDB.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{io, mem};

use perdura_storage_format::rdb::{self, ChunkBuilder, Head, Position, Seal, Sealer};

use super::Format;
use super::helpers::Helpers;
use crate::engine::{Cut, Purpose};
use crate::keyspace::{SavedKey, SharedRecord};
use crate::persistence::{Disk, TempFile};
use crate::settings::{Compression, Settings};
use crate::value::ValueRef;
use crate::value::codec::{self, PieceEncoder, Step};

/// An RDB under construction.
///
/// Nothing can interrupt a value in an RDB. So that writers need not wait while a big one is
/// streamed, the chunks that fill up meanwhile are *parked* in a side file, and appended at the end.
pub struct RdbFormat {
    file: TempFile,
    writer: rdb::Writer,
    sealer: Sealer,
    helpers: Helpers,
    sealed: Vec<u8>,
    keys: ChunkBuilder,
    big_value: Option<PieceEncoder>,
    big_pieces: ChunkBuilder,
    disk: Arc<dyn Disk>,
    parking_path: PathBuf,
    parked: Option<(TempFile, Vec<Seal>)>,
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
        let options = rdb::Options { compression, redis_checksum: settings.rdbchecksum };
        let head = Head {
            position: Position { history, commit: cut.commit.0 },
            created_ms: cut.time.milliseconds as i64,
            is_log_base: purpose == Purpose::Rewrite,
            has_field_deadlines: cut.summary.has_field_deadlines,
            databases: cut.summary.databases.clone(),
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
            disk: disk.clone(),
            parking_path: path.with_added_extension("parked"),
            parked: None,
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
        let (file, seals) = match &mut self.parked {
            Some(parked) => parked,
            none => none.insert((TempFile::create(&self.disk, &self.parking_path)?, Vec::new())),
        };
        seals.push(seal);
        file.append(&self.sealed)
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
        self.big_value = Some(PieceEncoder::begin(&mut self.big_pieces, &key, record.value));
        self.file.append(&self.writer.begin_long_chunk())
    }

    fn step_big(&mut self) -> io::Result<Step> {
        let step =
            self.big_value.as_mut().expect("a big value has begun").step(&mut self.big_pieces);
        if step.is_last || self.big_pieces.is_full() {
            self.writer.piece(self.sealer.seal(&mut self.big_pieces, &mut self.sealed));
            self.file.append(&self.sealed)?;
        }
        if step.is_last {
            self.big_value = None;
            self.file.append(&self.writer.end_long_chunk())?;
        }
        Ok(step)
    }

    fn finish(mut self: Box<Self>) -> io::Result<TempFile> {
        if !self.keys.is_empty() {
            self.seal_keys()?;
        }
        self.collect_from_helpers(true)?;
        if let Some((file, seals)) = self.parked.take() {
            // Without this, a write that failed unseen would be read back as other bytes.
            file.sync()?;
            let mut offset = 0;
            for seal in seals {
                self.sealed.resize(seal.stored_len(), 0);
                file.read_at(offset, &mut self.sealed)?;
                offset += self.sealed.len() as u64;
                self.append_sealed(seal)?;
            }
        }
        self.file.append(&self.writer.finish())?;
        Ok(self.file)
    }
}
