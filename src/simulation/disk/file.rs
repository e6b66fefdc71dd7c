//! A file's two copies: the one in the page cache, and the one on the disk.

use std::sync::Arc;

use fastrand::Rng;

#[derive(Clone)]
enum Change {
    Write { offset: usize, bytes: Vec<u8> },
    Truncate { length: usize },
}

/// What a sync that starts now is responsible for.
#[derive(Clone, Copy)]
pub struct Coverage {
    changes: usize,
    length: usize,
}

#[derive(Clone, Default)]
pub struct Contents {
    pub cached: Arc<Vec<u8>>,
    pub reserved_to: usize,
    /// Bytes that a mapping cannot read.
    pub bad_sector: Option<std::ops::Range<usize>>,
    durable: Arc<Vec<u8>>,
    unsynced: Vec<Change>,
    /// How many changes have left `unsynced`.
    settled: usize,
}

impl Contents {
    pub fn synced(bytes: Vec<u8>) -> Self {
        let bytes = Arc::new(bytes);
        Self { cached: bytes.clone(), durable: bytes, ..Self::default() }
    }

    pub fn allocated_bytes(&self) -> usize {
        self.cached.len().max(self.reserved_to)
    }

    pub fn unsynced_bytes(&self) -> usize {
        self.cached.len().saturating_sub(self.durable.len())
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        if !bytes.is_empty() {
            put(Arc::make_mut(&mut self.cached), offset, bytes);
            self.unsynced.push(Change::Write { offset, bytes: bytes.to_vec() });
        }
    }

    pub fn truncate(&mut self, length: usize) {
        Arc::make_mut(&mut self.cached).resize(length, 0);
        self.reserved_to = 0;
        self.unsynced.push(Change::Truncate { length });
    }

    pub fn coverage(&self) -> Coverage {
        Coverage { changes: self.settled + self.unsynced.len(), length: self.cached.len() }
    }

    pub fn sync(&mut self, coverage: Coverage) {
        self.settle(coverage, usize::MAX, || true);
        Arc::make_mut(&mut self.durable).resize(coverage.length, 0);
    }

    /// The sectors that fail stay readable, and count as clean: no later sync writes them.
    pub fn fail_sync(&mut self, coverage: Coverage, sector_bytes: usize, random: &mut Rng) {
        let share = surviving_share(random);
        self.settle(coverage, sector_bytes, || random.f32() < share);
    }

    /// Each unsynced sector arrives or not, and the length is any that the file was passing through.
    pub fn cut_power(&mut self, sector_bytes: usize, random: &mut Rng) {
        let synced_length = self.durable.len();
        if !self.unsynced.is_empty() {
            self.fail_sync(self.coverage(), sector_bytes, random);
            let (least, most) =
                (synced_length.min(self.cached.len()), synced_length.max(self.cached.len()));
            let length = [self.durable.len(), most, random.usize(least..=most)][random.usize(..3)];
            Arc::make_mut(&mut self.durable).resize(length, 0);
        }
        (self.cached, self.reserved_to) = (self.durable.clone(), 0);
    }

    fn settle(&mut self, coverage: Coverage, sector_bytes: usize, mut lands: impl FnMut() -> bool) {
        let count = coverage.changes.saturating_sub(self.settled);
        self.settled += count;
        let durable = Arc::make_mut(&mut self.durable);
        for change in self.unsynced.drain(..count) {
            match change {
                Change::Truncate { length } if lands() => durable.resize(length, 0),
                Change::Truncate { .. } => {}
                Change::Write { mut offset, bytes } => {
                    let mut rest = &bytes[..];
                    while !rest.is_empty() {
                        let length = rest.len().min(sector_bytes - offset % sector_bytes);
                        if lands() {
                            put(durable, offset, &rest[..length]);
                        }
                        (offset, rest) = (offset + length, &rest[length..]);
                    }
                }
            }
        }
    }
}

/// How much of what is unsynced survives one failure. The extremes find the most.
pub fn surviving_share(random: &mut Rng) -> f32 {
    [0.0, 0.0, 0.5, 0.5, 0.9, 1.0][random.usize(..6)]
}

fn put(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    file.resize(file.len().max(offset), 0);
    let (inside, beyond) = bytes.split_at(bytes.len().min(file.len() - offset));
    file[offset..offset + inside.len()].copy_from_slice(inside);
    file.extend_from_slice(beyond);
}
