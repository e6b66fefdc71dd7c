//! Replies as Lua values.

use perdura_storage_format::listpack::parse_integer;

use crate::interpreter::{Name, Result, Stack};

/// Takes one reply, which a command has written, off the front of `bytes`, and pushes it.
#[inline]
pub fn push(stack: &mut Stack<'_>, bytes: &mut &[u8]) -> Result {
    match take_short_string(bytes) {
        Some(text) => stack.push_string(text),
        None => push_any(stack, bytes),
    }
}

/// Most of what arrays hold.
#[inline(always)]
fn take_short_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = match *bytes {
        [b'$', ones, b'\r', _, rest @ ..] => (ones - b'0', rest),
        [b'$', tens @ b'1'..=b'9', ones, b'\r', _, rest @ ..] => {
            ((tens - b'0') * 10 + (ones - b'0'), rest)
        }
        _ => return None,
    };
    Some(take_text(bytes, rest, length.into()))
}

/// Returns the text at the start of `rest`, and leaves `bytes` at what follows its line break.
#[inline(always)]
fn take_text<'a>(bytes: &mut &'a [u8], rest: &'a [u8], length: usize) -> &'a [u8] {
    *bytes = &rest[length + 2..];
    &rest[..length]
}

fn push_any(stack: &mut Stack<'_>, bytes: &mut &[u8]) -> Result {
    let Some(end @ 1..) = bytes.iter().position(|&byte| byte == b'\r') else {
        return stack.push_boolean(false);
    };
    let (kind, line) = (bytes[0], take_text(bytes, &bytes[1..], end - 1));
    match kind {
        b'+' => push_tagged_text(stack, Name::Status, line),
        b'-' => {
            push_tagged_text(stack, Name::Error, line)?;
            // The statistics have already seen this error.
            stack.set_field(Name::Counted, |stack| stack.push_boolean(true))
        }
        b':' => stack.push_number(parse_integer(line).unwrap_or_default() as f64),
        b'_' => stack.push_nil(),
        b'#' => stack.push_boolean(line == b"t"),
        b'(' => push_tagged_text(stack, Name::BigNumber, line),
        b',' => {
            let double = str::from_utf8(line).ok().and_then(|text| text.parse().ok());
            push_tagged(stack, Name::Double, |stack| stack.push_number(double.unwrap_or(f64::NAN)))
        }
        _ => match parse_integer(line).and_then(|length| usize::try_from(length).ok()) {
            Some(length) => push_body(stack, kind, length, bytes),
            None => stack.push_boolean(false),
        },
    }
}

fn push_body(stack: &mut Stack<'_>, kind: u8, length: usize, bytes: &mut &[u8]) -> Result {
    match kind {
        b'$' => stack.push_string(take_text(bytes, bytes, length)),
        b'=' => push_tagged(stack, Name::Verbatim, |stack| {
            let text = take_text(bytes, bytes, length);
            stack.push_table(0, 2)?;
            stack.set_field(Name::Format, |stack| stack.push_string(&text[..3]))?;
            stack.set_field(Name::String, |stack| stack.push_string(&text[4..]))
        }),
        b'*' | b'>' => {
            stack.push_table(length, 0)?;
            for index in 0..length {
                push(stack, bytes)?;
                stack.set_item(index + 1)?;
            }
            Ok(())
        }
        // Attributes describe the reply that follows them, and scripts do not see them.
        b'|' => {
            push_pairs(stack, length, bytes, push)?;
            stack.pop(1);
            push(stack, bytes)
        }
        b'~' => push_tagged(stack, Name::Set, |stack| {
            push_pairs(stack, length, bytes, |stack, _| stack.push_boolean(true))
        }),
        _ => push_tagged(stack, Name::Map, |stack| push_pairs(stack, length, bytes, push)),
    }
}

fn push_pairs(
    stack: &mut Stack<'_>,
    count: usize,
    bytes: &mut &[u8],
    push_value: fn(&mut Stack<'_>, &mut &[u8]) -> Result,
) -> Result {
    stack.push_table(0, 0)?;
    (1..=count).try_for_each(|ordinal| {
        push(stack, bytes)?;
        push_value(stack, bytes)?;
        stack.set_pair(ordinal)
    })
}

/// Pushes a table with one field.
fn push_tagged<'a>(
    stack: &mut Stack<'a>,
    tag: Name,
    push_value: impl FnOnce(&mut Stack<'a>) -> Result,
) -> Result {
    stack.push_table(0, 1)?;
    stack.set_field(tag, push_value)
}

pub fn push_tagged_text(stack: &mut Stack<'_>, tag: Name, text: &[u8]) -> Result {
    push_tagged(stack, tag, |stack| stack.push_string(text))
}
