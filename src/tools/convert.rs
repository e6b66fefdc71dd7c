//! Writing a snapshot or a log's data as a snapshot of another form.

use std::io;
use std::path::Path;
use std::str::FromStr;

use perdura_storage_format::rdb::{
    ChunkBuilder, Compression, Key, Sealer, ValkeyWriter, ValueType,
};

use super::contents::{Held, Item, describe};
use super::dataset::{Dataset, Origin};
use super::locate::Target;
use super::output::{Form, write_key};
use super::{Result, Tools, folder_of, refuse};
use crate::persistence::folder::lock;
use crate::persistence::snapshot::Format;
use crate::persistence::{LoadError, TempFile};
use crate::value::{Edit, Editor, Hash, HashRef, Value, ValueRef, codec};

/// A release of Redis or Valkey, by the one thing in which their files differ for us.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    /// Either one, from before hash fields had deadlines.
    Early,
    Redis,
    Valkey,
}

impl FromStr for Peer {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a name and a version, such as redis-7.2 or valkey-9";
        let (name, version) = text.split_once('-').ok_or(EXPECTED)?;
        let numbers: std::result::Result<Vec<u32>, _> =
            version.split('.').map(str::parse).collect();
        let numbers = numbers.map_err(|_| EXPECTED)?;
        match (&*name.to_ascii_lowercase(), (numbers[0], numbers.get(1).copied().unwrap_or(0))) {
            ("redis" | "valkey", (..7, _)) => {
                Err("the oldest release that reads Perdura's files is Redis 7.0")
            }
            ("redis", (7, ..4)) | ("valkey", (..9, _)) => Ok(Self::Early),
            ("redis", _) => Ok(Self::Redis),
            ("valkey", _) => Ok(Self::Valkey),
            _ => Err(EXPECTED),
        }
    }
}

/// Is told of each thing that is left out.
type Dropped<'d> = &'d mut dyn FnMut(&str) -> io::Result<()>;

/// What to convert to.
#[derive(Clone, Copy)]
pub struct Conversion {
    pub compression: Compression,
    pub peer: Option<Peer>,
    pub skips_unsupported: bool,
}

impl Tools {
    /// Writes the newest data in `input` to the new file `output`.
    pub fn convert(
        &mut self,
        input: &Path,
        output: &Path,
        conversion: Conversion,
        dropped: Dropped<'_>,
    ) -> Result<Origin> {
        if conversion.peer.is_some() && conversion.compression == Compression::Lz4 {
            return refuse("Redis and Valkey do not read LZ4".to_owned());
        }
        self.require_free(output)?;
        let mut dataset = self.open(input, None)?;
        let peer = conversion.peer.filter(|_| dataset.census.has_field_deadlines);
        let drops_deadlines = peer == Some(Peer::Early);
        if !conversion.skips_unsupported {
            dataset.census.require_supported(&dataset.origin.source)?;
            if drops_deadlines {
                let detail = "hash fields have TTLs, which need Redis 7.4 or Valkey 9; --skip-unsupported drops them";
                return Err(LoadError::unsupported(&dataset.origin.source, detail).into());
            }
        }
        let position =
            dataset.position.filter(|_| !drops_deadlines).unwrap_or_else(|| self.new_history());
        let mut form = self.form(position, conversion.compression);
        form.created_ms = dataset.origin.time_ms.map_or(form.created_ms, u64::cast_signed);

        // A name of its own, so that it is neither the input's nor another conversion's.
        let staged = output.with_file_name(format!("convert-{:016x}", self.engine.random.u64(..)));
        let file = if peer == Some(Peer::Valkey) {
            self.write_for_valkey(&mut dataset, &staged, form, dropped)?
        } else {
            dataset.census.has_field_deadlines &= !drops_deadlines;
            let mut format = self.begin_snapshot(&staged, form, &dataset.census)?;
            let (mut editor, now_ms) =
                (self.engine.keyspace.editor().fork(), self.engine.host.now_ms());
            self.visit(&mut dataset.data, &mut |item| {
                let Some((key, value)) = key_of(item, dropped)? else { return Ok(()) };
                let Some(hash) = with_field_deadlines(&value).filter(|_| drops_deadlines) else {
                    return write_key(&mut format, key, value);
                };
                dropped(&describe(key, "the TTLs of hash fields"))?;
                let lasting = without_deadlines(hash, now_ms, &mut editor);
                if lasting.view().is_void() {
                    dataset.origin.keys -= 1;
                    return Ok(());
                }
                write_key(&mut format, key, Held::Shared(lasting.into()))
            })?;
            format.finish()?
        };
        file.sync()?;
        self.require_free(output)?;
        // Unlike a rename, this fails if the name has been taken since.
        self.disk.link(&TempFile::path_for(&staged), output)?;
        drop(file);
        self.disk.sync_folder(folder_of(output))?;
        Ok(dataset.origin)
    }

    /// The folder's lock is only tried, so that several conversions can share a folder.
    fn require_free(&self, output: &Path) -> Result<()> {
        if self.is_taken(output)? {
            return refuse(format!("{} exists, and is not overwritten", output.display()));
        }
        let is_in_log = matches!(self.log_name(folder_of(output)), Ok(Some(_)));
        let target = if is_in_log { Target::Log } else { Target::Snapshot }(output.into());
        Ok(lock(&*self.disk, target.data_folder()).map(drop)?)
    }

    fn write_for_valkey(
        &mut self,
        dataset: &mut Dataset,
        path: &Path,
        form: Form,
        dropped: Dropped<'_>,
    ) -> Result<TempFile> {
        let (mut writer, start) = ValkeyWriter::begin();
        let mut file = TempFile::create(&self.disk, path)?;
        file.append(&start)?;
        let (mut builder, mut sealer) =
            (ChunkBuilder::new(form.options()), Sealer::new(form.options()));
        dataset.census.functions.iter().for_each(|source| builder.function(source));
        let mut sealed = Vec::new();
        let mut flush = |builder: &mut ChunkBuilder| -> io::Result<()> {
            writer.add(sealer.seal(builder, &mut sealed));
            file.append(&sealed)
        };
        self.visit(&mut dataset.data, &mut |item| {
            let Some((key, value)) = key_of(item, dropped)? else { return Ok(()) };
            match with_field_deadlines(&value) {
                Some(hash) => write_valkey_hash(&mut builder, &key, hash),
                None => codec::write_key(&mut builder, &key, value.view()),
            }
            if builder.is_full() { flush(&mut builder) } else { Ok(()) }
        })?;
        flush(&mut builder)?;
        file.append(&writer.finish())?;
        Ok(file)
    }
}

fn key_of<'a>(item: Item<'a>, dropped: Dropped<'_>) -> io::Result<Option<(Key<'a>, Held<'a>)>> {
    match item {
        Item::Key(key, value) => Ok(Some((key, value))),
        Item::Unsupported(what) => dropped(&what).map(|()| None),
        Item::Function(_) | Item::ModuleData(_) => Ok(None),
    }
}

fn with_field_deadlines<'a>(value: &'a Held<'_>) -> Option<HashRef<'a>> {
    match value.view() {
        ValueRef::Hash(hash) if hash.next_deadline().is_some() => Some(hash),
        _ => None,
    }
}

/// Fields that have expired are left out, or they would come back for good.
fn without_deadlines(hash: HashRef<'_>, now_ms: u64, editor: &mut Editor) -> Value {
    let fill = |lasting: &mut Edit<'_, Hash>| {
        for field in hash.iter().filter(|field| field.deadline_ms.is_none_or(|ms| ms >= now_ms)) {
            lasting.set(&field.name.text(), &field.value.text(), None.into());
        }
    };
    editor.build(fill).into()
}

fn write_valkey_hash(builder: &mut ChunkBuilder, key: &Key<'_>, hash: HashRef<'_>) {
    let encoder = builder.key(key, ValueType::ValkeyHashWithDeadlines);
    encoder.length(hash.len() as u64);
    for field in hash.iter() {
        encoder.string(&field.name.text());
        encoder.string(&field.value.text());
        encoder.time(field.deadline_ms.map_or(-1, u64::cast_signed));
    }
}
