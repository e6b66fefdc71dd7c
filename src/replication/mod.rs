//! The two ends of a replication link, as state machines with no sockets and no timers.
//!
//! A [`Feed`] sends the stream to one replica, and a [`Follower`] takes it from the primary. A driver
//! asks an end's [`Wire`] for the next [`Step`], does it, and reports what came of it. Tokio drives
//! them in the server, and the simulation in tests.

mod feed;
mod follower;
mod wire;

use std::io;

use bytes::BytesMut;

pub use self::feed::Feed;
pub use self::follower::Follower;
pub use self::wire::{Interest, Step, Wire};
use crate::engine::Engine;

/// One end of a link.
pub trait End: Send {
    fn wire(&mut self) -> &mut Wire;

    /// Where to put what arrives, before [`Wire::note_received`].
    fn read_buffer(&mut self) -> &mut BytesMut;

    /// [`Step::Run`].
    fn run(&mut self, engine: &mut Engine);

    /// [`Step::UseDisk`].
    fn use_disk(&mut self) -> io::Result<()>;

    /// Has the engine forget the link, which `error` has ended if it did not end itself. Dropping
    /// the end may then block, as using the disk does.
    fn close(&mut self, engine: &mut Engine, error: Option<io::Error>);
}
