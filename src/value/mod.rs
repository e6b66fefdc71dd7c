//! The values that keys hold.
//!
//! Each type has an owned form and a borrowed view. A small value is stored *packed*, as bare
//! bytes inside its key's entry: it is read through a view, and copied out and back to be edited.
//! A larger one is shared by reference count. Cloning a big collection shares its chunks, and a
//! write copies only the chunk that it touches, which is what makes snapshots cheap.

pub mod block;
pub mod codec;
mod edit;
pub mod hash;
mod item;
pub mod json;
pub mod list;
mod packing;
mod repack;
mod sample;
pub mod set;
pub mod sorted_set;
pub mod stream;
pub mod string;
pub mod table;
mod tree;
mod undo;

pub use edit::{Audience, Edit, Editor, Limits, Tally};
pub use hash::{Hash, HashRef};
pub use item::Item;
pub use json::{Json, JsonRef};
pub use list::{List, ListRef};
pub use packing::Packing;
pub use repack::{IsSparse, MAX_SLAB_BYTES};
pub use sample::Sample;
pub use set::{Set, SetRef};
pub use sorted_set::{SortedSet, SortedSetRef};
pub use stream::{Stream, StreamRef};
pub use string::{Str, StrRef};
pub use undo::{Part, UndoList, ValueHeader};

/// One of the types that a key can hold.
pub trait Type: Default + Into<Value> {
    type Ref<'a>: Copy;
    const KIND: Kind;

    fn downcast(value: ValueRef<'_>) -> Option<Self::Ref<'_>>;

    fn downcast_mut(value: &mut Value) -> Option<&mut Self>;
}

macro_rules! types {
    ($($variant:ident($owned:ident, $view:ident) = $name:literal,)*) => {
        /// The type of a value.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind {
            $($variant,)*
        }

        /// A value of any type.
        #[derive(Clone)]
        pub enum Value {
            $($variant($owned),)*
        }

        /// A view of a value of any type.
        #[derive(Clone, Copy)]
        pub enum ValueRef<'a> {
            $($variant($view<'a>),)*
        }

        impl Kind {
            /// The name that `TYPE` answers with.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl Value {
            #[inline]
            pub fn view(&self) -> ValueRef<'_> {
                match self {
                    $(Self::$variant(value) => ValueRef::$variant(value.view()),)*
                }
            }
        }

        impl ValueRef<'_> {
            #[inline]
            pub fn kind(self) -> Kind {
                match self {
                    $(Self::$variant(_) => Kind::$variant,)*
                }
            }

            /// The number of elements, or of bytes in a string.
            pub fn len(self) -> usize {
                match self {
                    $(Self::$variant(value) => value.len(),)*
                }
            }

            /// The name that `OBJECT ENCODING` answers with.
            pub fn encoding(self) -> &'static str {
                match self {
                    $(Self::$variant(value) => value.encoding(),)*
                }
            }

            /// An estimate, in constant time, of the memory that the value takes.
            pub fn estimated_bytes(self) -> usize {
                match self {
                    $(Self::$variant(value) => value.estimated_bytes(),)*
                }
            }
        }

        $(
            impl From<$owned> for Value {
                fn from(value: $owned) -> Self {
                    Self::$variant(value)
                }
            }

            impl Type for $owned {
                type Ref<'a> = $view<'a>;
                const KIND: Kind = Kind::$variant;

                #[inline]
                fn downcast(value: ValueRef<'_>) -> Option<Self::Ref<'_>> {
                    if let ValueRef::$variant(value) = value { Some(value) } else { None }
                }

                #[inline]
                fn downcast_mut(value: &mut Value) -> Option<&mut Self> {
                    if let Value::$variant(value) = value { Some(value) } else { None }
                }
            }
        )*
    };
}

types! {
    String(Str, StrRef) = "string",
    List(List, ListRef) = "list",
    Set(Set, SetRef) = "set",
    SortedSet(SortedSet, SortedSetRef) = "zset",
    Hash(Hash, HashRef) = "hash",
    Stream(Stream, StreamRef) = "stream",
    Json(Json, JsonRef) = "ReJSON-RL",
}

impl<'a> ValueRef<'a> {
    /// The value without what has expired by `now_ms`. See [`HashRef::as_of`].
    #[inline]
    pub fn as_of(self, now_ms: u64) -> Self {
        if let Self::Hash(hash) = self { Self::Hash(hash.as_of(now_ms)) } else { self }
    }

    /// The table in which a big value looks up its fields or members.
    #[inline]
    pub fn table(self) -> Option<&'a table::Table<Item>> {
        match self {
            Self::Set(SetRef::Table(set)) => Some(set),
            Self::Hash(HashRef::Table(hash)) => Some(hash.stored()),
            Self::SortedSet(SortedSetRef::Big(set)) => Some(&set.table),
            _ => None,
        }
    }

    /// About how many of the value's bytes a clone does not share.
    pub fn cloned_bytes(self) -> usize {
        size_of::<Value>()
            + match self {
                Self::String(StrRef::Chunked(string)) => string.directory_bytes(),
                Self::List(ListRef::Quicklist(list)) => list.directory_bytes(),
                Self::Stream(stream) => stream.directory_bytes(),
                Self::Json(JsonRef::Tree(_)) => 0,
                _ => self
                    .table()
                    .map_or_else(|| self.estimated_bytes(), table::Table::directory_bytes),
            }
    }

    /// Whether a key with this value stops existing.
    #[inline]
    pub fn is_void(self) -> bool {
        match self {
            Self::String(_) | Self::Stream(_) | Self::Json(_) => false,
            Self::List(list) => list.is_empty(),
            Self::Set(set) => set.is_empty(),
            Self::SortedSet(sorted_set) => sorted_set.is_empty(),
            Self::Hash(hash) => hash.is_empty(),
        }
    }

    /// When the first of a hash's fields expires.
    #[inline]
    pub fn next_field_deadline(self) -> Option<u64> {
        Hash::downcast(self).and_then(HashRef::next_deadline)
    }
}
