//! The bytes of one entry: a body (tag and data), then the body's length written backwards.

use super::Element;

/// Decodes the body that `bytes` starts with, and returns it with its length.
#[inline(always)]
pub(super) fn decode(bytes: &[u8]) -> Option<(Element<'_>, usize)> {
    let string = |start: usize, len: usize| {
        Some((Element::Bytes(bytes.get(start..)?.get(..len)?), start + len))
    };
    let integer = |width: usize| {
        let value = crate::intset::read_signed(bytes.get(1..=width)?);
        Some((Element::Integer(value), 1 + width))
    };
    let tag = *bytes.first()?;
    match tag {
        0x00..=0x7f => Some((Element::Integer(tag.into()), 1)),
        0x80..=0xbf => string(1, usize::from(tag & 0x3f)),
        0xc0..=0xdf => {
            let value = i16::from_be_bytes([tag, *bytes.get(1)?]) << 3 >> 3;
            Some((Element::Integer(value.into()), 2))
        }
        0xe0..=0xef => string(2, u16::from_be_bytes([tag & 0x0f, *bytes.get(1)?]).into()),
        0xf0 => string(5, u32::from_le_bytes(*bytes[1..].first_chunk()?) as usize),
        0xf1 => integer(2),
        0xf2 => integer(3),
        0xf3 => integer(4),
        0xf4 => integer(8),
        0xf5..=0xff => None,
    }
}

/// The fewest bytes that hold this back-length.
#[inline]
fn narrow_width(body_len: usize) -> usize {
    (body_len | 1).ilog2() as usize / 7 + 1
}

/// Whether servers disagree on this back-length. When it fills all its bits, Redis up to 8.6 puts
/// a zero byte before it, while Redis 8.10 and Valkey 9.1 do not. We read both and write the first.
#[inline]
pub(super) fn is_disputed(body_len: usize) -> bool {
    matches!(body_len, 0x3fff | 0x1f_ffff | 0xfff_ffff)
}

/// The size of the whole entry that `bytes` starts with.
#[inline(always)]
pub(super) fn entry_len(bytes: &[u8], body_len: usize) -> usize {
    if body_len <= 127 {
        return body_len + 1;
    }
    let is_padded = is_disputed(body_len) && bytes.get(body_len) == Some(&0);
    body_len + narrow_width(body_len) + usize::from(is_padded)
}

/// The back-length of a body: seven bits a byte, and a high bit on all bytes but the first.
#[inline]
pub(super) fn back_length(body_len: usize, width: usize) -> impl Iterator<Item = u8> {
    (0..width).map(move |index| {
        let bits = (body_len >> (7 * (width - 1 - index))) as u8 & 0x7f;
        if index == 0 { bits } else { bits | 0x80 }
    })
}

/// The offset of the entry that ends at `end`.
#[inline]
pub(super) fn start_before(bytes: &[u8], end: usize) -> usize {
    if let short @ ..0x80 = bytes[end - 1] {
        return end - 1 - usize::from(short);
    }
    let (mut cursor, mut body_len, mut shift) = (end, 0, 0);
    loop {
        cursor -= 1;
        body_len |= usize::from(bytes[cursor] & 0x7f) << shift;
        if bytes[cursor] < 0x80 {
            return cursor - body_len;
        }
        shift += 7;
    }
}

/// An element ready to be written.
pub(super) struct Encoded<'a> {
    /// The tag with its length or integer, as a little-endian number.
    head: u128,
    head_len: usize,
    string: &'a [u8],
}

impl<'a> Encoded<'a> {
    #[inline]
    pub(super) fn new(element: Element<'a>) -> Self {
        let tagged = |tag: u8, value: u64| u128::from(tag) | u128::from(value) << 8;
        let big_endian = |value: u16| u128::from(value.swap_bytes());
        match element.as_integer().map_or(element, Element::Integer) {
            Element::Integer(value) => {
                let (head, head_len) = match value {
                    0..=127 => (value as u128, 1),
                    -0x1000..0x1000 => (big_endian(0xc000 | (value as u16 & 0x1fff)), 2),
                    -0x8000..0x8000 => (tagged(0xf1, value as u64), 3),
                    -0x80_0000..0x80_0000 => (tagged(0xf2, value as u64), 4),
                    -0x8000_0000..0x8000_0000 => (tagged(0xf3, value as u64), 5),
                    _ => (tagged(0xf4, value as u64), 9),
                };
                Self { head, head_len, string: &[] }
            }
            Element::Bytes(string) => {
                let (head, head_len) = match string.len() {
                    len @ ..64 => (0x80 | len as u128, 1),
                    len @ ..4096 => (big_endian(0xe000 | len as u16), 2),
                    len => (tagged(0xf0, len as u64), 5),
                };
                Self { head, head_len, string }
            }
        }
    }

    #[inline]
    pub(super) fn body_len(&self) -> usize {
        self.head_len + self.string.len()
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        let body_len = self.body_len();
        body_len + narrow_width(body_len) + usize::from(is_disputed(body_len))
    }

    /// Adds the entry at the end of `out`.
    #[inline]
    pub(super) fn append_to(&self, out: &mut Vec<u8>) {
        out.push(self.head as u8);
        out.extend((1..self.head_len).map(|index| (self.head >> (8 * index)) as u8));
        if !self.string.is_empty() {
            out.extend_from_slice(self.string);
        }
        match self.body_len() {
            short @ ..=127 => out.push(short as u8),
            long => out.extend(back_length(long, self.len() - long)),
        }
    }

    /// Writes the entry at the start of `out`, and returns its length.
    #[inline]
    pub(super) fn write(&self, out: &mut [u8]) -> usize {
        let (body_len, len) = (self.body_len(), self.len());
        if self.head_len == 1 {
            out[0] = self.head as u8;
        } else {
            out[..self.head_len].copy_from_slice(&self.head.to_le_bytes()[..self.head_len]);
        }
        out[self.head_len..body_len].copy_from_slice(self.string);
        for (slot, byte) in out[body_len..].iter_mut().zip(back_length(body_len, len - body_len)) {
            *slot = byte;
        }
        len
    }
}
