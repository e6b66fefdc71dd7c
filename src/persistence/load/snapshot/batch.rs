//! The first half of a load, in which records become entries on any thread.

use std::mem;
use std::ops::Range;

use perdura_storage_format::rdb::{self, DatabaseSize, Problem, Record};

use super::note_module;
use crate::keyspace::{AccessRules, Entry, Keyspace};
use crate::value::table::KeyHash;
use crate::value::{Editor, codec};

/// What a run of records holds.
#[derive(Default)]
pub struct Batch {
    /// Where the records are in the file.
    pub offsets: Range<usize>,
    pub sizes: Vec<DatabaseSize>,
    pub entries: Vec<Hashed>,
    pub extras: Extras,
}

/// An entry, and what finds its place.
pub struct Hashed {
    pub database: usize,
    pub hash: KeyHash,
    pub entry: Entry,
}

/// What does not enter the keyspace.
#[derive(Default)]
pub struct Extras {
    pub empty_keys: u64,
    pub functions: Vec<Vec<u8>>,
    pub dropped_modules: Vec<String>,
}

impl Extras {
    pub fn add(&mut self, more: Self) {
        self.empty_keys += more.empty_keys;
        self.functions.extend(more.functions);
        more.dropped_modules.iter().for_each(|name| note_module(&mut self.dropped_modules, name));
    }
}

/// Turns records into batches, without the keyspace.
pub struct Decoder {
    editor: Editor,
    databases: usize,
    now_ms: u64,
    access_rules: AccessRules,
    batch: Batch,
}

impl Decoder {
    pub fn new(keyspace: &mut Keyspace, now_ms: u64) -> Self {
        let (databases, access_rules) = (keyspace.databases().len(), keyspace.access_rules());
        Self {
            editor: keyspace.editor().fork(),
            databases,
            now_ms,
            access_rules,
            batch: Batch::default(),
        }
    }

    /// A decoder for another thread.
    pub fn fork(&mut self) -> Self {
        Self { editor: self.editor.fork(), batch: Batch::default(), ..*self }
    }

    /// The number of entries in the batch.
    pub fn len(&self) -> usize {
        self.batch.entries.len()
    }

    pub fn take_batch(&mut self, offsets: Range<usize>) -> Batch {
        let next = Batch { entries: Vec::with_capacity(self.len()), ..Batch::default() };
        Batch { offsets, ..mem::replace(&mut self.batch, next) }
    }

    #[inline]
    pub fn decode(&mut self, record: Record<'_, '_>) -> Result<(), Problem> {
        match record {
            Record::Key(key, value) => self.decode_key(key, value)?,
            Record::Size(size) => self.batch.sizes.push(size),
            Record::Function(source) => self.batch.extras.functions.push(source.to_vec()),
            Record::Aux { .. } => {}
            Record::Unsupported { key: None, what } => {
                note_module(&mut self.batch.extras.dropped_modules, what)
            }
            Record::Unsupported { what, .. } => return Err(Problem::unsupported(what)),
        }
        Ok(())
    }

    #[inline]
    fn decode_key(&mut self, key: rdb::Key<'_>, value: rdb::Value<'_, '_>) -> Result<(), Problem> {
        let database = key.database as usize;
        if database >= self.databases {
            let needed = database + 1;
            let text = format!("it is in database {database}; set `databases` to {needed} or more");
            return Err(Problem::Stopped(text.into()));
        }
        let value = codec::decode(value, &mut self.editor)?;
        if value.view().is_void() {
            self.batch.extras.empty_keys += 1;
            return Ok(());
        }
        let deadline = key.deadline_ms.map(|deadline_ms| deadline_ms.max(0).cast_unsigned());
        let entry = Entry::packed(key.name, value.view(), deadline)
            .unwrap_or_else(|| Entry::new(key.name, value.into_value(), deadline));
        entry.set_access(self.access_rules.bits(self.now_ms, key.usage));
        self.batch.entries.push(Hashed {
            database,
            hash: self.editor.hasher().hash(key.name),
            entry,
        });
        Ok(())
    }
}
