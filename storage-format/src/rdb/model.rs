//! What an RDB holds, as the reader hands it out.

use super::{DatabaseSize, Elements, stream};
use crate::intset::IntsetRef;
use crate::listpack::ListpackRef;

/// The latest deadline that Redis's commands can give a hash field, in the year 4199. A later one
/// is brought forward to this, so that the field can be written as commands.
pub const MAX_FIELD_DEADLINE_MS: i64 = (1 << 46) - 1;

/// One thing in a file.
pub enum Record<'r, 'a> {
    /// A key with its value.
    Key(Key<'r>, Value<'r, 'a>),
    /// A note by the program that wrote the file.
    Aux {
        /// Such as `redis-ver`.
        name: &'r [u8],
        /// Any bytes.
        value: &'r [u8],
    },
    /// The source of a function library.
    Function(&'r [u8]),
    /// A hint for sizing tables, in a file that has no [`Head`](super::Head).
    Size(DatabaseSize),
    /// Data that we cannot hold, but can read past. Refuse it or report it.
    Unsupported {
        /// The key, if the data is a value. Otherwise it is a module's AUX record, and the last
        /// word of `what` is the name of the module's type.
        key: Option<Key<'r>>,
        /// A name for [`Problem::unsupported`](super::Problem::unsupported).
        what: &'r str,
    },
}

/// A key and what is stored beside its value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Key<'r> {
    /// The database's index.
    pub database: u32,
    /// The key itself.
    pub name: &'r [u8],
    /// When the key expires, since 1970.
    pub deadline_ms: Option<i64>,
    /// What eviction knows of the key.
    pub usage: Option<Usage>,
}

/// How recently or how often a key was used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// For the LRU policies.
    IdleSeconds(u64),
    /// The logarithmic counter of the LFU policies.
    Frequency(u8),
}

/// The types of value that have elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Made of [`Element::ListNode`] and [`Element::Member`].
    List,
    /// Made of [`Element::Member`].
    Set,
    /// Made of [`Element::Field`].
    Hash,
    /// Made of [`Element::Scored`].
    SortedSet,
    /// Made of [`Element::Stream`].
    Stream,
}

/// A value. Its encoding is well-formed, but its elements may repeat, be out of order, or be none.
pub enum Value<'r, 'a> {
    /// A string. It lies in the file itself unless it was compressed or stored as an integer.
    String(&'r [u8]),
    /// A set of integers.
    Intset(IntsetRef<'r>),
    /// A list, a set, a hash's fields and values, or a sorted set's members and scores. The last
    /// two have an even length.
    Listpack(Kind, ListpackRef<'r>),
    /// The text of a JSON document, which has not been checked.
    Json(&'r [u8]),
    /// A collection of any size.
    Elements(Kind, Elements<'r, 'a>),
}

/// One part of a [`Value::Elements`].
#[derive(Clone, Copy, Debug)]
pub enum Element<'r> {
    /// A run of a list's items.
    ListNode(ListpackRef<'r>),
    /// An item of a list, or a member of a set.
    Member(&'r [u8]),
    /// A field of a hash.
    Field {
        /// The field's name.
        name: &'r [u8],
        /// The field's value.
        value: &'r [u8],
        /// When the field expires, since 1970.
        deadline_ms: Option<i64>,
    },
    /// A member of a sorted set with its score, which is not NaN.
    Scored(&'r [u8], f64),
    /// A part of a stream.
    Stream(stream::Part<'r>),
}
