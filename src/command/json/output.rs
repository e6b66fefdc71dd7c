//! Values in replies: as JSON text, perhaps laid out, or as RESP's own types.

use crate::command::prelude::*;
use crate::protocol::Reply;
use crate::value::JsonRef;
use crate::value::json::{JsonType, MAX_DOCUMENT_BYTES, Number, unquote};

/// Indentation can make a text of any length out of a short document.
const MAX_LAID_OUT_BYTES: usize = 2 * MAX_DOCUMENT_BYTES;

/// Takes text, a slice at a time.
pub type Out<'a> = &'a mut dyn FnMut(&[u8]);

/// The white space of `JSON.GET`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Layout<'a> {
    pub indent: &'a [u8],
    pub newline: &'a [u8],
    pub space: &'a [u8],
}

/// What `FORMAT` asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    /// RESP3's types, but text for strings, arrays and objects.
    Scalars,
    Expanded,
}

/// Puts white space into canonical text, wherever that is cut into slices.
#[derive(Default)]
struct Spacer<'a> {
    layout: Layout<'a>,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
    /// The last byte was an opening bracket.
    has_just_opened: bool,
    written_bytes: usize,
}

impl Layout<'_> {
    /// Answers with the text that `write` gives. It is called twice, first to measure.
    pub fn reply(self, reply: &mut Reply, write: &dyn Fn(Out<'_>)) -> Result {
        let (is_plain, mut len) = (self == Self::default(), 0);
        let laid_out = |out: Out<'_>| {
            if is_plain {
                return write(out);
            }
            let mut spacer = Spacer { layout: self, ..Spacer::default() };
            write(&mut |slice| spacer.write(slice, out));
        };
        laid_out(&mut |slice| len += slice.len());
        if !is_plain && len > MAX_LAID_OUT_BYTES {
            let limit = MAX_LAID_OUT_BYTES >> 30;
            return Err(Error::new(format_args!("the reply would be over {limit} GiB")));
        }
        bulk(reply, len, laid_out);
        Ok(())
    }
}

impl Spacer<'_> {
    fn write(&mut self, slice: &[u8], out: Out<'_>) {
        let mut start = 0;
        for (at, &byte) in slice.iter().enumerate() {
            if self.is_in_string {
                self.is_in_string = self.is_escaped || byte != b'"';
                self.is_escaped = !self.is_escaped && byte == b'\\';
                continue;
            }
            let is_closing = matches!(byte, b']' | b'}');
            self.depth -= usize::from(is_closing);
            // An empty array or object stays on its line.
            if std::mem::take(&mut self.has_just_opened) != is_closing {
                self.emit(&slice[std::mem::replace(&mut start, at)..at], out);
                self.break_line(out);
            }
            match byte {
                b'"' => self.is_in_string = true,
                b'[' | b'{' => (self.depth, self.has_just_opened) = (self.depth + 1, true),
                b',' | b':' => {
                    self.emit(&slice[std::mem::replace(&mut start, at + 1)..=at], out);
                    if byte == b',' {
                        self.break_line(out)
                    } else {
                        self.emit(self.layout.space, out)
                    }
                }
                _ => {}
            }
        }
        self.emit(&slice[start..], out);
    }

    fn break_line(&mut self, out: Out<'_>) {
        self.emit(self.layout.newline, out);
        if !self.layout.indent.is_empty() && self.written_bytes <= MAX_LAID_OUT_BYTES {
            (0..self.depth).for_each(|_| self.emit(self.layout.indent, out));
        }
    }

    fn emit(&mut self, bytes: &[u8], out: Out<'_>) {
        self.written_bytes += bytes.len();
        out(bytes);
    }
}

impl Format {
    /// `text_keyword` is the command's word for [`Format::Text`].
    pub fn parse(word: &[u8], text_keyword: &str, is_resp3: bool) -> Result<Self> {
        match &*word.keyword() {
            _ if !is_resp3 => Err(Error::new("FORMAT argument is not supported on RESP2")),
            "EXPAND" => Ok(Self::Expanded),
            "EXPAND1" => Ok(Self::Scalars),
            keyword if keyword == text_keyword => Ok(Self::Text),
            _ => Err(Error::new("wrong reply format")),
        }
    }

    pub fn write(self, reply: &mut Reply, value: JsonRef<'_>) {
        match self {
            Self::Expanded => expanded(reply, value),
            Self::Scalars if !value.has_members() && value.json_type() != JsonType::String => {
                expanded(reply, value);
            }
            Self::Scalars | Self::Text => text(reply, value),
        }
    }
}

pub fn write_array(values: &[JsonRef<'_>], out: Out<'_>) {
    out(b"[");
    for (index, value) in values.iter().enumerate() {
        if index > 0 {
            out(b",");
        }
        value.write(out);
    }
    out(b"]");
}

pub fn text(reply: &mut Reply, value: JsonRef<'_>) {
    bulk(reply, value.text_len(), |out| value.write(out));
}

fn bulk(reply: &mut Reply, len: usize, write: impl FnOnce(Out<'_>)) {
    reply.bytes.write_header(b'$', len as i64);
    write(&mut |slice| reply.bytes.extend_from_slice(slice));
    reply.bytes.extend_from_slice(b"\r\n");
}

/// Writes a value in RESP3's types.
pub fn expanded(reply: &mut Reply, value: JsonRef<'_>) {
    match value.json_type() {
        JsonType::Null => reply.null(),
        JsonType::Boolean => reply.boolean(value.is_true()),
        JsonType::Number => match value.number().expect("it is a number") {
            Number::Integer(integer) => reply.integer(integer),
            number => reply.double(number.as_float()),
        },
        JsonType::String => bulk(reply, value.len(), |out| value.write_string(out)),
        JsonType::Array => {
            reply.array(value.len());
            members(reply, value, expanded);
        }
        JsonType::Object => {
            reply.map(value.len());
            members(reply, value, expanded);
        }
    }
}

/// Writes a value as `JSON.RESP` does, with an array's or object's bracket as its first element.
pub fn tagged(reply: &mut Reply, value: JsonRef<'_>) {
    let (bracket, words_per_member) = match value.json_type() {
        JsonType::Boolean => return reply.status(value.text()),
        JsonType::Array => ("[", 1),
        JsonType::Object => ("{", 2),
        _ => return expanded(reply, value),
    };
    reply.array(1 + words_per_member * value.len());
    reply.status(bracket);
    members(reply, value, tagged);
}

fn members(reply: &mut Reply, value: JsonRef<'_>, write: fn(&mut Reply, JsonRef<'_>)) {
    for member in value.members() {
        if !member.name.is_empty() {
            reply.bulk(&*unquote(member.name));
        }
        write(reply, member.value);
    }
}

pub fn wrong_type(expected: &str, found: JsonRef<'_>) -> Error {
    let found = found.type_name();
    Error::from_bytes(format!(
        "WRONGTYPE wrong type of path value - expected {expected} but found {found}"
    ))
}
