//! What replicas say that they have, and the clients that wait for that: `WAIT` and `WAITAOF`.

use crate::engine::{Awaited, ClientId, Engine, Wait};
use crate::keyspace::Commit;
use crate::protocol::Reply;

/// How much of the stream a replica has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Acknowledged {
    pub offset: u64,
    /// How much of that is synced, if it has a log and says so.
    pub synced_offset: Option<u64>,
}

/// What a client waits for.
#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    /// The last that it has read or written, and the length of the stream with that.
    pub commit: Commit,
    pub offset: u64,
    pub replicas: usize,
    /// For `WAITAOF`, whether the local log must be synced too. Replicas then count once they have synced.
    pub needs_local_sync: Option<bool>,
}

impl Engine {
    /// Takes in a `REPLCONF ACK`.
    pub fn acknowledge(&mut self, client: ClientId, acknowledged: Acknowledged) {
        let (now, end) = (self.host.instant(), self.journal.stream_offset());
        let Some(replica) = self.replica_mut(client).filter(|it| it.is_online()) else { return };
        // It cannot have what it has not been sent.
        let offset = acknowledged.offset.min(replica.next_offset);
        let synced_offset = acknowledged.synced_offset.map(|synced| synced.min(offset));
        if offset > replica.acknowledged.offset || offset == end {
            replica.last_progress = now;
        }
        (replica.acknowledged, replica.last_acknowledged) =
            (Acknowledged { offset, synced_offset }, now);
        replica.has_acknowledged = true;
        self.note_progress(client, offset);
        for waiter in self.replication.waiters.clone() {
            self.review_acknowledgement_wait(waiter);
        }
        self.review_failover();
        self.review_restrictions();
        if self.replication.stop.is_some() {
            self.persistence.wake_manager();
        }
    }

    /// The length of the stream with all that the running client has read or written.
    pub fn offset_for_wait(&mut self, client: ClientId) -> (Commit, u64) {
        let commit = self.settled_commit();
        // Later writes of others must not count, so the answer for a commit is kept.
        if self.clients[client].last_wait.0 != commit || self.journal.open_commit() == commit {
            self.clients[client].last_wait = (commit, self.journal.stream_offset());
            if self.atomic.is_none() {
                self.journal.seal();
            }
        }
        self.clients[client].last_wait
    }

    pub fn is_acknowledged(&self, wanted: Wanted) -> bool {
        let is_log_done = self.is_synced(wanted.commit) || !self.settings.appendonly;
        self.count_replicas_with(wanted) >= wanted.replicas
            && (is_log_done || wanted.needs_local_sync != Some(true))
    }

    pub fn await_acknowledgements(
        &mut self,
        client: ClientId,
        wanted: Wanted,
        until_ms: Option<u64>,
    ) {
        self.clients[client].wait_for(Awaited::Acknowledgements(wanted), until_ms);
        if wanted.needs_local_sync == Some(true) && !self.is_synced(wanted.commit) {
            self.persistence.await_sync(client, wanted.commit);
        }
        if wanted.replicas > 0 {
            self.replication.waiters.insert(client);
            if self.may_tell_replicas(0) && self.replication.failover.is_none() {
                self.ask_for_acknowledgements();
            }
        }
    }

    /// The reply of `WAIT` or `WAITAOF`, as things stand.
    pub fn acknowledgements_reply(&self, wanted: Wanted) -> impl FnOnce(&mut Reply) + use<> {
        let (is_synced, replicas) =
            (self.is_synced(wanted.commit), self.count_replicas_with(wanted));
        move |reply| {
            if wanted.needs_local_sync.is_some() {
                reply.array(2);
                reply.integer(is_synced);
            }
            reply.count(replicas);
        }
    }

    /// Answers a client in `WAIT` or `WAITAOF`, if what it wants has come about.
    pub(in crate::engine) fn review_acknowledgement_wait(&mut self, client: ClientId) {
        if let Some(Wait { awaited: Awaited::Acknowledgements(wanted), .. }) =
            self.clients[client].wait
            && self.is_acknowledged(wanted)
        {
            self.time_out(client);
        }
    }

    pub(in crate::engine) fn forget_acknowledgement_wait(
        &mut self,
        client: ClientId,
        wanted: Wanted,
    ) {
        self.replication.waiters.remove(&client);
        self.persistence.forget_sync_waiter(client, wanted.commit);
    }

    /// Has every replica say how much it has, unless they have just been asked.
    pub(super) fn ask_for_acknowledgements(&mut self) {
        if self.replication.asked_offset != self.journal.stream_offset()
            || self.replication.asked_offset == 0
        {
            self.journal.append_for_replicas(&["REPLCONF", "GETACK", "*"]);
            self.replication.asked_offset = self.journal.stream_offset();
            self.attend_to_replicas();
        }
    }

    fn is_synced(&self, commit: Commit) -> bool {
        self.persistence.log().synced_commit() >= Some(commit)
    }

    fn count_replicas_with(&self, wanted: Wanted) -> usize {
        let online =
            self.replication.replicas.iter().filter(|it| it.is_online() && it.has_acknowledged);
        let offset_of = |acknowledged: Acknowledged| match wanted.needs_local_sync {
            Some(_) => acknowledged.synced_offset,
            None => Some(acknowledged.offset),
        };
        online.filter(|replica| offset_of(replica.acknowledged) >= Some(wanted.offset)).count()
    }
}
