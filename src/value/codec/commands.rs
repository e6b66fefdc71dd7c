//! Values as the commands that would build them, for the base of a log that has no RDB preamble.

use std::sync::Arc;

use perdura_storage_format::listpack::{Element, ListpackRef};
use perdura_storage_format::log::write_command;

use super::Step;
use super::pieces::{Piece, Pieces};
use super::stream_commands::StreamCommands;
use crate::number::format_double;
use crate::protocol::OwnedRequest;
use crate::value::hash::Field;
use crate::value::sorted_set::Scored;
use crate::value::{Stream, Type, Value, ValueRef};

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
        ValueRef::Stream(stream) => {
            let mut encoder = CommandEncoder::new(key.to_vec(), Arc::new(stream.clone().into()));
            while !encoder.step(out).is_last {}
        }
    }
}

/// What is left to write of one big value.
pub struct CommandEncoder {
    key: Vec<u8>,
    piece: Option<Piece>,
    stream: Option<StreamCommands>,
    later_pieces: Pieces,
}

impl CommandEncoder {
    pub fn new(key: Vec<u8>, value: Arc<Value>) -> Self {
        let stream = Stream::downcast(value.view()).map(|stream| StreamCommands::new(&key, stream));
        let mut later_pieces = Piece::split(value);
        Self { key, piece: later_pieces.next(), stream, later_pieces }
    }

    /// Appends the commands for one piece.
    pub fn step(&mut self, out: &mut Vec<u8>) -> Step {
        let key = &self.key[..];
        match &self.piece {
            None => {}
            Some(Piece::Whole(value)) => write_value(out, key, value.view()),
            Some(Piece::Slice(slice)) => {
                write_command(out, [b"APPEND", key, slice.as_bytes()].iter());
            }
            Some(Piece::Node { plain, .. }) => {
                plain.read(|node: ListpackRef<'_>| write_elements(out, "RPUSH", key, node.iter()));
            }
            Some(Piece::Members(members)) => {
                write_elements(out, "SADD", key, members.iter().map(|m| Element::Bytes(m.name())));
            }
            Some(Piece::Scored(members)) => write_scored(out, key, members.iter()),
            Some(Piece::Fields { fields, .. }) => {
                write_fields(out, key, || fields.iter().map(Field::from));
            }
            Some(Piece::Stream(piece)) => {
                let stream = self.stream.as_mut().expect("the value is a stream");
                if !stream.write(out, piece) {
                    return Step { freed_bytes: 0, is_last: false };
                }
            }
        }
        let freed_bytes = self.piece.take().map_or(0, Piece::release);
        self.piece = self.later_pieces.next();
        if let Some(stream) = self.stream.take_if(|_| self.piece.is_none()) {
            stream.finish(out);
        }
        Step { freed_bytes, is_last: self.piece.is_none() }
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
