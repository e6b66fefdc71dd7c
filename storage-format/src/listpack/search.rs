//! Finding an element.
//!
//! Each step of a walk waits for the length of the entry before it. A scan of the raw bytes is many
//! times quicker, though only a walk can tell an element from something inside another. So the scan
//! says whether there can be a match, and which end is nearer to it.

use std::ops::RangeInclusive;

use super::{Element, ListpackRef, Position};

/// A listpack shorter than this is quicker to walk.
const MIN_SCANNED_BYTES: usize = 128;
/// However one of these strings is encoded, its back-length is one byte.
const SCANNED_LENGTHS: RangeInclusive<usize> = 2..=120;
/// The most that a string's tag and length take.
const MAX_HEAD_BYTES: u8 = 5;
/// How many places the scan looks at together.
const LANES: usize = 64;

impl ListpackRef<'_> {
    /// The first match among the elements with index 0, `stride`, 2 × `stride` and so on.
    pub fn find(self, element: Element<'_>, stride: usize) -> Option<Position> {
        let (text, integer, stride) = (element.text(), element.as_integer(), stride.max(1));
        let (text, bytes) = (&*text, self.as_bytes());
        let mut elements = self.iter();
        if bytes.len() >= MIN_SCANNED_BYTES
            && integer.is_none()
            && SCANNED_LENGTHS.contains(&text.len())
            && let Some(len) = self.known_len()
        {
            let end = first_possible_end(bytes, text)?;
            if end > bytes.len() / 2 {
                return self.find_from_back(text, end, len, stride);
            }
            let least_start = end.saturating_sub(text.len() + usize::from(MAX_HEAD_BYTES));
            while elements.position().offset() < least_start {
                elements.advance(stride);
            }
        }
        loop {
            let position = elements.position();
            let found = match elements.next()? {
                // Names in one collection tend to share a prefix, so the last byte tells most.
                Element::Bytes(bytes) => bytes.last() == text.last() && bytes == text,
                Element::Integer(value) => Some(value) == integer,
            };
            if found {
                return Some(position);
            }
            elements.advance(stride - 1);
        }
    }

    /// The first match among the `len` elements, given that none ends before `least_end`.
    fn find_from_back(
        self,
        text: &[u8],
        least_end: usize,
        len: usize,
        stride: usize,
    ) -> Option<Position> {
        let (mut position, mut index, mut found) = (self.end(), len, None);
        while position.offset() > least_end {
            let last_of_string = self.as_bytes().get(position.offset() - 2);
            (position, index) = (self.previous(position)?, index - 1);
            if last_of_string == text.last()
                && index % stride == 0
                && self.at(position) == Element::Bytes(text)
            {
                found = Some(position);
            }
        }
        found
    }
}

/// The end of the first place where `text` is followed by what could be its back-length.
fn first_possible_end(bytes: &[u8], text: &[u8]) -> Option<usize> {
    let (&[second_last, last], len) = (text.last_chunk()?, text.len());
    // The last window overlaps the one before it, so that no bytes are left over.
    let last_start = bytes.len() - (LANES + 2);
    let mut start = 0;
    loop {
        let window: &[u8; LANES + 2] = bytes[start..].first_chunk()?;
        // With no way out, this becomes a few vector instructions.
        let (mut likely, mut any) = ([0; LANES], 0);
        for (lane, slot) in likely.iter_mut().enumerate() {
            let is_back_length = window[lane + 2].wrapping_sub(len as u8) <= MAX_HEAD_BYTES;
            let is_ending = (window[lane] == second_last) & (window[lane + 1] == last);
            *slot = u8::from(is_ending & is_back_length);
            any |= *slot;
        }
        if any != 0
            && let Some(end) = confirm(bytes, text, start + 2, &likely)
        {
            return Some(end);
        }
        if start == last_start {
            return None;
        }
        start = last_start.min(start + LANES);
    }
}

/// The first of the ends from `first_end` on that is likely, and that `text` does come before.
#[inline]
fn confirm(bytes: &[u8], text: &[u8], first_end: usize, likely: &[u8; LANES]) -> Option<usize> {
    for (first_end, &eight) in (first_end..).step_by(8).zip(likely.as_chunks().0) {
        let mut bits = u64::from_le_bytes(eight);
        while bits != 0 {
            let end = first_end + bits.trailing_zeros() as usize / 8;
            if bytes[..end].ends_with(text) {
                return Some(end);
            }
            bits &= bits - 1;
        }
    }
    None
}
