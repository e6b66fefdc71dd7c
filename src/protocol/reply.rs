//! Writing replies. Handlers use RESP3's types, and RESP2 clients get the nearest that they know.

use bytes::Bytes;
use perdura_storage_format::listpack::Element;

use super::{Blob, Rope};
use crate::number::{exact_integer, format_double};

/// The version of RESP that a client reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

/// Encoded replies, waiting to be sent.
#[derive(Debug, Default)]
pub struct Reply {
    pub bytes: Rope,
    pub protocol: Protocol,
}

impl Reply {
    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// `text` starts with the error's code, such as `ERR`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    #[inline]
    pub fn integer(&mut self, value: impl Into<i64>) {
        self.header(b':', value.into());
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.header(b':', count as i64);
    }

    /// An integer such as a time or a counter, which is sent as at most `i64::MAX`.
    #[inline]
    pub fn unsigned(&mut self, value: u64) {
        self.header(b':', value.try_into().unwrap_or(i64::MAX));
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        self.copy_bulk(bytes.as_ref());
    }

    #[inline]
    pub fn blob(&mut self, blob: Blob<'_>) {
        self.bytes.write_bulk(blob);
    }

    /// One bulk string, which shares pieces that have `length` bytes in all.
    pub fn bulk_in_pieces(&mut self, length: usize, pieces: impl Iterator<Item = Bytes>) {
        self.header(b'$', length as i64);
        pieces.for_each(|piece| self.bytes.share(piece));
        self.bytes.extend_from_slice(b"\r\n");
    }

    /// One bulk string, whose bytes `write` appends.
    pub fn bulk_with(&mut self, write: impl FnOnce(&mut Rope)) {
        self.measured(b'$', write);
    }

    #[inline]
    pub fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    /// An array of bulk strings.
    pub fn bulks(
        &mut self,
        items: impl IntoIterator<IntoIter: ExactSizeIterator<Item: AsRef<[u8]>>>,
    ) {
        let items = items.into_iter();
        self.array(items.len());
        items.for_each(|item| self.bulk(item));
    }

    /// A stored element, as a bulk string.
    #[inline(always)]
    pub fn element(&mut self, element: Element<'_>) {
        match element {
            Element::Bytes(bytes) => self.bytes.copy_bulk(bytes),
            Element::Integer(value) => self.integer_as_bulk(value),
        }
    }

    #[inline]
    pub fn element_or_null(&mut self, element: Option<Element<'_>>) {
        match element {
            Some(element) => self.element(element),
            None => self.null(),
        }
    }

    pub fn double(&mut self, value: f64) {
        match exact_integer(value) {
            // Zero may have a sign.
            Some(integer) if integer != 0 => self.formatted_double(Element::Integer(integer)),
            _ => self.formatted_double(Element::Bytes(&format_double(value))),
        }
    }

    /// A double, given as the text that [`format_double`] makes of it.
    #[inline]
    pub fn formatted_double(&mut self, text: Element<'_>) {
        match self.protocol {
            Protocol::Resp2 => self.element(text),
            Protocol::Resp3 => self.line(b',', &text.text()),
        }
    }

    /// Text meant for people, which `redis-cli` prints without escaping.
    pub fn text(&mut self, text: impl AsRef<[u8]>) {
        self.verbatim(b"txt", text.as_ref());
    }

    /// [`Reply::text`], with no copy of the whole.
    pub fn text_in_parts(&mut self, parts: impl Iterator<Item: AsRef<[u8]>>) {
        let (kind, format) = if self.is_resp3() { (b'=', "txt:") } else { (b'$', "") };
        self.measured(kind, |bytes| {
            bytes.extend_from_slice(format.as_bytes());
            parts.for_each(|part| bytes.extend_from_slice(part.as_ref()));
        });
    }

    pub fn verbatim(&mut self, format: &[u8; 3], text: &[u8]) {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.header(b'=', text.len() as i64 + 4);
        for part in [&format[..], b":", text, b"\r\n"] {
            self.bytes.extend_from_slice(part);
        }
    }

    pub fn big_number(&mut self, digits: &[u8]) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(Vec::from_iter(digits.iter().map(without_line_break))),
            Protocol::Resp3 => self.line(b'(', digits),
        }
    }

    pub fn boolean(&mut self, value: bool) {
        match self.protocol {
            Protocol::Resp2 => self.integer(value),
            Protocol::Resp3 => self.line(b'#', if value { b"t" } else { b"f" }),
        }
    }

    /// A missing string.
    #[inline]
    pub fn null(&mut self) {
        self.bytes.extend_from_slice(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    /// A missing array.
    pub fn null_array(&mut self) {
        self.bytes.extend_from_slice(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        self.header(b'*', len as i64);
    }

    pub fn map(&mut self, pairs: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(pairs * 2),
            Protocol::Resp3 => self.header(b'%', pairs as i64),
        }
    }

    pub fn set(&mut self, len: usize) {
        self.header(if self.is_resp3() { b'~' } else { b'*' }, len as i64);
    }

    /// Starts a message that is no reply to a request.
    pub fn push(&mut self, len: usize) {
        self.header(if self.is_resp3() { b'>' } else { b'*' }, len as i64);
    }

    /// Writes a collection whose length is known only at its end: `items` writes the items and
    /// returns their number, and `header`, such as [`Reply::array`], is put in front of them.
    pub fn counted(
        &mut self,
        header: fn(&mut Self, usize),
        items: impl FnOnce(&mut Self) -> usize,
    ) {
        let start = self.bytes.len();
        let len = items(self);
        self.insert(start, |reply| header(reply, len));
    }

    /// Puts what `write` writes at an earlier position.
    #[inline]
    pub fn insert(&mut self, position: usize, write: impl FnOnce(&mut Self)) {
        let end = self.bytes.len();
        write(self);
        self.bytes.move_back(end, position);
    }

    /// Whether it has passed its limit, so that there is no use in writing more.
    #[inline]
    pub fn has_overflowed(&self) -> bool {
        self.bytes.has_overflowed()
    }

    #[inline]
    fn header(&mut self, kind: u8, number: i64) {
        self.bytes.write_header(kind, number);
    }

    /// One copy of the code for all callers. Loops over elements have their own.
    fn copy_bulk(&mut self, bytes: &[u8]) {
        self.bytes.copy_bulk(bytes);
    }

    #[inline(never)]
    fn integer_as_bulk(&mut self, value: i64) {
        self.bytes.copy_bulk(itoa::Buffer::new().format(value).as_bytes());
    }

    /// Writes a string whose length is known only at its end.
    fn measured(&mut self, kind: u8, write: impl FnOnce(&mut Rope)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        let length = self.bytes.len() - start;
        self.insert(start, |reply| reply.header(kind, length as i64));
        self.bytes.extend_from_slice(b"\r\n");
    }

    fn line(&mut self, kind: u8, text: &[u8]) {
        self.bytes.extend_from_slice(&[kind]);
        match memchr::memchr2(b'\r', b'\n', text) {
            None => self.bytes.extend_from_slice(text),
            Some(_) => {
                text.iter().for_each(|it| self.bytes.extend_from_slice(&[without_line_break(it)]))
            }
        }
        self.bytes.extend_from_slice(b"\r\n");
    }
}

/// A line break in a line's text would end the reply early and turn the rest into another.
fn without_line_break(&byte: &u8) -> u8 {
    if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(protocol: Protocol, write: impl Fn(&mut Reply)) -> String {
        let mut reply = Reply { protocol, ..Reply::default() };
        write(&mut reply);
        String::from_utf8(reply.bytes.contiguous().into()).unwrap()
    }

    #[test]
    fn resp3_types_fall_back_for_resp2() {
        let write = |reply: &mut Reply| {
            reply.counted(Reply::map, |reply| {
                reply.double(1.5);
                reply.null();
                1
            });
            reply.text("hi");
        };
        assert_eq!(written(Protocol::Resp2, write), "*2\r\n$3\r\n1.5\r\n$-1\r\n$2\r\nhi\r\n");
        assert_eq!(written(Protocol::Resp3, write), "%1\r\n,1.5\r\n_\r\n=6\r\ntxt:hi\r\n");
    }

    #[test]
    fn text_in_an_error_cannot_start_another_reply() {
        assert_eq!(
            written(Protocol::Resp2, |reply| reply.error("ERR a\r\n+OK")),
            "-ERR a  +OK\r\n"
        );
    }
}
