//! Finding one's way in canonical text: valid JSON with no spaces, and no needless escapes.

use std::borrow::Cow;

use super::{JsonRef, Member};

/// No longer value is kept as text.
pub const MAX_TEXT_BYTES: usize = 4096;
/// Any value this short is.
pub const SHORT_TEXT_BYTES: usize = 512;
/// In between it depends on the number of values, since a scan leaps over strings.
const MAX_COMMAS: usize = 48;

/// Whether the text is quick enough to scan that it needs no tree.
#[inline]
pub fn is_small(text: &[u8]) -> bool {
    text.len() <= SHORT_TEXT_BYTES || (text.len() <= MAX_TEXT_BYTES && has_few_values(text))
}

/// A value that has many becomes a tree when it is first edited, however short it is.
#[inline]
pub fn has_few_values(text: &[u8]) -> bool {
    text.len() <= 2 * MAX_COMMAS
        || text[0] == b'"'
        || memchr::memchr_iter(b',', text).count() <= MAX_COMMAS
}

/// The number of members of an array or an object.
pub fn len(container: &[u8]) -> usize {
    let inside = &container[1..container.len() - 1];
    match memchr::memchr2(b'"', b'[', inside) {
        None if !inside.is_empty() => memchr::memchr_iter(b',', inside).count() + 1,
        _ => Members::of(container).count(),
    }
}

/// Where the first of two bytes is.
#[inline(always)]
pub fn find_either(text: &[u8], wanted: [u8; 2]) -> Option<usize> {
    /// Most values end within this many words, before a vector search would have paid.
    const NEAR_WORDS: usize = 4;
    const ONES: u64 = u64::MAX / 0xff;
    let mut at = 0;
    for &word in text.as_chunks().0.iter().take(NEAR_WORDS) {
        // The lowest byte that is zero gets its top bit set, and none below it does.
        let [first, second] = wanted.map(|byte| {
            let differences = u64::from_le_bytes(word) ^ (ONES * u64::from(byte));
            differences.wrapping_sub(ONES) & !differences & (ONES << 7)
        });
        if first | second != 0 {
            return Some(at + (first | second).trailing_zeros() as usize / 8);
        }
        at += word.len();
    }
    let found = match &text[at..] {
        rest if rest.len() >= 8 => memchr::memchr2(wanted[0], wanted[1], rest),
        rest => rest.iter().position(|byte| *byte == wanted[0] || *byte == wanted[1]),
    };
    found.map(|index| at + index)
}

/// Where the string ends whose opening quote is at `start`.
#[inline]
pub fn string_end(text: &[u8], start: usize) -> usize {
    let mut at = start + 1;
    loop {
        at += find_either(&text[at..], *b"\"\\").expect("a string ends");
        if text[at] == b'"' {
            return at + 1;
        }
        at += 2;
    }
}

/// The length of the value that `text` starts with.
#[inline]
fn value_len(text: &[u8]) -> usize {
    match text[0] {
        b'"' => string_end(text, 0),
        b'[' | b'{' => container_len(text),
        _ => find_either(text, *b",,").unwrap_or(text.len()),
    }
}

/// Between brackets and escapes only the number of quotes matters, which is counted in vectors.
fn container_len(text: &[u8]) -> usize {
    // Besides those it takes `|`, which does no harm.
    let is_stop = |byte: u8| matches!(byte | 0x20, b'{'..=b'}');
    let (mut at, mut depth, mut is_in_string) = (1, 1, false);
    while depth > 0 {
        while let Some(block) = text[at..].first_chunk::<16>()
            && !block.iter().fold(false, |found, &byte| found | is_stop(byte))
        {
            is_in_string ^= block.iter().fold(false, |is_odd, &byte| is_odd ^ (byte == b'"'));
            at += block.len();
        }
        while !is_stop(text[at]) {
            is_in_string ^= text[at] == b'"';
            at += 1;
        }
        match text[at] {
            b'\\' => at += 1,
            b'[' | b'{' if !is_in_string => depth += 1,
            b']' | b'}' if !is_in_string => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at
}

/// How many arrays and objects it has inside one another.
pub fn depth(text: &[u8]) -> usize {
    let (mut at, mut depth, mut deepest) = (0, 0, 0);
    while let Some(byte) = text.get(at) {
        match byte {
            b'"' => at = string_end(text, at) - 1,
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        (at, deepest) = (at + 1, deepest.max(depth));
    }
    deepest
}

/// The members that lie between two brackets.
#[derive(Clone, Default)]
pub struct Members<'a> {
    rest: &'a [u8],
    has_names: bool,
}

impl<'a> Members<'a> {
    /// A value that is no array or object has none.
    #[inline]
    pub fn of(text: &'a [u8]) -> Self {
        match text {
            [open @ (b'[' | b'{'), rest @ .., _] => Self::between(rest, *open == b'{'),
            _ => Self::default(),
        }
    }

    #[inline]
    pub fn between(rest: &'a [u8], has_names: bool) -> Self {
        Self { rest, has_names }
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = Member<'a>;

    #[inline]
    fn next(&mut self) -> Option<Member<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let (name, rest) = split_name(self.rest, self.has_names);
        let (value, rest) = rest.split_at(value_len(rest));
        self.rest = rest.get(1..).unwrap_or_default();
        Some(Member { name, value: JsonRef::Text(value) })
    }
}

/// Parts a member's name from what follows its colon.
#[inline]
pub fn split_name(member: &[u8], has_name: bool) -> (&[u8], &[u8]) {
    if !has_name {
        return (&[], member);
    }
    let end = string_end(member, 0);
    (&member[..end], &member[end + 1..])
}

/// Appends a string's canonical text.
pub fn write_quoted(out: &mut Vec<u8>, string: &str) {
    serde_json::to_writer(out, string).expect("a vector takes all that is written");
}

/// A string's canonical text, which is also how the names of members are given.
pub fn quote(string: &str) -> Vec<u8> {
    let mut text = Vec::with_capacity(string.len() + 2);
    write_quoted(&mut text, string);
    text
}

/// The reverse of [`quote`].
pub fn unquote(text: &[u8]) -> Cow<'_, str> {
    let inside = &text[1..text.len() - 1];
    match memchr::memchr(b'\\', inside) {
        None => Cow::Borrowed(str::from_utf8(inside).expect("the text is UTF-8")),
        Some(_) => Cow::Owned(serde_json::from_slice(text).expect("the text is a string")),
    }
}
