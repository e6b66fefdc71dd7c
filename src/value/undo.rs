//! Reading a value as it was at one instant, a part at a time, while it goes on changing in place.
//!
//! If a snapshot shared a big table or string, random writes would copy all of its chunks within
//! moments. It holds no reference, then, and comes back for each part. A write to a part that is
//! still unread first adds what it destroys to the value's undo list.

use super::{Hash, Kind, Set, SortedSet, Value, ValueRef, string, table};

/// How far a reader has come in a value, and what writes have destroyed of the rest.
pub enum UndoList {
    Table(table::UndoList),
    String(string::UndoList),
}

/// What a file says of a value before its elements.
#[derive(Clone, Copy)]
pub struct ValueHeader {
    pub kind: Kind,
    pub len: usize,
    /// The first deadline among a hash's fields.
    pub earliest_ms: Option<u64>,
}

/// Some of a value, as it was when its undo list began.
pub enum Part {
    Items(table::Piece),
    Slice(string::Piece),
}

impl ValueHeader {
    pub fn of(value: ValueRef<'_>) -> Self {
        Self { kind: value.kind(), len: value.len(), earliest_ms: value.next_field_deadline() }
    }
}

impl UndoList {
    /// Lists and streams have none. They change at their ends, so sharing their chunks is cheap. Nor
    /// have JSON documents, whose chunks are small.
    pub fn of(value: ValueRef<'_>) -> Option<Self> {
        match value {
            ValueRef::String(string) => Some(Self::String(string::UndoList::new(string.len()))),
            _ => value.table().map(|table| Self::Table(table::UndoList::new(table))),
        }
    }

    /// Whether the last part has been taken.
    pub fn is_finished(&self) -> bool {
        match self {
            Self::Table(undo) => undo.is_finished(),
            Self::String(undo) => undo.is_finished(),
        }
    }

    /// The memory that the list keeps alive, some of which the value may hold too.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Table(undo) => undo.bytes(),
            Self::String(undo) => undo.bytes(),
        }
    }

    /// The size of what [`UndoList::take_old_items`] has to give.
    pub fn old_item_bytes(&self) -> usize {
        if let Self::Table(undo) = self { undo.old_item_bytes() } else { 0 }
    }

    /// Takes some items off the list. Unlike a string's bytes, they can be read in any order.
    pub fn take_old_items(&mut self) -> Option<Part> {
        if let Self::Table(undo) = self { undo.take_old_items().map(Part::Items) } else { None }
    }

    /// Takes the next part of the value, every edit of which has had this list.
    pub fn next_part(&mut self, value: ValueRef<'_>) -> Part {
        match (self, value) {
            (Self::String(undo), ValueRef::String(string)) => Part::Slice(undo.next_piece(string)),
            (Self::Table(undo), _) if let Some(table) = value.table() => {
                Part::Items(undo.next_piece(table))
            }
            _ => unreachable!("no edit changes the form of a big value"),
        }
    }

    /// Takes all the remaining parts, and lets go of the value's chunks on the way.
    pub fn into_parts(self, value: Value) -> Box<dyn Iterator<Item = Part> + Send> {
        let (undo, pieces) = match (self, value) {
            (Self::String(undo), Value::String(string)) => {
                return Box::new(undo.into_pieces(string).map(Part::Slice));
            }
            (Self::Table(undo), Value::Set(Set::Table(set))) => (undo, set.into_pieces()),
            (Self::Table(undo), Value::Hash(Hash::Table(hash))) => (undo, hash.into_pieces()),
            (Self::Table(undo), Value::SortedSet(SortedSet::Big(set))) => (undo, set.into_pieces()),
            _ => unreachable!("no edit changes the form of a big value"),
        };
        Box::new(undo.into_pieces(pieces).map(Part::Items))
    }
}
