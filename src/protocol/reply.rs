//! Writing replies. Handlers use RESP3's types, and RESP2 clients get the nearest that they know.

use bytes::Bytes;
use perdura_storage_format::listpack::Element;

use crate::number::format_double;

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
    pub bytes: Vec<u8>,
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
        let bytes = bytes.as_ref();
        self.bytes.reserve(bytes.len() + 24);
        self.header(b'$', bytes.len() as i64);
        self.bytes.extend_from_slice(bytes);
        self.bytes.extend_from_slice(b"\r\n");
    }

    /// One bulk string, of pieces that have `length` bytes in all.
    pub fn bulk_in_pieces(&mut self, length: usize, pieces: impl Iterator<Item = Bytes>) {
        self.bytes.reserve(length + 24);
        self.header(b'$', length as i64);
        pieces.for_each(|piece| self.bytes.extend_from_slice(&piece));
        self.bytes.extend_from_slice(b"\r\n");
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
    #[inline]
    pub fn element(&mut self, element: Element<'_>) {
        match element {
            Element::Bytes(bytes) => self.bulk(bytes),
            Element::Integer(value) => self.bulk(itoa::Buffer::new().format(value)),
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
        match self.protocol {
            Protocol::Resp2 => self.bulk(&*format_double(value)),
            Protocol::Resp3 => self.line(b',', &format_double(value)),
        }
    }

    /// Text meant for people, which `redis-cli` prints without escaping.
    pub fn text(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.header(b'=', text.len() as i64 + 4);
        for part in [b"txt:", text, b"\r\n"] {
            self.bytes.extend_from_slice(part);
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
        let end = self.bytes.len();
        header(self, len);
        let header_length = self.bytes.len() - end;
        self.bytes[start..].rotate_right(header_length);
    }

    #[inline]
    fn header(&mut self, kind: u8, number: i64) {
        if let 0..=9 = number {
            return self.bytes.extend_from_slice(&[kind, b'0' + number as u8, b'\r', b'\n']);
        }
        self.bytes.push(kind);
        self.bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self.bytes.extend_from_slice(b"\r\n");
    }

    /// A line break in the text would end the reply early and turn the rest into another.
    fn line(&mut self, kind: u8, text: &[u8]) {
        self.bytes.push(kind);
        self.bytes.extend(text.iter().map(|&b| if b == b'\r' || b == b'\n' { b' ' } else { b }));
        self.bytes.extend_from_slice(b"\r\n");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(protocol: Protocol, write: impl Fn(&mut Reply)) -> String {
        let mut reply = Reply { protocol, ..Reply::default() };
        write(&mut reply);
        String::from_utf8(reply.bytes).unwrap()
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
