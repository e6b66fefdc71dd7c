//! The grammar that Redis knows: commands as arrays of bulk strings, and `#` annotations.

use std::ops::Range;

use crate::listpack::parse_integer;

/// The longest annotation that Redis reads, with its line ending.
const MAX_ANNOTATION_LEN: usize = 1023;
const TIMESTAMP_MARKER: &[u8] = b"#TS:";

/// Why some bytes are not a command or an annotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SyntaxError {
    /// They are the start of one.
    #[error("a command or annotation is cut short")]
    Incomplete,
    /// No further bytes could make them one.
    #[error("a command or annotation is malformed")]
    Malformed,
}

/// Appends a command.
#[inline]
pub fn write_command<I>(out: &mut Vec<u8>, arguments: I)
where
    I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
{
    let arguments = arguments.into_iter();
    write_length(out, b'*', arguments.len());
    for argument in arguments {
        let argument = argument.as_ref();
        write_length(out, b'$', argument.len());
        out.extend_from_slice(argument);
        out.extend_from_slice(b"\r\n");
    }
}

/// Appends Redis's timestamp annotation, which belongs between commits.
pub fn write_timestamp(out: &mut Vec<u8>, seconds: u64) {
    write_number_line(out, TIMESTAMP_MARKER, seconds);
}

#[inline]
fn write_length(out: &mut Vec<u8>, marker: u8, length: usize) {
    let digit = |value: usize| b'0' + value as u8;
    match length {
        ..10 => out.extend_from_slice(&[marker, digit(length), b'\r', b'\n']),
        10..100 => {
            out.extend_from_slice(&[marker, digit(length / 10), digit(length % 10), b'\r', b'\n']);
        }
        _ => write_number_line(out, &[marker], length as u64),
    }
}

fn write_number_line(out: &mut Vec<u8>, marker: &[u8], number: u64) {
    out.extend_from_slice(marker);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}

/// The commands in the payload of a record.
#[derive(Clone, Debug)]
pub struct Commands<'a> {
    payload: &'a [u8],
    offset: usize,
}

impl<'a> Commands<'a> {
    /// Starts at the first command.
    pub fn new(payload: &'a [u8]) -> Self {
        Self { payload, offset: 0 }
    }

    /// Fills `arguments` with the next command's ranges in the payload, its name first, or
    /// returns false if there is none. Annotations are skipped.
    #[inline]
    pub fn next_into(&mut self, arguments: &mut Vec<Range<usize>>) -> Result<bool, SyntaxError> {
        arguments.clear();
        while arguments.is_empty() && self.offset < self.payload.len() {
            (_, self.offset) =
                parse_item(self.payload, self.offset, |range| arguments.push(range))?;
        }
        Ok(!arguments.is_empty())
    }

    /// How much of the payload is read. After an error, this is where the bad command starts.
    pub fn offset(&self) -> usize {
        self.offset
    }
}

/// What a log is made of, as Redis sees it.
pub(super) enum Item<'a> {
    Command { name: &'a [u8] },
    Timestamp { time_ms: u64 },
    Annotation,
}

/// Parses the item at `offset` and returns it with its end, showing `visit` a command's arguments.
#[inline]
pub(super) fn parse_item(
    bytes: &[u8],
    mut offset: usize,
    mut visit: impl FnMut(Range<usize>),
) -> Result<(Item<'_>, usize), SyntaxError> {
    if bytes.get(offset) == Some(&b'#') {
        return parse_annotation(&bytes[offset..]).map(|(item, len)| (item, offset + len));
    }
    let mut name = None;
    for _ in 0..read_length(bytes, &mut offset, b'*')? {
        let len = read_length(bytes, &mut offset, b'$')?;
        let argument = offset..offset.saturating_add(len);
        offset = argument.end;
        read_line_ending(bytes, &mut offset)?;
        name.get_or_insert_with(|| &bytes[argument.clone()]);
        visit(argument);
    }
    Ok((Item::Command { name: name.ok_or(SyntaxError::Malformed)? }, offset))
}

fn parse_annotation(bytes: &[u8]) -> Result<(Item<'static>, usize), SyntaxError> {
    let window = &bytes[..bytes.len().min(MAX_ANNOTATION_LEN)];
    // A lone CR is a damaged line ending and a zero is a lost sector. To read on past either
    // would swallow the line that follows.
    let text_len = memchr::memchr3(b'\r', b'\n', 0, window).unwrap_or(window.len());
    let (text, ending) = window.split_at(text_len);
    let ending_len = match ending {
        [b'\r', b'\n', ..] => 2,
        [b'\n', ..] => 1,
        [] | [b'\r'] if window.len() < MAX_ANNOTATION_LEN => return Err(SyntaxError::Incomplete),
        _ => return Err(SyntaxError::Malformed),
    };
    let item = parse_time_ms(text).map_or(Item::Annotation, |time_ms| Item::Timestamp { time_ms });
    Ok((item, text_len + ending_len))
}

fn parse_time_ms(annotation: &[u8]) -> Option<u64> {
    let seconds = parse_integer(annotation.strip_prefix(TIMESTAMP_MARKER)?)?;
    u64::try_from(seconds).ok()?.checked_mul(1000)
}

#[inline(always)]
fn read_length(bytes: &[u8], offset: &mut usize, marker: u8) -> Result<usize, SyntaxError> {
    read_byte(bytes, offset, marker)?;
    let (start, mut length) = (*offset, 0usize);
    while let digit @ b'0'..=b'9' = *bytes.get(*offset).ok_or(SyntaxError::Incomplete)? {
        let next = length.checked_mul(10).and_then(|tens| tens.checked_add((digit - b'0').into()));
        length = next.ok_or(SyntaxError::Malformed)?;
        *offset += 1;
    }
    if *offset == start {
        return Err(SyntaxError::Malformed);
    }
    read_line_ending(bytes, offset)?;
    Ok(length)
}

#[inline(always)]
fn read_line_ending(bytes: &[u8], offset: &mut usize) -> Result<(), SyntaxError> {
    read_byte(bytes, offset, b'\r')?;
    read_byte(bytes, offset, b'\n')
}

#[inline(always)]
fn read_byte(bytes: &[u8], offset: &mut usize, expected: u8) -> Result<(), SyntaxError> {
    if *bytes.get(*offset).ok_or(SyntaxError::Incomplete)? != expected {
        return Err(SyntaxError::Malformed);
    }
    *offset += 1;
    Ok(())
}
