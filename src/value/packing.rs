//! Small values as bare bytes, the form in which they sit inside an entry.

use perdura_storage_format::intset::{Intset, IntsetRef};
use perdura_storage_format::listpack::{Listpack, ListpackRef};

use super::string::{pack_integer, unpack_integer};
use super::{Hash, HashRef, List, ListRef, Set, SetRef, SortedSet, SortedSetRef};
use super::{Json, JsonRef, Str, StrRef, Value, ValueRef};

/// Room for the edit that a value is unpacked for, so that it need not reallocate.
const EDIT_ROOM_BYTES: usize = 160;

/// What a packed value's bytes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Packing {
    /// Little-endian, in as few bytes as it needs.
    Integer,
    String,
    EditedString,
    List,
    Intset,
    Set,
    SortedSet,
    Hash,
    HashWithDeadlines,
    Json,
}

impl Packing {
    /// Every packing, by discriminant.
    pub const ALL: [Self; 10] = [
        Self::Integer,
        Self::String,
        Self::EditedString,
        Self::List,
        Self::Intset,
        Self::Set,
        Self::SortedSet,
        Self::Hash,
        Self::HashWithDeadlines,
        Self::Json,
    ];

    /// Reads bytes that [`ValueRef::packed`] gave with this packing.
    #[inline]
    pub fn view(self, bytes: &[u8]) -> ValueRef<'_> {
        let listpack = || ListpackRef::from_trusted(bytes);
        match self {
            Self::Integer => ValueRef::String(StrRef::Integer(unpack_integer(bytes))),
            Self::String => ValueRef::String(StrRef::Whole(bytes)),
            Self::EditedString => ValueRef::String(StrRef::Edited(bytes)),
            Self::List => ValueRef::List(ListRef::Listpack(listpack())),
            Self::Intset => ValueRef::Set(SetRef::Intset(IntsetRef::from_trusted(bytes))),
            Self::Set => ValueRef::Set(SetRef::Listpack(listpack())),
            Self::SortedSet => ValueRef::SortedSet(SortedSetRef::Listpack(listpack())),
            Self::Hash => ValueRef::Hash(HashRef::Listpack(listpack())),
            Self::HashWithDeadlines => ValueRef::Hash(HashRef::ListpackWithDeadlines(listpack())),
            Self::Json => ValueRef::Json(JsonRef::Text(bytes)),
        }
    }

    /// Copies packed bytes out into a value that can be edited.
    pub fn unpack(self, bytes: &[u8]) -> Value {
        let mut owned = Vec::with_capacity(bytes.len() + EDIT_ROOM_BYTES);
        match self {
            Self::Integer => {
                owned.extend_from_slice(&StrRef::Integer(unpack_integer(bytes)).text())
            }
            _ => owned.extend_from_slice(bytes),
        }
        let listpack = Listpack::from_trusted;
        match self {
            Self::Integer | Self::String | Self::EditedString => Str::from(owned).into(),
            Self::List => List::Listpack(listpack(owned)).into(),
            Self::Intset => Set::Intset(Intset::from_trusted(owned)).into(),
            Self::Set => Set::Listpack(listpack(owned)).into(),
            Self::SortedSet => SortedSet::Listpack(listpack(owned)).into(),
            Self::Hash => Hash::Listpack(listpack(owned)).into(),
            Self::HashWithDeadlines => Hash::ListpackWithDeadlines(listpack(owned)).into(),
            Self::Json => Json::Text(owned).into(),
        }
    }
}

impl<'a> ValueRef<'a> {
    /// The value as bare bytes, unless it is made of chunks. An integer's go into `scratch`.
    #[inline]
    pub fn packed(self, scratch: &'a mut [u8; 8]) -> Option<(Packing, &'a [u8])> {
        Some(match self {
            Self::String(StrRef::Integer(value)) => {
                (Packing::Integer, pack_integer(value, scratch))
            }
            Self::String(StrRef::Whole(bytes)) => (Packing::String, bytes),
            Self::String(StrRef::Edited(bytes)) => (Packing::EditedString, bytes),
            Self::List(ListRef::Listpack(list)) => (Packing::List, list.as_bytes()),
            Self::Set(SetRef::Intset(set)) => (Packing::Intset, set.as_bytes()),
            Self::Set(SetRef::Listpack(set)) => (Packing::Set, set.as_bytes()),
            Self::SortedSet(SortedSetRef::Listpack(set)) => (Packing::SortedSet, set.as_bytes()),
            Self::Hash(HashRef::Listpack(hash)) => (Packing::Hash, hash.as_bytes()),
            Self::Hash(HashRef::ListpackWithDeadlines(hash)) => {
                (Packing::HashWithDeadlines, hash.as_bytes())
            }
            Self::Json(JsonRef::Text(text)) => (Packing::Json, text),
            _ => return None,
        })
    }

    /// Whether the value is made of chunks that are shared and copied one by one.
    pub fn is_chunked(self) -> bool {
        self.packed(&mut [0; 8]).is_none()
    }
}
