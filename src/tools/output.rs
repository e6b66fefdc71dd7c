//! Writing a data set as a snapshot.

use std::io;
use std::path::Path;

use perdura_storage_format::rdb::{Compression, Head, Key, Options, Position};

use super::contents::{Census, Held, Item};
use super::dataset::Data;
use super::files::touch;
use super::{Result, Tools};
use crate::keyspace::{SavedKey, SharedRecord};
use crate::persistence::TempFile;
use crate::persistence::snapshot::{Format, RdbFormat};
use crate::value::codec::BIG_VALUE_BYTES;

const COPY_BYTES: usize = 1 << 20;

/// What a snapshot says of itself, and how it is packed.
#[derive(Clone, Copy)]
pub struct Form {
    pub position: Position,
    pub created_ms: i64,
    pub is_log_base: bool,
    pub compression: Compression,
}

impl Form {
    pub fn options(self) -> Options {
        Options::new(self.compression, true)
    }
}

impl Tools {
    /// The form of a snapshot that is made now.
    pub(super) fn form(&self, position: Position, compression: Compression) -> Form {
        Form {
            position,
            created_ms: self.engine.host.now_ms().cast_signed(),
            is_log_base: false,
            compression,
        }
    }

    pub(super) fn begin_snapshot(
        &self,
        path: &Path,
        form: Form,
        census: &Census,
    ) -> io::Result<Box<RdbFormat>> {
        let Form { position, created_ms, is_log_base, .. } = form;
        let databases = census.databases.values().copied().collect();
        let head = Head {
            position,
            created_ms,
            is_log_base,
            has_field_deadlines: census.has_field_deadlines,
            databases,
            replication: None,
        };
        let functions: Vec<_> = census.functions.iter().map(Vec::as_slice).collect();
        RdbFormat::with_head(&self.disk, path, &head, &functions, form.options()).map(Box::new)
    }

    /// Writes all that is supported of `data`, which `census` has counted, as the future `path`.
    pub(super) fn write(
        &mut self,
        data: &mut Data,
        census: &Census,
        path: &Path,
        form: Form,
    ) -> Result<TempFile> {
        let mut format = self.begin_snapshot(path, form, census)?;
        self.visit(data, &mut |item| match item {
            Item::Key(key, value) => write_key(&mut format, key, value),
            Item::Function(_) | Item::Unsupported(_) | Item::ModuleData(_) => Ok(()),
        })?;
        Ok(format.finish()?)
    }

    /// As [`Tools::write`], for data that has not been counted.
    pub(super) fn write_all(
        &mut self,
        data: &mut Data,
        path: &Path,
        form: Form,
    ) -> Result<TempFile> {
        let mut census = Census::default();
        self.visit(data, &mut |item| census.add(&item))?;
        self.write(data, &census, path, form)
    }
}

pub fn write_key(format: &mut RdbFormat, key: Key<'_>, value: Held<'_>) -> io::Result<()> {
    let (database, deadline) =
        (key.database as usize, key.deadline_ms.map(|ms| ms.max(0).cast_unsigned()));
    match value {
        Held::Shared(value) if value.view().estimated_bytes() > BIG_VALUE_BYTES => {
            let key = SavedKey { database, key: key.name.to_vec(), deadline, usage: key.usage };
            format.begin_big(SharedRecord { key, source: value.into(), id: None })?;
            while !format.step_big(None)?.is_last {}
            Ok(())
        }
        value => format
            .write(SavedKey { database, key: key.name, deadline, usage: key.usage }, value.view()),
    }
}

/// Writes `bytes` as the future `path`.
pub fn copy(tools: &Tools, bytes: &[u8], path: &Path) -> io::Result<TempFile> {
    let mut file = TempFile::create(&tools.disk, path)?;
    tools.progress.begin(bytes.len() as u64);
    for piece in bytes.chunks(COPY_BYTES) {
        // The system would blame a bad page of the source on the write.
        touch(piece);
        file.append(piece)?;
        tools.progress.reach(file.length() as usize);
    }
    Ok(file)
}
