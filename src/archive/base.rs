//! Uploading a base, one part at a time.

use std::io;

use bytes::Bytes;
use perdura_storage_format::archive::{BaseId, LineId, Name, encode_part};
use perdura_storage_format::log::Reader;

use super::fault::Fault;
use super::source::Source;
use crate::persistence::disk::File;
use crate::persistence::load::snapshot::facts;

const PART_BYTES: u64 = if cfg!(test) { 300 } else { 8 << 20 };

/// The log's base. It is open, so it can be finished even if a rewrite deletes it.
pub struct Base {
    /// Its number in the manifest.
    pub number: u64,
    pub commit: u64,
    pub time_ms: u64,
    pub uploaded_parts: u64,
    file: Box<dyn File>,
    length: u64,
}

impl Base {
    /// `now_ms` dates a base that does not date itself.
    pub fn open(source: &Source, now_ms: u64) -> Result<Self, Fault> {
        let Some(listed) = &source.files.manifest.base else {
            return Err(Fault::NeedsRewrite("it has no base".into()));
        };
        let path = source.path_of(listed);
        let mapped = source.disk.map(&path)?.ok_or(Fault::Changing)?;
        let time_ms = mapped.read(|bytes| match facts(bytes) {
            Ok(facts) => facts.created_ms,
            Err(_) => Reader::of_synced(bytes, 0).next().and_then(|record| record.ok()?.time_ms),
        });
        let file = source.disk.open(&path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Fault::Changing,
            _ => error.into(),
        })?;
        Ok(Self {
            number: listed.sequence,
            commit: source.lineage.base_commit,
            time_ms: time_ms
                .map_err(unreadable)?
                .filter(|time_ms| time_ms >> 63 == 0)
                .unwrap_or(now_ms),
            uploaded_parts: 0,
            file,
            length: mapped.length() as u64,
        })
    }

    /// Whether an archived base of the same history is this one.
    pub fn is(&self, other: BaseId) -> bool {
        self.id(other.epoch) == other
    }

    pub fn is_uploaded(&self) -> bool {
        self.uploaded_parts == self.id(0).parts
    }

    pub fn uploaded_percent(&self) -> u64 {
        100 * self.uploaded_parts / self.id(0).parts
    }

    /// The size of the next part, before compression.
    pub fn part_bytes(&self) -> usize {
        (self.length - self.uploaded_parts * PART_BYTES).min(PART_BYTES) as usize
    }

    /// The next part's object, which is the same however often it is asked for.
    pub fn next_part(&self, line: LineId, epoch: u64) -> Result<(Name, Bytes), Fault> {
        let (name, offset) = (
            Name::Part(line, self.id(epoch), self.uploaded_parts + 1),
            self.uploaded_parts * PART_BYTES,
        );
        let mut bytes = vec![0; self.part_bytes()];
        self.file.read_at(offset, &mut bytes).map_err(unreadable)?;
        Ok((name, encode_part(name, &bytes).into_boxed_slice().into()))
    }

    fn id(&self, epoch: u64) -> BaseId {
        let parts = self.length.div_ceil(PART_BYTES).max(1);
        BaseId { commit: self.commit, epoch, time_ms: self.time_ms, parts }
    }
}

fn unreadable(error: io::Error) -> Fault {
    Fault::NeedsRewrite(error.to_string())
}
