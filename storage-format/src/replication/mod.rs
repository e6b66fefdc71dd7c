//! Where a data set stands in a replication stream, as logs and snapshots record it.

#[cfg(test)]
mod tests;
mod text;

use std::fmt;

pub use text::{PREFIX, is_word};

/// The most earlier streams that a [`State`] remembers.
pub const MAX_ANCESTORS: usize = 32;
/// The most members that a [`Group`] has.
pub const MAX_MEMBERS: usize = 16;
/// The most replicas that a [`State`] remembers.
pub const MAX_KNOWN_REPLICAS: usize = 64;
/// No stream gets this long. A greater offset is refused, so that sums of offsets cannot overflow.
pub const MAX_OFFSET: u64 = 1 << 62;

/// Redis's replication ID. Under one ID, an offset always stands for the same byte.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct StreamId([u8; Self::LEN]);

impl StreamId {
    /// The number of hexadecimal digits.
    pub const LEN: usize = 40;

    /// None unless `text` is 40 hexadecimal digits.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let digits: [u8; Self::LEN] = text.try_into().ok()?;
        digits.iter().all(u8::is_ascii_hexdigit).then_some(Self(digits))
    }

    /// Takes the low four bits of each byte that `random` gives.
    pub fn generate(mut random: impl FnMut() -> u8) -> Self {
        Self([(); Self::LEN].map(|()| b"0123456789abcdef"[usize::from(random() & 0xf)]))
    }
}

impl Default for StreamId {
    fn default() -> Self {
        Self([b'0'; Self::LEN])
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(formatter)
    }
}

impl fmt::Debug for StreamId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// The end of the first `offset` bytes of a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// Which stream.
    pub id: StreamId,
    /// How many of its bytes.
    pub offset: u64,
}

/// A stream that the data set followed before its present one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ancestor {
    /// Where it left that stream.
    pub end: Position,
    /// Why it did.
    pub ending: Ending,
}

/// Why a data set went on under another ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// A server started. A replica that is further on has writes which that server has lost.
    Restart,
    /// A replica became a primary. Whatever is further on has been given up.
    Promotion,
    /// The data was replaced, and no longer follows from that stream.
    Replacement,
}

/// A server, as synchronous replication knows it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Node {
    /// Drawn at random for each data folder.
    pub id: u64,
    /// Raising this gives up every membership, since no list has the new number.
    pub incarnation: u64,
}

/// Orders the primaries of a group. No node follows one with a lower term than it knows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Term {
    /// How often a member was dropped. This counts first, so that one which has not heard of that
    /// cannot win by being promoted.
    pub drops: u64,
    /// How often a member was promoted.
    pub promotions: u64,
}

/// A replica that every write waits for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// Which node it is.
    pub node: Node,
    /// Where it was when it joined, for operators.
    pub address: String,
    /// It may not be promoted yet, since other members may not have heard of it.
    pub is_joining: bool,
}

/// A primary and its members.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Group {
    /// Drawn at random. Terms compare only within one group.
    pub id: u64,
    /// See [`Term`].
    pub term: Term,
    /// The ID of the primary's node.
    pub leader: u64,
    /// All but the primary.
    pub members: Vec<Member>,
}

/// The primary that a replica has been told to follow.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Primary {
    /// An address or a name.
    pub host: String,
    /// Its port.
    pub port: u16,
    /// Whether it may replace the data with any other, as it may until the first sync.
    pub has_consent: bool,
}

/// A replica that may come back for the rest of the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KnownReplica {
    /// Its address.
    pub address: String,
    /// How much it had.
    pub offset: u64,
}

/// All that a server must know of replication after a restart.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct State {
    /// How far the data is.
    pub position: Position,
    /// The database that the stream has selected there.
    pub database: u32,
    /// The latest is last.
    pub ancestors: Vec<Ancestor>,
    /// The server that wrote this, unless it was for another.
    pub node: Option<Node>,
    /// None on a primary.
    pub primary: Option<Primary>,
    /// None without synchronous replication.
    pub group: Option<Group>,
    /// Those that files of the log are kept for.
    pub replicas: Vec<KnownReplica>,
}

impl State {
    /// The offset up to which the stream `id` leads to this data, if it does at all.
    pub fn shared_offset(&self, id: StreamId) -> Option<u64> {
        if id == self.position.id {
            return Some(self.position.offset);
        }
        let ancestor = self.ancestor(id).filter(|it| it.ending != Ending::Replacement);
        ancestor.map(|ancestor| ancestor.end.offset)
    }

    /// The earlier stream with this ID.
    pub fn ancestor(&self, id: StreamId) -> Option<&Ancestor> {
        self.ancestors.iter().find(|ancestor| ancestor.end.id == id)
    }

    /// Goes on under another ID.
    pub fn branch(&mut self, id: StreamId, ending: Ending) {
        self.ancestors.push(Ancestor { end: self.position, ending });
        self.ancestors.retain(|ancestor| ancestor.end.id != id);
        self.ancestors.drain(..self.ancestors.len().saturating_sub(MAX_ANCESTORS));
        if ending == Ending::Replacement {
            self.ancestors.iter_mut().for_each(|ancestor| ancestor.ending = ending);
        }
        self.position.id = id;
    }
}
