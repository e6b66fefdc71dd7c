//! The snapshots of full syncs. Replicas share one for as long as any of them still needs it.

use std::io;
use std::sync::{Arc, Weak};

use perdura_storage_format::rdb::{self, Compression, Dialect, Head, Options};
use perdura_storage_format::replication::{Position, State};

use super::{Replica, ReplicaPhase};
use crate::engine::{ClientId, Cut, Engine, Purpose};

/// The first Valkey that has deadlines on hash fields.
const VALKEY_WITH_FIELD_DEADLINES: u64 = 9;

/// Fills a buffer with a file's bytes from an offset on, which may block.
type ReadAt = Box<dyn Fn(u64, &mut [u8]) -> io::Result<()> + Send + Sync>;

/// A finished snapshot, on its way to replicas.
pub struct Shipment {
    contents: Contents,
    pub length: u64,
    pub read_at: ReadAt,
}

impl Shipment {
    pub fn position(&self) -> Position {
        self.contents.position
    }
}

/// What a snapshot holds, and for whom.
#[derive(Clone, Copy)]
struct Contents {
    position: Position,
    /// None if every replica can read it.
    dialect: Option<Dialect>,
}

#[derive(Default)]
pub(super) struct Snapshots {
    running: Option<Contents>,
    finished: Weak<Shipment>,
}

impl Snapshots {
    pub(super) fn stop_sharing(&mut self) {
        *self = Self::default();
    }
}

impl Replica {
    /// None if it has no way to hold the deadlines of hash fields.
    fn dialect(&self) -> Option<Dialect> {
        match self.introduction.valkey_version.filter(|_| self.introduction.standing.is_none()) {
            Some(VALKEY_WITH_FIELD_DEADLINES..) => Some(Dialect::Valkey),
            Some(_) => None,
            None => Some(Dialect::Redis),
        }
    }

    fn can_read(&self, contents: Contents) -> bool {
        contents.dialect.is_none() || contents.dialect == self.dialect()
    }

    fn attach(&mut self, contents: Contents, phase: ReplicaPhase) {
        let offset = contents.position.offset;
        (self.phase, self.next_offset, self.acknowledged.offset) = (phase, offset, offset);
    }

    fn is_awaiting_snapshot(&self) -> bool {
        matches!(self.phase, ReplicaPhase::AwaitingSnapshot)
    }

    fn is_snapshotting(&self) -> bool {
        matches!(self.phase, ReplicaPhase::Snapshotting)
    }
}

impl Engine {
    pub(super) fn request_snapshot(&mut self, client: ClientId) {
        self.stats.full_syncs += 1;
        let filter = self.replica(client).and_then(|it| it.introduction.wants_functions_only);
        if let Some(has_functions) = filter {
            return self.ship_keyless_snapshot(client, has_functions);
        }
        let Some(node) = self.replica(client).map(Replica::node) else { return };
        let (least_offset, is_wanted) =
            (self.least_offset_for(node), self.is_snapshot_for_replicas_wanted());
        let Snapshots { running, finished } = &self.replication.snapshots;
        let running = running.filter(|_| is_wanted).map(|it| (it, ReplicaPhase::Snapshotting));
        let finished = finished.upgrade().map(|it| (it.contents, ReplicaPhase::Receiving(it)));
        let Some(replica) = self.replica_mut(client) else { return };
        tracing::info!("The replica at {} needs a full sync", replica.address());
        let suits =
            |(it, _): &(Contents, _)| replica.can_read(*it) && it.position.offset >= least_offset;
        match running.into_iter().chain(finished).find(suits) {
            Some((contents, phase)) => replica.attach(contents, phase),
            None => {
                replica.phase = ReplicaPhase::AwaitingSnapshot;
                self.persistence.schedule(Purpose::FullSync, None);
            }
        }
    }

    /// For `redis-cli`. With no keys it needs no cut.
    pub fn keyless_snapshot(&mut self, has_functions: bool) -> Vec<u8> {
        self.keyspace.observe_everything();
        let libraries = self.scripts.libraries.sources();
        let sources = Vec::from_iter(libraries.iter().filter(|_| has_functions).map(|it| &**it));
        let head = Head {
            position: rdb::Position { history: self.random.u64(..), commit: 1 },
            created_ms: self.keyspace.now_ms().cast_signed(),
            ..Head::default()
        };
        let options = Options::new(Compression::None, true);
        let (writer, mut file) = rdb::Writer::begin(&head, &sources, options);
        file.extend(writer.finish());
        file
    }

    fn ship_keyless_snapshot(&mut self, client: ClientId, has_functions: bool) {
        let file = self.keyless_snapshot(has_functions);
        let length = file.len() as u64;
        let read_at: ReadAt = Box::new(move |offset, buffer| {
            buffer.copy_from_slice(&file[offset as usize..][..buffer.len()]);
            Ok(())
        });
        self.journal.select_again();
        let contents = Contents { position: self.stream_position(), dialect: None };
        let Some(replica) = self.replica_mut(client) else { return };
        // It lacks the keys, so it can be no member.
        replica.introduction.standing = None;
        let shipment = Arc::new(Shipment { contents, length, read_at });
        replica.attach(contents, ReplicaPhase::Receiving(shipment));
    }

    /// Gives a cut that has just been made to the replicas that wait for one and can read the same.
    pub(in crate::engine) fn assign_cut(&mut self, cut: &mut Cut) {
        let (position, has_deadlines) = (self.stream_position(), cut.summary.has_field_deadlines);
        self.drop_replicas_that("its version has no deadlines on hash fields", |replica| {
            replica.is_awaiting_snapshot() && has_deadlines && replica.dialect().is_none()
        });
        let mut waiting = self.replication.replicas.iter().filter(|it| it.is_awaiting_snapshot());
        let dialect = waiting.next().and_then(Replica::dialect).filter(|_| has_deadlines);
        let contents = Contents { position, dialect };
        for replica in self.replication.replicas.iter_mut().filter(|it| it.is_awaiting_snapshot()) {
            match replica.can_read(contents) {
                true => replica.attach(contents, ReplicaPhase::Snapshotting),
                false => self.persistence.schedule(Purpose::FullSync, None),
            }
        }
        self.replication.snapshots.running = Some(contents);
        self.journal.select_again();
        cut.dialect = dialect.unwrap_or_default();
        let for_others = |State { position, database, group, .. }| State {
            position,
            database,
            group,
            ..State::default()
        };
        cut.replication = cut.replication.take().map(for_others);
    }

    pub fn is_snapshot_for_replicas_wanted(&self) -> bool {
        self.replication.replicas.iter().any(Replica::is_snapshotting)
    }

    /// Hands the replicas their snapshot, which is a file of this length.
    pub fn ship_snapshot(&mut self, length: u64, read_at: ReadAt) {
        let Some(contents) = self.replication.snapshots.running.take() else { return };
        let (shipment, now) =
            (Arc::new(Shipment { contents, length, read_at }), self.host.instant());
        for replica in self.replication.replicas.iter_mut().filter(|it| it.is_snapshotting()) {
            (replica.phase, replica.last_alive) = (ReplicaPhase::Receiving(shipment.clone()), now);
            self.clients[replica.client].link.wake();
        }
        self.replication.snapshots.finished = Arc::downgrade(&shipment);
    }

    /// Comes after every snapshot for replicas, whatever became of it.
    pub(in crate::engine) fn end_snapshot_for_replicas(&mut self) {
        self.replication.snapshots.running = None;
        self.drop_replicas_that("its snapshot has failed", Replica::is_snapshotting);
    }
}
