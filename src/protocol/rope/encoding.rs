//! The parts of RESP that requests and replies have in common.
//!
//! Most are short, and go straight into the tail's spare room after one check of its size.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use super::Rope;
use crate::protocol::Blob;

const LINE_END: &[u8; 2] = b"\r\n";

/// A line with a number of up to four digits, in one word.
struct ShortHeader {
    bytes: [u8; Self::ROOM],
    len: usize,
}

impl Rope {
    /// A line such as `$5` or `:-1`.
    #[inline]
    pub fn write_header(&mut self, kind: u8, number: i64) {
        if let Some(header) = ShortHeader::new(kind, number.cast_unsigned())
            && let Some(room) = self.tail.spare_capacity_mut().get_mut(..ShortHeader::ROOM)
        {
            room.write_copy_of_slice(&header.bytes);
            // SAFETY: that many spare bytes, and more, have just been written.
            unsafe { self.tail.set_len(self.tail.len() + header.len) };
        } else {
            self.write_any_header(kind, number);
        }
    }

    #[inline]
    pub fn write_bulk(&mut self, blob: Blob<'_>) {
        match blob {
            Blob::Borrowed(bytes) => self.copy_bulk(bytes),
            Blob::Shared(_) => self.write_any_bulk(blob),
        }
    }

    #[inline(always)]
    pub fn copy_bulk(&mut self, bytes: &[u8]) {
        let room = self.tail.spare_capacity_mut();
        if let Some(header) = ShortHeader::new(b'$', bytes.len() as u64)
            && room.len() >= ShortHeader::ROOM + bytes.len() + LINE_END.len()
        {
            room[..ShortHeader::ROOM].write_copy_of_slice(&header.bytes);
            let (body, rest) = room[header.len..].split_at_mut(bytes.len());
            copy(bytes, body);
            rest[..LINE_END.len()].write_copy_of_slice(LINE_END);
            let len = self.tail.len() + header.len + bytes.len() + LINE_END.len();
            // SAFETY: the three parts have just been written to the spare bytes, with no gap.
            unsafe { self.tail.set_len(len) };
        } else {
            self.write_any_bulk(Blob::Borrowed(bytes));
        }
    }

    #[inline]
    pub fn write_request<'a>(&mut self, words: impl ExactSizeIterator<Item: Into<Blob<'a>>>) {
        self.write_header(b'*', words.len() as i64);
        words.for_each(|word| self.write_bulk(word.into()));
    }

    #[inline(never)]
    fn write_any_header(&mut self, kind: u8, number: i64) {
        self.extend_from_slice(&[kind]);
        self.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self.extend_from_slice(LINE_END);
    }

    #[inline(never)]
    fn write_any_bulk(&mut self, blob: Blob<'_>) {
        self.write_header(b'$', blob.len() as i64);
        match blob {
            Blob::Borrowed(bytes) => self.extend_from_slice(bytes),
            Blob::Shared(bytes) => self.share(bytes.clone()),
        }
        self.extend_from_slice(LINE_END);
    }
}

impl ShortHeader {
    const ROOM: usize = size_of::<u64>();

    #[inline(always)]
    fn new(kind: u8, number: u64) -> Option<Self> {
        let two_digits = |value: u64| (value / 10) | (value % 10) << 8;
        let line = |digits: u64, count: usize| {
            let text = digits | 0x3030_3030 >> (32 - 8 * count);
            let end = u64::from(u16::from_le_bytes(*LINE_END)) << (8 * count);
            Some(Self {
                bytes: (u64::from(kind) | (text | end) << 8).to_le_bytes(),
                len: count + 3,
            })
        };
        match number {
            ..10 => line(number, 1),
            10..100 => line(two_digits(number), 2),
            100..1000 => line((number / 100) | two_digits(number % 100) << 8, 3),
            1000..10_000 => line(two_digits(number / 100) | two_digits(number % 100) << 16, 4),
            _ => None,
        }
    }
}

/// Fills all of `to`, which is as long as `from`. A few bytes take two moves that may overlap, which
/// cost less than a call.
#[inline(always)]
fn copy(from: &[u8], to: &mut [MaybeUninit<u8>]) {
    let len = from.len();
    let mut copy_ends = |width: usize| {
        to[..width].write_copy_of_slice(&from[..width]);
        to[len - width..len].write_copy_of_slice(&from[len - width..]);
    };
    match len {
        8..=16 => copy_ends(8),
        17..=32 => copy_ends(16),
        4..8 => copy_ends(4),
        2..4 => copy_ends(2),
        1 => copy_ends(1),
        _ => _ = to.write_copy_of_slice(from),
    }
}
