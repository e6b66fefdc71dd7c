//! The RDB type of each value, and its bytes.

use perdura_storage_format::listpack::{Element, ListpackRef};
use perdura_storage_format::rdb::{self, ChunkBuilder, Dialect, Encoder, Key, ValueType};

use super::output::{MAX_WHOLE_BYTES, Output};
use super::stream;
use crate::value::hash::Field;
use crate::value::sorted_set::Scored;
use crate::value::{HashRef, Kind, ListRef, SetRef, SortedSetRef, StrRef, ValueHeader, ValueRef};

/// A longer document is not put together for LZF, but written slice by slice.
const MAX_WHOLE_JSON_BYTES: usize = 256 * 1024;

/// Writes a key and the whole of its value.
#[inline]
pub fn write_key(chunk: &mut ChunkBuilder, key: &Key<'_>, value: ValueRef<'_>) {
    stream::write_active_times(chunk, value);
    if let Some(pieces) = stream::producer_pieces(value) {
        pieces.for_each(|piece| chunk.stream_producers(|encoder| piece.write_parts(encoder)));
    }
    write_value(&mut Output::whole(chunk.key(key, type_of(value))), value);
}

/// The payload that `DUMP` answers with.
pub fn dump(value: ValueRef<'_>, compress: bool) -> Vec<u8> {
    let mut payload = Vec::new();
    dump_in_parts(value, compress, |mut part| match payload.is_empty() {
        true => payload = part,
        false => payload.append(&mut part),
    });
    payload
}

/// Gives out the payload a part at a time. No part ends inside a string that LZF is tried on.
pub fn dump_in_parts(value: ValueRef<'_>, compress: bool, mut take: impl FnMut(Vec<u8>)) {
    let (mut encoder, mut sealer) = rdb::dump::start(type_of(value), compress);
    let mut drain = |encoder: &mut Encoder| take(sealer.next_part(encoder));
    let mut output = Output::draining(&mut encoder, &mut drain);
    match value {
        ValueRef::String(string @ StrRef::Chunked(_)) if compress => output.string(&string.text()),
        _ => write_value(&mut output, value),
    }
    if let Some(pieces) = stream::producer_pieces(value) {
        output.slice(rdb::stream::PRODUCERS);
        pieces.for_each(|piece| output.token(|encoder| piece.write_parts(encoder)));
    }
    take(sealer.finish(&mut encoder));
}

#[inline]
pub(super) fn type_of(value: ValueRef<'_>) -> ValueType {
    match (verbatim(value), value) {
        (Some((value_type, _)), _) => value_type,
        (_, value) => plain_type(value.kind(), value.next_field_deadline()),
    }
}

/// The type of a value that is written element by element.
#[inline]
pub(super) fn plain_type(kind: Kind, earliest_ms: Option<u64>) -> ValueType {
    match kind {
        Kind::String => ValueType::String,
        Kind::List => ValueType::List,
        Kind::Set => ValueType::Set,
        Kind::SortedSet => ValueType::SortedSet,
        Kind::Hash if earliest_ms.is_some() => ValueType::HashWithDeadlines,
        Kind::Hash => ValueType::Hash,
        Kind::Stream => ValueType::Stream,
        Kind::Json => ValueType::Json,
    }
}

/// The compact encodings that version 10 has a type for, which a set's listpack is not one of.
#[inline]
fn verbatim(value: ValueRef<'_>) -> Option<(ValueType, &[u8])> {
    let (value_type, listpack) = match value {
        ValueRef::Set(SetRef::Intset(set)) => return Some((ValueType::Intset, set.as_bytes())),
        ValueRef::Hash(HashRef::Listpack(listpack)) => (ValueType::HashListpack, listpack),
        ValueRef::SortedSet(SortedSetRef::Listpack(listpack)) => {
            (ValueType::SortedSetListpack, listpack)
        }
        _ => return None,
    };
    listpack.is_portable().then(|| (value_type, listpack.as_bytes()))
}

#[inline]
pub(super) fn write_value(output: &mut Output<'_>, value: ValueRef<'_>) {
    match (verbatim(value), value) {
        (Some((_, bytes)), _) => output.string(bytes),
        (_, ValueRef::String(string)) if !is_written_in_pieces(value) => match string.element() {
            Ok(element) => output.element(element),
            Err(_) => output.string(&string.text()),
        },
        (_, ValueRef::Json(document)) if !is_written_in_pieces(value) => {
            output.token(Encoder::json_start);
            output.string(&document.text());
            output.token(Encoder::json_end);
        }
        (_, collection) => {
            write_start(output, collection);
            write_elements(output, collection);
        }
    }
}

/// A string that is short enough for LZF is written whole, even if it is chunked.
#[inline]
pub(super) fn is_written_in_pieces(value: ValueRef<'_>) -> bool {
    match value {
        ValueRef::String(StrRef::Chunked(string)) => string.len() > MAX_WHOLE_BYTES,
        ValueRef::Json(document) => document.text_len() > MAX_WHOLE_JSON_BYTES,
        _ => value.is_chunked(),
    }
}

/// Writes what precedes a collection's elements, or a string's slices.
pub(super) fn write_start(output: &mut Output<'_>, collection: ValueRef<'_>) {
    let len = match collection {
        ValueRef::List(list) => {
            let mut nodes = 0;
            for_each_node(list, |node| nodes += if stays_packed(node) { 1 } else { node.len() });
            nodes
        }
        ValueRef::Stream(stream) => stream.entries().node_count(),
        ValueRef::Json(document) => {
            output.token(Encoder::json_start);
            document.text_len()
        }
        _ => collection.len(),
    };
    write_header(output, ValueHeader { len, ..ValueHeader::of(collection) });
}

pub(super) fn write_header(output: &mut Output<'_>, header: ValueHeader) {
    if let Some(earliest_ms) = header.earliest_ms
        && output.dialect() == Dialect::Redis
    {
        output.token(|encoder| encoder.time(earliest_ms.cast_signed()));
    }
    output.length(header.len);
}

fn write_elements(output: &mut Output<'_>, collection: ValueRef<'_>) {
    match collection {
        ValueRef::String(it) => it.for_each_slice(0..it.len(), |slice| output.slice(slice)),
        ValueRef::List(list) => for_each_node(list, |node| write_node(output, node)),
        ValueRef::Set(set) => write_members(output, set.iter()),
        ValueRef::SortedSet(sorted_set) => write_scored(output, sorted_set.iter()),
        ValueRef::Hash(hash) => write_fields(output, hash.iter(), hash.next_deadline()),
        ValueRef::Stream(it) => stream::pieces(it.clone()).for_each(|piece| piece.write(output)),
        ValueRef::Json(document) => {
            document.write(&mut |slice| output.slice(slice));
            output.token(Encoder::json_end);
        }
    }
}

fn for_each_node(list: ListRef<'_>, mut visit: impl FnMut(ListpackRef<'_>)) {
    match list {
        ListRef::Listpack(listpack) => visit(listpack),
        ListRef::Quicklist(list) => {
            list.clone().into_pieces().for_each(|node| node.read(&mut visit))
        }
    }
}

/// Otherwise each of the node's items becomes a node of its own.
fn stays_packed(node: ListpackRef<'_>) -> bool {
    node.as_bytes().len() <= MAX_WHOLE_BYTES && node.is_portable()
}

pub(super) fn write_node(output: &mut Output<'_>, node: ListpackRef<'_>) {
    if stays_packed(node) {
        return output.token(|encoder| encoder.list_node(node));
    }
    for item in node {
        output.token(Encoder::list_item);
        output.element(item);
    }
}

pub(super) fn write_members<'a>(
    output: &mut Output<'_>,
    members: impl Iterator<Item = Element<'a>>,
) {
    members.for_each(|member| output.element(member));
}

pub(super) fn write_scored<'a>(output: &mut Output<'_>, members: impl Iterator<Item = Scored<'a>>) {
    for (member, score) in members {
        output.element(member);
        output.token(|encoder| encoder.score(score));
    }
}

/// `earliest_ms` is the first deadline in the whole hash.
pub(super) fn write_fields<'a>(
    output: &mut Output<'_>,
    fields: impl Iterator<Item = Field<'a>>,
    earliest_ms: Option<u64>,
) {
    for Field { name, value, deadline_ms } in fields {
        let deadline_ms = deadline_ms.map(u64::cast_signed);
        if let (Some(earliest_ms), Dialect::Redis) = (earliest_ms, output.dialect()) {
            output.token(|encoder| encoder.field_deadline(deadline_ms, earliest_ms.cast_signed()));
        }
        output.element(name);
        output.element(value);
        if let (Some(_), Dialect::Valkey) = (earliest_ms, output.dialect()) {
            output.token(|encoder| encoder.time(deadline_ms.unwrap_or(-1)));
        }
    }
}
