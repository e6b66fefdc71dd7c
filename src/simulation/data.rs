//! A fingerprint of the data in memory, which neither encodings nor the order of keys affect.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::engine::Engine;
use crate::keyspace::Entry;
use crate::value::ValueRef;
use crate::value::codec::commands::write_value;

/// A part of the data that a reply tells of.
#[derive(Clone, Copy)]
pub enum Scope {
    Everything,
    Database(usize),
    Key(usize, u64),
}

/// A key, a function library, or a hash field with a deadline of its own.
#[derive(Clone, PartialEq, Eq)]
struct Part {
    database: usize,
    key: u64,
    due_ms: u64,
    hash: u64,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Data(Vec<Part>);

impl Scope {
    pub fn key(database: usize, key: &[u8]) -> Self {
        Self::Key(database, mix(0, key))
    }
}

impl Data {
    pub fn of(engine: &mut Engine) -> Self {
        let (mut data, keyspace) = (Self::default(), &mut engine.keyspace);
        // A scan frees the due keys that it meets, and looking must change nothing.
        let (observed, was_replaying) =
            (keyspace.observed_commit(), std::mem::replace(&mut keyspace.replaying, true));
        for database in 0..keyspace.databases().len() {
            keyspace.in_database(database, |keyspace| {
                let mut scan = |cursor| keyspace.scan(cursor, 1024, |e| data.add(database, e));
                let mut cursor = scan(0);
                while cursor != 0 {
                    cursor = scan(cursor);
                }
            });
        }
        keyspace.replace_observed_commit(observed);
        keyspace.replaying = was_replaying;
        for library in engine.scripts.libraries.iter() {
            let hash = mix(0, &library.source);
            data.0.push(Part { database: usize::MAX, key: 0, due_ms: u64::MAX, hash });
        }
        data
    }

    /// Leaves out what has expired by `now_ms`, whether or not it has been freed.
    pub fn digest(&self, scope: Scope, now_ms: u64) -> u64 {
        let is_in_scope = |part: &&Part| match scope {
            Scope::Everything => true,
            Scope::Database(database) => part.database == database,
            Scope::Key(database, key) => (part.database, part.key) == (database, key),
        };
        let parts = self.0.iter().filter(is_in_scope).filter(|part| part.due_ms > now_ms);
        parts.map(|part| part.hash).fold(0, u64::wrapping_add)
    }

    fn add(&mut self, database: usize, entry: &Entry) {
        let (key, due_ms) = (mix(0, entry.key()), entry.deadline().unwrap_or(u64::MAX));
        let seed = mix(key ^ due_ms, &[database as u8, entry.value().kind() as u8]);
        let mut hash = 0u64;
        match entry.value() {
            ValueRef::String(string) => hash = mix(seed, &string.text()),
            ValueRef::Set(set) => {
                hash =
                    set.iter().map(|member| mix(seed, &member.text())).fold(0, u64::wrapping_add);
            }
            ValueRef::Hash(fields) => {
                for field in fields.iter() {
                    let own = mix(mix(seed, &field.name.text()), &field.value.text());
                    match field.deadline_ms {
                        None => hash = hash.wrapping_add(own),
                        Some(ms) => {
                            let hash = mix(own, &ms.to_le_bytes());
                            self.0.push(Part { database, key, due_ms: due_ms.min(ms), hash });
                        }
                    }
                }
            }
            // The other types keep their elements in an order that their contents fix.
            value => {
                let mut commands = Vec::new();
                write_value(&mut commands, b"", value);
                hash = mix(seed, &commands);
            }
        }
        self.0.push(Part { database, key, due_ms, hash });
    }
}

fn mix(seed: u64, bytes: &[u8]) -> u64 {
    xxh3_64_with_seed(bytes, seed)
}
