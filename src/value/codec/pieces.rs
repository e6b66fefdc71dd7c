//! Writing a value of any size to an RDB in bounded steps.

use perdura_storage_format::listpack::Element;
use perdura_storage_format::rdb::{ChunkBuilder, Encoder, Key};

use super::encode;
use super::output::{Output, Progress};
use super::source::{Input, Piece, Pieces, Source, Step};
use super::stream;
use crate::value::hash::Field;
use crate::value::sorted_set::scored;
use crate::value::{Kind, Part, ValueHeader};

/// What is left to write of one value.
pub struct PieceEncoder {
    pieces: Pieces,
    /// Of the current piece.
    written: Progress,
}

impl PieceEncoder {
    /// Writes the key. Nothing else may go into `chunk` until the last step, but it may be sealed.
    pub fn begin(chunk: &mut ChunkBuilder, key: &Key<'_>, source: impl Into<Source>) -> Self {
        let source = source.into();
        match &source {
            Source::Shared(value) => {
                stream::write_active_times(chunk, value.view());
                let encoder = chunk.key(key, encode::type_of(value.view()));
                if encode::is_written_in_pieces(value.view()) {
                    encode::write_start(&mut Output::whole(encoder), value.view());
                }
            }
            Source::InPlace(header) => {
                let encoder = chunk.key(key, encode::plain_type(header.kind, header.earliest_ms));
                encode::write_header(&mut Output::whole(encoder), *header);
            }
        }
        Self { pieces: Pieces::new(source), written: Progress::default() }
    }

    /// Writes some of a value's items, and nothing of what comes before them.
    pub fn of_part(part: Part, header: ValueHeader) -> Self {
        Self { pieces: Pieces::of_part(part, header), written: Progress::default() }
    }

    /// Answers a step that [needs it](Step::needs_input).
    pub fn supply(&mut self, input: Input) {
        self.pieces.supply(input);
    }

    /// Writes one piece, or a part of a big one: about 128 KiB at most, or a string of up to 1 MiB.
    pub fn step(&mut self, chunk: &mut ChunkBuilder) -> Step {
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
