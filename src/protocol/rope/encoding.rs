//! The parts of RESP that requests and replies have in common.

use super::Rope;
use crate::protocol::Blob;

impl Rope {
    /// A line such as `$5` or `:-1`.
    #[inline]
    pub fn write_header(&mut self, kind: u8, number: i64) {
        let digit = |value: i64| b'0' + value as u8;
        match number {
            0..10 => self.extend_from_slice(&[kind, digit(number), b'\r', b'\n']),
            10..100 => {
                self.extend_from_slice(&[
                    kind,
                    digit(number / 10),
                    digit(number % 10),
                    b'\r',
                    b'\n',
                ]);
            }
            _ => self.write_long_header(kind, number),
        }
    }

    #[inline]
    pub fn write_bulk(&mut self, blob: Blob<'_>) {
        self.write_header(b'$', blob.len() as i64);
        match blob {
            Blob::Borrowed(bytes) => self.extend_from_slice(bytes),
            Blob::Shared(bytes) => self.share(bytes.clone()),
        }
        self.extend_from_slice(b"\r\n");
    }

    #[inline]
    pub fn write_request<'a>(&mut self, words: impl ExactSizeIterator<Item: Into<Blob<'a>>>) {
        self.write_header(b'*', words.len() as i64);
        words.for_each(|word| self.write_bulk(word.into()));
    }

    fn write_long_header(&mut self, kind: u8, number: i64) {
        self.extend_from_slice(&[kind]);
        self.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self.extend_from_slice(b"\r\n");
    }
}
