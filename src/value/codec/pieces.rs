//! Writing a value of any size in bounded steps, and letting go of each chunk once it is written.

use std::iter;
use std::sync::Arc;

use perdura_storage_format::listpack::Element;
use perdura_storage_format::rdb::{ChunkBuilder, Key};

use super::encode::{self, type_of};
use super::output::{Output, Progress};
use super::stream;
use crate::value::hash::Field;
use crate::value::list::Node;
use crate::value::sorted_set::SortedSetPiece;
use crate::value::{Hash, List, Set, SortedSet, Str, Value, string, table};

/// What is left to write of one value.
pub struct PieceEncoder {
    piece: Option<Piece>,
    written: Progress,
    later_pieces: Pieces,
}

/// What one step has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// The memory that only the encoder still held, and has now freed.
    pub freed_bytes: usize,
    /// Whether the value is complete.
    pub is_last: bool,
}

pub(super) type Pieces = Box<dyn Iterator<Item = Piece> + Send>;

pub(super) enum Piece {
    Whole(Arc<Value>),
    Slice(string::Piece),
    /// `plain` is `node` unpacked once, however many steps it takes.
    Node {
        node: Node,
        plain: Node,
    },
    Members(table::Piece),
    Scored(SortedSetPiece),
    Fields {
        fields: table::Piece,
        earliest_ms: Option<u64>,
    },
    Stream(stream::Piece),
}

impl PieceEncoder {
    /// Writes the key. Nothing else may go into `chunk` until the last step, but it may be sealed.
    pub fn begin(chunk: &mut ChunkBuilder, key: &Key<'_>, value: Arc<Value>) -> Self {
        stream::write_active_times(chunk, value.view());
        let encoder = chunk.key(key, type_of(value.view()));
        if encode::is_written_in_pieces(value.view()) {
            encode::write_start(&mut Output::whole(encoder), value.view());
        }
        let mut later_pieces = Piece::split(value);
        Self { piece: later_pieces.next(), written: Progress::default(), later_pieces }
    }

    /// Writes one piece, or a part of a big one: about 128 KiB at most, or a string of up to 1 MiB.
    pub fn step(&mut self, chunk: &mut ChunkBuilder) -> Step {
        let mut freed_bytes = 0;
        if let Some(piece) = self.piece.take() {
            let mut output = Output::step(chunk.encoder(), self.written);
            piece.write(&mut output);
            (self.piece, self.written) = match output.unfinished() {
                Some(written) => (Some(piece), written),
                None => {
                    freed_bytes = piece.release();
                    (self.later_pieces.next(), Progress::default())
                }
            };
        }
        Step { freed_bytes, is_last: self.piece.is_none() }
    }
}

impl Piece {
    pub(super) fn split(value: Arc<Value>) -> Pieces {
        if !encode::is_written_in_pieces(value.view()) {
            return Box::new(iter::once(Self::Whole(value)));
        }
        let earliest_ms = value.view().next_field_deadline();
        match Arc::unwrap_or_clone(value) {
            Value::String(Str::Chunked(string)) => Box::new(string.into_pieces().map(Self::Slice)),
            Value::List(List::Quicklist(list)) => {
                Box::new(list.into_pieces().map(|node| Self::Node { plain: node.to_plain(), node }))
            }
            Value::Set(Set::Table(set)) => Box::new(set.into_pieces().map(Self::Members)),
            Value::SortedSet(SortedSet::Big(set)) => Box::new(set.into_pieces().map(Self::Scored)),
            Value::Hash(Hash::Table(hash)) => {
                Box::new(hash.into_pieces().map(move |fields| Self::Fields { fields, earliest_ms }))
            }
            Value::Stream(stream) => Box::new(stream::pieces(stream).map(Self::Stream)),
            _ => unreachable!("the value is made of chunks"),
        }
    }

    fn write(&self, output: &mut Output<'_>) {
        match self {
            Self::Whole(value) => encode::write_value(output, value.view()),
            Self::Slice(slice) => output.slice(slice.as_bytes()),
            Self::Node { plain, .. } => plain.read(|node| encode::write_node(output, node)),
            Self::Members(members) => {
                encode::write_members(
                    output,
                    members.iter().map(|item| Element::Bytes(item.name())),
                );
            }
            Self::Scored(members) => encode::write_scored(output, members.iter()),
            Self::Fields { fields, earliest_ms } => {
                encode::write_fields(output, fields.iter().map(Field::from), *earliest_ms);
            }
            Self::Stream(piece) => piece.write(output),
        }
    }

    pub(super) fn release(self) -> usize {
        match self {
            Self::Whole(value) => {
                Arc::into_inner(value).map_or(0, |value| value.view().estimated_bytes())
            }
            Self::Slice(slice) => slice.release(),
            Self::Node { node, plain } => {
                drop(plain);
                node.release()
            }
            Self::Members(piece) | Self::Fields { fields: piece, .. } => piece.release(),
            Self::Scored(piece) => piece.release(),
            Self::Stream(piece) => piece.release(),
        }
    }
}
