//! A [`Store`] at one end of a replication link, with given bytes from the other.

use std::sync::Arc;

use super::Store;
use crate::connection::Environment;
use crate::engine::{Dial, Peer};
use crate::persistence::OsDisk;
use crate::protocol::Input;
use crate::replication::{End, Feed, Follower, Step};

impl Store {
    /// Becomes a replica of a primary that sends `packets`, and gives the offset that it reaches.
    pub fn follow<'a>(&mut self, packets: impl Iterator<Item = &'a [u8]>) -> u64 {
        self.run(&[b"REPLICAOF", b"primary", b"1"]);
        let engine = &mut self.engine;
        let Dial::Now(ticket, _) = engine.next_dial() else { panic!("a new replica dials") };
        let (environment, disk) = (Arc::new(Environment::of(engine)), Arc::new(OsDisk));
        let follower =
            Follower::open(engine, environment, disk, ticket, Arc::new(()), Peer::default());
        self.drive(follower.expect("the ticket is new"), packets);
        self.engine.journal.stream_offset()
    }

    /// Has a replica that has everything introduce itself with `standing`, and then send `packets`.
    pub fn lead<'a>(&mut self, standing: &[u8], packets: impl Iterator<Item = &'a [u8]>) {
        let (client, position) = (self.client, self.engine.stream_position());
        self.client = self.engine.clients.connect(Arc::new(()), Peer::default());
        self.run(&[b"REPLCONF", b"perdura", standing]);
        let (id, next) = (position.id.to_string(), (position.offset + 1).to_string());
        self.run(&[b"PSYNC", id.as_bytes(), next.as_bytes()]);
        let environment = Arc::new(Environment::of(&self.engine));
        let feed = Feed::new(environment, Arc::new(OsDisk), self.client, Input::default());
        self.client = client;
        self.drive(feed, packets);
    }

    /// Hangs up once the end wants the disk, so no file is touched.
    fn drive<'a>(&mut self, mut end: impl End, mut packets: impl Iterator<Item = &'a [u8]>) {
        loop {
            match end.wire().next_step() {
                Step::Run => end.run(&mut self.engine),
                Step::Yield | Step::Log(_) => {}
                Step::Send => {
                    let length = end.wire().unsent().len();
                    end.wire().note_sent(length);
                }
                Step::Wait(interest)
                    if interest.input
                        && let Some(packet) = packets.next() =>
                {
                    end.read_buffer().extend_from_slice(packet);
                    end.wire().note_received(packet.len());
                }
                Step::Wait(_) | Step::UseDisk | Step::Close => break,
            }
        }
        end.close(&mut self.engine, None);
    }
}
