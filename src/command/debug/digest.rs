//! `DEBUG DIGEST`. It is computed as in Redis, so that a migration can be checked with it.

use sha1_smol::Sha1;

use crate::keyspace::{Entry, Keyspace};
use crate::number::format_double;
use crate::value::ValueRef;
use crate::value::stream::Id;

/// A hash that is built up in or out of order.
#[derive(Clone, Copy, Default)]
pub struct Digest([u8; 20]);

impl Digest {
    pub fn hex(self) -> String {
        self.0.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    /// Adds bytes whose place among the others does not matter.
    fn add(&mut self, bytes: &[u8]) {
        self.add_hash(&Sha1::from(bytes));
    }

    fn add_hash(&mut self, hash: &Sha1) {
        self.0.iter_mut().zip(hash.digest().bytes()).for_each(|(byte, other)| *byte ^= other);
    }

    /// Adds bytes whose place does.
    fn append(&mut self, bytes: &[u8]) {
        self.append_hash(&Sha1::from(bytes));
    }

    fn append_hash(&mut self, hash: &Sha1) {
        self.add_hash(hash);
        self.0 = Sha1::from(self.0).digest().bytes();
    }

    fn of_pair(first: &[u8], second: &[u8]) -> Self {
        let mut digest = Self::default();
        digest.append(first);
        digest.append(second);
        digest
    }

    fn append_value(&mut self, entry: &Entry, now_ms: u64) {
        let mut append_type = |number: u32| self.append(&number.to_be_bytes());
        match entry.value().as_of(now_ms) {
            ValueRef::String(string) => {
                append_type(0);
                let mut hash = Sha1::new();
                string.for_each_slice(0..string.len(), |slice| hash.update(slice));
                self.append_hash(&hash);
            }
            ValueRef::List(list) => {
                append_type(1);
                list.for_each(0..list.len(), |item| self.append(&item.text()));
            }
            ValueRef::Set(set) => {
                append_type(2);
                set.iter().for_each(|member| self.add(&member.text()));
            }
            ValueRef::SortedSet(set) => {
                append_type(3);
                for (member, score) in set.iter() {
                    self.add(&Self::of_pair(&member.text(), &format_double(score)).0);
                }
            }
            ValueRef::Hash(hash) => {
                append_type(4);
                for field in hash.iter() {
                    let mut digest = Self::of_pair(&field.name.text(), &field.value.text());
                    if field.deadline_ms.is_some() {
                        digest.add(b"!!hexpire!!");
                    }
                    self.add(&digest.0);
                }
            }
            // Redis leaves out what is in a document.
            ValueRef::Json(_) => append_type(5),
            ValueRef::Stream(stream) => {
                append_type(6);
                for entry in stream.entries().up_from(Id::default()) {
                    self.append(format!("{}.{}", entry.id.time_ms, entry.id.sequence).as_bytes());
                    entry.elements().for_each(|element| self.append(&element.text()));
                }
            }
        }
        if entry.deadline().is_some() {
            self.add(b"!!expire!!");
        }
    }
}

pub fn of_key(keyspace: &mut Keyspace, key: &[u8]) -> Digest {
    let (mut digest, now_ms) = (Digest::default(), keyspace.expiry_time_ms());
    keyspace.inspect(key).into_iter().for_each(|entry| digest.append_value(entry, now_ms));
    digest
}

pub fn of_everything(keyspace: &mut Keyspace) -> Digest {
    keyspace.observe_everything();
    let (mut total, now_ms) = (Digest::default(), keyspace.expiry_time_ms());
    for number in 0..keyspace.databases().len() {
        if keyspace.databases()[number].len() == 0 {
            continue;
        }
        total.append(&(number as u32).to_be_bytes());
        keyspace.in_database(number, |keyspace| {
            keyspace.scan(0, usize::MAX, |entry| {
                let mut digest = Digest::default();
                digest.append(entry.key());
                digest.append_value(entry, now_ms);
                total.add(&digest.0);
            })
        });
    }
    total
}
