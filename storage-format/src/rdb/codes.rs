//! The numbers that RDB gives to versions, records, value types and lengths.

use std::fmt;

use super::Problem;

/// The bytes that open a record other than a key.
pub(super) mod opcode {
    pub const HASH_TEMPLATE: u8 = 242;
    /// In Redis's files.
    pub const KEY_METADATA: u8 = 243;
    /// In Valkey's files.
    pub const SLOT_IMPORT: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const PRERELEASE_FUNCTION: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DATABASE: u8 = 251;
    pub const DEADLINE_MS: u8 = 252;
    pub const DEADLINE_SECONDS: u8 = 253;
    pub const SELECT_DATABASE: u8 = 254;
    pub const END: u8 = 255;
}

/// The first bytes of a length, and of the strings that have another form than length and bytes.
pub(super) mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INTEGER_8: u8 = 0xc0;
    pub const INTEGER_16: u8 = 0xc1;
    pub const INTEGER_32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

/// What precedes each node of a [`ValueType::List`].
pub(super) mod node {
    pub const PLAIN: u64 = 1;
    pub const PACKED: u64 = 2;
}

/// How the data of Redis's modules is framed.
pub(super) mod module {
    /// The ID of the type `ReJSON-RL`. Its low bits are the version of the encoding, which is 3.
    pub const JSON_ID: u64 = 0x45e2_5238_df91_2c03;

    // The tags of the fields.
    pub const END: u64 = 0;
    pub const SIGNED: u64 = 1;
    pub const UNSIGNED: u64 = 2;
    pub const FLOAT: u64 = 3;
    pub const DOUBLE: u64 = 4;
    pub const STRING: u64 = 5;
}

/// The value types that we write. Each names the [`Encoder`](super::Encoder) calls that follow it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum ValueType {
    /// One `string` or `integer`, or a `length` and then that many `raw` bytes.
    String = 0,
    /// A `length`, then a `string` or `integer` for each member.
    Set = 2,
    /// A `length`, then a `string` for each field and one for its value.
    Hash = 4,
    /// A `length`, then a `string` and a `score` for each member.
    SortedSet = 5,
    /// A `json_start`, the text as for a [`ValueType::String`], and a `json_end`.
    Json = 7,
    /// An intset as a `string`.
    Intset = 11,
    /// A listpack of fields and values as a `string`.
    HashListpack = 16,
    /// A listpack of members and scores as a `string`.
    SortedSetListpack = 17,
    /// A `length`, then a `list_node` or `list_item` for each node.
    List = 18,
    /// See [`stream`](super::stream).
    Stream = 19,
    /// A `length`, then for each field two `string`s and its deadline, or -1, as a `time`. It has
    /// this meaning only in a file from a [`ValkeyWriter`](super::ValkeyWriter).
    ValkeyHashWithDeadlines = 22,
    /// The earliest deadline as a `time`, a `length`, then a `field_deadline` and two `string`s
    /// for each field. It needs version 12.
    HashWithDeadlines = 24,
}

/// The version of a file or payload. Valkey numbers its own from 80.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(u16);

impl Version {
    /// The size of the text that opens a file.
    pub(super) const MAGIC_LEN: usize = 9;
    const NEWEST_REDIS: u16 = 15;
    const VALKEY: u16 = 80;
    pub(super) const FOR_VALKEY: Self = Self(Self::VALKEY);

    /// The oldest version that can hold our data.
    pub(super) fn to_write(has_field_deadlines: bool) -> Self {
        Self(if has_field_deadlines { 12 } else { 10 })
    }

    pub(super) fn from_number(number: u16) -> Result<Self, Problem> {
        match number {
            0..=Self::NEWEST_REDIS | Self::VALKEY => Ok(Self(number)),
            _ => Err(Problem::unsupported(format!("RDB version {number}"))),
        }
    }

    pub(super) fn from_magic(magic: &[u8]) -> Result<Self, Problem> {
        let number = |digits: &[u8]| {
            let add = |sum: u16, digit: &u8| {
                digit.is_ascii_digit().then(|| sum * 10 + u16::from(digit - b'0'))
            };
            digits.iter().try_fold(0, add).filter(|&number| number > 0)
        };
        let digits = magic.strip_prefix(b"REDIS").or_else(|| magic.strip_prefix(b"VALKEY"));
        let version = digits.and_then(number).map(Self::from_number).transpose()?;
        version.filter(|version| version.magic().as_bytes() == magic).ok_or(Problem::NotRdb)
    }

    pub(super) fn magic(self) -> String {
        if self.is_valkey() {
            format!("VALKEY{:03}", self.0)
        } else {
            format!("REDIS{:04}", self.0)
        }
    }

    /// The number in the header.
    pub fn number(self) -> u16 {
        self.0
    }

    /// Whether type 22 and record 243 have Valkey's meaning.
    pub fn is_valkey(self) -> bool {
        self.0 >= Self::VALKEY
    }

    /// Whether a checksum follows the end of the file.
    pub(super) fn has_trailer(self) -> bool {
        self.0 >= 5
    }
}

impl fmt::Display for Version {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}
