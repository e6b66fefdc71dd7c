//! Loading a snapshot into an empty keyspace.
//!
//! Threads take turns with the keyspace. Each verifies and decodes a chunk on its own, and then
//! inserts the entries. A file without chunks is decoded by one thread and inserted by another.

mod batch;
mod modules;
mod target;
#[cfg(test)]
mod tests;

use std::sync::mpsc;
use std::{iter, mem, panic, thread};

use parking_lot::Mutex;
use perdura_storage_format::rdb::{self, Buffer, Chunks, Error, Position, Problem, Receipt};
use perdura_storage_format::rdb::{Snapshot, Summary};
use perdura_storage_format::replication::State;

use crate::keyspace::Keyspace;
use batch::{Batch, Decoder, Extras};
pub use modules::{describe_dropped, note_module};
use target::Target;

/// How many entries of a file without chunks are inserted at a time.
const BATCH_LEN: usize = 2048;
/// How many batches decoding may be ahead of inserting.
const QUEUE_LEN: usize = 4;

/// What a snapshot's first bytes say about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Facts {
    /// The commit that it equals, unless another program wrote it.
    pub position: Option<Position>,
    pub created_ms: Option<u64>,
    pub version: rdb::Version,
}

/// What a load has found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loaded {
    pub facts: Facts,
    pub keys: u64,
    /// Collections without elements, which old versions of Redis could save and no key can hold.
    pub empty_keys: u64,
    /// Where the snapshot ends. A log may follow.
    pub end_offset: usize,
    /// The source of each function library.
    pub functions: Vec<Vec<u8>>,
    /// The module types whose data outside any key was passed over. Only the file has that data.
    pub dropped_modules: Vec<String>,
    pub replication: Option<State>,
}

impl From<&Snapshot<'_>> for Facts {
    fn from(snapshot: &Snapshot<'_>) -> Self {
        Self {
            position: snapshot.head.as_ref().map(|head| head.position),
            created_ms: snapshot.created_ms.and_then(|time_ms| time_ms.try_into().ok()),
            version: snapshot.version,
        }
    }
}

/// Reads only the head, which is quick for a file of any size.
pub fn facts(bytes: &[u8]) -> Result<Facts, Error> {
    if super::is_gzip(bytes) {
        return Err(Problem::unsupported("gzip").at(0));
    }
    Snapshot::open(bytes).map(|snapshot| Facts::from(&snapshot))
}

/// Loads every key, even one that has expired, on up to `threads` threads including this one.
/// `now_ms` only dates the keys' last use. `progress` is told how many bytes are done.
///
/// After an error the keyspace holds unverified data, and must be thrown away.
pub fn load(
    bytes: &[u8],
    keyspace: &mut Keyspace,
    now_ms: u64,
    threads: usize,
    mut progress: impl FnMut(usize) + Send,
) -> Result<Loaded, Error> {
    let snapshot = Snapshot::open(bytes)?;
    let mut decoder = Decoder::new(keyspace, now_ms);
    let mut target = Target::new(keyspace, &mut progress);
    snapshot.head.iter().flat_map(|head| &head.databases).for_each(|size| target.reserve(size));
    let summary = match snapshot.chunks() {
        Some(chunks) => load_chunks(chunks, decoder, &mut target, threads)?,
        None if threads > 1 => load_overlapped(&snapshot, &mut decoder, &mut target)?,
        None => decode_in_order(&snapshot, &mut decoder, |batch| target.insert(batch))?,
    };
    let Extras { empty_keys, functions, dropped_modules } = target.finish(summary.end_offset)?;
    Ok(Loaded {
        facts: Facts::from(&snapshot),
        keys: summary.keys - empty_keys,
        empty_keys,
        end_offset: summary.end_offset,
        functions,
        dropped_modules,
        replication: snapshot.replication,
    })
}

/// The chunks that no thread has taken yet, and what became of the others.
struct Work<'a> {
    chunks: Chunks<'a>,
    receipts: Vec<Receipt>,
    errors: Vec<Error>,
}

fn load_chunks(
    chunks: Chunks<'_>,
    mut decoder: Decoder,
    target: &mut Target<'_>,
    threads: usize,
) -> Result<Summary, Error> {
    let work = Mutex::new(Work { chunks, receipts: Vec::new(), errors: Vec::new() });
    let target = Mutex::new(target);
    let run = |mut decoder: Decoder| {
        let mut buffer = Buffer::default();
        let next_chunk = || {
            let mut work = work.lock();
            if work.errors.is_empty() { work.chunks.next() } else { None }
        };
        for chunk in iter::from_fn(next_chunk) {
            let outcome = chunk.and_then(|chunk| {
                let read = chunk.read(&mut buffer, |record| decoder.decode(record));
                // Until its checksum is reached, damage to a long chunk can pass for anything.
                let receipt = read.or_else(|error| chunk.verify(&mut buffer).and(Err(error)))?;
                let batch = decoder.take_batch(receipt.offset..receipt.end_offset);
                target.lock().insert(batch).map(|()| receipt)
            });
            match outcome {
                Ok(receipt) => work.lock().receipts.push(receipt),
                Err(error) => work.lock().errors.push(error),
            }
        }
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            let decoder = decoder.fork();
            if let Err(error) = loader_thread().spawn_scoped(scope, || run(decoder)) {
                tracing::warn!("Loading with fewer threads: {error}");
                break;
            }
        }
        run(decoder);
    });
    let Work { chunks, receipts, errors } = work.into_inner();
    // Chunks are taken in order, so the first damage has been found whatever the timing.
    errors.into_iter().min_by_key(|error| error.offset).map_or_else(|| chunks.finish(receipts), Err)
}

fn load_overlapped(
    snapshot: &Snapshot<'_>,
    decoder: &mut Decoder,
    target: &mut Target<'_>,
) -> Result<Summary, Error> {
    let (sender, batches) = mpsc::sync_channel(QUEUE_LEN);
    thread::scope(|scope| {
        let insert = || batches.into_iter().try_for_each(|batch| target.insert(batch));
        let inserter = loader_thread().spawn_scoped(scope, insert);
        let inserter = inserter.map_err(|error| Problem::Stopped(error.into()).at(0))?;
        let summary = decode_in_order(snapshot, decoder, move |batch| {
            sender.send(batch).map_err(|_| inserting_has_failed().at(0))
        });
        inserter.join().unwrap_or_else(|payload| panic::resume_unwind(payload)).and(summary)
    })
}

fn decode_in_order(
    snapshot: &Snapshot<'_>,
    decoder: &mut Decoder,
    mut insert: impl FnMut(Batch) -> Result<(), Error>,
) -> Result<Summary, Error> {
    let (mut start, mut failure) = (0, None);
    let summary = snapshot.read(|record, offset| {
        if decoder.len() >= BATCH_LEN {
            let batch = decoder.take_batch(mem::replace(&mut start, offset)..offset);
            if let Err(error) = insert(batch) {
                failure = Some(error);
                return Err(inserting_has_failed());
            }
        }
        decoder.decode(record)
    });
    let summary = failure.map_or(summary, Err)?;
    insert(decoder.take_batch(start..summary.end_offset)).map(|()| summary)
}

/// Stops the decoding. The error that is reported is the insertion's own.
fn inserting_has_failed() -> Problem {
    Problem::Stopped("inserting has failed".into())
}

fn loader_thread() -> thread::Builder {
    thread::Builder::new().name("loader".into())
}
