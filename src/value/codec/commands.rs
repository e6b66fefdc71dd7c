//! Values as the commands that would build them, for the base of a log that has no RDB preamble.

use std::sync::Arc;

use perdura_storage_format::listpack::{Element, ListpackRef};
use perdura_storage_format::log::write_command;

use super::json_commands::{JsonCommands, write_document};
use super::output::STEP_BYTES;
use super::source::{Input, Piece, Pieces, Source, Step};
use super::stream_commands::StreamCommands;
use crate::number::format_double;
use crate::protocol::OwnedRequest;
use crate::value::hash::Field;
use crate::value::sorted_set::{Scored, scored};
use crate::value::{Item, Json, Kind, Part, Stream, Type, Value, ValueHeader, ValueRef};

const ELEMENTS_PER_COMMAND: usize = 64;

/// Appends the commands for a whole value.
pub fn write_value(out: &mut Vec<u8>, key: &[u8], value: ValueRef<'_>) {
    match value {
        ValueRef::String(string) => write_command(out, [b"SET", key, &string.text()].iter()),
        ValueRef::List(list) => {
            let mut command = Variadic::new(out, "RPUSH", key);
            list.for_each(0..list.len(), |item| command.push(&[&item.text()]));
        }
        ValueRef::Set(set) => write_elements(out, "SADD", key, set.iter()),
        ValueRef::SortedSet(set) => write_scored(out, key, set.iter()),
        ValueRef::Hash(hash) => write_fields(out, key, || hash.iter()),
        ValueRef::Json(document) => write_document(out, key, document),
        ValueRef::Stream(stream) => {
            let mut encoder =
                CommandEncoder::new(key.to_vec(), Arc::new(Value::from(stream.clone())));
            while !encoder.step(out).is_last {}
        }
    }
}

/// What is left to write of one big value.
pub struct CommandEncoder {
    key: Vec<u8>,
    pieces: Pieces,
    /// Of the current piece.
    written_items: usize,
    stream: Option<StreamCommands>,
    json: JsonCommands,
}

impl CommandEncoder {
    pub fn new(key: Vec<u8>, source: impl Into<Source>) -> Self {
        let source = source.into();
        let stream = source.value().and_then(Stream::downcast);
        let stream = stream.map(|stream| StreamCommands::new(&key, stream));
        let json = source.value().and_then(Json::downcast).map(JsonCommands::new);
        Self {
            key,
            pieces: Pieces::new(source),
            written_items: 0,
            stream,
            json: json.unwrap_or_default(),
        }
    }

    /// Writes just some of a value's items.
    pub fn of_part(key: Vec<u8>, part: Part, header: ValueHeader) -> Self {
        Self {
            key,
            pieces: Pieces::of_part(part, header),
            written_items: 0,
            stream: None,
            json: JsonCommands::default(),
        }
    }

    /// Answers a step that [needs it](Step::needs_input).
    pub fn supply(&mut self, input: Input) {
        self.pieces.supply(input);
    }

    /// Appends the commands for one piece, or for a part of a big one.
    pub fn step(&mut self, out: &mut Vec<u8>) -> Step {
        let key = &self.key[..];
        match self.pieces.current() {
            None => {}
            Some(Piece::Whole(value)) => write_value(out, key, value.view()),
            Some(Piece::Slice(slice)) => {
                write_command(out, [b"APPEND", key, slice.as_bytes()].iter());
            }
            Some(Piece::Node { plain, .. }) => {
                plain.read(|node: ListpackRef<'_>| write_elements(out, "RPUSH", key, node.iter()));
            }
            Some(Piece::Items(items, header)) => {
                let rest = items.iter().skip(self.written_items);
                let count = step_len(rest.clone());
                write_items(out, key, header.kind, rest.clone().take(count));
                if count < rest.count() {
                    self.written_items += count;
                    return Step::default();
                }
            }
            Some(Piece::Json(batch)) => self.json.write(out, key, batch),
            Some(Piece::Stream(piece)) => {
                let stream = self.stream.as_mut().expect("the value is a stream");
                if !stream.write(out, piece) {
                    return Step::default();
                }
            }
        }
        self.written_items = 0;
        let step = self.pieces.advance();
        if let Some(stream) = self.stream.take_if(|_| step.is_last) {
            stream.finish(out);
        }
        step
    }
}

/// How many of the items to write in one step.
fn step_len<'a>(items: impl Iterator<Item = &'a Item>) -> usize {
    let mut bytes = 0;
    let has_room = |item: &&Item| {
        bytes += item.size();
        bytes - item.size() < STEP_BYTES
    };
    items.take_while(has_room).count()
}

fn write_items<'a>(
    out: &mut Vec<u8>,
    key: &[u8],
    kind: Kind,
    items: impl Iterator<Item = &'a Item> + Clone,
) {
    match kind {
        Kind::Hash => write_fields(out, key, || items.clone().map(Field::from)),
        Kind::SortedSet => write_scored(out, key, items.map(scored)),
        _ => write_elements(out, "SADD", key, items.map(|item| Element::Bytes(item.name()))),
    }
}

fn write_elements<'a>(
    out: &mut Vec<u8>,
    name: &str,
    key: &[u8],
    elements: impl Iterator<Item = Element<'a>>,
) {
    let mut command = Variadic::new(out, name, key);
    elements.for_each(|element| command.push(&[&element.text()]));
}

fn write_scored<'a>(out: &mut Vec<u8>, key: &[u8], members: impl Iterator<Item = Scored<'a>>) {
    let mut command = Variadic::new(out, "ZADD", key);
    members.for_each(|(member, score)| command.push(&[&format_double(score), &member.text()]));
}

fn write_fields<'a, I: Iterator<Item = Field<'a>>>(
    out: &mut Vec<u8>,
    key: &[u8],
    fields: impl Fn() -> I,
) {
    let mut command = Variadic::new(out, "HSET", key);
    fields().for_each(|field| command.push(&[&field.name.text(), &field.value.text()]));
    drop(command);
    for (name, deadline_ms) in fields().filter_map(|field| Some((field.name, field.deadline_ms?))) {
        let deadline = deadline_ms.to_string();
        let words = [b"HPEXPIREAT", key, deadline.as_bytes(), b"FIELDS", b"1", &name.text()];
        write_command(out, words.iter());
    }
}

/// Writes `NAME key elements…` as often as it takes. Dropping it writes the last one.
struct Variadic<'a> {
    out: &'a mut Vec<u8>,
    head: [&'a [u8]; 2],
    request: OwnedRequest,
    elements: usize,
}

impl<'a> Variadic<'a> {
    fn new(out: &'a mut Vec<u8>, name: &'a str, key: &'a [u8]) -> Self {
        let head = [name.as_bytes(), key];
        Self { out, head, request: head.iter().collect(), elements: 0 }
    }

    fn push(&mut self, words: &[&[u8]]) {
        if self.elements == ELEMENTS_PER_COMMAND {
            write_command(self.out, self.request.view().iter());
            (self.request, self.elements) = (self.head.iter().collect(), 0);
        }
        words.iter().for_each(|word| self.request.push(word));
        self.elements += 1;
    }
}

impl Drop for Variadic<'_> {
    fn drop(&mut self) {
        if self.elements > 0 {
            write_command(self.out, self.request.view().iter());
        }
    }
}
