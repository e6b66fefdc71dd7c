//! Writing a value of any size to an RDB in bounded steps.

use perdura_storage_format::listpack::Element;
use perdura_storage_format::rdb::{ChunkBuilder, Encoder, Key, ValueType};

use super::output::{Output, Progress};
use super::source::{Input, Piece, Pieces, Source, Step};
use super::{encode, producers, stream};
use crate::value::hash::Field;
use crate::value::sorted_set::scored;
use crate::value::{Kind, Part, Stream, Type, ValueHeader, ValueRef};

/// What is left to write of one value.
pub struct PieceEncoder {
    pieces: Pieces,
    /// Of the current piece.
    written: Progress,
    prelude: Option<Box<Prelude>>,
}

/// A stream's producers, which go before its key, and that key.
struct Prelude {
    producers: producers::Pieces,
    /// It has no name, so that it borrows nothing.
    key: Key<'static>,
    name: Vec<u8>,
    node_count: usize,
}

impl PieceEncoder {
    /// Writes the key, or leaves that to a step. Nothing else may go into `chunk` until the last
    /// step, but it may be sealed.
    pub fn begin(chunk: &mut ChunkBuilder, key: &Key<'_>, source: impl Into<Source>) -> Self {
        let (source, mut prelude) = (source.into(), None);
        match &source {
            Source::Shared(value) => {
                stream::write_active_times(chunk, value.view());
                prelude = Prelude::of(key, value.view());
                if prelude.is_none() {
                    let encoder = chunk.key(key, encode::type_of(value.view()));
                    if encode::is_written_in_pieces(value.view()) {
                        encode::write_start(&mut Output::whole(encoder), value.view());
                    }
                }
            }
            Source::InPlace(header) => {
                let encoder = chunk.key(key, encode::plain_type(header.kind, header.earliest_ms));
                encode::write_header(&mut Output::whole(encoder), *header);
            }
        }
        Self { pieces: Pieces::new(source), written: Progress::default(), prelude }
    }

    /// Writes some of a value's items, and nothing of what comes before them.
    pub fn of_part(part: Part, header: ValueHeader) -> Self {
        Self { pieces: Pieces::of_part(part, header), written: Progress::default(), prelude: None }
    }

    /// Answers a step that [needs it](Step::needs_input).
    pub fn supply(&mut self, input: Input) {
        self.pieces.supply(input);
    }

    /// Writes one piece, or a part of a big one: about 128 KiB at most, or a string of up to 1 MiB.
    pub fn step(&mut self, chunk: &mut ChunkBuilder) -> Step {
        if self.prelude.is_some() {
            self.prelude.take_if(|prelude| prelude.step(chunk));
            return Step::default();
        }
        if let Some(piece) = self.pieces.current() {
            let mut output = Output::step(chunk.encoder(), self.written);
            write_piece(&mut output, piece);
            if let Some(written) = output.unfinished() {
                self.written = written;
                return Step::default();
            }
        }
        self.written = Progress::default();
        self.pieces.advance()
    }
}

impl Prelude {
    fn of(key: &Key<'_>, value: ValueRef<'_>) -> Option<Box<Self>> {
        let producers = stream::producer_pieces(value)?;
        let &Key { database, name, deadline_ms, usage } = key;
        let key = Key { database, name: b"", deadline_ms, usage };
        Some(Box::new(Self {
            producers,
            key,
            name: name.to_vec(),
            node_count: Stream::downcast(value)?.entries().node_count(),
        }))
    }

    /// Returns whether it has come to the key.
    fn step(&mut self, chunk: &mut ChunkBuilder) -> bool {
        let Some(piece) = self.producers.next() else {
            let encoder = chunk.key(&Key { name: &self.name, ..self.key }, ValueType::Stream);
            encoder.length(self.node_count as u64);
            return true;
        };
        chunk.stream_producers(|encoder| piece.write_parts(encoder));
        false
    }
}

fn write_piece(output: &mut Output<'_>, piece: &Piece) {
    match piece {
        Piece::Whole(value) => encode::write_value(output, value.view()),
        Piece::Slice(slice) => output.slice(slice.as_bytes()),
        Piece::Node { plain, .. } => plain.read(|node| encode::write_node(output, node)),
        Piece::Items(items, header) => match header.kind {
            Kind::Hash => {
                encode::write_fields(output, items.iter().map(Field::from), header.earliest_ms);
            }
            Kind::SortedSet => encode::write_scored(output, items.iter().map(scored)),
            _ => encode::write_members(output, items.iter().map(|it| Element::Bytes(it.name()))),
        },
        Piece::Stream(piece) => piece.write(output),
        Piece::Json(batch) => {
            batch.write(&mut |slice| output.slice(slice));
            if batch.is_last {
                output.token(Encoder::json_end);
            }
        }
    }
}
