//! Handing entries to a consumer, and logging that so that a replay gives the same times and counts.

use super::common::{no_key_or_group, notify};
use crate::command::prelude::*;
use crate::engine::Effects;
use crate::keyspace::Keyspace;
use crate::value::Stream;
use crate::value::stream::{GroupEdit, Id, MAX_COUNT, Progress, RELEASED};

/// Who gets the entries.
#[derive(Clone, Copy)]
pub struct Recipient<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

/// One command's dealings with one consumer.
pub struct Delivery<'a> {
    pub group: GroupEdit<'a>,
    pub now_ms: u64,
    pub has_created_consumer: bool,
    /// Pending entries that turned out to have been deleted.
    pub dropped: Vec<Id>,
    recipient: Recipient<'a>,
    effects: &'a mut Effects,
    open_claim: Option<OpenClaim>,
    is_active: bool,
}

/// What the IDs in the `XCLAIM` that is being logged have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
struct OpenClaim {
    delivered_ms: u64,
    deliveries: u64,
}

impl<'a> Recipient<'a> {
    pub fn parse(call: &Call<'_>, arguments: &mut Arguments<'a>) -> Result<Self> {
        let [key, group, consumer] = arguments.words()?;
        check_consumer(call, consumer).map(|()| Self { key, group, consumer })
    }

    pub fn no_group(self) -> Error {
        no_key_or_group(self.key, self.group, "")
    }

    /// Creates the consumer if need be, and lets `serve` deliver to it.
    pub fn serve<R>(
        self,
        keyspace: &mut Keyspace,
        effects: &mut Effects,
        serve: impl FnOnce(&mut Delivery<'_>) -> R,
    ) -> Result<R> {
        let now_ms = keyspace.now_ms();
        let outcome = keyspace.edit::<Stream, _>(self.key, None, |stream| {
            let mut group = stream.edit_group(self.group)?;
            let is_new = group.create_consumer(self.consumer, now_ms);
            if is_new {
                effects.log("XGROUP").word("CREATECONSUMER");
                effects.words([self.key, self.group, self.consumer]);
            }
            let old_progress = group.progress;
            let mut delivery = Delivery {
                group,
                now_ms,
                has_created_consumer: is_new,
                dropped: Vec::new(),
                recipient: self,
                effects,
                open_claim: None,
                is_active: false,
            };
            let result = serve(&mut delivery);
            delivery.finish(old_progress);
            Some((result, is_new))
        })?;
        let (result, is_new) = outcome.flatten().ok_or_else(|| self.no_group())?;
        if is_new && self.consumer != RELEASED {
            notify(keyspace, "xgroup-createconsumer", self.key);
        }
        Ok(result)
    }
}

impl Delivery<'_> {
    /// Makes the consumer the owner of an entry that is in the stream.
    pub fn claim(&mut self, id: Id, delivered_ms: u64, deliveries: u64) {
        self.is_active = true;
        self.record(id, delivered_ms, deliveries);
    }

    /// Counts another delivery of an entry that the consumer owns, and that is in the stream.
    pub fn repeat(&mut self, id: Id, earlier_deliveries: u64) {
        self.record(id, self.now_ms, earlier_deliveries + 1);
    }

    /// Takes an entry that has been deleted off the pending list.
    pub fn drop_deleted(&mut self, id: Id) {
        if self.group.acknowledge(id) {
            self.dropped.push(id);
        }
    }

    fn record(&mut self, id: Id, delivered_ms: u64, deliveries: u64) {
        let Recipient { key, group, consumer } = self.recipient;
        let deliveries = deliveries.min(MAX_COUNT);
        self.group.assign(id, consumer, delivered_ms, deliveries);
        if self.open_claim != Some(OpenClaim { delivered_ms, deliveries }) {
            self.close_claim();
            self.effects.log("XCLAIM").words([key, group, consumer, b"0"]);
            self.open_claim = Some(OpenClaim { delivered_ms, deliveries });
        }
        self.effects.word(id.text());
    }

    fn close_claim(&mut self) {
        if let Some(OpenClaim { delivered_ms, deliveries }) = self.open_claim.take() {
            self.effects.word("TIME").integer(delivered_ms).word("RETRYCOUNT").integer(deliveries);
            self.effects.words(["FORCE", "JUSTID"]);
        }
    }

    fn finish(mut self, old_progress: Progress) {
        let Recipient { key, group, consumer } = self.recipient;
        self.close_claim();
        if !self.dropped.is_empty() {
            self.effects.log("XACK").words([key, group]);
            self.effects.words(self.dropped.iter().map(|id| id.text()));
        }
        if self.group.progress != old_progress {
            log_progress(self.effects, "SETID", [key, group], self.group.progress);
        }
        self.group.mark_seen(consumer, self.now_ms, self.is_active);
    }
}

/// Only the log may name the owner of released entries.
pub fn check_consumer(call: &Call<'_>, name: &[u8]) -> Result {
    if name == RELEASED && !call.keyspace.replaying {
        return Err(Error::quoting("the consumer name '", name, "' is reserved"));
    }
    Ok(())
}

/// Logs an `XGROUP` subcommand that gives a group this progress.
pub fn log_progress(
    effects: &mut Effects,
    subcommand: &str,
    key_and_group: [&[u8]; 2],
    Progress { last_id, entries_read }: Progress,
) {
    effects.log("XGROUP").word(subcommand).words(key_and_group).word(last_id.text());
    if let Some(entries_read) = entries_read {
        effects.word("ENTRIESREAD").integer(entries_read);
    }
}
