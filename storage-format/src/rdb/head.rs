//! What one of our snapshots says about itself before its first key.

use super::{Problem, Version};
use crate::replication;

/// The name of the AUX record.
pub(super) const AUX: &[u8] = b"perdura-head";
/// Raised only by a change that an older reader would misread.
const FORMAT: u8 = 1;

/// A commit of a data set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// Tells the data set from unrelated ones.
    pub history: u64,
    /// The commit's sequence number.
    pub commit: u64,
}

/// How large a database is. This is a hint for sizing tables: the counts may be off, but the reader
/// cuts them to what the file has room for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatabaseSize {
    /// The database's index.
    pub database: u32,
    /// The number of keys.
    pub keys: u64,
    /// How many of them have a deadline.
    pub deadlines: u64,
}

impl DatabaseSize {
    /// Takes the keys out of `room`, the number that the file can still hold.
    pub(super) fn within(self, room: &mut u64) -> Self {
        let keys = self.keys.min(*room);
        *room -= keys;
        Self { keys, deadlines: self.deadlines.min(keys), ..self }
    }
}

/// The facts at the start of one of our snapshots.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// The commit that the snapshot equals.
    pub position: Position,
    /// When it was cut, since 1970.
    pub created_ms: i64,
    /// Whether it is the base of a log.
    pub is_log_base: bool,
    /// Whether a hash field may have a deadline, which takes RDB version 12 instead of 10.
    pub has_field_deadlines: bool,
    /// The databases that have keys.
    pub databases: Vec<DatabaseSize>,
    /// Where it stands in a replication stream. A reader finds this in the [`Snapshot`](super::Snapshot).
    pub replication: Option<replication::State>,
}

impl Head {
    pub(super) fn version(&self) -> Version {
        Version::to_write(self.has_field_deadlines)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![FORMAT, self.version().number() as u8, self.is_log_base.into()];
        bytes.extend(self.position.history.to_le_bytes());
        bytes.extend(self.position.commit.to_le_bytes());
        bytes.extend(self.created_ms.to_le_bytes());
        bytes.extend((self.databases.len() as u32).to_le_bytes());
        for size in &self.databases {
            bytes.extend(size.database.to_le_bytes());
            bytes.extend(size.keys.to_le_bytes());
            bytes.extend(size.deadlines.to_le_bytes());
        }
        bytes
    }

    /// `version` is the one in the file's first bytes, which no other checksum of ours covers.
    pub(super) fn decode(
        mut bytes: &[u8],
        version: Version,
        mut room: u64,
    ) -> Result<Self, Problem> {
        let bytes = &mut bytes;
        let [format] = take(bytes)?;
        if format != FORMAT {
            return Err(Problem::unsupported(format!("Perdura's snapshot format {format}")));
        }
        let [number, is_log_base] = take(bytes)?;
        if version.number() != u16::from(number) {
            return Err(Problem::damaged("the RDB version is not the one that was written"));
        }
        let history = u64::from_le_bytes(take(bytes)?);
        let commit = u64::from_le_bytes(take(bytes)?);
        let created_ms = i64::from_le_bytes(take(bytes)?);
        let mut databases = Vec::new();
        for _ in 0..u32::from_le_bytes(take(bytes)?) {
            let database = u32::from_le_bytes(take(bytes)?);
            let keys = u64::from_le_bytes(take(bytes)?);
            let deadlines = u64::from_le_bytes(take(bytes)?);
            databases.push(DatabaseSize { database, keys, deadlines }.within(&mut room));
        }
        Ok(Self {
            position: Position { history, commit },
            created_ms,
            is_log_base: is_log_base != 0,
            has_field_deadlines: version == Version::to_write(true),
            databases,
            replication: None,
        })
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Problem> {
    let (taken, rest) =
        bytes.split_first_chunk().ok_or_else(|| Problem::damaged("the head is too short"))?;
    *bytes = rest;
    Ok(*taken)
}
