//! Entry IDs, and their text.

use perdura_storage_format::rdb;

/// Two numbers of twenty digits, and a dash.
const MAX_TEXT_LENGTH: usize = 41;

/// The ID of an entry, written `time-sequence`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    pub time_ms: u64,
    pub sequence: u64,
}

/// An ID as clients see it, made without allocating.
pub struct Text {
    bytes: [u8; MAX_TEXT_LENGTH],
    length: usize,
}

impl Id {
    /// No entry has this ID.
    pub const ZERO: Self = Self::new(0, 0);
    pub const MAX: Self = Self::new(u64::MAX, u64::MAX);

    pub const fn new(time_ms: u64, sequence: u64) -> Self {
        Self { time_ms, sequence }
    }

    pub fn next(self) -> Option<Self> {
        self.to_bits().checked_add(1).map(Self::from_bits)
    }

    pub fn previous(self) -> Option<Self> {
        self.to_bits().checked_sub(1).map(Self::from_bits)
    }

    pub fn text(self) -> Text {
        let (mut text, mut digits) =
            (Text { bytes: [b'-'; MAX_TEXT_LENGTH], length: 0 }, itoa::Buffer::new());
        for (gap, number) in [(0, self.time_ms), (1, self.sequence)] {
            let (digits, start) = (digits.format(number).as_bytes(), text.length + gap);
            text.length = start + digits.len();
            text.bytes[start..text.length].copy_from_slice(digits);
        }
        text
    }

    pub fn to_bits(self) -> u128 {
        u128::from(self.time_ms) << 64 | u128::from(self.sequence)
    }

    fn from_bits(bits: u128) -> Self {
        Self::new((bits >> 64) as u64, bits as u64)
    }
}

impl AsRef<[u8]> for Text {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl From<rdb::stream::Id> for Id {
    fn from(id: rdb::stream::Id) -> Self {
        Self::new(id.time_ms, id.sequence)
    }
}

impl From<Id> for rdb::stream::Id {
    fn from(Id { time_ms, sequence }: Id) -> Self {
        Self { time_ms, sequence }
    }
}
