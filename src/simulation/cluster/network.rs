//! Connections whose bytes come late, in pieces, or never.

use std::collections::VecDeque;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use crate::engine::Link;
use crate::protocol::Rope;
use crate::simulation::client::Bell;

/// Small, so that senders are often held up.
const PIPE_BYTES: usize = 4096;

/// One direction of a connection.
#[derive(Default)]
struct Pipe {
    bytes: VecDeque<u8>,
    is_closed: bool,
}

/// One end of a connection.
pub struct Socket {
    outgoing: Arc<Mutex<Pipe>>,
    incoming: Arc<Mutex<Pipe>>,
    pub bell: Bell,
}

impl Socket {
    pub fn pair() -> [Arc<Self>; 2] {
        let [there, back]: [Arc<Mutex<Pipe>>; 2] = Default::default();
        [(there.clone(), back.clone()), (back, there)].map(|(outgoing, incoming)| {
            Arc::new(Self { outgoing, incoming, bell: Bell::default() })
        })
    }

    /// Writes what fits. None means that the connection has ended.
    pub fn write(&self, bytes: &Rope) -> Option<usize> {
        let mut pipe = Some(self.outgoing.lock()).filter(|pipe| !pipe.is_closed)?;
        let length = bytes.len().min(PIPE_BYTES.saturating_sub(pipe.bytes.len()));
        bytes.slices(0..length).for_each(|slice| pipe.bytes.extend(slice));
        Some(length)
    }

    /// Writes all of it, as an application's socket with a big buffer does.
    pub fn write_all(&self, text: &str) {
        self.outgoing.lock().bytes.extend(text.bytes());
    }

    pub fn is_writable(&self) -> bool {
        let pipe = self.outgoing.lock();
        pipe.is_closed || pipe.bytes.len() < PIPE_BYTES
    }

    /// Some of what has been sent, or at the end, nothing. None means that it would block.
    pub fn read(&self, random: &mut Rng) -> Option<Vec<u8>> {
        let mut pipe = self.incoming.lock();
        let length = match pipe.bytes.len() {
            0 if !pipe.is_closed => return None,
            all @ 1.. if random.u8(..4) == 0 => random.usize(1..=all),
            all => all,
        };
        Some(pipe.bytes.drain(..length).collect())
    }

    /// Ends the connection at any byte, in both directions.
    pub fn cut(&self, random: &mut Rng) {
        for mut pipe in [self.outgoing.lock(), self.incoming.lock()] {
            let length = random.usize(..=pipe.bytes.len());
            pipe.bytes.truncate(length);
            pipe.is_closed = true;
        }
    }
}

impl Link for Socket {
    fn wake(&self) {
        self.bell.ring();
    }

    fn is_closed(&self) -> bool {
        self.incoming.lock().is_closed
    }

    /// What has been sent still arrives.
    fn sever(&self) {
        self.outgoing.lock().is_closed = true;
        self.incoming.lock().is_closed = true;
    }
}
