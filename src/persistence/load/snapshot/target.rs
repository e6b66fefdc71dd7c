//! The second half of a load, in which entries enter the keyspace.
//!
//! In the file's order, each would land on a random page of its table, and the bigger the table,
//! the longer the wait for that page. So they first gather in bins, one for each region of it.

use perdura_storage_format::rdb::{DatabaseSize, Error, Problem};

use super::batch::{Batch, Extras, Hashed};
use crate::keyspace::{Entry, Keyspace};
use crate::value::table::{Element, KeyHash, REGIONS};

/// A full bin has one in this many of its region's keys, which is several for each page.
const KEYS_PER_BINNED_KEY: usize = 64;
/// How many entries are prefetched together.
const RUN_LEN: usize = 64;

/// The keyspace that is being filled.
pub struct Target<'a> {
    keyspace: &'a mut Keyspace,
    bins: [Vec<Binned>; REGIONS],
    expected_keys: usize,
    progress: &'a mut (dyn FnMut(usize) + Send),
    done_bytes: usize,
    extras: Extras,
}

struct Binned {
    database: usize,
    hash: KeyHash,
    entry: Entry,
    /// Where its batch starts in the file.
    offset: usize,
}

impl<'a> Target<'a> {
    pub fn new(keyspace: &'a mut Keyspace, progress: &'a mut (dyn FnMut(usize) + Send)) -> Self {
        Self {
            keyspace,
            bins: [const { Vec::new() }; REGIONS],
            expected_keys: 0,
            progress,
            done_bytes: 0,
            extras: Extras::default(),
        }
    }

    pub fn reserve(&mut self, size: &DatabaseSize) {
        if (size.database as usize) < self.keyspace.databases().len() {
            self.keyspace.reserve(size.database as usize, size.keys as usize);
            self.expected_keys = self.expected_keys.max(size.keys as usize);
        }
    }

    pub fn insert(&mut self, batch: Batch) -> Result<(), Error> {
        batch.sizes.iter().for_each(|size| self.reserve(size));
        let full_len = RUN_LEN.max(self.expected_keys / REGIONS / KEYS_PER_BINNED_KEY);
        for Hashed { database, hash, entry } in batch.entries {
            let bin = &mut self.bins[self.keyspace.region_of(database, hash)];
            bin.push(Binned { database, hash, entry, offset: batch.offsets.start });
            if bin.len() >= full_len {
                empty_into(self.keyspace, bin)?;
            }
        }
        self.extras.add(batch.extras);
        self.done_bytes += batch.offsets.len();
        (self.progress)(self.done_bytes);
        Ok(())
    }

    pub fn finish(mut self, end_offset: usize) -> Result<Extras, Error> {
        self.bins.iter_mut().try_for_each(|bin| empty_into(self.keyspace, bin))?;
        (self.progress)(end_offset);
        Ok(self.extras)
    }
}

fn empty_into(keyspace: &mut Keyspace, bin: &mut Vec<Binned>) -> Result<(), Error> {
    let mut rest = bin.drain(..);
    while let run @ [_, ..] = &rest.as_slice()[..rest.len().min(RUN_LEN)] {
        run.iter().for_each(|binned| binned.entry.prefetch());
        run.iter().for_each(|binned| keyspace.prefetch_slots(binned.database, binned.hash));
        for Binned { database, hash, entry, offset } in rest.by_ref().take(RUN_LEN) {
            keyspace.load(database, hash, entry).map_err(|entry| Error {
                problem: Problem::damaged(format!("the key is in database {database} twice")),
                offset,
                key: Some(entry.key().into()),
                type_name: Some(entry.value().kind().name()),
            })?;
        }
    }
    Ok(())
}
