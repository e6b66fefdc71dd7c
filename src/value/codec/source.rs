//! Where an encoder gets a big value from, piece by piece. It lets go of each once it is written.

use std::iter;
use std::sync::Arc;

use super::encode::is_written_in_pieces;
use super::stream;
use crate::value::list::Node;
use crate::value::{Json, List, Part, UndoList, Value, ValueHeader, ValueRef, json, string, table};

/// A value over this size is written in steps, between which others get their turn.
pub const BIG_VALUE_BYTES: usize = 512 * 1024;

/// A value to write.
pub enum Source {
    /// A reference, so that writes to the value copy what they touch.
    Shared(Arc<Value>),
    /// It stays in its key with an [`UndoList`], and comes as [`Input`].
    InPlace(ValueHeader),
}

/// More of a value that is read in place.
pub enum Input {
    Part {
        part: Part,
        is_last: bool,
    },
    /// The value itself, which has left its key and no longer changes.
    Rest(Arc<Value>, Box<UndoList>),
}

/// What one step of an encoder has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Step {
    /// The memory that only the encoder still held, and has now freed.
    pub freed_bytes: usize,
    /// The size of the chunks of a list, stream or document that it has let go of, freed or not.
    pub passed_bytes: usize,
    /// Whether the next step needs [`Input`].
    pub needs_input: bool,
    /// Whether the value is complete.
    pub is_last: bool,
}

pub(super) enum Piece {
    Whole(Arc<Value>),
    Slice(string::Piece),
    /// `plain` is `node` unpacked once, however many steps it takes.
    Node {
        node: Node,
        plain: Node,
    },
    Items(table::Piece, ValueHeader),
    Stream(stream::Piece),
    Json(json::Batch),
}

pub(super) struct Pieces {
    current: Option<Piece>,
    later: Box<dyn Iterator<Item = Piece> + Send>,
    /// Of a value that is read in place, until its last input has come.
    in_place: Option<ValueHeader>,
}

impl From<Arc<Value>> for Source {
    fn from(value: Arc<Value>) -> Self {
        Self::Shared(value)
    }
}

impl Source {
    pub fn value(&self) -> Option<ValueRef<'_>> {
        if let Self::Shared(value) = self { Some(value.view()) } else { None }
    }

    /// The value, unless it is to be written in steps.
    pub fn small_value(&self) -> Option<ValueRef<'_>> {
        self.value().filter(|value| value.estimated_bytes() <= BIG_VALUE_BYTES)
    }

    /// Trades the reference for an undo list, if the value is big and of a type that has one.
    pub fn read_in_place(&mut self) -> Option<Box<UndoList>> {
        let is_big = self.small_value().is_none();
        let value = self.value().filter(|&value| is_big && is_written_in_pieces(value))?;
        let undo = UndoList::of(value)?;
        *self = Self::InPlace(ValueHeader::of(value));
        Some(Box::new(undo))
    }
}

impl Pieces {
    pub fn new(source: Source) -> Self {
        let (mut later, in_place) = match source {
            Source::Shared(value) => (split(value), None),
            Source::InPlace(header) => (Box::new(iter::empty()) as _, Some(header)),
        };
        Self { current: later.next(), later, in_place }
    }

    /// Just one part of a value.
    pub fn of_part(part: Part, header: ValueHeader) -> Self {
        Self {
            current: Some(Piece::of(part, header)),
            later: Box::new(iter::empty()),
            in_place: None,
        }
    }

    pub fn current(&self) -> Option<&Piece> {
        self.current.as_ref()
    }

    pub fn supply(&mut self, input: Input) {
        let header = self.in_place.take().expect("the value is read in place");
        match input {
            Input::Part { part, is_last } => {
                self.current = Some(Piece::of(part, header));
                self.in_place = (!is_last).then_some(header);
            }
            Input::Rest(value, undo) => {
                self.later = unread_pieces(*undo, value, header);
                self.current = self.later.next();
            }
        }
    }

    /// Lets go of the current piece, which is written.
    pub fn advance(&mut self) -> Step {
        let passed_bytes = self.current.as_ref().map_or(0, Piece::chunk_bytes);
        let freed_bytes = self.current.take().map_or(0, Piece::release);
        self.current = self.later.next();
        let needs_input = self.in_place.is_some();
        Step {
            freed_bytes,
            passed_bytes,
            needs_input,
            is_last: self.current.is_none() && !needs_input,
        }
    }
}

fn split(value: Arc<Value>) -> Box<dyn Iterator<Item = Piece> + Send> {
    if !is_written_in_pieces(value.view()) {
        return Box::new(iter::once(Piece::Whole(value)));
    }
    if let Some(undo) = UndoList::of(value.view()) {
        let header = ValueHeader::of(value.view());
        return unread_pieces(undo, value, header);
    }
    match Arc::unwrap_or_clone(value) {
        Value::List(List::Quicklist(list)) => {
            Box::new(list.into_pieces().map(|node| Piece::Node { plain: node.to_plain(), node }))
        }
        Value::Stream(stream) => Box::new(stream::pieces(stream).map(Piece::Stream)),
        Value::Json(Json::Tree(tree)) => Box::new(json::Batches::new(tree).map(Piece::Json)),
        _ => unreachable!("any other value that is made of chunks has an undo list"),
    }
}

fn unread_pieces(
    undo: UndoList,
    value: Arc<Value>,
    header: ValueHeader,
) -> Box<dyn Iterator<Item = Piece> + Send> {
    Box::new(undo.into_parts(Arc::unwrap_or_clone(value)).map(move |part| Piece::of(part, header)))
}

impl Piece {
    fn of(part: Part, header: ValueHeader) -> Self {
        match part {
            Part::Slice(slice) => Self::Slice(slice),
            Part::Items(items) => {
                items.prefetch();
                Self::Items(items, header)
            }
        }
    }

    fn chunk_bytes(&self) -> usize {
        match self {
            Self::Node { node, .. } => node.size(),
            Self::Stream(stream::Piece::Node(node)) => node.as_bytes().len(),
            Self::Json(batch) => batch.bytes(),
            _ => 0,
        }
    }

    fn release(self) -> usize {
        match self {
            Self::Whole(value) => {
                Arc::into_inner(value).map_or(0, |value| value.view().estimated_bytes())
            }
            Self::Slice(slice) => slice.release(),
            Self::Node { node, plain } => {
                drop(plain);
                node.release()
            }
            Self::Items(items, _) => items.release(),
            Self::Stream(piece) => piece.release(),
            Self::Json(batch) => batch.release(),
        }
    }
}
