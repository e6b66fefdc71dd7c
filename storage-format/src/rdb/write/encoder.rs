//! The lengths, strings and numbers that values are made of.

use std::ops::Range;

use super::Dialect;
use crate::listpack::{ListpackRef, parse_integer};
use crate::lzf::Compressor;
use crate::rdb::codes::{module, node, prefix};
use crate::rdb::stream::{Id, Part};

/// The length of `i32::MIN` in decimal.
const MAX_INTEGER_TEXT_LEN: usize = 11;
/// Shorter strings are not worth compressing.
const MIN_LZF_LEN: usize = 21;
/// What LZF must save to pay for its longer prefix.
const MIN_LZF_SAVING: usize = 4;
/// Data sets of short strings that do not shrink are common, and trying each would be most of the
/// cost of saving them. After this many failures in a row, short strings are only sampled.
const LZF_PATIENCE: usize = 64;
const LZF_SAMPLE_INTERVAL: usize = 16;
const SHORT_STRING_LEN: usize = 512;

/// Collects the bytes of values. [`ValueType`](crate::rdb::ValueType) says what to call for each.
#[derive(Debug)]
pub struct Encoder {
    bytes: Vec<u8>,
    /// With LZF, the strings to compress later, so that encoding is quick enough to do under a
    /// lock: where each one's length begins, and where its bytes are.
    compressible: Option<Vec<(usize, Range<usize>)>>,
    pub(super) dialect: Dialect,
}

impl Encoder {
    pub(in crate::rdb) fn new(lzf: bool) -> Self {
        Self { bytes: Vec::new(), compressible: lzf.then(Vec::new), dialect: Dialect::Redis }
    }

    /// Says whether a hash with deadlines is to be written as type 24 or as type 22.
    #[inline]
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// The number of bytes collected, before compression.
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Whether no bytes are collected.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Writes bytes as they are.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Writes a length or a count.
    #[inline]
    pub fn length(&mut self, length: u64) {
        write_length(length, &mut self.bytes);
    }

    /// Writes a string.
    #[inline]
    pub fn string(&mut self, string: &[u8]) {
        if string.len() <= MAX_INTEGER_TEXT_LEN
            && let Some(integer) = parse_integer(string)
            && self.small_integer(integer)
        {
            return;
        }
        let start = self.len();
        self.length(string.len() as u64);
        self.raw(string);
        if let Some(compressible) = &mut self.compressible
            && string.len() >= MIN_LZF_LEN
        {
            compressible.push((start, self.bytes.len() - string.len()..self.bytes.len()));
        }
    }

    /// Writes the string that spells `integer`.
    #[inline]
    pub fn integer(&mut self, integer: i64) {
        if !self.small_integer(integer) {
            let mut buffer = itoa::Buffer::new();
            let text = buffer.format(integer).as_bytes();
            self.length(text.len() as u64);
            self.raw(text);
        }
    }

    fn small_integer(&mut self, integer: i64) -> bool {
        let (prefix, len) = match integer {
            -0x80..0x80 => (prefix::INTEGER_8, 1),
            -0x8000..0x8000 => (prefix::INTEGER_16, 2),
            -0x8000_0000..0x8000_0000 => (prefix::INTEGER_32, 4),
            _ => return false,
        };
        self.bytes.push(prefix);
        self.raw(&integer.to_le_bytes()[..len]);
        true
    }

    /// Writes the score of a sorted set's member.
    #[inline]
    pub fn score(&mut self, score: f64) {
        self.raw(&score.to_le_bytes());
    }

    /// Writes a time since 1970.
    #[inline]
    pub fn time(&mut self, time_ms: i64) {
        self.raw(&time_ms.to_le_bytes());
    }

    /// Writes a hash field's deadline, which is not before the `earliest_ms` that opens the hash.
    #[inline]
    pub fn field_deadline(&mut self, deadline_ms: Option<i64>, earliest_ms: i64) {
        debug_assert!(deadline_ms.is_none_or(|deadline_ms| deadline_ms >= earliest_ms));
        self.length(deadline_ms.map_or(0, |deadline_ms| deadline_ms.abs_diff(earliest_ms) + 1));
    }

    /// Writes a node of a list.
    pub fn list_node(&mut self, items: ListpackRef<'_>) {
        self.length(node::PACKED);
        self.string(items.as_bytes());
    }

    /// Begins a node of a list that is one big item. The item follows as a string does.
    pub fn list_item(&mut self) {
        self.length(node::PLAIN);
    }

    /// Writes what precedes the text of a JSON document.
    pub fn json_start(&mut self) {
        self.length(module::JSON_ID);
        self.length(module::STRING);
    }

    /// Writes what follows it.
    pub fn json_end(&mut self) {
        self.length(module::END);
    }

    /// Writes a part of a stream. See [`stream`](crate::rdb::stream) for their order.
    pub fn stream_part(&mut self, part: Part<'_>) {
        match part {
            Part::Node { base_id, entries } => {
                self.string(&base_id.to_bytes());
                self.string(entries.as_bytes());
            }
            Part::State(state) => {
                self.length(state.len);
                self.stream_id(state.last_id);
                self.stream_id(state.first_id.unwrap_or_default());
                self.stream_id(state.max_deleted_id);
                self.length(state.entries_added);
            }
            Part::Group { name, last_id, entries_read } => {
                self.string(name);
                self.stream_id(last_id);
                self.length(entries_read.unwrap_or(u64::MAX));
            }
            Part::Pending { id, delivered_ms, deliveries } => {
                self.raw(&id.to_bytes());
                self.time(delivered_ms);
                self.length(deliveries);
            }
            Part::Consumer { name, seen_ms, active_ms: _ } => {
                self.string(name);
                self.time(seen_ms);
            }
            Part::Owned(id) | Part::Released(id) => self.raw(&id.to_bytes()),
            Part::ProducerLimits { duration_s: first, max_messages: second }
            | Part::ProducerCounters { added: first, duplicates: second } => {
                self.length(first);
                self.length(second);
            }
            Part::Producer(name) => self.string(name),
            Part::Message { name, id } => {
                self.string(name);
                self.stream_id(id);
            }
        }
    }

    fn stream_id(&mut self, id: Id) {
        self.length(id.time_ms);
        self.length(id.sequence);
    }

    /// Replaces the contents of `out` with the finished bytes, and starts afresh. The compressor
    /// is made when it is first needed.
    pub(in crate::rdb) fn drain_into(&mut self, lzf: &mut Option<Compressor>, out: &mut Vec<u8>) {
        out.clear();
        let mut copied_len = 0;
        let mut failures = 0;
        let mut packed = Vec::new();
        for (start, range) in self.compressible.iter_mut().flat_map(|strings| strings.drain(..)) {
            let string = &self.bytes[range.clone()];
            let worth_trying = failures < LZF_PATIENCE
                || failures % LZF_SAMPLE_INTERVAL == 0
                || string.len() > SHORT_STRING_LEN;
            packed.clear();
            let max_len = string.len() - MIN_LZF_SAVING;
            if !(worth_trying && lzf.get_or_insert_default().compress(string, &mut packed, max_len))
            {
                failures += 1;
                continue;
            }
            failures = 0;
            out.extend_from_slice(&self.bytes[copied_len..start]);
            out.push(prefix::LZF);
            write_length(packed.len() as u64, out);
            write_length(string.len() as u64, out);
            out.extend_from_slice(&packed);
            copied_len = range.end;
        }
        if copied_len == 0 {
            std::mem::swap(&mut self.bytes, out);
        } else {
            out.extend_from_slice(&self.bytes[copied_len..]);
            self.bytes.clear();
        }
    }
}

#[inline]
fn write_length(length: u64, out: &mut Vec<u8>) {
    match length {
        0..0x40 => out.push(length as u8),
        0x40..0x4000 => out.extend([prefix::LENGTH_14 | (length >> 8) as u8, length as u8]),
        0x4000..0x1_0000_0000 => {
            out.push(prefix::LENGTH_32);
            out.extend((length as u32).to_be_bytes());
        }
        _ => {
            out.push(prefix::LENGTH_64);
            out.extend(length.to_be_bytes());
        }
    }
}
