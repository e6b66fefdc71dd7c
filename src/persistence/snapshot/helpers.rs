//! Threads that compress and checksum chunks, while the writer goes on walking.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::{io, mem, thread};

use parking_lot::Mutex;
use perdura_storage_format::rdb::{ChunkBuilder, Options, Seal, Sealer};

/// One walk cannot keep more than this busy.
const MAX_THREADS: usize = 3;
/// One to work on, and the next.
const PARCELS_PER_THREAD: usize = 2;

/// A chunk on its way to a helper and back.
pub struct Parcel {
    keys: ChunkBuilder,
    pub sealed: Vec<u8>,
    pub seal: Seal,
}

/// The threads start when they are first needed, and end when this is dropped.
pub struct Helpers {
    /// How many may work at once.
    pub spare_cores: usize,
    options: Options,
    threads: usize,
    away: usize,
    empty: Vec<Parcel>,
    work: (Sender<Parcel>, Arc<Mutex<Receiver<Parcel>>>),
    done: (Sender<Parcel>, Receiver<Parcel>),
}

impl Helpers {
    pub fn new(options: Options) -> Self {
        let (sender, receiver) = channel();
        let work = (sender, Arc::new(Mutex::new(receiver)));
        Self {
            spare_cores: 0,
            options,
            threads: 0,
            away: 0,
            empty: Vec::new(),
            work,
            done: channel(),
        }
    }

    /// Trades a full builder for an empty one, and returns false instead if no helper has room.
    pub fn offer(&mut self, keys: &mut ChunkBuilder) -> bool {
        let wanted = self.spare_cores.min(MAX_THREADS);
        if self.threads < wanted
            && let Err(error) = self.spawn()
        {
            tracing::debug!("Saving with fewer threads: {error}");
        }
        if self.away >= wanted.min(self.threads) * PARCELS_PER_THREAD {
            return false;
        }
        let new = || Parcel {
            keys: ChunkBuilder::new(self.options),
            sealed: Vec::new(),
            seal: Seal::default(),
        };
        let mut parcel = self.empty.pop().unwrap_or_else(new);
        mem::swap(&mut parcel.keys, keys);
        self.work.0.send(parcel).expect("this holds the receiver too");
        self.away += 1;
        true
    }

    /// A sealed chunk, if one is ready or, with `waits`, if one is still to come.
    pub fn collect(&mut self, waits: bool) -> Option<Parcel> {
        let parcel = if waits && self.away > 0 {
            self.done.1.recv().ok()
        } else {
            self.done.1.try_recv().ok()
        };
        parcel.inspect(|_| self.away -= 1)
    }

    pub fn reuse(&mut self, parcel: Parcel) {
        self.empty.push(parcel);
    }

    fn spawn(&mut self) -> io::Result<()> {
        let (work, done, mut sealer) =
            (self.work.1.clone(), self.done.0.clone(), Sealer::new(self.options));
        thread::Builder::new().name("perdura-seal".into()).spawn(move || {
            let next = || work.lock().recv();
            while let Ok(mut parcel) = next() {
                parcel.seal = sealer.seal(&mut parcel.keys, &mut parcel.sealed);
                if done.send(parcel).is_err() {
                    return;
                }
            }
        })?;
        self.threads += 1;
        Ok(())
    }
}
