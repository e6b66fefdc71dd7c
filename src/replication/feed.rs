//! A primary's end of a link: it sends one replica its snapshot and the stream, and reads its
//! acknowledgements.
//!
//! It holds one piece at a time, taken from memory or else from the log's files, so a slow replica
//! costs no more than a quick one.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use perdura_storage_format::replication::Position;

use super::wire::OnceLogged;
use super::{End, Step, Wire};
use crate::command::Word;
use crate::connection::Environment;
use crate::engine::{Acknowledged, ClientId, Engine, ReplicaPhase, Shipment, Standing};
use crate::persistence::{Disk, Found, StreamReader};
use crate::protocol::{Input, InputLimits, Request, Rope};

const PIECE_BYTES: u64 = if cfg!(test) { 300 } else { 512 * 1024 };
const READ_BYTES: usize = 4096;
/// A replica sends nothing long.
const MAX_INPUT_BYTES: usize = 64 * 1024;
const INPUT_LIMITS: InputLimits = InputLimits { max_word_length: 1024, authenticated: true };
/// How often a replica that waits for its snapshot is sent a line feed.
const KEEPALIVE: Duration = Duration::from_secs(1);

/// What the disk is to be used for, and then what it has given.
enum Fetch {
    Snapshot(Range<u64>),
    Stream(Range<u64>),
    Done(Found, Rope),
}

/// A snapshot that is being sent.
struct Transfer {
    shipment: Arc<Shipment>,
    sent_bytes: u64,
}

/// Sends the stream to one replica.
pub struct Feed {
    wire: Wire,
    client: ClientId,
    input: Input,
    disk: Arc<dyn Disk>,
    transfer: Option<Transfer>,
    reader: Option<StreamReader>,
    fetch: Option<Fetch>,
    last_keepalive: Option<Instant>,
}

impl Feed {
    /// `input` is what the replica's connection has left unread.
    pub fn new(
        environment: Arc<Environment>,
        disk: Arc<dyn Disk>,
        client: ClientId,
        input: Input,
    ) -> Self {
        let (transfer, reader, fetch, last_keepalive) = Default::default();
        Self {
            wire: Wire::new(environment),
            client,
            input,
            disk,
            transfer,
            reader,
            fetch,
            last_keepalive,
        }
    }

    /// None ends the link.
    fn advance(&mut self, engine: &mut Engine) -> Option<()> {
        let (transferred, now) =
            (self.wire.count_traffic(engine, self.client), engine.host.instant());
        engine.stats.replication_output_bytes += transferred.sent_bytes;
        engine.end_wait_for_feed(self.client);
        let replica = engine.replica_mut(self.client)?;
        if transferred.received_bytes > 0 || (transferred.sent_bytes > 0 && !replica.is_online()) {
            replica.last_alive = now;
        }
        self.take_requests(engine)?;
        self.wire.deadline = None;
        if !self.wire.output.is_empty() {
            self.wire.runs_when_sent = true;
            return Some(());
        }
        match engine.replica(self.client)?.phase.clone() {
            ReplicaPhase::Seeking => self.seek(engine),
            ReplicaPhase::Continuing => self.answer_continue(engine),
            ReplicaPhase::AwaitingSnapshot | ReplicaPhase::Snapshotting => self.keep_alive(now),
            ReplicaPhase::Receiving(shipment) => self.send_snapshot(engine, shipment),
            ReplicaPhase::Online => self.send_stream(engine),
        }
    }

    /// Nothing that a replica sends is answered, since its link has no place for a reply.
    fn take_requests(&mut self, engine: &mut Engine) -> Option<()> {
        let parsed = self.input.parse(INPUT_LIMITS, usize::MAX);
        for request in self.input.waiting().filter(|request| request[0].is("REPLCONF")) {
            match request.iter().nth(1).zip(request.get(2)) {
                Some((option, _))
                    if option.is("ACK")
                        && let Some(it) = acknowledged_in(request) =>
                {
                    engine.acknowledge(self.client, it);
                }
                Some((option, text))
                    if option.is("PERDURA")
                        && let Some(it) = Standing::parse(text) =>
                {
                    engine.note_standing(self.client, it);
                }
                _ => {}
            }
        }
        let count = self.input.waiting().len();
        self.input.consume(count);
        engine.clients[self.client].last_active_ms = engine.host.now_ms();
        if parsed.is_err() || self.input.size() > MAX_INPUT_BYTES {
            tracing::warn!(
                "Dropping a replica that has sent something other than acknowledgements"
            );
            return None;
        }
        (!self.wire.is_input_closed && !engine.clients[self.client].is_dropped).then_some(())
    }

    fn seek(&mut self, engine: &mut Engine) -> Option<()> {
        let offset = engine.replica(self.client)?.next_offset;
        let is_found = match &self.fetch {
            _ if offset >= engine.journal.backlog()?.offsets().start => true,
            Some(Fetch::Done(Found::Bytes, _)) => true,
            Some(Fetch::Done(Found::Gap, _)) => false,
            _ => return self.fetch_from_log(engine, offset),
        };
        engine.end_seeking(self.client, is_found);
        if !is_found {
            (self.reader, self.fetch) = (None, None);
        }
        self.wire.wake();
        Some(())
    }

    fn answer_continue(&mut self, engine: &mut Engine) -> Option<()> {
        let id = engine.stream_position().id;
        let answer = match engine.replica(self.client)?.introduction.takes_new_id {
            true => format!("+CONTINUE {id}\r\n"),
            false => "+CONTINUE\r\n".to_owned(),
        };
        self.wire.output.extend_from_slice(answer.as_bytes());
        engine.put_online(self.client);
        self.send_once_logged(engine);
        Some(())
    }

    fn keep_alive(&mut self, now: Instant) -> Option<()> {
        let last = self.last_keepalive.get_or_insert(now);
        if now - *last >= KEEPALIVE {
            *last = now;
            self.wire.output.extend_from_slice(b"\n");
            self.wire.runs_when_sent = true;
        }
        self.wire.deadline = Some(*last + KEEPALIVE);
        Some(())
    }

    fn send_snapshot(&mut self, engine: &mut Engine, shipment: Arc<Shipment>) -> Option<()> {
        let Some(transfer) = &mut self.transfer else {
            if !engine.replica(self.client)?.is_anonymous {
                let Position { id, offset } = shipment.position();
                self.wire
                    .output
                    .extend_from_slice(format!("+FULLRESYNC {id} {offset}\r\n").as_bytes());
            }
            self.wire.output.write_header(b'$', shipment.length as i64);
            self.transfer = Some(Transfer { shipment, sent_bytes: 0 });
            self.send_once_logged(engine);
            return Some(());
        };
        if let Some(Fetch::Done(_, mut piece)) = self.fetch.take() {
            transfer.sent_bytes += piece.len() as u64;
            self.wire.output.append(&mut piece);
            self.wire.runs_when_sent = true;
        } else if transfer.sent_bytes < shipment.length {
            let end = shipment.length.min(transfer.sent_bytes + PIECE_BYTES);
            self.fetch = Some(Fetch::Snapshot(transfer.sent_bytes..end));
            self.wire.ask_for(Step::UseDisk);
        } else {
            engine.put_online(self.client);
            // Closing the last handle frees the file's blocks, which takes a while.
            engine.keyspace.free_later(Box::new((self.transfer.take(), shipment)));
            self.wire.wake();
        }
        Some(())
    }

    fn send_stream(&mut self, engine: &mut Engine) -> Option<()> {
        let (offset, end) =
            (engine.replica(self.client)?.next_offset, engine.journal.stream_offset());
        match self.fetch.take() {
            Some(Fetch::Done(Found::Bytes, mut piece)) => self.wire.output.append(&mut piece),
            Some(Fetch::Done(Found::Gap, _)) => {
                tracing::warn!("Dropping a replica whose part of the log is no longer kept");
                return None;
            }
            _ if offset < engine.journal.backlog()?.offsets().start => {
                return self.fetch_from_log(engine, offset);
            }
            _ if offset < end => {
                self.reader = None;
                engine.mark_stream();
                engine
                    .journal
                    .backlog()?
                    .read(offset..end.min(offset + PIECE_BYTES), &mut self.wire.output);
                self.send_once_logged(engine);
            }
            _ => {}
        }
        let replica = engine.replica_mut(self.client)?;
        replica.next_offset += self.wire.output.len() as u64;
        replica.is_idle = replica.next_offset == end;
        self.wire.runs_when_sent = !replica.is_idle;
        Some(())
    }

    /// Whatever has left memory is in the files, if anywhere.
    fn fetch_from_log(&mut self, engine: &Engine, offset: u64) -> Option<()> {
        let end = engine.journal.backlog()?.offsets().start.min(offset + PIECE_BYTES);
        self.reader.get_or_insert_with(|| StreamReader::new(&self.disk, engine));
        self.fetch = Some(Fetch::Stream(offset..end));
        self.wire.ask_for(Step::UseDisk);
        Some(())
    }

    /// A replica hears of nothing that a crash could make this server forget.
    fn send_once_logged(&mut self, engine: &Engine) {
        self.wire.await_log(engine, engine.journal.last_commit(), OnceLogged::Send);
        self.wire.runs_when_sent = true;
    }
}

impl End for Feed {
    fn wire(&mut self) -> &mut Wire {
        &mut self.wire
    }

    fn read_buffer(&mut self) -> &mut BytesMut {
        self.input.buffer(READ_BYTES)
    }

    fn run(&mut self, engine: &mut Engine) {
        if self.advance(engine).is_none() {
            self.wire.ask_for(Step::Close);
        }
    }

    fn use_disk(&mut self) -> io::Result<()> {
        let mut piece = Rope::default();
        let found = match (self.fetch.take(), &self.transfer, &mut self.reader) {
            (Some(Fetch::Snapshot(part)), Some(Transfer { shipment, .. }), _) => {
                let mut bytes = vec![0; (part.end - part.start) as usize];
                (shipment.read_at)(part.start, &mut bytes)?;
                piece.share(bytes.into());
                Found::Bytes
            }
            (Some(Fetch::Stream(wanted)), _, Some(reader)) => {
                reader.read(wanted, &mut piece).unwrap_or_else(|error| {
                    tracing::warn!("The log cannot be read for a replica: {error}");
                    Found::Gap
                })
            }
            _ => Found::NotYet,
        };
        self.fetch = Some(Fetch::Done(found, piece));
        Ok(())
    }

    fn close(&mut self, engine: &mut Engine, error: Option<io::Error>) {
        error.into_iter().for_each(|error| tracing::warn!("A replica's link has failed: {error}"));
        self.wire.count_traffic(engine, self.client);
        engine.disconnect(self.client);
    }
}

/// Reads `REPLCONF ACK offset [FACK offset]`. A negative `FACK` means that there is no log.
fn acknowledged_in(request: Request<'_>) -> Option<Acknowledged> {
    let offset_at = |index| request.get(index)?.integer().ok()?.try_into().ok();
    let has_synced = request.get(3).is_some_and(|option| option.is("FACK"));
    Some(Acknowledged { offset: offset_at(2)?, synced_offset: offset_at(4).filter(|_| has_synced) })
}
