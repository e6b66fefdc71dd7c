//! A replica's end of a link: it shakes hands, takes a snapshot if it must, and then applies the stream.

mod download;
mod handshake;
mod streaming;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;

use self::download::Download;
use self::handshake::{Handshake, Outcome};
use self::streaming::Streaming;
use super::{End, Step, Wire};
use crate::connection::Environment;
use crate::engine::{ClientId, Engine, Link, LinkPhase, Peer, Setback, Ticket, Upstream};
use crate::persistence::Disk;
use crate::protocol::StreamInput;

const READ_BYTES: usize = 256 * 1024;
/// How often the primary is sent a sign of life.
const HEARTBEAT: Duration = Duration::from_secs(1);

enum Stage {
    Handshake,
    Receiving(Box<Download>),
    /// The manager has the snapshot.
    Installing {
        last_heartbeat: Instant,
    },
    Streaming(Box<Streaming>),
}

/// Follows the primary over one connection.
pub struct Follower {
    wire: Wire,
    input: StreamInput,
    disk: Arc<dyn Disk>,
    client: ClientId,
    ticket: Ticket,
    handshake: Handshake,
    stage: Stage,
    ending: Option<Setback>,
}

impl Follower {
    /// For a connection that has just been opened. None if that primary is no longer wanted.
    pub fn open(
        engine: &mut Engine,
        environment: Arc<Environment>,
        disk: Arc<dyn Disk>,
        ticket: Ticket,
        link: Arc<dyn Link>,
        peer: Peer,
    ) -> Option<Self> {
        let (client, stage) = (engine.open_link(ticket, link, peer)?, Stage::Handshake);
        let (wire, input) = (Wire::new(environment), StreamInput::default());
        Some(Self {
            wire,
            input,
            disk,
            client,
            ticket,
            handshake: Handshake::default(),
            stage,
            ending: None,
        })
    }

    fn advance(&mut self, engine: &mut Engine) -> Result<(), Setback> {
        let (transferred, now) =
            (self.wire.count_traffic(engine, self.client), engine.host.instant());
        engine.stats.replication_input_bytes += transferred.received_bytes;
        let timeout = Duration::from_secs(engine.settings().repl_timeout.max(1));
        let upstream = self.upstream(engine)?;
        // Silence counts only while this end is listening.
        if transferred.received_bytes > 0 || !self.wire.wants_input {
            upstream.last_heard = now;
        } else if now - upstream.last_heard > timeout {
            return Err(Setback::Passing("it has been silent for longer than repl-timeout".into()));
        }
        (self.wire.wants_input, self.wire.deadline) = (true, Some(now + HEARTBEAT));
        while let Some(stage) = self.advance_stage(engine, now)? {
            self.stage = stage;
        }
        match self.wire.is_input_closed && self.wire.wants_input {
            true => Err(Setback::Passing("it has closed the connection".into())),
            false => Ok(()),
        }
    }

    /// Returns the next stage, if this one is over.
    fn advance_stage(
        &mut self,
        engine: &mut Engine,
        now: Instant,
    ) -> Result<Option<Stage>, Setback> {
        let (phase, client, ticket) = (self.upstream(engine)?.phase, self.client, self.ticket);
        let (wire, input) = (&mut self.wire, &mut self.input);
        Ok(match &mut self.stage {
            Stage::Handshake => match self.handshake.advance(engine, input.buffer(), wire)? {
                None => None,
                Some(Outcome::Continue) => {
                    Some(Stage::Streaming(Streaming::new(self.handshake.told()).into()))
                }
                Some(Outcome::Snapshot(position, framing)) => {
                    let name = format!("from-primary-{}.rdb", client.number);
                    let path = engine.settings().dir.join(name);
                    Some(Stage::Receiving(Box::new(Download::new(path, position, framing))))
                }
            },
            Stage::Receiving(download) => {
                let is_delivered = download.advance(engine, ticket, input.buffer(), wire);
                is_delivered.then_some(Stage::Installing { last_heartbeat: now })
            }
            Stage::Installing { .. } if phase == LinkPhase::Streaming => {
                Some(Stage::Streaming(Streaming::new(self.handshake.told()).into()))
            }
            Stage::Installing { last_heartbeat } => {
                wire.wants_input = false;
                if now - *last_heartbeat >= HEARTBEAT && wire.output.is_empty() {
                    *last_heartbeat = now;
                    wire.output.extend_from_slice(b"\n");
                }
                None
            }
            Stage::Streaming(streaming) => {
                streaming.advance(engine, client, input, wire).map(|()| None)?
            }
        })
    }

    /// An error once the engine has ended the link, after which nothing more is applied or acknowledged.
    fn upstream<'e>(&self, engine: &'e mut Engine) -> Result<&'e mut Upstream, Setback> {
        let is_dropped = engine.clients[self.client].is_dropped;
        let upstream = engine.replication.upstream_of(self.ticket).filter(|_| !is_dropped);
        upstream.ok_or_else(|| Setback::Passing("the link has been closed at this end".into()))
    }
}

impl End for Follower {
    fn wire(&mut self) -> &mut Wire {
        &mut self.wire
    }

    fn read_buffer(&mut self) -> &mut BytesMut {
        let buffer = self.input.buffer();
        if buffer.capacity() - buffer.len() < READ_BYTES / 4 {
            buffer.reserve(READ_BYTES);
        }
        buffer
    }

    fn run(&mut self, engine: &mut Engine) {
        if let Err(setback) = self.advance(engine) {
            self.ending = Some(setback);
            self.wire.ask_for(Step::Close);
        }
    }

    fn use_disk(&mut self) -> io::Result<()> {
        match &mut self.stage {
            Stage::Receiving(download) => download.write(&self.disk, self.input.buffer()),
            _ => Ok(()),
        }
    }

    fn close(&mut self, engine: &mut Engine, error: Option<io::Error>) {
        let failure =
            error.map_or_else(|| "the link has ended".to_owned(), |error| error.to_string());
        engine.end_link(self.client, self.ending.take().unwrap_or(Setback::Passing(failure)));
    }
}
