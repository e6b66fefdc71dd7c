//! Applying the stream, and telling the primary how much of it is in the log.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::HEARTBEAT;
use crate::dispatch::{BATCH_REQUESTS, Interruption, SLICE_US, run_stream};
use crate::engine::{Acknowledged, ClientId, Engine, Setback, Standing};
use crate::keyspace::Commit;
use crate::protocol::{StreamInput, StreamLimits};
use crate::replication::wire::OnceLogged;
use crate::replication::{Step, Wire};

/// How often to look whether the log is synced, while the primary waits to hear that.
const SYNC_POLL: Duration = Duration::from_millis(10);
/// Past this many, a mark takes the place of the last, which only delays an acknowledgement.
const MAX_MARKS: usize = 1024;

/// What is true once the log has a commit.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Mark {
    commit: Commit,
    offset: u64,
    standing: Standing,
}

pub struct Streaming {
    unlogged: VecDeque<Mark>,
    logged: Option<Mark>,
    /// The earliest that is logged, and not known to be synced.
    unsynced: Option<Mark>,
    synced_offset: Option<u64>,
    /// What the primary has been told, and when.
    acknowledged: Option<(Acknowledged, Instant)>,
    /// None unless the primary is a Perdura.
    told_standing: Option<Standing>,
    /// The end of its last `REPLCONF GETACK`.
    asked_offset: u64,
    turn_started_us: Option<u64>,
}

impl Streaming {
    pub fn new(told_standing: Option<Standing>) -> Self {
        let (
            unlogged,
            logged,
            unsynced,
            synced_offset,
            acknowledged,
            asked_offset,
            turn_started_us,
        ) = Default::default();
        Self {
            unlogged,
            logged,
            unsynced,
            synced_offset,
            acknowledged,
            told_standing,
            asked_offset,
            turn_started_us,
        }
    }

    pub fn advance(
        &mut self,
        engine: &mut Engine,
        client: ClientId,
        input: &mut StreamInput,
        wire: &mut Wire,
    ) -> Result<(), Setback> {
        let started_us = self.turn_started_us.take().unwrap_or_else(|| engine.host.now_us());
        let has_more = apply(engine, client, input, wire)?;
        let offset = engine.journal.stream_offset();
        if let Some(upstream) = engine.replication.upstream_mut() {
            upstream.unapplied_bytes = input.len();
            if std::mem::take(&mut upstream.is_acknowledgement_wanted) {
                self.asked_offset = offset;
            }
        }
        // All that has arrived is applied first, so that it takes one commit and one write.
        if has_more {
            let is_over = engine.host.now_us().abs_diff(started_us) >= SLICE_US;
            self.turn_started_us = Some(started_us).filter(|_| !is_over);
            wire.ask_for(if is_over { Step::Yield } else { Step::Run });
            return Ok(());
        }
        self.follow_log(engine, wire);
        self.report(engine, wire);
        Ok(())
    }

    fn follow_log(&mut self, engine: &mut Engine, wire: &mut Wire) {
        engine.journal.seal();
        let (commit, offset) = (engine.journal.last_commit(), engine.journal.stream_offset());
        let mark = Mark { commit, offset, standing: engine.standing() };
        if self.unlogged.back().or(self.logged.as_ref()) != Some(&mark) {
            self.unlogged.truncate(MAX_MARKS - 1);
            self.unlogged.push_back(mark);
        }
        while let Some(mark) = self.unlogged.pop_front_if(|mark| wire.has_logged(mark.commit)) {
            self.logged = Some(mark);
        }
        if let Some(first) = self.unlogged.front() {
            wire.await_log(engine, first.commit, OnceLogged::Run);
        }

        let synced_commit = engine.persistence.log().synced_commit();
        let is_synced = |mark: &Mark| synced_commit >= Some(mark.commit);
        let synced = self.logged.filter(is_synced).or(self.unsynced.filter(is_synced));
        if let Some(mark) = synced {
            (self.synced_offset, self.unsynced) = (Some(mark.offset), None);
        }
        self.synced_offset.take_if(|_| synced_commit.is_none());
        self.unsynced = self.unsynced.or(self.logged.filter(|mark| !is_synced(mark)));
    }

    /// An offset is acknowledged only once the log has it, as safely as `appendfsync` says.
    fn report(&mut self, engine: &Engine, wire: &mut Wire) {
        let (Some(logged), now) = (self.logged, engine.host.instant()) else { return };
        // A primary that does not read is told the latest once it does.
        if !wire.output.is_empty() {
            wire.runs_when_sent = true;
            return;
        }
        if let Some(told) = self.told_standing.as_mut().filter(|told| **told != logged.standing) {
            *told = logged.standing;
            wire.output.write_request(["REPLCONF", "perdura", &told.to_string()].into_iter());
        }
        let current = Acknowledged { offset: logged.offset, synced_offset: self.synced_offset };
        let is_member = self.told_standing.is_some_and(|standing| standing.is_candidate);
        let is_asked_to_sync = |it: Acknowledged| {
            engine.settings().appendonly && it.synced_offset < Some(self.asked_offset)
        };
        let is_due = self.acknowledged.is_none_or(|(last, time)| {
            now - time >= HEARTBEAT
                || (last.offset < current.offset && (is_member || last.offset < self.asked_offset))
                || (last.synced_offset < current.synced_offset && is_asked_to_sync(last))
        });
        if is_due {
            let [offset, synced] =
                [Some(current.offset), current.synced_offset].map(|it| it.map(|it| it.to_string()));
            let words = ["REPLCONF", "ACK"].into_iter().chain(offset.as_deref());
            let words = words.chain(synced.iter().flat_map(|synced| ["FACK", synced]));
            wire.output.write_request(Vec::from_iter(words).into_iter());
            self.acknowledged = Some((current, now));
        }
        let heartbeat = self.acknowledged.map(|(_, time)| time + HEARTBEAT);
        let is_polling =
            is_asked_to_sync(current) && engine.persistence.log().synced_commit().is_some();
        wire.deadline = if is_polling { Some(now + SYNC_POLL) } else { heartbeat };
    }
}

/// Applies a batch, and returns whether another is ready.
fn apply(
    engine: &mut Engine,
    client: ClientId,
    input: &mut StreamInput,
    wire: &mut Wire,
) -> Result<bool, Setback> {
    let settings = engine.settings();
    let limits = StreamLimits {
        max_word_length: settings.proto_max_bulk_len,
        max_unit_bytes: settings.client_query_buffer_limit,
    };
    let parsed = input.parse(limits, BATCH_REQUESTS);
    if input.waiting().is_empty() {
        return parsed.map(|()| false).map_err(|error| Setback::Halted(error.to_string()));
    }
    let may_have_more = input.waiting().len() == BATCH_REQUESTS || parsed.is_err();
    let has_more = match run_stream(engine, client, input) {
        Ok(()) if !may_have_more => return Ok(false),
        Ok(()) => true,
        Err(Interruption::Held) => false,
        Err(Interruption::Failed(reason)) => return Err(Setback::Halted(reason)),
    };
    wire.wants_input = false;
    Ok(has_more)
}
